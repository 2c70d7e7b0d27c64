"""What a channel tells the decoder, in the tags `gains` and `noise_variance`."""

import numpy as np

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.tags import Tag


def scaled(batch: Batch, gains: Reals) -> Batch:
    """The tags of frames whose values, and any noise in them, are multiplied by `gains`."""
    if (variances := _rows(batch, Tag.NOISE_VARIANCE)) is not None:
        finite = np.where(gains == 0, 0, variances)  # an infinite one times 0 is no number
        batch = batch.with_columns(noise_variance=finite * gains**2)
    earlier = _rows(batch, Tag.GAINS)
    return batch.with_columns(gains=gains if earlier is None else earlier * gains)


def noisier(batch: Batch, variances: Reals) -> Batch:
    """The tags of frames that get more noise, of a variance for each frame or for each value."""
    earlier = _rows(batch, Tag.NOISE_VARIANCE)
    total = variances if earlier is None else earlier + variances
    return batch.with_columns(noise_variance=total[:, 0] if total.shape[1] == 1 else total)


def _rows(batch: Batch, name: str) -> Reals | None:
    rows = batch.column(name)
    return None if rows is None else rows.reshape(len(batch), -1).astype(np.float32, copy=False)
