"""Rule 1 for going on with a dense code: the increments that follow its first codeword.

An increment is a small dense codeword of new parity bits, each the sum of a few bits of the first
codeword. docs/formats/dense-codes.md specifies the rule; neither it nor its table may ever change.
"""

import csv
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sparclink.blocks.core.arrays import LANES

TABLE = Path(__file__).with_name("increments.csv")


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


class Band(NamedTuple):
    """What the increments are like over a range of lengths."""

    until: int
    """Where the range ends, in percent of the first codeword's length."""
    section_bits: int
    sent: int
    """The percentage of an increment's modes that are sent."""
    degrees: tuple[int, ...]


@cache
def _schedules() -> dict[tuple[int, int], list[Band]]:
    """The bands, by the first codeword's bits in a section and its LDPC rate in percent."""
    schedules: dict[tuple[int, int], list[Band]] = {}
    with TABLE.open(newline="") as file:
        for row in list(csv.reader(file))[1:]:
            first_bits, ldpc_rate, until, section_bits, sent, *degrees = map(int, row)
            band = Band(until, section_bits, sent, tuple(degrees))
            schedules.setdefault((first_bits, ldpc_rate), []).append(band)
    return schedules


def increments(
    message_bits: int, first_length: int, section_bits: int, coded_bits: int
) -> Iterator[Increment]:
    """The increments after a first codeword of these sizes, without end."""
    ldpc_rate = 100 * message_bits // coded_bits
    nearest = min(
        _schedules(), key=lambda key: (abs(key[0] - section_bits), abs(key[1] - ldpc_rate))
    )
    bands = _schedules()[nearest]
    length = first_length
    while True:
        step = length**2 // (8 * message_bits + 6 * length)  # the values that gain about 0.6 dB
        middle = 100 * (length + step // 2) // first_length
        band = next((band for band in bands if middle < band.until), bands[-1])
        sections = 1 << max(140 * step // band.sent, LANES).bit_length() - 1
        sent = sections * band.sent // 100
        yield Increment(band.section_bits, sections, sent, band.degrees)
        length += sent
