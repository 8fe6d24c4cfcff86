"""Caps on mean metrics, met by Lagrangian prices and a Dantzig-Wolfe master.

A cap couples the scenarios. With a price on its metric they come apart again, and each round's
operation of them is a column. The Dantzig-Wolfe master mixes columns into an operation that meets
the caps, and its duals give the prices to try next (Dantzig and Wolfe, 1960). Where a goal has no
caps, the prices stay as given and the master just picks the best column.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from highspy import HighsModelStatus
from scipy import sparse

from stochmg.problem import Bools, Floats, Goal, Lp, Risk, TwoStageProblem
from stochmg.runtime.mpi import on_one_rank
from stochmg.solvers import highs
from stochmg.solvers.solution import admits, allowance

# These six are in units of a metric's natural price, at which it is worth the whole cost.
TIE_BREAK = 1e-5
"""Enough to make a capped metric least among operations of equal cost."""
_NEGLIGIBLE = 1e-3
"""A price below this changes too little to be scaled from."""
_FIRST = 0.03
"""About where a cap begins to change a design."""
_STEEP = 30.0
"""Above this, the errors of estimates outweigh the cost."""
_DESPERATE = 3e2
"""Above this, a cap is probably out of reach."""
_HIGHEST = 1e6
"""Above this, the cost is lost in the solver's tolerances."""

_SHORTEST, _LONGEST = 1.02, 10.0
"""The factors by which a price may move in one round: it neither stalls nor overshoots far."""
_OFF_THE_TIE = 3.14159e-5
"""Past the solver's tolerance, and not a ratio that any tariff would have."""
_LEAST_TILT = 1e-4
"""A scenario outside the CVaR's tail must still care for its cost."""
_SCALE = 1e3
"""Rows and costs of this size leave HiGHS's tolerances far below any gap."""
_SWAMPING = 3e3
"""Times the natural price. Estimates still guide a search at 1e3, and mislead it at 1e4."""


@dataclass(frozen=True, eq=False)
class MasterColumn:
    """Every scenario operated at one first stage and one set of prices."""

    x: Floats
    costs: Floats
    """Each scenario's, with the first stage's."""
    metrics: Floats
    """Their means."""
    weights: Floats
    """By scenario, on the cost and on the metrics."""
    exact: bool
    repeatable: bool
    """Its prices are at no tie, so they give the same metrics whenever they are used."""


@dataclass(frozen=True, eq=False)
class Combination:
    """A solution of the Dantzig-Wolfe master: columns with their shares."""

    x: Floats
    parts: list[tuple[float, MasterColumn]]
    cost: float
    value: float
    """The cost with the goal's prices; infinite if a cap is missed."""
    excess: Floats
    """By how much each cap is missed."""
    prices: Floats
    """What a unit more of each cap would save; or, if one is missed, cut from the misses."""
    tilt: Floats
    """How much each scenario's cost counts, relative to its probability."""

    @property
    def size(self) -> float:
        """What gaps are relative to: the cost alone, since nobody pays the goal's prices."""
        return max(abs(self.cost), 1.0)

    def gap(self, bound: float) -> float:
        return (self.value - bound) / self.size


def dantzig_wolfe(
    columns: Sequence[MasterColumn],
    probabilities: Floats,
    risk: Risk | None,
    caps: Floats,
    prices: Floats,
    integer: Bools,
) -> Combination:
    """The best mix of columns, which must agree in their integers to make a real operation.

    With shares s, and each column's scenario costs c_j and mean metrics m_j:

        minimise    goal(sum_j s_j c_j) + prices @ sum_j s_j m_j
        subject to  sum_j s_j m_j <= caps + misses,  sum_j s_j = 1,  s >= 0

    The misses are made least first, and then held.
    """
    costs, metrics = np.array([c.costs for c in columns]), np.array([c.metrics for c in columns])
    capped = np.flatnonzero(np.isfinite(caps))
    over = (metrics - caps)[:, capped]
    excess, shadow, tilt = np.zeros(len(caps)), np.zeros(len(caps)), np.ones(len(probabilities))
    if len(capped) or risk:
        sizes = np.maximum(np.abs(caps[capped]), np.maximum(1e-3 * np.abs(over).max(axis=0), 1e-3))
        money = max(float(np.abs(costs @ probabilities).min()), 1.0) / _SCALE
        scaled = costs / money, metrics @ prices / money, over / sizes * _SCALE
        shares, missing, duals = _solve_shares(*scaled, probabilities, risk)
        excess[capped] = np.where(shares @ over > allowance(caps[capped]), shares @ over, 0.0)
        on_caps = (missing if excess.any() else duals * money)[1 : 1 + len(capped)]
        shadow[capped] = on_caps * _SCALE / sizes
        if risk and duals.any():
            on_costs = np.asarray(risk.outcomes(probabilities)[0].T @ duals[1 + len(capped) :])
            tilt = 1 - risk.weight + on_costs / probabilities
    else:
        shares = np.eye(1, len(columns), int(np.argmin(costs @ probabilities + metrics @ prices)))[
            0
        ]
    paid = Goal(risk).cost(shares @ costs, probabilities)
    parts = [(float(share), c) for share, c in zip(shares, columns, strict=True) if share]
    base = parts[0][1].x  # so that the first stage stays exact where the parts agree
    x = np.where(integer, base, base + sum(share * (c.x - base) for share, c in parts))
    value = np.inf if excess.any() else paid + float(shares @ metrics @ prices)
    return Combination(x, parts, paid, value, excess, shadow, tilt)


@on_one_rank  # so that ties fall alike on all
def _solve_shares(
    costs: Floats, charges: Floats, over: Floats, probabilities: Floats, risk: Risk | None
) -> tuple[Floats, Floats, Floats]:
    """The shares, and the rows' duals at the least misses and at the least cost."""
    n, m = over.shape
    lp = Lp(
        np.append((1 - risk.weight if risk else 1) * costs @ probabilities + charges, np.zeros(m)),
        np.zeros(n + m),
        np.full(n + m, np.inf),
        sparse.csr_array(np.block([[np.ones(n), np.zeros(m)], [over.T, -np.eye(m)]])),
        np.append(1.0, np.full(m, -np.inf)),
        np.append(1.0, np.zeros(m)),
    )
    if risk:
        lp = risk.added_to(lp, sparse.csr_array(np.pad(costs.T, ((0, 0), (0, m)))), probabilities)

    def solve(objective: Floats) -> tuple[Floats, Floats] | None:
        solver, found = highs.load(replace(lp, cost=objective), presolve="off"), None
        solver.run()
        if solver.getModelStatus() == HighsModelStatus.kOptimal:
            found = highs.values_of(solver), np.maximum(-np.array(solver.getSolution().row_dual), 0)
        solver.clear()
        return found

    # Any mix is a real operation. So where rounding defeats HiGHS, a poorer one will do.
    values, missing = np.eye(1, len(lp.cost), n - 1)[0], np.zeros(len(lp.row_lower))
    if m:
        values, missing = solve(np.eye(m, len(lp.cost), n).sum(axis=0)) or (values, missing)
        lp.upper[n : n + m] = np.where(values[n : n + m] > 0, values[n : n + m] + 1e-7, 0.0)
    values, duals = solve(lp.cost) or (values, np.zeros(len(lp.row_lower)))
    shares = np.where(values[:n] > 1e-12, values[:n], 0.0)
    return shares / shares.sum(), missing, duals


class LagrangianPrices:
    """Prices that follow the master's duals, by a factor that grows on a run and shrinks on a turn.

    Cuts cannot suggest prices: the Benders master's duals never leave those of its cuts.
    """

    def __init__(self, metrics: int, scenarios: int) -> None:
        self.shadow, self.tilt = np.zeros(metrics), np.ones(scenarios)
        self._stride, self._heading = np.full(metrics, 2.0), np.zeros(metrics)
        self._cost, self._metrics = 1.0, np.zeros(metrics)
        self._caps, self._given = np.full(metrics, np.inf), np.zeros(metrics)
        self._only: Floats | None = None
        self._side, self._push = 1, 2.0
        self.lagging = False
        """The last step fell short of the master's prices."""

    @property
    def natural(self) -> Floats:
        sizes = np.maximum(self._metrics, np.where(np.isfinite(self._caps), np.abs(self._caps), 0))
        return np.asarray(self._cost / np.where(sizes > 1e-6, sizes, 1.0))

    @property
    def swamped(self) -> bool:
        """A given price is so steep that the errors of estimates pass the whole cost."""
        return bool(np.any(self._given > _SWAMPING * self.natural))

    @property
    def dwarfs_cost(self) -> bool:
        """Some given price makes its metric worth far more than the cost."""
        return bool(np.any(self._given > _STEEP * self.natural))

    @property
    def steep(self) -> bool:
        """Some shadow price makes its metric worth far more than the cost."""
        return bool(np.any(self.shadow > _STEEP * self.natural * self.tilt.min()))

    def aim(self, caps: Floats, given: Floats) -> None:
        # What a cap holds back is drawn by the given prices, so its own price follows them.
        before, now = self._given @ self._metrics, given @ self._metrics
        factor = now / before if min(before, now) > _NEGLIGIBLE * self._cost else 1.0
        self._caps, self._given = caps, given
        self.shadow = np.where(np.isfinite(caps), factor * self.shadow, 0.0)
        self.restart(2.0)

    def restart(self, stride: float) -> None:
        self._stride[:], self._heading[:], self._only = stride, 0.0, None
        self._push = stride

    def weights(self, *, repeatable: bool) -> Floats:
        """By scenario, the weights on the cost and on the metrics to try next."""
        if self._only is not None:
            return np.tile(np.append(0.0, self._only), (len(self.tilt), 1))
        shadow, floor = self.shadow, np.zeros(len(self.shadow))
        if repeatable:
            # The master's prices are those at which operations tie, and a tie can fall either way.
            self._side = -self._side
            shadow = shadow * (1 + self._side * _OFF_THE_TIE * np.sqrt(1 + np.arange(len(shadow))))
            floor = np.where(np.isfinite(self._caps), TIE_BREAK * self.natural, 0.0)
        highest = np.maximum(_HIGHEST * self.natural, self._given)
        prices = np.minimum((shadow + self._given) / self.tilt[:, None], highest)
        return np.column_stack([np.ones(len(prices)), np.maximum(prices, floor)])

    def learn(self, column: MasterColumn, found: Combination) -> None:
        """Move towards the duals of `found`, the combination that took in this column."""
        # An estimate's error grows with the prices, given ones too.
        if column.exact or not (self.steep or self.dwarfs_cost):
            self._cost = max(self._cost, float(np.abs(column.costs).max()))
        self._metrics = np.maximum(self._metrics, np.abs(column.metrics))
        tilting = False
        if len(found.tilt) == len(self.tilt):
            tilting = bool(np.any(self.tilt / 8 > np.maximum(found.tilt, _LEAST_TILT)))
            self.tilt = np.maximum(found.tilt, np.maximum(self.tilt / 8, _LEAST_TILT))
        natural, now, wanted = self.natural, self.shadow, found.prices
        direction = found.prices if found.prices.any() else (found.excess > 0) * natural
        if found.excess.any():  # higher than now, in the proportions that cut the misses
            direction = direction / np.max(direction / natural)
            self._push = min(self._push**1.5, _LONGEST)
            level = float(np.max((now / natural)[direction > 0]))
            level = level * self._push if level > _NEGLIGIBLE else _FIRST
            wanted = np.where(direction > 0, level * direction, now)
        else:
            self._push = max(self._push**0.5, _SHORTEST)
        heading = np.sign(wanted - now)
        turn = heading * self._heading
        power = np.where(turn > 0, 1.5, np.where(turn < 0, 0.5, 1.0))
        self._stride = np.clip(self._stride**power, _SHORTEST, _LONGEST)
        low = np.where(now > _NEGLIGIBLE * natural, now / self._stride, 0.0)
        high = np.where(now > _NEGLIGIBLE * natural, now * self._stride, _FIRST * natural)
        if not (found.excess.any() or np.ptp(self.tilt)):  # between known prices, none overshoots
            known = [
                own.weights[0, 1:] - self._given for _, own in found.parts if own.weights[0, 0]
            ]
            low, high = np.min([low, *known], axis=0), np.max([high, *known], axis=0)
        self.shadow = np.minimum(np.clip(wanted, low, high), _HIGHEST * natural)
        self._heading = heading
        self.lagging = tilting or bool(np.any((wanted < low) | (wanted > high)))
        # Only a cut that ignores the cost can prove that the caps are out of reach.
        missed = found.excess.any() or (direction.any() and np.any(column.metrics > self._caps))
        hopeless = _DESPERATE * natural * (1 + self._given @ self._metrics / self._cost)
        desperate = missed and np.any(self.shadow > hopeless) and self._only is None
        self._only = direction / np.max(direction / natural) if desperate else None


class PriceMaster:
    """The columns found for a goal, their best combination, and the prices to try next."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem = problem
        self.lagrangian = LagrangianPrices(len(problem.metrics), problem.count)
        self.goal, self._pooled = Goal(), False
        self.caps = self.given = np.zeros(0)
        self.columns: list[MasterColumn] = []
        self.leader: Combination | None = None
        """The best combination that meets the caps. It may rest on estimates."""
        self.incumbent: Combination | None = None
        """With `fixed` prices, the best exact column."""

    def aim(self, goal: Goal, *, pooled: bool = False) -> None:
        """Turn to a goal. If `pooled`, a column has one cost, for a whole sample of scenarios."""
        names, first = self._problem.metrics, self._problem.first
        self.caps = np.array([goal.caps.get(name, np.inf) for name in names], dtype=np.float64)
        self.given = np.array([goal.prices.get(name, 0.0) for name in names], dtype=np.float64)
        useful = self.capped.any() and goal.prices == self.goal.prices and not self._pooled
        self.columns = [c for c in self.columns if useful and c.exact and admits(goal, first, c.x)]
        self.goal, self._pooled, self.leader, self.incumbent = goal, pooled, None, None
        self.lagrangian.aim(self.caps, self.given)
        if goal.risk is None:
            self.lagrangian.tilt = np.ones(self._problem.count)

    @property
    def capped(self) -> Bools:
        return np.asarray(np.isfinite(self.caps))

    @property
    def fixed(self) -> bool:
        """The goal leaves no choice of prices: it has no caps, and not both risk and prices."""
        return not self.capped.any() and not (self.goal.risk and self.given.any())

    def add(
        self, x: Floats, totals: Floats, weights: Floats, *, exact: bool, repeatable: bool
    ) -> MasterColumn:
        """Make a column of each scenario's cost and metrics, found at these weights."""
        costs = totals[:, 0] + self._problem.first.value(x)
        repeatable = bool(weights[0, 0]) and (repeatable or self.fixed)
        column = MasterColumn(x, costs, self._shares @ totals[:, 1:], weights, exact, repeatable)
        self.columns.append(column)
        if exact and self.fixed:
            alone = self.combine([column])
            if self.incumbent is None or alone.value < self.incumbent.value:
                self.incumbent = alone
        return column

    def combine(self, columns: Sequence[MasterColumn]) -> Combination:
        integer = self._problem.first.integer
        return dantzig_wolfe(columns, self._shares, self._risk, self.caps, self.given, integer)

    def lagrangian_value(self, column: MasterColumn) -> float:
        """`goal(costs) + given @ metrics + shadow @ (metrics - caps)`."""
        paid = self.lagrangian.shadow[self.capped] @ (column.metrics - self.caps)[self.capped]
        cost = Goal(self._risk).cost(column.costs, self._shares)
        return float(cost + self.given @ column.metrics + paid)

    def integers(self, x: Floats) -> bytes:
        """Equal for first stages that can be mixed."""
        return (x[self._problem.first.integer] + 0.0).tobytes()

    def alike(self, x: Floats) -> list[MasterColumn]:
        """The columns with the integers of `x`."""
        kind = self.integers(x)
        return [column for column in self.columns if self.integers(column.x) == kind]

    def forget_estimates(self) -> None:
        """Keep only exact columns, and choose the leader among those."""
        self.columns = [column for column in self.columns if column.exact]
        kinds = {self.integers(column.x): column.x for column in self.columns}
        mixes = [self.combine(self.alike(kinds[kind])) for kind in sorted(kinds)]
        feasible = [found for found in mixes if math.isfinite(found.value)]
        self.leader = min(feasible, key=lambda found: found.value, default=None)

    def with_caps(self, caps: Floats) -> Goal:
        """The goal, with these in place of its caps on the scenarios' metrics."""
        changed = dict(zip(self._problem.metrics, caps.tolist(), strict=True))
        return replace(self.goal, caps={**self.goal.caps, **changed})

    def relaxation(self, shadow: Floats, *, risk: bool = False) -> Goal:
        """The goal at fixed prices, which take the place of its caps on the scenarios' metrics."""
        names, goal = self._problem.metrics, self.goal
        own = {name: cap for name, cap in goal.caps.items() if name not in names}
        prices = {n: p for n, p in zip(names, (self.given + shadow).tolist(), strict=True) if p}
        return Goal(goal.risk if risk and not prices else None, own, prices)

    @property
    def _shares(self) -> Floats:
        return np.ones(1) if self._pooled else self._problem.probabilities

    @property
    def _risk(self) -> Risk | None:
        return None if self._pooled else self.goal.risk
