"""What the plain and the fast decoder share: what they take, and what they give."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import Doubles, Indices, Integers, Reals
from sparclink.blocks.sparc.noise import HEADROOM, MAX_RATE, guess_noise
from sparclink.blocks.sparc.observation import MAX_VALUE, Observation
from sparclink.blocks.sparc.sparse.construction.code import SparseCode

MIN_NOISE = 1e-5  # keeps the precision finite when there is no noise at all
MIN_GAIN = 1e-6  # relative to the frame's; a weaker row is erased

Watch: TypeAlias = Callable[[], None] | None
"""Called after each iteration. It may read the decisions so far, and the decoder's posterior."""


class EqualisedFrames(NamedTuple):
    """Frames as AMP takes them: x in noise of variance `noise_variances` / `squared_gains`."""

    equalised: Reals  # y / h, by frame and row
    squared_gains: Reals  # of mean 1 in each frame, and 0 where erased; no columns if all are 1
    noise_variances: Doubles  # by frame; a first guess, unless it is known
    noise_known: bool

    @classmethod
    def of(cls, observation: Observation, rate: float) -> "EqualisedFrames":
        received, variances, gains, _ = observation
        known = variances is not None
        if variances is None:  # start from Shannon's limit for this rate
            variances = np.full(len(received), 1 / math.expm1(rate * math.log(4)))
        if gains is None:
            squares = np.empty((len(received), 0), np.float32)
        else:
            relative = np.minimum(np.square(gains, dtype=float), _max_power(observation, rate))
            power = relative.mean(axis=1, keepdims=True)
            power[power == 0] = 1
            relative /= power
            observed = relative > MIN_GAIN**2
            squares = (relative * observed).astype(np.float32)
            equalised = np.divide(
                received, gains, np.zeros(gains.shape), where=observed, dtype=float
            )
            received = equalised.clip(-MAX_VALUE, MAX_VALUE).astype(np.float32)
            if known:
                variances = variances.clip(max=MAX_VALUE**2) / power[:, 0]
        return cls(received, squares, np.minimum(variances, MAX_VALUE**2), known)


def _max_power(observation: Observation, rate: float) -> Doubles:
    """For each frame, the h^2 that gives HEADROOM times the SNR that the rate needs.

    A stronger value counts as that. It would add little, and would alone set what is measured.
    """
    length = observation.received.shape[1]
    noise = observation.noise_variance
    noise = guess_noise(observation, rate, length) if noise is None else noise
    counts = np.count_nonzero(observation.gains_or_empty(), axis=1).clip(1)
    snrs = HEADROOM * 4.0 ** np.minimum(rate * length / counts, MAX_RATE)
    return np.asarray(snrs * noise.clip(1e-200, 1e200))[:, None]


class Decisions(NamedTuple):
    """What a decoder leaves of each frame of a batch."""

    symbols: Indices  # each section's candidates in turn, the likeliest first
    probabilities: Reals  # of those
    iterations: Integers  # the work done, in passes over the whole message, rounded up
    residuals: Reals  # y / h - w: the noise, once a frame is decoded
    confirming: NDArray[np.bool_]  # whether the outer code found a codeword, and started afresh
    unconfirmed: Indices  # that codeword

    @classmethod
    def empty(cls, code: SparseCode, frames: int, candidates: int) -> "Decisions":
        return cls(
            np.empty((frames, code.sections * candidates), np.uint32),
            np.empty((frames, code.sections * candidates), np.float32),
            np.empty(frames, np.int64),
            np.empty((frames, code.length), np.float32),
            np.zeros(frames, bool),
            np.empty((frames, code.sections), np.uint32),
        )


class AmpDecoder(ABC):
    """Holds the state of the frame at hand, so it serves one thread."""

    @abstractmethod
    def decode(
        self,
        batch: EqualisedFrames,
        out: Decisions,
        layered: bool,
        max_iterations: int,
        watch: Watch = None,
    ) -> None:
        """Decode each frame into `out`. With `watch`, the batch is of one frame."""

    @abstractmethod
    def posterior(self) -> Reals:
        """The probability of every symbol of the last frame, of shape (L, alphabet)."""


def max_phi(noise: float, theta: float, rows: int) -> float:
    """The mean square past which the residual of so many rows contradicts a given noise variance.

    It allows four standard deviations, and twice the decoder's estimate of its own error.
    """
    return (noise + 2 * theta) * (1 + 4 * math.sqrt(2 / rows))


def sort_into(posterior: Reals, symbols: Indices, probabilities: Reals) -> None:
    """Fill one frame of `Decisions` with as many candidates as it has room for."""
    order = np.argsort(-posterior, kind="stable")[:, : len(symbols) // len(posterior)]
    symbols[:] = order.ravel()
    probabilities[:] = np.take_along_axis(posterior, order, 1).ravel()


def column_means(code: SparseCode, posterior: np.ndarray) -> np.ndarray:
    """The mean of each column's coefficient, at amplitude 1, of shape (L, B)."""
    size = code.section_size
    return posterior[:, :size] - posterior[:, size:] if code.signed else posterior


def block_errors(code: SparseCode, posterior: Reals) -> Doubles:
    """The mean square error of a section, according to its posterior, by `block_edges`."""
    edges = code.geometry.block_edges
    errors = 1 - np.square(column_means(code, posterior), dtype=float).sum(axis=1)
    means: Doubles = np.add.reduceat(errors.clip(0), edges[:-1]) / np.diff(edges)
    return means
