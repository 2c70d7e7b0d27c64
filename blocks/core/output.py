"""Writing files safely: none is replaced unasked, and none is left half written under its name."""

import errno
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .errors import Failure, InputError

PIPE = "-"
Name = str | PathLike[str]


def check_output(path: Name, *, force: bool) -> None:
    """Refuse, before the work is done, an output that could not be written after it."""
    if str(path) == PIPE:
        return
    try:
        target = Path(path)
        if target.is_dir():
            raise InputError(f"{path}: is a folder; give the name of a file")
        stream = _is_stream(path)
        if target.exists() and not force and (target.is_block_device() or not stream):
            raise InputError(f"{path}: exists already; choose another name, or give --force")
        if stream:
            return
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {folder}")
        if not os.access(folder, os.W_OK):
            raise InputError(f"{path}: cannot be written: {folder} is not writable")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def save(path: Name, data: bytes, *, force: bool) -> None:
    """Write a whole file at once."""
    with Output(path, force=force) as output:
        output.write(data)


class Output:
    """A file that grows as NAME.partial, and takes its name when `with` ends without an error.

    After an error it is removed, or with `salvage` kept, if it has data and the disk is not to
    blame. `-` is standard output. It, a named pipe and a device are written in place, in order.
    """

    def __init__(self, path: Name, *, force: bool, salvage: bool = False) -> None:
        check_output(path, force=force)
        self.name = "standard output" if str(path) == PIPE else str(path)
        self.partial: Path | None = None
        """Where the bytes are until the end. None for a pipe or a device."""
        self.kept = False
        """Whether `partial` outlives the `with`."""
        self.target = Path(os.path.realpath(path))
        """The name that it takes at the end."""
        self._force = force
        self._salvage = salvage
        with self._explained(InputError):
            if str(path) == PIPE:
                self._descriptor = os.dup(1)
            elif _is_stream(path):
                self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
            else:
                self.partial, self._descriptor = _create_beside(self.target)
                with suppress(OSError):  # a private file stays private
                    shutil.copymode(self.target, self.partial)

    def write(
        self, data: bytes | bytearray | memoryview | NDArray[Any], offset: int | None = None
    ) -> None:
        """Write on from the last byte, or from `offset`. An array must be contiguous."""
        with self._explained(Failure):
            if offset is not None:
                os.lseek(self._descriptor, offset, os.SEEK_SET)
            left = np.frombuffer(data, np.uint8).data
            while left:
                left = left[os.write(self._descriptor, left) :]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        try:
            if self.partial and error:
                self.kept = self._salvage and os.fstat(self._descriptor).st_size > 0
            elif self.partial:
                with self._explained(Failure):
                    os.fsync(self._descriptor)
                    self._take_name(self.partial)
        finally:
            os.close(self._descriptor)
            if self.partial and not self.kept:
                self.partial.unlink(missing_ok=True)

    def _take_name(self, partial: Path) -> None:
        if not self._force:
            with suppress(OSError):  # unlike a rename, a link never replaces; not all disks have it
                os.link(partial, self.target)
                return
            if self.target.exists():
                self.kept = True
                raise Failure(f"{self.name}: was made by another meanwhile; ours is in {partial}")
        partial.replace(self.target)

    @contextmanager
    def _explained(self, kind: type[Exception]) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._salvage = False
            cause = "its reader has closed it" if error.errno == errno.EPIPE else error.strerror
            raise kind(f"{self.name}: cannot be written: {cause}") from None


def _is_stream(path: Name) -> bool:
    """Whether this is a pipe or a device. /dev/stdout is one even when it leads to a file."""
    named = Path(path)
    descriptor = str(named).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
    return descriptor or (named.exists() and not named.is_file())


def _create_beside(target: Path) -> tuple[Path, int]:
    stem = os.fsdecode(os.fsencode(target.name)[:240])  # a name holds 255 bytes
    names = (f"{stem}.{n}.partial" if n > 1 else f"{stem}.partial" for n in itertools.count(1))
    while True:
        with suppress(FileExistsError):
            partial = target.with_name(next(names))
            return partial, os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
