"""The one place where a frame's errors are counted."""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import Indices, Integers

from .steps import Steps


class FrameErrors(NamedTuple):
    """For each frame of a batch."""

    sections: Integers
    bits: Integers


def count_errors(steps: Steps, sent: Indices, decided: Indices) -> FrameErrors:
    """The wrong sections and message bits in batches of shape (frames, `symbol_count`)."""
    errors = FrameErrors(np.zeros(len(sent), np.int64), np.zeros(len(sent), np.int64))
    wrong = (sent != decided).any(axis=1)
    if wrong.any():
        sent, decided = sent[wrong], decided[wrong]
        errors.sections[wrong] = steps.wrong_sections(sent, decided).sum(axis=1)
        errors.bits[wrong] = (steps.to_bits(sent) != steps.to_bits(decided)).sum(axis=1)
    return errors
