"""Presolve: take out the rows and columns that need no search, and restore their duals.

The reductions are those of Andersen and Andersen (1995) that one look at a row or a column finds:
redundant, forcing and singleton rows, and columns that no row holds back from their cheaper end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochmg.problem import Bools, Floats, Ints
from stochmg.solvers.recourse.interior.compiled import kernel
from stochmg.solvers.recourse.interior.proof import Compressed, Given

_ROUNDING = 1e-12
"""Relative to a row's terms: a row with less room than this has none."""
_VIOLATED = 1e-9
"""In the same measure: a row that misses by more than this cannot be met."""
_DUST = 1e-8
"""Less room than this is none, in any units. The barrier would give it vast duals, and a cut with
their slope says nothing. A master's sizes often miss zero by so much."""
_SWEEPS = 4
_SETS_LOWER, _SETS_UPPER, _FORCED_DOWN, _FORCED_UP = 1, 2, 4, 8
_CROSSED, _OPEN, _UNMET = 1, 2, 3
FAULTS = {
    _CROSSED: "its bounds cross",
    _OPEN: "a column lacks a bound, so its duals may prove nothing",
    _UNMET: "a row cannot be met",
}


class Reduction(NamedTuple):
    """What is left of an LP, in its own numbering. A column with equal bounds is gone."""

    lower: Floats
    upper: Floats
    live: Bools
    """The rows that remain."""
    removed: Ints
    """The rows that moved a bound as they went, in order..."""
    action: Ints
    """...and, by row, what each did."""
    fixed_by: NDArray[np.int32]
    """For a column, the forcing row that fixed it."""
    single: Ints
    """For a singleton row, the place of its one entry."""


@kernel
def _transposed(rows: Compressed, width: int) -> Compressed:
    """The same matrix by columns."""
    start, other, value = rows
    ends = np.zeros(width + 2, np.uint32)
    for j in other:
        ends[j + 2] += 1
    for k in range(width):
        ends[k + 2] += ends[k + 1]
    row, entry = np.empty(len(other), np.uint32), np.empty(len(other))
    for i in range(len(start) - 1):
        for p in range(start[i], start[i + 1]):
            at = ends[other[p] + 1]
            row[at], entry[at] = i, value[p]
            ends[other[p] + 1] = at + 1
    return Compressed(ends[: width + 1], row, entry)


@kernel
def reduce(lp: Given) -> tuple[int, Compressed, Reduction]:
    """One of the `FAULTS` or else 0, the LP's matrix by columns, and what is left of the LP."""
    (start, column, value), cost, _, _, row_lower, row_upper = lp
    height, width, lower, upper = len(row_lower), len(cost), lp.lower.copy(), lp.upper.copy()
    column_start, row, column_value = columns = _transposed(lp.rows, width)
    live, waiting = np.ones(height, np.bool_), np.ones(height, np.bool_)
    removed, action = np.empty(height, np.int64), np.zeros(height, np.int64)
    fixed_by, single = np.full(width, -1, np.int32), np.empty(height, np.int64)
    queue = np.arange(height + 1, dtype=np.uint32)  # a ring of the rows to look at
    crossed, bounded = False, True
    for k in range(height):
        crossed |= row_lower[k] > row_upper[k]
    for k in range(width):
        span = upper[k] - lower[k]
        crossed, bounded = crossed | (span < 0), bounded & (span < np.inf)
        upper[k] = lower[k] if span < _DUST else upper[k]
    head, tail, count, feasible = 0, height, 0, bounded and not crossed
    for sweep in range(_SWEEPS):
        while head != tail and feasible:
            i = queue[np.uint64(head)]
            head = head + 1 if head < height else 0
            free, last, held, size, least, most = 0, 0, 0.0, 0.0, 0.0, 0.0
            for p in range(start[i], start[i + 1]):
                a, low, high = value[p], lower[column[p]], upper[column[p]]
                if low == high:
                    held += a * low
                    size += abs(a * low)
                elif a != 0.0:
                    free, last = free + 1, np.int64(p)
                    least += min(a * low, a * high)
                    most += max(a * low, a * high)
            floor, ceiling = row_lower[i] - held, row_upper[i] - held
            below, above = size + abs(least), size + abs(most)
            miss = max(least - ceiling - _VIOLATED * below, floor - most - _VIOLATED * above)
            if miss > 10 * _DUST:  # as much may come of the dust that was held at nothing
                feasible = False
            elif free == 0 or (least >= floor and most <= ceiling):
                live[i] = False
            elif least >= ceiling - _ROUNDING * below - _DUST:
                action[i] = _FORCED_DOWN
            elif most <= floor + _ROUNDING * above + _DUST:
                action[i] = _FORCED_UP
            elif free == 1:
                j, a = column[last], value[last]
                low, high = min(floor / a, ceiling / a), max(floor / a, ceiling / a)
                action[i] = _SETS_LOWER * (low > lower[j]) + _SETS_UPPER * (high < upper[j])
                single[i], live[i] = last, False
            if action[i] == 0:
                waiting[i] = not live[i]
                continue
            live[i], removed[count] = False, i
            count += 1
            for p in range(start[i], start[i + 1]):
                j, a = column[p], value[p]
                if lower[j] == upper[j] or a == 0.0:
                    continue
                if action[i] < _FORCED_DOWN:
                    lower[j] = min(max(lower[j], min(floor / a, ceiling / a)), upper[j])
                    upper[j] = max(min(upper[j], max(floor / a, ceiling / a)), lower[j])
                else:
                    down = (a > 0) == (action[i] == _FORCED_DOWN)
                    lower[j] = upper[j] = lower[j] if down else upper[j]
                    fixed_by[j] = i
                for q in range(column_start[j], column_start[j + 1]):
                    if not waiting[row[q]]:
                        waiting[row[q]], queue[tail] = True, row[q]
                        tail = tail + 1 if tail < height else 0
        for k in range(width if feasible else 0):
            if lower[k] == upper[k]:
                continue
            falls, rises = cost[k] >= 0, cost[k] <= 0
            for q in range(column_start[k], column_start[k + 1]):
                if live[row[q]] and column_value[q] != 0.0:
                    floored, capped = row_lower[row[q]] > -np.inf, row_upper[row[q]] < np.inf
                    falls = falls and not (floored if column_value[q] > 0 else capped)
                    rises = rises and not (capped if column_value[q] > 0 else floored)
                    if not (falls or rises):
                        break
            if falls or rises:
                lower[k] = upper[k] = lower[k] if falls else upper[k]
                for q in range(column_start[k], column_start[k + 1] * (sweep + 1 < _SWEEPS)):
                    if not waiting[row[q]]:
                        waiting[row[q]], queue[tail] = True, row[q]
                        tail = tail + 1 if tail < height else 0
        if head == tail:
            break
    fault = _CROSSED if crossed else _OPEN if not bounded else 0 if feasible else _UNMET
    return fault, columns, Reduction(lower, upper, live, removed[:count], action, fixed_by, single)


@kernel
def restore_duals(lp: Given, left: Reduction, duals: Floats, reduced: Floats) -> None:
    """Give each removed row the dual that takes over its columns' `reduced` costs, last row first.

    A dual on a side that its row does not have would prove nothing, and is dropped.
    """
    start, column, value = lp.rows
    for i in left.removed[::-1]:
        action, dual = left.action[i], 0.0
        if action < _FORCED_DOWN:
            price = reduced[column[left.single[i]]]
            if action & (_SETS_LOWER if price > 0 else _SETS_UPPER):
                dual = price / value[left.single[i]]
        else:
            for p in range(start[i], start[i + 1]):
                if left.fixed_by[column[p]] == i:
                    ratio = reduced[column[p]] / value[p]
                    dual = min(dual, ratio) if action == _FORCED_DOWN else max(dual, ratio)
        duals[i] = dual
        for p in range(start[i], start[i + 1]):
            reduced[column[p]] -= value[p] * dual
    for k in range(len(duals)):
        dual, low, high = duals[k], lp.row_lower[k], lp.row_upper[k]
        duals[k] = 0.0 if abs(low if dual > 0 else high) == np.inf else dual
