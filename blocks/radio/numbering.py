"""Whole sequence numbers from the low bits in headers, and a count of those that never came."""

from collections import deque
from typing import NamedTuple

from .header import SEQUENCES

MAX_GAP = 2**16
"""A longer jump is another sender, or one that has begun again."""
_MAX_RUNS = 16


class _Run(NamedTuple):
    expected: int
    presumed_lost: int = 0
    """Numbers that were counted as missing, wrongly if this run goes on."""


class Numbering:
    """Follows several runs of numbers, so that a loop, a restart or a second sender is no loss.

    Examples:
        >>> numbering = Numbering()
        >>> [numbering.number(low) for low in (0, 500, 1, 501, 3, 0)], numbering.missing
        ([0, 500, 1, 501, 3, 0], 1)
    """

    def __init__(self) -> None:
        self.missing = 0
        self._runs: deque[_Run] = deque(maxlen=_MAX_RUNS)

    def number(self, low_bits: int) -> int:
        def gap_after(run: _Run) -> int:
            return (low_bits - run.expected) % SEQUENCES

        if self._runs and not gap_after(latest := self._runs[0]):  # as nearly always
            self._runs[0] = _Run(latest.expected + 1)
            return latest.expected
        sequence = low_bits
        # A 0 is far more often a restart than a number that was passed over.
        runs = [run for run in self._runs if low_bits or not run.presumed_lost]
        if not runs:
            self.missing = low_bits
        elif (gap := gap_after(run := min(runs, key=gap_after))) < MAX_GAP:
            self._runs.remove(run)
            sequence = run.expected + gap
            self.missing += gap - run.presumed_lost
            if gap:
                self._runs.appendleft(_Run(run.expected, gap))
        self._runs.appendleft(_Run(sequence + 1))
        return sequence
