"""A sparse least-squares fit: a tap is used only if it lowers the error significantly."""

import math

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.radio.dsp.samples import Samples

DELAYS = np.array([0, *np.arange(-3, 0, 0.5), *np.arange(0.5, 9.5, 0.5)])
"""The taps on offer, in symbols before the one wanted. The first is always used."""
MAX_TAPS = 12
# A tap that is fitted to noise costs 1/P of the noise, for P known symbols: 0.3 dB for all of
# them. Such a tap removes this many times the mean square error once in 400 tries.
_SIGNIFICANT = 6


def fit(rows: Samples, wanted: Samples) -> tuple[list[int], Samples]:
    """The few rows, the first among them, and the weights whose sum comes closest to `wanted`."""
    table: NDArray[np.complex128] = np.vstack([rows, wanted], dtype=np.complex128)
    energies = np.vecdot(table, table).real
    floors = 1e-4 * energies[:-1] + 1e-300  # a row nearly spanned already adds nothing
    matches = np.vecdot(table[-1], table)
    factor: list[NDArray[np.complex128]] = []  # Cholesky's, of the rows' inner products
    chosen = []
    best = 0
    while True:
        chosen.append(best)
        row = np.vecdot(table[best], table) - sum(each[best].conj() * each for each in factor)
        row /= math.sqrt(abs(row[best]) + 1e-300)
        factor.append(row)
        energies -= np.abs(row) ** 2
        matches -= row[-1].conj() * row
        gains = np.abs(matches[:-1]) ** 2 / (energies[:-1] + floors)
        best = int(gains.argmax())
        error = max(energies[-1] / len(wanted), 1e-5)
        if len(chosen) == MAX_TAPS or not gains[best] > _SIGNIFICANT * error:
            break
    weights = np.zeros(len(chosen), np.complex128)
    for place, row in reversed(list(enumerate(factor))):  # back substitution
        weights[place] = (row[-1] - row[chosen] @ weights) / (row[chosen[place]] + 1e-300)
    return chosen, weights.astype(np.complex64)
