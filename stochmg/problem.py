"""A two-stage stochastic program as sparse matrices: all that the solvers know."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias, cast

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
        self,
        upper: Floats,
        dislike: Floats,
        old: Matrix,
        new: Matrix,
        row_lower: Floats,
        row_upper: Floats,
    ) -> Floats | None:
        """The optimal values of new, costless columns in [0, upper], if these rows were added.

        `old` and `new` hold the rows' terms in the two sets of columns. Nothing is kept. Ties go to
        the least `dislike @ values`, which should vary by no more than about 1.
        """

    def worth_exploring(self) -> bool:
        """Whether the last exploration cost more than what is held, and less than the one before
        it, each by enough to show in the gap."""


Refiner: TypeAlias = Callable[[Floats, Trial], "Floats | None"]
"""From a relaxed solution, hold columns until all that is left is real; None if it cannot.

What it returns is appended to the scenario's values, ahead of what earlier refiners returned.
"""


@dataclass(frozen=True, eq=False)
class IdlingRefiner:
    """A `Refiner` that cannot fail while its `flows`, which are columns, may all be zero."""

    refiner: Refiner
    flows: Ints
    integers: int = 0
    """How many integer columns it holds."""

    def __call__(self, values: Floats, trial: Trial) -> Floats | None:
        return self.refiner(values, trial)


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
class Metric:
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
    """The matrices leave their order free, and evaluating a design restores it."""
    part: Ints
    """A hint, such as the month: few rows join columns of different parts. -1 is no hint."""
    position: Ints
    """A hint, such as the time step: rows mostly join columns at near positions. -1 is no hint."""
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    reading: object = field(default=None, kw_only=True)
    """What its maker reads a solution with. It is only kept alive, as long as the matrices are."""

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    def value(self, values: Floats) -> float:
        return float(self.cost @ values) + self.constant


@dataclass(frozen=True, eq=False)
class Lp:
    """Minimise `cost @ v + constant` within the bounds on `v` and on `matrix @ v`."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    integer: Bools | None = None
    constant: float = 0.0

    @classmethod
    def of(cls, stage: Stage) -> Lp:
        rows = stage.matrix, stage.row_lower, stage.row_upper
        return cls(stage.cost, stage.lower, stage.upper, *rows, stage.integer, stage.constant)

    @property
    def has_integers(self) -> bool:
        return self.integer is not None and bool(self.integer.any())


@dataclass(frozen=True)
class Risk:
    """Weigh the mean cost against the mean of the dearest `1 - level` of outcomes, the CVaR."""

    level: float
    weight: float

    def outcomes(
        self, probabilities: Floats, scenarios: Sequence[int] | None = None
    ) -> tuple[Matrix, Floats]:
        """The matrix that gives the outcomes' costs from the scenarios', and their probabilities.

        `scenarios` says which the `probabilities` are of, if not of all.
        """
        return sparse.eye_array(len(probabilities), format="csr"), probabilities

    def cvar(self, costs: Floats, probabilities: Floats) -> float:
        """The mean of the dearest `1 - level` of the outcomes that these scenarios make."""
        means, probabilities = self.outcomes(probabilities)
        costs = np.asarray(means @ costs)
        return float(self.tail(costs, probabilities) @ costs)

    def tail(self, costs: Floats, probabilities: Floats) -> Floats:
        """Each outcome's share of the dearest `1 - level`."""
        order, shares = np.argsort(-costs), np.zeros(len(costs))
        reached = np.minimum(np.cumsum(probabilities[order]), 1 - self.level)
        shares[order] = np.diff(reached, prepend=0.0) / reached[-1]
        return shares

    def rows(self, probabilities: Floats) -> Lp:
        """The CVaR as a linear program (Rockafellar and Uryasev, 2000), without the costs c_k:

            minimise    t + sum_k p_k e_k / (1 - level)
            subject to  c_k - t - e_k <= 0,  e_k >= 0

        Its columns are the threshold t, then each excess e_k. The caller adds c_k to row k.
        """
        count = len(probabilities)
        columns = np.column_stack([np.zeros(count, dtype=np.int64), 1 + np.arange(count)])
        entries = np.full(2 * count, -1.0), columns.ravel(), 2 * np.arange(count + 1)
        return Lp(
            np.append(1.0, probabilities / (1 - self.level)),
            np.append(-np.inf, np.zeros(count)),
            np.full(1 + count, np.inf),
            sparse.csr_array(entries, shape=(count, 1 + count)),
            np.full(count, -np.inf),
            np.zeros(count),
        )

    def added_to(
        self,
        lp: Lp,
        costs: Matrix,
        probabilities: Floats,
        constants: Floats | float = 0.0,
        unit: float = 1.0,
    ) -> Lp:
        """`lp` with `rows` appended, and `weight` times the CVaR added to its objective.

        Scenario k's cost is `costs[k] @ v + constants[k]`. The new columns are in `unit`s of money.
        """
        means, probabilities = self.outcomes(probabilities)
        costs = means @ costs
        constants = np.asarray(means @ np.broadcast_to(constants, means.shape[1]))
        tail = self.rows(probabilities)
        added = np.zeros(len(tail.cost), dtype=bool)
        matrix = sparse.block_array([[lp.matrix, None], [costs / unit, tail.matrix]], format="csr")
        return Lp(
            np.append(lp.cost, self.weight * unit * tail.cost),
            np.append(lp.lower, tail.lower),
            np.append(lp.upper, tail.upper),
            cast("Matrix", matrix),
            np.append(lp.row_lower, tail.row_lower),
            np.append(lp.row_upper, tail.row_upper - constants / unit),
            None if lp.integer is None else np.append(lp.integer, added),
            lp.constant,
        )


@dataclass(frozen=True)
class LifeRisk(Risk):
    """The same where an outcome is the mean of several scenarios, such as the years of a life."""

    lives: tuple[int, ...]
    """For each scenario, the outcome that it is part of."""

    def outcomes(
        self, probabilities: Floats, scenarios: Sequence[int] | None = None
    ) -> tuple[Matrix, Floats]:
        own = self.lives if scenarios is None else [self.lives[k] for k in scenarios]
        lives = np.unique(own, return_inverse=True)[1]
        totals = np.bincount(lives, probabilities).astype(np.float64)
        shares = probabilities / totals[lives]
        return sparse.csr_array((shares, (lives, np.arange(len(lives))))), totals


@dataclass(frozen=True, eq=False, repr=False)
class LifeMix:
    """Lives as mixes of futures. Their mean is that of the futures."""

    shares: Matrix
    """By life and future. None is negative, and each row sums to 1."""
    probabilities: Floats

    def __repr__(self) -> str:
        """Checkpoints tell goals apart by it."""
        arrays = self.shares.data, self.shares.indices, self.probabilities
        return f"LifeMix({hashlib.sha256(b''.join(a.tobytes() for a in arrays)).hexdigest()})"


@dataclass(frozen=True)
class MixedRisk(LifeRisk):
    """The same where `lives` are futures, and an outcome is a mix of several of those."""

    mix: LifeMix

    def outcomes(
        self, probabilities: Floats, scenarios: Sequence[int] | None = None
    ) -> tuple[Matrix, Floats]:
        """With only some `scenarios`, each life is made of those that it has."""
        means, _ = super().outcomes(probabilities, scenarios)
        futures = np.unique(self.lives if scenarios is None else [self.lives[k] for k in scenarios])
        shares = self.mix.shares[:, futures]
        sums: Floats = np.asarray(shares.sum(axis=1))
        kept = np.flatnonzero(sums)
        chances = (self.mix.probabilities * sums)[kept]
        mixes = sparse.diags_array(1 / sums[kept]) @ shares[kept] @ means
        return sparse.csr_array(mixes), chances * (probabilities.sum() / chances.sum())


@dataclass(frozen=True)
class Goal:
    """What couples the scenarios: how their costs are weighed, and terms on expected metrics."""

    risk: Risk | None = None
    caps: Mapping[str, float] = field(default_factory=dict)
    """The most that a metric of the first stage, or the mean of a scenarios' metric, may be."""
    prices: Mapping[str, float] = field(default_factory=dict)
    """What a unit of a metric's mean adds to the objective. It steers, and nobody pays it."""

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
    metrics: tuple[str, ...] = ()
    """The metrics that every scenario has, and that a goal may cap or price."""
    goal: Goal = field(default_factory=Goal)
    lives: tuple[int, ...] = ()
    """A hint: for each scenario, a number shared by those that use different parts of the first
    stage, and so make sense of it only together. It must match the `lives` of a `LifeRisk`."""
    least_sample: int = 1
    """How many leading scenarios it takes to stand for all. It is more than 1 where each uses only
    some of the first stage, as a year uses the purchases made before it on its branch."""

    @property
    def plain(self) -> bool:
        """Nothing but the first stage couples the scenarios."""
        return self.goal == Goal()

    @property
    def count(self) -> int:
        return len(self.probabilities)


PROBABILITY_SLACK = 1e-3
"""Published problems round their probabilities, so that sums such as 1.0002 occur."""


@dataclass(frozen=True, eq=False)
class Named:
    """A problem that came from elsewhere, with its author's names and sense."""

    title: str
    problem: TwoStageProblem
    """Always a minimisation: with `sign` -1, its costs are the author's objective negated."""
    sign: int
    first_names: Sequence[str]
    own_names: Callable[[int], Sequence[str]]
    """The names of scenario k's own columns."""
    notes: tuple[str, ...] = ()
    sha256: Mapping[str, str] = field(default_factory=dict)
    form: Callable[[int], object] = lambda _: None
    """Equal for scenarios whose columns and rows mean the same, one by one."""


def stage_of(lp: Lp, first: int, metrics: Mapping[str, Metric] | None = None) -> Stage:
    """A stage with no hints, whose leading `first` columns are the first stage."""
    width, matrix = len(lp.cost), lp.matrix.copy()
    matrix.eliminate_zeros()
    return Stage(
        cost=lp.cost,
        constant=lp.constant,
        lower=lp.lower,
        upper=lp.upper,
        integer=np.zeros(width, dtype=bool) if lp.integer is None else lp.integer,
        matrix=matrix,
        row_lower=lp.row_lower,
        row_upper=lp.row_upper,
        columns=(Group("first", first), *[Group("second", width - first)] * (width > first)),
        rows=(Group("rows", len(lp.row_lower)),),
        exclusive=np.zeros((0, 2), dtype=np.int64),
        part=np.full(width, -1),
        position=np.full(width, -1),
        metrics=metrics or {},
    )
