"""How the kernels are compiled: for this processor, without the interpreter lock, and once."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])

Index: TypeAlias = NDArray[np.uint32]
"""Unsigned, so that compiled code need not test each index for counting from the end."""

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
"""Part of each cache file's name. Numba watches only a kernel's own file, and fails on a cache
whose argument types have since been renamed."""


def kernel(function: F) -> F:
    """Compile at the first call, and keep the code beside the module or in the user's cache."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F, **more: bool) -> F:
    """For what only kernels call. It may allocate nothing, and so counts no references."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, **_OPTIONS, **more}
    return cast(F, numba.njit(fastmath={"contract"}, **options)(function))


def unrolled(function: F) -> F:
    """As `inner`, with a copy for each small value of the first argument, a loop's length."""
    body = inner(function, forceinline=True)

    def chosen(count: int, *rest: Any) -> Any:
        if count == 1:
            return body(np.uint64(1), *rest)
        if count == 2:
            return body(np.uint64(2), *rest)
        if count == 3:
            return body(np.uint64(3), *rest)
        if count == 4:
            return body(np.uint64(4), *rest)
        if count == 5:
            return body(np.uint64(5), *rest)
        if count == 6:
            return body(np.uint64(6), *rest)
        return body(count, *rest)

    return cast(F, inner(chosen, forceinline=True))


def is_cached(function: Any) -> bool:
    """Whether a kernel is loaded, or was compiled to disk since its source last changed."""
    if function.overloads or not function.stats.cache_path:
        return bool(function.overloads)
    source = Path(function.py_func.__code__.co_filename)
    name = function.py_func.__qualname__
    indexes = Path(function.stats.cache_path).glob(f"{source.stem}.{name}-*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)
