"""The front of cost against emissions."""

import json
from itertools import pairwise, product
from unittest import mock

import numpy as np
import pytest

import stochmg
from stochmg.solvers.benders.master import Master
from stochmg.studies.pareto.plans import CasePlans
from stochmg.studies.steps.planner import Planner
from tests.small_sites import GRID, random_site
from tests.support import make_case, run

METHODS = pytest.mark.parametrize("method", ["ef", "benders"])


def sources(*offers, load_kw=100, **tables):
    """One hour on a grid at 0.1 and 0.5 kg a kWh, and clean sources of (size, price a kW)."""
    assets = {
        f"pv{n}": {"type": "pv", "size_kw": size, "output_per_kw": 1}
        | {"capex_per_kw": capex, "life_years": 1}
        for n, (size, capex) in enumerate(offers)
    }
    demand = {"electricity": {"load_kw": load_kw}}
    return make_case(demand=demand, assets={"grid": GRID, **assets}, **tables)


def pairs(front):
    return np.array([(point.npc, point.co2_kg_per_year) for point in front.points])


@METHODS
def test_points_go_to_the_bends(method):
    case = sources(({"max": 60}, 0.15), ({"max": 20}, 0.5), ({"max": 500}, 2.1))
    front = stochmg.pareto(case, 4, method=method)
    assert pairs(front) == pytest.approx(np.array([(10, 50), (13, 20), (21, 10), (61, 0)]))
    assert front.table["marginal_cost_per_tonne"][1:].tolist() == pytest.approx([100, 800, 4000])
    assert (front.status, front.knee) == ("optimal", 2)


@METHODS
def test_the_ends_are_lexicographic(method):
    # The first 30 kW cost just what the grid does, and the clean end has two ways to zero.
    case = sources(({"max": 30}, 0.1), ({"max": 500}, 0.4), ({"max": 500}, 0.3))
    front = stochmg.pareto(case, 3, method=method)
    assert pairs(front) == pytest.approx(np.array([(10, 35), (17, 17.5), (24, 0)]), abs=2e-3)
    assert front.knee is None


@METHODS
def test_whole_sizes_give_the_points_that_no_price_reaches(method):
    offers = [(15, 0.5), (30, 0.3), (55, 0.2)]
    every = []
    for built in product([0, 1], repeat=3):
        sizes = [size * yes for (size, _), yes in zip(offers, built, strict=True)]
        capital = sum(size * capex for size, (_, capex) in zip(sizes, offers, strict=True))
        every.append((capital + 0.1 * (100 - sum(sizes)), 0.5 * (100 - sum(sizes))))
    best = sorted(p for p in every if not any(q != p and np.less_equal(q, p).all() for q in every))
    case = sources(*(({"options": [0, size]}, capex + 0.0) for size, capex in offers))
    assert pairs(stochmg.pareto(case, 9, method=method)) == pytest.approx(np.array(best))


@METHODS
def test_a_point_that_lies_above_the_chord_is_found(method):
    case = sources(({"options": [0, 40]}, 0.4), ({"options": [0, 100]}, 0.3))
    front = stochmg.pareto(case, 9, method=method)
    assert pairs(front) == pytest.approx(np.array([(10, 50), (22, 30), (30, 0)]))


def test_each_point_is_the_plan_at_its_cap_and_comes_back_from_evaluate(tmp_path):
    case = random_site(4)
    front = stochmg.pareto(case, 5, method="benders", out=tmp_path / "front")
    assert len(front.points) == 5
    assert all(
        a.npc < b.npc and a.co2_kg_per_year > b.co2_kg_per_year for a, b in pairwise(front.points)
    )
    for n, point in enumerate(front.points):
        limits = {n: getattr(point, n) for n in ("co2_kg_per_year", "unserved_kwh_per_year")}
        capped = stochmg.plan(case.replace({"limits": limits}))
        assert point.lower_bound <= capped.npc * (1 + 1e-6) <= point.npc * (1 + 2e-6)
        assert point.gap <= 1e-4
        again = stochmg.evaluate(case, tmp_path / f"front/designs/{n}.toml")
        assert (again.npc, again.co2_kg_per_year) == pytest.approx(
            pairs(front)[n], rel=1e-6, abs=1e-6
        )
    assert any("limits.unserved_kwh_per_year" in note for note in front.to_dict()["notes"])


def test_the_cases_own_requirements_hold_along_the_front():
    tables = {
        "limits": {"unserved_kwh_per_year": 5},
        "risk": {"cvar_level": 0.5, "cvar_weight": 0.5},
    }
    front = stochmg.pareto(random_site(4, years=2, **tables), 3)
    assert front.status == "optimal"
    assert front.table["unserved_kwh_per_year"].max() <= 5 + 1e-5
    assert front.table["objective"].is_monotonic_increasing


@METHODS
def test_storage_as_a_third_objective(method):
    # Sun in the first hour only. Each kWh of battery takes 0.5 kg off the second hour.
    pv = {"type": "pv", "size_kw": 200, "output_per_kw": [1, 0]}
    battery = {"type": "battery", "size_kwh": {"max": 500}, "capex_per_kwh": 0.3, "life_years": 1}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    assets = {"grid": GRID, "pv": pv, "battery": battery}
    case = make_case(2, demand={"electricity": {"load_kw": 100}}, assets=assets)
    table = stochmg.pareto(case, 2, storage_levels=3, method=method).table
    found = table[["npc", "co2_kg_per_year", "storage_kwh"]].to_numpy()
    assert found == pytest.approx(np.array([(10, 50, 0), (20, 25, 50), (30, 0, 100)]), abs=1e-4)


def test_a_second_run_resumes_and_a_changed_case_does_not(tmp_path):
    offers = ({"max": 60}, 0.15), ({"max": 20}, 0.5), ({"max": 500}, 2.1)
    case, out, solve, calls = sources(*offers), tmp_path / "front", Planner.solve, []

    def counted(*args):
        calls.append(args)
        if len(calls) == 3:
            raise MemoryError
        return solve(*args)

    with mock.patch.object(Planner, "solve", counted):
        with pytest.raises(MemoryError):
            stochmg.pareto(case, 4, out=out)
        assert json.loads((out / "summary.json").read_text())["status"] == "unfinished"
        (out / "mine.txt").write_text("mine")
        front = stochmg.pareto(case, 4, out=out)
        assert len(calls) == 5
        assert pairs(front) == pytest.approx(np.array([(10, 50), (13, 20), (21, 10), (61, 0)]))
        front.save(tmp_path / "copy")
        assert stochmg.pareto(case, 4, out=tmp_path / "copy").points[0].dispatch().shape[0] == 1
        assert len(calls) == 5
        other = stochmg.pareto(sources(*offers, load_kw=50), 2, out=out)
    assert other.points[0].npc == pytest.approx(5)
    saved = json.loads((out / "summary.json").read_text())
    assert stochmg.open_run(out / saved["points"][1]["run"]).npc == pytest.approx(7.5)
    assert sorted(item.name for item in (out / "designs").iterdir()) == ["0.toml", "1.toml"]
    assert len(list((out / "runs").iterdir())) == 2
    assert (out / "mine.txt").read_text() == "mine"


def test_a_site_with_no_choice_has_one_point():
    assert len(stochmg.pareto(sources()).points) == 1


def test_a_time_limit_keeps_what_there_is():
    front = stochmg.pareto(random_site(0), time_limit_s=0)
    assert (front.status, len(front.points)) == ("time_limit", 1)


def test_the_command():
    case = "tests/acceptance/studies/pareto_ends.toml"
    assert "3 points" in run("pareto", case, "--points", 3).out
    assert run("pareto", case, "--points", 1).status == 2
    assert "no battery" in run("pareto", case, "--storage-levels", 2).err


@METHODS
@pytest.mark.parametrize(("limit_kw", "unserved_kwh"), [(200, 0), (60, 40)])
def test_a_blackout_is_not_the_cleanest_design(method, limit_kw, unserved_kwh):
    # Sun in the first hour only, so the second hour's imports can be avoided only by shedding.
    pv = {"type": "pv", "size_kw": {"max": 500}, "output_per_kw": [1, 0], "life_years": 1}
    grid = GRID | {"limit_kw": limit_kw}
    assets = {"grid": grid, "pv": pv | {"capex_per_kw": 0.3}}
    demand = {"electricity": {"load_kw": 100, "unserved_cost_per_kwh": 5, "shed_to_save": True}}
    case = make_case(2, demand=demand, assets=assets)
    clean = stochmg.pareto(case, 3, method=method).points[-1]
    assert clean.unserved_kwh_per_year == pytest.approx(unserved_kwh, abs=0.021)
    assert clean.co2_kg_per_year == pytest.approx(0.5 * (100 - unserved_kwh), abs=0.02)
    assert clean.design["pv"]["size_kw"] == pytest.approx(100, abs=0.1)
    allowed = case.replace({"limits.unserved_kwh_per_year": 1e3})
    assert stochmg.pareto(allowed, 2, method=method).points[-1].co2_kg_per_year < 1e-3


def test_a_resumed_front_repeats_no_solve_that_it_dropped(tmp_path):
    case, out = random_site(4), tmp_path / "front"
    first = stochmg.pareto(case, 5, out=out)
    journal = json.loads((out / "summary.json").read_text())["journal"]
    assert len(journal) > len(list((out / "runs").iterdir())) == 5
    with mock.patch.object(Planner, "solve", side_effect=AssertionError):
        assert pairs(stochmg.pareto(case, 5, out=out)) == pytest.approx(pairs(first))


def test_a_front_runs_doing_nothing_once_and_leaves_worth_to_evaluate():
    case, steps = stochmg.load("tests/acceptance/parking/vehicle_to_grid.toml"), []
    pv = {"type": "pv", "size_kw": {"max": 5}, "output_per_kw": 1, "capex_per_kw": 50}
    case = case.replace({"assets.grid.co2_kg_per_kwh": 0.5, "assets.pv": pv | {"life_years": 1}})
    front = stochmg.pareto(case, 3, progress=lambda step: steps.append(step.activity))
    assert len(front.points) == 3
    assert steps.count("evaluating the baseline") == 1
    assert not any("unmanaged" in step for step in steps)
    assert any("`evaluate` gives its worth" in note for note in front.points[1].notes)
    assert stochmg.evaluate(case, front.points[1]).worth


def test_a_front_stops_trying_what_keeps_missing_the_guard():
    with mock.patch.object(Planner, "solve", autospec=True, side_effect=Planner.solve) as solve:
        front = stochmg.pareto(random_site(4), 7)
    unserved_kwh = front.table["unserved_kwh_per_year"]
    assert len(unserved_kwh) == 7
    assert unserved_kwh.max() <= unserved_kwh[0] * 1.01
    assert solve.call_count == 7 + 2  # no check of a clean end that emits nothing


@METHODS
def test_a_clean_end_that_needs_a_steeper_price_is_proven_to_the_full_gap(method):
    # The last kW avoids 0.5 kg for 500, which is five times the first price that is tried.
    demand = {"demand.electricity.unserved_cost_per_kwh": 1e4}
    case = sources(({"max": 98}, 0.15), ({"max": 1}, 500)).replace(demand)
    clean = stochmg.pareto(case, 2, method=method).points[-1]
    assert (clean.npc, clean.co2_kg_per_year) == pytest.approx((98 * 0.15 + 500 + 0.1, 0.5))
    assert (clean.record.settings.gap, clean.status) == (1e-4, "optimal")


@METHODS
@pytest.mark.parametrize(("dear_kw", "solves"), [(0.002, 2), (0.02, 4)])
def test_the_largest_design_proves_a_clean_end_only_within_the_tolerance(method, dear_kw, solves):
    # The tolerance is 0.005 kg. The dear source avoids a fifth of that, or twice as much.
    demand = {"unserved_cost_per_kwh": 1e4, "shed_to_save": True, "load_kw": 100}
    case = sources(({"max": 98}, 0.15), ({"max": dear_kw}, 500))
    with mock.patch.object(Planner, "solve", autospec=True, side_effect=Planner.solve) as solve:
        front = stochmg.pareto(case.replace({"demand.electricity": demand}), 2, method=method)
    assert front.points[-1].co2_kg_per_year == pytest.approx(1 - 0.5 * dear_kw, abs=0.005)
    assert solve.call_count == solves


@pytest.mark.parametrize("penalty", [1e4, 1e9])
def test_a_front_resumed_at_its_rough_check_makes_its_solvers_for_the_gap_asked(tmp_path, penalty):
    demand = {"unserved_cost_per_kwh": penalty, "shed_to_save": True, "load_kw": 100}
    case = sources(({"max": 60}, 0.15), ({"max": 38}, 0.5)).replace({"demand.electricity": demand})
    options = {"method": "benders", "out": tmp_path / "front", "test": False}
    stop = mock.patch.object(CasePlans, "proves_least", side_effect=MemoryError)
    with stop, pytest.raises(MemoryError):
        stochmg.pareto(case, 3, **options)
    with mock.patch.object(Master, "__init__", autospec=True, side_effect=Master.__init__) as made:
        assert len(stochmg.pareto(case, 3, **options).points) == 3
    assert 0 < max(call.args[2] for call in made.call_args_list) <= 1e-4


def test_a_steep_price_does_not_magnify_the_relaxations_gap():
    """Only one engine fits the second hour's load. The relaxation runs both, for 2 kg less."""
    engine = {"type": "generator", "size_kw": 10, "min_load": 1, "om_per_kwh": 0.1}
    changes = {"time.steps": 2, "assets.pv0.output_per_kw": [1, 0]}
    changes |= {"assets.one": engine, "assets.other": engine}
    case = sources(({"max": 60}, 0.3), load_kw=[100, 14], changes=changes)
    front = stochmg.pareto(case, 2, method="benders")
    assert pairs(front) == pytest.approx(np.array([(11.4, 42), (23.4, 12)]))
    # The relaxation reaches 12 kg with 56 kW of the 60.
    assert front.rows[1].lower_bound == pytest.approx(22.6, abs=0.01)
    assert any("below 10, against this point's 12" in note for note in front.notes)
