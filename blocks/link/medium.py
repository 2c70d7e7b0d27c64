"""The two paths between two modems, kept in step."""

from collections.abc import Callable

import numpy as np

from sparclink.blocks.radio.dsp.samples import Samples

Path = Callable[[Samples], Samples]

_MIN_STEP = 64


class Medium:
    """Gives each side one sample for each that it takes from it, though their clocks differ.

    So the samples between a modem and the medium are always that modem's own lead, and neither
    side can run ahead of the other.

    Args:
        there: The path from side 0 to side 1.
        back: The other.
        ratio: The samples of side 0 for each of side 1.
        turnaround: For half-duplex radios: how long each stays deaf after it has sent, in the
            samples of side 0.
    """

    def __init__(self, there: Path, back: Path, ratio: float, turnaround: float | None) -> None:
        self.time = 0
        """In the samples of side 0."""
        self._there = there
        self._back = back
        self._ratio = ratio
        self._turnaround = turnaround
        self._waiting = [np.zeros(0, np.complex64)] * 2
        self._deaf = [0, 0]  # for how many more samples

    def put(self, side: int, samples: Samples) -> None:
        """Take what a side sends."""
        self._waiting[side] = np.concatenate([self._waiting[side], samples])

    def clear(self, side: int) -> None:
        """Forget what a side has sent that is still waiting."""
        self._waiting[side] = np.zeros(0, np.complex64)

    def available(self, side: int) -> int:
        """The longest step that a side has sent enough for, in the samples of side 0; or 0."""
        count = len(self._waiting[side])
        count = int((count - 2) * self._ratio) if side else count
        return count if count >= _MIN_STEP else 0

    def step(self, count: int) -> list[Samples]:
        """What each side hears next. Silence stands in for what a side has not sent."""
        self.time += count
        first = self._take(0, count)
        there = self._there(first)
        second = self._take(1, len(there))
        back = self._back(second)
        if self._turnaround is not None:
            self._deafen(0, first, back, round(self._turnaround))
            self._deafen(1, second, there, round(self._turnaround / self._ratio))
        return [back, there]

    def _take(self, side: int, count: int) -> Samples:
        samples = self._waiting[side][:count]
        self._waiting[side] = self._waiting[side][count:]
        return samples if len(samples) == count else np.pad(samples, (0, count - len(samples)))

    def _deafen(self, side: int, sent: Samples, heard: Samples, turnaround: int) -> None:
        heard[: self._deaf[side]] = 0
        if len(keyed := np.flatnonzero(sent)):
            self._deaf[side] = int(keyed[-1]) + turnaround
            heard[keyed[0] : self._deaf[side]] = 0
        self._deaf[side] = max(self._deaf[side] - len(heard), 0)
