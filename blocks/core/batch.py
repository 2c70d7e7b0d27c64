"""Many frames as one array: the unit of work in a graph."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from .arrays import Integers
from .frame import Frame, describe
from .tags import Tag

MAX_BATCH_BYTES = 2**20
MAX_BATCH_FRAMES = 1024
MAX_BATCH_SECONDS = 0.02  # of one block's work, so that a slow one passes frames on and can stop


def batch_size(frame_bytes: float) -> int:
    """How many frames of this many bytes make a full batch."""
    return max(1, min(MAX_BATCH_FRAMES, int(MAX_BATCH_BYTES / max(frame_bytes, 1))))


def keep_freed_memory() -> None:
    """Stop glibc from handing each batch's memory back to the system, only to fault it in again.

    It raises its thresholds for that to the size of the largest block that has been freed.
    """
    np.empty(2**24, np.uint8)


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Batch:
    """Frames with payloads of one shape, along a leading axis. Blocks never change one.

    Iterating gives the frames. A slice, a mask or an array of indices gives a smaller batch.

    Args:
        sequences: The frames' numbers, as int64 of shape (frames,).
        payloads: Of shape (frames, ...).
        tags: The tags that all the frames share.
        columns: The other tags, each an array with a row for each frame. A number or an array may
            be in either place, so read it with `column`.

    Examples:
        >>> batch = Batch(np.arange(3), np.zeros((3, 4), np.float32), {"seed": 7})
        >>> batch = batch.with_columns(ok=np.array([True, False, True]))
        >>> [(frame.sequence, frame.tags) for frame in batch[1:]]
        [(1, {'seed': 7, 'ok': False}), (2, {'seed': 7, 'ok': True})]
        >>> batch.column("seed").tolist()
        [7, 7, 7]
    """

    sequences: Integers
    payloads: np.ndarray
    tags: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, rows in ("payloads", self.payloads), *self.columns.items():
            if not isinstance(rows, np.ndarray) or rows.shape[:1] != (len(self),):
                raise ValueError(
                    f"{name} must be an array with a row for each of {len(self)} frames"
                )

    @staticmethod
    def of(frame: Frame) -> "Batch":
        """A batch of one frame."""
        sequences = np.array([frame.sequence], np.int64)
        return Batch(sequences, np.asanyarray(frame.payload)[None], frame.tags)

    def __len__(self) -> int:
        return len(self.sequences)

    def __iter__(self) -> Iterator[Frame]:
        columns = {
            name: rows.tolist() if rows.ndim == 1 else rows for name, rows in self.columns.items()
        }
        for row, sequence in enumerate(self.sequences.tolist()):
            own = {name: rows[row] for name, rows in columns.items()}
            yield Frame(sequence, self.payloads[row, ...], self.tags | own)

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Batch(self.sequences[rows], self.payloads[rows], self.tags, columns)

    def __repr__(self) -> str:
        return f"Batch({describe(self.payloads)}, tags={[*self.tags, *self.columns]})"

    @property
    def nbytes(self) -> int:
        """The bytes of its payloads and columns."""
        size = self.payloads.nbytes
        for column in self.columns.values():
            size += column.nbytes
        return size

    def column(self, name: str, default: Any = None) -> Any:
        """A tag as an array with a row for each frame. A missing one is `default`, or None."""
        if name in self.columns:
            return self.columns[name]
        if (value := self.tags.get(name, default)) is None:
            return None
        return np.broadcast_to(value, (len(self), *np.shape(value)))

    def carrying(self, payloads: np.ndarray, **tags: Any) -> "Batch":
        """The same frames further on: new payloads, and these shared tags beside the old."""
        return Batch(self.sequences, payloads, self.tags | tags, _omit(self.columns, tags))

    def with_columns(self, **columns: np.ndarray) -> "Batch":
        """These frames with more tags, each an array with a row for each frame."""
        return replace(self, tags=_omit(self.tags, columns), columns=self.columns | columns)

    def without(self, *names: str) -> "Batch":
        """These frames without some tags."""
        return replace(self, tags=_omit(self.tags, names), columns=_omit(self.columns, names))


def _omit(tags: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name, value in tags.items() if name not in names}


def merge(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The same frames in the same order, in as few batches as their shapes and tags allow."""
    for _, alike in groupby(filter(None, batches), _layout):
        yield _concatenate(list(alike))


def _layout(batch: Batch) -> object:
    """What batches must share to be joined.

    Numbers and arrays may differ, and become columns. Other tags, and the code, must be equal.
    """
    if type(batch.payloads) is not np.ndarray:  # joining would drop a mask
        return object()
    rows = {name: (column.dtype, column.shape[1:]) for name, column in batch.columns.items()}
    fixed = {}
    for name, value in batch.tags.items():
        numeric = isinstance(value, int | float | complex | np.number | np.ndarray)
        if numeric and type(value) is not bool and name != Tag.CODE:
            rows[name] = np.asarray(value).dtype, np.shape(value)
        else:
            fixed[name] = _comparable(value)
    return batch.payloads.dtype, batch.payloads.shape[1:], rows, fixed


def _comparable(value: object) -> object:
    if isinstance(value, dict):
        return {key: _comparable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_comparable(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return type(value), value


def _concatenate(batches: Sequence[Batch]) -> Batch:
    first, *others = batches
    if not others:
        return first
    tags = {
        name: value
        for name, value in first.tags.items()
        if all(
            name in other.tags and _comparable(other.tags[name]) == _comparable(value)
            for other in others
        )
    }
    return Batch(
        np.concatenate([batch.sequences for batch in batches]),
        np.concatenate([batch.payloads for batch in batches]),
        tags,
        {
            name: np.concatenate([batch.column(name) for batch in batches])
            for name in _omit(first.tags | first.columns, tags)
        },
    )
