"""The guard against costs so vast that they mean "never", which a solver cannot weigh.

Forbidding those columns gives a real design, and making them merely dear gives a valid bound.
Neither program holds a vast number, and the two meet unless the penalty is worth paying.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from stochmg.errors import SolveError
from stochmg.problem import Bools, Floats, Goal, Stage, TwoStageProblem
from stochmg.runtime.context import OutOfTimeError, Progress, RunContext, relative_gap
from stochmg.runtime.mpi import on_one_rank
from stochmg.solvers.solution import Algorithm, NoFeasiblePointError, Reader, Solution, discard

logger = logging.getLogger(__name__)

R = TypeVar("R")

Create: TypeAlias = Callable[[TwoStageProblem, RunContext], Algorithm]

_DEAR, _DEAR_PER_SCENARIO = 100, 10
"""Against the dearest unit of the first stage: enough to build for one step of one scenario."""
_VAST = 3e4
"""Against the same unit. The methods cope with less."""


def guarded(create: Create, problem: TwoStageProblem, context: RunContext) -> Algorithm:
    """`create(problem, context)`, behind a guard if the first scenario has a vast cost."""
    if (price := _price_if_dwarfed(problem)) is None:
        return create(problem, context)
    logger.info("Some costs are over %g times the dearest size: solving without them", _VAST)
    return _Guard(create, problem, context, price)


class _Guard:
    """An `Algorithm` made of three: with vast costs forbidden, lowered, and as they are."""

    def __init__(
        self, create: Create, problem: TwoStageProblem, context: RunContext, price: float
    ) -> None:
        self._create, self._problem, self._context, self._price = create, problem, context, price

    def solve(self, goal: Goal, read: Reader[R], start: Floats | None = None) -> Solution[R]:
        context, bound, without = self._context, -math.inf, None
        try:
            without = self._forbidden.solve(goal, read, start)
        except OutOfTimeError:
            raise
        except (NoFeasiblePointError, SolveError) as error:
            context.set_aside(error, "planning so as never to pay a vast penalty")
        try:
            relaxed = self._lowered.solve(goal, discard, start)
            bound = relaxed.lower_bound + relaxed.charge(goal)
        except SolveError as error:
            context.set_aside(error, "bounding the cost with lower penalties")
        if without:
            without = replace(without.bounded(goal, bound), rounds=())
            if context.status(without.objective, without.lower_bound) != "feasible":
                return without
        try:
            found = self._original.solve(goal, read, start)
        except OutOfTimeError:
            if without:
                return without
            raise
        except NoFeasiblePointError:
            if without:
                return without
            if math.isinf(bound):
                raise
            raise SolveError(
                "A design exists, but the solver cannot weigh a vast penalty against the other "
                "costs. Lower the penalty, such as unserved_cost_per_kwh, or try another method."
            ) from None
        # A search that missed a known design has lost its bound in rounding errors.
        if without and relative_gap(found.worth(goal), without.worth(goal)) > context.gap:
            return without
        return found

    def operate(self, goal: Goal, x: Floats, read: Reader[R]) -> Solution[R] | None:
        if (without := self._forbidden.operate(goal, x, read)) and without.worth(goal) < math.inf:
            return replace(without, lower_bound=-math.inf, rounds=())
        return self._original.operate(goal, x, read)

    @cached_property
    def _forbidden(self) -> Algorithm:
        """Its costs hold for the real problem, and its bounds do not."""
        inner = self._inner(
            lambda step: self._context.report(step.activity, step.objective, hedging=step.hedging)
        )
        return self._create(self._tamed(forbid=True), inner)

    @cached_property
    def _lowered(self) -> Algorithm:
        """Its bounds hold for the real problem, and its costs do not."""
        inner = self._inner(lambda s: self._context.report(s.activity, bound=s.lower_bound))
        return self._create(self._tamed(forbid=False), replace(inner, warm_start=None))

    @cached_property
    def _original(self) -> Algorithm:
        return self._create(self._problem, self._context)

    def _inner(self, report: Callable[[Progress], None]) -> RunContext:
        gap = self._context.asked_gap / 2
        return replace(self._context, gap=gap, history=[], on_progress=report)

    def _tamed(self, *, forbid: bool) -> TwoStageProblem:
        problem, price = self._problem, self._price
        dear = price * max(_DEAR, _DEAR_PER_SCENARIO * problem.count)

        def scenario(k: int) -> Stage:
            stage = problem.scenario(k)
            vast = _vast(stage, problem.first.width, price)
            cost = np.where(vast, 0.0 if forbid else np.minimum(stage.cost, dear), stage.cost)
            return replace(stage, cost=cost, upper=np.where(vast & forbid, 0.0, stage.upper))

        return replace(problem, scenario=scenario)


@on_one_rank
def _price_if_dwarfed(problem: TwoStageProblem) -> float | None:
    """The dearest unit of the first stage, if the first scenario has a vast cost beside it."""
    first = problem.first
    prices = np.abs(first.cost[~first.integer])
    if not prices.any() or (first.lower == first.upper).all():
        return None
    price = float(prices.max())
    return price if _vast(problem.scenario(0), first.width, price).any() else None


def _vast(stage: Stage, shared: int, price: float) -> Bools:
    vast: Bools = (stage.cost > _VAST * price) & (stage.lower == 0) & (stage.upper > 0)
    vast &= ~stage.integer
    vast[:shared] = False
    return vast
