"""How hot loops are compiled: once, cached on disk, and free of the interpreter lock."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options = {"cache": True, "nogil": True, "error_model": "numpy", **options}
    options |= {"_nrt": False, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that neither allocates nor returns an array.

    Numba then counts no references. Otherwise every call that takes a tuple of arrays pays
    for an atomic increment and decrement of each, which dwarfs the work of a small function.
    """
    return _compile(function)


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it. Python cannot call it."""
    return _compile(function, cache=False, forceinline=True, no_cpython_wrapper=True)


class _FirstRunNotice(event.Listener):
    """Explains the pause when a kernel is missing from the cache."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("trafficeq."):
            self.said = True
            print(
                "trafficeq: compiling kernels on first use. They are cached for later runs.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _FirstRunNotice())
