"""The thread that empties a radio, so that the radio never waits for the decoder."""

import itertools
import logging
import queue
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from time import monotonic
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparclink.blocks import Failure, Frame
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.recordings.samples import SampleType
from sparclink.flowgraphs.runtime.control import BrokenStream

from .settings import Limits, Settings, short

POLL_SECONDS = 0.05  # the longest that one read or write waits
FRAME_SECONDS = 0.01  # small reads are gathered into frames of this length
MAX_BACKLOG = 2**26  # bytes
LIVE_SECONDS = 1.0  # the wait in the queue after which samples are `live`, and after twice, `late`
CLIPPED_LEVEL = 0.98  # of full scale
MIN_CLIPPED = 16  # the values of a frame that must be clipped before the gain is lowered
GAIN_STEP_DB = 6
SETTLE_SECONDS = 0.1  # after a step of the gain, beyond the frame that the radio was filling
log = logging.getLogger("sparclink")


class Chunk(NamedTuple):
    values: np.ndarray
    """I and Q in turn, as the radio stores them."""
    gap: int = 0
    """The samples that were lost before them, or 1 if that is not known."""
    deaf: bool = False
    """They are zeros, for a time in which the radio transmitted."""


class Receiver(Protocol):
    address: str
    limits: Limits
    stored: SampleType
    sample_rate: float

    def read(self, settings: Settings) -> Chunk | None:
        """Apply the settings, and give what comes within `POLL_SECONDS`."""


class _Piece(NamedTuple):
    values: np.ndarray
    stored: SampleType
    tags: dict[str, Any]
    time: float


class Reader:
    """Queues a radio's samples, and counts those that the radio or a full queue has lost.

    Args:
        open: Opens the radio. That may be slow, so the thread does it.
        settings: Gives the settings of the moment, from the limits and the gain that does not clip.
        timeout: The seconds without a sample after which the radio is taken to be gone.
    """

    def __init__(
        self,
        open: Callable[[], AbstractContextManager[Receiver]],
        settings: Callable[[Limits, float], Settings],
        timeout: float,
    ) -> None:
        names = "samples", "gaps", "lost_samples", "dropped_samples", "deaf_samples", "clipped"
        self.counts = Counter(dict.fromkeys(names, 0))
        self.gain: float | None = None
        self._open = open
        self._settings = settings
        self._timeout = timeout
        self._queue: queue.SimpleQueue[_Piece | Exception] = queue.SimpleQueue()
        self._bytes_in = self._bytes_out = 0  # each is written by one thread
        self._gap = 0  # before the next piece
        self._stop = threading.Event()

    def frames(self, live: bool) -> Generator[Frame | None, None, None]:
        """The samples, and None while there are none. Closing it stops the radio."""
        sequence = itertools.count()
        thread = threading.Thread(target=self._run, name="radio", daemon=True)
        thread.start()
        try:
            while True:
                try:
                    piece = self._queue.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    yield None
                    continue
                if isinstance(piece, Exception):
                    raise piece
                self._bytes_out += piece.values.nbytes
                lag = (monotonic() - piece.time) / LIVE_SECONDS if live else 0
                marks = {tag: True for tag, limit in ((Tag.LIVE, 1), (Tag.LATE, 2)) if lag > limit}
                samples = piece.stored.decode(piece.values.data)
                yield Frame(next(sequence), samples, piece.tags | marks)
        finally:
            self._stop.set()
            thread.join(20 * POLL_SECONDS)

    def _run(self) -> None:
        try:
            with self._open() as receiver:
                self._serve(receiver)
        except Failure as error:  # the samples in the queue are still of use
            self._queue.put(BrokenStream(str(error)))
        except Exception as error:
            self._queue.put(error)

    def _serve(self, receiver: Receiver) -> None:
        control = _GainControl(receiver.limits)
        while not self._stop.is_set():
            settings = self._settings(receiver.limits, control.gain)
            for chunk in self._gather(receiver, settings):
                if self.gain is None:
                    true = settings._replace(sample_rate=receiver.sample_rate)
                    log.warning("Receiving with %s: %s.", receiver.address, true)
                self.gain = settings.gain
                clipped = _clipped(chunk.values, receiver.stored)
                self.counts["clipped"] += clipped
                if settings.gain == control.gain:
                    control.update(clipped, chunk.values.size, receiver.sample_rate)
                self._put(chunk, receiver, settings)

    def _gather(self, receiver: Receiver, settings: Settings) -> Iterator[Chunk]:
        """Read for a frame's time, and join the reads that have nothing between them."""
        held: list[Chunk] = []
        size = 0
        waited = 0.0
        while size < 2 * FRAME_SECONDS * settings.sample_rate and not self._stop.is_set():
            began = monotonic()
            try:
                chunk = receiver.read(settings)
            except Failure:
                yield from _joined(held)
                raise
            if chunk is None:
                if held:
                    break
                # Time in which this process was stopped or starved is not the radio's silence.
                waited += min(monotonic() - began, POLL_SECONDS)
                if waited > self._timeout:
                    raise Failure(
                        f"{receiver.address}: has given no samples for {self._timeout:g} s; "
                        "was the radio unplugged?"
                    )
                continue
            if held and (chunk.gap or chunk.deaf != held[0].deaf):
                yield from _joined(held)
                held = []
            held.append(chunk)
            size += chunk.values.size
        yield from _joined(held)

    def _put(self, chunk: Chunk, receiver: Receiver, settings: Settings) -> None:
        counts = self.counts
        count = chunk.values.size // 2
        counts["deaf_samples" if chunk.deaf else "samples"] += count
        if chunk.gap:
            counts["gaps"] += 1
            counts["lost_samples"] += chunk.gap if chunk.gap > 1 else 0
            self._gap += chunk.gap
        if self._bytes_in - self._bytes_out >= MAX_BACKLOG:
            counts["gaps"] += not self._gap
            counts["dropped_samples"] += count
            self._gap += count
            return
        tags = {Tag.SAMPLE_RATE: receiver.sample_rate, Tag.FREQUENCY: settings.centre}
        if self._gap:
            tags[Tag.GAP] = self._gap
        self._gap = 0
        self._bytes_in += chunk.values.nbytes
        self._queue.put(_Piece(chunk.values, receiver.stored, tags, monotonic()))


def _joined(chunks: list[Chunk]) -> list[Chunk]:
    if len(chunks) < 2:
        return chunks
    return [chunks[0]._replace(values=np.concatenate([chunk.values for chunk in chunks]))]


def _clipped(values: np.ndarray, stored: SampleType) -> int:
    """The values of I and of Q that are at full scale."""
    reach = CLIPPED_LEVEL * stored.full_scale
    low, high = stored.zero - reach, stored.zero + reach
    if not values.size or (low < values.min() and values.max() < high):
        return 0
    return int(np.count_nonzero(values <= low) + np.count_nonzero(values >= high))


class _GainControl:
    """Lowers the gain until nothing clips. It never rises: between bursts there is only noise."""

    def __init__(self, limits: Limits) -> None:
        self.gain = limits.start_gain
        self._least = limits.gains[0]
        self._settling = 0.0  # the values still to come that may have had the old gain

    def update(self, clipped: int, size: int, sample_rate: float) -> None:
        if self._settling > 0:
            self._settling -= size
        elif clipped >= MIN_CLIPPED and self.gain > self._least:
            steps = 2 if clipped > size / 10 else 1
            self.gain = max(self._least, self.gain - steps * GAIN_STEP_DB)
            self._settling = size + 2 * SETTLE_SECONDS * sample_rate
            log.warning("The samples clip; lowering the gain to %s dB.", short(self.gain))
