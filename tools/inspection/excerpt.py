"""The loudest part of a stream of any length, on which remedies are tried."""

from functools import cached_property

import numpy as np

from sparclink.blocks.radio.dsp.history import History
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.front_end import cleaned


class Excerpt:
    """Keeps, as they came, the two consecutive pieces of `size` samples with the most energy."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._history = History(0)
        self._begin = 0
        self._loudest = np.zeros(0, np.complex64)
        self._energy = -1.0

    def add(self, samples: Samples) -> None:
        self._history.append(samples)
        while (end := self._begin + 2 * self._size) <= self._history.end:
            self._consider(self._history.between(self._begin, end))
            self._begin += self._size
        self._history.forget(self._begin)

    @cached_property
    def samples(self) -> Samples:
        """Once the stream has ended."""
        self._consider(self._history.between(self._begin, self._history.end))
        return self._loudest

    def _consider(self, samples: Samples) -> None:
        energy = float(np.sum(np.abs(cleaned(samples)[0]) ** 2, dtype=float))
        if energy > self._energy:
            self._loudest = samples
            self._energy = energy
