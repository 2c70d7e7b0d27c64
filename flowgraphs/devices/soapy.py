"""A SoapySDR radio's two directions, and the turns that they take if it is half duplex."""

import atexit
import logging
import math
import threading
import time
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from typing import ClassVar, Self

import numpy as np

from sparclink.blocks import Failure, InputError
from sparclink.blocks.recordings.samples import SampleType

from . import soapy_library as soapy
from .reader import FRAME_SECONDS, POLL_SECONDS, Chunk
from .settings import Settings

IN_FLIGHT = 4  # the buffers that libhackrf and libiio hold after the driver's queue is empty
MAX_VALUE = 0.999  # drivers cast floats to integers without clipping, and +1.0 may wrap
MARGIN_SECONDS = 0.05  # how early a part-filled buffer is sent, and how late a stream is stopped
_POLL_MICROSECONDS = int(POLL_SECONDS * 1e6)
log = logging.getLogger("sparclink")


class _Turns:
    """The state of a half-duplex radio. Each direction of a full-duplex one has its own."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        """Held during each call to the driver."""
        self.active: _Stream | None = None
        self.open: set[_Stream] = set()
        self.transmitting = False


_half_duplex: weakref.WeakValueDictionary[int, _Turns] = weakref.WeakValueDictionary()
_opening = threading.Lock()


class _Stream:
    """One direction. It is tuned and started when it is first used, and again at each turn."""

    direction: ClassVar[int]

    def __init__(self, address: str) -> None:
        self.address = address
        self.sample_rate = 0.0
        """What the radio really gives, once it has been tuned."""
        self._applied: Settings | None = None
        with _opening, ExitStack() as stack:
            self._device = device = stack.enter_context(soapy.Device(address))
            if not (limits := device.limits(self.direction)):
                verb = "transmit" if self.direction == soapy.TX else "receive"
                raise InputError(f"{address}: this radio cannot {verb}")
            self.limits = limits
            self.identity = device.identity()
            self.half_duplex = not device.call("getFullDuplex", self.direction, 0)
            self._turns = _Turns()
            if self.half_duplex:
                self._turns = _half_duplex.setdefault(device.handle, self._turns)
            # NumPy converts bytes several times faster than the drivers do.
            format = "CS8" if device.native_format(self.direction) == "CS8" else "CF32"
            self.stored = SampleType(np.dtype("i1" if format == "CS8" else "f4"))
            self._stream = device.setup_stream(self.direction, format)
            stack.callback(device.call, "closeStream", self._stream)
            self.mtu: int = max(1, device.call("getStreamMTU", self._stream))
            stack.callback(self._deactivate)
            self._resources = stack.pop_all()
            self._turns.open.add(self)
        atexit.register(self.close)  # a graph's threads may still be running then

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        atexit.unregister(self.close)
        self.close()

    def close(self) -> None:
        """Stop at once. The errors of a radio that has gone are of no use by now."""
        with _opening, self._turns.lock, suppress(Failure):
            self._turns.open.discard(self)
            self._resources.close()

    def tune(self, settings: Settings) -> None:
        """Apply what has changed. Changing the rest could disturb the stream."""
        old = self._applied._asdict() if self._applied else {}
        changed = {key for key, _ in settings._asdict().items() - old.items()}
        if "sample_rate" in changed:
            self._call("setSampleRate", settings.sample_rate)
            self.sample_rate = self._call("getSampleRate") or settings.sample_rate
        if "antenna" in changed and settings.antenna:
            self._call("setAntenna", settings.antenna.encode())
        if changed & {"centre", "ppm"}:
            # Few drivers can correct a crystal, and tuning undoes SoapyRTLSDR's correction.
            self._call("setFrequency", settings.corrected_centre(), None)
        if "bandwidth" in changed and settings.bandwidth:
            self._call("setBandwidth", settings.bandwidth)
        if not old and self.direction == soapy.RX:
            if self._call("hasGainMode"):  # automatic gain would change within a burst
                self._call("setGainMode", False)
            if self._call("hasDCOffsetMode"):
                self._call("setDCOffsetMode", True)
        if "gain" in changed:
            self._call("setGain", settings.gain)
        self._applied = settings

    def _call(self, method: str, *arguments: object) -> float:
        """A method of this direction's first channel."""
        self._check_open()
        result: float = self._device.call(method, self.direction, 0, *arguments)
        return result

    def _call_stream(self, method: str, *arguments: object) -> int:
        with self._turns.lock:
            self._check_open()
            result: int = self._device.call(method, self._stream, *arguments)
        return result

    def _check_open(self) -> None:
        if self not in self._turns.open:
            raise Failure(f"{self.address}: has been closed")

    def _activate(self, settings: Settings) -> None:
        """Call it with the lock held."""
        turns = self._turns
        if turns.active is self:
            if settings != self._applied:
                self.tune(settings)
            return
        if turns.active:
            turns.active._deactivate()
        self._applied = None  # the two directions share one synthesiser and one amplifier
        self.tune(settings)
        turns.active = self
        if code := self._call_stream("activateStream", 0, 0, 0):
            raise self._device.failure("starting", code)

    def _deactivate(self) -> None:
        if self._turns.active is self:
            self._turns.active = None
            self._device.call("deactivateStream", self._stream, 0, 0)


class Receiver(_Stream):
    """Gives what the radio receives, and silence for as long as it transmits instead."""

    direction = soapy.RX

    def __init__(self, address: str) -> None:
        super().__init__(address)
        self._clock = _Clock()
        self._overflowed = False
        self._heard_until = time.monotonic()

    def frame_size(self, sample_rate: float) -> int:
        """Whole buffers only: SoapyHackRF loses a part if it times out before the next one."""
        return self.mtu * math.ceil(FRAME_SECONDS * sample_rate / self.mtu)

    def read(self, settings: Settings) -> Chunk | None:
        if self._turns.transmitting:
            return self._silence(settings)
        data = np.empty(2 * self.frame_size(settings.sample_rate), self.stored.component)
        flags = c_int(0)
        nanoseconds = c_longlong(0)
        with self._turns.lock:
            if self._turns.transmitting:
                return None
            if self._turns.active is not self:
                self._clock = _Clock()
            self._activate(settings)
            buffers = byref(c_void_p(data.ctypes.data))
            outputs = byref(flags), byref(nanoseconds)
            size = data.size // 2
            count = self._call_stream("readStream", buffers, size, *outputs, _POLL_MICROSECONDS)
        if count in (soapy.OVERFLOW, soapy.CORRUPTION):
            self._overflowed = True
            return None
        if count in (0, soapy.TIMEOUT):
            return None
        if count < 0:
            raise self._device.failure("receiving", count)
        self._heard_until = time.monotonic()
        stamp = nanoseconds.value if flags.value & soapy.HAS_TIME else None
        lost = self._clock.lost(stamp, count, self.sample_rate)
        overflowed, self._overflowed = self._overflowed, False
        return Chunk(data[: 2 * count], lost or int(overflowed))

    def _silence(self, settings: Settings) -> Chunk:
        time.sleep(POLL_SECONDS / 2)
        self.sample_rate = self.sample_rate or settings.sample_rate
        count = int((time.monotonic() - self._heard_until) * self.sample_rate)
        self._heard_until += count / self.sample_rate
        return Chunk(np.zeros(2 * count, self.stored.component), deaf=True)


class _Clock:
    """Counts lost samples by a radio's time stamps, once two of them have agreed with the count.

    Until 2023 SoapyRTLSDR counted bytes, so that its time ran twice too fast.
    """

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None  # the stamp and the count of the last read
        self._trusted = False

    def lost(self, nanoseconds: int | None, count: int, sample_rate: float) -> int:
        last = self._last
        self._last = None if nanoseconds is None else (nanoseconds, count)
        if last is None or nanoseconds is None:
            return 0
        jump = abs(round((nanoseconds - last[0]) * 1e-9 * sample_rate) - last[1])
        if jump <= 1:  # stamps are rounded
            self._trusted = True
            return 0
        return jump if self._trusted else 0


class Transmitter(_Stream):
    """Sends samples as they come. Whatever waits here yields None, as a block's `stream` does."""

    direction = soapy.TX

    def __init__(self, address: str, timeout: float, counts: Counter[str]) -> None:
        super().__init__(address)
        self.in_burst = False
        """Whether samples have been written since the last `flush` or `drain`."""
        self._timeout = timeout
        self._counts = counts
        self._written = 0  # the samples of this burst
        self._primed = False  # whether the driver had a whole buffer when its status was last read
        self._tells_when_idle = False  # whether it has reported an underflow between bursts
        self._dry_at = 0.0  # when the radio will have taken all that was written

    @property
    def shared(self) -> bool:
        """Whether a receiver waits for this to stop."""
        return len(self._turns.open) > 1

    def close(self) -> None:
        super().close()
        self._turns.transmitting = False

    def write(self, samples: np.ndarray, settings: Settings) -> Iterator[None]:
        """Give the driver all of these, starting the transmitter if need be."""
        self._turns.transmitting = True
        with self._turns.lock:
            self._activate(settings)
        values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        self._counts["clipped"] += int(np.count_nonzero(~(np.abs(values) <= 1.001)))
        values = np.nan_to_num(values).clip(-MAX_VALUE, MAX_VALUE)
        data = np.frombuffer(self.stored.encode(values.view(np.complex64)), self.stored.component)
        self.in_burst = True
        yield from self._write(data, flags=0)

    def flush(self) -> Iterator[None]:
        """If the radio is about to run dry, end the burst: drivers hold a part-filled buffer."""
        slack = self._dry_at - time.monotonic()
        if self.in_burst and slack < self.mtu / self.sample_rate + MARGIN_SECONDS:
            yield from self._end_burst(buffers=0)

    def drain(self) -> Iterator[None]:
        """Stop the transmitter once the last sample has left the antenna.

        No driver waits for its USB transfers when it is stopped, so zeros take their place. Then
        it waits for the time that the samples last, and for the driver to say that it has no more.
        """
        if self._turns.active is not self:
            return
        yield from self._end_burst(IN_FLIGHT)
        confirmed = False
        while not confirmed or time.monotonic() < self._dry_at:
            if time.monotonic() > self._dry_at + self._timeout:
                if self._tells_when_idle:
                    raise self._unplugged("has not sent its last samples")
                self._counts["unconfirmed"] += 1
                log.warning("%s has not said that it sent its last samples.", self.address)
                break
            code, flags = self._status()
            if code == soapy.NOT_SUPPORTED and not confirmed:
                self._dry_at += MARGIN_SECONDS
            if code in (soapy.UNDERFLOW, soapy.NOT_SUPPORTED) or flags & soapy.END_BURST:
                confirmed = True
            time.sleep(POLL_SECONDS / 10)
            yield None
        with self._turns.lock:
            self._deactivate()
        self._turns.transmitting = False

    def _end_burst(self, buffers: int) -> Iterator[None]:
        count = self.mtu * (1 + buffers) - self._written % self.mtu
        yield from self._write(np.zeros(2 * count, self.stored.component), soapy.END_BURST)
        self.in_burst = self._primed = False
        self._written = 0

    def _write(self, data: np.ndarray, flags: int) -> Iterator[None]:
        waited = 0.0
        while left := data.size // 2:
            if self._status()[0] == soapy.UNDERFLOW:
                self._counts["underflows"] += self._primed
                self._tells_when_idle |= not self._primed
            self._primed = self._written >= self.mtu
            # SoapyHackRF repeats samples if it times out in a write that spans two buffers.
            count = min(left, -self._written % self.mtu or left)
            began = time.monotonic()
            buffers = byref(c_void_p(data.ctypes.data))
            marks = byref(c_int(flags if count == left else 0))
            taken = self._call_stream("writeStream", buffers, count, marks, 0, _POLL_MICROSECONDS)
            if taken > 0:
                data = data[2 * taken :]
                waited = 0
                self._written += taken
                self._dry_at = max(self._dry_at, began) + taken / self.sample_rate
                continue
            if taken == soapy.UNDERFLOW:
                self._counts["underflows"] += 1
            elif taken not in (0, soapy.TIMEOUT):
                raise self._device.failure("transmitting", taken)
            waited += min(time.monotonic() - began, POLL_SECONDS)
            if waited > self._timeout:
                raise self._unplugged(f"has taken no samples for {self._timeout:g} s")
            yield None

    def _unplugged(self, symptom: str) -> Failure:
        return Failure(f"{self.address}: {symptom}; was the radio unplugged?")

    def _status(self) -> tuple[int, int]:
        """The code and the flags of the next event, without waiting for one."""
        flags = c_int(0)
        outputs = byref(c_size_t()), byref(flags), byref(c_longlong())
        return self._call_stream("readStreamStatus", *outputs, 0), flags.value
