"""The recent samples of a stream."""

import numpy as np

from .samples import Samples


class History:
    """Holds samples by their numbers in the stream. Before and after them is silence."""

    def __init__(self, first: int) -> None:
        self.end = first
        self._buffer = np.empty(0, np.complex64)
        self._origin = first  # the number of the buffer's first sample
        self._begin = first  # and of the first that is still needed

    def append(self, samples: Samples) -> None:
        if self.end + len(samples) > self._origin + len(self._buffer):
            kept = self.between(self._begin, self.end)
            self._buffer = np.empty(2 * len(kept) + len(samples), np.complex64)
            self._buffer[: len(kept)] = kept
            self._origin = self._begin
        self._buffer[self.end - self._origin :][: len(samples)] = samples
        self.end += len(samples)

    def forget(self, before: int) -> None:
        self._begin = min(max(self._begin, before), self.end)

    def between(self, begin: int, end: int) -> Samples:
        """The caller may not change them."""
        first = min(max(begin, self._begin), end)
        last = max(min(end, self.end), first)
        held = self._buffer[first - self._origin : last - self._origin]
        return held if len(held) == end - begin else np.pad(held, (first - begin, end - last))
