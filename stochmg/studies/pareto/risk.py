"""The plans of a front of the mean cost against its CVaR."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from stochmg.case.requirements import RiskTable
from stochmg.model.lives import risk_of
from stochmg.problem import Floats
from stochmg.results.plan import PlanResult
from stochmg.results.points import CVAR
from stochmg.results.record import Json
from stochmg.runs.journal import Journal
from stochmg.runtime.context import SMALLEST_GAP
from stochmg.studies.pareto.plans import CasePlans, PointPlan
from stochmg.studies.pareto.search import FrontPoint
from stochmg.studies.steps.counterfactuals import BaselineCache
from stochmg.studies.steps.planner import Planner

_FINEST = 0.01
"""Of the gap. A weight near 1 leaves the mean little say, so it needs a finer one."""


class RiskPlans(CasePlans):
    """A price p on the CVaR is the `cvar_weight` p / (1 + p). The planner's case has the level."""

    takes_caps = False

    def __init__(
        self,
        planner: Planner,
        journal: Journal,
        baselines: BaselineCache,
        caps: Mapping[str, float],
    ) -> None:
        super().__init__(planner, journal, baselines, caps, CVAR, ())

    def proves_least(self, end: FrontPoint[PointPlan], tolerance: float) -> bool:
        """At the steepest price the weight is 0.999, and a steeper would lose the mean."""
        return True

    def _solved(self, key: dict[str, Json], start: Floats | None) -> FrontPoint[PointPlan]:
        case, context, weight = self._planner.case, self._context, key["price"] / (1 + key["price"])
        assert case.risk
        case = replace(case, risk=RiskTable(cvar_level=case.risk.cvar_level, cvar_weight=weight))
        self._announce()
        with context.at_gap(max(context.gap * max(1 - weight, _FINEST), SMALLEST_GAP)):
            found = Planner(case, self._planner.method, context, may_grow=False).solve(key["caps"])
        risk = risk_of(found.case)
        assert risk
        plan = PointPlan(key, {CVAR: risk.cvar(found.scenario_npc, found.weights)}, found)
        return self._front_point(found.npc, found.solution.values, plan)

    def _recalled(self, result: PlanResult) -> tuple[float, dict[str, float]]:
        assert result.risk
        return result.npc, {CVAR: result.risk.cvar}


def bound_on_mean(plan: PlanResult) -> float | None:
    """What the bound on a plan's mix proves of the mean cost of designs with no higher CVaR."""
    assert plan.risk
    if plan.lower_bound is None:
        return None
    return plan.npc - (plan.objective - plan.lower_bound) / (1 - plan.risk.cvar_weight)
