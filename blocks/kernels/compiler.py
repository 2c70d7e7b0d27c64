"""The one way in which a function is compiled: without the GIL, cached, and announced.

With NUMBA_BOUNDSCHECK=1 in the environment, an index beyond its array raises `IndexError`.
"""

import logging
from collections.abc import Callable
from time import monotonic
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, event

from .cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., Any])

PROGRESS_SECONDS = 3
log = logging.getLogger("sparclink")

# Kernels allocate nothing, so they need no reference counts. Full fast-math would cancel the
# additions with which `exp2` rounds.
_OPTIONS = {"_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, to be called from Python."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    enable_cache(dispatcher, function)
    return cast(Function, dispatcher)


def specialized(function: Function) -> Function:
    """A kernel whose arguments always have the types of its first call's, down to their layout.

    numba would find the types again in each call, which for tuples of arrays takes microseconds.
    """
    compiled = None

    def call(*arguments: object) -> object:
        nonlocal compiled
        compiled = compiled or cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


def helper(function: Function, inline: bool = False) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    dispatcher = numba.njit(forceinline=inline, pipeline_class=_HelperCompiler, **options)(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A helper of an inner loop, where passing its tuples of arrays would outweigh its work."""
    return helper(function, inline=True)


class _HelperLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Stays as LLVM's text until a kernel links it in.

    numba would optimise each helper and make machine code of it, and again within each caller.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: None, *rest: Any) -> None:
        super().__init__(typing, target, _HelperLibrary(target.codegen(), "helper"), *rest)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says that kernels are being compiled, and then every few seconds how far that has got."""

    def __init__(self) -> None:
        self._functions = 0
        self._due = 0.0

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not module.startswith("sparclink."):
            return
        if not self._functions:
            log.warning("Compiling kernels for this processor; later runs find them cached.")
            self._due = monotonic() + PROGRESS_SECONDS
        elif monotonic() >= self._due:
            place = module.removeprefix("sparclink.")
            log.warning("Compiling function %d, in %s", self._functions + 1, place)
            self._due = monotonic() + PROGRESS_SECONDS
        self._functions += 1

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
