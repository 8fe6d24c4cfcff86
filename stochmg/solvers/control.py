"""What every method is told, and what it gives back."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from highspy import HighsBasis

from stochmg.errors import NumericalError
from stochmg.problem import Floats
from stochmg.solvers.checkpoint import Checkpoint
from stochmg.solvers.workers import Workers

R = TypeVar("R")

Status: TypeAlias = Literal["optimal", "feasible", "time_limit", "interrupted"]
Reader: TypeAlias = Callable[[int, Floats], R]
"""Turns the values of scenario k's columns into whatever the caller wants to keep of them."""

SMALLEST_GAP = 1e-8
"""The solver's own tolerances allow no finer proof."""


def relative_gap(objective: float, lower_bound: float) -> float:
    if math.isinf(objective) or math.isinf(lower_bound):
        return math.inf
    return (objective - lower_bound) / max(abs(objective), 1.0)


@dataclass(frozen=True)
class Progress:
    """The state of a search. A bound that is not known yet is infinite."""

    seconds: float
    activity: str
    objective: float
    lower_bound: float

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.lower_bound)


@dataclass
class Carry:
    """What one solve leaves for the next of a like problem. It only guides, so it need not fit."""

    x: Floats | None = None
    scenarios: dict[int, tuple[dict[tuple[int, int, int], HighsBasis], Floats]] = field(
        default_factory=dict
    )
    """By scenario, the bases of its parts and the prices on the columns that join them."""
    cuts: dict[bytes, Any] | None = None
    """If given, Benders keeps its cuts here, by a digest of the matrices that they hold for."""


@dataclass
class Control:
    """The settings of one solve, its clock, and its record of progress."""

    workers: Workers
    gap: float = 1e-4
    time_limit_s: float | None = None
    solver: str | None = None
    on_progress: Callable[[Progress], None] | None = None
    history: list[Progress] = field(default_factory=list)
    carry: Carry | None = None
    """Give the same one to a run of solves, and each starts where the last ended."""
    checkpoint: Checkpoint = field(default_factory=Checkpoint, kw_only=True)
    failures: list[str] = field(default_factory=list, kw_only=True)
    """Numerical failures of solves beside the main one, for the notes of its result."""
    _started: float = math.nan
    _signals: list[int] = field(default_factory=list)
    """A list, so that the copies which `replace` makes hear Ctrl-C too."""

    def __post_init__(self) -> None:
        self.gap = max(self.gap, SMALLEST_GAP)
        if math.isnan(self._started):
            self._started = self.workers.now()

    @property
    def seconds(self) -> float:
        return self.workers.now() - self._started

    @property
    def seconds_left(self) -> float:
        return math.inf if self.time_limit_s is None else max(self.time_limit_s - self.seconds, 0)

    @property
    def interrupted(self) -> bool:
        return bool(self._signals)

    @property
    def stopped(self) -> bool:
        """The same on every rank, outside the workers' tasks."""
        return self.interrupted or self.seconds_left == 0

    def report(self, activity: str, objective: float = math.inf, bound: float = -math.inf) -> None:
        self.history.append(Progress(self.seconds, activity, objective, min(bound, objective)))
        if self.on_progress:
            self.on_progress(self.history[-1])

    def set_aside(self, error: Exception, doing: str) -> None:
        """A result may do without a solve beside it, but not keep quiet about a failed one."""
        if isinstance(error, NumericalError):
            self.failures.append(f"The solver failed while {doing}. {error}")

    def status(self, objective: float, lower_bound: float) -> Status:
        if relative_gap(objective, lower_bound) <= self.gap:
            return "optimal"
        return "interrupted" if self.interrupted else "time_limit" if self.stopped else "feasible"

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C asks the search to end with what it has; a second one aborts."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        tell = self.workers.relay(self._signals.append)

        def ask_to_stop(number: int, _: object) -> None:
            tell(number)
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, ask_to_stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass(frozen=True)
class Mode:
    """Least-cost operation at these prices on figures, and its share in a mix of such."""

    share: float
    prices: Mapping[str, float]


@dataclass(frozen=True)
class Solution(Generic[R]):
    """A first-stage decision, its evaluated cost, and a valid bound on the best possible."""

    values: Floats
    objective: float
    lower_bound: float
    results: list[R]
    """What the reader kept of each scenario."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """The mean of each of the problem's figures."""
    modes: tuple[Mode, ...] = ()
    """How to operate any scenario so as to meet the goal. With none, at least cost."""
    tailored: bool = False
    """Each scenario was operated with the others in view, so `modes` only comes near it."""


class NoFeasiblePointError(Exception):
    """It is proven that no first-stage decision suits every scenario."""
