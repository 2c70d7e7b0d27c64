"""A set of whole numbers that come in long runs."""

from bisect import bisect_left, bisect_right


class Spans:
    """Which pieces, or bytes, have come. Its memory grows with the holes, and not with the size.

    Examples:
        >>> spans = Spans()
        >>> spans.add(range(2, 5)), spans.add(range(4, 7))
        ([range(2, 5)], [range(5, 7)])
        >>> spans.gaps(range(9))
        [range(0, 2), range(7, 9)]
    """

    def __init__(self) -> None:
        self._edges: list[int] = []  # the start and the stop of each run, in order

    @property
    def stop(self) -> int:
        """One more than the largest number."""
        return self._edges[-1] if self._edges else 0

    @property
    def unbroken(self) -> int:
        """The first number that is missing."""
        return self._edges[1] if self._edges[:1] == [0] else 0

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    def gaps(self, numbers: range) -> list[range]:
        """The runs of these numbers that are missing."""
        if not numbers:
            return []
        low = bisect_right(self._edges, numbers.start)
        high = bisect_left(self._edges, numbers.stop)
        edges = [numbers.start, *self._edges[low:high], numbers.stop][low % 2 :]
        return list(map(range, edges[::2], edges[1::2]))

    def add(self, numbers: range) -> list[range]:
        """Add these numbers, and give the runs of them that are new."""
        if new := self.gaps(numbers):
            low = bisect_left(self._edges, numbers.start)
            high = bisect_right(self._edges, numbers.stop)
            self._edges[low:high] = [numbers.start][low % 2 :] + [numbers.stop][high % 2 :]
        return new
