"""Simulation randomness, keyed so that no result depends on who draws it, or when."""

import zlib

import numpy as np

from .arrays import Bits, Reals


def generator(seed: int, purpose: str, sequence: int) -> np.random.Generator:
    """The generator of one frame, for one block or purpose."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), sequence])


def random_bits(seed: int, sequence: int, count: int, purpose: str = "source") -> Bits:
    words = generator(seed, purpose, sequence).bit_generator.random_raw(-(-count // 64))
    return np.unpackbits(words.astype("<u8", copy=False).view(np.uint8), count=count)


def add_noise(
    values: Reals, variance: float, seed: int, sequence: int, purpose: str = "channel"
) -> Reals:
    noise = generator(seed, purpose, sequence).standard_normal(len(values), np.float32)
    return values + np.float32(variance**0.5) * noise
