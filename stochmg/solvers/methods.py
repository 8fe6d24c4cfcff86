"""The choice of method, and the check that what it returns is a proof."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from stochmg.errors import InputError, SolveError, suggest
from stochmg.problem import Stage, TwoStageProblem
from stochmg.solvers import batches, extensive, operating, penalties
from stochmg.solvers.control import (
    Control,
    Mode,
    NoFeasiblePointError,
    Reader,
    Solution,
    relative_gap,
)
from stochmg.solvers.hedging.search import Hedging
from stochmg.solvers.highs import FEASIBILITY
from stochmg.solvers.launch import on_one_rank
from stochmg.solvers.physical import many_switches
from stochmg.solvers.pool import Pool
from stochmg.solvers.steered import Steered

R = TypeVar("R")

METHODS = ("auto", "ef", "benders", "ph")

_SMALL_COLUMNS = 12_000
AUTO_NODES = 1000
_ROUNDING = 1e-6


def check_method(method: str, solver: str | None) -> None:
    """Refuse an unknown or unsupported choice before any work."""
    if method not in METHODS:
        raise InputError(f"method = {method!r} is not a method. {suggest(method, METHODS)}")
    if solver is not None:
        if method not in ("auto", "ef"):
            raise InputError(
                f"The method {method} runs on HiGHS alone. To use the solver {solver}, choose the "
                "method ef."
            )
        from stochmg.solvers import pyomo_bridge

        pyomo_bridge.require(solver)


@on_one_rank
def choose(problem: TwoStageProblem, solver: str | None = None) -> str:
    """What `auto` stands for."""
    stage = problem.scenario(0)
    small = stage.width * problem.count <= _SMALL_COLUMNS
    small = small and not many_switches(stage.integer & (stage.lower < stage.upper), stage.position)
    # Cuts learn a first stage with a column for each step far too slowly.
    scheduled = (problem.first.position >= 0).any()
    return "ef" if small or scheduled or solver else "benders"


def solve(
    problem: TwoStageProblem, method: str, control: Control, read: Reader[R]
) -> tuple[str, Solution[R]]:
    """The method used and its solution. Raises `NoFeasiblePointError` if there is none."""
    chosen = choose(problem, control.solver) if method == "auto" else method
    run = partial(_by, chosen, None if method == "ef" else AUTO_NODES)
    return chosen, checked(penalties.solve(run, problem, control, read))


def _by(
    method: str, nodes: int | None, problem: TwoStageProblem, control: Control, read: Reader[R]
) -> Solution[R]:
    if method == "ef" or (method == "ph" and problem.count == 1 and choose(problem) == "ef"):
        return extensive.solve(problem, control, read, nodes)
    if (problem.first.lower == problem.first.upper).all() and not problem.goal.caps:
        return evaluate(problem, control, read)
    if method == "ph" and hedgeable(problem):
        return Hedging(problem, control).meet(problem.goal, read)
    if not problem.plain:
        return Steered(problem, control).meet(problem.goal, read)
    return batches.solve(problem, control, read)


def hedgeable(problem: TwoStageProblem) -> bool:
    """With one scenario or a given first stage there is nothing to agree on."""
    return problem.count > 1 and bool((problem.first.lower < problem.first.upper).any())


def evaluate(
    problem: TwoStageProblem, control: Control, read: Reader[R], modes: Sequence[Mode] = ()
) -> Solution[R]:
    """Operate a first stage that has nothing left to choose, at least cost or by `modes`."""
    first = problem.first
    if not allowed(first):
        raise NoFeasiblePointError
    control.report("pricing the design")
    pool, x = Pool(problem, control), first.lower
    plain = problem.plain and not problem.figures
    found = pool.price(x, read) if plain else operating.follow(pool, x, modes, read)
    if found.lower_bound == math.inf:
        raise NoFeasiblePointError
    if math.isinf(found.objective):
        raise SolveError(
            "No way was found to operate this design with on-off decisions, though none is ruled "
            "out. Give demands an unserved_cost_per_kwh."
        )
    return found


def allowed(first: Stage) -> bool:
    """Whether a first stage that has nothing left to choose meets its own rows."""
    rows = np.asarray(first.matrix @ first.lower)
    slack = FEASIBILITY * (10 + abs(first.matrix).dot(np.abs(first.lower)))
    return not ((rows < first.row_lower - slack) | (rows > first.row_upper + slack)).any()


def checked(found: Solution[R]) -> Solution[R]:
    if relative_gap(found.objective, found.lower_bound) < -_ROUNDING:
        raise SolveError(
            f"The lower bound {found.lower_bound:.9g} is above the cost {found.objective:.9g} of "
            "a real design, so the solver's numbers cannot be trusted. Narrow size limits and "
            "prices that differ by many orders of magnitude, or try another method."
        )
    return replace(found, lower_bound=min(found.lower_bound, found.objective))
