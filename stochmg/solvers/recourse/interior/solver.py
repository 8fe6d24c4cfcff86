"""The `RecourseSolver` on the interior-point method, and the rule for where it is used."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from stochmg.problem import Floats, Ints, Lp
from stochmg.runtime.context import RunContext
from stochmg.solvers.recourse.blocks import ScenarioMatrices
from stochmg.solvers.recourse.interface import BlockProblem, BlockSolution, Resolver
from stochmg.solvers.recourse.interior.waypoint import NO_GUIDE, Guide
from stochmg.solvers.recourse.simplex import SimplexSolver

if TYPE_CHECKING:
    from stochmg.solvers.recourse.interior.optimum import Barriers

logger = logging.getLogger(__name__)

LEAST_COLUMNS, LEAST_IN_ALL = 15_000, 200_000
"""In a scenario, and in all of them. Below these, the simplex method takes about as long as
loading the compiled kernels does."""
_WIDE_COLUMNS, _WIDE_PER_STEP = 10_000, 50
"""A scenario in one part, with so many columns in all and for each step, is large too. Such is a
fleet that shares its power, on which the simplex method's time grows far faster than its size."""
_COMPILING_S = 60.0
"""A time limit below this has no room for compiling the kernels."""
_NOT_COMPILED = (
    "The quicker solver for large cases was not used, since a time limit under a minute leaves no "
    "room to compile it. One run without a limit compiles it for good."
)
_CUT_SHARE, _CUT_GAPS = 0.2, (1e-9, 1e-3)
"""A cut's gap, as a share of the allowed one and at its ends. A tenth of it costs two steps."""
_RESOLVES = 6
"""Solves from scratch that cost about as much as giving the simplex method a basis."""


class InteriorSolver:
    """Solves large scenarios from scratch, or from their waypoints, and keeps nothing itself.

    Small ones go to the simplex method, and so does whatever is infeasible or fails its check.
    """

    group_size = 1

    def __init__(self, context: RunContext, simplex: SimplexSolver, count: int) -> None:
        self._context, self._simplex, self._count = context, simplex, count

    def warm_starts(self, matrices: ScenarioMatrices) -> bool:
        """Whether the scenario is left to the simplex method."""
        width, steps = len(matrices.full.lp.cost), matrices.steps
        wide = steps > 0 and width >= max(_WIDE_COLUMNS, _WIDE_PER_STEP * steps)
        wide = wide and len(matrices.split.rows) == 1
        if not wide and width < max(LEAST_COLUMNS, LEAST_IN_ALL / self._count):
            return True
        return not (matrices.bounded and self._affordable)

    def solve(self, problems: Sequence[BlockProblem]) -> list[BlockSolution | None]:
        if all(self.warm_starts(problem.matrices) for problem in problems):
            return self._simplex.solve(problems)
        found = self._context.workers.local(self._attempt, problems)
        rest = [
            n for n, one in enumerate(found) if not (one or self._has_infeasible_part(problems[n]))
        ]
        for n, one in zip(rest, self._simplex.solve([problems[n] for n in rest]), strict=True):
            found[n] = one
        return found

    def take(self, problem: BlockProblem, found: BlockSolution | None = None) -> Resolver | None:
        if self.warm_starts(problem.matrices) or (found and found.basic):
            return self._simplex.take(problem)
        avoided, check = _avoided(problem), self._context.check_deadline
        solver = InteriorResolver(
            problem.name, self._barriers, avoided, lambda: self._simplex.take(problem), check
        )
        solver.guide = _guide(problem.detached())
        solver.last = (problem.lp, found) if found else None
        return solver

    @cached_property
    def _affordable(self) -> bool:
        limit_s = self._context.time_limit_s
        if limit_s is None or limit_s >= _COMPILING_S:
            return True
        from stochmg.solvers.recourse.interior import optimum

        compiled, notes = optimum.is_compiled(), self._context.failures
        if not compiled and _NOT_COMPILED not in notes:
            notes.append(_NOT_COMPILED)
        return compiled

    @cached_property
    def _barriers(self) -> Barriers:
        from stochmg.solvers.recourse.interior.optimum import Barriers

        return Barriers()

    def _has_infeasible_part(self, problem: BlockProblem) -> bool:
        """Proving that of one part spares the simplex method all the others."""
        if problem.part is not None or len(problem.matrices.split.rows) == 1:
            return False
        parts = replace(problem, dispatch=False).parts()
        doubtful = (part for part in parts if not self._attempt(part))
        return any(self._simplex.solve([part]) == [None] for part in doubtful)

    def _attempt(self, problem: BlockProblem) -> BlockSolution | None:
        if self.warm_starts(problem.matrices):
            return None
        self._context.check_deadline()
        guide = _guide(problem)
        if problem.dispatch:
            found = self._barriers.vertex(problem.lp, _avoided(problem), problem.name, guide)
        else:
            gap = float(np.clip(_CUT_SHARE * problem.gap, *_CUT_GAPS))
            estimate = problem.part is not None and problem.shares
            found = self._barriers.optimum(problem.lp, gap, problem.name, guide, estimate=estimate)
        if problem.waypoint and guide.waypoint and problem.part is not None:
            problem.waypoint.set_part(problem.matrices.split, problem.part, guide.waypoint)
        return found


def _guide(problem: BlockProblem) -> Guide:
    split, waypoint = problem.matrices.split, problem.waypoint
    if problem.part is not None:
        return Guide(waypoint=waypoint and waypoint.of_part(split, problem.part))
    if len(split.rows) == 1:
        return Guide(waypoint=waypoint)
    return Guide(split.labels.astype(np.uint32), waypoint)


def _avoided(problem: BlockProblem) -> Ints:
    """At a tie, the columns of exclusive pairs are used least, so that no pair clashes."""
    rules = problem.matrices.restrictions
    return rules.exclusive.ravel() if problem.part is None else rules.exclusive[:0, 0]


class InteriorResolver:
    """A `Resolver` that solves from scratch, until that has cost as much as the simplex would."""

    def __init__(
        self,
        name: str,
        barriers: Barriers,
        avoided: Ints,
        simplex: Callable[[], Resolver | None],
        check_deadline: Callable[[], None],
    ) -> None:
        self.name, self.check_deadline = name, check_deadline
        self._barriers, self._avoided, self._start_simplex = barriers, avoided, simplex
        self._simplex: Resolver | None = None
        self._solves, self._gap = 0, 0.0
        self.last: tuple[Lp, BlockSolution] | None = None
        self.guide = NO_GUIDE
        self._shorter: list[NDArray[np.uint32]] = []
        """The parts of the columns and of the rows of the program that this one extends."""

    def solve(self, lp: Lp) -> bool:
        self.check_deadline()
        if not self._simplex:
            found = self._still_optimal(lp)
            if not found and self._solves < _RESOLVES:
                self._solves += 1
                found = self._from_scratch(lp)
            if found:
                self.last = lp, found
                return True
            self._simplex = self._start_simplex()
        return self._simplex is not None and self._simplex.solve(lp)

    @property
    def objective(self) -> float:
        if self._simplex:
            return self._simplex.objective
        assert self.last
        return self.last[1].objective

    @property
    def bound(self) -> float:
        if self._simplex:
            return self._simplex.bound
        assert self.last
        return self.last[1].bound

    def values(self) -> Floats:
        if self._simplex:
            return self._simplex.values()
        assert self.last
        return self.last[1].values.copy()

    def extended(self, name: str, columns: int = 0, rows: int = 0, *, gap: float = 0.0) -> Resolver:
        if self._simplex:
            return self._simplex.extended(name, columns, rows)

        def simplex() -> Resolver | None:
            if (shorter := self._start_simplex()) is None:
                return None
            shorter.release()
            return shorter.extended(name, columns, rows)

        longer = InteriorResolver(name, self._barriers, self._avoided, simplex, self.check_deadline)
        longer._gap = gap
        if gap and self.last and (part := self.guide.part) is not None:
            longer._shorter = np.split(part, [len(self.last[0].cost)])
        return longer

    def release(self) -> None:
        if self._simplex:
            self._simplex.release()

    def _from_scratch(self, lp: Lp) -> BlockSolution | None:
        if not self._gap:
            return self._barriers.vertex(lp, self._avoided, self.name, self.guide)
        guide = Guide.spread(lp.matrix, *self._shorter) if self._shorter else NO_GUIDE
        return self._barriers.face(lp, self._gap, self.name, guide)

    def _still_optimal(self, lp: Lp) -> BlockSolution | None:
        """The last solution, if only the columns' bounds have closed in, and not past it."""
        if not self.last:
            return None
        old, found = self.last
        same = (old.cost, lp.cost), (old.row_lower, lp.row_lower), (old.row_upper, lp.row_upper)
        rising = old.lower, lp.lower, found.values, lp.upper, old.upper
        if all(np.array_equal(*pair) for pair in same) and (np.diff(rising, axis=0) >= 0).all():
            return found
        return None
