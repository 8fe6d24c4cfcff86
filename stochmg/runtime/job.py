"""The processes of an MPI job, kept in step.

Every rank runs the same program, and they meet at the same points. A meeting also settles the
time and whether to stop, and shows up a rank that has failed or gone its own way. Within a task
a rank works alone, and meets nobody. Only the main thread calls MPI.
"""

from __future__ import annotations

import atexit
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from stochmg.errors import SolveError, StochmgError

R = TypeVar("R")

_ALARM, _REQUEST, _ANSWER, _NOTICE = range(4)
_PATIENCE_S = 20.0
"""How long a rank with an error waits to learn whether the others have it too."""
_ALARM_S = 3.0
"""How long a failed rank leaves it to rank 0 to say so."""
_LAST = "the end of the program"


class Job:
    def __init__(self, world: MPI.Intracomm) -> None:
        self.comm = world.Dup()
        """For other libraries, whose messages then never mix with the meetings."""
        self._comm = world.Dup()
        self.rank, self.size = world.rank, world.size
        self.alone = False
        """A task is running."""
        self.meetings = 0
        self.on_signal: Callable[[int], None] | None = None
        self._signals: set[int] = set()
        self._notices: list[tuple[int, int]] = []
        self._sending: list[MPI.Request] = []
        self._agreed_s, self._met_at = 0.0, time.monotonic()
        atexit.register(self._leave)

    def now(self) -> float:
        """The job's clock. Outside tasks it moves only at meetings, so all ranks read the same."""
        return self._agreed_s + (time.monotonic() - self._met_at if self.alone else 0.0)

    def hear(self, signal: int) -> None:
        """A task learns of a signal at once, and everyone at the next meeting."""
        self._signals.add(signal)
        if self.alone and self.on_signal:
            self.on_signal(signal)

    def meet(self, point: str, value: R, error: BaseException | None = None) -> list[R]:
        """Every rank's value. `error` is one that this rank is leaving with."""
        if self.alone:
            return [value]
        self._await(self._comm.Ibarrier(), error)
        signals, self._signals = self._signals, set()
        clock_s = self._agreed_s + time.monotonic() - self._met_at
        ending = None if error is None else _described(error, self.rank)
        try:
            packed = pickle.dumps((point, ending, clock_s, signals, value), protocol=5)
        except Exception as fault:
            self.fail(fault)
        everyone = self._exchange(packed)
        points, endings, clocks, heard, values = zip(*map(pickle.loads, everyone), strict=True)
        if len({(at, end and end[0]) for at, end in zip(points, endings, strict=True)}) > 1:
            self._part(points, endings)
        self.meetings += 1
        self._agreed_s, self._met_at = clocks[0], time.monotonic()
        self._notices = [notice for notice in self._notices if notice[0] >= self.meetings]
        for signal in sorted(set().union(*heard)) if self.on_signal else ():
            self.on_signal(signal)  # type: ignore[misc]
        return list(values)

    def _exchange(self, own: bytes) -> list[memoryview]:
        length, lengths = np.array([len(own)]), np.zeros(self.size, dtype=int)
        self._await(self._comm.Iallgather(length, lengths))
        ends = np.cumsum(lengths)
        data = memoryview(bytearray(int(ends[-1])))
        self._await(self._comm.Iallgatherv([own, MPI.BYTE], [data, lengths.tolist(), MPI.BYTE]))
        return [data[start:end] for start, end in zip(ends - lengths, ends, strict=True)]

    def _await(self, request: MPI.Request, error: BaseException | None = None) -> None:
        """MPI's own waiting would use up a core, and be deaf to signals and to other ranks."""
        since = time.monotonic()
        while not request.Test():
            waited_s = time.monotonic() - since
            if error is not None and waited_s > _PATIENCE_S:
                self.fail(error)
            self.attend()
            time.sleep(min(waited_s / 50, 0.001))

    def once(self, task: Callable[[], R], point: str) -> R:
        """Rank 0 runs the task when all have come, and all get its result or its error."""
        if self.alone:
            return task()
        self.meet(point, None)
        result, error = None, None
        if self.rank == 0:
            try:
                with self.task():
                    result = task()
            except BaseException as raised:
                error = self.shareable(raised)
        shared, theirs = self.meet(point, (result, error))[0]
        if theirs is not None:
            raise error or theirs
        return result if self.rank == 0 else shared  # type: ignore[return-value]

    @contextmanager
    def task(self) -> Iterator[None]:
        self.alone = True
        try:
            for signal in list(self._signals):
                self.hear(signal)
            yield
        finally:
            self.alone = False

    @contextmanager
    def together(self, point: str) -> Iterator[None]:
        """All ranks leave the block in the same way, or the job ends."""
        if self.alone:
            yield
            return
        self.meet(point, None)
        try:
            yield
        except BaseException as error:
            self.meet(f"the end of {point}", None, self.shareable(error))
            raise
        self.meet(f"the end of {point}", None)

    def shareable(self, error: BaseException) -> BaseException:
        """An error that a caller may catch goes to every rank. Any other ends the job now."""
        ours = isinstance(error, Exception) and type(error).__module__.startswith("stochmg.")
        if not (ours or isinstance(error, SystemExit | BrokenPipeError)):
            self.fail(error)
        return error

    def ask(self, rank: int, function: Callable[..., R], *arguments: object) -> R:
        """Have another rank call a function, while it waits for this one at a meeting."""
        self._comm.send((function, arguments), rank, _REQUEST)
        while not self._comm.iprobe(rank, _ANSWER):
            self.attend()
            time.sleep(1e-4)
        return self._comm.recv(source=rank, tag=_ANSWER)  # type: ignore[no-any-return]

    def notify(self, number: int) -> None:
        """Tell the other ranks something before the next meeting, if they happen to listen."""
        others = (rank for rank in range(self.size) if rank != self.rank)
        self._sending += [self._comm.isend((self.meetings, number), r, _NOTICE) for r in others]

    def attend(self) -> list[int]:
        """Deal with what other ranks have sent. Gives their notices since the last meeting."""
        status = MPI.Status()
        for tag in (_ALARM, _REQUEST, _NOTICE):
            while self._comm.iprobe(MPI.ANY_SOURCE, tag, status):
                message = self._comm.recv(source=status.source, tag=tag)
                if tag == _ALARM:
                    self._abort(*message)
                elif tag == _REQUEST:
                    self._comm.send(message[0](*message[1]), status.source, _ANSWER)
                else:
                    self._notices.append(message)
        self._sending = [request for request in self._sending if not request.Test()]
        return [number for meetings, number in self._notices if meetings == self.meetings]

    def fail(self, error: BaseException) -> NoReturn:
        """End the job. Rank 0 speaks for all, unless it is too busy to hear."""
        ending = _described(error, self.rank)
        if self.rank:
            self._sending.append(self._comm.isend(ending, 0, _ALARM))
            until = time.monotonic() + _ALARM_S * (1 + self.rank / self.size)
            while time.monotonic() < until:
                self._sending[-1].Test()
                time.sleep(0.01)
        self._abort(*ending)

    def _part(self, points: tuple[str, ...], endings: tuple[Any, ...]) -> NoReturn:
        if self.rank:
            time.sleep(_PATIENCE_S)  # rank 0 has the same news
        for ending in filter(None, endings):
            self._abort(*ending)
        other = next(rank for rank, point in enumerate(points) if point != points[0])
        self._abort(
            SolveError.exit_status,
            f"The ranks are out of step: rank 0 is at {points[0]}, and rank {other} at "
            f"{points[other]}. Every rank must make the same calls to stochmg, also to save a "
            "result or read its dispatch.",
        )

    def _abort(self, status: int, message: str) -> NoReturn:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        print(message, file=sys.__stderr__, flush=True)
        time.sleep(0.2)  # or the launcher may drop the message
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add one of its own
        MPI.COMM_WORLD.Abort(status)

    def _leave(self) -> None:
        """A rank that ends early would leave the others waiting for ever."""
        if not MPI.Is_finalized():
            self.alone = False
            self.meet(_LAST, None)
            self.attend()


def _described(error: BaseException, rank: int) -> tuple[int, str]:
    """The exit status, and the message."""
    if isinstance(error, StochmgError):
        return error.exit_status, f"Rank {rank}: {error}"
    if isinstance(error, SystemExit):
        return (error.code if isinstance(error.code, int) else 1), f"Rank {rank} ended early."
    if isinstance(error, KeyboardInterrupt):
        text = str(error) or "Interrupted before there was a result."
    elif isinstance(error, MemoryError):
        text = f"Rank {rank} is out of memory. Use more nodes, fewer scenarios or longer steps."
    else:
        trace = "".join(traceback.format_exception(error)).rstrip()
        text = f"Rank {rank} failed, so the job ends.\n{trace}"
    return SolveError.exit_status, text
