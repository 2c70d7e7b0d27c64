"""Following a carrier's phase along a burst, from its known symbols."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.kernels.compiler import kernel

Messages: TypeAlias = NDArray[np.complex128]

# The variances that a step of the phase may have, in square radians a symbol.
_STEP_VARIANCES = np.array([0.0, *np.geomspace(1e-7, 3e-3, 8)])
_PREFERENCE = 1.5  # the log-likelihood by which a steady phase is favoured


@kernel
def _follow(
    evidence: Messages, gaps: Doubles, variances: Doubles, beliefs: Messages, sums: Doubles
) -> None:
    """For each step variance: what the symbols before each one say of its phase.

    A belief b is the von Mises density exp(Re(b exp(-j phase))), as in Colavolpe, Barbieri and
    Caire's detector. The log-likelihood of all the symbols is added to sums[0] - ln(sums[1]) / 2,
    where ln I0(x) is taken as x - ln(1 + 2 pi x) / 2. Forgetting all after the last closes it.
    """
    for k in range(len(evidence)):
        for each, variance in enumerate(variances):
            belief = beliefs[k, each] + evidence[k]
            concentration = math.sqrt(belief.real**2 + belief.imag**2)
            kept = 1 / (1 + variance * gaps[k] * concentration) if k < len(evidence) - 1 else 0.0
            beliefs[k + 1, each] = complex(belief.real * kept, belief.imag * kept)
            sums[0, each] += concentration * (1 - kept)
            sums[1, each] *= (1 + math.tau * concentration) / (1 + math.tau * concentration * kept)
            if sums[1, each] > 1e100:
                sums[0, each] -= math.log(sums[1, each]) / 2
                sums[1, each] = 1


def _beliefs(evidence: Messages, gaps: Doubles, variances: Doubles) -> tuple[Messages, Doubles]:
    """Those of `_follow`, a column for each variance; and the log-likelihoods."""
    beliefs = np.zeros((len(evidence) + 1, len(variances)), np.complex128)
    sums = np.ones((2, len(variances)))
    _follow(evidence, gaps, variances, beliefs, sums)
    return beliefs[:-1], sums[0] - np.log(sums[1]) / 2


@kernel
def _unwrap(angles: Doubles) -> None:
    for row in angles:
        for k in range(1, len(row)):
            row[k] -= math.tau * np.rint((row[k] - row[k - 1]) / math.tau)


def phases(matches: NDArray[np.complexfloating], places: Doubles, error: float) -> Doubles:
    """Two rows: the unwrapped phase at each known symbol, and its leave-one-out estimate.

    `matches` is each received symbol times the conjugate of the sent one, and `error` its mean
    square error. The phase is taken for a random walk, of the speed that explains `matches` best.
    """
    evidence = matches.astype(np.complex128) * (2 / error)
    gaps = places[1:] - places[:-1]
    before, likelihoods = _beliefs(evidence, gaps, _STEP_VARIANCES)
    likelihoods[0] += _PREFERENCE
    best = likelihoods.argmax()
    after, _ = _beliefs(evidence[::-1].copy(), gaps[::-1].copy(), _STEP_VARIANCES[best, None])
    others = before[:, best] + after[::-1, 0]
    angles: Doubles = np.angle(np.array([others + evidence, others]))
    _unwrap(angles)
    return angles
