"""The check of an answer against the LP as it was given. It shares nothing with the iterations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochmg.problem import Floats, Lp
from stochmg.solvers.recourse.interior.compiled import Index, kernel

_ABSOLUTE, _RELATIVE = 1e-6, 1e-9
"""What an answer may miss a row by: in the row's units, and as a share of its terms."""


class Compressed(NamedTuple):
    """A sparse matrix by rows, or by columns."""

    start: Index
    other: Index
    value: Floats


class Given(NamedTuple):
    """An `Lp` in arrays of one kind each, so that the kernels are compiled for nothing else."""

    rows: Compressed
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats

    @classmethod
    def of(cls, lp: Lp) -> Given:
        start, column = (
            np.require(indices, np.int32, ["C", "W"]).view(np.uint32)
            for indices in (lp.matrix.indptr, lp.matrix.indices)
        )
        entries, *vectors = (
            np.require(numbers, np.float64, ["C", "W"])
            for numbers in (lp.matrix.data, lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper)
        )
        return cls(Compressed(start, column, entries), *vectors)


@kernel
def meets_rows(lp: Given, values: Floats, slack: float) -> bool:
    """Whether `values` are within the bounds, and within `slack` tolerances of the rows."""
    (start, column, value), met = lp.rows, True
    for j in range(len(values)):
        met &= (lp.lower[j] <= values[j]) & (values[j] <= lp.upper[j])
    for i in range(len(lp.row_lower)):
        total, size = 0.0, 0.0
        for p in range(start[i], start[i + 1]):
            term = value[p] * values[column[p]]
            total, size = total + term, size + abs(term)
        room = slack * (_ABSOLUTE + _RELATIVE * size)
        met &= (lp.row_lower[i] - total <= room) & (total - lp.row_upper[i] <= room)
    return met


@kernel
def reduced_costs(lp: Given, duals: Floats) -> Floats:
    (start, column, value), reduced = lp.rows, lp.cost.copy()
    for i in range(len(duals)):
        dual = duals[i]
        for p in range(start[i], start[i + 1]):
            reduced[column[p]] -= value[p] * dual
    return reduced
