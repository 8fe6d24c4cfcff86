"""The context of a run: its settings, workers, progress, deadline and cancelling."""

from __future__ import annotations

import logging
import math
import signal
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

from stochmg.errors import InputError, NumericalError, SolveError
from stochmg.problem import Floats
from stochmg.runtime.checkpoint import Checkpoint, current_store
from stochmg.runtime.hedging import HedgingSettings, HedgingStep
from stochmg.runtime.mpi import current_job
from stochmg.runtime.workers import Ranks, Serial, Threads, Workers

logger = logging.getLogger(__name__)

Status: TypeAlias = Literal["optimal", "feasible", "time_limit", "interrupted"]

FINISHED = ("optimal", "feasible", "unmet")
"""The statuses of results that were not cut short. `unmet` misses a requirement."""


def joint_status(statuses: Collection[str]) -> str:
    """The status of a study that was not cut short, from those of its plans."""
    return (
        "unmet" if "unmet" in statuses else "optimal" if {*statuses} <= {"optimal"} else "feasible"
    )


SMALLEST_GAP = 1e-8
"""The solver's own tolerances allow no finer proof."""
_OVERRUN = 1.25
"""The hard deadline over the time limit. The margin is for evaluating the best design."""
_SHORTEST_DEADLINE_S = 6.0
"""So that a tiny time limit still returns a design, where one is quick to evaluate."""


class OutOfTimeError(SolveError):
    """Work was abandoned at the hard deadline, or optional work once the run had stopped."""


def relative_gap(objective: float, lower_bound: float) -> float:
    """`(objective - lower_bound) / max(|objective|, 1)`, or infinity if either is infinite."""
    if math.isinf(objective) or math.isinf(lower_bound):
        return math.inf
    return (objective - lower_bound) / max(abs(objective), 1.0)


@dataclass(frozen=True)
class Progress:
    """The state of a search. A bound that is not known yet is infinite."""

    seconds: float
    """Since the run began."""
    activity: str
    """What is being done, in words for a progress line."""
    objective: float
    """The best objective so far, in the case's currency."""
    lower_bound: float
    """No design does better than this."""
    hedging: HedgingStep | None = None
    """After an iteration of `ph`, its residuals and weights."""

    @property
    def gap(self) -> float:
        """The relative distance from the bound to the objective."""
        return relative_gap(self.objective, self.lower_bound)


@dataclass
class WarmStart:
    """What one solve leaves for the next of a like problem. It only guides, so it need not fit."""

    x: Floats | None = None
    scenarios: dict[int, Any] = field(default_factory=dict)
    """By scenario, whatever the recourse solver starts from."""
    cuts: dict[bytes, Any] | None = None
    """If given, Benders keeps its cuts here, by a digest of the matrices that they hold for."""


@dataclass
class _Ending:
    """What ends a run early. A context shares it with all that are derived from it."""

    signals: list[int] = field(default_factory=list)
    reserved_s: float = 0.0


@dataclass
class RunContext:
    """What every solve of a run is given. Make one with `run_context`.

    A time limit has two stages. Once the run is `stopped`, searches end and evaluate their best
    design. Once it is `overdue`, `check_deadline` abandons that too. Outside the workers' tasks,
    both are the same on every rank.
    """

    workers: Workers
    gap: float = 1e-4
    time_limit_s: float | None = None
    solver: str | None = None
    on_progress: Callable[[Progress], None] | None = None
    history: list[Progress] = field(default_factory=list)
    warm_start: WarmStart | None = None
    """Give the same one to a run of solves, and each starts where the last ended."""
    checkpoint: Checkpoint = field(default_factory=Checkpoint, kw_only=True)
    hedging: HedgingSettings = field(default_factory=HedgingSettings, kw_only=True)
    failures: list[str] = field(default_factory=list, kw_only=True)
    """What the solvers failed to do or had to do without, for the notes of the result."""
    optional: bool = field(default=False, kw_only=True)
    """The work is not worth finishing once the run has stopped."""
    test: bool = field(default=True, kw_only=True)
    """Whether business cases are tested out of sample, under a controller."""
    why: str = field(default="none", kw_only=True)
    """The effort spent on saying why a plan's design is best: `none`, `quick` or `full`."""
    asked_gap: float = field(init=False)
    """`gap` outside any `at_gap`. A solver that may outlive such a block is made for this."""
    _started: float = math.nan
    _stop: _Ending = field(default_factory=_Ending)

    def __post_init__(self) -> None:
        self.gap = self.asked_gap = max(self.gap, SMALLEST_GAP)
        if math.isnan(self._started):
            self._started = self.workers.now()

    def auxiliary(
        self,
        warm_start: WarmStart | None = None,
        *,
        gap: float | None = None,
        alone: bool = False,
        optional: bool = False,
    ) -> RunContext:
        """A context for a solve beside the main one. It stops with this one, and reports nothing.

        Parameters
        ----------
        warm_start
            Where to start. It is copied, and so left as it was.
        gap
            The relative gap to prove, if not this context's.
        alone
            For a whole solve within one scenario's task, in which no other rank takes part.
        optional
            Raise `OutOfTimeError` as soon as the run has stopped.
        """
        return replace(
            self,
            workers=Serial(self.workers) if alone else self.workers,
            gap=self.gap if gap is None else gap,
            on_progress=None,
            history=[],
            warm_start=warm_start and replace(warm_start, scenarios=dict(warm_start.scenarios)),
            optional=optional or self.optional,
        )

    @property
    def seconds(self) -> float:
        return self.workers.now() - self._started

    @property
    def seconds_left(self) -> float:
        """For searching: up to the time limit, or less if the last evaluation needs more."""
        if self.time_limit_s is None:
            return math.inf
        end_s = min(self.time_limit_s, self._deadline_s - self._stop.reserved_s)
        return max(end_s - self.seconds, 0.0)

    @property
    def _deadline_s(self) -> float:
        limit_s = math.inf if self.time_limit_s is None else self.time_limit_s
        return max(_OVERRUN * limit_s, _SHORTEST_DEADLINE_S)

    @property
    def interrupted(self) -> bool:
        return bool(self._stop.signals)

    @property
    def stopped(self) -> bool:
        return self.interrupted or self.seconds_left == 0

    @property
    def overdue(self) -> bool:
        return self.stopped if self.optional else self.seconds >= self._deadline_s

    def reserve(self, seconds: float) -> None:
        """Stop the search this long before the hard deadline. A run that has stopped stays so."""
        if not self.stopped:
            self._stop.reserved_s = seconds

    def check_deadline(self) -> None:
        """Raise `OutOfTimeError` if the run is overdue."""
        if not self.overdue:
            return
        if self.optional and self.interrupted:
            raise OutOfTimeError("The run was interrupted.")
        text = (
            f"The time limit of {self.time_limit_s:g} s ran out before a design had been "
            "evaluated in every scenario. Allow more time, or use fewer scenarios."
        )
        raise OutOfTimeError(" ".join([text, *self.failures]))

    @contextmanager
    def at_gap(self, gap: float) -> Iterator[None]:
        """Ask for another gap within the block, also of solvers that were made before it."""
        before, self.gap = self.gap, gap
        try:
            yield
        finally:
            self.gap = before

    def cancel(self) -> None:
        """End the search with what it has, as the first Ctrl-C does. Any thread may call this."""
        self.workers.relay(self._stop.signals.append)(signal.SIGINT)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C cancels the search; a second one aborts."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        tell = self.workers.relay(self._stop.signals.append)  # now, to hear of other ranks'

        def ask_to_stop(number: int, _: object) -> None:
            tell(number)
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, ask_to_stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def report(
        self,
        activity: str,
        objective: float = math.inf,
        bound: float = -math.inf,
        hedging: HedgingStep | None = None,
    ) -> None:
        """Record a step of progress, and pass it on."""
        self.history.append(
            Progress(self.seconds, activity, objective, min(bound, objective), hedging)
        )
        logger.debug("%s", self.history[-1])
        if self.on_progress:
            self.on_progress(self.history[-1])

    def set_aside(self, error: Exception, doing: str) -> None:
        """A result may do without an auxiliary solve, but must not hide a failed one."""
        logger.info("Gave up %s: %s", doing, error)
        if isinstance(error, NumericalError):
            self.failures.append(f"The solver failed while {doing}. {error}")

    def status(self, objective: float, lower_bound: float) -> Status:
        """`optimal` if the gap is proven; otherwise why it is not."""
        if relative_gap(objective, lower_bound) <= self.gap:
            return "optimal"
        return self.stop_status if self.stopped else "feasible"

    @property
    def stop_status(self) -> Status:
        """Why a run that has stopped did so."""
        return "interrupted" if self.interrupted else "time_limit"


@contextmanager
def run_context(
    *,
    gap: float,
    time_limit_s: float | None = None,
    workers: int | None = None,
    solver: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    test: bool = True,
) -> Iterator[RunContext]:
    """Check a verb's options, start its workers and its clock, and keep MPI ranks in step.

    Parameters
    ----------
    gap
        The relative gap to prove, as a fraction.
    time_limit_s
        When searches end, in seconds from now.
    workers
        Threads for each process. By default, one for each core.
    solver
        A solver that Pyomo knows, for the extensive form. By default, HiGHS.
    progress
        Called with each `Progress`, on the leading rank only.
    test
        Whether business cases are tested out of sample, under a controller.
    """
    faults = []
    if not _within(gap, 1):
        faults.append(f"gap = {gap!r}: give a fraction from 0 to below 1, such as 0.001 for 0.1%.")
    if time_limit_s is not None and not _within(time_limit_s, math.inf):
        faults.append(f"time limit = {time_limit_s!r}: give a number of seconds, 0 or more.")
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        faults.append(f"workers = {workers!r}: give a whole number, 1 or more.")
    if faults:
        raise InputError(*faults)
    job = current_job()
    with (
        job.together("a solve") if job else nullcontext(),
        Ranks(job, workers) if job else Threads(workers) as team,
    ):
        progress, kept = None if team.rank else progress, Checkpoint(current_store(), team)
        context = RunContext(team, gap, time_limit_s, solver, progress, checkpoint=kept, test=test)
        try:
            yield context
        finally:
            if kept.store and context.stopped:
                kept.store.unfinished = True


def _within(value: object, end: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < end
