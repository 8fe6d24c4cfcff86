"""Where a design leaves a scenario with no operation, and the cuts that rule it out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochmg.problem import Floats, Lp
from stochmg.solvers.highs import FEASIBILITY
from stochmg.solvers.recourse.blocks import Cut, ScenarioMatrices
from stochmg.solvers.recourse.interface import BlockProblem
from stochmg.solvers.recourse.simplex import WarmLp

_HARD_ROW_WEIGHT = 1e3
"""In a feasibility test, so that soft rows take the blame wherever they can."""
_ZOOMS = (1.0, 1e3)
"""A violation that is lost in HiGHS's tolerance is sought again in smaller units."""
_UNSEEN = 11 * FEASIBILITY
"""The master may stay on a point that breaks a cut by less, so such a cut is deepened."""
_NARROWINGS = 6
"""Each about halves the rows that are missed."""
_PLAIN_MISS = 1e-3
"""A miss that no tolerance could explain."""


def broken_part(matrices: ScenarioMatrices, x: Floats) -> int | None:
    """The part of the row that the columns' bounds at `x` miss by most, if they miss any.

    This takes no solve. It only says where to look first, and proves nothing.
    """
    if not matrices.bounded:
        return None
    lp = matrices.full.at(x)
    middle = np.asarray(lp.matrix @ (lp.lower + lp.upper)) / 2
    reach = np.asarray(abs(lp.matrix) @ (lp.upper - lp.lower)) / 2
    miss = np.maximum(lp.row_lower - middle, middle - lp.row_upper) - reach
    if miss.max(initial=0.0) <= _PLAIN_MISS:
        return None
    return int(np.argmax([miss[rows].max(initial=0.0) for rows in matrices.split.rows]))


def feasibility_cuts(problem: BlockProblem) -> list[Cut]:
    """For an infeasible problem, a tangent to its least total violation, which must fall to 0.

    That is a far deeper cut than a dual ray, which sees only one bad step. But it asks only that
    the missed rows be met on average. So each further cut is for what is still missed when every
    soft row is allowed that average, which ends at the worst rows alone (Dinkelbach, 1967).
    """
    block, x, lp = problem.block, problem.x, problem.lp
    crossed = (lp.lower > lp.upper + FEASIBILITY).astype(np.float64)
    if crossed.any():
        excess = float(np.sum((lp.lower - lp.upper)[crossed > 0]))
        return [Cut(False, excess, block.gradient(x, lp, crossed, -crossed, None))]
    weights, height = np.where(block.soft, 1.0, _HARD_ROW_WEIGHT), len(lp.row_lower)
    identity, free = sparse.eye_array(height, format="csr"), replace(lp, cost=0 * lp.cost)
    elastic = WarmLp(f"the feasibility test of {problem.name}")
    cost = np.concatenate([free.cost, weights, weights])
    matrix = sparse.hstack([lp.matrix, identity, -identity], format="csr")
    lower = np.append(np.minimum(lp.lower, lp.upper), np.zeros(2 * height))
    upper = np.append(lp.upper, np.full(2 * height, np.inf))

    def missed(zoom: float, allowed: float) -> tuple[float, Floats]:
        rows = lp.row_lower - allowed * block.soft, lp.row_upper + allowed * block.soft
        elastic.solve(Lp(cost, zoom * lower, zoom * upper, matrix, zoom * rows[0], zoom * rows[1]))
        found = elastic.solution()
        return found.objective / zoom, found.row_duals

    for zoom in _ZOOMS:
        violation, duals = missed(zoom, 0.0)
        if zoom * violation > FEASIBILITY:
            break
    slope, depth = block.slope(x, free, duals), violation
    if depth < _UNSEEN and slope.any():  # with no slope, more would rule out every design
        depth = max(_UNSEEN, FEASIBILITY * float(np.abs(slope) @ np.abs(x)))
    cuts = [Cut(False, depth, slope)]
    for _ in range(_NARROWINGS):
        if violation <= _PLAIN_MISS or not (blame := np.abs(duals) @ block.soft):
            break
        left, duals = missed(1.0, allowed := violation / blame)
        if left <= _PLAIN_MISS:
            break
        violation = left + allowed * (np.abs(duals) @ block.soft)
        cuts.append(Cut(False, float(violation), block.slope(x, free, duals)))
    elastic.release()
    return cuts
