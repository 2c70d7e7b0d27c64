import numpy as np
import pytest

from sparclink.blocks import Batch, Frame
from sparclink.blocks.core.batch import MAX_BATCH_BYTES, batch_size, merge


def plain(frame):
    tags = {name: (type(tag), np.asarray(tag, object).tolist()) for name, tag in frame.tags.items()}
    return frame.sequence, frame.payload.dtype, frame.payload.tolist(), tags


def test_merging_changes_no_frame_whatever_its_tags():
    rng = np.random.default_rng(1)
    values = [0, 1, 1.0, 2.5, True, False, None, "a", b"a", [1], [1.0], {"x": [2]}, 2**63]
    values += [np.ones(2, np.float32), np.zeros(2, np.float32), np.ones(2), np.ones(3)]
    frames = [
        Frame(
            int(rng.integers(100)),
            rng.normal(size=3 + (rng.random() < 0.05)),
            {"tag": values[rng.integers(len(values))]} if rng.random() < 0.95 else {},
        )
        for _ in range(3000)
    ]
    merged = list(merge(map(Batch.of, frames)))
    assert [plain(frame) for batch in merged for frame in batch] == list(map(plain, frames))
    assert any("tag" in batch.columns for batch in merged)


def test_numbers_that_differ_become_a_column_but_codes_do_not_mix():
    frames = [Frame(n, np.zeros(2), {"code": n // 3, "seed": 5, "snr": n / 2}) for n in range(4)]
    first, second = merge(map(Batch.of, frames))
    assert first.tags == {"code": 0, "seed": 5}
    assert first.column("snr").tolist() == [0, 0.5, 1]
    assert second.sequences.tolist() == [3]


def test_a_tag_is_shared_or_a_column_and_never_both():
    batch = Batch(np.arange(2), np.zeros((2, 3)), {"a": 1}).with_columns(a=np.array([2, 3]))
    assert (batch.tags, batch[1:].column("a").tolist()) == ({}, [3])
    assert batch.carrying(batch.payloads, a=4).column("a").tolist() == [4, 4]
    assert batch.without("a").column("a") is None
    with pytest.raises(ValueError, match="a must be an array with a row for each of 2"):
        batch.with_columns(a=np.zeros(3))


def test_a_full_batch_is_bounded_in_bytes_and_holds_any_one_frame():
    assert [batch_size(size) for size in (MAX_BATCH_BYTES / 10, 10**9, 0)] == [10, 1, 1024]
