"""The one way in which a function is compiled: without the GIL, cached, and announced."""

import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts. Full fast-math would cancel the
# additions with which `exp2` rounds.
_OPTIONS = {"_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}


@cache
def _digest(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile on first use, to be called from Python."""
    # numba's cache watches a kernel's own file alone; the name makes it notice the files beside it.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent):08x}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written, not even the user's own cache
        return cast(Function, numba.njit(**options)(function))


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("sparclink.") and not self.announced:
            self.announced = True
            logging.getLogger("sparclink").warning(
                "Compiling kernels for this processor; later runs find them cached."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
