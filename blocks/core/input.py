"""Reading a file or a pipe of any size, without blocking for long."""

import os
import select
import stat
from collections.abc import Iterator
from pathlib import Path

from .errors import Failure, InputError
from .output import PIPE, Name

POLL_SECONDS = 0.2


def is_ready(descriptor: int, timeout: float, *, write: bool = False) -> bool:
    """Wait up to `timeout` seconds until a read, or a write, would not block.

    Use it in place of `select.select`, which refuses descriptors from 1,024 up.
    """
    if not hasattr(select, "poll"):  # Windows, which cannot wait on a file or a pipe
        return True
    watch = select.poll()
    watch.register(descriptor, select.POLLOUT if write else select.POLLIN)
    return bool(watch.poll(1000 * timeout))


def check_input(path: Name) -> None:
    """Refuse, before anything starts, an input that cannot be read."""
    try:
        mode = (os.fstat(0) if str(path) == PIPE else Path(path).stat()).st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path}: is a folder; give the name of a file")
        if stat.S_ISREG(mode) and str(path) != PIPE:
            Path(path).open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def chunks(path: Name, size: int, start: int = 0, count: int = 2**63) -> Iterator[bytes | None]:
    """`count` bytes from `start`, up to `size` at a time. None while a pipe is quiet."""
    check_input(path)
    try:
        # Without O_NONBLOCK, opening a named pipe waits for its writer.
        descriptor = os.dup(0) if str(path) == PIPE else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            if start:
                os.lseek(descriptor, start, os.SEEK_SET)
            while count > 0:
                if not is_ready(descriptor, POLL_SECONDS):
                    yield None
                elif data := os.read(descriptor, min(size, count)):
                    count -= len(data)
                    yield data
                else:
                    return
        finally:
            os.close(descriptor)
    except OSError as error:
        raise Failure(f"{path}: cannot be read: {error.strerror}") from None
