"""The AMP decoder as the paper writes it, in algo_AMP: slow, and the oracle for the fast one."""

import numpy as np
from scipy.special import softmax

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.sparc.sparse.construction.operator import Operator

from .interface import (
    MIN_NOISE,
    AmpDecoder,
    Decisions,
    EqualisedFrames,
    Watch,
    column_means,
    max_phi,
    sort_into,
)

ACCURACY = 1e-8  # epsilon


class Squares:
    """The operator with its entries squared: the paper's O-tilde."""

    def __init__(self, operator: Operator) -> None:
        geometry = operator.code.geometry
        self._size = operator.code.section_size
        self._rows = geometry.row_edges
        self._columns = geometry.column_edges * self._size
        self._squares = geometry.simplex_gain * geometry.variances  # alike in a Hadamard block
        if operator.code.operator == "gaussian":
            unit_rows = np.eye(operator.length, dtype=np.float32)
            matrix = np.array([operator.adjoint(row).ravel() for row in unit_rows], float)
            self._squares = matrix**2
            self._rows, self._columns = (np.arange(n + 1) for n in matrix.shape)

    def forward(self, values: Doubles) -> Doubles:
        sums = np.add.reduceat(values.ravel(), self._columns[:-1])
        return np.repeat(self._squares @ sums, np.diff(self._rows))

    def adjoint(self, values: Doubles) -> Doubles:
        sums = np.add.reduceat(values, self._rows[:-1])
        return np.repeat(sums @ self._squares, np.diff(self._columns)).reshape(-1, self._size)


class PlainDecoder(AmpDecoder):
    """Keeps a mean and a variance for every component, and knows nothing of an outer code."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._squares = Squares(operator)

    def decode(
        self,
        batch: EqualisedFrames,
        out: Decisions,
        layered: bool,
        max_iterations: int,
        watch: Watch = None,
    ) -> None:
        """In the paper's symbols, with `precision` for 1 / (1/snr + Theta) and 1 / Sigma^2."""
        operator = self._operator
        squares = self._squares
        code = operator.code
        geometry = code.geometry
        c = np.sqrt(geometry.powers)[:, None]
        blocks = list(map(slice, geometry.row_edges[:-1], geometry.row_edges[1:]))
        for frame, y in enumerate(batch.equalised):
            h2 = batch.squared_gains[frame] if batch.squared_gains.size else np.ones(len(y))
            noise = np.full(len(y), batch.noise_variances[frame])
            a = np.zeros((code.sections, code.section_size))
            v = a + c**2 / code.section_size / geometry.simplex_gain
            w = y.astype(float)
            precision = np.zeros(len(y))
            for t in range(1, max_iterations + 1):
                theta = squares.forward(v)
                w = operator.forward(a) - theta * precision * (y - w)
                for rows in blocks:
                    precision[rows], noise[rows] = _row_precisions(
                        y[rows] - w[rows], h2[rows], noise[rows], theta[rows], batch.noise_known
                    )
                column_precision = squares.adjoint(precision)
                field = column_precision * a + operator.adjoint(precision * (y - w))  # R / Sigma^2
                logits = [c * (sign * field - c * column_precision / 2) for sign in (1, -1)]
                p = softmax(np.hstack(logits[: 1 + code.signed]), axis=1)
                last_a = a
                a = c * column_means(code, p)
                v = c**2 * p.reshape(len(p), -1, code.section_size).sum(axis=1) - a**2

                self._posterior: Reals = p.astype(np.float32)
                sort_into(self._posterior, out.symbols[frame], out.probabilities[frame])
                out.iterations[frame] = t
                out.residuals[frame] = y - w
                if watch:
                    watch()
                if np.mean((a - last_a) ** 2) <= ACCURACY:
                    break

    def posterior(self) -> Reals:
        return self._posterior


def _row_precisions(
    residual: Doubles, h2: Doubles | Reals, noise: Doubles, theta: Doubles, known: bool
) -> tuple[Doubles, Doubles]:
    """1 / (noise / h^2 + Theta) for the rows of one block, and the noise to assume next time.

    If the noise is unknown, or the residual contradicts it, all are scaled so that the field has
    the variance that AMP takes it to have. An unknown noise then takes one multiplicative step up
    the likelihood of the residual.
    """
    noise = np.maximum(noise, MIN_NOISE)
    weights = (h2 > 0) / (noise + h2 * theta)
    precision = h2 * weights
    if not weights.any():
        return precision, noise
    scale = np.sum((precision * residual) ** 2) / precision.sum()
    scale = max(scale, MIN_NOISE / np.mean(noise + theta))
    if known:
        limit = max_phi(noise.mean(), theta.mean(), int(np.count_nonzero(h2)))
        plausible = scale * np.mean(noise + theta) <= limit
        return precision / (1 if plausible else scale), noise
    return precision / scale, noise * np.sum(h2 * (weights * residual) ** 2) / weights.sum()
