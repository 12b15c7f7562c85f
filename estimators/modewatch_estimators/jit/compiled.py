"""How kernels are compiled, and where the compiled code is kept."""

import ast
import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from modewatch_estimators.jit.cache import ForgivingCache

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_KERNEL_PACKAGE = "modewatch_estimators."


def kernel(function: Function) -> Function:
    """Compile with numba. NaN and infinities keep their meaning, and division by zero does not raise."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """The same without reference counts, which dominate small steps. It cannot allocate an array."""
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only kernels call. It needs no entry from Python, so it compiles much sooner."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))


def inline_kernel(function: Function) -> Function:
    """An inner kernel that becomes part of its callers: for the small steps of a per-sample loop."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


def vector_kernel(function: Function) -> Function:
    """An inner kernel whose loops are long enough to gain from vectors, as those over generators are.

    So its sums may be reordered. NaN and infinities keep their meaning. From Python it runs as written.
    """
    compiler = register_jitable(_nrt=False, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Function, compiler(function))


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if (folder := _cache_folder()) is None or numba.config.DISABLE_JIT:
        return cast(Function, dispatcher)
    configured = numba.config.CACHE_DIR
    # numba checks a kernel's own file only, so the folder's name covers the files that it calls into.
    numba.config.CACHE_DIR = str(folder / _digest(Path(inspect.getfile(function))))
    # It raises where it can write nowhere, and then each start compiles.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = ForgivingCache(function)
    numba.config.CACHE_DIR = configured
    return cast(Function, dispatcher)


@cache
def _cache_folder() -> Path | None:
    """The first of the usual places that is writable and ours alone, since numba runs what it finds."""
    user = os.getuid() if sys.platform != "win32" else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for place in (
        os.environ.get("NUMBA_CACHE_DIR"),
        Path(home, "modewatch", "kernels"),
        Path(tempfile.gettempdir(), f"modewatch-kernels-{user}"),
    ):
        if not place or not Path(place).is_absolute():
            continue
        try:
            Path(place).mkdir(mode=0o700, parents=True, exist_ok=True)
            if Path(place).stat().st_uid == user and os.access(place, os.W_OK):
                return Path(place)
        except OSError:
            continue
    return None


@cache
def _digest(source: Path) -> str:
    """A hash of a file and of every file of this package that it imports, directly or not."""
    seen, waiting = {source}, [source]
    while waiting:
        found = _imported_files(waiting.pop()) - seen
        seen |= found
        waiting.extend(found)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(seen))).hexdigest()[:16]


@cache
def _imported_files(source: Path) -> frozenset[Path]:
    modules = [
        module
        for node in ast.parse(source.read_bytes()).body
        if isinstance(node, ast.ImportFrom)
        for module in (str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names))
        if module.startswith(_KERNEL_PACKAGE)
    ]
    files = (_PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py") for module in modules)
    return frozenset(file for file in files if file.is_file())
