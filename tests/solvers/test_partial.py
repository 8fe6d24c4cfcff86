"""Rounds on some of the parts change the work, never the answer."""

from dataclasses import replace

import numpy as np
import pytest

import stochmg
from stochmg import solvers
from stochmg.model.goals import GoalModel
from stochmg.problem import Goal
from stochmg.runtime.context import run_context
from stochmg.solvers.benders import partial, schedule
from stochmg.solvers.benders.screening import Suspects
from stochmg.solvers.recourse.interior import solver
from stochmg.solvers.recourse.pool import Recourse
from tests.solvers.test_batches import RISK, emitting, site

WHOLE = {
    "assets.pv.size_kw": {"max": 400, "step": 25},
    "assets.battery.size_kwh": {"options": [0, 150, 400, 2000]},
    "assets.battery.capex_fixed": 9000,
}


@pytest.fixture
def asked(monkeypatch):
    """As if the scenarios were large. It gives the number of parts in each round."""
    monkeypatch.setattr(schedule.BatchSchedule, "partial_pays", True)
    counts, cuts = [], Recourse.cuts

    def counted(*given, **named):
        results = cuts(*given, **named)
        counts.append(sum(len(result.cuts) for result in results.values()))
        return results

    monkeypatch.setattr(Recourse, "cuts", counted)
    return counts


def planned(case, **more):
    return stochmg.plan(case, test=False, why="none", **{"method": "benders"} | more)


@pytest.mark.parametrize(
    ("seed", "firm", "changes"),
    [(0, 0, {}), (1, 1, {}), (2, 0, WHOLE), (3, 1, WHOLE), (4, 0, {"risk": RISK})],
)
def test_partial_rounds_bracket_the_extensive_forms_optimum(asked, seed, firm, changes):
    case, seen = site(seed, firm=firm).replace(changes), []
    found = planned(case, progress=seen.append)
    assert asked.count(partial._FEWEST) > 3
    best = planned(case, method="ef", gap=1e-8).objective
    assert found.status == "optimal"
    assert found.lower_bound <= best * (1 + 1e-8) <= found.objective * (1 + 2e-8)
    assert max(step.lower_bound for step in seen) <= best * (1 + 1e-8)
    # No forecast is shown as the cost of a design.
    assert min(step.objective for step in seen) >= best * (1 - 1e-8)


def test_a_search_that_runs_out_of_partial_rounds_ends_on_all_parts(asked, monkeypatch):
    monkeypatch.setattr(partial, "_MOST_ROUNDS", 1)
    found, best = planned(site(0), gap=1e-6), planned(site(0), method="ef", gap=1e-8)
    assert found.status == "optimal"
    assert found.npc == pytest.approx(best.npc, rel=1e-6)


@pytest.mark.parametrize(("seed", "firm", "large"), [(1, 0, 0), (1, 0, 1), (2, 1, 1), (3, 0, 1)])
def test_partial_rounds_serve_price_after_price(asked, monkeypatch, seed, firm, large):
    if large:  # the interior-point method's cuts are as rough as they may be
        monkeypatch.setattr(solver, "LEAST_COLUMNS", 0)
        monkeypatch.setattr(solver, "LEAST_IN_ALL", 0)
    co2 = "co2_kg_per_year"
    problem = GoalModel(emitting(seed, firm=firm)._data, priced=[co2]).problem
    with run_context(gap=1e-4, workers=1) as context:
        parametric, x = solvers.ParametricSolver(problem, context, "benders"), None
        for goal in (Goal(), Goal(prices={co2: 6.0}), Goal(prices={co2: 1.0})):
            asked.clear()
            found = parametric.solve(goal, solvers.discard, x)
            assert partial._FEWEST in asked
            best = solvers.solve(replace(problem, goal=goal), context, method="ef").worth(goal)
            assert found.lower_bound + found.charge(goal) <= best * (1 + 1e-7)
            assert found.worth(goal) == pytest.approx(best, rel=1e-4)
            x = found.values


def test_the_answer_is_the_same_on_any_number_of_workers(asked):
    one, three = (planned(site(2), workers=n) for n in (1, 3))
    assert (one.design, one.npc, one.lower_bound) == (three.design, three.npc, three.lower_bound)


def test_a_scenario_borrows_the_prices_of_stored_energy_between_months():
    problem = GoalModel(site(0, count=2)._data).problem
    x, weights = 0.1 * problem.first.upper, np.ones((2, 1))
    with run_context(gap=1e-4, workers=1) as context:
        recourse = Recourse(problem, context)
        lender = recourse.cuts(x, weights, {0: None}, exact=True)[0]
        recourse.lend_prices(x, weights[0])
        assert lender.prices.any()
        assert recourse.cuts(x, weights, {1: None})[1].prices == pytest.approx(lender.prices)


@pytest.mark.parametrize(("seed", "changes"), [(1, {}), (6, WHOLE)])
def test_months_that_failed_are_tried_first(monkeypatch, seed, changes):
    monkeypatch.setattr(Recourse, "starts_warm", lambda _: False)
    spared, failures = [], Suspects.failures

    def watched(*given, **named):
        spared.append(failed := failures(*given, **named))
        return failed

    monkeypatch.setattr(Suspects, "failures", watched)
    case = site(seed, firm=True).replace(changes)
    found, best = planned(case), planned(case, method="ef", gap=1e-8).npc
    assert any(spared) and found.status == "optimal"
    assert found.lower_bound <= best * (1 + 1e-8) <= found.npc * (1 + 2e-8)


@pytest.mark.parametrize("rounds", [1, 6, 15])
def test_a_search_that_is_interrupted_gives_a_whole_design_and_a_true_bound(
    asked, monkeypatch, rounds
):
    case, cuts = site(3, firm=True, count=5).replace(WHOLE), Recourse.cuts
    best = planned(case, method="ef", gap=1e-8).objective
    asked.clear()

    def interrupting(recourse, *given, **named):
        if len(asked) == rounds:
            recourse.context.cancel()
        return cuts(recourse, *given, **named)

    monkeypatch.setattr(schedule.BatchSchedule, "relaxing_pays", True)
    monkeypatch.setattr(Recourse, "cuts", interrupting)
    found = planned(case)
    assert found.status == "interrupted"
    assert found.design["pv"]["size_kw"] % 25 == 0
    assert found.lower_bound <= best * (1 + 1e-8) <= found.objective * (1 + 2e-8)
