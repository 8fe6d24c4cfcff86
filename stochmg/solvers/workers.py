"""Who owns which scenario, and how the work is spread."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from stochmg.solvers import blas

T = TypeVar("T")
R = TypeVar("R")


class Workers(Protocol):
    """Every process of a job makes the same calls in the same order.

    Within a task, a process is on its own: `size` is 1, and it owns every scenario.
    """

    @property
    def comm(self) -> Any:
        """An mpi4py communicator of all the ranks, or None."""

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...

    def owner(self, k: int) -> int:
        """The rank that owns scenario k."""

    def scenarios(self, task: Callable[[int], R], indices: Sequence[int]) -> list[R]:
        """Run `task(k)` where scenario k is owned, and give all results to everyone, in order.

        A scenario never changes owner, so a task may keep state for it.
        """

    def local(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Run tasks on this process's cores. A task of `scenarios` may call this."""

    def once(self, task: Callable[[], R]) -> R:
        """Run a task on rank 0, and give its result or its error to everyone."""

    def gather(self, value: R) -> list[R]:
        """Every rank's value."""

    def now(self) -> float:
        """Seconds on a clock that all ranks share. `scenarios`, `once` and `gather` move it."""

    def relay(self, act: Callable[[int], None]) -> Callable[[int], None]:
        """What to call with a signal, so that all ranks `act` on it at the same point."""


class OneProcess:
    """What is trivial with no other ranks."""

    @property
    def comm(self) -> Any:
        return None

    @property
    def rank(self) -> int:
        return 0

    @property
    def size(self) -> int:
        return 1

    def owner(self, k: int) -> int:
        return k % self.size

    def once(self, task: Callable[[], R]) -> R:
        return task()

    def gather(self, value: R) -> list[R]:
        return [value]

    def now(self) -> float:
        return time.monotonic()

    def relay(self, act: Callable[[int], None]) -> Callable[[int], None]:
        return act


class Threads(OneProcess):
    """One process that owns every scenario. HiGHS releases the interpreter lock as it solves."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or available_cores()
        # Scenario tasks wait on local ones, so the two cannot share a pool.
        self._outer = ThreadPoolExecutor(self.count, "stochmg-scenario")
        self._inner = ThreadPoolExecutor(self.count, "stochmg-solve")

    def scenarios(self, task: Callable[[int], R], indices: Sequence[int]) -> list[R]:
        return list(self._outer.map(task, indices))

    def local(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return list(self._inner.map(task, items))

    def __enter__(self) -> Threads:
        blas.hold()
        return self

    def __exit__(self, *_: object) -> None:
        blas.release()
        for pool in (self._outer, self._inner):
            pool.shutdown(wait=False, cancel_futures=True)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
