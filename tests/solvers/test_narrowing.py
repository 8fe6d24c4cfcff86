"""The linear program that refiners work on."""

import numpy as np
import pytest
from scipy import optimize, sparse

from stochmg.problem import Lp
from stochmg.solvers.recourse.narrowing import Mender, Narrowing
from stochmg.solvers.recourse.simplex import WarmLp


@pytest.mark.parametrize(("excess", "found"), [(0, True), (8e-7, True), (1e-3, False)])
def test_exploring_forgives_a_rounding_error_and_no_more(excess, found):
    one, row = np.ones(1), sparse.csr_array([[1.0]])
    lp, solver = Lp(one, 0 * one, one, row, 0 * one, one), WarmLp("a test")
    assert solver.solve(lp)
    wanted = np.array([2 + excess])  # of an old and a new column, each at most 1
    values = Narrowing(lp, solver, 0, solver.values()).explore(one, one, row, row, wanted, wanted)
    assert values == pytest.approx(one, abs=1e-5) if found else values is None


def store(steps, price):
    """By step, a purchase of up to 2 and a store's level of up to 3 meet a load of 1."""
    eye, before = sparse.eye_array(steps), sparse.eye_array(steps, k=-1)
    ones, rows = np.ones(steps), sparse.hstack([eye, before - eye], format="csr")
    upper = np.repeat([2.0, 3.0], steps)
    return Lp(np.append(price, 0 * ones), 0 * upper, upper, rows, ones, ones)


@pytest.mark.parametrize(("room", "mended"), [(1e-3, True), (0.0, False)])
def test_a_few_held_columns_are_met_nearby_if_that_is_within_the_gap(room, mended):
    steps = 10_000
    lp, solver = store(steps, np.random.default_rng(0).uniform(1, 2, steps)), WarmLp("a test")
    assert solver.solve(lp)
    relaxed = solver.values()
    mender = Mender(np.tile(np.arange(steps), 2), solver.bound * (1 + room), "a test")
    trial = Narrowing(lp, solver, 0, relaxed, mender=mender)
    held = np.flatnonzero(relaxed[:steps] > 1.5)[[5, 900, 2000]]
    values = trial.hold(held, np.zeros(3))
    assert trial.mended == mended
    assert not values[held].any()
    assert lp.matrix @ values == pytest.approx(1)
    bounds = np.column_stack([trial.lp.lower, trial.lp.upper])
    best = optimize.linprog(lp.cost, A_eq=lp.matrix, b_eq=lp.row_upper, bounds=bounds).fun
    assert lp.cost @ values == pytest.approx(best, rel=1e-9)


def test_what_cannot_be_held_is_refused_by_the_whole_program():
    steps = 10_000
    lp, solver = store(steps, np.ones(steps)), WarmLp("a test")
    assert solver.solve(lp)
    mender = Mender(np.tile(np.arange(steps), 2), np.inf, "a test")
    trial = Narrowing(lp, solver, 0, solver.values(), mender=mender)
    assert trial.hold(np.arange(50, 54), np.zeros(4)) is None  # longer than the store lasts
