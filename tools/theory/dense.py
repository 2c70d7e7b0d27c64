"""State evolution of a dense code: vector AMP, with an EXIT analysis of its LDPC code.

Every message is taken to be a Gaussian LLR, known by its mutual information with its bit.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.sparc.dense.code import DenseCode
from sparclink.blocks.sparc.dense.pam import labels, pam_values

POINTS = 2**12  # of the quasi-random quadrature
GAUSSIAN = np.ones(1)
RAYLEIGH = -np.log((np.arange(64) + 0.5) / 64)
"""Equally likely values of a gain's square."""


class DenseEvolution(NamedTuple):
    """Each of shape (iterations, SNRs)."""

    mse: Doubles
    ser: Doubles


def evolve_dense(
    code: DenseCode, snrs: Doubles, iterations: int, powers: Doubles = GAUSSIAN
) -> DenseEvolution:
    """The entries' errors at each of the linear `snrs`, with the noise and the gains known."""
    alphabet = _alphabet(code.section_bits)
    degrees, shares = np.array(code.degrees).T[:, :, None]
    weights, check_shares = np.array(code.check_degrees).T[:, :, None]
    edges = degrees * shares / np.sum(degrees * shares)
    check_edges = weights * check_shares / np.sum(weights * check_shares)
    check_degrees = check_edges / check_shares * np.sum(degrees * shares)
    check_degrees *= code.coded_bits / code.checks
    sent = code.length / code.transform_size
    used = code.sections / code.transform_size

    # Variances are relative to the power of an entry, and a message is the SNR of a sign.
    error = np.full(len(snrs), used)
    message = np.zeros(len(snrs))
    found = DenseEvolution(*np.empty((2, iterations, len(snrs))))
    for iteration in range(iterations):
        strength = sent * np.mean(1 / (error + used / np.outer(powers, snrs)), axis=0)
        noise = np.maximum(1 / strength - error, 1e-12)
        channel = _snr(alphabet.read(alphabet.information, noise, degrees * message))
        for _ in range(1 + iteration % 2):  # a layered pass is worth one and a half of these
            known = _information(channel + (degrees - 1) * message).mean(axis=0)
            dual = np.maximum(check_degrees - 1, 0) * _snr(1 - np.sum(edges * known, axis=0))
            message = _snr(1 - np.sum(check_edges * _information(dual), axis=0))
        errors = alphabet.read(alphabet.errors, noise, degrees * message)
        found.mse[iteration], found.ser[iteration] = np.sum(shares * errors, axis=1)
        variance = np.minimum(used * found.mse[iteration], 0.999 * noise)
        error = variance * noise / (noise - variance)
    return found


@cache
def _j_function() -> tuple[Doubles, Doubles]:
    """SNRs of a sign in Gaussian noise, and the information that it then carries."""
    snrs = np.r_[0, np.geomspace(1e-4, 40, 400)]
    points, weights = np.polynomial.hermite_e.hermegauss(80)
    llrs = 2 * snrs + 2 * np.sqrt(snrs) * points[:, None]
    return snrs, 1 - weights @ np.logaddexp(0, -llrs) / weights.sum() / np.log(2)


def _information(snr: Doubles) -> Doubles:
    return np.asarray(np.interp(snr, *_j_function()))


def _snr(information: Doubles) -> Doubles:
    return np.asarray(np.interp(information, *_j_function()[::-1]))


class _Alphabet:
    """Tables of Gray PAM, by the noise in an entry and the SNR of the messages to each bit."""

    def __init__(self, bits: int) -> None:
        from scipy.ndimage import zoom
        from scipy.special import ndtri, softmax
        from scipy.stats.qmc import Sobol

        values = pam_values(2**bits)
        signs = 1 - 2.0 * labels(bits)
        self._axes = np.linspace(-4 - 1.4 * bits, 5, 41), np.linspace(0, 6, 13)
        uniform = Sobol(bits + 2, seed=0).random(POINTS).T
        sent = (uniform[0] * 2**bits).astype(int)
        normal = ndtri(uniform[1:])
        tables = np.empty((bits + 2, *map(len, self._axes)))
        for row, noise in enumerate(np.exp(self._axes[0])):
            seen = values[sent] + np.sqrt(noise) * normal[0]
            likelihood = -((seen - values[:, None]) ** 2) / (2 * noise)
            for column, root in enumerate(self._axes[1]):
                priors = root**2 * signs[sent].T + root * normal[1:]  # halves of LLRs
                posterior = softmax(likelihood + signs @ priors, axis=0)
                zeros = (signs.T > 0) @ posterior * np.exp(-priors) + 1e-300
                ones = (signs.T < 0) @ posterior * np.exp(priors) + 1e-300
                both = np.array([zeros, ones]) / (zeros + ones)
                tables[:bits, row, column] = 1 + (both * np.log2(both)).sum(axis=0).mean(axis=1)
                tables[bits, row, column] = np.mean(
                    values**2 @ posterior - (values @ posterior) ** 2
                )
                tables[bits + 1, row, column] = 1 - posterior.max(axis=0).mean()
        # Cubic interpolation once, so that linear interpolation serves from then on.
        tables = np.array([zoom(table, 8, mode="nearest") for table in tables]).clip(0, 1)
        self.information, self.errors = tables[:bits], tables[bits:]
        """Each bit's extrinsic information; and the mean square and section errors."""

    def read(self, tables: Doubles, noise: Doubles, prior: Doubles) -> Doubles:
        """Each of `tables`, at these noises and priors."""
        from scipy.ndimage import map_coordinates

        places = [
            (value - axis[0]) / (axis[-1] - axis[0]) * (count - 1)
            for value, axis, count in zip(
                np.broadcast_arrays(np.log(noise), np.sqrt(prior)),
                self._axes,
                tables.shape[1:],
                strict=True,
            )
        ]
        return np.array([map_coordinates(each, places, order=1, mode="nearest") for each in tables])


_alphabet = cache(_Alphabet)
