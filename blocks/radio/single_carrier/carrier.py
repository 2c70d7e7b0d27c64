"""Following a carrier's phase along a burst, from its known symbols."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.kernels.compiler import kernel

Messages: TypeAlias = NDArray[np.complex128]

# The variances that a step of the phase may have, in square radians a symbol.
_STEP_VARIANCES = [0.0, *np.geomspace(1e-7, 3e-3, 8).tolist()]
_PREFERENCE = 1.5  # the log-likelihood by which a steady phase is favoured


@kernel
def _follow(evidence: Messages, places: Doubles, step_variance: float, beliefs: Messages) -> float:
    """What the symbols before each one say of its phase, and the log-likelihood of them all.

    A belief b is the von Mises density exp(Re(b exp(-j phase))), as in Colavolpe, Barbieri and
    Caire's detector. log I0(x) is taken as x - log(1 + 2 pi x) / 2.
    """
    belief = 0j
    likelihood = 0.0
    for k in range(len(evidence)):
        beliefs[k] = belief
        belief += evidence[k]
        concentration = math.sqrt(belief.real**2 + belief.imag**2)
        last = k == len(evidence) - 1  # forgetting everything then closes the likelihood's sum
        kept = (
            0.0
            if last
            else 1 / (1 + step_variance * abs(places[k + 1] - places[k]) * concentration)
        )
        belief *= kept
        likelihood += concentration * (1 - kept)
        likelihood -= (
            math.log((1 + 2 * math.pi * concentration) / (1 + 2 * math.pi * concentration * kept))
            / 2
        )
    return likelihood


def phases(matches: NDArray[np.complexfloating], places: Doubles, error: float) -> Doubles:
    """Two rows: the unwrapped phase at each known symbol, and its leave-one-out estimate.

    `matches` is each received symbol times the conjugate of the sent one, and `error` its mean
    square error. The phase is taken for a random walk, of the speed that explains `matches` best.
    """
    evidence = matches.astype(np.complex128) * (2 / error)
    before, after = np.empty((2, len(places)), np.complex128)
    step_variance = max(
        _STEP_VARIANCES,
        key=lambda each: _follow(evidence, places, each, before) + _PREFERENCE * (not each),
    )
    _follow(evidence, places, step_variance, before)
    _follow(evidence[::-1].copy(), places[::-1].copy(), step_variance, after)
    others = before + after[::-1]
    angles: Doubles = np.angle(np.array([others + evidence, others]))
    angles[:, 1:] -= 2 * np.pi * np.rint(np.diff(angles) / (2 * np.pi)).cumsum(axis=1)
    return angles
