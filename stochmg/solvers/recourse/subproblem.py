"""One scenario's subproblem: from the solutions of its linear programs to cuts and operations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from stochmg.problem import Bools, Floats, Ints, TwoStageProblem
from stochmg.runtime.memory import solver_bytes
from stochmg.solvers.recourse.blocks import Cut, ScenarioMatrices
from stochmg.solvers.recourse.interface import BlockProblem, BlockSolution, Resolver
from stochmg.solvers.recourse.interior.waypoint import Waypoint
from stochmg.solvers.recourse.packing import Packed, Packer
from stochmg.solvers.recourse.physical import settle

_WAYPOINT_BYTES = 100e6
"""For the first scenarios, whichever ranks own them. The search comes back to those most."""


@dataclass(frozen=True, eq=False)
class ScenarioShape:
    """What a master must know of a scenario: its parts, and the columns that they share."""

    STORED_AS: ClassVar[str] = "Shape"

    parts: int
    width: int
    shared: Ints
    """For each copy, the number of its column among the shared ones."""
    owner: Ints
    borrower: Ints
    lower: Floats
    upper: Floats
    least: Floats
    """By metric and part, the least that the columns' bounds allow..."""
    most: Floats
    """...and the most."""

    def matches(self, other: ScenarioShape) -> bool:
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def metric_units(self) -> Floats:
        """For each metric, a power of two in which a part's greatest amount is about 1e5."""
        ends = np.abs(np.hstack([self.least, self.most]))
        most = np.where(np.isfinite(ends), ends, 0.0).max(axis=1, initial=0.0)
        return np.asarray(np.exp2(np.round(np.log2(np.where(most > 0, most, 1e5) / 1e5))))


@dataclass(frozen=True, eq=False)
class SubproblemResult:
    """Cuts at one first stage x', by part. With w the `weights`, the cut on part p says

        w @ (cost_p, metrics_p) + paid(p) @ shared >= value + slope @ (x - x')

    All are valid. If `exact`, they sum to the scenario's relaxed optimum at x'.
    """

    STORED_AS: ClassVar[str] = "Reply"

    shape: ScenarioShape
    cuts: list[tuple[int, Cut]]
    prices: Floats
    """On the copies of shared columns."""
    exact: bool
    weights: Floats
    totals: Floats
    """The cost and the metrics of the operation found, if it is feasible."""

    @property
    def feasible(self) -> bool:
        return all(cut.feasible for _, cut in self.cuts)

    @property
    def solved(self) -> int:
        """The number of parts. An infeasible one may have several cuts."""
        return len({part for part, _ in self.cuts})

    @property
    def complete(self) -> bool:
        return self.solved == self.shape.parts

    def paid(self, part: int) -> Floats:
        """For each shared column, what a part paid for its copies less what its original earned."""
        shape = self.shape
        signs = (shape.borrower == part).astype(np.float64) - (shape.owner == part)
        return np.asarray(np.bincount(shape.shared, signs * self.prices, len(shape.lower)), float)

    def summed(self) -> SubproblemResult:
        """As if the scenario had one part. What its parts pay each other cancels."""
        shape, none, empty = self.shape, np.zeros(0, dtype=np.int64), np.zeros(0)
        least, most = (ends.sum(axis=1, keepdims=True) for ends in (shape.least, shape.most))
        cuts = [cut for _, cut in self.cuts if not cut.feasible]
        if self.feasible:
            assert len(self.cuts) == shape.parts
            slope = np.sum([cut.slope for _, cut in self.cuts], axis=0)
            cuts = [Cut(True, sum(cut.value for _, cut in self.cuts), slope)]
        single = ScenarioShape(1, shape.width, none, none, none, empty, empty, least, most)
        return replace(self, shape=single, cuts=[(0, cut) for cut in cuts], prices=empty)


Results: TypeAlias = Mapping[int, SubproblemResult]
Round: TypeAlias = tuple[Floats, Results]
"""A first stage, and the results there by scenario."""


@dataclass(frozen=True, eq=False)
class SecondStage:
    """An operation of a scenario that obeys every restriction, or the failure to find one."""

    STORED_AS: ClassVar[str] = "Operated"

    values: Floats | None
    """The first stage, the scenario's own columns, then whatever its refiners returned."""
    totals: Floats
    """The cost, then the metrics. Infinite with no values."""
    lower_bound: float
    """On the cost of any operation whose priced metrics are no greater."""


class Subproblem:
    """What is kept of a scenario between rounds. Its matrices can be dropped, and are rebuilt."""

    def __init__(self, problem: TwoStageProblem, k: int, gap: float, *, again: bool) -> None:
        """`again` says that it may be solved at other designs."""
        self._problem, self._k, self._gap = problem, k, gap
        self._matrices: ScenarioMatrices | None = None
        self._packed: Packed | None = None
        self._optimum: tuple[Floats, Floats, BlockSolution] | None = None
        """The first stage, weights and solution of the last exact cuts, if at a vertex."""
        matrices = self.matrices
        split, lp, rules = matrices.split, matrices.full.lp, matrices.restrictions
        self.refined = bool(rules.refiners)
        self.restricted = bool(rules.refiners or rules.integer.any())
        """Its operation takes more than the linear program."""
        self.solver_bytes = solver_bytes(len(lp.cost), lp.matrix.nnz)
        columns, shared = np.unique(split.copied, return_inverse=True)
        bounds = lp.lower[columns], lp.upper[columns], matrices.extent(-1), matrices.extent(1)
        self.shape = ScenarioShape(
            len(split.rows), len(lp.cost), shared, split.owner, split.borrower, *bounds
        )
        fits = k * Waypoint.size_bytes(*lp.matrix.shape) <= _WAYPOINT_BYTES
        kept = fits if again else self.restricted
        self._waypoint = Waypoint.blank(*lp.matrix.shape, len(split.rows)) if kept else None
        self._weights = np.eye(1 + len(problem.metrics))[0]
        self._copy_prices = np.zeros(len(shared))
        self._turnover = np.abs(matrices.on_own).sum(axis=1)
        """The size of the cost and of each metric, by which copy prices follow the weights."""

    @property
    def matrices(self) -> ScenarioMatrices:
        if self._matrices is None and self._packed:
            self._matrices = self._packed.unpacked()
            self._matrices.problem = self._problem
        if self._matrices is None:
            self._matrices = ScenarioMatrices(self._problem, self._k)
        return self._matrices

    def pack(self, packer: Packer, budget_bytes: float) -> None:
        """Keep the matrices in little memory for after their `release`, if there is room."""
        if self._matrices and not self._packed:
            self._packed = packer.pack(self._matrices, budget_bytes)

    def release(self, *, matrices: bool = True) -> None:
        """Drop the matrices, or only their division into parts."""
        if matrices:
            self._matrices = self._optimum = None
        elif self._matrices:
            self._matrices.drop_parts()

    def export(self) -> Floats:
        """The copy prices as they would be with only the cost in view."""
        weighted = self._weights @ self._turnover
        return np.asarray(self._copy_prices * (self._turnover[0] / weighted if weighted else 1.0))

    def adopt(self, copy_prices: Floats) -> None:
        """Start from the `export` of a like subproblem."""
        if len(copy_prices) == len(self._copy_prices):
            self._copy_prices = copy_prices

    def lend(self) -> dict[tuple[str, int], float]:
        """The prices of `export`, by the kind of column and the part that holds the copy."""
        return dict(zip(self._copy_labels(), self.export().tolist(), strict=True))

    def borrow(self, lent: Mapping[tuple[str, int], float]) -> None:
        """Take the copy prices of another scenario, whose copies may differ."""
        self._weights = np.eye(len(self._weights))[0]
        self._copy_prices = np.array([lent.get(label, 0.0) for label in self._copy_labels()])

    def _copy_labels(self) -> list[tuple[str, int]]:
        columns, split = self.matrices.columns, self.matrices.split
        ends = np.cumsum([group.size for group in columns]) - self._problem.first.width
        groups = np.searchsorted(ends, split.copied, side="right")
        return [(columns[g].name, int(p)) for g, p in zip(groups, split.borrower, strict=True)]

    def at(self, x: Floats, weights: Floats, *, dispatch: bool = False) -> BlockProblem:
        """The full scenario at `x`, minimising this weighted sum of the cost and the metrics."""
        if (before := self._weights @ self._turnover) > 0:  # any prices are valid; these are near
            self._copy_prices = self._copy_prices * (weights @ self._turnover / before)
        self._weights, matrices = weights, self.matrices
        cost = matrices.cost(weights)
        # The gap is on the cost alone, which steep prices make a small part of this objective.
        own, priced = weights[0] * self._turnover[0], weights @ self._turnover
        gap = self._gap * (float(own / priced) if 0 < own < priced else 1.0)
        return BlockProblem(
            matrices, x, weights, cost, self._copy_prices, gap, dispatch, waypoint=self._waypoint
        )

    def estimate(
        self, parts: Sequence[BlockProblem], solved: Sequence[BlockSolution | list[Cut]]
    ) -> SubproblemResult:
        """Cuts from parts that were solved apart. An infeasible one comes as its cuts."""
        matrices, x, weights = self.matrices, parts[0].x, parts[0].weights
        cuts, totals = [], np.zeros(len(weights))
        for part, found in zip(parts, solved, strict=True):
            assert part.part is not None
            if isinstance(found, list):
                cuts += [(part.part, cut) for cut in found]
                continue
            slope = part.block.slope(x, part.lp, found.row_duals)
            cuts.append((part.part, self._cut(part, part.part, found.bound, slope)))
            own, amounts = matrices.split.own_columns(part.part), np.zeros(len(weights))
            amounts[1:] = [row.take(own) @ found.values[: len(own)] for row in matrices.on_own[1:]]
            if weights[0]:  # with what the part pays for its shared columns
                amounts[0] = (found.objective - weights[1:] @ amounts[1:]) / weights[0]
            else:
                amounts[0] = matrices.on_own[0, own] @ found.values[: len(own)]
            totals += amounts + (matrices.offsets(x) if part.part == 0 else 0.0)
        exact = len(parts) == self.shape.parts and not parts[0].shares
        return SubproblemResult(self.shape, cuts, parts[0].copy_prices, exact, weights, totals)

    def exact(self, full: BlockProblem, found: BlockSolution) -> SubproblemResult:
        """Cuts on the parts from a solution of the full scenario, whose duals price the copies."""
        matrices, split = self.matrices, self.matrices.split
        self._copy_prices = split.prices(matrices.full.lp.matrix, found.row_duals)
        if len(full.weights) > 1:
            self._turnover = np.abs(matrices.on_own) @ np.abs(found.values)
        # At these prices, each part's share of the full optimum is an optimum of its own.
        if found.basic:
            costs = zip(split.costs(full.cost, self._copy_prices), split.columns, strict=True)
            values = np.array([cost @ found.values[columns] for cost, columns in costs])
        else:
            values = split.dual_bounds(full.lp, found.row_duals)
        slopes = matrices.full.slopes(full.x, full.lp, found.row_duals, split)
        cuts = [(p, self._cut(full, p, float(values[p]), slopes[p])) for p in range(len(values))]
        self._optimum = (full.x, full.weights, found) if found.vertex else None
        totals = matrices.totals(full.x, found.values)
        return SubproblemResult(self.shape, cuts, self._copy_prices, True, full.weights, totals)

    def relaxed(self, x: Floats, weights: Floats) -> BlockSolution | None:
        """An optimal vertex of the full scenario, if the last exact cuts happened to give one."""
        if self._optimum and all(map(np.array_equal, self._optimum[:2], (x, weights))):
            return self._optimum[2]
        return None

    def known(self, x: Floats, weights: Floats) -> SecondStage | None:
        """That vertex as an operation, if it breaks no restriction."""
        found = self.relaxed(x, weights)
        return self.accept(x, found.values, found.objective - found.bound) if found else None

    def accept(self, x: Floats, values: Floats, doubt: float) -> SecondStage | None:
        """Relaxed values as an operation, if they break no restriction.

        `doubt` is the most by which another may be cheaper.
        """
        if len(self.matrices.restrictions.broken(values)):
            return None
        return self._operation(x, values, doubt)

    def settle(
        self,
        full: BlockProblem,
        solver: Resolver,
        hint: Floats | None = None,
        held: Bools | None = None,
    ) -> SecondStage:
        """The best operation found that obeys the restrictions. It releases `solver`.

        `hint` is a relaxed solution to beat. The `held` metrics, or else all, may then be no
        higher than the hint's.
        """
        lp, rows = full.lp, self.matrices.on_own[1:]
        rows = rows if held is None else rows[held]
        if hint is not None and len(rows):
            rows = rows / np.maximum(np.abs(rows).max(axis=1, initial=0.0, keepdims=True), 1e-300)
            lp = replace(
                lp,
                matrix=sparse.vstack([lp.matrix, sparse.csr_array(rows)], format="csr"),
                row_lower=np.append(lp.row_lower, np.full(len(rows), -np.inf)),
                row_upper=np.append(lp.row_upper, rows @ hint),
            )
            shorter, solver = solver, solver.extended(solver.name, rows=len(rows))
            shorter.release()
        try:
            found = settle(lp, solver, self.matrices.restrictions, self._gap, hint)
        finally:
            solver.release()
        if found.values is None:
            offset = float(full.weights @ self.matrices.offsets(full.x))
            return self.failure(found.lower_bound + offset)
        return self._operation(full.x, found.values, found.cost - found.lower_bound)

    def failure(self, lower_bound: float = np.inf) -> SecondStage:
        return SecondStage(None, np.full(len(self._weights), np.inf), float(lower_bound))

    def _operation(self, x: Floats, values: Floats, doubt: float) -> SecondStage:
        totals = self.matrices.totals(x, values[: self.shape.width])
        return SecondStage(np.concatenate([x, values]), totals, float(totals[0] - max(doubt, 0.0)))

    def _cut(self, problem: BlockProblem, part: int, value: float, slope: Floats) -> Cut:
        if part:
            return Cut(True, value, slope)
        # The first part carries what no second-stage column does.
        value += float(problem.weights @ self.matrices.offsets(problem.x))
        return Cut(True, value, slope + problem.weights @ self.matrices.on_first)
