"""Costs so vast that they mean "never", which a solver cannot weigh against ordinary ones.

Forbidding those columns gives a real design, and making them merely dear gives a valid bound.
Neither program holds a vast number, and the two meet unless the penalty is worth paying.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from stochmg.errors import SolveError
from stochmg.problem import Bools, Stage, TwoStageProblem
from stochmg.solvers import operating
from stochmg.solvers.control import (
    Control,
    NoFeasiblePointError,
    Progress,
    Reader,
    Solution,
    relative_gap,
)
from stochmg.solvers.launch import on_one_rank

R = TypeVar("R")

Method: TypeAlias = Callable[[TwoStageProblem, Control, Reader[Any]], Solution[Any]]

_DEAR, _DEAR_PER_SCENARIO = 100, 10
"""Against the dearest unit of the first stage: enough to build for one step of one scenario."""
_VAST = 3e4
"""Against the same unit. The methods cope with less."""


def solve(
    method: Method, problem: TwoStageProblem, control: Control, read: Reader[R]
) -> Solution[R]:
    if (price := _price_if_dwarfed(problem)) is None:
        return method(problem, control, read)
    goal, bound, without = problem.goal, -math.inf, None
    try:
        without = method(_tamed(problem, price, forbid=True), _aside(control, bounds=False), read)
    except (NoFeasiblePointError, SolveError) as error:
        control.set_aside(error, "planning so as never to pay a vast penalty")
    try:
        aside = replace(_aside(control, bounds=True), carry=None)
        relaxed = method(_tamed(problem, price, forbid=False), aside, _nothing)
        bound = relaxed.lower_bound + operating.worth(goal, relaxed) - relaxed.objective
    except SolveError as error:
        control.set_aside(error, "bounding the cost with lower penalties")
    if without:
        without = operating.bounded(goal, without, bound)
        if control.status(without.objective, without.lower_bound) != "feasible":
            return without
    try:
        found: Solution[R] = method(problem, control, read)
    except NoFeasiblePointError:
        if without:
            return without
        if math.isinf(bound):
            raise
        raise SolveError(
            "A design exists, but the solver cannot weigh a vast penalty against the other costs. "
            "Lower the penalty, such as unserved_cost_per_kwh, or try another method."
        ) from None
    # A search that missed a known design has lost its bound in rounding errors.
    known = operating.worth(goal, without) if without else math.inf
    missed = relative_gap(operating.worth(goal, found), known) > control.gap
    return without if without and missed else found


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


def _tamed(problem: TwoStageProblem, price: float, *, forbid: bool) -> TwoStageProblem:
    dear = price * max(_DEAR, _DEAR_PER_SCENARIO * problem.count)

    def scenario(k: int) -> Stage:
        stage = problem.scenario(k)
        vast = _vast(stage, problem.first.width, price)
        cost = np.where(vast, 0.0 if forbid else np.minimum(stage.cost, dear), stage.cost)
        return replace(stage, cost=cost, upper=np.where(vast & forbid, 0.0, stage.upper))

    return replace(problem, scenario=scenario)


def _aside(control: Control, *, bounds: bool) -> Control:
    """Half the gap. Either its bounds or its costs hold for the real problem, and are passed on."""

    def report(step: Progress) -> None:
        if bounds:
            control.report(step.activity, bound=step.lower_bound)
        else:
            control.report(step.activity, step.objective)

    return replace(control, gap=control.gap / 2, history=[], on_progress=report)


def _nothing(*_: object) -> None:
    return None
