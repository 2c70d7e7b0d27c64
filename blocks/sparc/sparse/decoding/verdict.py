"""Whether a decoder's decisions are to be believed. It never sees the message."""

import math

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.sparc.sparse.construction.operator import Operator
from sparclink.blocks.sparc.sparse.outer.code import OuterCode

from .interface import Decisions, EqualisedFrames

MAX_EXPECTED_ERRORS = 0.3  # wrong sections, without an outer code


def verdicts(
    operator: Operator, outer: OuterCode | None, batch: EqualisedFrames, found: Decisions
) -> NDArray[np.bool_]:
    """For each frame: few errors expected, every check met, and a credible residual."""
    code = operator.code
    candidates = found.symbols.shape[1] // code.sections
    symbols = found.symbols[:, ::candidates]
    expected_errors = code.sections - found.probabilities[:, ::candidates].sum(axis=1)
    ok = _within_capacity(code.rate, batch, found)
    if outer is None:
        ok &= expected_errors < MAX_EXPECTED_ERRORS
        return ok
    ok &= (expected_errors < outer.checks / 4) & ~outer.syndrome(symbols).any(axis=1)

    # A confirmation that ends on another codeword must have found a likelier one.
    changed = ok & found.confirming & (found.unconfirmed != symbols).any(axis=1)
    for frame in np.flatnonzero(changed):
        pair = np.stack([found.unconfirmed[frame], symbols[frame]])
        codewords = operator.encode(pair, np.sqrt(code.geometry.powers, dtype=np.float32))
        weights = batch.squared_gains[frame] if batch.squared_gains.size else 1
        first, last = (weights * np.square(batch.equalised[frame] - codewords)).sum(axis=1)
        ok[frame] = last <= first
    return ok


def _within_capacity(rate: float, batch: EqualisedFrames, found: Decisions) -> NDArray[np.bool_]:
    """Whether the channel, with the residual for its noise, could carry this rate.

    If it could not, the residual holds wrong sections, however sure of them the decoder is.
    """
    residuals = found.residuals
    slack = 1 + 6 * math.sqrt(2 / residuals.shape[1])
    gains = batch.squared_gains
    if not gains.size:
        max_energy = slack * residuals.shape[1] / math.expm1(rate * math.log(4))
        return np.array(np.einsum("fi,fi->f", residuals, residuals) < max_energy)
    energies = np.einsum("fi,fi,fi->f", gains, residuals, residuals, dtype=float)
    snrs = slack * np.count_nonzero(gains, axis=1) / np.maximum(energies, 1e-100)
    return np.array(np.log1p(gains * snrs[:, None]).mean(axis=1) > rate * math.log(4))
