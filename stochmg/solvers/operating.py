"""A first stage and the operation of its scenarios, judged by a goal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from stochmg.problem import Floats, Goal, Stage, TwoStageProblem
from stochmg.solvers.blend import allowance
from stochmg.solvers.control import Control, Mode, Reader, Solution
from stochmg.solvers.physical import Settled
from stochmg.solvers.pool import Operation, Pool
from stochmg.solvers.remembered import remembered
from stochmg.solvers.subproblem import Mix, Operated, Subproblem

R = TypeVar("R")


def solution(problem: TwoStageProblem, goal: Goal, x: Floats, found: Operation[R]) -> Solution[R]:
    """Its bound is on operations of this `x` in which no scenario has a greater priced figure."""
    if not np.isfinite(found.totals).all():
        proven = bool(np.any(found.lower_bounds == math.inf))
        return Solution(x, math.inf, math.inf if proven else -math.inf, [])
    objective, bound = (
        problem.first.value(x) + goal.cost(costs, problem.probabilities)
        for costs in (found.totals[:, 0], found.lower_bounds)
    )
    means = (problem.probabilities @ found.totals[:, 1:]).tolist()
    figures = dict(zip(problem.figures, means, strict=True))
    return Solution(x, objective, min(bound, objective), found.results, figures)


def follow(pool: Pool, x: Floats, modes: Sequence[Mode], read: Reader[R]) -> Solution[R]:
    """Operate each scenario on its own by the same modes, whatever caps that meets or misses."""
    problem = pool.problem
    mix = _mix(problem, modes)
    pool.seed(x, mix[0][1])
    found = pool.operate(
        lambda k, sub, gap: remembered(pool.control, problem, k, sub.follow, x, mix, gap), read
    )
    return replace(solution(problem, problem.goal, x, found), modes=tuple(modes))


def follow_any(
    problem: TwoStageProblem, control: Control, modes: Sequence[Mode], read: Reader[R]
) -> list[R | None]:
    """As `follow`, for a held first stage. None is for no operation, or no time."""
    pool, mix, x = (
        Pool(problem, replace(control, carry=None)),
        _mix(problem, modes),
        problem.first.lower,
    )

    def operate(k: int, subproblem: Subproblem) -> R | None:
        if control.stopped:
            return None
        found = remembered(control, problem, k, subproblem.follow, x, mix, 0.1 * control.gap)
        subproblem.release()
        return read(k, found.values) if isinstance(found, Operated) else None

    pool.seed(x, mix[0][1])
    return pool.map(operate)


def _mix(problem: TwoStageProblem, modes: Sequence[Mode]) -> Mix:
    return [(mode.share, weights_of(problem, mode)) for mode in modes or [Mode(1.0, {})]]


def improve(
    pool: Pool, goal: Goal, x: Floats, hints: Sequence[Floats], read: Reader[R]
) -> Solution[R]:
    """Operate each scenario with no figure above its hint's."""
    weights = weights_of(pool.problem, Mode(1.0, goal.prices))

    def operate(k: int, subproblem: Subproblem, gap: float) -> Operated | Settled:
        subproblem.aim(weights)
        return subproblem.improve(x, hints[k], gap)

    return solution(pool.problem, goal, x, pool.operate(operate, read))


def weights_of(problem: TwoStageProblem, mode: Mode) -> Floats:
    return np.array([1.0, *(mode.prices.get(name, 0.0) for name in problem.figures)])


def worth(goal: Goal, found: Solution[R]) -> float:
    """The objective with the goal's prices; infinite if a cap is missed."""
    if math.isinf(found.objective) or overshoot(goal, found):
        return math.inf
    return found.objective + sum(price * found.figures[name] for name, price in goal.prices.items())


def bounded(goal: Goal, found: Solution[R], bound: float) -> Solution[R]:
    """Turn a bound on the priced objective into one on costs, at figures no greater than these."""
    bound -= sum(price * found.figures[name] for name, price in goal.prices.items())
    # A cap that is passed within its allowance saves a little that the bound does not know of.
    close = goal.caps and bound - found.objective <= 1e-4 * max(abs(found.objective), 1.0)
    return replace(found, lower_bound=min(bound, found.objective) if close else bound)


def overshoot(goal: Goal, found: Solution[R]) -> dict[str, float]:
    """By how much each cap that is missed is missed."""
    return {
        name: found.figures[name] - cap
        for name, cap in goal.caps.items()
        if name in found.figures and found.figures[name] - cap > 2 * allowance(np.array(cap))
    }


def admits(goal: Goal, first: Stage, x: Floats) -> bool:
    """Whether `x` meets the caps on the first stage's own figures."""
    caps = {name: goal.caps[name] for name in first.figures if name in goal.caps}
    return all(first.figures[n].value(x) <= c + allowance(np.array(c)) for n, c in caps.items())
