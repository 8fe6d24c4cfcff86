"""Matrices that are kept as their differences from another year's."""

import numpy as np
import pytest

import stochmg
from stochmg.model.site import SiteModel
from stochmg.solvers.recourse import keeper
from stochmg.solvers.recourse.interior import solver
from stochmg.solvers.recourse.packing import Packer
from tests.small_sites import random_site


@pytest.mark.parametrize("seed", range(10))
def test_arrays_of_any_kind_come_back_whatever_was_packed_first(seed):
    rng, packer = np.random.default_rng(seed), Packer()
    kinds = (np.float64, np.int32, bool)
    values = [
        [rng.integers(2, size=rng.integers(900)).astype(kinds[n]) for n in rng.integers(3, size=k)]
        for k in (2, 4, 3)
    ]
    values.append([np.array([np.nan, -0.0, np.inf] * 99), np.arange(600.0).reshape(20, 30).T])
    for own, packed in [(own, packer.pack(own, np.inf)) for own in values]:
        for one, other in zip(own, packed.unpacked(), strict=True):
            assert (one.dtype, one.shape, one.tobytes()) == (
                other.dtype,
                other.shape,
                other.tobytes(),
            )


def test_only_differences_take_memory_and_the_budget_holds():
    packer, first = Packer(), np.random.default_rng(0).random(100_000)
    other = np.where(np.arange(len(first)) < 1000, 0.0, first)
    assert packer.pack(first, 1e6)
    assert packer.pack(other, 1e6).size_bytes < 0.02 * other.nbytes
    assert packer.pack(-first, 1e6).size_bytes > first.nbytes
    assert packer.pack(other, 1e6) is None


def test_a_plan_on_packed_years_is_the_same_and_states_them_less_often(monkeypatch):
    stated, ledger, case = [], SiteModel.ledger, random_site(0, years=5)
    monkeypatch.setattr(SiteModel, "ledger", lambda own, k: stated.append(k) or ledger(own, k))
    monkeypatch.setattr(solver, "LEAST_COLUMNS", 0)
    monkeypatch.setattr(solver, "LEAST_IN_ALL", 0)
    monkeypatch.setattr(keeper.Keeper, "keeps_matrices", lambda *_: False)
    rebuilt, times = stochmg.plan(case, method="benders", test=False), len(stated)
    monkeypatch.setattr(keeper.Keeper, "_packed_bytes", lambda *_: np.inf)
    packed = stochmg.plan(case, method="benders", test=False)
    assert (packed.npc, packed.lower_bound) == (rebuilt.npc, rebuilt.lower_bound)
    assert packed.design == rebuilt.design
    assert len(stated) - times < times / 2
