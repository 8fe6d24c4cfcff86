"""Smaller programs within a scenario: windows of time, and what its refiners work on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochmg.problem import Bools, Floats, Ints, Lp, Matrix
from stochmg.solvers import highs
from stochmg.solvers.recourse.interface import Resolver

_LOCAL_SPAN, _SPANNING_ROWS = 24, 20
"""A column is slow if all its rows span more steps than this, or it is in more rows than that."""
_HOPS = 3
"""From a step to a peak, to a ratchet on it, to its charge."""


class Windows:
    """A window frees its own columns, and the slow ones that they touch.

    A slow column, such as a month's peak or total, belongs to no one moment. Holding it would tie
    each window to what the relaxation did there.
    """

    def __init__(self, lp: Lp, position: Ints) -> None:
        self._lp, self._position, self._by_column = lp, position, lp.matrix.tocsc()
        at, lengths = position.take(lp.matrix.indices), np.diff(lp.matrix.indptr)
        starts = lp.matrix.indptr[:-1][lengths > 0]
        spans = np.maximum.reduceat(at, starts).clip(0) - np.minimum.reduceat(at, starts)
        local = np.zeros(len(position), dtype=bool)
        local[lp.matrix.indices[np.repeat(spans <= _LOCAL_SPAN, lengths[lengths > 0])]] = True
        self._slow = ~local | (np.diff(self._by_column.indptr) > _SPANNING_ROWS)

    def cut(self, start: int, stop: int, values: Floats) -> tuple[Ints, Lp]:
        """The free columns from `start` until `stop`, which wrap, and the program over them."""
        position = self._position
        return self.of((position - start) % max(position.max() + 1, 1) < stop - start, values)

    def of(self, inside: Bools, values: Floats) -> tuple[Ints, Lp]:
        """The same for the columns `inside`, which may lie in several windows."""
        lp, free = self._lp, np.flatnonzero(inside | (self._position < 0))
        rows = self._rows(free)
        for _ in range(_HOPS):
            near = lp.matrix[rows].indices
            wider = np.union1d(free, near[self._slow[near]])
            if len(wider) == len(free):
                break
            free, rows = wider, self._rows(wider)
        held = values.copy()
        held[free] = 0.0
        matrix = lp.matrix[rows]
        shift = matrix @ held
        return free, Lp(
            lp.cost[free],
            np.minimum(lp.lower[free], lp.upper[free]),
            lp.upper[free],
            matrix[:, free],
            lp.row_lower[rows] - shift,
            lp.row_upper[rows] - shift,
        )

    def _rows(self, columns: Ints) -> Ints:
        return np.unique(self._by_column[:, columns].indices).astype(np.int64)


_ROUNDING = 1e-5
"""A sum of many solved values can be off by more than the solver's tolerance on one."""
_NOISE = 1e-11
_TIE_SHARE = 0.1
"""Of the gap: what choosing between equal optima may cost."""
_MENDED_COLUMNS, _MENDED_SHARE = 20_000, 0.1
"""Windows are quicker than the whole program if it is this wide, and they take this much of it."""
_MENDED_STEPS = np.arange(-12, 24)
"""Around a column that must move. A car's stay lies within them."""


@dataclass(frozen=True, eq=False)
class Mender:
    """Meets narrower bounds by solving only the hours around the columns that break them.

    Rounding a year's cars moves a handful. The rest stays if the cost is then `good_enough`.
    """

    position: Ints
    good_enough: float
    name: str

    def __call__(self, lp: Lp, values: Floats) -> Floats | None:
        if len(values) < _MENDED_COLUMNS or (steps := self.position.max() + 1) < 1:
            return None
        within = np.clip(values, lp.lower, lp.upper)
        moved, near = np.abs(values - within) > _NOISE, np.zeros(steps, dtype=bool)
        near[(np.unique(self.position[moved])[:, None] + _MENDED_STEPS) % steps] = True
        if near.mean() > _MENDED_SHARE or (lp.lower > lp.upper).any():
            return None
        if near.any():
            free, window = Windows(lp, self.position).of(near[self.position], within)
            if (found := highs.solve(window, self.name, gap=0.0).values) is None:
                return None
            within[free] = np.clip(found, window.lower, window.upper)
        return within if lp.cost @ within <= self.good_enough else None


class Narrowing:
    """A `Trial`. Refiners count `first` columns before those of `lp`, and see them as NaN."""

    def __init__(
        self,
        lp: Lp,
        solver: Resolver,
        first: int,
        values: Floats,
        gap: float = 0.0,
        mender: Mender | None = None,
    ) -> None:
        self.lp, self._solver, self._first, self._mender = lp, solver, first, mender
        self.mended = False
        """The values come from the `mender`, and the solver has not seen them."""
        self.values = np.append(np.full(first, np.nan), values)
        self._gap, self._explored = gap, [np.inf, np.inf]
        """The costs of the last two explorations since a hold."""

    def hold(self, columns: Ints, values: Floats) -> Floats | None:
        own = columns - self._first
        within = np.clip(values, self.lp.lower[own], self.lp.upper[own])
        values = np.where(np.abs(values - within) <= _ROUNDING, within, values)
        for slack in (0.0, _ROUNDING):
            lower, upper = self.lp.lower.copy(), self.lp.upper.copy()
            lower[own] = np.maximum(values - slack, lower[own])
            upper[own] = np.minimum(values + slack, upper[own])
            narrow = replace(self.lp, lower=lower, upper=upper)
            found = None
            if self._mender and not slack:
                found = self._mender(narrow, self.values[self._first :])
            if found is not None or self._solver.solve(narrow):
                self.lp, self._explored, self.mended = narrow, [np.inf, np.inf], found is not None
                found = self._solver.values() if found is None else found
                self.values = np.append(self.values[: self._first], found)
                return self.values
        return None

    def release(self, columns: Ints, lp: Lp) -> Floats | None:
        """Give held columns their bounds in `lp` again, and solve."""
        own, lower, upper = columns - self._first, self.lp.lower.copy(), self.lp.upper.copy()
        lower[own], upper[own] = lp.lower[own], lp.upper[own]
        self.lp = replace(self.lp, lower=lower, upper=upper)
        return self.hold(columns[:0], np.zeros(0))

    def explore(
        self,
        upper: Floats,
        dislike: Floats,
        old: Matrix,
        new: Matrix,
        row_lower: Floats,
        row_upper: Floats,
    ) -> Floats | None:
        lp, zeros = self.lp, np.zeros(len(upper))
        old = old[:, self._first :]
        old = sparse.csr_array((old.data, old.indices, old.indptr), (len(row_lower), len(lp.cost)))
        wide = Lp(
            np.append(lp.cost, _TIE_SHARE * self._leeway * dislike),
            np.append(lp.lower, zeros),
            np.append(lp.upper, upper),
            sparse.block_array([[lp.matrix, None], [old, new]], format="csr"),
            np.append(lp.row_lower, row_lower),
            np.append(lp.row_upper, row_upper),
        )
        # The new rows hold sums of solved values too. `hold` must have room left for the result.
        added = np.arange(len(wide.row_lower)) >= len(lp.row_lower)
        for slack in (0.0 * added, 0.1 * _ROUNDING * added):
            solver = self._solver.extended(
                f"the refinement of {self._solver.name}", len(upper), len(row_lower), gap=self._gap
            )
            wide = replace(wide, row_lower=wide.row_lower - slack, row_upper=wide.row_upper + slack)
            values = solver.values() if solver.solve(wide) else None
            solver.release()
            if values is not None:
                self._explored = [self._explored[1], float(lp.cost @ values[: len(lp.cost)])]
                return values[len(lp.cost) :]
        return None

    def worth_exploring(self) -> bool:
        before, last = self._explored
        return min(last - self._cost, before - last) > self._leeway

    @property
    def _cost(self) -> float:
        return float(self.lp.cost @ self.values[self._first :])

    @property
    def _leeway(self) -> float:
        """The cost that would show in the gap."""
        return self._gap * max(abs(self._cost), 1.0)
