"""The form that the iterations work on: minimise `c x` over `A x = b` and `0 <= x <= u`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochmg.problem import Floats, Ints
from stochmg.solvers.recourse.interior.compiled import Index, kernel
from stochmg.solvers.recourse.interior.lanes import WIDTH
from stochmg.solvers.recourse.interior.presolve import Reduction
from stochmg.solvers.recourse.interior.proof import Compressed, Given

LONGEST = 6
"""A column with more entries, such as a month's peak, would fill the normal equations."""
_MARGIN = 2.5
"""An implied bound is widened by this. Past 2, its column's reduced cost never leans on it."""
_PROPAGATIONS, _VAST = 3, 100.0
"""Bounds are implied anew only after one has fallen by this factor."""
_GONE = np.uint32(2**32 - 1)


class Standard(NamedTuple):
    """Long columns come first, and the rest in order of falling length; then by part."""

    columns: Compressed
    c: Floats
    """With room for `lanes` past its end."""
    u: Floats
    b: Floats
    source: Index
    """For each column, its number in the LP. The slack of row `i` has the LP's width plus `i`."""
    sign: Floats
    """-1 where a column is measured down from its upper bound."""
    rows: Ints
    """For each row, its number in the LP."""
    origin: Floats
    """The LP's columns where `x` is zero."""
    runs: Index
    """Where the columns of each length and part start. Run `k` is in part `k % parts`."""
    joints: Index
    """The columns with an entry in another part's row."""
    row_part: Index
    parts: int


@kernel
def standard_form(
    lp: Given, columns: Compressed, left: Reduction, part: Index, parts: int
) -> Standard:
    """Shift each column to its bound nearer zero, and give each inequality a slack.

    `part` is by column, and then by row.
    """
    (start, row, value), (_, cost, _, _, row_lower, row_upper) = columns, lp
    lower, upper, live = left.lower, left.upper, left.live
    height, width = len(live), len(cost)
    number, rows, b = np.empty(height, np.uint32), np.empty(height, np.int64), np.empty(height)
    length, origin = np.zeros(width + height, np.uint8), np.empty(width)
    row_part, m, one, entries = np.empty(height, np.uint32), np.uint64(0), np.uint64(1), 0
    for i in range(height):
        number[i] = m if live[i] else _GONE
        if live[i]:
            rows[m], row_part[m] = i, part[width + i]
            b[m] = row_upper[i] if abs(row_upper[i]) <= abs(row_lower[i]) else row_lower[i]
            length[width + i] = row_lower[i] < row_upper[i]
            entries, m = entries + length[width + i], m + one
    for j in range(width):
        origin[j] = end = upper[j] if abs(upper[j]) < abs(lower[j]) else lower[j]
        count = 0
        for p in range(start[j], start[j + 1]):
            if number[row[p]] != _GONE and value[p] != 0.0:
                count += 1
                if end != 0.0:
                    b[number[row[p]]] -= value[p] * end
        if lower[j] < upper[j]:
            length[j], entries = min(count, LONGEST + 1), entries + count
    runs, source = _sorted(length, part, parts)
    n = len(source)
    first, at, entry = np.zeros(n + 1, np.uint32), np.empty(entries, np.uint32), np.empty(entries)
    c, u, sign = np.zeros(n + WIDTH)[:n], np.empty(n), np.ones(n)
    joints, joint_count, q = np.empty(n, np.uint32), np.uint64(0), np.uint64(0)
    for k in range(n):
        j = source[k]
        if j < width:
            sign[k] = way = 1.0 if origin[j] == lower[j] else -1.0
            c[k], u[k] = way * cost[j], upper[j] - lower[j]
            joins, own = False, part[j]
            for p in range(start[j], start[j + 1]):
                node = number[row[p]]
                if node != _GONE and value[p] != 0.0:
                    at[q], entry[q] = node, way * value[p]
                    joins, q = joins | (row_part[node] != own), q + one
            if joins:
                joints[joint_count], joint_count = k, joint_count + one
        else:
            slack = np.uint64(j - width)
            low, high = row_lower[slack], row_upper[slack]
            at[q], entry[q] = number[slack], 1.0 if abs(high) <= abs(low) else -1.0
            sign[k], u[k], q = -entry[q], high - low, q + one
        first[k + 1] = q
    matrix = Compressed(first, at, entry)
    _cap(matrix, b[:m], u)
    joints = joints[:joint_count].copy()
    b, rows, row_part = b[:m], rows[:m], row_part[:m]
    return Standard(matrix, c, u, b, source, sign, rows, origin, runs, joints, row_part, parts)


@kernel
def _sorted(length: NDArray[np.uint8], part: Index, parts: int) -> tuple[Index, Index]:
    """`Standard.runs` and `source`. Neighbours are mostly alike, so they are moved together."""
    ends, count = np.empty(len(length) + 1, np.uint32), 0
    for j in range(len(length)):
        if not j or length[j] != length[j - 1] or part[j] != part[j - 1]:
            ends[count], count = j, count + 1
    ends[count], runs = len(length), np.zeros((LONGEST + 2) * parts + 2, np.uint32)
    run_of = np.empty(count, np.int64)  # those of no length come last, and are dropped
    for n in range(count):
        run_of[n] = (LONGEST + 1 - np.int64(length[ends[n]])) * parts + np.int64(part[ends[n]])
        runs[run_of[n] + 2] += ends[n + 1] - ends[n]
    for k in range(len(runs) - 1):
        runs[k + 1] += runs[k]
    source = np.empty(len(length), np.uint32)
    for n in range(count):
        at, first, size = runs[run_of[n] + 1], ends[n], ends[n + 1] - ends[n]
        for step in range(size):
            source[at + step] = first + step
        runs[run_of[n] + 1] += size
    kept = (LONGEST + 1) * parts
    return runs[: kept + 1], source[: runs[kept]]


@kernel
def _cap(columns: Compressed, b: Floats, u: Floats) -> None:
    """Lower each vast or infinite `u` to a multiple of what the rows allow its column."""
    start, row, value = columns
    tight = u.copy()
    for _ in range(_PROPAGATIONS):
        room = np.empty(2 * len(b))  # for the positive terms of each row, and for the negative
        for i in range(len(b)):
            room[2 * i], room[2 * i + 1] = b[i], -b[i]
        for j in range(len(u)):
            for p in range(start[j], start[j + 1]):
                room[np.uint32(2 * row[p] + (value[p] > 0))] += abs(value[p]) * tight[j]
        vast = False
        for j in range(len(u)):
            for p in range(start[j], start[j + 1]):
                left, most = room[np.uint32(2 * row[p] + (value[p] < 0))], abs(value[p]) * tight[j]
                if 0 < left < most:
                    vast |= _VAST * left < most < np.inf
                    tight[j] = left / abs(value[p])
        if not vast:
            break
    for j in range(len(u)):
        u[j] = min(u[j], _MARGIN * tight[j])


@kernel
def values_at(form: Standard, left: Reduction, x: Floats) -> Floats:
    """The LP's columns at this point of the standard form, within their bounds."""
    values = form.origin.copy()
    for k in range(len(x)):
        j = form.source[k]
        if j < len(values):
            low, high = left.lower[j], left.upper[j]
            if x[k] >= high - low:  # a sum would miss the far bound by a rounding error
                values[j] = high if form.sign[k] > 0 else low
            else:
                values[j] += form.sign[k] * max(x[k], 0.0)
    return values
