"""The block that ends a stream which has no end of its own."""

from collections.abc import Iterator
from itertools import takewhile

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.frame import Kind


class IdleTimeout(Block):
    """Passes frames on, and ends the stream once none has come for a while.

    A graph gives it None for its input when that time has passed.

    Examples:
        >>> import numpy as np
        >>> batch = Batch(np.arange(2), np.zeros((2, 4)))
        >>> len(list(IdleTimeout(seconds=5).stream_batches(iter([batch, None, batch]))))
        1
    """

    takes = {"in": Kind.ANY}
    gives = Kind.ANY
    keeps_length = True

    seconds: float = parameter(help="the longest wait for a frame", unit="s", gt=0)

    @property
    def input_timeout(self) -> float:
        return self.seconds

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch | None]:
        return takewhile(lambda batch: batch is not None, inputs[0])
