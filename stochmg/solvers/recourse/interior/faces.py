"""From a nearly optimal iterate to the optimal face, on which a vertex is then sought."""

from __future__ import annotations

import numpy as np

from stochmg.problem import Floats
from stochmg.solvers.recourse.interior import iterations, newton
from stochmg.solvers.recourse.interior.compiled import inner, kernel
from stochmg.solvers.recourse.interior.iterations import Iterate
from stochmg.solvers.recourse.interior.layout import Layout
from stochmg.solvers.recourse.interior.newton import Scratch
from stochmg.solvers.recourse.interior.presolve import Reduction
from stochmg.solvers.recourse.interior.proof import Given
from stochmg.solvers.recourse.interior.standard import Standard
from stochmg.solvers.recourse.interior.symbolic import Elimination

_REFINEMENTS = 3
_DUST = 1e-8
_HELD = 1e-200
"""The freedom of a column that is to stay where it is. Its inverse must be finite."""


@kernel
def snapped(
    form: Standard,
    layout: Layout,
    factor: Elimination,
    at: Iterate,
    scratch: Scratch,
    threshold: float,
) -> Floats:
    """The iterate, with each column that is heading for a bound put on it.

    A step straight at the optimum takes nearly all of such a column's room, and nearly none of
    another's. That share is Tapia's indicator (El-Bakry, Tapia and Zhang, 1994), and has no units.
    """
    iterations.foresee(form, layout, factor, at, scratch)
    snapped = np.empty(len(at.x))
    for j in range(len(snapped)):
        x, s, dx, span = at.x[j], at.s[j], scratch.affine[j], form.u[j]
        low = 0.0 if -dx > threshold * x else x
        high = span if dx > threshold * s else x
        snapped[j] = low if x < span / 2 else high
    return snapped


@inner
def _without_dust(x: float, span: float) -> float:
    dust = _DUST * min(span, 1.0)
    return 0.0 if x < dust else span if span - x < dust else x


@kernel
def project(
    form: Standard, layout: Layout, factor: Elimination, scratch: Scratch, x: Floats
) -> None:
    """Move `x` onto `A x = b` by the least change to the columns that are between their bounds."""
    d, h, change, u = scratch.d, scratch.h, scratch.affine, form.u
    for j in range(len(x)):
        x[j] = _without_dust(x[j], u[j])
        # By the square of its room, a column near its bound would be lost in rounding errors.
        d[j] = max(min(x[j], u[j] - x[j]) * u[j], _HELD)
    newton.factorise(layout, factor, scratch)
    for _ in range(_REFINEMENTS):
        for j in range(len(x)):
            h[j] = x[j]
        newton.solve(layout, factor, scratch, form.b, x, change)
        for j in range(len(x)):
            step = d[j] * change[j]
            x[j] += step if d[j] > _HELD else 0.0
    for j in range(len(x)):
        x[j] = _without_dust(x[j], u[j])


@kernel
def face(
    lp: Given, form: Standard, left: Reduction, x: Floats, values: Floats, duals: Floats
) -> Given:
    """The LP with all that `x` has on a bound held there, and with reduced costs.

    `values` are the LP's own at `x`. The rows are moved by what those miss them by, so that the
    face is certain to be feasible.
    """
    (start, column, value), width, height = lp.rows, len(values), len(duals)
    held = np.zeros(width + height, np.bool_)
    for k in range(len(x)):
        held[form.source[k]] = (x[k] <= 0) | (x[k] >= form.u[k])
    cost, lower, upper = lp.cost.copy(), np.empty(width), np.empty(width)
    for j in range(width):
        own, low, high = values[j], left.lower[j], left.upper[j]
        lower[j], upper[j] = own if held[j] else low, own if held[j] else high
    row_lower, row_upper = np.empty(height), np.empty(height)
    for i in range(height):
        tight = left.live[i] & (held[width + i] | (lp.row_lower[i] == lp.row_upper[i]))
        total, dual = 0.0, duals[i] if tight else 0.0
        for p in range(start[i], start[i + 1]):
            total += value[p] * values[column[p]]
            cost[column[p]] -= value[p] * dual
        row_lower[i] = total if tight else min(lp.row_lower[i], total)
        row_upper[i] = total if tight else max(lp.row_upper[i], total)
    return Given(lp.rows, cost, lower, upper, row_lower, row_upper)


@kernel
def follow(lp: Given, form: Standard, values: Floats, x: Floats) -> None:
    """Move the columns of `x` that are between their bounds to where the LP's `values` put them."""
    start, column, value = lp.rows
    for k in range(len(x)):
        if not 0 < x[k] < form.u[k]:
            continue
        j = np.int64(form.source[k])
        if j < len(values):
            moved = values[j] - form.origin[j]
        else:
            i = j - len(values)
            low, high = lp.row_lower[i], lp.row_upper[i]
            moved = -high if abs(high) <= abs(low) else -low
            for p in range(start[i], start[i + 1]):
                moved += value[p] * values[column[p]]
        x[k] = moved * form.sign[k]
