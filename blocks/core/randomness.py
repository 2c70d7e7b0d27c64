"""Simulation randomness, keyed so that no result depends on who draws it, or when.

`generator` defines the numbers. The other functions give the same for a whole batch in one kernel.
"""

import zlib
from typing import TypeAlias, TypeVar

import numpy as np

from .arrays import Bits, Integers, Reals
from .batch import Batch
from .block import Block, parameter
from .errors import InputError
from .frame import Frame
from .tags import Tag

Numbers: TypeAlias = int | Integers
Frames = TypeVar("Frames", Frame, Batch)


def generator(seed: int, purpose: str, sequence: int) -> np.random.Generator:
    """The generator of one frame, for one block or purpose.

    It is NumPy's `PCG64([seed, crc32(purpose), sequence])`, named since the default may change.

    Args:
        seed: The simulation's, 0 or more.
        purpose: A name that keeps this block's numbers apart from those of others.
        sequence: The frame's number.

    Examples:
        >>> generator(1, "fading", 7).random() == generator(1, "fading", 7).random()
        True
    """
    return np.random.Generator(np.random.PCG64([seed, zlib.crc32(purpose.encode()), sequence]))


def random_bits(seed: Numbers, sequence: Numbers, count: int, purpose: str = "source") -> Bits:
    """The message of a frame, or a row for each of an array of frames."""
    words = _random_raw(seed, sequence, -(-count // 64), purpose)
    return np.unpackbits(words.view(np.uint8), axis=-1, count=count)


def uniforms(seed: Numbers, sequence: Numbers, count: int, purpose: str) -> Reals:
    """`generator(...).random(count, float32)` of a frame, or a row for each of many."""
    halves = _random_raw(seed, sequence, -(-count // 2), purpose).view("<u4")[..., :count]
    values: Reals = np.multiply(halves >> 8, 2.0**-24, dtype=np.float32)
    return values


def normals(seed: Numbers, sequence: Numbers, count: int, purpose: str, scale: float = 1) -> Reals:
    """`scale * generator(...).standard_normal(count, float32)` of a frame, or a row for each."""
    from sparclink.blocks.kernels import pcg  # it imports numba

    values = pcg.scaled_normals(pcg.generators(_keys(seed, sequence, purpose)), count, scale)
    return values.reshape(*np.shape(sequence), count)


def add_noise(
    values: Reals, variance: float, seed: Numbers, sequence: Numbers, purpose: str = "channel"
) -> Reals:
    """A frame, or a batch with a sequence number for each row, in white Gaussian noise."""
    values = np.asarray(values)
    noise = normals(seed, sequence, values.shape[-1], purpose, variance**0.5)
    in_place = (values.dtype, values.shape) == (noise.dtype, noise.shape)
    noisy: Reals = np.add(values, noise, out=noise if in_place else None)
    return noisy


def _random_raw(seed: Numbers, sequence: Numbers, count: int, purpose: str) -> np.ndarray:
    from sparclink.blocks.kernels import pcg

    words = pcg.random_raw(pcg.generators(_keys(seed, sequence, purpose)), count)
    return words.astype("<u8", copy=False).reshape(*np.shape(sequence), count)


def _keys(seed: Numbers, sequence: Numbers, purpose: str) -> Integers:
    seeds: list[Numbers] = [seed]
    if isinstance(seed, int) and seed >= 2**63:  # a key is hashed as 32-bit words, the low first
        seeds = [seed >> shift & 0xFFFFFFFF for shift in range(0, seed.bit_length(), 32)]
    keys = np.empty((np.size(sequence), len(seeds) + 2), np.int64)
    for place, numbers in enumerate([*seeds, zlib.crc32(purpose.encode()), sequence]):
        keys[:, place] = numbers
    if keys.min(initial=0) < 0:
        raise InputError("a seed and a frame's number must be 0 or more")
    return keys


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
        """A purpose that no earlier block drew with, and the frames with it added to `drawn`."""
        drawn: list[object] = []
        if isinstance(earlier := frames.tags.get(Tag.DRAWN), list):
            drawn += earlier
        purpose = self.purpose
        while f"{self.seed} {purpose}" in drawn:
            purpose += "+"
        payload = frames.payloads if isinstance(frames, Batch) else frames.payload
        return purpose, frames.carrying(payload, drawn=[*drawn, f"{self.seed} {purpose}"])
