"""Scenarios dealt out to the ranks of an MPI job."""

from __future__ import annotations

import copyreg
import os
import socket
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from typing import TYPE_CHECKING, Any, TypeVar

import highspy

from stochmg.solvers.workers import Threads, available_cores

if TYPE_CHECKING:
    from stochmg.solvers.job import Job

R = TypeVar("R")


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
        pending = {self._outer.submit(task, k): n for n, k in own.items()}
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


_STATUSES = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}


def _basis(columns: bytes, rows: bytes, valid: bool, alien: bool) -> highspy.HighsBasis:
    basis = highspy.HighsBasis()
    basis.col_status = [_STATUSES[status] for status in columns]
    basis.row_status = [_STATUSES[status] for status in rows]
    basis.valid, basis.alien = valid, alien
    return basis


def _packed(basis: highspy.HighsBasis) -> tuple[Any, ...]:
    columns, rows = (bytes(map(int, each)) for each in (basis.col_status, basis.row_status))
    return _basis, (columns, rows, basis.valid, basis.alien)


copyreg.pickle(highspy.HighsBasis, _packed)  # so that ranks can share starting bases
