"""The random numbers that make a code.

docs/formats/sparse-codes.md specifies them; they must never change.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import Indices, Reals
from sparclink.blocks.kernels.compiler import helper, kernel


class Stream(IntEnum):
    OFFSETS = 0
    MODES = 1
    ENTRIES = 2
    GRAPH = 3
    WEIGHTS = 4
    INCREMENTS = 5
    SCRAMBLER = 6


@helper
def _word(key: np.uint64, index: int) -> np.uint64:
    """Output number `index`, from 0, of SplitMix64 started at `key`."""
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


@kernel
def _fill(out: NDArray[np.uint64], key: np.uint64, first: int) -> None:
    for index in range(len(out)):
        out[index] = _word(key, first + index)


def words(seed: int, stream: Stream, count: int, first: int = 0) -> NDArray[np.uint64]:
    """`count` words of one of a seed's streams, from number `first` on."""
    key = np.empty(1, np.uint64)
    out = np.empty(count, np.uint64)
    _fill(key, np.uint64(seed), int(stream))
    _fill(out, key[0], first)
    return out


@kernel
def _shuffle(modes: Indices, pool: Indices, draws: NDArray[np.uint64]) -> None:
    for row in range(len(modes)):
        place = row % len(pool)
        other = place + np.int64(draws[row] >> np.uint64(1)) % (len(pool) - place)
        pool[place], pool[other] = pool[other], pool[place]
        modes[row] = pool[place]


def draw_modes(modes: Indices, weights: Reals, pool: Indices, seed: int, first: int) -> None:
    """Give each row a mode from `pool`, which is shuffled, and its weight a random sign.

    No mode comes twice until all have come once.
    """
    draws = words(seed, Stream.MODES, len(modes), first)
    _shuffle(modes, pool, draws)
    weights *= 1 - 2 * (draws & 1).astype(np.float32)


def fill_normal(out: Reals, seed: int) -> None:
    """Standard normal values, four from each word, as the middles of 65,536 equal quantiles."""
    from scipy.special import ndtri

    quantiles = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)
    for start in range(0, len(out), 2**18):
        part = out[start : start + 2**18]
        draws = words(seed, Stream.ENTRIES, len(part) // 4, start // 4)
        np.take(quantiles, draws.astype("<u8", copy=False).view("<u2"), out=part, mode="wrap")
