"""Rule 1 for going on with a dense code: the increments that follow its first codeword.

An increment is a small dense codeword of new parity bits, each the sum of a few bits of the first
codeword. docs/formats/dense-codes.md specifies the rule; it must never change.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sparclink.blocks.core.arrays import LANES


class Increment(NamedTuple):
    """The shape of one increment. Its transform has as many entries as it has sections."""

    section_bits: int
    sections: int
    length: int
    degrees: tuple[int, ...]
    """How many bits each check sums: the block rows take these in turn."""

    @property
    def rows(self) -> int:
        """Its block rows of checks, each with one block column of new bits."""
        return self.sections * self.section_bits // LANES


def increments(message_bits: int, first_length: int) -> Iterator[Increment]:
    """The increments after a first codeword of this size, without end."""
    length = first_length
    while True:
        rate = 100 * message_bits // length
        bits, sent = (
            (3, 75)
            if rate > 160
            else (2, 90)
            if 2 * first_length < message_bits < 2 * length - message_bits // 20 < 2 * message_bits
            else (1, 65)
        )
        sections = max(LANES, 1 << (length // 7).bit_length() - 1)
        degrees = (6, 7, 6) if 5 * length < 6 * first_length else (2, 3, 4, 3, 5)
        increment = Increment(bits, sections, sections * sent // 100, degrees)
        yield increment
        length += increment.length
