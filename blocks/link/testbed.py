"""Two modems, the air and test traffic, in step in one thread, and so the same in every run."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.randomness import generator
from sparclink.blocks.core.settings import check
from sparclink.blocks.radio.dsp.samples import Samples

from .channel import SIDES, STEP, TwoWays
from .modem import Modem

if TYPE_CHECKING:  # they import numba
    from .station import Station
    from .traffic import Traffic


class TwoModems(TwoWays):
    """Two modems and the air between them. It sends packets as fast as they go, and checks each.

    It gives the samples that `b` hears. With a `turnaround` the link is half duplex. It reports
    each modem's counts as `a` and `b`, and under `traffic` what arrived from each.

    Examples:
        >>> modems = TwoModems(snr_db=10)
        >>> _ = modems.advance(0.2)
        >>> there, back = modems.advance(0.2)
        >>> there > 1.5, back, modems.report()["traffic"]["a"]["wrong"]
        (True, 0.0, 0)
    """

    takes = {}
    gives = Kind.IQ

    packet_bytes: int = parameter(1400, "the size of each packet", ge=8, le=65535)
    both_ways: bool = parameter(False, "b sends packets too", live=True)
    seconds: float | None = parameter(None, "of air, after which it ends", "s", gt=0)

    def prepare(self) -> None:
        self._modem(0).prepare()

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        for number in itertools.count():
            if self.seconds and self.time >= self.seconds:
                return
            if self.real_time:
                self._pace.allow(self._medium.time, STEP)
            yield Frame(number, self._exchange())

    def advance(self, seconds: float) -> list[float]:
        """Run on, as fast as possible. Gives each way's goodput in that time, in bits a sample."""
        start = self._medium.time
        before = [traffic.bits for traffic in self.traffic]
        while self._medium.time < start + seconds * self.sample_rate:
            self._exchange()
        samples = self._medium.time - start
        return [(now.bits - then) / samples for now, then in zip(self.traffic, before, strict=True)]

    def restart(self, side: int) -> "Station":
        """Put a new modem in the place of one, which it returns."""
        old = self.stations[side]
        self.stations[side] = self._new_station(side)
        self._medium.clear(side)
        return old

    def report(self) -> dict[str, Any]:
        stations = {name: self.stations[side].report() for side, name in enumerate(SIDES)}
        traffic = {name: self.traffic[side].report() for side, name in enumerate(SIDES)}
        return super().report() | {"traffic": traffic} | stations

    @cached_property
    def stations(self) -> list["Station"]:
        """Modems a and b."""
        return [self._new_station(side) for side in (0, 1)]

    @cached_property
    def traffic(self) -> list["Traffic"]:
        """From each side."""
        from .traffic import Traffic

        return [Traffic(self.packet_bytes) for _ in SIDES]

    def _modem(self, side: int) -> Modem:
        settings = {
            "sample_rate": self.sample_rate * self.rate_ratio**side,
            "symbol_rate": self.sample_rate / self.samples_per_symbol,
            "backoff_db": self.backoff_db,
            "half_duplex": self.turnaround is not None,
            "turnaround": self.turnaround or 0,
        }
        return check(Modem, settings, f"modem {SIDES[side]}")

    def _new_station(self, side: int) -> "Station":
        rng = generator(self.seed, f"modem {side}", self._medium.time)
        return self._modem(side).new_station(int(rng.integers(2**63)))

    def _exchange(self) -> Samples:
        medium = self._medium
        for side, station in enumerate(self.stations):
            if station.link.up and (side == 0 or self.both_ways):
                self.traffic[side].top_up(station.link, station.now)
            for samples, _ in station.transmit():
                medium.put(side, samples)
        heard = medium.step(min(medium.available(0), medium.available(1), STEP))
        for side, station in enumerate(self.stations):
            for packet in station.receive(heard[side]):
                self.traffic[1 - side].check(packet)
        return heard[1]
