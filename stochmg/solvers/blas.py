"""NumPy's BLAS keeps to one thread during a solve.

After each long dot product its idle threads would spin, on cores that other workers or ranks need.
"""

from __future__ import annotations

import functools
import threading
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []
"""One for each solve under way. The first remembers the caller's own setting."""


def hold() -> None:
    with _lock:
        _limits.append(_controller().limit(limits=1, user_api="blas"))


def release() -> None:
    with _lock:
        _limits.pop().restore_original_limits()


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
