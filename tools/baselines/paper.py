"""The two decoders that the paper compares its own against, written plainly.

Both are for homogeneous operators, at any power allocation, with no outer code.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from sparclink.blocks import CodedBlock, Frame, Kind
from sparclink.blocks.core.arrays import Doubles, Indices, Reals
from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.blocks.sparc.sparse.steps import SparseSteps
from sparclink.tools import theory

SETTLED = 1e-4  # the relative fall in the predicted variance at which off-line AMP stops
MARGIN = 0.75  # Barron and Joseph's a
Decision = tuple[Indices, bool, int]
"""The symbols, whether the decoder believes them, and its iterations."""


class Baseline(CodedBlock):
    """One of the two, in the place of the block `decoder`."""

    takes = {"in": Kind.REALS}
    gives = Kind.CANDIDATES

    method: Literal["offline", "successive"]
    snr: float
    max_iterations: int

    def process(self, frame: Frame) -> Frame:
        steps = self.codec.steps
        assert isinstance(steps, SparseSteps)
        if self.method == "offline":
            decision = offline_amp(steps, frame.payload, self.snr, self.max_iterations)
        else:
            decision = successive(steps, frame.payload, self.max_iterations)
        symbols, ok, iterations = decision
        candidates = np.ones((len(symbols), 1), Kind.CANDIDATES.dtype)
        candidates["index"][:, 0] = symbols
        return frame.carrying(candidates, ok=ok, iterations=iterations)


def offline_amp(steps: SparseSteps, received: Reals, snr: float, max_iterations: int) -> Decision:
    """Rush, Greig and Venkataramanan's AMP, whose variances come from state evolution.

    A frame that runs late gets as many iterations again, at the last variance.
    """
    code = steps.code
    operator = steps.operator
    amplitudes = steps.amplitudes[:, None]
    entry_variance = code.geometry.simplex_gain / code.sections
    noises = _predicted_noises(code, snr, max_iterations).tolist()
    schedule = (noises + noises[-1:] * len(noises))[:max_iterations]
    means = np.zeros((code.sections, code.section_size), np.float32)
    residual = received
    symbols = np.zeros(code.sections, np.int64)
    for iterations, noise in enumerate(schedule, 1):
        field = operator.adjoint(residual) + entry_variance * code.length * means
        field -= field.max(axis=1, keepdims=True)
        field *= amplitudes / noise
        means = np.exp(field.clip(-40, out=field), out=field)  # clipped against denormals
        means *= amplitudes / means.sum(axis=1, keepdims=True)
        before = symbols
        symbols = means.argmax(axis=1)
        if iterations >= len(noises) and (symbols == before).all():
            break
        variance = float(np.sum(amplitudes.ravel() ** 2 - np.einsum("lb,lb->l", means, means)))
        onsager = entry_variance * variance / noise * residual
        residual = received - operator.forward(means) + onsager
    expected_errors = np.sum(1 - means.max(axis=1) / amplitudes.ravel())
    return symbols.astype(np.uint32), bool(expected_errors < 0.5), iterations


def successive(steps: SparseSteps, received: Reals, max_iterations: int) -> Decision:
    """Barron and Joseph's adaptive successive decoder, in its form that works on the residual.

    A column is accepted, for good, once it correlates with the residual by sqrt(2 ln B) + a
    standard deviations. Sections that never get so far end with their best column.
    """
    code = steps.code
    operator = steps.operator
    threshold = math.sqrt(2 * math.log(code.section_size)) + MARGIN
    symbols = np.zeros(code.sections, np.uint32)
    accepted = np.zeros(code.sections, bool)
    residual = received
    iterations = 0
    while iterations < max_iterations and not accepted.all():
        iterations += 1
        scores = operator.adjoint(residual)
        deviation = math.sqrt(float(np.square(residual).sum()) / code.sections)
        symbols[~accepted] = scores.argmax(axis=1)[~accepted]
        passed = ~accepted & (scores.max(axis=1) > threshold * deviation)
        if not passed.any():
            break
        accepted |= passed
        residual = received - operator.encode(symbols, steps.amplitudes * accepted)
    return symbols, bool(accepted.all()), iterations


@lru_cache(maxsize=8)
def _predicted_noises(code: SparseCode, snr: float, max_iterations: int) -> Doubles:
    """tau_t^2, for as long as it falls."""
    ensemble = theory.Ensemble.of(code)
    errors = theory.evolve(ensemble, snr, max_iterations).block_mse
    noises = np.array([1 / snr + 1, *(ensemble.noise(mse, snr)[0] for mse in errors)])
    falls = np.count_nonzero(np.diff(noises) < -SETTLED * noises[1:])
    return noises[: falls + 1]
