"""A two-stage stochastic program as sparse matrices: all that the solvers know."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = "sparse.csr_array[np.float64]"


class Trial(Protocol):
    """A scenario's linear program at one first stage, as a refiner sees it."""

    def hold(self, columns: Ints, values: Floats) -> Floats | None:
        """Fix these columns from now on, and solve again. If that is infeasible, undo it: None."""

    def explore(
        self, upper: Floats, old: Matrix, new: Matrix, row_lower: Floats, row_upper: Floats
    ) -> Floats | None:
        """The optimal values of new, costless columns in [0, upper], if these rows were added.

        `old` and `new` hold the rows' terms in the two sets of columns. Nothing is kept.
        """


Refiner: TypeAlias = Callable[[Floats, Trial], "Floats | None"]
"""From a relaxed solution, hold columns until all that is left is real; None if it cannot.

What it returns is appended to the scenario's values, ahead of what earlier refiners returned.
"""


@dataclass(frozen=True, eq=False)
class Ordered:
    """Runs of columns, one run a row. Each may be positive only if those before it are full."""

    columns: Ints
    widths: Floats
    """Their upper bounds. The lower ones are zero."""


@dataclass(frozen=True)
class Group:
    """A named run of rows or columns. `soft` rows are blamed first when nothing is feasible."""

    name: str
    size: int
    soft: bool = False


@dataclass(frozen=True, eq=False)
class Figure:
    """A linear function of a stage's columns, beside its cost."""

    coefs: Floats
    constant: float = 0.0

    def value(self, values: Floats) -> float:
        return float(self.coefs @ values) + self.constant


@dataclass(frozen=True, eq=False)
class Stage:
    """Minimise `cost @ v + constant` over `row_lower <= matrix @ v <= row_upper` and the bounds.

    In a scenario, `v` is the first-stage columns followed by the scenario's own.
    """

    cost: Floats
    constant: float
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    columns: tuple[Group, ...]
    rows: tuple[Group, ...]
    exclusive: Ints
    """Pairs of columns, shape (n, 2), each in [0, finite], of which one at most may be positive."""
    refiners: tuple[Refiner, ...] = field(default=(), kw_only=True)
    """Where the matrices only relax a scenario."""
    ordered: tuple[Ordered, ...] = field(default=(), kw_only=True)
    """The matrices leave their order free, and pricing a design restores it."""
    part: Ints
    """A hint, such as the month: few rows join columns of different parts. -1 is no hint."""
    position: Ints
    """A hint, such as the time step: rows mostly join columns at near positions. -1 is no hint."""
    figures: Mapping[str, Figure] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    def value(self, values: Floats) -> float:
        return float(self.cost @ values) + self.constant


@dataclass(frozen=True)
class Risk:
    """Weigh the mean cost against the mean of the dearest `1 - level` of outcomes, the CVaR."""

    level: float
    weight: float

    def cvar(self, costs: Floats, probabilities: Floats) -> float:
        order = np.argsort(-costs)
        reached = np.minimum(np.cumsum(probabilities[order]), 1 - self.level)
        return float(np.diff(reached, prepend=0.0) @ costs[order] / reached[-1])


@dataclass(frozen=True)
class Goal:
    """What couples the scenarios: how their costs are weighed, and terms on expected figures."""

    risk: Risk | None = None
    caps: Mapping[str, float] = field(default_factory=dict)
    """The most that a figure of the first stage, or the mean of a scenarios' figure, may be."""
    prices: Mapping[str, float] = field(default_factory=dict)
    """What a unit of a figure's mean adds to the objective. It steers, and nobody pays it."""

    def cost(self, costs: Floats, probabilities: Floats) -> float:
        mean = float(probabilities @ costs)
        if self.risk is None:
            return mean
        return mean + self.risk.weight * (self.risk.cvar(costs, probabilities) - mean)


@dataclass(frozen=True, eq=False)
class TwoStageProblem:
    """Minimise the first stage's cost plus the expected cost of the scenarios, or as `goal` says.

    `scenario(k)` builds its matrices on demand, so they are never all in memory at once. It must
    give the same result each time, and be safe to call from several threads.
    """

    first: Stage
    probabilities: Floats
    names: tuple[str, ...]
    scenario: Callable[[int], Stage]
    figures: tuple[str, ...] = ()
    """The figures that every scenario has, and that a goal may cap or price."""
    goal: Goal = field(default_factory=Goal)

    @property
    def plain(self) -> bool:
        """Nothing but the first stage couples the scenarios."""
        return self.goal == Goal()

    @property
    def count(self) -> int:
        return len(self.probabilities)
