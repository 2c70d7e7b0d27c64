"""The AMP decoder as the paper writes it, in algo_AMP: slow, and the oracle for the fast one."""

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.sparc.construction.operator import Operator

from .estimate import Estimate, Watch

ACCURACY = 1e-8  # epsilon


class Squares:
    """The operator with its entries squared: the paper's O-tilde."""

    def __init__(self, operator: Operator) -> None:
        geometry, self._size = operator.code.geometry, operator.code.section_size
        self._rows, self._columns = geometry.row_edges, geometry.column_edges * self._size
        self._squares = geometry.gain * geometry.variances  # a Hadamard block's are all alike
        if operator.code.operator == "gaussian":
            unit_rows = np.eye(operator.length, dtype=np.float32)
            self._squares = np.array([operator.adjoint(row).ravel() for row in unit_rows]) ** 2
            self._rows, self._columns = (np.arange(n + 1) for n in self._squares.shape)

    def forward(self, values: Doubles) -> Doubles:
        sums = np.add.reduceat(values.ravel(), self._columns[:-1])
        return np.repeat(self._squares @ sums, np.diff(self._rows))

    def adjoint(self, values: Doubles) -> Doubles:
        sums = np.add.reduceat(values, self._rows[:-1])
        return np.repeat(sums @ self._squares, np.diff(self._columns)).reshape(-1, self._size)


class PlainDecoder(Estimate):
    """Keeps a mean and a variance for every component, and knows nothing of an outer code."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator, None)
        self._squares = Squares(operator)
        self._amplitudes = np.sqrt(operator.code.geometry.powers)[:, None]  # c_l

    def decode(self, y: Reals, noise: float, most_iterations: int, watch: Watch = None) -> None:
        """In the paper's symbols, with `noise` for 1/snr and `sigma2` for Sigma^2."""
        operator, squares, c = self._operator, self._squares, self._amplitudes
        size, noise = self._code.section_size, max(noise, 1e-12)
        a = np.zeros((len(c), size))
        v = a + c**2 / size / self._code.geometry.gain
        w, theta = y.astype(float), np.zeros(len(y))
        for t in range(1, most_iterations + 1):
            theta, last_theta = squares.forward(v), theta
            w = operator.forward(a) - theta * (y - w) / (noise + last_theta)
            sigma2 = 1 / squares.adjoint(1 / (noise + theta))
            r = a + sigma2 * operator.adjoint((y - w) / (noise + theta))
            a, last_a = c * _softmax(-c * (c - 2 * r) / (2 * sigma2)), a
            v = a * (c - a)

            self._t, self._means, self._residual = t, a, y - w
            if watch:
                watch(self)
            if np.mean((a - last_a) ** 2) <= ACCURACY:
                break

    @property
    def iterations(self) -> int:
        return self._t

    @property
    def residual(self) -> Reals:
        return np.asarray(self._residual, np.float32)

    def posterior(self) -> Reals:
        return np.asarray(self._means / self._amplitudes, np.float32)


def _softmax(logits: Doubles) -> Doubles:
    weights: Doubles = np.exp(logits - logits.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
