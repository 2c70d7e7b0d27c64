"""The air between two modems."""

import itertools
import time
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sparclink.blocks.channels.impairments import Impairments
from sparclink.blocks.core.block import fresh, parameter
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.live import live_values, update
from sparclink.blocks.radio.dsp.samples import Samples

if TYPE_CHECKING:  # it imports numba
    from .medium import Medium

SIDES = "a", "b"
ABSENT_SECONDS = 1.0
"""How long the air waits for a modem's samples before it goes on without them."""
_MAX_LAG = 0.25  # the seconds that it makes up for, when it has fallen behind real time
STEP = 4000
"""The samples that cross at a time, or those of `_STEP_SECONDS` if they are more."""
_STEP_SECONDS = 0.004


class Pace:
    """Holds the air's time, in samples, to the clock on the wall."""

    def __init__(self, sample_rate: float) -> None:
        self.behind = 0.0
        """The seconds that it has lost for good, because samples came late."""
        self._sample_rate = sample_rate
        self._step = max(round(_STEP_SECONDS * sample_rate), STEP)
        self._origin: float | None = None

    def allow(self, done: int, ready: int) -> int:
        """Wait until a step is due, and give how many of the `ready` samples are.

        Steps are short for the sake of delay, and longer, which is cheaper, while it is behind.
        """
        origin = time.monotonic() - done / self._sample_rate
        self._origin = self._origin or origin
        lag = origin - self._origin
        bounded = min(max(lag, -_MAX_LAG), _MAX_LAG)
        self._origin += lag - bounded
        self.behind += max(lag - bounded, 0)
        count = min(ready, max(self._step, round(bounded * self._sample_rate)))
        if (early := count / self._sample_rate - bounded) > 0:
            time.sleep(early)
        return count


class TwoWays(Impairments):
    """The base of the blocks that have a path each way, with the same impairments on both."""

    sample_rate: float = parameter(1e6, "of modem a", "Hz", ge=1e3, le=1e9)
    return_snr_db: float | None = parameter(
        None, "from b to a; by default `snr_db`", "dB", ge=-100, le=200, live=True
    )
    turnaround: float | None = parameter(
        None, "makes each radio deaf while it sends, and for this long after", "s", ge=0, le=10
    )
    real_time: bool = parameter(True, "go no faster than the sample rate")
    samples_per_symbol: float = parameter(1, "a's sample rate over its symbol rate", ge=1, le=1000)
    backoff_db: float = parameter(8.0, "a burst's mean power under full scale", "dB", ge=0, le=100)

    def _new_medium(self) -> "Medium":
        """The way back has the same two clocks and oscillators, seen from the other end."""
        from .medium import Medium

        step = (1 + 1e-6 * self.clock_ppm) / self.rate_ratio
        back = fresh(
            self,
            clock_ppm=-self.clock_ppm / (1 + 1e-6 * self.clock_ppm),
            rate_ratio=1 / self.rate_ratio,
            samples_per_symbol=self.samples_per_symbol * self.rate_ratio,
        )
        path_back = back._path(f"{self.purpose}, back")

        def carry_back(samples: Samples) -> Samples:
            snr_db = self.snr_db if self.return_snr_db is None else self.return_snr_db
            own = {"snr_db": snr_db, "frequency_offset": -self.frequency_offset}
            update(back, live_values(self) | own)
            return path_back(samples)

        deaf = None if self.turnaround is None else self.turnaround * self.sample_rate
        return Medium(self._path(self.purpose), carry_back, step, deaf)

    @cached_property
    def _medium(self) -> "Medium":
        return self._new_medium()

    @cached_property
    def _pace(self) -> Pace:
        return Pace(self.sample_rate)

    @property
    def time(self) -> float:
        """The seconds of air so far."""
        return self._medium.time / self.sample_rate

    def report(self) -> dict[str, Any]:
        return {"seconds": self.time, "behind": self._pace.behind}


class LinkChannel(TwoWays):
    """The air between two modems: what `a` sends goes out at `b`, and the other way round.

    Each way has the impairments of `impairments`, with noise and fades of its own. A modem gets one
    sample for each that it gives, so both run in step. If one gives nothing for a second, the
    other goes on in real time and hears no signal, until it returns.

    Examples:
        >>> import numpy as np
        >>> tone, silence = (Frame(0, np.full(2000, x, np.complex64)) for x in (0.1, 0))
        >>> sent = [("b", silence), ("a", tone), ("b", silence)]
        >>> *_, heard = LinkChannel().stream(iter(sent))
        >>> [round(float(abs(heard[side].payload[-1])), 3) for side in "ab"]
        [0.0, 0.1]
    """

    takes = dict.fromkeys(SIDES, Kind.IQ)
    gives = dict.fromkeys(SIDES, Kind.IQ)  # type: ignore[assignment]
    merges_inputs = True

    _absent: set[int] = {0, 1}
    _waiting_since: float | None = None

    @property
    def input_timeout(self) -> float:
        return ABSENT_SECONDS / 10

    def prepare(self) -> None:
        self._new_medium().step(1024)

    def stream(self, *inputs: Iterator[Any]) -> Iterator[Any]:
        medium = self._medium
        numbers = itertools.count()
        for given in inputs[0]:
            if given:
                port, frame = given
                if not frame:
                    return
                medium.put(SIDES.index(port), frame.payload)
            while present := self._present():
                count = min(map(medium.available, present))
                if self.real_time or len(present) < len(SIDES):
                    count = self._pace.allow(medium.time, count)
                heard = medium.step(count)
                number = next(numbers)
                yield {SIDES[side]: Frame(number, heard[side]) for side in present}

    def report(self) -> dict[str, Any]:
        modems = [SIDES[side] for side in (0, 1) if side not in self._absent]
        return super().report() | {"modems": modems}

    def _present(self) -> list[int]:
        """The sides that take part in the next step; none, while one is waited for."""
        ready = [side for side in (0, 1) if self._medium.available(side)]
        self._absent = self._absent.difference(ready)
        if len(ready) + len(self._absent) < len(SIDES):
            self._waiting_since = self._waiting_since or time.monotonic()
            if time.monotonic() < self._waiting_since + ABSENT_SECONDS:
                return []
            self._absent = {0, 1}.difference(ready)
        self._waiting_since = None
        return ready
