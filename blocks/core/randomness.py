"""Simulation randomness, keyed so that no result depends on who draws it, or when."""

import zlib
from typing import TypeVar

import numpy as np

from .arrays import Bits, Integers, Reals
from .batch import Batch
from .block import Block, parameter
from .frame import Frame

Frames = TypeVar("Frames", Frame, Batch)


def generator(seed: int, purpose: str, sequence: int) -> np.random.Generator:
    """The generator of one frame, for one block or purpose."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), sequence])


def random_bits(seed: int, sequence: int | Integers, count: int, purpose: str = "source") -> Bits:
    """The message of a frame, or a row for each of an array of frames."""
    if np.ndim(sequence):
        return np.array([random_bits(*key, count, purpose) for key in np.broadcast(seed, sequence)])
    words = generator(seed, purpose, sequence).bit_generator.random_raw(-(-count // 64))
    return np.unpackbits(words.astype("<u8", copy=False).view(np.uint8), count=count)


def normals(seed: int, sequence: int | Integers, count: int, purpose: str) -> Reals:
    """`generator(...).standard_normal(count, float32)` of a frame, or a row for each of many."""
    if np.ndim(sequence):
        return np.array([normals(seed, each, count, purpose) for each in sequence])
    return generator(seed, purpose, sequence).standard_normal(count, np.float32)


def uniforms(seed: int, sequence: int | Integers, count: int, purpose: str) -> Reals:
    """`generator(...).random(count, float32)` of a frame, or a row for each of many."""
    if np.ndim(sequence):
        return np.array([uniforms(seed, each, count, purpose) for each in sequence])
    return generator(seed, purpose, sequence).random(count, np.float32)


def add_noise(
    values: Reals, variance: float, seed: int, sequence: int | Integers, purpose: str = "channel"
) -> Reals:
    """A frame, or a batch with a sequence number for each row, in white Gaussian noise."""
    noise = normals(seed, sequence, np.shape(values)[-1], purpose)
    return values + np.float32(variance**0.5) * noise


class RandomBlock(Block):
    """A block that draws random numbers, which no other block in its graph or path draws too.

    A graph gives each such block a `purpose` of its own, unless one was set. `claim` does the same
    for blocks in series that no one graph holds, as in two commands.

    Examples:
        >>> purpose, frame = RandomBlock().claim(Frame(0, np.zeros(4)))
        >>> purpose, RandomBlock().claim(frame)[0]
        ('channel', 'channel+')
    """

    seed: int = parameter(0, "fixes the noise", ge=0, lt=2**63)
    purpose: str = parameter("channel", "channels of one seed differ in their noise by this name")

    def claim(self, frames: Frames) -> tuple[str, Frames]:
        """The purpose to draw with for a frame or batch, and that with it in the tag `drawn`."""
        drawn = frames.tags.get("drawn")
        drawn = drawn if isinstance(drawn, list) else []
        purpose = self.purpose
        while f"{self.seed} {purpose}" in drawn:
            purpose += "+"
        payload = frames.payloads if isinstance(frames, Batch) else frames.payload
        return purpose, frames.carrying(payload, drawn=[*drawn, f"{self.seed} {purpose}"])
