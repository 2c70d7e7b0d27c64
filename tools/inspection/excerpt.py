"""The loudest part of a stream of any length, on which remedies are tried."""

import numpy as np

from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.front_end import cleaned


class Excerpt:
    """Keeps, as they came, the two consecutive pieces of `size` samples with the most energy."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held = np.zeros(0, np.complex64)
        self._loudest = self._held
        self._energy = -1.0

    def add(self, samples: Samples) -> None:
        self._held = np.concatenate([self._held, samples], dtype=np.complex64)
        while len(self._held) >= 2 * self._size:
            self._consider(self._held[: 2 * self._size])
            self._held = self._held[self._size :]

    @property
    def samples(self) -> Samples:
        self._consider(self._held)
        return self._loudest

    def _consider(self, samples: Samples) -> None:
        energy = float(np.sum(np.abs(cleaned(samples)[0]) ** 2, dtype=float))
        if energy > self._energy:
            self._loudest = samples
            self._energy = energy
