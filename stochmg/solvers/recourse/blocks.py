"""The structure of a scenario's matrices: rows that are bounds, and parts that barely touch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stochmg.problem import Bools, Floats, Ints, Lp, Matrix, Ordered, Stage, TwoStageProblem
from stochmg.solvers.recourse.restrictions import Restrictions

_ROUNDING = 1e-12
"""Of the largest cost: what a reduced cost that should be zero is left with."""
_NO_COST: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)


@dataclass(frozen=True, eq=False)
class Cut:
    """A tangent at `x`: of the optimal cost if `feasible`, or else of the least violation."""

    feasible: bool
    value: float
    slope: Floats


@dataclass(frozen=True, eq=False)
class MovingBounds:
    """Bounds on columns that move with the first stage: `constant + slope @ x`."""

    columns: Ints
    constant: Floats
    slope: Matrix
    _last: dict[bytes, Floats] = field(default_factory=dict, init=False, repr=False)

    def at(self, x: Floats) -> Floats:
        """The last answer is kept, since a solve and its cut ask in turn."""
        key, last = x.tobytes(), self._last
        if (found := last.get(key)) is None:
            last.clear()
            found = last[key] = np.asarray(self.constant + self.slope @ x)
        return found

    def tighten(self, bounds: Floats, x: Floats, tighter: np.ufunc) -> Floats:
        bounds = bounds.copy()
        if not len(self.columns):
            return bounds
        if self._repeated:
            tighter.at(bounds, self.columns, self.at(x))
        else:
            bounds[self.columns] = tighter(bounds[self.columns], self.at(x))
        return bounds

    def gradient(self, x: Floats, bounds: Floats, weights: Floats) -> Floats:
        """The slope of `weights @ bounds`, taking one limit for each column where several bind."""
        if not len(self.columns):
            return np.zeros(len(x))
        return np.asarray(self._transposed @ self.binding(x, bounds, weights))

    def binding(self, x: Floats, bounds: Floats, weights: Floats) -> Floats:
        """Each column's weight on the one limit that sets its bound, and zero on the others."""
        binds = self.at(x) == bounds[self.columns]
        if self._repeated:
            binding = np.flatnonzero(binds)
            chosen = np.full(len(bounds), -1)
            chosen[self.columns[binding]] = binding
            binds = chosen[self.columns] == np.arange(len(binds))
        return np.asarray(weights[self.columns] * binds)

    @cached_property
    def _repeated(self) -> bool:
        return bool(np.bincount(self.columns).max(initial=0) > 1)

    @cached_property
    def _transposed(self) -> Any:
        return self.slope.T

    def within(self, renumbered: NDArray[np.integer]) -> MovingBounds:
        kept = np.flatnonzero((columns := renumbered[self.columns]) >= 0)
        return MovingBounds(columns[kept].astype(np.int64), self.constant[kept], self.slope[kept])


@dataclass(frozen=True, eq=False)
class Block:
    """A second-stage LP. The first stage `x` moves its row bounds and its column bounds."""

    lp: Lp
    link: Matrix
    """The rows' coefficients on the first stage."""
    floors: MovingBounds
    ceilings: MovingBounds
    soft: Bools

    @cached_property
    def _transposed(self) -> Any:
        """Kept, because SciPy checks a matrix each time it is transposed."""
        return self.lp.matrix.T

    @cached_property
    def _link_transposed(self) -> Any:
        return self.link.T

    def at(self, x: Floats) -> Lp:
        lp = self.lp
        lower = self.floors.tighten(lp.lower, x, np.maximum)
        upper = self.ceilings.tighten(lp.upper, x, np.minimum)
        shift = self.link @ x if self.link.nnz else 0.0
        return Lp(lp.cost, lower, upper, lp.matrix, lp.row_lower - shift, lp.row_upper - shift)

    def gradient(
        self, x: Floats, at: Lp, on_lower: Floats, on_upper: Floats, on_rows: Floats | None
    ) -> Floats:
        """The slope in `x` of a weighted sum of the bounds in `at`."""
        slope = self.floors.gradient(x, at.lower, on_lower)
        slope = slope + self.ceilings.gradient(x, at.upper, on_upper)
        if on_rows is None or not self.link.nnz:
            return slope
        return np.asarray(slope - self._link_transposed @ on_rows)

    def slope(self, x: Floats, lp: Lp, row_duals: Floats) -> Floats:
        """The slope in `x` of `dual_bound(lp, row_duals)`, where `lp` is this block at `x`."""
        reduced = lp.cost - self._transposed @ row_duals
        return self.gradient(x, lp, np.maximum(reduced, 0), np.minimum(reduced, 0), row_duals)

    def slopes(self, x: Floats, lp: Lp, row_duals: Floats, split: Split) -> Floats:
        """`slope`, by part. At the duals' own prices a copy has no reduced cost, so adds none."""
        reduced = lp.cost - self._transposed @ row_duals
        count, (column_part, row_part) = len(split.rows), np.split(split.labels, [len(reduced)])

        def by_part(rows: Matrix, part: NDArray[Any], weights: Floats) -> Floats:
            lengths = np.diff(rows.indptr)
            at = np.repeat(part, lengths) * np.int64(len(x)) + rows.indices
            sums = np.bincount(at, np.repeat(weights, lengths) * rows.data, count * len(x))
            return np.asarray(sums.reshape(count, len(x)), dtype=np.float64)

        slopes = by_part(self.link, row_part, -row_duals)
        sides = (self.floors, lp.lower, np.maximum), (self.ceilings, lp.upper, np.minimum)
        for moving, bounds, side in sides:
            weights = moving.binding(x, bounds, side(reduced, 0))
            slopes += by_part(moving.slope, column_part[moving.columns], weights)
        return slopes

    def select(self, rows: Ints, columns: Ints) -> Block:
        """These rows, which must use no other columns."""
        lp, kept = self.lp, self.lp.matrix[rows]
        renumbered = np.full(len(lp.cost), -1, kept.indices.dtype)
        renumbered[columns] = np.arange(len(columns))
        entries = kept.data, renumbered[kept.indices], kept.indptr
        part = Lp(
            lp.cost[columns],
            lp.lower[columns],
            lp.upper[columns],
            sparse.csr_array(entries, shape=(len(rows), len(columns))),
            lp.row_lower[rows],
            lp.row_upper[rows],
        )
        floors, ceilings = self.floors.within(renumbered), self.ceilings.within(renumbered)
        return Block(part, self.link[rows], floors, ceilings, self.soft[rows])


def dual_bound(lp: Lp, row_duals: Floats, reduced: Floats | None = None) -> float:
    """A lower bound on the optimum from any duals y, by weak duality.

    With reduced costs d = cost - y @ matrix, and + and - for positive and negative parts:

        y+ @ row_lower + y- @ row_upper + d+ @ lower + d- @ upper

    A multiplier on an infinite bound makes it minus infinity, unless it is a rounding error.
    """
    reduced = lp.cost - row_duals @ lp.matrix if reduced is None else reduced
    sides = _leaned_on(lp, row_duals, reduced)
    return sum(float(multipliers @ ends) for multipliers, ends in sides) + lp.constant


def _leaned_on(lp: Lp, row_duals: Floats, reduced: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The rows' multipliers with the bound that each leans on, and then the columns'."""
    for own, lower, upper in (row_duals, lp.row_lower, lp.row_upper), (reduced, lp.lower, lp.upper):
        ends = np.where(own > 0, lower, upper)
        if (endless := np.isinf(ends)).any():
            ends[endless & (np.abs(own) <= _ROUNDING * np.abs(lp.cost).max(initial=0.0))] = 0.0
        yield own, ends


def second_stage(stage: Stage, first_width: int) -> Block:
    """A scenario's own columns, with each row that has just one of them turned into a bound."""
    # Indices of 32 bits, which the solvers need anyway, save a quarter of each matrix.
    places = sparse.safely_cast_index_arrays(stage.matrix, np.int32)
    matrix = sparse.csr_array((stage.matrix.data, *places), stage.matrix.shape)
    link, own = matrix[:, :first_width], matrix[:, first_width:]
    single = np.diff(own.indptr) == 1
    rows, bounds = np.flatnonzero(~single), np.flatnonzero(single)
    columns, coefs = own.indices[own.indptr[bounds]], own.data[own.indptr[bounds]]
    ends = stage.row_lower[bounds] / coefs, stage.row_upper[bounds] / coefs
    slope = link[bounds]
    slope.data = -slope.data / np.repeat(coefs, np.diff(slope.indptr))

    def limits(constant: Floats) -> MovingBounds:
        kept = np.flatnonzero(np.isfinite(constant))
        return MovingBounds(columns[kept].astype(np.int64), constant[kept], slope[kept])

    lp = Lp(
        stage.cost[first_width:],
        stage.lower[first_width:],
        stage.upper[first_width:],
        own[rows],
        stage.row_lower[rows],
        stage.row_upper[rows],
    )
    floors, ceilings = limits(np.minimum(*ends)), limits(np.maximum(*ends))
    return Block(lp, link[rows], floors, ceilings, soft_rows(stage)[rows])


def soft_rows(stage: Stage) -> Bools:
    return np.repeat([g.soft for g in stage.rows], [g.size for g in stage.rows]).astype(bool)


@dataclass(frozen=True, eq=False)
class Split:
    """A block cut into parts. A column that other parts' rows use is copied into those parts.

    Pricing each copy against its original, instead of tying the two, is a Lagrangian relaxation.
    The parts' optima sum to a lower bound at any prices, and to the optimum at the right ones.
    """

    rows: list[Ints]
    columns: list[Ints]
    """Each part's own columns in order, followed by its copies."""
    copied: Ints
    """For each copy, its column..."""
    owner: Ints
    """...the part that owns that column..."""
    borrower: Ints
    """...and the part that holds the copy."""

    def own_columns(self, part: int) -> Ints:
        return self.columns[part][: len(self.columns[part]) - self._copies[part]]

    @cached_property
    def _copies(self) -> Ints:
        return np.bincount(self.borrower, minlength=len(self.rows))

    @cached_property
    def labels(self) -> NDArray[np.unsignedinteger]:
        """The part that owns each column, and then the part of each row."""
        owned = [self.own_columns(part) for part in range(len(self.rows))]
        width, height = sum(map(len, owned)), sum(map(len, self.rows))
        labels = np.empty(width + height, np.min_scalar_type(len(self.rows)))
        for part, rows in enumerate(self.rows):
            labels[owned[part]] = labels[width:][rows] = part
        return labels

    def dual_bounds(self, lp: Lp, row_duals: Floats) -> Floats:
        """The `dual_bound` of each part, with its copies at the `prices` of these duals."""
        sides = _leaned_on(lp, row_duals, lp.cost - row_duals @ lp.matrix)
        of_rows, of_columns = (multipliers * ends for multipliers, ends in sides)
        parts = enumerate(self.rows)
        return np.array(
            [of_rows[r].sum() + of_columns[self.own_columns(p)].sum() for p, r in parts]
        )

    def costs(
        self, cost: Floats, prices: Floats, chosen: Sequence[int] | None = None
    ) -> list[Floats]:
        found = []
        for part in range(len(self.rows)) if chosen is None else chosen:
            own, lent = self.own_columns(part), self.owner == part
            found.append(np.concatenate([cost.take(own), prices[self.borrower == part]]))
            np.subtract.at(found[-1], own.searchsorted(self.copied[lent]), prices[lent])
        return found

    def prices(self, matrix: Matrix, row_duals: Floats) -> Floats:
        """The prices at which the parts agree with an optimum of the whole."""
        prices, terms = np.zeros(len(self.copied)), matrix[:, self.copied]
        for part in np.unique(self.borrower):
            duals, mine = np.zeros(len(row_duals)), self.borrower == part
            duals[self.rows[part]] = row_duals[self.rows[part]]
            prices[mine] = np.asarray(duals @ terms)[mine]
        return prices


def split(lp: Lp, hint: Ints) -> Split:
    """Cut along the hint, unless that takes too many copies or a copy with no bounds."""
    height, width = len(lp.row_lower), len(lp.cost)
    none = np.zeros(0, dtype=np.int64)
    unsplit = Split([np.arange(height)], [np.arange(width)], none, none, none)
    hinted = np.bincount(hint := np.maximum(hint, 0)) > 0
    column_part, count = (np.cumsum(hinted) - 1)[hint], int(hinted.sum())
    if count < 2:
        return unsplit
    entry_row = np.repeat(np.arange(height), np.diff(lp.matrix.indptr))
    entry_part = column_part.take(lp.matrix.indices)
    row_part = np.zeros(height, dtype=np.int64)
    row_part[entry_row] = entry_part
    # Most rows lie within one part. The others go where most of their entries are.
    torn = np.zeros(height, dtype=bool)
    torn[entry_row[row_part[entry_row] != entry_part]] = True
    entries = np.flatnonzero(torn[entry_row])
    rows, voter = np.unique(entry_row[entries], return_inverse=True)
    votes = np.bincount(voter * count + entry_part[entries], minlength=len(rows) * count)
    row_part[rows] = votes.reshape(len(rows), count).argmax(axis=1)
    foreign = entries[row_part[entry_row[entries]] != entry_part[entries]]
    borrower, copied = np.divmod(
        np.unique(row_part[entry_row[foreign]] * width + lp.matrix.indices[foreign]), width
    )
    if len(copied) > width // 10 or not np.isfinite(lp.upper[copied] - lp.lower[copied]).all():
        return unsplit
    parts = range(count)
    return Split(
        [np.flatnonzero(row_part == p) for p in parts],
        [np.append(np.flatnonzero(column_part == p), copied[borrower == p]) for p in parts],
        copied,
        column_part[copied],
        borrower,
    )


class ScenarioMatrices:
    """One scenario's matrices, in full and in parts. They can be rebuilt, and so dropped."""

    def __init__(self, problem: TwoStageProblem, k: int) -> None:
        stage, first = problem.scenario(k), problem.first.width
        self.k, self.name, self.problem = k, f"scenario {problem.names[k]}", problem
        self._stage: Stage | None = stage
        self.columns = stage.columns
        metrics = [stage.metrics[name] for name in problem.metrics]
        goals = np.array([stage.cost, *(m.coefs for m in metrics)]) if metrics else stage.cost[None]
        self.on_first, self.on_own = goals[:, :first], goals[:, first:]
        """The coefficients of the cost, then of each metric."""
        self.constants = np.array([stage.constant, *(metric.constant for metric in metrics)])
        self.steps = int(stage.position.max(initial=-1)) + 1
        self.first_bounds = stage.lower[:first], stage.upper[:first]
        self.full = second_stage(stage, first)
        self.split = split(self.full.lp, stage.part[first:])
        self.restrictions = Restrictions(
            stage.integer[first:],
            stage.exclusive - first,
            stage.position[first:],
            stage.refiners,
            first,
            tuple(Ordered(run.columns - first, run.widths) for run in stage.ordered),
            part=stage.part[first:],
        ).for_rows_of(self.full.lp)
        self._parts: dict[int, Block] = {}
        self._cost = _NO_COST

    def __getstate__(self) -> dict[str, Any]:
        """Only what solving needs. Whoever unpickles it gives it its `problem` again."""
        full = self.full
        return {
            **vars(self),
            "problem": None,
            "_stage": None,
            "on_own": np.ascontiguousarray(self.on_own),
            "full": replace(full, floors=replace(full.floors), ceilings=replace(full.ceilings)),
            "split": replace(self.split),
            "_parts": {},
            "_cost": _NO_COST,
        }

    @property
    def stage(self) -> Stage:
        """The scenario as it was written."""
        self._stage = self._stage or self.problem.scenario(self.k)
        return self._stage

    def part(self, p: int) -> Block:
        if len(self.split.rows) == 1:
            return self.full
        if p not in self._parts:
            self._parts[p] = self.full.select(self.split.rows[p], self.split.columns[p])
        return self._parts[p]

    @cached_property
    def bounded(self) -> bool:
        """Whether every column has two finite bounds, so that any duals prove something."""
        lp, floors, ceilings = self.full.lp, self.full.floors, self.full.ceilings
        below, above = np.isfinite(lp.lower), np.isfinite(lp.upper)
        below[floors.columns] = above[ceilings.columns] = True
        return bool(below.all() and above.all())

    def drop_parts(self) -> None:
        self._parts.clear()
        self._cost = _NO_COST

    def cost(self, weights: Floats) -> Floats:
        """The weighted sum of `on_own`, which must not be changed. Rounds ask for the same one."""
        if weights[0] == 1 and not weights[1:].any():
            return self.on_own[0]  # type: ignore[no-any-return]
        if not np.array_equal(self._cost[0], weights):
            self._cost = weights.copy(), weights @ self.on_own
        return self._cost[1]

    def offsets(self, x: Floats) -> Floats:
        """What no second-stage column carries of the cost and the metrics."""
        return np.asarray(self.on_first @ x + self.constants)

    def totals(self, x: Floats, values: Floats) -> Floats:
        """The cost, then the metrics, of a second stage."""
        return np.asarray(self.on_own @ values + self.offsets(x))

    def extent(self, sign: int) -> Floats:
        """The least (-1) or the most (1) of each metric in each part."""

        def reach(coefs: Floats, lower: Floats, upper: Floats) -> Floats:
            ends = np.where(coefs == 0, 0.0, np.where(sign * coefs > 0, upper, lower))
            return np.asarray(coefs * ends)

        terms = reach(self.on_own[1:], self.full.lp.lower, self.full.lp.upper)
        parts = range(len(self.split.rows))
        found = np.column_stack([terms[:, self.split.own_columns(p)].sum(axis=1) for p in parts])
        found[:, 0] += reach(self.on_first[1:], *self.first_bounds).sum(axis=1) + self.constants[1:]
        return found
