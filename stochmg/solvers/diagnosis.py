"""Why a problem is infeasible: the rows that fail even when their failure is least."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochmg.errors import NumericalError, SolveError
from stochmg.problem import Bools, Floats, Goal, Group, Ints, Stage, TwoStageProblem
from stochmg.solvers import highs, methods
from stochmg.solvers.blocks import soft_rows
from stochmg.solvers.control import Control, NoFeasiblePointError
from stochmg.solvers.highs import Lp


@dataclass(frozen=True, eq=False)
class Violation:
    scenario: int | None
    """None for a row of the first stage."""
    rows: Group
    positions: Ints
    shortfall: Floats
    """How far each row is below its lower bound, or, if negative, above its upper bound."""


def diagnose(
    problem: TwoStageProblem, control: Control, suspect: Callable[[Group], bool] | None = None
) -> list[Violation]:
    """Soft rows take the blame if they can, then those and the `suspect` ones, and then any.

    The list is empty if no cause is found in time.
    """
    first = problem.first
    answer = highs.solve(Lp.of(_elastic(first, np.ones(first.height, bool))), "stage one", gap=1e-2)
    if answer.values is not None and (found := _violations(None, first, answer.values)):
        return found
    free = replace(first, cost=np.zeros(first.width), constant=0.0)
    control = replace(control, gap=1e-2, solver=None, on_progress=None, history=[], carry=None)
    for also in filter(None, (lambda _: False, suspect, lambda _: True)):

        def scenario(k: int, also: Callable[[Group], bool] = also) -> Stage:
            stage = problem.scenario(k)
            loose = np.repeat([also(g) for g in stage.rows], [g.size for g in stage.rows])
            return _elastic(stage, soft_rows(stage) | loose.astype(bool))

        try:
            _, solution = methods.solve(
                replace(problem, first=free, scenario=scenario, figures=(), goal=Goal()),
                "auto",
                control,
                lambda k, values: _violations(k, problem.scenario(k), values),
            )
        except (NoFeasiblePointError, SolveError) as error:
            control.set_aside(error, "seeking the cause")
            if control.stopped or isinstance(error, NumericalError):  # or hard rows get the blame
                break
            continue
        return [violation for some in solution.results for violation in some]
    return []


def _elastic(stage: Stage, loose: Bools) -> Stage:
    """The same stage, at no cost but that of missing the `loose` rows."""
    rows = np.flatnonzero(loose)
    count = 2 * len(rows)
    slack = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.arange(count))),
        shape=(stage.height, count),
    )
    # A slack lies where the last column of its row does; an empty row has none.
    ends = stage.matrix.indptr[rows + 1]
    last = np.append(stage.matrix.indices, -1)[
        np.where(ends > stage.matrix.indptr[rows], ends - 1, -1)
    ]
    return replace(
        stage,
        cost=np.append(np.zeros(stage.width), np.ones(count)),
        constant=0.0,
        lower=np.append(stage.lower, np.zeros(count)),
        upper=np.append(stage.upper, np.full(count, np.inf)),
        integer=np.append(stage.integer, np.zeros(count, dtype=bool)),
        matrix=sparse.hstack([stage.matrix, slack], format="csr"),
        columns=(*stage.columns, Group("slack", count)),
        part=np.append(stage.part, np.tile(np.append(stage.part, -1)[last], 2)),
        position=np.append(stage.position, np.tile(np.append(stage.position, -1)[last], 2)),
    )


def _violations(k: int | None, stage: Stage, values: Floats) -> list[Violation]:
    activity = np.asarray(stage.matrix @ values[: stage.width])
    shortfall = np.clip(activity, stage.row_lower, stage.row_upper) - activity
    by_group = np.split(shortfall, np.cumsum([group.size for group in stage.rows]))
    return [
        Violation(k, group, positions, amounts[positions])
        for group, amounts in zip(stage.rows, by_group, strict=False)
        if len(positions := np.flatnonzero(np.abs(amounts) > 1e-6))
    ]
