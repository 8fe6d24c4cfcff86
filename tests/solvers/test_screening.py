"""Feasibility cuts, and the start that takes them from each scenario's worst part."""

from types import SimpleNamespace

import numpy as np
import pytest

import stochmg
from stochmg.algebra import Program
from stochmg.model.goals import GoalModel
from stochmg.solvers.benders import schedule
from stochmg.solvers.benders.screening import Suspects
from stochmg.solvers.benders.start import Starter
from stochmg.solvers.recourse.blocks import second_stage
from stochmg.solvers.recourse.infeasible import broken_part, feasibility_cuts
from stochmg.solvers.recourse.interface import BlockProblem
from stochmg.solvers.recourse.interior import solver
from stochmg.solvers.recourse.simplex import WarmLp
from stochmg.solvers.recourse.subproblem import Subproblem
from tests.support import make_case


def island(seed, probability=None, count=7):
    """Four days across a month's end, in which the old engine is often down."""
    rng, steps = np.random.default_rng(seed), 16
    engine = {"type": "generator", "fuel": "diesel", "efficiency": 0.3, "life_years": 10}
    rule = {"metric": "unserved_kwh", "at_most": 0, "per": "year", "fresh_scenarios": 0}
    return make_case(
        time={"start": "2023-01-30T00:00:00", "step_minutes": 360, "steps": steps},
        finance={"horizon_years": 10, "discount_rate": 0.05},
        demand={
            "electricity": {"load_kw": 0} | ({"unserved_cost_per_kwh": 0.6} if probability else {})
        },
        fuels={"diesel": {"price_per_kwh": 0.1}},
        assets={
            "old": engine | {"size_kw": 100, "existing": True},
            "new": engine | {"size_kw": {"max": 200}, "capex_per_kw": 4000},
            "pv": {"type": "pv", "size_kw": {"max": 400, "step": 25}, "output_per_kw": 0}
            | {"capex_per_kw": 3000, "life_years": 10},
            "battery": {"type": "battery", "size_kwh": {"max": 2000}, "size_kw": {"max": 300}}
            | {"capex_per_kwh": 400, "capex_per_kw": 300, "life_years": 10},
        },
        scenarios=[
            {
                "name": f"y{k}",
                "set": {
                    "demand.electricity.load_kw": rng.uniform(30, 70 + 8 * k, steps).tolist(),
                    "assets.pv.output_per_kw": (
                        np.tile([0, 0.3, 0.9, 0.1], 4) * rng.random(steps)
                    ).tolist(),
                    "assets.old.availability": (1.0 * (rng.random(steps) > 0.12)).tolist(),
                },
            }
            for k in range(count)
        ],
        chance=[rule | {"probability": probability}] if probability else [],
    )


def test_the_cuts_lead_from_the_mean_shortfall_to_the_peak():
    program = Program()
    size, flow = program.variable("size", upper=200), program.variable("flow", 8, upper=200)
    program.constrain("fits", flow <= size)
    program.constrain("served", flow[:4] - flow[4:] == np.array([10.0, 30, 50, 90]), soft=True)
    matrices = SimpleNamespace(full=second_stage(program.compile(0.0), 1), name="peak")
    x, none = np.array([4.0]), np.zeros(0)
    cuts = feasibility_cuts(BlockProblem(matrices, x, np.ones(1), np.zeros(8), none, 1e-5))
    assert [4 - cut.value / cut.slope[0] for cut in cuts] == pytest.approx([45, 70, 90])


@pytest.mark.parametrize("seed", range(2))
def test_no_cut_and_no_broken_row_rules_out_a_feasible_design(seed):
    problem, rng = GoalModel(island(seed)._data).problem, np.random.default_rng(seed)
    own = Subproblem(problem, problem.count - 1, 1e-5, again=False)
    first = problem.first
    designs = first.lower + (first.upper - first.lower) * rng.random((60, first.width)) ** 2
    served, cuts, broken = [], [], 0
    for x in designs:
        full = own.at(x, np.ones(1))
        if WarmLp("year").solve(full.lp):
            served.append(x)
            assert broken_part(own.matrices, x) is None
        elif (p := broken_part(own.matrices, x)) is not None:
            [part], broken = full.parts([p]), broken + 1
            assert not WarmLp("month").solve(part.lp)
            cuts += [(x, cut) for cut in feasibility_cuts(part)]
    assert served and len(cuts) > broken > 0
    for x, cut in cuts:
        assert cut.value > 0 and (cut.value + (np.array(served) - x) @ cut.slope).max() <= 1e-6


@pytest.mark.parametrize(("seed", "probability"), [(6, 0.7), (1, 0.5), (2, 0.85), (3, None)])
def test_a_cleared_start_leads_to_the_extensive_forms_optimum(monkeypatch, seed, probability):
    monkeypatch.setattr(solver, "LEAST_COLUMNS", 0)
    monkeypatch.setattr(solver, "LEAST_IN_ALL", 0)
    monkeypatch.setattr(schedule.BatchSchedule, "relaxing_pays", True)
    starts, clear = [], Starter._clear

    def watched(*given):
        starts.append(clear(*given))
        return starts[-1]

    monkeypatch.setattr(Starter, "_clear", watched)
    case, quick = island(seed, probability), {"test": False, "why": "none"}
    found, other = (stochmg.plan(case, method="benders", workers=n, **quick) for n in (1, 3))
    best = stochmg.plan(case, method="ef", gap=1e-8, **quick).npc
    assert starts and found.status == "optimal"
    assert found.lower_bound <= best * (1 + 1e-8) <= found.npc * (1 + 2e-8)
    assert (found.design, found.lower_bound) == (other.design, other.lower_bound)


def test_a_false_alarm_leaves_no_fractions_in_the_start(monkeypatch):
    monkeypatch.setattr(solver, "LEAST_COLUMNS", 0)
    monkeypatch.setattr(solver, "LEAST_IN_ALL", 0)
    monkeypatch.setattr(schedule.BatchSchedule, "relaxing_pays", True)
    monkeypatch.setattr(Suspects, "evident", lambda *_: {})
    monkeypatch.setattr(Suspects, "failures", lambda *_: {})
    integers, clear = [], Starter._clear

    def watched(starter, x, *rest):
        integer = starter._problem.first.integer
        start = clear(starter, np.where(integer, 0.5, x), *rest)
        integers.extend(start[integer])
        return start

    monkeypatch.setattr(Starter, "_clear", watched)
    stochmg.plan(island(6, 0.7), method="benders", test=False, why="none")
    assert integers and not np.any(np.array(integers) % 1)
