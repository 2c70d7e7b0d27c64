"""Vector AMP with belief propagation in its loop, in plain NumPy: the oracle for the fast one."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Integers, Reals
from sparclink.blocks.kernels.hartley import hartley_matrix

from .encoder import Construction
from .pam import by_section, labels, pam_values
from .transform import odd_factor

MIN_NOISE = 1e-5  # keeps every precision finite when there is no noise at all
MIN_ERROR = 1e-3  # of the estimate, relative to the noise
MAX_ONSAGER = 0.95
PROGRESS = 0.01  # the least relative fall in the posterior variance that counts as one


class Iteration(NamedTuple):
    llrs: Doubles
    """The posterior of every coded bit."""
    variance: float
    """The sections' mean posterior variance."""
    checks_met: bool


def transform(values: Doubles) -> Doubles:
    hartley = hartley_matrix(odd_factor(len(values)))
    rows = hartley @ values.reshape(len(hartley), -1)
    for _ in range(rows.shape[1].bit_length() - 1):
        even, odd = rows[:, ::2], rows[:, 1::2]
        rows = np.hstack([even + odd, even - odd]) / math.sqrt(2)
    return rows.ravel()


def decode(
    code: Construction, received: Reals, gains: Reals, noise: float, known: bool
) -> Iterator[Iteration]:
    """Iterate until every check is met, or progress stops. Unless `known`, `noise` is a guess."""
    y, h = np.zeros((2, code.size))
    y[code.modes], h[code.modes] = received, gains
    live = h != 0
    if not live.any():
        return
    power = np.mean(h[live] ** 2) / code.filled  # scale gains and entries to mean power 1
    y /= math.sqrt(power)
    h /= math.sqrt(power * code.filled)
    noise = max(noise / power, MIN_NOISE)
    signs = 1 - 2.0 * (code.signs[:, None] >> np.arange(LANES) & 1).ravel()
    sections = slice(len(signs))
    alphabet = _Alphabet(code.section_bits)
    checks = _checks(code)
    messages = [np.zeros(bits.shape) for bits in checks]
    priors = np.zeros(len(signs) * code.section_bits)  # the sum of the messages to each bit
    extrinsic = np.zeros(code.size)
    least = math.inf
    stalled = 0
    while stalled < code.max_stalled:
        residual = y - h * transform(extrinsic)
        error = max(np.sum(residual[live] ** 2 - noise) / np.sum(h**2), MIN_ERROR * noise)
        precisions = 1 / (h**2 * error + noise)
        strength = np.mean(h**2 * precisions)
        entries = extrinsic + transform(h * precisions * residual) / strength
        entry_noise = max(1 / strength - error, MIN_ERROR * noise)
        if not known:  # a step towards the likeliest noise. With equal gains, it can only fall
            noise *= np.sum((precisions * residual) ** 2) / np.sum(precisions[live])
            noise = max(noise, MIN_NOISE)

        seen = signs * entries[sections]
        channel = alphabet.llrs(seen, entry_noise, priors) - priors
        llrs = channel + priors
        for bits, message in zip(checks, messages, strict=True):
            incoming = llrs[bits] - message
            message[:] = _check_messages(incoming)
            llrs[bits] = incoming + message
        priors = llrs - channel

        means, variances = np.zeros((2, code.size))
        means[sections], variances[sections] = alphabet.moments(seen, entry_noise, priors)
        means[sections] *= signs
        variance = float(variances.mean())
        met = not any((np.sum(llrs[bits] < 0, axis=0) % 2).any() for bits in checks)
        yield Iteration(llrs, variance / code.filled, met)
        if met:
            return
        onsager = min(variance / entry_noise, MAX_ONSAGER)
        extrinsic = (means - onsager * entries) / (1 - onsager)
        stalled += 1
        if variance < (1 - PROGRESS) * least:
            least = variance
            stalled = 0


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

    def llrs(self, seen: Doubles, noise: float, priors: Doubles) -> Doubles:
        from scipy.special import logsumexp

        logits = self._logits(seen, noise, priors)
        llrs = [
            logsumexp(logits[:, bit == 0], axis=1) - logsumexp(logits[:, bit == 1], axis=1)
            for bit in self._labels.T
        ]
        return np.reshape(llrs, (self._bits, -1, LANES)).swapaxes(0, 1).ravel()

    def moments(self, seen: Doubles, noise: float, priors: Doubles) -> tuple[Doubles, Doubles]:
        from scipy.special import softmax

        posterior = softmax(self._logits(seen, noise, priors), axis=1)
        means = posterior @ self._values
        return means, posterior @ self._values**2 - means**2

    def _logits(self, seen: Doubles, noise: float, priors: Doubles) -> Doubles:
        likelihood = -((seen[:, None] - self._values) ** 2) / (2 * noise)
        logits: Doubles = likelihood - by_section(priors, self._bits) @ self._labels.T
        return logits
