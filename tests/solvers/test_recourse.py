"""The interface for recourse solvers, and the one loop that evaluates a design."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

import stochmg
from stochmg import solvers
from stochmg.model.design import Design
from stochmg.model.site import SiteModel
from stochmg.runtime.context import run_context
from stochmg.solvers.recourse import pool
from stochmg.solvers.recourse.blocks import dual_bound
from stochmg.solvers.recourse.interface import BlockSolution
from tests.small_sites import random_site
from tests.solvers.test_batches import site


class Stateless:
    """SciPy's solver, with duals made a little wrong on purpose."""

    group_size = 3

    def __init__(self):
        self.most_scenarios = 0

    def beside(self, context, simplex, count):
        self.take = simplex.take
        return self

    def warm_starts(self, matrices):
        return False

    def solve(self, problems):
        self.most_scenarios = max(self.most_scenarios, len({p.matrices.k for p in problems}))
        return [self._solve(problem.lp) for problem in problems]

    def _solve(self, lp):
        low, high = np.isfinite(lp.row_lower), np.isfinite(lp.row_upper)
        rows = sparse.vstack([-lp.matrix[low], lp.matrix[high]])
        limits = np.append(-lp.row_lower[low], lp.row_upper[high])
        found = optimize.linprog(
            lp.cost, rows, limits, bounds=np.column_stack([lp.lower, lp.upper])
        )
        if found.status == 2:
            return None
        duals, marginals = np.zeros(len(low)), found.ineqlin.marginals * (1 - 1e-7)
        duals[low] -= marginals[: low.sum()]
        duals[high] += marginals[low.sum() :]
        return BlockSolution(found.x, duals, found.fun, min(dual_bound(lp, duals), found.fun))


@pytest.mark.parametrize("firm", [False, True])
def test_another_solver_sees_groups_and_its_inexact_duals_give_valid_bounds(monkeypatch, firm):
    case, other = site(1, firm=firm, count=4), Stateless()
    best = stochmg.plan(case, method="ef", gap=1e-8).npc
    monkeypatch.setattr(pool, "InteriorSolver", other.beside)
    found = stochmg.plan(case, method="benders", gap=1e-3, workers=1)
    assert other.most_scenarios == 3
    assert found.status == "optimal"
    assert found.lower_bound <= best * (1 + 1e-9) <= found.npc * (1 + 1e-8)


def test_an_evaluation_marks_failures_solves_repeats_once_and_keeps_nothing():
    design = {"pv": {"size_kw": 0}, "battery": {"size_kwh": 0, "size_kw": 0}}
    case = site(0, firm=True, count=4).replace({"assets.grid.limit_kw": 95})
    problem, built = SiteModel(case._data, Design.bought_now(design)).problem, []
    peaks = [case._data.inputs(k).demand["electricity"].load_kw.max() for k in range(4)]
    counted = replace(problem, scenario=lambda k: built.append(k) or problem.scenario(k))
    with run_context(gap=1e-4, workers=1) as context:
        found = solvers.evaluate_scenarios(counted, context, lambda k, _: k, same_as=[0, 1, 2, 1])
        recourse = pool.Recourse(problem, context, keep_warm=False)
        recourse.evaluate(problem.first.lower, lambda _: [(1.0, np.ones(1))], solvers.discard)
    fails = [peaks[k] > 95 for k in (0, 1, 2, 1)]
    assert found.failed.tolist() == fails and 0 < sum(fails) < 4
    assert found.results == [None if f else k for k, f in zip((0, 1, 2, 1), fails, strict=True)]
    assert built == [0, 1, 2]
    assert not recourse._keeper.subproblems


def test_a_solution_is_read_with_the_equations_that_made_its_matrices(monkeypatch):
    model, stated = SiteModel(random_site(0)._data), []
    ledger = model.ledger
    monkeypatch.setattr(model, "ledger", lambda k: stated.append(k) or ledger(k))
    stage = model.scenario(1)
    values = np.random.default_rng(0).random(stage.width)
    kept = model.read(1, values)[0]
    assert stated == [1]
    del stage  # the model itself keeps nothing
    anew = model.read(1, values)[0]
    assert stated == [1, 1]
    assert (kept.costs_per_year, kept.figures) == (anew.costs_per_year, anew.figures)
