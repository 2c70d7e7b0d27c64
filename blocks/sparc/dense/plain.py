"""Vector AMP with belief propagation in its loop, in plain NumPy: the oracle for the fast one.

Vector AMP is that of Rangan, Schniter and Fletcher (arXiv 1610.03082). Each segment of the code has
its own linear step and its own variances, and one pass of belief propagation covers them all.
docs/reference/algorithms.md gives the iteration in the same symbols.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Integers, Reals
from sparclink.blocks.kernels.hartley import hartley_matrix
from sparclink.blocks.sparc.mimo import rotated
from sparclink.blocks.sparc.observation import Matrices

from .construction import Construction, segment_at, segments_of
from .layout import schedule
from .pam import by_section, labels, pam_values
from .transform import odd_factor

MIN_NOISE = 1e-5  # of a value, relative to its signal; it keeps every precision finite
MAX_NOISE = 1e9  # of entries of which nothing was received
MIN_ERROR = 1e-3  # of the estimate, relative to the noise
MIN_PREDICTED = 0.1  # error, relative to the entries' noise; it bounds a strong value's weight
PREDICTION_WEIGHT = 32  # of an increment's predicted error, in noiseless values
MAX_ONSAGER = 0.95
PROGRESS = 0.01  # the least relative fall in the posterior variance that counts as one


class Iteration(NamedTuple):
    llrs: Doubles
    """The posterior of every coded bit of the first codeword."""
    variance: float
    """The mean posterior variance of its sections."""
    checks_met: bool


def transform(values: Doubles) -> Doubles:
    hartley = hartley_matrix(odd_factor(len(values)))
    rows = hartley @ values.reshape(len(hartley), -1)
    for _ in range(rows.shape[1].bit_length() - 1):
        even, odd = rows[:, ::2], rows[:, 1::2]
        rows = np.hstack([even + odd, even - odd]) / math.sqrt(2)
    return rows.ravel()


def decode(
    code: Construction,
    received: Reals,
    gains: Reals,
    rotations: Matrices | None,
    noise: float,
    known: bool,
) -> Iterator[Iteration]:
    """Iterate on y = h V* x + noise until progress stops. Unless `known`, `noise` is a guess."""
    if not gains.any():
        return
    sizes = np.maximum(np.abs(gains, dtype=float) * math.sqrt(MIN_NOISE), math.sqrt(noise))
    h, y = (np.divide(x, sizes, np.zeros(len(x)), where=gains != 0) for x in (gains, received))
    noise = 1.0
    segments = [_Segment(code, index) for index in range(len(code.layout))]
    first = segments[0]
    rows = _checks(code)
    own_rows = rows[: first.rows]
    own, *others = [schedule(code, segment) for segment in segments_of(code)]
    layers = [pair[pair >= 0] for pair in np.concatenate([*others, own])]
    messages = [np.zeros(bits.shape) for bits in rows]
    priors = np.zeros(segments[-1].bits.stop)  # the sum of the messages to each bit
    least = math.inf
    stalled = 0
    while stalled < code.max_stalled:
        estimate = np.concatenate([segment.predict() for segment in segments])
        if rotations is not None:
            estimate = rotated(estimate[None], rotations[None].conj().swapaxes(-1, -2))[0]
        residual = y - h * estimate
        predicted = np.concatenate([np.full(len(each.modes), each.error) for each in segments])
        precisions = (h != 0) / (h**2 * predicted + noise)
        correction = h * precisions * residual
        if rotations is not None:
            correction = rotated(correction[None], rotations[None])[0]
        for segment in segments:
            segment.correct(correction, residual, h, precisions, noise)
        if not known:  # a step towards the likeliest noise. With equal gains, it can only fall
            measured = np.concatenate([np.full(len(each.modes), each.error) for each in segments])
            expected = np.sum(precisions**2 * (h**2 * measured + noise))
            noise = max(noise * np.sum((precisions * residual) ** 2) / expected, MIN_NOISE)

        channel = np.concatenate([segment.demap(priors) for segment in segments])
        llrs = channel + priors
        for layer in layers:
            answers = [_check_messages(llrs[rows[row]] - messages[row]) for row in layer]
            for row, answer in zip(layer, answers, strict=True):
                llrs[rows[row]] += answer - messages[row]
                messages[row] = answer
        priors = llrs - channel

        variance, *_ = [segment.estimate(priors) for segment in segments]
        met = not any((np.sum(llrs[bits] < 0, axis=0) % 2).any() for bits in own_rows)
        yield Iteration(llrs[first.bits], variance, met)
        stalled += 1
        if variance < (1 - PROGRESS) * least:
            least = variance
            stalled = 0


class _Segment:
    """What is known of one segment's entries. They have power 1, and those past its sections 0."""

    def __init__(self, code: Construction, index: int) -> None:
        segment = segment_at(code, index)
        first_bit = segment.first_column * LANES
        signs = code.signs[segment.first_section // LANES :][: segment.sections // LANES]
        self.rows = segment.rows
        self.values = slice(segment.first_value, segment.first_value + segment.length)
        self.bits = slice(first_bit, first_bit + segment.sections * segment.section_bits)
        self.modes = code.modes[self.values].astype(np.int64) - segment.first_entry
        self.signs = 1 - 2.0 * (signs[:, None] >> np.arange(LANES) & 1).ravel()
        self.alphabet = _Alphabet(segment.section_bits)
        self.filled = segment.sections / segment.size
        self.prediction_weight = PREDICTION_WEIGHT if index else 0
        self.extrinsic = np.zeros(segment.size)  # e
        self.error = 1.0  # v, of the values that e gives
        self.entries = np.zeros(segment.size)  # r, the entries in Gaussian noise
        self.entry_noise = MAX_NOISE  # t

    def predict(self) -> Doubles:
        """The values that were sent, according to e."""
        return np.asarray(transform(self.extrinsic)[self.modes] / math.sqrt(self.filled))

    def correct(
        self, correction: Doubles, residual: Doubles, h: Doubles, precisions: Doubles, noise: float
    ) -> None:
        """Find r from the filtered residual k z, where k = h / (h^2 v + noise); and measure v."""
        z, h = residual[self.values], h[self.values]
        k = h * precisions[self.values]
        modes = np.zeros(len(self.entries))
        if np.sum(h * k) < 1 / MAX_NOISE:
            self.entries = self.extrinsic
            self.entry_noise = MAX_NOISE
            return
        step = len(modes) / np.sum(h * k)
        modes[self.modes] = step * correction[self.values] * math.sqrt(self.filled)
        self.entries = self.extrinsic + transform(modes)

        prior = self.prediction_weight / self.error**2
        error = np.sum(k**2 * (z**2 - noise)) + prior * self.error
        error /= np.sum((h * k) ** 2) + prior
        self.error = max(error, MIN_ERROR * noise * np.sum(k**2) / np.sum((h * k) ** 2))
        power = step**2 * np.sum(k**2 * (h**2 * self.error + noise)) / len(modes)
        self.entry_noise = max((power - self.error) * self.filled, MIN_NOISE)

    def demap(self, priors: Doubles) -> Doubles:
        """What r says of each bit."""
        own = priors[self.bits]
        return self.alphabet.llrs(self._sections(), self.entry_noise, own) - own

    def estimate(self, priors: Doubles) -> float:
        """Find the next e and its error. Returns the sections' mean posterior variance."""
        noise = self.entry_noise
        means, variances = self.alphabet.moments(self._sections(), noise, priors[self.bits])
        means = np.pad(self.signs * means, (0, len(self.entries) - len(means)))
        variance = float(variances.mean())
        onsager = min(variance * self.filled / noise, MAX_ONSAGER)
        self.extrinsic = (means - onsager * self.entries) / (1 - onsager)
        self.error = min(max(variance / (1 - onsager), MIN_PREDICTED * min(noise, 1)), 1)
        return variance

    def _sections(self) -> Doubles:
        return np.asarray(self.signs * self.entries[: len(self.signs)])


def _checks(code: Construction) -> list[Integers]:
    """For each block row, the bits of its checks, of shape (degree, 16)."""
    graph = code.graph
    lanes = (np.arange(LANES) + graph.shifts[:, None]) % LANES
    bits = graph.columns[:, None].astype(np.int64) * LANES + lanes
    return [bits[first:stop] for first, stop in pairwise(graph.row_starts)]


def _check_messages(incoming: Doubles) -> Doubles:
    """The tanh rule, along the first axis."""
    factors = np.tanh(incoming / 2)
    factors[np.abs(factors) < 1e-9] = 1e-9
    others: Doubles = factors.prod(axis=0) / factors
    return np.asarray(2 * np.arctanh(others.clip(-1 + 1e-13, 1 - 1e-13)))


class _Alphabet:
    """Gray-labelled PAM in Gaussian noise, with a prior LLR for each bit."""

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._values = pam_values(2**bits)
        self._labels = labels(bits)

    def llrs(self, observed: Doubles, noise: float, priors: Doubles) -> Doubles:
        logits = self._logits(observed, noise, priors)
        log_sum = np.logaddexp.reduce
        llrs = [
            log_sum(logits[:, bit == 0], axis=1) - log_sum(logits[:, bit == 1], axis=1)
            for bit in self._labels.T
        ]
        return np.reshape(llrs, (self._bits, -1, LANES)).swapaxes(0, 1).ravel()

    def moments(self, observed: Doubles, noise: float, priors: Doubles) -> tuple[Doubles, Doubles]:
        logits = self._logits(observed, noise, priors)
        posterior = np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))
        means = posterior @ self._values
        return means, posterior @ self._values**2 - means**2

    def _logits(self, observed: Doubles, noise: float, priors: Doubles) -> Doubles:
        likelihood = -((observed[:, None] - self._values) ** 2) / (2 * noise)
        logits: Doubles = likelihood - by_section(priors, self._bits) @ self._labels.T
        return logits
