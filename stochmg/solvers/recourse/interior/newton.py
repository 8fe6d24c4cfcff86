"""The linear algebra of a step: factorise the matrix that `symbolic` describes, and solve with it.

A node is numbered as its row is, and those of the long columns follow. Nearly every node updates
the same last one, such as a month's peak. Those updates gather in a register, since through memory
each would wait for the one before.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochmg.problem import Floats
from stochmg.solvers.recourse.interior.compiled import Index, inner, unrolled
from stochmg.solvers.recourse.interior.lanes import WIDTH, between, load, store
from stochmg.solvers.recourse.interior.layout import Layout
from stochmg.solvers.recourse.interior.symbolic import Elimination

_REGULARISATION = 1e-15
"""Each pivot's least share of its row's diagonal: a little above rounding error."""
_ONE = np.uint64(1)


class Scratch(NamedTuple):
    """All but `entry` are `lanes.padded`."""

    d: Floats
    """By column: the barrier's weight, `1 / (z / x + w / s)`."""
    h: Floats
    affine: Floats
    """The predictor's step in `x`."""
    dy: Floats
    pivot: Floats
    floor: Floats
    entry: Floats


@inner
def _add_to_rows(layout: Layout, by_column: Floats, by_row: Floats, squared: bool) -> None:
    """Add the short columns' entries squared, or else negated, each times its column's number."""
    for k in range(len(layout.band_value)):
        column, row, count = layout.bands[k, 0], layout.bands[k, 1], layout.bands[k, 2]
        value = layout.band_value[k] * (layout.band_value[k] if squared else -1.0)
        for n in range(0, count, WIDTH):
            summed = load(by_row, row + n) + value * load(by_column, column + n)
            store(by_row, row + n, between(n, 0, count), summed)
    rows, columns, values = layout.loose
    for p in range(len(rows)):
        by_row[rows[p]] += values[p] * (values[p] if squared else -1.0) * by_column[columns[p]]


@inner
def price_columns(layout: Layout, by_row: Floats, by_column: Floats) -> None:
    """For each short column, the sum of its entries times their rows' numbers."""
    for j in range(len(by_column)):
        by_column[j] = 0.0
    for k in range(len(layout.band_value)):
        column, row, count = layout.bands[k, 0], layout.bands[k, 1], layout.bands[k, 2]
        value = layout.band_value[k]
        for n in range(0, count, WIDTH):
            summed = load(by_column, column + n) + value * load(by_row, row + n)
            store(by_column, column + n, between(n, 0, count), summed)
    rows, columns, values = layout.loose
    for p in range(len(rows)):
        by_column[columns[p]] += values[p] * by_row[rows[p]]


@inner
def _assemble(layout: Layout, factor: Elimination, scratch: Scratch) -> None:
    d, _, _, _, pivot, floor, entry = scratch
    for i in range(len(pivot)):
        pivot[i] = 0.0
    for p in range(len(entry)):
        entry[p] = 0.0
    _add_to_rows(layout, d, pivot, True)
    slot, source, weight = factor.pair_slot, factor.pair_column, layout.pair_weight
    for p in range(len(slot)):
        entry[slot[p]] += weight[p] * d[source[p]]
    for i in range(len(pivot)):
        floor[i] = _REGULARISATION * pivot[i] + 1e-100
    start, row, value = layout.long
    long = len(start) - 1
    for j in range(long):
        weight_j = _REGULARISATION * d[j]
        for p in range(start[j], start[j + 1]):
            entry[factor.long_slot[p]] = value[p]
            floor[row[p]] += weight_j * value[p] * value[p]
        floor[len(pivot) - long + j] = -1 / d[j]
    for i in range(len(pivot)):
        pivot[i] += floor[i]


@unrolled
def _eliminate(
    count: np.uint64,
    q: np.uint64,
    inverse: float,
    at: np.uint64,
    target: Index,
    row: Index,
    entry: Floats,
    pivot: Floats,
) -> None:
    """What a column's `count` entries from `q` on do to the later ones, but for the last pivot."""
    for a in range(count - _ONE):
        own = entry[q + a]
        entry[q + a] = ratio = own * inverse
        pivot[row[q + a]] -= ratio * own
        for b in range(a + _ONE, count):
            entry[target[at]] -= entry[q + b] * ratio
            at += _ONE


@inner
def factorise(layout: Layout, factor: Elimination, scratch: Scratch) -> None:
    """Leave `L` in `scratch.entry`, and the pivots' inverses in `scratch.pivot`."""
    _assemble(layout, factor, scratch)
    pivot, floor, entry = scratch.pivot, scratch.floor, scratch.entry
    order, start, row, target = factor.order, factor.start, factor.row, factor.target
    at, hub, owed = np.uint64(0), np.uint32(0), 0.0
    for k in range(len(order)):
        i, q, count = order[k], np.uint64(start[k]), np.uint64(start[k + 1] - start[k])
        if i == hub:
            pivot[hub], owed = pivot[hub] - owed, 0.0
        own, least = pivot[i], floor[i]
        pivot[i] = inverse = 1 / (max(own, least) if least > 0 else min(own, least))
        if not count:
            continue
        _eliminate(count, q, inverse, at, target, row, entry, pivot)
        at, q = at + (count * (count - _ONE) >> _ONE), q + count - _ONE
        if row[q] != hub:
            pivot[hub] -= owed
            hub, owed = row[q], 0.0
        own = entry[q]
        entry[q] = ratio = own * inverse
        owed += ratio * own


@inner
def _substitute(factor: Elimination, scratch: Scratch) -> None:
    dy, pivot, entry = scratch.dy, scratch.pivot, scratch.entry
    order, start, row = factor.order, factor.start, factor.row
    q, hub, owed = np.uint64(0), np.uint32(0), 0.0
    for k in range(len(order)):
        i, end = order[k], np.uint64(start[k + 1])
        if i == hub:
            dy[hub], owed = dy[hub] - owed, 0.0
        if q == end:
            continue
        own = dy[i]
        while q + _ONE < end:
            dy[row[q]] -= entry[q] * own
            q += _ONE
        if row[q] != hub:
            dy[hub] -= owed
            hub, owed = row[q], 0.0
        owed, q = owed + entry[q] * own, end
    for n in range(len(order)):
        back = np.uint64(len(order) - 1 - n)
        i, begin = order[back], np.uint64(start[back])
        own = dy[i] * pivot[i]
        while q > begin:
            q -= _ONE
            own -= entry[q] * dy[row[q]]
        dy[i] = own


@inner
def solve(
    layout: Layout, factor: Elimination, scratch: Scratch, b: Floats, x: Floats, out: Floats
) -> None:
    """Find `dy` with `A (h + d A' dy) = b`, and put `A' dy` in `out`, which may be `h` itself."""
    d, h, dy, height = scratch.d, scratch.h, scratch.dy, len(b)
    start, row, value = layout.long
    for i in range(height):
        dy[i] = b[i]
    _add_to_rows(layout, h, dy, False)
    for j in range(len(start) - 1):
        own = x[j]
        for p in range(start[j], start[j + 1]):
            dy[row[p]] -= value[p] * own
        dy[height + j] = (own - h[j]) / d[j]
    _substitute(factor, scratch)
    for j in range(len(start) - 1):
        dy[height + j] = (dy[height + j] + x[j] - h[j]) / d[j]
    price_columns(layout, dy, out)
    for j in range(len(start) - 1):
        out[j] = dy[height + j]
