"""Many scenarios: batches, summed cuts and short memory change the work, never the answer."""

from dataclasses import replace

import numpy as np
import pytest

import stochmg
from stochmg import solvers
from stochmg.model.goals import GoalModel
from stochmg.problem import Goal
from stochmg.runtime.context import run_context
from stochmg.solvers.benders import cut_pool, master, schedule
from stochmg.solvers.recourse import keeper, subproblem
from tests.support import make_case


def site(seed, *, firm=False, count=11, **more):
    """Three days across a month's end, so that a store and the peaks split into two parts."""
    rng = np.random.default_rng(seed)
    sun = np.tile([0, 0.3, 0.9, 0.1], 3)
    weights = rng.uniform(0.2, 1, count)
    return make_case(
        time={"start": "2023-01-30T00:00:00", "step_minutes": 360, "steps": 12},
        finance={"horizon_years": 10, "discount_rate": 0.05},
        demand={"electricity": {"load_kw": 0} | ({} if firm else {"unserved_cost_per_kwh": 2})},
        assets={
            "grid": {"type": "grid", "limit_kw": 70, "import_price_per_kwh": 0.2}
            | {"demand_charge_per_kw_month": 15},
            "pv": {"type": "pv", "size_kw": {"max": 400}, "output_per_kw": 0}
            | {"capex_per_kw": 2500, "life_years": 10},
            "battery": {"type": "battery", "size_kwh": {"max": 2000}, "size_kw": {"max": 300}}
            | {"capex_per_kwh": 150, "capex_per_kw": 100, "life_years": 10},
        },
        scenarios=[
            {
                "name": f"y{k}",
                "probability": float(weights[k] / weights.sum()),
                "set": {
                    "demand.electricity.load_kw": rng.uniform(30, 100, 12).tolist(),
                    "assets.pv.output_per_kw": (sun * rng.uniform(0.3, 1, 12)).tolist(),
                    "assets.grid.import_price_per_kwh": rng.uniform(0.05, 0.4, 12).tolist(),
                },
            }
            for k in range(count)
        ],
        **more,
    )


@pytest.fixture
def crowded(monkeypatch):
    """As if these were large scenarios, with memory for three."""
    monkeypatch.setattr(schedule, "_LARGE_COLUMNS", 0)
    monkeypatch.setattr(keeper, "_SOLVER_BYTES", 120_000)
    monkeypatch.setattr(keeper, "_MATRIX_BYTES", 20_000)
    monkeypatch.setattr(master, "APART", 5)


@pytest.mark.parametrize(("seed", "firm", "gap"), [(0, 0, 1e-6), (1, 1, 1e-6), (2, 0, 1e-2)])
def test_batches_bracket_the_extensive_forms_optimum(crowded, seed, firm, gap):
    case, seen = site(seed, firm=firm), []
    found = stochmg.plan(case, method="benders", gap=gap, progress=seen.append)
    best = stochmg.plan(case, method="ef", gap=1e-8).npc
    assert "taking in scenarios, 11 of 11" in {step.activity for step in seen}
    assert found.status == "optimal"
    assert found.lower_bound <= best * (1 + 1e-8) <= found.npc * (1 + 2e-8)
    # A bound on the first few scenarios is no bound on all.
    assert max(step.lower_bound for step in seen) <= best * (1 + 1e-8)
    again = stochmg.evaluate(case, found.design)
    assert found.scenarios["npc"].tolist() == pytest.approx(again.scenarios["npc"].tolist())


def test_summed_cuts_hold_under_risk(crowded):
    case = site(3, risk={"cvar_level": 0.8, "cvar_weight": 0.5})
    found, best = (stochmg.plan(case, method=method) for method in ("benders", "ef"))
    assert found.lower_bound <= best.objective * (1 + 1e-8)
    assert found.objective == pytest.approx(best.objective, rel=1e-4)


def test_a_batch_is_built_once_for_all_its_rounds(crowded, monkeypatch):
    built, build, rounds = [], subproblem.ScenarioMatrices, []
    monkeypatch.setattr(subproblem, "ScenarioMatrices", lambda p, k: built.append(k) or build(p, k))

    def watch(step):
        if step.activity == "taking in scenarios, 11 of 11":
            rounds.append(built.count(10))

    stochmg.plan(site(4), method="benders", progress=watch)
    assert len(rounds) > 1 and set(rounds) == {1}


def test_yearly_cuts_serve_the_stitched_year_and_every_batch(crowded, monkeypatch):
    """As on a cluster, with more scenarios than the master keeps apart."""
    case, seen = site(5), []
    best = stochmg.plan(case, method="ef", gap=1e-8).npc
    monkeypatch.setattr(cut_pool, "sums_parts", lambda count, _: count > 1)
    found = stochmg.plan(case, method="benders", progress=seen.append)
    assert found.status == "optimal"
    assert found.lower_bound <= best * (1 + 1e-8) <= found.npc * (1 + 2e-8)
    assert sum(step.activity.startswith("taking in") for step in seen) < schedule._BATCH_ROUNDS


@pytest.mark.parametrize(("seed", "firm", "count"), [(0, 0, 2), (1, 1, 3), (2, 0, 11), (3, 1, 7)])
def test_a_start_in_fractions_ends_in_whole_numbers(crowded, seed, firm, count):
    changes = {
        "assets.pv.size_kw": {"max": 400, "step": 25},
        "assets.battery.size_kwh": {"options": [0, 150, 400, 2000]},
        "assets.battery.capex_fixed": 9000,
    }
    case = site(seed, firm=firm, count=count).replace(changes)
    found, best = (stochmg.plan(case, method=m, gap=1e-6) for m in ("benders", "ef"))
    assert found.status == "optimal"
    assert found.npc == pytest.approx(best.npc, rel=2e-6)
    assert found.design["pv"]["size_kw"] % 25 == 0
    assert found.design["battery"]["size_kwh"] in (0, 150, 400, 2000)


RISK = {"cvar_level": 0.8, "cvar_weight": 0.5}
BATCHED = "taking in scenarios, 11 of 11"


def emitting(seed, **more):
    return site(seed, **more).replace({"assets.grid.co2_kg_per_kwh": 0.5})


@pytest.mark.parametrize(("risky", "capped"), [(1, 0), (0, 1), (1, 1)])
def test_batches_serve_risk_and_caps(crowded, risky, capped):
    case, seen = emitting(3, **({"risk": RISK} if risky else {})), []
    if capped:
        free_kg = stochmg.plan(case, method="ef").co2_kg_per_year
        case = case.replace({"limits.co2_kg_per_year": 0.9 * free_kg})
    found = stochmg.plan(case, method="benders", progress=seen.append)
    best = stochmg.plan(case, method="ef", gap=1e-8).objective
    assert ("taking in scenarios, 3 of 11" if capped else BATCHED) in {s.activity for s in seen}
    assert found.status == "optimal"
    assert max(step.lower_bound for step in seen) <= best * (1 + 1e-7)
    assert found.objective == pytest.approx(best, rel=1e-4)
    assert not capped or found.co2_kg_per_year <= 0.9 * free_kg * (1 + 1e-6)


def test_batches_serve_each_goal_of_a_parametric_solve(crowded):
    problem, co2 = (
        GoalModel(emitting(1)._data, priced=["co2_kg_per_year"]).problem,
        "co2_kg_per_year",
    )
    with run_context(gap=1e-4, workers=1) as context:
        parametric, x = solvers.ParametricSolver(problem, context, "benders"), None
        for goal in (Goal(prices={co2: 1.0}), Goal(prices={co2: 6.0})):
            context.history.clear()
            found = parametric.solve(goal, solvers.discard, x)
            assert BATCHED in {step.activity for step in context.history}
            best = solvers.solve(replace(problem, goal=goal), context, method="ef").worth(goal)
            assert found.lower_bound + found.charge(goal) <= best * (1 + 1e-7)
            assert found.worth(goal) == pytest.approx(best, rel=1e-4)
            x = found.values


def test_batches_serve_a_chance_constraint(crowded):
    chance = {
        "metric": "unserved_kwh",
        "at_most": 0,
        "per": "year",
        "probability": 0.9,
        "form": "conservative",
    }
    case, seen = site(0, chance=[chance | {"fresh_scenarios": 0}]), []
    case = case.replace(
        {"demand.electricity.unserved_cost_per_kwh": 0.45, "demand.electricity.shed_to_save": True}
    )
    found = stochmg.plan(case, method="benders", gap=1e-2, progress=seen.append)
    served = found.scenarios["unserved_kwh_per_year"] < 1e-3
    assert sum(step.activity == "taking in scenarios, 3 of 11" for step in seen) > 1
    assert found.scenarios["probability"][served].sum() >= 0.9


def test_the_answer_is_the_same_on_any_number_of_workers(crowded):
    one, three = (stochmg.plan(site(2, risk=RISK), method="benders", workers=n) for n in (1, 3))
    assert (one.design, one.objective, one.lower_bound) == (
        three.design,
        three.objective,
        three.lower_bound,
    )


@pytest.mark.parametrize(
    ("cap", "price", "wrong"),
    [
        (7, 0, True),
        (9, 0, False),
        (13, 0, False),
        (13, 1, True),
        (11, 1, False),
        (np.inf, 0, False),
    ],
)
def test_batches_end_once_their_price_is_plainly_wrong(cap, price, wrong):
    metrics = np.array([[9.0], [11.0]])  # the mean is 10, and its standard error 1
    assert schedule.mispriced(metrics, np.array([cap]), np.array([price])) == wrong


@pytest.mark.parametrize(("seed", "firm"), [(0, 0), (1, 1)])
def test_a_start_from_some_years_is_corrected_by_the_slope_of_all(crowded, monkeypatch, seed, firm):
    monkeypatch.setattr(schedule, "_FEWEST_GUIDES", 3)
    case, seen = site(seed, firm=firm), []
    found = stochmg.plan(case, method="benders", gap=1e-6, progress=seen.append)
    best = stochmg.plan(case, method="ef", gap=1e-8).npc
    assert firm or "correcting the start" in {step.activity for step in seen}
    assert found.status == "optimal"
    # The bound of a tilted sample is no bound on all.
    assert max(step.lower_bound for step in seen) <= best * (1 + 1e-8) <= found.npc * (1 + 2e-8)
