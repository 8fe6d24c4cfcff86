"""The symbolic analyses of recent patterns, and the limit on how full a factor may be."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochmg.solvers.recourse.interior import symbolic
from stochmg.solvers.recourse.interior.compiled import Index
from stochmg.solvers.recourse.interior.proof import Compressed
from stochmg.solvers.recourse.interior.symbolic import Elimination

_WORK_PER_ENTRY = 25
"""Updates in one factorisation, for each entry of the matrix. A site's year needs 1 to 3."""
_FULL_WORK_PER_ENTRY, _FULL_WORK = 300, 60_000_000
"""A fleet's week needs 100 to 250, and the simplex method takes far longer on it. So that much is
allowed up to a total, since each update takes 4 bytes."""
_KEPT_ANALYSES, _KEPT_BYTES = 12, 1_000_000
"""Enough for a year's months. An analysis takes up to 15 times the bytes of its pattern."""
_KEPT_ORDERS, _ORDER_BYTES = 128, 300_000
"""Cars give every month a pattern of its own. Its order is most of the work, and far smaller."""
_HASH_STRIDE = 1000


class GaveUpError(Exception):
    """The LP is infeasible, or does not suit the method. The simplex method has the last word."""


class _Pattern(NamedTuple):
    """The columns that have more than one entry, and each node's part, in a form that hashes."""

    long: int
    start: bytes
    row: bytes
    part: bytes

    def __hash__(self) -> int:
        """Comparing all the bytes is far quicker than hashing them."""
        return hash((len(self.row), len(self.part), self.row[::_HASH_STRIDE]))

    def arrays(self) -> list[Index]:
        return [np.frombuffer(indices, np.uint32) for indices in self[1:]]


def _order(pattern: _Pattern, most: int) -> tuple[Index, Index, Index]:
    start, row, part = pattern.arrays()
    repeats = 1 + np.flatnonzero(row[1:] == row[:-1])
    if (start[start.searchsorted(repeats.astype(np.uint32))] != repeats).any():
        raise GaveUpError("its matrix repeats an entry")
    first, near = symbolic.graph(start, row, len(part) - pattern.long, pattern.long)
    return symbolic.eliminate(first, near, part, most)


class Analyses:
    """A hit changes no result, only its time."""

    def __init__(self) -> None:
        orders = lru_cache(_KEPT_ORDERS)(_order)

        def analyse(pattern: _Pattern, most: int) -> Elimination | None:
            """None if it would take over `most` updates."""
            order = orders if len(pattern.row) <= _ORDER_BYTES else _order
            place, start, below = order(pattern, most)
            if len(place) < len(start) - 1:
                return None
            first, row, _ = pattern.arrays()
            return symbolic.operations(place, start, below, first, row, pattern.long)

        self._new, self.kept = analyse, lru_cache(_KEPT_ANALYSES)(analyse)

    def of(self, columns: Compressed, long: int, joining: int, part: Index) -> Elimination:
        """The first `joining` columns have more than one entry. `part` is by node."""
        start, row = columns.start[: joining + 1], columns.other[: columns.start[joining]]
        pattern = _Pattern(long, start.tobytes(), row.tobytes(), part.tobytes())
        entries = len(row) + len(part) - long
        sparse, full = _WORK_PER_ENTRY * entries, min(_FULL_WORK_PER_ENTRY * entries, _FULL_WORK)
        found = (self.kept if row.nbytes <= _KEPT_BYTES else self._new)(pattern, sparse)
        if found is None and full > sparse:
            found = self._new(pattern, full)  # too large to keep
        if found is None:
            raise GaveUpError("its factor would be too full")
        return found
