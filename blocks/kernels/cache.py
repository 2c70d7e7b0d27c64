"""Compiled kernels on disk, used only while they are intact and their sources are unchanged.

numba's own cache watches the kernel's file alone, though the machine code also holds the helpers
and constants of other files, and it trusts whatever bytes it finds.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Keep what `dispatcher` compiles in the folder that numba chooses."""
    try:
        cache = _Cache(function)
        sources = source_digest(sys.modules[function.__module__])
    except (RuntimeError, OSError, KeyError, TypeError):  # no source file, or no folder to write in
        return
    cache._cache_file = _Files(Path(cache.cache_path, cache._impl.filename_base), sources)
    dispatcher._cache = cache


def source_digest(start: ModuleType) -> bytes:
    """A hash of the source and constants of a module, and of all whose functions it can call."""
    packages = {name.partition(".")[0] for name in (start.__name__, __name__)}
    digest = hashlib.sha256(numba.__version__.encode())
    modules = [start]
    for module in modules:
        digest.update(Path(inspect.getfile(module)).read_bytes())
        for name, value in vars(module).items():
            if name.startswith("__"):
                continue
            digest.update(_constant(value))
            home = _home(value)
            if home and home not in modules and home.__name__.partition(".")[0] in packages:
                modules.append(home)
    return digest.digest()


def _constant(value: object) -> bytes:
    """The bytes of a value that numba would freeze into the machine code. Nothing for others."""
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, tuple):
        return b",".join(map(_constant, value))
    is_plain = isinstance(value, int | float | complex | str | np.generic | np.dtype)
    return repr(value).encode() if is_plain else b""


def _home(value: object) -> ModuleType | None:
    """The module behind a value that a kernel could call, or look into."""
    if isinstance(value, ModuleType):
        return None if hasattr(value, "__path__") else value
    if isinstance(value, type):
        return sys.modules.get(value.__module__) if issubclass(value, tuple) else None
    function = inspect.unwrap(value) if callable(value) else None
    return sys.modules.get(function.__module__) if inspect.isfunction(function) else None


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile, which is a third of a short run.

        Only its runtime for allocation comes of that, and kernels do not allocate.
        """
        return self._load_overload(signature, context)


class _Files:
    """A file for each signature and processor: a checksum over sources and code, then the code."""

    def __init__(self, stem: Path, sources: bytes) -> None:
        self._stem = stem
        self._sources = sources

    def load(self, key: object) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum = stored[:_CHECKSUM_BYTES]
        code = stored[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(code) else None

    def save(self, key: object, compiled: object) -> None:
        code = dumps(compiled)
        partial = Path(f"{self._stem}.{uuid.uuid4().hex}.partial")
        with suppress(OSError):  # a full disk only costs the next run its time
            try:
                partial.write_bytes(self._checksum(code) + code)
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._sources + code).digest()

    def _path(self, key: object) -> Path:
        variant = repr((key, numba.config.BOUNDSCHECK)).encode()
        return Path(f"{self._stem}.{hashlib.sha256(variant).hexdigest()[:16]}.nbc")
