"""Seeded random sites: the methods agree, and their books stand up to an independent audit."""

import shutil

import pytest

import stochmg
from stochmg.solvers.recourse import keeper
from tests.random_site import audit, random_site


@pytest.mark.parametrize("seed", range(16))
def test_ef_and_benders_agree_and_pass_the_audit(seed):
    case, tables = random_site(seed)
    ef, benders = (stochmg.plan(case, method=method, gap=1e-6) for method in ("ef", "benders"))
    assert (ef.status, benders.status) == ("optimal", "optimal")
    assert benders.npc == pytest.approx(ef.npc, rel=2e-6)
    assert max(ef.lower_bound, benders.lower_bound) <= min(ef.npc, benders.npc) * (1 + 1e-8)
    for result in (ef, benders):
        audit(result, tables)
    assert stochmg.evaluate(case, benders, gap=1e-6).npc == pytest.approx(benders.npc, rel=1e-6)


@pytest.mark.parametrize("seed", range(100, 108))
def test_where_an_lp_would_cheat_the_dispatch_is_physical_and_the_gap_true(seed):
    case, tables = random_site(seed, tempting=True)
    ef, benders = (stochmg.plan(case, method=method) for method in ("ef", "benders"))
    assert ef.status == "optimal"
    assert benders.lower_bound <= ef.npc + 1e-6 * abs(ef.npc)
    assert ef.lower_bound <= benders.npc + 1e-6 * abs(ef.npc)
    assert benders.status == ("optimal" if benders.gap <= 1e-4 else "feasible")
    for result in (ef, benders):
        audit(result, tables)


@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize(("seed", "tempting"), [(1, False), (2, False), (101, True)])
def test_other_solvers_through_pyomo_agree(solver, seed, tempting):
    if solver == "glpk" and not shutil.which("glpsol"):
        pytest.skip("GLPK is not installed")
    case, tables = random_site(seed, tempting=tempting)
    direct, other = stochmg.plan(case, method="ef"), stochmg.plan(case, solver=solver)
    assert (other.method, other.status) == ("ef", "optimal")
    assert other.npc == pytest.approx(direct.npc, rel=2e-4)
    assert other.lower_bound <= direct.npc + 1e-6 * abs(direct.npc)
    audit(other, tables)


def test_the_answer_does_not_depend_on_the_workers():
    case, _ = random_site(4)
    one, three = (stochmg.plan(case, method="benders", workers=count) for count in (1, 3))
    assert (one.design, one.npc, one.lower_bound) == (three.design, three.npc, three.lower_bound)


def test_scenarios_that_keep_only_their_bases_give_the_same_optimum(monkeypatch):
    case, tables = random_site(4)
    assert len(tables["scenarios"]) > 1
    monkeypatch.setattr(keeper, "_SOLVER_BYTES", 0)
    monkeypatch.setattr(keeper, "_MATRIX_BYTES", 0)
    result = stochmg.plan(case, method="benders")
    assert result.npc == pytest.approx(stochmg.plan(case, method="ef").npc, rel=1e-4)
