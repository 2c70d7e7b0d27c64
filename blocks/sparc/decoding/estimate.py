"""What every decoder offers once it has run: candidates, errors by block, and a verdict."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Indices, Reals
from sparclink.blocks.sparc.construction.operator import Operator
from sparclink.blocks.sparc.outer.code import OuterCode

BELIEVED = 0.3  # without an outer code: the wrong sections that an `ok` frame may expect

Watch: TypeAlias = "Callable[[Estimate], None] | None"
"""Called after each iteration; it may read the estimate."""


class Estimate(ABC):
    """A decoder's present view of one frame."""

    def __init__(self, operator: Operator, outer: OuterCode | None) -> None:
        self._operator, self._outer, self._code = operator, outer, operator.code

    @property
    @abstractmethod
    def iterations(self) -> int:
        """The work done, in passes over the whole message, rounded up."""

    @property
    @abstractmethod
    def residual(self) -> Reals:
        """y - w: the noise, once a frame is decoded."""

    @abstractmethod
    def posterior(self) -> Reals:
        """The probability of every symbol, of shape (L, B)."""

    def block_errors(self) -> Doubles:
        """The mean square error of a section, as its posterior reckons it, by `block_edges`."""
        edges = self._code.geometry.block_edges
        errors = 1 - np.square(self.posterior(), dtype=float).sum(axis=1)
        means: Doubles = np.add.reduceat(errors.clip(0), edges[:-1]) / np.diff(edges)
        return means

    def candidates(self, count: int) -> tuple[Indices, Reals]:
        """Each section's `count` likeliest symbols, best first, and their probabilities."""
        posterior = self.posterior()
        order = np.argsort(-posterior, kind="stable")[:, :count]
        return order.astype(np.uint32), np.take_along_axis(posterior, order, 1)

    def best(self) -> tuple[Indices, Reals]:
        """Each section's likeliest symbol, and its probability."""
        symbols, probabilities = self.candidates(1)
        return symbols.ravel(), probabilities.ravel()

    def believes(self, symbols: Indices, probabilities: Reals) -> bool:
        """The verdict on the best symbols: little doubt, every check met, and a credible residual.

        No code decodes through more noise than its rate allows, so a larger residual than that
        holds wrong sections, however sure of them the decoder is.
        """
        length, rate, residual = self._code.length, self._code.rate, self.residual
        most_noise = (1 + 6 * math.sqrt(2 / length)) / math.expm1(rate * math.log(4))
        doubt = len(probabilities) - float(probabilities.sum())
        if self._outer:
            consistent = doubt < self._outer.checks / 4 and not self._outer.syndrome(symbols).any()
        else:
            consistent = doubt < BELIEVED
        return consistent and float(np.einsum("i,i", residual, residual)) < most_noise * length
