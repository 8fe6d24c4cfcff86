"""The master problem: the first stage, and cuts under the cost of each part of each scenario."""

from __future__ import annotations

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from highspy import HighsModelStatus as ModelStatus
from scipy import sparse

from stochmg.errors import SolveError
from stochmg.problem import Floats, Goal, Lp, Risk, Stage
from stochmg.solvers import highs
from stochmg.solvers.benders.integers import (
    WHOLE,
    HardIntegersError,
    LeafSearch,
    Proposal,
    stakes_of,
)
from stochmg.solvers.recourse.subproblem import ScenarioShape, SubproblemResult

APART = 128
"""Scenarios from this one on have one cut for all their parts, or the master would be the delay."""
_FURTHEST_GAP = 1e-4
"""On a size, where the usual gap is on the cost."""
_ASKED = 1e3
"""How much more is at stake in the size that `furthest` asks about than in any other."""
_USUAL_COST = 4.0
"""Of an estimate. Far above it, rounding errors alone can pass the tolerance on reduced costs."""
_MARGIN, _ROOM = 0.01, 0.03
"""Shares of the sizes: how far within the feasibility cuts to aim, and the most to move."""
_STEEPEST, _MOST_SHRUNK = 1e3, 1e6
"""A steeper row is shrunk. A dual that is wrong by HiGHS's tolerance, times such a row's range,
would put the bound above the optimum."""
_CROWDED, _KEPT_CUTS = 40, 10
"""For each part: so many cuts at other prices slow the master more than they guide it."""
_VAST = 1e10
"""A vertex this far out drowns the cuts in rounding errors."""
_PLAIN_BRANCHING = {**highs.LEAN, "presolve": "off", "mip_pscost_minreliable": 0}
"""With few integers, presolve and strong branching take longer than the search."""


@dataclass(frozen=True, eq=False)
class _Coupling:
    """The rows across scenarios, which are written anew when what they were built for changes."""

    built_for: object
    rows: list[int]
    caps: dict[str, tuple[int, float]]
    """For each metric, its row and the unit of that row."""
    tail: dict[int, float]
    """The objective's terms for the CVaR."""


class Master:
    """With a weight w_kp for part p of scenario k, and estimates t_kp and m_kp of its totals:

        minimise    first.cost @ x + sum w_kp (t_kp + prices @ m_kp)
        subject to  the first stage's rows,  sum w_kp m_kp <= caps,  and the cuts

    Under risk, a share of the mean of t gives way to its CVaR (`Risk.rows`). The columns that a
    scenario's parts share are here too, so cuts hold at any prices on those. A cut bounds a
    weighted sum of t and m, so it holds whatever the goal.
    """

    def __init__(self, first: Stage, gap: float, metrics: tuple[str, ...] = ()) -> None:
        self._first, self._metrics = first, metrics
        self._units: Floats = np.ones(len(metrics))
        """What a unit of each metric's estimates stands for."""
        self._shapes: dict[int, ScenarioShape] = {}
        self._coupling: _Coupling | None = None
        self._money = 1.0
        """What a unit of the objective is worth: cuts keep one scale, whatever the currency."""
        self._columns: dict[int, int] = {}
        """Where each scenario's columns start: each part's cost, the shared ones, the metrics."""
        self._estimates: dict[tuple[int, int], int] = {}
        """The column of each (scenario, part) that has a cut."""
        self._width = first.width + 1  # HiGHS solves no model that has no columns
        matrix = sparse.hstack([first.matrix, sparse.csr_array((first.height, 1))], format="csr")
        cost, lower, upper = (np.append(v, 0.0) for v in (first.cost, first.lower, first.upper))
        integer = np.append(first.integer, False)
        lp = Lp(cost, lower, upper, matrix, first.row_lower, first.row_upper, integer)
        few = 0 < first.integer.sum() <= highs.FEW_INTEGERS
        plain = _PLAIN_BRANCHING if few else {}
        self._search = (
            LeafSearch(
                first.lower, first.upper, first.integer, gap / 20, stakes_of(first, first.cost)
            )
            if few
            else None
        )
        self._searched: object = None
        """The objective and the limits for which the search's leaves hold."""
        # HiGHS would keep the scale factors of the first few cuts, and stall on the later ones.
        self._solver = highs.load(
            lp, mip_rel_gap=gap / 20, mip_abs_gap=0.0, simplex_scale_strategy=0, **plain
        )
        highs.configure(self._solver, small_matrix_value=1e-12)  # shrunk rows keep slight slopes
        self._weights: Mapping[tuple[int, int], float] = {}
        self._tilt: Floats | float = 0.0
        self._walls: list[tuple[int, float, Floats]] = []
        """Each feasibility cut's row, its floor, and its coefficients."""
        self._cuts: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        """The rows of each (scenario, part)'s cuts on its cost, the oldest first."""
        self._prices: Mapping[str, float] = {}
        self._steepness = 0
        """The bits by which steep prices have raised the objective past its usual size."""
        self._level: int | None = None
        """The row that holds the objective, for `furthest`."""

    def weigh(self, weights: Mapping[tuple[int, int], float], tilt: Floats | float = 0.0) -> None:
        """Set the weight of each (scenario, part) in the objective. Others count for nothing.

        `tilt` is added to the first stage's costs.
        """
        self._tilt = tilt
        self._weights = {(k, p): weight for (k, p), weight in weights.items() if k < APART or not p}

    def add(self, x: Floats, results: Mapping[int, SubproblemResult]) -> None:
        """A row for each cut, scaled to a largest estimate of 1 unless it is steep."""
        results = {k: result if k < APART else result.summed() for k, result in results.items()}
        if not self._estimates:
            self._set_money(x, results)
        if not self._columns:
            self._units = next(iter(results.values())).shape.metric_units()
        columns, coefs, floors = [], [], []
        height = self._solver.getNumRow()
        for k, result in results.items():
            start = self._start(k, result.shape)
            worth = result.weights * np.append(self._money, self._units)
            for part, cut in result.cuts:
                steepest = np.abs(cut.slope).max(initial=0)
                unit = min(steepest, 1) or 1
                if cut.feasible:
                    unit = np.clip(steepest / _STEEPEST, worth.max(), _MOST_SHRUNK * worth.max())
                row = dict(enumerate(-cut.slope / unit))
                if cut.feasible:
                    if worth[0]:
                        self._estimates[k, part] = start + part
                        row[start + part] = worth[0] / unit
                    for j in np.flatnonzero(worth[1:]).tolist():
                        row[self._metric(j, k, part)] = worth[1 + j] / unit
                    paid = result.paid(part)
                    for shared in np.flatnonzero(paid).tolist():
                        row[start + result.shape.parts + shared] = paid[shared] / unit
                columns.append(list(row))
                coefs.append(list(row.values()))
                floors.append(float(cut.value - cut.slope @ x) / unit)
                number = height + len(floors) - 1
                if not cut.feasible:
                    self._walls.append((number, floors[-1], -cut.slope / unit))
                elif worth[0]:
                    self._cuts[k, part].append(number)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        self._solver.addRows(
            len(floors),
            np.array(floors),
            np.full(len(floors), np.inf),
            int(starts[-1]),
            starts[:-1],
            np.concatenate(columns).astype(np.int32),
            np.concatenate(coefs).astype(np.float64),
        )

    def solve(self, lower: Floats, upper: Floats, goal: Goal, *, relaxed: bool) -> Proposal | None:
        """The best point in a box, or None if it holds none. If `relaxed`, in fractions.

        The bound is valid over that box, and is minus infinity until every part has a cut.
        """
        first, solver = self._first, self._solver
        if goal.prices != self._prices:
            self._prices = goal.prices
            self._thin()
        complete = all(key in self._estimates for key in self._weights) and bool(self._weights)
        cost = self._objective(goal, complete)
        solver.changeColsCost(self._width, np.arange(self._width, dtype=np.int32), cost)
        solver.changeObjectiveOffset(first.constant / self._money)
        self._steepness = int(math.log2(max(cost[first.width :].max() / _USUAL_COST, 1.0)))
        if relaxed or not first.integer.any():
            found = self._in_fractions(lower, upper)
        else:
            found = self._in_integers(lower, upper, (cost.tobytes(), goal, self._coupling))
        return found if complete or not found else replace(found, lower_bound=-math.inf)

    def inside(self, x: Floats, goal: Goal, share: float) -> Floats:
        """`x`, moved clear of the feasibility cuts for at most this `share` of its objective.

        Those close in from outside, so a point on them mostly fails again. On the very edge of
        what is feasible, slopes are vast too.
        """
        first = self._first
        if not self._walls:
            return x
        reach = np.where(first.integer, 0.0, np.abs(x))
        _, floors, coefs = (np.array(own) for own in zip(*self._walls, strict=True))
        aims, tops = floors + _MARGIN * np.abs(coefs) @ reach, np.full(len(floors), np.inf)
        if np.all(coefs @ x >= aims) or not (here := self.solve(x, x, goal, relaxed=True)):
            return x
        rows = np.array([row for row, _, _ in self._walls])  # that solve may have moved them
        self._solver.changeRowsBounds(len(rows), rows, aims, tops)  # type: ignore[attr-defined]
        try:
            box = (
                np.maximum(x - _ROOM * reach, first.lower),
                np.minimum(x + _ROOM * reach, first.upper),
            )
            found = self._in_fractions(*box)
        finally:
            self._solver.changeRowsBounds(len(rows), rows, floors, tops)  # type: ignore[attr-defined]
        if found is None or not math.isfinite(rise := found.value - here.value):
            return x
        allowed = share * abs(here.value)
        return x + (found.x - x) * (allowed / rise if rise > allowed else 1.0)

    def _in_fractions(self, lower: Floats, upper: Floats) -> Proposal | None:
        highs.configure(self._solver, solve_relaxation=True)
        found, integer = self._optimum(lower, upper), self._first.integer
        if found and integer.any() and math.isfinite(found.value):
            strayed = highs.values_of(self._solver)[: len(integer)] - found.x
            # An old basis can leave a held integer off its bound, and large limits magnify that.
            if np.abs(strayed[integer]).max() > WHOLE:
                self._solver.clearSolver()
                found = self._optimum(lower, upper)
        return found

    def _in_integers(self, lower: Floats, upper: Floats, program: object) -> Proposal | None:
        solver, integer = self._solver, self._first.integer
        if np.array_equal(lower[integer], upper[integer]) and not np.any(lower[integer] % 1):
            return self._in_fractions(lower, upper)
        if self._search:
            if program != self._searched:
                self._search.forget()
                self._searched = program
            try:
                return self._search.minimise(self._in_fractions, lower, upper)
            except HardIntegersError:
                self._search = None
        self._ready_to_branch()
        if (found := self._optimum(lower, upper)) is None or math.isinf(found.value):
            return found
        bound, whole = solver.getInfo().mip_dual_bound * self._money, np.round(found.x)
        if np.any(np.abs(found.x - whole)[integer] >= 1e-13):
            # A near-integer times a large size limit is not nearly nothing.
            held = self._optimum(*(np.where(integer, whole, end) for end in (lower, upper)))
            found = held if held and math.isfinite(held.value) else found
        x = np.clip(np.where(integer, whole, found.x), lower, upper)
        return Proposal(x, found.value, bound)

    def _ready_to_branch(self) -> None:
        """From the state that an earlier solve left, HiGHS can prove a bound above the optimum."""
        self._solver.clearSolver()
        highs.configure(self._solver, solve_relaxation=False)

    def _optimum(self, lower: Floats, upper: Floats) -> Proposal | None:
        status = self._run(lower, upper)
        if status == ModelStatus.kInfeasible:
            return None
        if status == ModelStatus.kUnbounded:
            return Proposal(np.clip(0.0, lower, upper), -math.inf, -math.inf)
        x = np.clip(highs.values_of(self._solver)[: self._first.width], lower, upper)
        value = self._solver.getObjectiveValue() * self._money
        return Proposal(x, value, value)

    def furthest(
        self,
        direction: Floats,
        level: float,
        goal: Goal,
        lower: Floats,
        upper: Floats,
        most_nodes: int | None = None,
    ) -> Proposal | None:
        """The least `direction @ x` at which the cuts allow an objective of `level` or less.

        Every part must have a cut, and the weights and the goal's prices must stay as they are.
        The box and `most_nodes` are as for `LeafSearch.minimise`.
        """
        first, solver, cost = self._first, self._solver, self._objective(goal, True)
        if self._level is None:
            self._level = self._add_row({j: cost[j] for j in np.flatnonzero(cost).tolist()})
        solver.changeRowBounds(self._level, -np.inf, (level - first.constant) / self._money)
        cost = np.pad(direction, (0, self._width - first.width))
        solver.changeColsCost(self._width, np.arange(self._width, dtype=np.int32), cost)
        solver.changeObjectiveOffset(0.0)
        box = lower, upper
        stakes = stakes_of(first, first.cost + _ASKED * abs(first.cost).max() * abs(direction))
        search = LeafSearch(*box, first.integer, _FURTHEST_GAP, stakes)
        try:
            found = search.minimise(self._in_fractions, *box, most_nodes)
        except HardIntegersError:
            found = self._in_integers(*box, object())
        finally:
            solver.changeRowBounds(self._level, -np.inf, np.inf)
        if found is None or math.isinf(found.value):
            return None
        return Proposal(found.x, found.value / self._money, found.lower_bound / self._money)

    def bound_row(self, row: int, lower: float, upper: float) -> None:
        """Move the bounds of one of the first stage's own rows."""
        self._solver.changeRowBounds(row, lower, upper)
        self._searched = None

    def require(self, coefs: Floats, least: float) -> None:
        """Add the row `coefs @ x >= least`."""
        self._add_row(dict(enumerate((-coefs).tolist())), -least)

    def _thin(self) -> None:
        """If the cuts are many, keep only each part's latest. Any bound stays valid."""
        if sum(map(len, self._cuts.values())) <= _CROWDED * len(self._cuts):
            return
        gone = [row for rows in self._cuts.values() for row in rows[:-_KEPT_CUTS]]
        gone = sorted(gone + (self._coupling.rows if self._coupling else []))
        self._solver.deleteRows(len(gone), np.array(gone, dtype=np.int32))

        def moved(row: int) -> int:
            return row - bisect(gone, row)

        for rows in self._cuts.values():
            rows[:] = map(moved, rows[-_KEPT_CUTS:])
        self._walls = [(moved(row), floor, coefs) for row, floor, coefs in self._walls]
        self._level = None if self._level is None else moved(self._level)
        self._coupling = self._searched = None

    def _objective(self, goal: Goal, complete: bool) -> Floats:
        """The objective of the goal, whose caps are put in place too."""
        tail = self._couple(goal, complete) if goal != Goal() or self._coupling else {}
        in_tail = goal.risk.weight if goal.risk and tail else 0.0
        cost = np.zeros(self._width)
        cost[: self._first.width] = (self._first.cost + self._tilt) / self._money
        for key, weight in self._weights.items():
            if key in self._estimates:
                cost[self._estimates[key]] = weight * (1 - in_tail)
        cost[list(tail)] = in_tail * np.array(list(tail.values()))
        for j, name in enumerate(self._metrics):
            for column, weight in self._mean(j).items():
                cost[column] = weight * goal.prices.get(name, 0.0) * self._units[j] / self._money
        return cost

    def _couple(self, goal: Goal, complete: bool) -> dict[int, float]:
        risk = goal.risk if complete else None
        built_for = (dict(self._weights), len(self._columns), risk)
        if self._coupling is None or self._coupling.built_for != built_for:
            for row in self._coupling.rows if self._coupling else ():
                self._solver.changeRowBounds(row, -np.inf, np.inf)
            start = self._solver.getNumRow()
            caps = {
                name: (self._add_row(self._mean(j)), float(self._units[j]))
                for j, name in enumerate(self._metrics)
            }
            for name, metric in self._first.metrics.items():
                caps[name] = self._add_row(dict(enumerate(metric.coefs))), 1.0
            tail = self._add_tail(risk) if risk else {}
            rows = list(range(start, self._solver.getNumRow()))
            self._coupling = _Coupling(built_for, rows, caps, tail)
        for name, (row, unit) in self._coupling.caps.items():
            cap = goal.caps.get(name, np.inf)
            if name in self._first.metrics:
                cap -= self._first.metrics[name].constant
            elif not (self._weights and all(k in self._columns for k, _ in self._weights)):
                cap = np.inf
            self._solver.changeRowBounds(row, -np.inf, cap / unit)
        return self._coupling.tail

    def _add_tail(self, risk: Risk) -> dict[int, float]:
        """Write the CVaR of the scenarios' estimates, and give its terms."""
        scenarios = {k: weight for (k, _), weight in self._weights.items()}
        listed = list(scenarios)
        means, probabilities = risk.outcomes(np.array(list(scenarios.values())), listed)
        costs = [[self._estimates[k, p] for p in range(self._shapes[k].parts)] for k in listed]
        if means.nnz > len(listed):  # a scenario is in many rows, so it gets a column for its sum
            for n, parts in enumerate(costs):
                self._solver.addVar(-np.inf, np.inf)
                self._add_row({**dict.fromkeys(parts, 1.0), self._width: -1.0}, upper=0.0)
                costs[n], self._width = [self._width], self._width + 1
        tail, start = risk.rows(probabilities), self._width
        self._solver.addVars(len(tail.cost), tail.lower, tail.upper)
        self._width += len(tail.cost)
        for n in range(len(probabilities)):
            own = slice(*tail.matrix.indptr[n : n + 2])
            row = dict(zip(start + tail.matrix.indices[own], tail.matrix.data[own], strict=True))
            members = slice(*means.indptr[n : n + 2])
            for at, share in zip(means.indices[members], means.data[members], strict=True):
                row |= dict.fromkeys(costs[at], share)
            self._add_row(row, upper=tail.row_upper[n])
        return dict(enumerate(tail.cost.tolist(), start))

    def _add_row(self, coefs: Mapping[int, float], upper: float = np.inf) -> int:
        columns = np.array(list(coefs), dtype=np.int32)
        self._solver.addRow(-np.inf, upper, len(coefs), columns, np.array(list(coefs.values())))
        return self._solver.getNumRow() - 1

    def _metric(self, j: int, k: int, part: int) -> int:
        shape = self._shapes[k]
        return self._columns[k] + len(shape.lower) + (1 + j) * shape.parts + part

    def _mean(self, j: int) -> dict[int, float]:
        weights = self._weights.items()
        return {self._metric(j, k, p): weight for (k, p), weight in weights if k in self._columns}

    def _run(self, lower: Floats, upper: Floats) -> ModelStatus:
        """Vast limits are used only where nothing else bounds the objective."""
        vast = np.isfinite(upper) & (upper - lower > _VAST)
        status = self._run_within(lower, np.where(vast, np.inf, upper))
        if status == ModelStatus.kUnbounded and vast.any():
            with suppress(SolveError):
                return self._run_within(lower, upper)
        return status

    def _run_within(self, lower: Floats, upper: Floats) -> ModelStatus:
        count = self._first.width
        self._solver.changeColsBounds(count, np.arange(count, dtype=np.int32), lower, upper)
        bounded = bool(np.isfinite(upper - lower).all()) and not self._metrics
        return highs.run(
            self._solver,
            "the master problem",
            may_be_unbounded=not bounded,
            cost_bits=self._steepness,
        )

    def _set_money(self, x: Floats, results: Mapping[int, SubproblemResult]) -> None:
        sizes = [abs(c.value) for r in results.values() for _, c in r.cuts if c.feasible]
        if self._metrics:  # their prices are in the cuts' values
            sizes = [abs(r.totals[0]) / len(r.cuts) for r in results.values() if r.feasible]
        typical = max(float(np.median(sizes)) if sizes else 0.0, abs(self._first.value(x)) / 12)
        # A dear first point or a vast site must not make the slopes of real prices round to zero.
        prices = np.abs(self._first.cost[~self._first.integer])
        if prices.any():
            typical = min(typical, max(1e4 * float(np.median(prices[prices > 0])), typical / 1e5))
        self._money = 2.0 ** round(math.log2(typical / 1e4)) if typical > 0 else 1.0

    def _start(self, k: int, shape: ScenarioShape) -> int:
        if k not in self._columns:
            free = np.full(shape.parts, np.inf)
            lower = np.concatenate([-free, shape.lower, *shape.least / self._units[:, None]])
            upper = np.concatenate([free, shape.upper, *shape.most / self._units[:, None]])
            self._solver.addVars(len(lower), lower, upper)
            self._columns[k], self._shapes[k] = self._width, shape
            self._width += len(lower)
        return self._columns[k]
