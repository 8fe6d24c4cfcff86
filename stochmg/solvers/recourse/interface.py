"""The interface between the pool of scenarios and whatever solves their linear programs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from stochmg.problem import Floats, Lp
from stochmg.solvers.recourse.blocks import Block, ScenarioMatrices
from stochmg.solvers.recourse.interior.waypoint import Waypoint


@dataclass(frozen=True, eq=False)
class BlockProblem:
    """The relaxed second stage of one scenario, or of one of its parts, at the first stage `x`."""

    matrices: ScenarioMatrices
    x: Floats
    weights: Floats
    """On the scenario's cost and on its metrics. They make up `cost`."""
    cost: Floats
    copy_prices: Floats
    """On the columns that the scenario's parts share. See `blocks.Split`."""
    gap: float
    """The relative error that the scenario's cost may have. A cut takes a share of it."""
    dispatch: bool = False
    """The values are what is wanted. Otherwise it is the duals, for a cut."""
    part: int | None = None
    """None for the full scenario."""
    waypoint: Waypoint | None = None
    """The full scenario's, if it keeps one."""

    @property
    def block(self) -> Block:
        return self.matrices.full if self.part is None else self.matrices.part(self.part)

    @property
    def name(self) -> str:
        own = self.matrices.name
        return own if self.part is None else f"part {self.part + 1} of {own}"

    @property
    def shares(self) -> bool:
        """Whether the scenario's parts share columns. Apart, they then give only an estimate."""
        return bool(len(self.copy_prices))

    @cached_property
    def lp(self) -> Lp:
        return replace(self.block.at(self.x), cost=self.cost)

    def detached(self) -> BlockProblem:
        """With a copy of the waypoint. Solves write to it, so two at once must not share one."""
        return replace(self, waypoint=self.waypoint and self.waypoint.copy())

    def parts(self, chosen: Sequence[int] | None = None, looser: float = 1.0) -> list[BlockProblem]:
        """A full scenario's parts, or some of them. All their optima sum to a bound on its own.

        Their gaps are `looser` by this factor, unless they share nothing and so are exact.
        """
        costs = self.matrices.split.costs(self.cost, self.copy_prices, chosen)
        numbers = range(len(costs)) if chosen is None else chosen
        gap = self.gap * (looser if self.shares else 1.0)
        return [replace(self, cost=c, gap=gap, part=p) for p, c in zip(numbers, costs, strict=True)]


@dataclass(frozen=True, eq=False)
class BlockSolution:
    """A feasible point of a `BlockProblem.lp`, and duals that prove how good it is."""

    values: Floats
    row_duals: Floats
    """Signed so that the reduced costs are `cost - row_duals @ matrix`."""
    objective: float
    """The cost of `values`."""
    bound: float
    """`blocks.dual_bound` of the duals, which must be finite. If `basic`, `objective` itself."""
    vertex: bool = True
    """The values may be shown. Within a face, a store may charge and discharge at once."""
    basic: bool = True
    """The values and the duals are those of one simplex basis, and so leave no gap."""


class Resolver(Protocol):
    """Solves a full scenario again and again at a vertex, as its bounds and costs are changed."""

    name: str
    check_deadline: Callable[[], None]

    def solve(self, lp: Lp) -> bool:
        """Solve an LP with the same matrix as before. Returns whether it is feasible."""

    @property
    def objective(self) -> float: ...

    @property
    def bound(self) -> float: ...

    def values(self) -> Floats: ...

    def extended(self, name: str, columns: int = 0, rows: int = 0, *, gap: float = 0.0) -> Resolver:
        """Another, for this program with more columns and more rows.

        With a `gap`, its solutions may cost that share more than the optimum, and be no vertices.
        """

    def release(self) -> None: ...


class RecourseSolver(Protocol):
    """Solves linear programs, many at a call. Nothing need be kept from one call to the next."""

    @property
    def group_size(self) -> int:
        """How many scenarios' problems one call should see. Only those need be in memory."""

    def warm_starts(self, matrices: ScenarioMatrices) -> bool:
        """Whether a scenario gains from earlier solves, and from being solved part by part."""

    def take(self, problem: BlockProblem, found: BlockSolution | None = None) -> Resolver | None:
        """For restoring the restrictions of a full scenario, whose solution may be `found`.

        None if it is infeasible. The caller releases it.
        """

    def solve(self, problems: Sequence[BlockProblem]) -> list[BlockSolution | None]:
        """A solution to each, or None where it is proven infeasible.

        Several threads call this at once, never with the same scenario. Each is a task of
        `Workers.scenarios`, and so may use `Workers.local`.
        """
