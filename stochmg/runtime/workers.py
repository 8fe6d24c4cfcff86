"""Who owns which scenario, and how the work is spread over threads and ranks."""

from __future__ import annotations

import functools
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from stochmg.runtime.job import Job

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
        self._pooled = threading.local()
        self._pool = ThreadPoolExecutor(self.count, "stochmg", setattr, (self._pooled, "own", True))

    def scenarios(self, task: Callable[[int], R], indices: Sequence[int]) -> list[R]:
        return self._map(task, list(indices))

    def local(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return self._map(task, list(items))

    def _map(self, task: Callable[[T], R], items: list[T]) -> list[R]:
        """A thread of the pool does its own items, but for those that an idle one takes first.

        Any other thread only waits, and so can hear signals.
        """
        if not vars(self._pooled):
            return list(self._pool.map(task, items))
        # A withdrawn offer stays in the queue, so it must not keep the work in memory.
        work = [functools.partial(task, item) for item in items]
        futures: list[Future[R]] = [Future()] if work else []
        futures += [self._pool.submit(lambda n: work[n](), n) for n in range(1, len(work))]
        try:
            for n, offer in enumerate(futures):
                if not offer.cancelled() and offer.cancel():
                    futures[n] = Future()
                    try:
                        futures[n].set_result(work[n]())
                    except Exception as error:  # an earlier item's error comes first
                        futures[n].set_exception(error)
                        break
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
            work.clear()

    def __enter__(self) -> Threads:
        # After each long dot product, idle BLAS threads would spin on cores that workers need.
        with _BLAS_LOCK:
            _BLAS_LIMITS.append(_controller().limit(limits=1, user_api="blas"))
        return self

    def __exit__(self, *_: object) -> None:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()
        self._pool.shutdown(wait=False, cancel_futures=True)


@dataclass(frozen=True)
class Serial(OneProcess):
    """For a whole solve within one scenario's task of `workers`, which no other rank joins."""

    workers: Workers

    def scenarios(self, task: Callable[[int], R], indices: Sequence[int]) -> list[R]:
        return [task(k) for k in indices]

    def local(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return self.workers.local(task, items)

    def now(self) -> float:
        return self.workers.now()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Ranks(Threads):
    """Rank r owns scenarios r, r + size, and so on, and runs them on its own threads."""

    def __init__(self, job: Job, count: int | None = None) -> None:
        self._job = job
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        places = job.meet("the start", (socket.gethostname(), cores or range(available_cores())))
        super().__init__(count or fair_share(places, self.rank))

    @property
    def comm(self) -> Any:
        return None if self._job.alone else self._job.comm

    @property
    def rank(self) -> int:
        return 0 if self._job.alone else self._job.rank

    @property
    def size(self) -> int:
        return 1 if self._job.alone else self._job.size

    def scenarios(self, task: Callable[[int], R], indices: Sequence[int]) -> list[R]:
        job = self._job
        if job.alone:
            return super().scenarios(task, indices)
        own = {n: k for n, k in enumerate(indices) if self.owner(k) == job.rank}
        with job.task():
            done = self._run(task, own)
        shares = job.meet(f"a round of {len(indices)} scenarios", done)
        shares[job.rank] = done
        results, errors = ({n: v for share in shares for n, v in share[i].items()} for i in (0, 1))
        if errors:  # the first, as a single process would raise
            raise errors[min(errors)]
        return [results[n] for n in range(len(indices))]

    def _run(
        self, task: Callable[[int], R], own: dict[int, int]
    ) -> tuple[dict[int, Any], dict[int, Any]]:
        """Results and errors by position. What comes after an error on any rank is not begun."""
        job = self._job
        pending = {self._pool.submit(task, k): n for n, k in own.items()}
        results, errors = {}, {}
        while pending:
            for future in wait(pending, 0.1, FIRST_EXCEPTION).done:
                n = pending.pop(future)
                if (error := future.exception()) is None:
                    results[n] = future.result()
                else:
                    errors[n] = job.shareable(error)
                    job.notify(n)
            if failed := [*errors, *job.attend()]:
                pending = {f: n for f, n in pending.items() if n < min(failed) or not f.cancel()}
        return results, errors

    def once(self, task: Callable[[], R]) -> R:
        return self._job.once(task, "a step of rank 0")

    def gather(self, value: R) -> list[R]:
        return self._job.meet("an exchange", value)

    def now(self) -> float:
        return self._job.now()

    def relay(self, act: Callable[[int], None]) -> Callable[[int], None]:
        self._job.on_signal = act
        return self._job.hear


def fair_share(places: Sequence[tuple[str, Any]], rank: int) -> int:
    """From each rank's node and the cores that it may use: a core counts once among its users."""
    node, cores = places[rank]
    users = Counter(core for other, theirs in places if other == node for core in theirs)
    return max(int(sum(1 / users[core] for core in cores) + 1e-9), 1)


_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []
"""One for each solve under way. The first remembers the caller's own setting."""


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
