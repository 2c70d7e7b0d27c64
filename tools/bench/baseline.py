"""The speed baseline: the paper's decoder as a careful NumPy user would write it.

Every section is updated in every iteration, with one transform per non-zero block, in float64, on
the fastest Hadamard transform on PyPI. Ratios compare across releases only while it stays as it is.
"""

import numpy as np

from sparclink.blocks.core.extras import require

fht_cpu = require("fht_cpu", "bench")


def hadamard(vector: np.ndarray) -> np.ndarray:
    out = vector.copy()
    fht_cpu.fht(out)
    return out


class Baseline:
    """The seeded ensemble (16, 17, 2, 0.4, rate, 1.4) at constant power."""

    def __init__(self, sections: int = 1024, size: int = 512, rate: float = 1.5) -> None:
        columns, rows, window, strength, seed_ratio = 16, 17, 2, 0.4, 1.4
        self.sections, self.size, self.columns = sections, size, columns
        self.width = sections * size // columns
        self.length = round(sections * np.log2(size) / rate)
        shares = [0, seed_ratio] + [(columns - seed_ratio) / (rows - 1)] * (rows - 1)
        self.edges = np.round(np.cumsum(shares) / columns * self.length).astype(int)
        self.heights = np.diff(self.edges)
        lag = np.arange(rows)[:, None] - np.arange(columns)
        variance = ((lag >= 0) & (lag <= window)) + strength**2 * (lag == -1)
        power = (self.heights @ variance).sum() * (sections // columns) / self.length
        self.variance = variance / power
        rng = np.random.default_rng(0)
        self.modes = {
            (r, c): 1 + rng.choice(self.width - 1, self.heights[r], replace=False)
            for r, c in zip(*np.nonzero(variance), strict=True)
        }

    def forward(self, message: np.ndarray) -> np.ndarray:
        out = np.zeros(self.length)
        for (r, c), modes in self.modes.items():
            rows = slice(self.edges[r], self.edges[r + 1])
            out[rows] += np.sqrt(self.variance[r, c]) * hadamard(message[c])[modes]
        return out

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        out = np.zeros((self.columns, self.width))
        for (r, c), modes in self.modes.items():
            spread = np.zeros(self.width)
            rows = slice(self.edges[r], self.edges[r + 1])
            spread[modes] = np.sqrt(self.variance[r, c]) * residual[rows]
            out[c] += hadamard(spread)
        return out

    def encode(self, symbols: np.ndarray) -> np.ndarray:
        return self.forward(np.eye(self.size)[symbols].reshape(self.columns, -1))

    def decode(self, received: np.ndarray, noise_variance: float) -> np.ndarray:
        means = np.zeros((self.columns, self.width))
        error = np.full(self.columns, self.sections / self.columns)
        scaled = np.zeros(self.length)
        for _ in range(500):
            theta = self.variance @ error
            residual = received - self.forward(means) + np.repeat(theta, self.heights) * scaled
            scaled = residual / np.repeat(noise_variance + theta, self.heights)
            precision = (self.heights / (noise_variance + theta)) @ self.variance
            logits = (precision[:, None] * means + self.adjoint(scaled)).reshape(-1, self.size)
            weights = np.exp(logits - logits.max(axis=1, keepdims=True))
            updated = (weights / weights.sum(axis=1, keepdims=True)).reshape(means.shape)
            change, means = np.mean((updated - means) ** 2), updated
            error = (means * (1 - means)).sum(axis=1)
            if change < 1e-8:
                break
        symbols: np.ndarray = means.reshape(-1, self.size).argmax(axis=1)
        return symbols
