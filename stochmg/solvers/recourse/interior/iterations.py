"""Mehrotra's (1992) predictor-corrector iterations, on columns that all have two finite bounds.

With `s = u - x`, and duals `y`, `z` and `w` for the rows and the two bounds, the central path is

    A x = b,    A' y + z - w = c,    x z = s w = mu.

The start, the steps and the regularisation are all unchanged by the units of rows and columns, so
the matrix needs no scaling.

An LP may have parts that barely touch, such as a year's months. Each then goes as far along the
step as its own bounds allow, which saves a quarter of the steps. What that leaves unmet where two
parts meet, the next step mends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochmg.problem import Floats
from stochmg.solvers.recourse.interior import newton
from stochmg.solvers.recourse.interior.compiled import Index, inner, kernel
from stochmg.solvers.recourse.interior.lanes import (
    WIDTH,
    Lanes,
    apart,
    between,
    filled,
    larger,
    load,
    only,
    smaller,
    store,
)
from stochmg.solvers.recourse.interior.layout import Layout
from stochmg.solvers.recourse.interior.newton import Scratch
from stochmg.solvers.recourse.interior.standard import Standard
from stochmg.solvers.recourse.interior.symbolic import Elimination

_STEP = 0.99
"""How much of the way to the nearest bound a step goes."""
_SHORT_STEP, _SHORT_STEPS = 1e-3, 8
"""So many steps in a row that are this short are a stall."""
_RUNAWAY = 1e6
_FLOOR = 0.3
"""The products are aimed no lower than this share of the gap. Far below it, rounding errors would
outgrow what is still unmet of the rows."""
_SECOND_ORDER = 10.0
"""The most that the corrector adds to a product, in mean products. More would stall the step."""


class Iterate(NamedTuple):
    """All are `lanes.padded`."""

    x: Floats
    s: Floats
    z: Floats
    w: Floats
    r: Floats
    """The reduced costs `c - A' y`, which `z - w` tends to."""
    y: Floats


@inner
def _weigh(at: Iterate, scratch: Scratch) -> float:
    """The weights and the predictor's `h`. Returns the sum of the products."""
    x, s, z, w, r, _ = at
    products = filled(0.0)
    for j in range(0, len(x), WIDTH):
        live, xj, sj, zj, wj = between(j, 0, len(x)), load(x, j), load(s, j), load(z, j), load(w, j)
        weight = xj * sj / (zj * sj + wj * xj)
        store(scratch.d, j, live, weight)
        store(scratch.h, j, live, xj - weight * load(r, j))
        products += only(live, xj * zj + sj * wj)
    return sum(apart(products))


@inner
def _predict(at: Iterate, scratch: Scratch, runs: Index, parts: int) -> float:
    """Turn `A' dy` into the predictor's `dx`. Returns its full step's change to the products."""
    x, s, z, w, r, _ = at
    d, affine, change = scratch.d, scratch.affine, 0.0
    for part in range(parts):
        in_x = in_z = filled(1.0)
        by_primal = by_dual = by_both = filled(0.0)
        for k in range(part, len(runs) - 1, parts):
            begin, end = np.int64(runs[k]), np.int64(runs[k + 1])
            for j in range(begin & -WIDTH, end, WIDTH):
                live = between(j, begin, end)
                xj, sj, zj, wj = load(x, j), load(s, j), load(z, j), load(w, j)
                dx = only(live, load(d, j) * (load(affine, j) - load(r, j)))
                store(affine, j, live, dx)
                ratio = dx / (xj * sj)
                rises, falls = ratio * sj, ratio * xj  # `x` and `s`, each by this share of itself
                dz, dw = zj * (-1.0 - rises), wj * (falls - 1.0)
                in_x = larger(in_x, larger(0.0 - rises, falls))
                in_z = larger(in_z, 1.0 + larger(rises, 0.0 - falls))
                by_primal += dx * (zj - wj)
                by_dual += only(live, xj * dz + sj * dw)
                by_both += dx * (dz - dw)
        primal, dual = 1 / max(apart(in_x)), 1 / max(apart(in_z))
        change += sum(apart(by_primal * primal + by_dual * dual + by_both * (primal * dual)))
    return change


@inner
def _aims(
    x: Lanes, s: Lanes, z: Lanes, w: Lanes, dx: Lanes, aim: tuple[float, float]
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """What the corrector wants of `z` and `w` if `x` stays, and the inverses of `x` and `s`."""
    (mu, most), inverse = aim, 1.0 / (x * s)
    by_x, by_s = inverse * s, inverse * x
    for_z = (mu + smaller(dx * z * (1.0 + dx * by_x), most)) * by_x
    for_w = (mu + smaller(dx * w * (dx * by_s - 1.0), most)) * by_s
    return for_z, for_w, by_x, by_s


@inner
def _correct(at: Iterate, scratch: Scratch, aim: tuple[float, float]) -> None:
    x, s, z, w, r, _ = at
    d, h, affine = scratch.d, scratch.h, scratch.affine
    for j in range(0, len(x), WIDTH):
        xj = load(x, j)
        for_z, for_w, _, _ = _aims(xj, load(s, j), load(z, j), load(w, j), load(affine, j), aim)
        store(h, j, between(j, 0, len(x)), xj - load(d, j) * (load(r, j) - for_z + for_w))


@inner
def _lengths(
    at: Iterate, scratch: Scratch, aim: tuple[float, float], runs: Index, parts: int, part: int
) -> tuple[float, float]:
    """Turn a part's `A' dy` into the corrector's `dx`. Returns how far each side is to go."""
    x, s, z, w, r, _ = at
    d, h, affine = scratch.d, scratch.h, scratch.affine
    in_x = in_z = filled(_STEP)
    for k in range(part, len(runs) - 1, parts):
        begin, end = np.int64(runs[k]), np.int64(runs[k + 1])
        for j in range(begin & -WIDTH, end, WIDTH):
            live, zj, wj = between(j, begin, end), load(z, j), load(w, j)
            for_z, for_w, by_x, by_s = _aims(load(x, j), load(s, j), zj, wj, load(affine, j), aim)
            dx = only(live, load(d, j) * (load(h, j) - load(r, j) + for_z - for_w))
            store(h, j, live, dx)
            rises, falls, inverse = dx * by_x, dx * by_s, 1.0 / (zj * wj)
            in_x = larger(in_x, larger(0.0 - rises, falls))
            drops = larger(rises - for_z * inverse * wj, 0.0 - falls - for_w * inverse * zj)
            in_z = larger(in_z, only(live, 1.0 + drops))
    return _STEP / max(apart(in_x)), _STEP / max(apart(in_z))


@inner
def _move(
    form: Standard, at: Iterate, scratch: Scratch, aim: tuple[float, float], duals: Floats
) -> tuple[float, float, float]:
    """Take the step, and `_weigh`. Returns the products, the gap and the shortest length.

    Each part's length in the duals is left in `duals`.
    """
    x, s, z, w, r, y = at
    d, h, affine, runs, parts = scratch.d, scratch.h, scratch.affine, form.runs, len(duals)
    products, gap, shortest = filled(0.0), filled(0.0), 1.0
    for part in range(parts):
        primal, dual = _lengths(at, scratch, aim, runs, parts, part)
        duals[part], shortest = dual, min(shortest, primal, dual)
        for k in range(part, len(runs) - 1, parts):
            begin, end = np.int64(runs[k]), np.int64(runs[k + 1])
            for j in range(begin & -WIDTH, end, WIDTH):
                live, rj, dx = between(j, begin, end), load(r, j), load(h, j)
                xj, sj, zj, wj = load(x, j), load(s, j), load(z, j), load(w, j)
                for_z, for_w, by_x, by_s = _aims(xj, sj, zj, wj, load(affine, j), aim)
                dz, dw = for_z - zj * (1.0 + dx * by_x), for_w - wj * (1.0 - dx * by_s)
                rj = rj + dual * (zj - wj - rj + dz - dw)
                xj, sj, zj, wj = xj + primal * dx, sj - primal * dx, zj + dual * dz, wj + dual * dw
                weight = xj * sj / (zj * sj + wj * xj)
                store(x, j, live, xj)
                store(s, j, live, sj)
                store(z, j, live, zj)
                store(w, j, live, wj)
                store(r, j, live, rj)
                store(d, j, live, weight)
                store(h, j, live, xj - weight * rj)
                products += only(live, xj * zj + sj * wj)
                gap += only(live, larger(rj * xj, 0.0 - rj * sj))
    for i in range(len(y)):
        y[i] += duals[form.row_part[i]] * scratch.dy[i]
    return sum(apart(products)), sum(apart(gap)), shortest


@inner
def _reduced_cost(form: Standard, y: Floats, j: int) -> float:
    start, row, value = form.columns
    reduced = form.c[j]
    for p in range(start[j], start[j + np.uint32(1)]):
        reduced -= value[p] * y[row[p]]
    return reduced  # type: ignore[no-any-return]


@inner
def reprice(form: Standard, layout: Layout, at: Iterate) -> None:
    """Work the reduced costs out from the duals."""
    r = at.r
    newton.price_columns(layout, at.y, r)
    for j in range(len(r)):
        r[j] = form.c[j] - r[j]
    for j in range(len(layout.long.start) - 1):
        r[j] = _reduced_cost(form, at.y, j)


@inner
def tally(form: Standard, at: Iterate, turnover: Floats) -> tuple[float, float]:
    """`c x`, and the sum of the sizes of its terms. That of each part is left in `turnover`."""
    cost, in_all = filled(0.0), 0.0
    for part in range(form.parts):
        sizes = filled(0.0)
        for k in range(part, len(form.runs) - 1, form.parts):
            begin, end = np.int64(form.runs[k]), np.int64(form.runs[k + 1])
            for j in range(begin, end, WIDTH):
                term = only(between(j, begin, end), load(form.c, j) * load(at.x, j))
                cost, sizes = cost + term, sizes + larger(term, 0.0 - term)
        turnover[part] = sum(apart(sizes))
        in_all += turnover[part]
    return sum(apart(cost)), in_all


@kernel
def standing(form: Standard, at: Iterate, scratch: Scratch) -> tuple[float, float, float]:
    """The sum of the products, and the `tally`."""
    cost, turnover = tally(form, at, np.empty(form.parts))
    return _weigh(at, scratch), cost, turnover


@kernel
def iterate(
    form: Standard,
    layout: Layout,
    factor: Elimination,
    at: Iterate,
    scratch: Scratch,
    gap: float,
    most: int,
) -> tuple[int, float, float, float]:
    """Step until the duality gap is `gap`, and at least once.

    Returns the steps, that gap and the `tally`. The steps are -1 after `most` of them, or where
    the iterates stall or run away, as they do if the LP is infeasible.
    """
    reprice(form, layout, at)  # vast early duals leave their rounding errors in the reduced costs
    products = least = _weigh(at, scratch)
    short, left, duals = 0, 0.0, np.empty(form.parts)
    for count in range(most):
        newton.factorise(layout, factor, scratch)
        newton.solve(layout, factor, scratch, form.b, at.x, scratch.affine)
        shrink = min(max(1 + _predict(at, scratch, form.runs, form.parts) / products, 0.0), 1.0)
        mean = products / (2 * len(at.x))
        # Mehrotra's cube takes a few steps more here.
        aim = max(shrink * shrink * mean, _FLOOR * gap / (2 * len(at.x))), _SECOND_ORDER * mean
        _correct(at, scratch, aim)
        newton.solve(layout, factor, scratch, form.b, at.x, scratch.h)
        products, left, shortest = _move(form, at, scratch, aim, duals)
        for j in form.joints:  # their duals went unequal lengths
            at.r[j] = _reduced_cost(form, at.y, j)
            scratch.h[j] = at.x[j] - scratch.d[j] * at.r[j]
        least, short = min(least, products), short + 1 if shortest < _SHORT_STEP else 0
        if not 0 < products < _RUNAWAY * least or short > _SHORT_STEPS:
            break
        if left <= gap:
            cost, turnover = tally(form, at, duals)
            return count + 1, left, cost, turnover
    return -1, left, 0.0, 0.0


@inner
def foresee(
    form: Standard, layout: Layout, factor: Elimination, at: Iterate, scratch: Scratch
) -> None:
    """Leave in `scratch.affine` the step in `x` that aims straight at the optimum."""
    _weigh(at, scratch)
    newton.factorise(layout, factor, scratch)
    newton.solve(layout, factor, scratch, form.b, at.x, scratch.affine)
    _predict(at, scratch, form.runs, form.parts)
