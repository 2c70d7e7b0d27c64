"""The blocks between codewords and a radio's IQ samples."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum, auto
from functools import cache, cached_property
from typing import Any

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.sparc.catalogue import bundled_codes

from .front_end import FrontEnd, Numbered, cleaned
from .reports import BurstLog as BurstLog
from .reports import figures_of
from .settings import WAVEFORMS, BurstBlock, Tuning, backoff_db, shape_of
from .waveform import CodeShape, Waveform

PAUSE_SECONDS = 0.02  # with no input, after which a block gives what it holds
ADVICE_SECONDS = 5  # of samples with no burst, after which a receiver gives advice
log = logging.getLogger("sparclink")


def _heeds_pauses(frame: Frame) -> bool:
    """A simulation or a file pauses only when the machine is busy, which may change no result."""
    return Tag.SEED not in frame.tags and Tag.FILE_SIZE not in frame.tags


class BurstTransmitter(BurstBlock):
    """Makes codewords into shaped bursts, with preamble, header, pilots and padding.

    The single carrier gives a burst for each codeword. OFDM gathers consecutive codewords until a
    burst is full, or holds a frame's `burst_limit`, or the input pauses. Pauses in a simulation or
    a file (the tags `seed` and `file_size`) do not count. OFDM has a lower back-off unless one is
    given. A burst is tagged `burst`, and with `sample_rate`, `symbol_rate` and `offset` in Hz if a
    rate is known.

    Examples:
        >>> transmitter = BurstTransmitter(code="small", sample_rate=2e6, symbol_rate=250e3)
        >>> codeword = transmitter.codec.encode(np.zeros(transmitter.codec.message_bits))
        >>> samples = transmitter(Frame(0, codeword)).payload
        >>> samples.dtype, round(float(10 * np.log10(np.mean(abs(samples) ** 2))))
        (dtype('complex64'), -12)
    """

    takes = {"in": Kind.REALS}
    gives = Kind.IQ
    flushes = True

    backoff_db: float = backoff_db()

    @cached_property
    def _tuning(self) -> Tuning:
        return self.tuning({})

    @cached_property
    def _waveform(self) -> Waveform:
        return self._tuning.waveform

    @cached_property
    def _shape(self) -> CodeShape:
        return shape_of(self.code)

    @property
    def stateless(self) -> bool:
        return self._waveform.max_codewords(self._shape) == 1

    @property
    def input_timeout(self) -> float | None:
        return None if self.stateless else PAUSE_SECONDS

    def prepare(self) -> None:
        self.process(Frame(0, np.ones(self.codec.length, np.float32)))

    def process(self, frame: Frame) -> Frame:
        return self._burst([frame])

    def stream_batches(self, *inputs: Iterator[Batch | None]) -> Iterator[Batch | None]:
        return (Batch.of(self._burst(frames)) for frames in self._gathered(inputs[0]))

    def _gathered(self, batches: Iterator[Batch | None]) -> Iterator[list[Frame]]:
        """The frames of each burst."""
        full = room = self._waveform.max_codewords(self._shape)
        held: list[Frame] = []
        for batch in batches:
            if batch is None and held and _heeds_pauses(held[0]):
                yield held
                held = []
            for frame in batch or ():
                limit = min(frame.tags.get(Tag.BURST_LIMIT, full), full)
                if held and (frame.sequence != held[-1].sequence + 1 or len(held) >= limit):
                    yield held
                    held = []
                room = min(room, limit) if held else limit
                held.append(frame)
                if len(held) >= room:
                    yield held
                    held = []
        if held:
            yield held

    def _burst(self, frames: list[Frame]) -> Frame:
        for frame in frames:
            if self.payload_of(frame).shape != (self.codec.length,):
                raise InputError(
                    f"frame {frame.sequence} has {frame.payload.size} values, and a codeword of "
                    f"this code has {self.codec.length}"
                )
        given = "backoff_db" in self.model_fields_set
        samples = self._waveform.transmit(
            self._shape,
            frames[0].sequence,
            np.array([frame.payload for frame in frames], np.float32),
            self.backoff_db if given else self._waveform.backoff_db,
        )
        tags = frames[-1].tags | self._tuning.tags | {Tag.BURST: True}
        tags.pop(Tag.BURST_LIMIT, None)
        return Frame(frames[0].sequence, samples, tags)


@cache
def _load_kernels(name: str) -> None:
    """Receive one burst, so that a live stream need not wait for them.

    It is long enough for OFDM to measure the clock from its pilots.
    """
    code = CodeShape(0, 8000, 1.5)
    waveform = WAVEFORMS[name](2.5, 0.1)
    codeword = np.random.default_rng(0).standard_normal((1, code.length), np.float32)
    receiver = waveform.receiver({0: code})
    list(receiver.feed(waveform.transmit(code, 0, codeword, 12)))
    list(receiver.flush())


class _State(Enum):
    STARTING = auto()  # no samples yet, so the rates may still be unknown
    RECEIVING = auto()
    QUIET = auto()  # the input has paused, and the whole bursts that were held have been given


class _Listener:
    """Takes frames to one stream's front end, and makes a batch of each burst that it finds."""

    def __init__(self, front_end: FrontEnd, monitor: bool = False) -> None:
        self._front_end = front_end
        self._monitor = monitor
        self.heeds_pauses = True
        self._live = False
        self._latest_samples: np.ndarray | None = None
        self._latest_figures: dict[str, Any] | None = None
        self._foreign_named = 0
        self._advice_due = time.monotonic() + ADVICE_SECONDS

    def receive(self, frame: Frame) -> Iterator[Batch]:
        self.heeds_pauses = _heeds_pauses(frame)
        self._live = bool(frame.tags.get(Tag.LIVE))
        if frame.tags.get(Tag.GAP):
            yield from self.flush()
        if self._monitor and frame.payload.size:
            self._latest_samples = frame.payload[-4096:].copy()
        found = self._front_end.feed(frame.payload, skip=bool(frame.tags.get(Tag.LATE)))
        yield from map(self._batch, found)

    def drain(self) -> Iterator[Batch]:
        return map(self._batch, self._front_end.drain())

    def flush(self) -> Iterator[Batch]:
        return map(self._batch, self._front_end.flush())

    def warn(self) -> None:
        """Name each kind of foreign burst once, and advise once if no burst comes."""
        foreign = list(self._front_end.foreign)
        for name in foreign[self._foreign_named :]:
            log.warning(f"Passing over bursts in {name}.")
        self._foreign_named = len(foreign)
        if not self._front_end.codewords and not foreign and time.monotonic() > self._advice_due:
            log.warning(f"So far {self._front_end.advice()}.")
            self._advice_due = math.inf

    def report(self) -> dict[str, Any]:
        report = self._front_end.report()
        if self._latest_samples is not None:
            from .monitor import snapshot  # it imports SciPy

            report["monitor"] = snapshot(cleaned(self._latest_samples)[0]) | {
                "sample_rate": self._front_end.tuning.sample_rate,
                "burst": self._latest_figures,
            }
        return report

    def _batch(self, found: Numbered) -> Batch:
        sequences, burst = found
        weights = {Tag.GAINS: burst.gains, Tag.NOISE_VARIANCE: burst.noise_variance}
        columns = {name: rows for name, rows in weights.items() if rows is not None}
        self._latest_figures = figures_of(burst, self._front_end.tuning)
        tags = {Tag.CODE: burst.header.fingerprint, **self._latest_figures, Tag.LIVE: self._live}
        if burst.count > 1:
            tags[Tag.CODEWORDS] = burst.count
        codewords = np.ascontiguousarray(burst.codewords)
        return Batch(np.array(sequences, np.int64), codewords, tags, columns)


class BurstReceiver(BurstBlock):
    """Finds bursts in samples cut anywhere, and gives their codewords, numbered as they were sent.

    Tags: `snr_db`, `frequency_offset` (of the symbol rate), `clock_ppm`, `start` (a sample), and
    `code`. Where they apply: `frequency_hz`, `swapped` (I and Q), `codewords` (of its burst), and
    the decoder's `gains` and `noise_variance`. The rates and the offset, if left out, come from the
    first frame's tags.
    Bursts in input tagged `live` are dropped if the decoder has no room, and those in input tagged
    `late` at once. A tag `gap` says that samples were lost before its frame.

    Examples:
        >>> from sparclink.blocks import Impairments
        >>> transmitter = BurstTransmitter(code="small", symbol_rate=250e3)
        >>> codeword = transmitter.codec.encode(np.zeros(transmitter.codec.message_bits))
        >>> channel = Impairments(snr_db=20, frequency_offset=0.3, carrier_db=10)
        >>> samples = channel.stream([transmitter(Frame(7, codeword))])
        >>> (frame,) = BurstReceiver(code="small").stream(samples)
        >>> frame.sequence, round(frame.tags["frequency_hz"], -2)
        (7, 75000.0)
    """

    takes = {"in": Kind.IQ}
    gives = Kind.REALS
    sheds = True
    flushes = True

    any_code: bool = parameter(False, "also give the bursts of every bundled code")
    monitor: bool = parameter(False, "report the latest level, spectrum and burst")

    @property
    def input_timeout(self) -> float:
        return PAUSE_SECONDS

    def length(self, kind: Kind) -> int | None:
        return None if self.any_code else super().length(kind)

    def prepare(self) -> None:
        _load_kernels(self.waveform)

    def front_end(self, stated: Mapping[str, Any], inspecting: bool = False) -> FrontEnd:
        """The signal processing for one stream, whose first frame has the tags `stated`.

        If `inspecting`, it gives diagnostics, and leaves the other waveform to its own front end.
        """
        codes = [self.code, *(bundled_codes().values() if self.any_code else ())]
        others = []
        for name in () if inspecting else WAVEFORMS.keys() - {self.waveform}:
            with suppress(InputError):  # it cannot be there at these rates
                others.append(self.tuning(stated, name))
        by_fingerprint = {code.fingerprint: shape_of(code) for code in codes}
        return FrontEnd(self.tuning(stated), by_fingerprint, others, diagnose=inspecting)

    def stream_batches(self, *inputs: Iterator[Batch | None]) -> Iterator[Batch | None]:
        state = _State.STARTING
        for batch in inputs[0]:
            if batch:
                if state is _State.STARTING:
                    self._listener = _Listener(self.front_end(next(iter(batch)).tags), self.monitor)
                state = _State.RECEIVING
                for frame in batch:
                    yield from self._listener.receive(frame)
            else:
                if state is _State.RECEIVING and self._listener.heeds_pauses:
                    state = _State.QUIET
                    yield from self._listener.drain()
                yield None
            if state is not _State.STARTING:
                self._listener.warn()
        yield from self._listener.flush()

    def report(self) -> dict[str, Any]:
        return self._listener.report()

    @cached_property
    def _listener(self) -> _Listener:
        """Until the first frame tells the rates, one that has heard nothing."""
        return _Listener(FrontEnd(Tuning("single-carrier", 2, 0, None), {0: shape_of(self.code)}))
