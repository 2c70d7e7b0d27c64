"""A sparse least-squares fit: a tap is used only if it lowers the error significantly."""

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
    gram = table.conj() @ table.T
    floors = 1e-4 * gram.diagonal().real[:-1] + 1e-300  # a row nearly spanned already adds nothing
    left = gram.copy()
    chosen = []
    best = 0
    while True:
        chosen.append(best)
        left -= np.outer(left[:, best], left[best] / (left[best, best] + 1e-300))
        gains = np.abs(left[-1, :-1]) ** 2 / (left.diagonal().real[:-1] + floors)
        best = int(gains.argmax())
        error = max(left[-1, -1].real / len(wanted), 1e-5)
        if len(chosen) == MAX_TAPS or not gains[best] > _SIGNIFICANT * error:
            break
    system = gram[np.ix_(chosen, chosen)] + np.diag(1e-6 * floors[chosen])
    return chosen, np.linalg.solve(system, gram[chosen, -1]).astype(np.complex64)
