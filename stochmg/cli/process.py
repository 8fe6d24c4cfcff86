"""Settings of the whole process. A command may make them, and a library may not."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_YOUNG_OBJECTS = gc.get_threshold()[0]
_YOUNG_AT_THE_START = 1_000_000
"""Objects between two collections. Imports make fewer, and leave no garbage."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
"""From glibc's `malloc.h`."""
_SPARE_BYTES, _LARGEST_IN_HEAP_BYTES = 2**28, 2**25


@contextmanager
def tuned(*, loads: bool) -> Iterator[None]:
    """Enter before any library or thread starts. A verb that `loads` a file calls `loaded`."""
    atexit.register(gc.freeze)  # the last collection frees what the system is about to
    # Solves hold BLAS to one thread anyway, and the others would spin as each library loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if loads:
        gc.set_threshold(_YOUNG_AT_THE_START)
    if sys.platform == "linux":
        with suppress(AttributeError):  # musl has no such settings
            _reuse_freed_arrays()
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(_YOUNG_OBJECTS)


def loaded() -> None:
    """Collect as usual from here on, and pass over the modules and the case, which stay."""
    if gc.get_threshold()[0] == _YOUNG_AT_THE_START:
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)


def _reuse_freed_arrays() -> None:
    """By default each thread has a heap of its own, and gives freed arrays back to the system.

    Taking their pages again is a tenth of a run, and what one heap has spare no other can use.
    """
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_MMAP_THRESHOLD, _LARGEST_IN_HEAP_BYTES)
    mallopt(_M_TRIM_THRESHOLD, _SPARE_BYTES)
    mallopt(_M_ARENA_MAX, max(len(os.sched_getaffinity(0)) // 2, 1))
