"""Plans whose recourse is solved by the interior-point method, against the extensive form."""

import subprocess
import sys

import numpy as np
import pytest

import stochmg
from stochmg import solvers
from stochmg.model.goals import GoalModel
from stochmg.runtime.context import run_context
from stochmg.runtime.workers import Threads
from stochmg.solvers.recourse import pool
from stochmg.solvers.recourse.interior import barrier, optimum, solver
from tests import small_sites
from tests.assets import test_parking_schedules as lots
from tests.random_site import audit, random_site
from tests.rescaled import FEATURES, case_of, site_with
from tests.support import ROOT, make_case


@pytest.fixture
def answered(monkeypatch):
    """Sends cases of any size to the method. For each LP, it notes whether that was finished."""
    notes, attempt = [], optimum.Barriers._attempt

    def noting(*arguments):
        found = attempt(*arguments)
        notes.append(found is not None)
        return found

    monkeypatch.setattr(optimum.Barriers, "_attempt", noting)
    monkeypatch.setattr(solver, "LEAST_COLUMNS", 0)
    monkeypatch.setattr(solver, "LEAST_IN_ALL", 0)
    return notes


def assert_brackets(found, exact, gap=1e-4):
    room = 1e-7 * abs(exact.objective)
    assert found.lower_bound <= exact.objective + room
    assert exact.lower_bound - room <= found.objective <= exact.objective + gap * abs(exact.npc)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_site_has_its_optimum_and_a_physical_dispatch(seed, answered, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(pool, "LEAST_PART_COLUMNS", 0)
    case, tables = random_site(seed)
    found = stochmg.plan(case, method="benders")
    assert np.mean(answered) > 0.5
    assert_brackets(found, stochmg.plan(case, method="ef", gap=1e-7))
    audit(found, tables)


@pytest.mark.parametrize("seed", range(3))
def test_negative_prices_leave_the_dispatch_physical(seed, answered):
    case, tables = random_site(seed, tempting=True)
    found = stochmg.plan(case, method="benders")
    assert any(answered)
    assert_brackets(found, stochmg.plan(case, method="ef", gap=1e-7), gap=np.inf)
    audit(found, tables)


@pytest.mark.parametrize(
    ("feature", "money", "size"),
    list(zip(FEATURES, (1e5, 1e-3, 1, 1e3), (1e-2, 1e3, 1, 1e2), strict=True)),
)
def test_tariffs_cars_and_risk_in_lopsided_units(feature, money, size, answered):
    case = case_of(site_with(feature, seed=1), money, size)
    found = stochmg.plan(case, method="benders")
    assert np.mean(answered) > 0.5
    assert_brackets(found, stochmg.plan(case, method="ef", gap=1e-7))


@pytest.mark.parametrize("seed", range(4))
def test_a_grouped_lot_is_split_as_cheaply_as_by_the_simplex_method(seed, answered, monkeypatch):
    lot = {"formulation": "grouped", "chargers": 9, "grid": {"limit_kw": 45}}
    site = lots.random_site(seed, 60, 48, start=lots.START.replace(day=31), **lot)
    site["assets"]["grid"]["demand_charge_per_kw_month"] = 1
    found = stochmg.evaluate(make_case(**site), workers=1)
    assert len(answered) > 3 and all(answered)
    lots.audit(site, found)
    flows = found.table("lot.schedule")[["charge_kw", "discharge_kw"]].to_numpy()
    assert not ((flows > 0) & (flows < 1e-5)).any()
    monkeypatch.setattr(solver, "LEAST_COLUMNS", np.inf)
    assert found.npc <= 1.002 * stochmg.evaluate(make_case(**site), workers=1).npc


@pytest.mark.parametrize("seed", range(3))
def test_grouped_cars_are_not_cycled_where_that_is_free_and_earns_nothing(seed, answered):
    site = lots.random_site(seed, 90, 72, formulation="grouped", wear_cost_per_kwh=0)
    site["assets"]["grid"]["import_price_per_kwh"][36:] = 0
    found = stochmg.evaluate(make_case(**site), workers=1)
    assert len(answered) > 3 and all(answered)
    discharge_kw = found.dispatch()["lot.discharge_kw"].to_numpy()
    assert discharge_kw[:36].any() and not discharge_kw[36:].any()


def test_a_vast_penalty_leaves_no_phantom_shortfall(answered):
    vast = {"demand.electricity.unserved_cost_per_kwh": 1e7, "assets.grid.outages_announced": True}
    case = small_sites.random_site(0, changes=vast)  # a reserve would make some designs infeasible
    found = stochmg.plan(case, method="benders")
    assert_brackets(found, stochmg.plan(case, method="ef", gap=1e-7))
    roomy = {name: {k: v + 1 for k, v in found.design[name].items()} for name in ("pv", "engine")}
    operated = stochmg.evaluate(case, dict(found.design) | roomy)
    assert np.mean(answered) > 0.9
    for k in range(3):
        assert not operated.dispatch(k)["demand.electricity.unserved_kw"].any()


@pytest.mark.parametrize("method", ["benders", "ph"])
def test_a_limit_on_emissions_is_met_at_least_cost(method, answered):
    cap = 0.8 * stochmg.plan(small_sites.random_site(2), method="ef").co2_kg_per_year
    case = small_sites.random_site(2, limits={"co2_kg_per_year": cap})
    answered.clear()
    found = stochmg.plan(case, method=method, gap=1e-3)
    assert np.mean(answered) > 0.9
    assert found.co2_kg_per_year <= cap * (1 + 1e-6)
    assert_brackets(found, stochmg.plan(case, method="ef", gap=1e-7), gap=1e-3)


def test_the_answer_does_not_depend_on_the_workers(answered):
    case = small_sites.random_site(3, steps=24, years=5)
    one, three = (stochmg.plan(case, method="benders", workers=count) for count in (1, 3))
    assert np.mean(answered) > 0.5
    assert (one.npc, one.lower_bound) == (three.npc, three.lower_bound)
    assert one.dispatch(4).equals(three.dispatch(4))


@pytest.mark.parametrize("spoiled", ["values", "duals"])
def test_a_wrong_answer_is_caught_and_left_to_the_simplex_method(spoiled, answered, monkeypatch):
    honest = getattr(barrier.Reduced, spoiled)
    monkeypatch.setattr(barrier.Reduced, spoiled, lambda *given: 0.9 * honest(*given))
    case = small_sites.random_site(1)
    found = stochmg.plan(case, method="benders")
    assert np.mean(answered) < 0.2
    assert_brackets(found, stochmg.plan(case, method="ef", gap=1e-7))


def test_a_short_time_limit_does_not_wait_for_the_compiler(answered, monkeypatch):
    case = small_sites.random_site(1)
    for compiled in (False, True):
        monkeypatch.setattr(optimum, "is_compiled", lambda compiled=compiled: compiled)
        found = stochmg.plan(case, method="benders", time_limit_s=50)
        assert (found.status, bool(answered)) == ("optimal", compiled)
        assert sum("compile it" in note for note in found.notes) == (not compiled)


def test_a_small_search_never_imports_numba():
    program = (
        "import sys, stochmg, stochmg.cli.app; from tests.small_sites import random_site;"
        "stochmg.plan(random_site(0), method='benders', test=False);"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=False).returncode == 0


def test_the_modes_of_a_blend_do_not_depend_on_which_thread_is_first(answered, monkeypatch):
    co2 = "co2_kg_per_year"
    problem = GoalModel(small_sites.random_site(2)._data, priced=[co2]).problem
    with run_context(gap=1e-4, workers=1) as context:
        x = solvers.solve(problem, context, method="ef").values
    mix = [(0.5, np.array([1.0, 0.0])), (0.5, np.array([1.0, 30.0]))]

    def blended(order):
        monkeypatch.setattr(
            Threads, "local", lambda _, task, items: [task(one) for one in items[::order]][::order]
        )
        with run_context(gap=1e-4, workers=2) as context:
            found = pool.Recourse(problem, context).evaluate(x, lambda _: mix, lambda _, own: own)
        return np.concatenate(found.results)

    assert np.array_equal(blended(1), blended(-1))
    assert np.mean(answered) > 0.9


def test_a_very_steep_cut_does_not_lift_the_bound_above_the_optimum(answered):
    """One trial design here is barely feasible, and its cuts have slopes of 4e8."""
    case, _ = random_site(27)
    assert_brackets(stochmg.plan(case, method="benders"), stochmg.plan(case, method="ef", gap=1e-7))
