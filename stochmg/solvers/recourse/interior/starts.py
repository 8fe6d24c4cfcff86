"""Where the iterations begin: in the middle of the bounds, or at a waypoint."""

from __future__ import annotations

import math

import numpy as np

from stochmg.problem import Floats
from stochmg.solvers.recourse.interior.compiled import inner, kernel
from stochmg.solvers.recourse.interior.iterations import Iterate, reprice, tally
from stochmg.solvers.recourse.interior.layout import Layout
from stochmg.solvers.recourse.interior.standard import Standard
from stochmg.solvers.recourse.interior.waypoint import Point

_START = 4.0
"""The first products, in typical columns' worth. Less costs many more steps than more does."""
_LONGEST_ODDS = 1e26
"""Well within single precision."""


@inner
def _shortened(odds: float) -> int:
    """The upper half of a single-precision number, which holds it to 0.4%."""
    single = np.float32(min(max(odds, 1 / _LONGEST_ODDS), _LONGEST_ODDS))
    return (single.view(np.uint32) + 0x8000) >> 16  # type: ignore[return-value]


@kernel
def centre(form: Standard, at: Iterate, money: float) -> None:
    x, s, z, w, r, y = at
    for j in range(len(x)):
        x[j] = s[j] = form.u[j] / 2
        pull, r[j] = _START * money / x[j], form.c[j]
        z[j], w[j] = pull + max(r[j], 0.0), pull - min(r[j], 0.0)
    for i in range(len(y)):
        y[i] = 0.0


@kernel
def _turnovers(form: Standard, at: Iterate, money: float) -> Floats:
    """By part, the unit in which a waypoint counts money."""
    turnover = np.empty(form.parts)
    tally(form, at, turnover)
    for part in range(form.parts):
        turnover[part] = max(turnover[part], money)
    return turnover


@kernel
def resume(form: Standard, layout: Layout, at: Iterate, money: float, point: Point) -> None:
    (x, s, z, w, r, y), (odds, duals, products) = at, point
    for j in range(len(x)):
        x[j] = np.uint32(odds[form.source[j]] << 16).view(np.float32)
    for j in range(len(x)):
        s[j] = form.u[j] / (1.0 + x[j])
        x[j] *= s[j]
    turnover = _turnovers(form, at, money)
    for i in range(len(y)):
        y[i] = duals[form.rows[i]] * turnover[form.row_part[i]]
    reprice(form, layout, at)
    for k in range(len(form.runs) - 1):
        mu = products[k % form.parts] * turnover[k % form.parts]
        begin, end = np.uint64(form.runs[k]), np.uint64(form.runs[k + 1])
        for j in range(begin, end):
            if x[j] == 0:  # a new column starts where the central path has it, at its reduced cost
                pull = r[j] * form.u[j] / mu
                near = form.u[j] * 2 / (2 + abs(pull) + math.hypot(pull, 2.0))
                x[j], s[j] = (near, form.u[j] - near) if pull > 0 else (form.u[j] - near, near)
        # The nearer bound takes the reduced cost, unless its product would fall below `mu`.
        for j in range(begin, end):
            by_x, by_s, low, reduced = mu / x[j], mu / s[j], x[j] < s[j], r[j]
            z[j] = max(by_x, by_s + reduced) if low else by_x
            w[j] = by_s if low else max(by_s, by_x - reduced)


@kernel
def mark(form: Standard, at: Iterate, money: float, point: Point) -> None:
    """Write what `resume` reads, into arrays of zeros."""
    (x, s, z, w, _, y), (odds, duals, products) = at, point
    turnover, columns = _turnovers(form, at, money), np.zeros(form.parts)
    for k in range(len(form.runs) - 1):
        summed = 0.0
        for j in range(form.runs[k], form.runs[k + 1]):
            odds[form.source[j]] = _shortened(x[j] / s[j])
            summed += x[j] * z[j] + s[j] * w[j]
        products[k % form.parts] += summed
        columns[k % form.parts] += form.runs[k + 1] - form.runs[k]
    for part in range(form.parts):
        products[part] /= 2 * columns[part] * turnover[part]
    for i in range(len(y)):
        duals[form.rows[i]] = y[i] / turnover[form.row_part[i]]
