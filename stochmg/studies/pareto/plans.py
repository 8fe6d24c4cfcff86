"""The plans of a case's front: each kept from shedding its way to a low metric, and journalled."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochmg.errors import SolveError
from stochmg.problem import Floats
from stochmg.results.plan import PlanResult
from stochmg.results.points import is_finished
from stochmg.results.record import Json
from stochmg.runs.journal import Journal
from stochmg.runtime.context import relative_gap
from stochmg.solvers import diagnosis
from stochmg.solvers.feasibility import violations
from stochmg.studies.pareto.bounds import with_closer_bound
from stochmg.studies.pareto.search import FrontPoint, usual_price
from stochmg.studies.steps.assess import assess
from stochmg.studies.steps.counterfactuals import BaselineCache, worth_postponed
from stochmg.studies.steps.operated import OperatedDesign
from stochmg.studies.steps.planner import Planner

logger = logging.getLogger(__name__)

_LOSSES = 2.0
"""No way of serving a kWh emits more than this many times what the dirtiest kWh does."""
_EXTRA_SHORTAGE = 1e-4
"""The share of a demand that a point may leave unserved beyond what the cheapest does."""

_FAR, _ROOM = 100.0, 0.9
"""A factor on the low end's prices, and the share of the tolerance that the end may lie above the
bound at those. By convexity, no price up to tenfold then lowers the metric by the tolerance."""


@dataclass(frozen=True, eq=False)
class PointPlan:
    """One solve of a front. Only one that joins the front gets a `result`."""

    key: dict[str, Json]
    """Its `price`, `other_prices` and `caps`, by which stored journals know it."""
    figures: Mapping[str, float]
    """The means of the front's metric and of the shortages."""
    operated: OperatedDesign | None = None
    """None if it was read from the journal."""
    result: PlanResult | None = None


class CasePlans:
    """The `PointSolver` of one front of a case.

    Parameters
    ----------
    planner
        It may cap and price the `metric` and the `shortages`.
    journal
        Solves that it holds are not made again.
    baselines
        Doing nothing, which is the same for every point.
    caps
        What holds along the whole front, beside the case's own limits.
    metric
        What is traded against the cost.
    shortages
        The metrics of unserved energy, which no point may raise above the cheapest point's.
    """

    takes_caps = True

    def __init__(
        self,
        planner: Planner,
        journal: Journal,
        baselines: BaselineCache,
        caps: Mapping[str, float],
        metric: str,
        shortages: Sequence[str],
    ) -> None:
        self._planner, self._journal, self._baselines = planner, journal, baselines
        self._context, self._caps = planner.context, dict(caps)
        self._metric, self._names = metric, (metric, *shortages)
        problem, case = planner.model.problem, planner.case
        stage = problem.scenario(0)
        self.integer = problem.first.integer
        self.convex = not (
            self.integer.any() or stage.integer.any() or stage.refiners or case.chances
        )
        self.usual_price = usual_price(stage, metric) if metric in stage.metrics else 1.0
        self._sheddable_kwh = {
            name: stage.metrics[name].value(np.where(stage.metrics[name].coefs > 0, stage.upper, 0))
            for name in shortages
        }
        dirtiest = float(np.abs(stage.metrics[metric].coefs).max(initial=0.0)) if shortages else 0.0
        self._metric_per_kwh = _LOSSES * dirtiest / case.timeline.hours_per_year.min()
        """More than serving a kWh adds to the metric: priced as this, shedding it does not pay."""
        self._guard_kwh: dict[str, float] = {}
        """Caps that keep a blackout from passing for a clean design."""
        self._all_served = False
        """The cheapest design sheds next to nothing."""
        self._kept_to_guard: dict[tuple[bool, bool], dict[float, bool]] = {}
        """By quick way of solving, and by price, whether its answer kept to the guard."""
        self._kept: list[tuple[float, float]] = []
        """The cost and the metric of each point that joined the front."""
        self._usual_gap = self._context.gap
        """The gap asked for, or the cheapest point's if that is wider."""

    def solve(
        self, price: float, cap: float | None, start: Floats | None, *, interior: bool
    ) -> FrontPoint[PointPlan]:
        """The best plan at a price on the metric and a cap on it, within the guard."""
        caps, guard = self._caps | ({} if cap is None else {self._metric: cap}), self._guard_kwh
        # A search under the guard's caps is slow, so quicker ways that may keep to them come first.
        quick: list[dict[str, float]] = [{}] if guard and interior else []
        if guard and self._all_served and cap is None:
            quick.append(dict.fromkeys(guard, price * self._metric_per_kwh))
        for prices in quick:
            key: dict[str, Json] = {"price": price, "other_prices": prices, "caps": caps}
            earlier = self._kept_to_guard.setdefault((bool(prices), cap is None), {})
            if _would_miss(earlier, price) and self._journal.recall(key) is None:
                continue
            point = self._point(key, start)
            earlier[price] = all(point.answer.figures[n] <= most for n, most in guard.items())
            if earlier[price]:
                return point
            self.drop(point)
        return self._point({"price": price, "other_prices": {}, "caps": caps | guard}, start)

    def keep(self, point: FrontPoint[PointPlan]) -> FrontPoint[PointPlan]:
        """Give the point its result. The first sets the guard on shortages."""
        if not (point.answer.result or point.answer.operated):  # it was dropped when last found
            point = self._solved(point.answer.key, point.values)
        plan = point.answer
        if plan.operated:
            result = assess(
                self._bounded(point, plan.operated),
                self._context,
                out_of_sample=False,
                worth=False,  # two more runs of every year, and neither as the point is run
                baselines=self._baselines,
            ).with_notes(*worth_postponed(plan.operated.case).values())
            if is_finished(result):
                self._journal.keep(plan.key, result, point.values.tolist())
            point = replace(point, answer=replace(plan, operated=None, result=result))
        if not self._kept:
            assert point.answer.result
            self._usual_gap = max(self._usual_gap, point.answer.result.gap or 0.0)
            self._guard_kwh = {
                name: plan.figures[name] + _EXTRA_SHORTAGE * max(most_kwh, 0.0)
                for name, most_kwh in self._sheddable_kwh.items()
            }
            self._all_served = all(
                most >= 2 * plan.figures[n] for n, most in self._guard_kwh.items()
            )
        self._kept.append((point.cost, point.metric))
        return point

    def _bounded(self, point: FrontPoint[PointPlan], found: OperatedDesign) -> OperatedDesign:
        """With a closer bound, if the point's price has magnified its gap."""
        cheaper = max((own for own in self._kept if own[0] < point.cost), default=None)
        key, enough = point.answer.key, 2 * self._usual_gap
        wide = relative_gap(found.objective, found.lower_bound) > enough
        if not (wide and cheaper and point.price and self.takes_caps):
            return found
        prices = {self._metric: key["price"], **key["other_prices"]}
        return with_closer_bound(
            self._planner, found, key["caps"], prices, self._metric, cheaper, enough
        )

    def drop(self, point: FrontPoint[PointPlan]) -> None:
        """Journal only the figures that the search would need to drop it again."""
        plan = point.answer
        logger.info("Dropped the solve at %s", plan.key)
        if plan.operated and not self._context.stopped:
            found = {"cost": point.cost, "figures": plan.figures, "values": point.values.tolist()}
            self._journal.keep(plan.key, None, found)

    def proves_least(self, end: FrontPoint[PointPlan], tolerance: float) -> bool:
        """From the columns' bounds, or else by a search for the least.

        Under a guard that search would be slow, so a bound at far steeper prices stands in.
        """
        key, problem = {"least": self._metric, "caps": self._caps}, self._planner.model.problem
        metric = end.metric
        if (known := self._journal.recall(key)) is not None:
            return metric <= float(known[1]) + tolerance
        least = diagnosis.floor(problem, self._metric, self._context)
        if metric > least + tolerance:
            if self._guard_kwh:
                return self._far_bound_proves(end, tolerance)
            problem = replace(problem, goal=self._planner.goal(self._caps))
            least = diagnosis.least(
                problem, self._metric, self._planner.method, self._context
            ).value
        if not self._context.stopped:
            self._journal.keep(key, None, least)
        return metric <= least + tolerance

    def _far_bound_proves(self, end: FrontPoint[PointPlan], tolerance: float) -> bool:
        """Whether a bound at far steeper prices leaves no room below the end's metric.

        At those prices capital hardly counts, so one round at the largest sizes, or at the end's
        own, mostly gives it.
        """
        planner, own, first = self._planner, end.answer.key, self._planner.model.problem.first
        prices = {self._metric: own["price"], **own["other_prices"]}
        held = {name: own["caps"][name] for name in self._guard_kwh if name in own["caps"]}
        if held:  # any prices in place of those caps give a bound, and the end's own a close one
            prices |= _shadow_prices(end, self._metric, held)
        goal = planner.goal(self._caps, {name: _FAR * price for name, price in prices.items()})
        room = _ROOM * _FAR * own["price"] * tolerance
        key = {"bound": dict(goal.prices), "caps": self._caps}
        if (known := self._journal.recall(key)) is not None:
            bound = float(known[1])
        else:
            if goal.caps or planner.case.chances or planner.model.first.limits:
                return False
            start = first.upper
            if np.isinf(start).any() or violations(first, start) or first.value(start) > room:
                if not held:  # the check at a steeper price is then as quick
                    return False
                start = end.values
            try:
                with self._context.at_gap(room / max(abs(end.cost), 1.0) / 2):
                    found = planner.search(goal, start)
            except SolveError as error:
                self._context.set_aside(error, "bounding the least metric")
                return False
            bound = found.lower_bound + found.charge(goal)
            if not self._context.stopped:
                self._journal.keep(key, None, bound)
        amounts = {**end.answer.figures, **held}
        charge = sum(price * amounts[name] for name, price in goal.prices.items())
        return bool(end.cost + charge - bound <= room)

    def _point(self, key: dict[str, Json], start: Floats | None) -> FrontPoint[PointPlan]:
        if (known := self._journal.recall(key)) is None:
            return self._solved(key, start)
        result, extra = known
        if result is None:
            return self._front_point(
                extra["cost"], extra["values"], PointPlan(key, extra["figures"])
            )
        cost, figures = self._recalled(result)
        return self._front_point(cost, extra, PointPlan(key, figures, result=result))

    def _recalled(self, result: PlanResult) -> tuple[float, dict[str, float]]:
        """The cost and the figures of a point in the journal."""
        return result.objective, {name: figure_of(result, name) for name in self._names}

    def _announce(self) -> None:
        self._context.history.clear()  # each point's run records its own search
        self._context.report(f"starting point {len(self._kept) + 1}")

    def _solved(self, key: dict[str, Json], start: Floats | None) -> FrontPoint[PointPlan]:
        self._announce()
        found = self._planner.solve(
            key["caps"], {self._metric: key["price"], **key["other_prices"]}, start
        )
        figures = {name: float(found.weights @ found.figures[name]) for name in self._names}
        return self._front_point(
            found.objective, found.solution.values, PointPlan(key, figures, found)
        )

    def _front_point(
        self, cost: float, values: Floats | Sequence[float], plan: PointPlan
    ) -> FrontPoint[PointPlan]:
        price = None if self._metric in plan.key["caps"] else float(plan.key["price"])
        return FrontPoint(
            cost, plan.figures[self._metric], np.array(values, dtype=np.float64), price, plan
        )


def _shadow_prices(
    end: FrontPoint[PointPlan], metric: str, names: Iterable[str]
) -> dict[str, float]:
    """Those of its policy's main mode, in the units of the price that found it."""
    policy = end.answer.result.policy if end.answer.result else None
    modes = policy.modes if policy else ()
    prices = max(modes, key=lambda mode: mode.share).prices if modes else {}
    scale = end.answer.key["price"] / prices.get(metric, np.inf)
    return {name: scale * prices.get(name, 0.0) for name in names}


def _would_miss(kept_to_guard: Mapping[float, bool], price: float) -> bool:
    """A way has missed the guard twice, and did so at the nearest prices on either side."""
    below = max((tried for tried in kept_to_guard if tried <= price), default=None)
    above = min((tried for tried in kept_to_guard if tried >= price), default=None)
    nearest = [kept_to_guard[tried] for tried in (below, above) if tried is not None]
    return list(kept_to_guard.values()).count(False) >= 2 and not any(nearest)


def figure_of(result: PlanResult, name: str) -> float:
    """A yearly metric's mean, whether it is a field of the result or one of its `figures`."""
    return float(result.figures[name] if name in result.figures else getattr(result, name))
