"""The outer code: an LDPC code over GF(B), or GF(2 B) if signed, whose symbols are the sections.

Each section lies in two checks, with weight 1 in the first and a power of the field's generator in
the second. The checks are thus the nodes of a graph and the sections its edges.
"""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import Indices, Integers
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.sparc.draws import Stream, words

POLYNOMIALS = {
    16: 0x13, 32: 0x25, 64: 0x43, 128: 0x83, 256: 0x11D,
    512: 0x211, 1024: 0x409, 2048: 0x805, 4096: 0x1053,
}  # fmt: skip


def _products(size: int) -> np.ndarray:
    """Row k is the permutation x -> alpha^k x."""
    doubled = np.arange(size) << 1
    doubled[size // 2 :] ^= POLYNOMIALS[size]
    products = np.empty((size - 1, size), np.uint16)
    products[0] = np.arange(size)
    for exponent in range(1, size - 1):
        products[exponent] = doubled[products[exponent - 1]]
    return products


def _graph(sections: int, checks: int, seed: int) -> Integers:
    """The two checks of each section, in rings: each ring joins every check i to i + its step.

    Any run of sections, and so any power group, is then spread evenly over the pairs of checks.
    That matters, since three sections on one pair make a codeword. The last ring has step 1.
    """
    steps = 2 + words(seed, Stream.GRAPH, (checks - 3) // 2).argsort(kind="stable")
    ring, place = np.divmod(np.arange(-sections, 0), checks)
    step = np.append(steps, 1)[ring % (len(steps) + 1)]
    return np.stack([place, (place + step) % checks], axis=1)


def _exponents(ends: Integers, checks: int, size: int, seed: int) -> Integers:
    """Random weights, moved on where two sections alone would make a codeword."""
    exponents = (words(seed, Stream.WEIGHTS, len(ends)) % (size - 1)).astype(np.int64)
    exponents[-checks:] = [0] * (checks - 1) + [1]
    taken: set[tuple[int, int, int]] = set()
    for section, (first, second) in reversed(list(enumerate(ends.tolist()))):
        for step in range(size - 1):
            exponent = (int(exponents[section]) + step) % (size - 1)
            if (first, second, exponent) not in taken:
                break
        exponents[section] = exponent
        taken |= {(first, second, exponent), (second, first, -exponent % (size - 1))}
    return exponents


class OuterCode(NamedTuple):
    """Systematic: the last `checks` sections are parity."""

    checks: int
    products: np.ndarray
    ends: Integers
    exponents: Integers

    @classmethod
    def draw(cls, sections: int, size: int, checks: int, seed: int) -> "OuterCode":
        ends = _graph(sections, checks, seed)
        return cls(checks, _products(size), ends, _exponents(ends, checks, size, seed))

    def syndrome(self, symbols: Indices) -> Indices:
        """The sum at each check, for each frame of a batch. Missing last sections count as zero."""
        sums = np.empty((len(symbols), self.checks), np.uint32)
        _fill_syndromes(self, np.ascontiguousarray(symbols), sums)
        return sums

    def encode(self, messages: Indices) -> Indices:
        """A batch of messages, each with its parity.

        Check j reads p_j + p_(j-1) = s_j, and check 0 reads p_0 + alpha p_last = s_0. So the parity
        is a running sum, from the one p_0 that closes the ring.
        """
        sums = self.syndrome(messages)
        times_alpha = self.products[1]
        running = np.bitwise_xor.accumulate(sums, axis=1) ^ sums[:, :1]
        closes = times_alpha ^ self.products[0] == sums[:, :1] ^ times_alpha[running[:, -1:]]
        first = closes.argmax(axis=1, keepdims=True).astype(np.uint32)
        return np.concatenate([messages, running ^ first], axis=1)


@helper
def fill_syndrome(code: OuterCode, symbols: Indices, sums: Indices) -> int:
    """Returns the count of checks that are not met."""
    sums[:] = 0
    for section, symbol in enumerate(symbols):
        sums[code.ends[section, 0]] ^= symbol
        sums[code.ends[section, 1]] ^= code.products[code.exponents[section], symbol]
    unmet = 0
    for value in sums:
        unmet += value != 0
    return unmet


@kernel
def _fill_syndromes(code: OuterCode, symbols: Indices, sums: Indices) -> None:
    for frame in range(len(symbols)):
        fill_syndrome(code, symbols[frame], sums[frame])
