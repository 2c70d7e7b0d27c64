"""Tables of Gray-labelled PAM in Gaussian noise, with a Gaussian prior LLR on each bit."""

from functools import cache

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.sparc.dense.pam import labels, pam_values

POINTS = 2**12  # of the quasi-random quadrature; fewer above 32 levels, where each costs more
MAX_LOG_NOISE = 5.0
MAX_PRIOR = 6.0  # the root of a prior's SNR
POWERS = 2, 10
WEIGHTS = np.array([0.78, 0.22])
"""The information of an LLR is the mean of a series in even powers of tanh(LLR / 2). These two
terms give it to 0.01."""
MSE, SER, FIRST_BIT = 0, 1, 2  # the order of an alphabet's tables


def min_log_noise(bits: int) -> float:
    """The least noise in a table, at which no entry is mistaken."""
    return -4 - 1.4 * bits


@cache
def pam_tables(bits: int) -> Doubles:
    """The mean square error, the section error rate, and each bit's extrinsic information.

    Rows go evenly in the logarithm of the noise, from `min_log_noise` to MAX_LOG_NOISE, and columns
    in the root of the priors' SNR, from 0 to MAX_PRIOR.
    """
    from scipy.ndimage import zoom
    from scipy.special import ndtri, softmax
    from scipy.stats.qmc import Sobol

    values = pam_values(2**bits)
    signs = 1 - 2.0 * labels(bits)
    noises = np.exp(np.linspace(min_log_noise(bits), MAX_LOG_NOISE, 41))
    roots = np.linspace(0, MAX_PRIOR, 13)
    uniform = Sobol(bits + 2, seed=0).random(POINTS >> max(bits - 5, 0)).T
    sent = (uniform[0] * 2**bits).astype(int)
    normal = ndtri(uniform[1:])
    tables = np.empty((FIRST_BIT + bits, len(noises), len(roots)))
    for row, noise in enumerate(noises):
        seen = values[sent] + np.sqrt(noise) * normal[0]
        likelihood = -((seen - values[:, None]) ** 2) / (2 * noise)
        for column, root in enumerate(roots):
            priors = root**2 * signs[sent].T + root * normal[1:]  # halves of LLRs
            posterior = softmax(likelihood + signs @ priors, axis=0)
            zeros = (signs.T > 0) @ posterior * np.exp(-priors) + 1e-300
            ones = (signs.T < 0) @ posterior * np.exp(priors) + 1e-300
            cell = tables[:, row, column]
            cell[MSE] = np.mean(values**2 @ posterior - (values @ posterior) ** 2)
            cell[SER] = 1 - posterior.max(axis=0).mean()
            tanh = (zeros - ones) / (zeros + ones)
            cell[FIRST_BIT:] = WEIGHTS @ [np.mean(tanh**power, axis=1) for power in POWERS]
    # Cubic interpolation once, so that linear interpolation serves from then on.
    return np.array([zoom(table, 8, mode="nearest") for table in tables]).clip(0, 1)
