"""Frames as a graph hands them to a block: many at a time."""

from itertools import islice

import numpy as np

from sparclink.blocks import Batch


def batched(frames, size=100):
    """The payloads of frames of one length, without their tags."""
    frames = iter(frames)
    while rows := [frame.payload for frame in islice(frames, size)]:
        yield Batch(np.arange(len(rows)), np.array(rows))
