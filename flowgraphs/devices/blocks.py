"""The blocks that receive and transmit with a radio."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import PrivateAttr

from sparclink.blocks import Block, Frame, InputError, Kind, parameter
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.core.words import counted
from sparclink.blocks.recordings.metadata import MAX_HERTZ

from . import rtl_tcp, soapy
from .reader import Reader, Receiver
from .settings import Limits, Settings, short

PAUSE_SECONDS = 0.01  # the wait for a frame, after which a sink sees if the radio is running dry
log = logging.getLogger("sparclink")


class Probe(NamedTuple):
    """What a radio does with a block's settings."""

    sample_rate: float
    """The rate that it really gives."""
    latency: float
    """The seconds for which its buffers hold a sample."""
    turnaround: float = 0
    """The seconds for which it is deaf after the end of a burst, if it is half duplex."""
    device: object = None
    """It is equal for two addresses of one radio."""


class RadioBlock(Block):
    """The base of the blocks that drive a radio."""

    address: str = parameter(help="soapy://ARGUMENTS, which name a driver")
    frequency: float = parameter(
        ..., "the signal's centre, on the air", "Hz", live=True, gt=0, le=MAX_HERTZ
    )
    sample_rate: float = parameter(..., "the radio's", "Hz", ge=1, le=1e10)
    offset: float = parameter(0, "tune this far under the signal, to keep it clear of DC", "Hz")
    ppm: float = parameter(
        0, "how fast the radio's crystal runs", "ppm", live=True, ge=-1000, le=1000
    )
    gain: float | None = parameter(None, "by default, lowered until nothing clips", "dB", live=True)
    timeout: float = parameter(5, "the silence after which the radio counts as gone", "s", gt=0)

    _asked: Settings | None = PrivateAttr(None)
    _allowed: Settings | None = PrivateAttr(None)

    def probe(self) -> Probe:
        """Try the settings, without receiving or transmitting. `InputError` if they do not fit."""
        raise NotImplementedError

    def _wanted(self, gain: float) -> Settings:
        gain = gain if self.gain is None else self.gain
        return Settings(self.sample_rate, self.frequency - self.offset, gain, self.ppm)

    def _settings(self, limits: Limits, default_gain: float) -> Settings:
        """Those of the moment. A live change that the radio cannot make is refused, and said."""
        wanted = self._wanted(default_gain)
        if self._allowed is None or self._asked is None:
            limits.check(wanted, self.address)
            self._allowed = wanted
        elif wanted != self._asked:
            changes = dict(wanted._asdict().items() - self._asked._asdict().items())
            try:
                limits.check(changed := self._allowed._replace(**changes), self.address)
                self._allowed = changed
            except InputError as error:
                log.warning("%s. It stays as it was.", error)
        self._asked = wanted
        return self._allowed


class _SoapyBlock(RadioBlock):
    antenna: str | None = parameter(None, "by default, the driver's choice", live=True)
    bandwidth: float | None = parameter(
        None, "of the analogue filter; likewise", "Hz", live=True, gt=0
    )

    def _wanted(self, gain: float) -> Settings:
        return super()._wanted(gain)._replace(antenna=self.antenna, bandwidth=self.bandwidth)


class _RadioSource(RadioBlock):
    gives = Kind.IQ

    live: bool = parameter(True, "have bursts dropped when the graph is a second behind")

    def _open(self) -> AbstractContextManager[Receiver]:
        raise NotImplementedError

    @cached_property
    def _reader(self) -> Reader:
        return Reader(self._open, self._settings, self.timeout)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        offset = {Tag.OFFSET_HZ: self.offset} if self.offset else {}
        try:
            with closing(self._reader.frames(self.live)) as frames:
                for frame in frames:
                    yield frame and frame.carrying(frame.payload, **offset)
        finally:
            _tell_faults(self.address, self._reader.counts)

    def report(self) -> dict[str, Any]:
        return {"radio": {**self._reader.counts, "gain": self._reader.gain}}


class SoapySource(_SoapyBlock, _RadioSource):
    """Receives with a radio of SoapySDR. A thread of its own empties the radio into a queue.

    Tags: `sample_rate`, as the radio really gives it; `frequency`, its centre; `offset`; `gap`,
    the samples lost before a frame, or 1 if that is not known; and `live` and `late`. While a
    `soapy_sink` transmits with the same half-duplex radio, this gives zeros.

    Raises:
        InputError: SoapySDR or the radio is missing, or the radio cannot take the settings.
        Failure: The radio has gone. The samples that came before are used first.

    Examples:
        >>> SoapySource(address="soapy://driver=rtlsdr", frequency="433.92M", sample_rate="2M").ppm
        0.0
    """

    def probe(self) -> Probe:
        with self._open() as receiver:
            receiver.tune(self._settings(receiver.limits, receiver.limits.start_gain))
            rate = receiver.sample_rate
            return Probe(rate, receiver.frame_size(rate) / rate, device=receiver.identity)

    def _open(self) -> soapy.Receiver:
        return soapy.Receiver(self.address)


class RtlTcpSource(_RadioSource):
    """Receives with an RTL-SDR that `rtl_tcp` serves. Its tags are those of a `soapy_source`.

    Raises:
        InputError: The address cannot be used, or the tuner cannot take the settings.
        Failure: The server does not answer, or has gone. What came before is used first.

    Examples:
        >>> RtlTcpSource(address="rtltcp://127.0.0.1:1234", frequency="868M", sample_rate="1M").live
        True
    """

    address: str = parameter(help="rtltcp://HOST:PORT")
    insecure: bool = parameter(False, "allow an address beyond loopback, with no encryption")

    def probe(self) -> Probe:
        """The server takes one client at a time, so this only checks the address."""
        rtl_tcp.endpoint(self.address, self.insecure)
        return Probe(self.sample_rate, rtl_tcp.BUFFER / self.sample_rate)

    def _open(self) -> rtl_tcp.Receiver:
        return rtl_tcp.Receiver(self.address, self.insecure, self.timeout)


class SoapySink(_SoapyBlock):
    """Transmits with a radio of SoapySDR, from the first frame until the last has left the antenna.

    Values beyond full scale, 1, are clipped and counted. If a `soapy_source` in this process has
    the same half-duplex radio, the radio turns back to it at each pause, or with `drop_silence`
    at each frame of zeros. However the graph ends, the transmitter stops.

    Raises:
        InputError: SoapySDR or the radio is missing, or the radio cannot take the settings.
        Failure: The radio has gone.

    Examples:
        >>> SoapySink(address="soapy://driver=hackrf", frequency="868M", sample_rate="2M").lead_in
        1024
    """

    takes = {"in": Kind.IQ}
    flushes = True

    gain: float | None = parameter(None, "by default, the least", "dB", live=True)
    lead_in: int = parameter(
        1024, "silence while the transmitter starts", "samples", ge=0, le=2**24
    )
    drop_silence: bool = parameter(False, "do not send frames of zeros")

    @property
    def input_timeout(self) -> float:
        return PAUSE_SECONDS

    @cached_property
    def _counts(self) -> Counter[str]:
        names = "frames", "samples", "underflows", "clipped", "unconfirmed"
        return Counter(dict.fromkeys(names, 0))

    def probe(self) -> Probe:
        with self._open() as radio:
            radio.tune(self._settings(radio.limits, radio.limits.gains[0]))
            buffer = radio.mtu / radio.sample_rate
            # It pads the burst's last buffer, and hears of the end one buffer later.
            deaf = 2 * buffer + soapy.MARGIN_SECONDS if radio.half_duplex else 0
            return Probe(radio.sample_rate, (soapy.IN_FLIGHT + 1) * buffer, deaf, radio.identity)

    def stream(self, *inputs: Iterator[Frame | None]) -> Iterator[Frame | None]:
        try:
            with self._open() as radio:
                self._settings(radio.limits, radio.limits.gains[0])  # refuse them at once
                for frame in inputs[0]:
                    if frame and (frame.payload.any() or not self.drop_silence):
                        yield from self._send(radio, frame)
                    elif radio.shared and (frame or not self.drop_silence):
                        yield from radio.drain()
                    else:
                        yield from radio.flush()
                    yield None
                yield from radio.drain()
        finally:
            _tell_faults(self.address, self._counts)

    def report(self) -> dict[str, Any]:
        return {"delivered": self._counts["frames"], "radio": dict(self._counts)}

    def _open(self) -> soapy.Transmitter:
        return soapy.Transmitter(self.address, self.timeout, self._counts)

    def _send(self, radio: soapy.Transmitter, frame: Frame) -> Iterator[None]:
        settings = self._settings(radio.limits, radio.limits.gains[0])
        if not radio.in_burst:
            yield from radio.write(np.zeros(self.lead_in, np.complex64), settings)
        if not self._counts["frames"]:
            true = settings._replace(sample_rate=radio.sample_rate)
            log.warning("Transmitting with %s: %s.", self.address, true)
            rate = frame.tags.get(Tag.SAMPLE_RATE, self.sample_rate)
            if not math.isclose(rate, radio.sample_rate, rel_tol=1e-5):
                log.warning("The samples were made for another rate, %s a second.", short(rate))
        yield from radio.write(frame.payload, settings)
        self._counts.update(frames=1, samples=frame.payload.size)


def _tell_faults(address: str, counts: Counter[str]) -> None:
    nouns = {
        "gaps": "gap",
        "lost_samples": "lost sample",
        "dropped_samples": "dropped sample",
        "underflows": "underflow",
        "clipped": "clipped value",
    }
    if faults := [counted(counts[key], noun) for key, noun in nouns.items() if counts[key]]:
        log.warning("%s had %s.", address, ", ".join(faults))
