"""Frames from and to NumPy arrays and `.npy` files, with a row for each frame."""

import io
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.lib import format as npy
from pydantic import model_validator

from .core.batch import Batch, batch_size
from .core.block import Block, parameter
from .core.errors import InputError
from .core.frame import Kind, describe
from .core.output import PIPE, Output
from .core.tags import Tag


class NumpySource(Block):
    """Gives each row of an array, or of a `.npy` file, as a frame. A vector is one frame.

    The values are converted to the kind of the block that it feeds.

    Examples:
        >>> [frame.payload.tolist() for frame in NumpySource(array=np.eye(2)).stream()]
        [[1.0, 0.0], [0.0, 1.0]]
    """

    gives = Kind.ANY

    path: Path | None = parameter(None, "a .npy file")
    array: Any = parameter(None, "the rows themselves, in place of a file")
    kind: Literal["bytes", "bits", "symbols", "reals", "iq"] | None = parameter(
        None, "what they are, if no other block says; floats are reals, and complex values iq"
    )
    repeat: bool = parameter(False, "start again after the last row, for ever")

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.path is None) == (self.array is None):
            raise ValueError("give either a path or an array")
        return self

    @cached_property
    def _rows(self) -> np.ndarray:
        try:
            rows = npy.open_memmap(self.path, "r") if self.path else np.asarray(self.array)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self.path or 'array'}: cannot be read: {cause}") from None
        if not rows.ndim or rows.dtype.kind not in "biufcV":
            raise InputError(f"{self.path or 'array'}: holds {describe(rows)}, not rows of numbers")
        return np.asarray(np.atleast_2d(rows))

    def default_kind(self) -> Kind | None:
        if self.kind:
            return Kind(self.kind)
        records = {kind.dtype: kind for kind in (Kind.SECTIONS, Kind.CANDIDATES)}
        dtype = self._rows.dtype
        return records.get(dtype) or {"f": Kind.REALS, "c": Kind.IQ}.get(dtype.kind)

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch]:
        rows = self._rows
        tags = {} if self.repeat else {Tag.TOTAL: len(rows)}
        size = batch_size(rows[:1].nbytes)
        end = 2**63 - 1 if self.repeat and len(rows) else len(rows)
        for first in range(0, end, size):
            sequences = np.arange(first, min(first + size, end))
            yield Batch(sequences, rows[sequences % len(rows)], tags)


class NumpySink(Block):
    """Keeps the frames as the rows of an array, which it reports as `array`, or in a `.npy` file.

    It reports the array once its stream has ended or been stopped. A file grows as the frames
    come, and keeps those that came before a Ctrl-C or a failure as `NAME.partial`.

    Examples:
        >>> from sparclink import Graph
        >>> graph = Graph().connect(NumpySource(array=np.eye(2)), NumpySink())
        >>> graph.run()["numpy_sink"]["array"].tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """

    takes = {"in": Kind.ANY}

    path: Path | None = parameter(None, "a .npy file to write; left out, the rows stay in memory")
    force: bool = parameter(False, "replace a file that exists")

    _frames: int = 0
    _array: np.ndarray | None = None

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[None]:
        if str(self.path) == PIPE:
            raise InputError("a .npy file cannot be written to a pipe, since its size comes first")
        kept: list[np.ndarray] = []
        like = None
        output = Output(self.path, force=self.force, salvage=True) if self.path else None
        with output or nullcontext():
            try:
                for batch in inputs[0]:
                    if like is None:
                        like = batch.payloads[:0]
                        if output:
                            output.write(_header(like, 0))
                    _check_shape(batch, like)
                    if output:
                        output.write(np.ascontiguousarray(batch.payloads).reshape(-1))
                    else:
                        kept.append(batch.payloads)
                    self._frames += len(batch)
                    yield None
                like = np.empty((0, 0), np.float32) if like is None else like
            finally:
                if like is not None and output:
                    output.write(_header(like, self._frames), offset=0)
                elif like is not None:
                    self._array = np.concatenate([like, *kept])

    def report(self) -> dict[str, Any]:
        return {"frames": self._frames} | ({} if self._array is None else {"array": self._array})


def _check_shape(batch: Batch, like: np.ndarray) -> None:
    if batch.payloads.shape[1:] != like.shape[1:]:
        raise InputError(
            f"frame {batch.sequences[0]} has the shape {batch.payloads.shape[1:]}, and those "
            f"before it {like.shape[1:]}; the rows of an array must be alike"
        )


def _header(like: np.ndarray, frames: int) -> bytes:
    """NumPy pads it so that it keeps its size as the first axis grows."""
    fields = npy.header_data_from_array_1_0(like) | {"shape": (frames, *like.shape[1:])}
    npy.write_array_header_1_0(header := io.BytesIO(), fields)
    return header.getvalue()
