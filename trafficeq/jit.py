"""How hot loops are compiled: once, cached on disk, and free of the interpreter lock.

Numba notices a change to a kernel's own file, but not to a helper, constant or named tuple that
it takes from another. So each module's kernels are cached in a folder that is named after a
checksum of that module and of everything in trafficeq that it imports, directly or not.

The options and settings of Numba used here are not all documented. Its version is bounded in
`pyproject.toml` for that reason, and `tests/test_jit.py` checks what is relied on.
"""

import hashlib
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from trafficeq([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

#: In a kernel, indexing by `unsigned(position)` spares the test for a negative position.
unsigned = cast(Callable[[Any], int], np.uint32)
#: A variable that starts as a plain constant makes Numba compile twice whatever it is passed to.
signed = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that neither allocates nor returns an array.

    Numba then counts no references. Otherwise every call that takes a tuple of arrays pays
    for an atomic increment and decrement of each, which dwarfs the work of a small function.
    """
    folder = _cache_folder(Path(function.__code__.co_filename))
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)  # read only while decorating
    try:
        compiled: Any = numba.njit(**_OPTIONS)(function)
        if folder is not None:
            compiled._cache = _Cache(function)
        return cast(Function, compiled)
    finally:
        config.CACHE_DIR = usual


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it. Python cannot call it."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


class _Cache(caching.FunctionCache):
    """Loads a kernel without first setting up the compiler, which takes a third of a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@cache
def _cache_root() -> Path | None:
    """The first folder that can be written of the user's choice, the package's, and the home's."""
    own = f"trafficeq-{hashlib.sha256(bytes(_PACKAGE)).hexdigest()[:12]}"  # one for each install
    chosen = [Path(folder, own) for folder in [getattr(numba.config, "CACHE_DIR", "")] if folder]
    home = platformdirs.user_cache_path("trafficeq") / "kernels" / own
    for root in (*chosen, _PACKAGE / "__pycache__" / "kernels", home):
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    return None


@cache
def _cache_folder(module: Path) -> Path | None:
    """Where the module's kernels are cached. Those of its earlier versions are removed."""
    if (root := _cache_root()) is None or not module.is_relative_to(_PACKAGE):
        return None
    sources, seen = [module], {module}
    for source in sources:
        sources += (new := [file for file in _read(source)[1] if file not in seen])
        seen.update(new)
    checksum = hashlib.sha256(b"".join(_read(source)[0] for source in sources)).hexdigest()
    name = ".".join(module.relative_to(_PACKAGE).with_suffix("").parts)
    folder = root / f"{name}-{checksum[:16]}"
    for stale in {*root.glob(f"{name}-*")} - {folder}:
        shutil.rmtree(stale, ignore_errors=True)
    return folder


@cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """A source file's content, and the files of the package that it imports."""
    content, files = source.read_bytes(), []
    for module, names in _IMPORT.findall(content.decode()):
        place = _PACKAGE.joinpath(*module.split("."))
        files.append(place.with_suffix(".py"))
        if place.is_dir():
            files += [place / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
    return content, [file for file in dict.fromkeys(files) if file.is_file()]


class _FirstRunNotice(event.Listener):
    """Explains the pause when a kernel is missing from the cache."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and _is_ours(compilation):
            self.said = True
            later = "They are cached for later runs."
            if _cache_root() is None:
                later = "To cache them, set NUMBA_CACHE_DIR to a folder that can be written."
            print(f"trafficeq: compiling kernels on first use. {later}", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


class _HeldInterrupt(event.Listener):
    """Holds Ctrl-C back until a kernel is compiled, since LLVM's callbacks would swallow it."""

    depth, pressed = 0, False
    usual: Any = None

    def on_start(self, compilation: Any) -> None:
        if self._concerns(compilation):
            self.depth += 1
            if self.depth == 1:
                self.pressed = False
                self.usual = signal.signal(signal.SIGINT, lambda *_: setattr(self, "pressed", True))

    def on_end(self, compilation: Any) -> None:
        if self._concerns(compilation):
            self.depth -= 1
            if self.depth == 0:
                signal.signal(signal.SIGINT, self.usual)
                if self.pressed:
                    signal.raise_signal(signal.SIGINT)

    @staticmethod
    def _concerns(compilation: Any) -> bool:
        on_main = threading.current_thread() is threading.main_thread()
        return on_main and _is_ours(compilation) and signal.getsignal(signal.SIGINT) is not None


def _is_ours(compilation: Any) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("trafficeq.")


event.register("numba:compile", _FirstRunNotice())
event.register("numba:compile", _HeldInterrupt())
