"""The interior-point method on single LPs, against HiGHS as SciPy ships it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from stochmg.problem import Lp
from stochmg.solvers import TIE_BREAK
from stochmg.solvers.recourse.blocks import dual_bound
from stochmg.solvers.recourse.interior.analyses import Analyses, GaveUpError
from stochmg.solvers.recourse.interior.optimum import Barriers, InteriorLp
from stochmg.solvers.recourse.interior.proof import Given, meets_rows
from stochmg.solvers.recourse.interior.waypoint import Guide, Waypoint

NONE = np.zeros(0, dtype=np.int64)


def simplex(lp):
    rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    found = milp(lp.cost, bounds=Bounds(lp.lower, lp.upper), constraints=rows)
    return found.fun if found.status == 0 else None


def random_lp(rng):
    """Feasible and degenerate, with every kind of row, and with fixed, wide and long columns."""
    height, width = rng.integers(5, 60), rng.integers(20, 120)
    dense = rng.choice([-2, -1, -0.5, 0.9, 1, 3], (height, width))
    dense *= rng.random((height, width)) < np.where(np.arange(width) < 2, 0.7, 2 / height)
    lower = rng.choice([0.0, 0.0, -3.0, 1.0], width)
    upper = lower + rng.choice([0.0, 1.0, 5.0, 100.0], width)
    point = lower + (upper - lower) * rng.choice([0, 0.3, 0.5, 1], width)
    cost = rng.choice([-1.0, 0.0, 0.0, 0.1, 1.0, 2.5], width)
    upper[(cost > 0) & (rng.random(width) < 0.2)] = 1e5
    lower[(cost < 0) & (rng.random(width) < 0.2)] = -1e5
    below, above = rng.choice([0, 0, 2, np.inf], (2, height))
    at = dense @ point
    return Lp(cost, lower, upper, sparse.csr_array(dense), at - below, at + above)


def site_lp(rng, steps=96, penalty=10.0, price=0.1, limit=300.0):
    """Import, export, sun, charge, discharge, level and unserved in each step, and then a peak."""
    one, no = sparse.eye_array(steps), sparse.csr_array((steps, steps))
    change, peak = one - sparse.csr_array(np.roll(np.eye(steps), 1, 0)), np.ones((steps, 1))
    matrix = sparse.block_array(
        [
            [one, -one, one, -one, one, no, one, 0 * peak],
            [no, no, no, -0.9 * one, one / 0.9, change, no, 0 * peak],
            [one, no, no, no, no, no, no, -peak],
        ],
        format="csr",
    )
    load, zero = rng.uniform(50, 150, steps), np.zeros(steps)
    up = limit * (np.convolve(rng.random(steps) < 0.02, np.ones(6), "same") == 0)
    sun = rng.uniform(0, 500) * np.maximum(np.sin(np.arange(steps) * np.pi / 12), 0)
    prices = np.repeat(price + rng.choice([0, 0.05, 0.1], steps // 8), 8)
    cost = [prices, zero - min(0.0, price), zero, zero, zero, zero, zero + penalty, [2.0]]
    upper = [up, np.minimum(up, 20), sun, zero + 60, zero + 60, zero + 200, load, [limit]]
    cost, upper = np.concatenate(cost), np.concatenate(upper)
    ends = np.concatenate([load, zero, zero - np.inf]), np.concatenate([load, zero, zero])
    return Lp(cost, 0 * cost, upper, matrix, *ends)


def in_other_units(lp, rng, decades):
    """The same optimum, with each row and column in a unit of its own."""
    rows, columns = (10 ** rng.uniform(-decades, decades, size) for size in lp.matrix.shape)
    matrix = (sparse.diags_array(rows) @ lp.matrix @ sparse.diags_array(columns)).tocsr()
    bounds = lp.lower / columns, lp.upper / columns
    return Lp(lp.cost * columns, *bounds, matrix, lp.row_lower * rows, lp.row_upper * rows)


KINDS = {
    "random": random_lp,
    "site": site_lp,
    "vast penalty": lambda rng: site_lp(rng, penalty=1e7),
    "negative prices": lambda rng: site_lp(rng, price=-0.07),
    "vast limit": lambda rng: site_lp(rng, limit=1e9),
}


@pytest.mark.parametrize("decades", [0, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_cost_and_bound_are_the_simplex_optimum(kind, decades):
    unfinished = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        plain = KINDS[kind](rng)
        optimum, lp = simplex(plain), in_other_units(plain, rng, decades)
        size = max(abs(optimum), 10)
        try:
            solver = InteriorLp(lp, Analyses())
            inside, vertex = solver.optimum(1e-7), solver.vertex(NONE)
            face = InteriorLp(lp, Analyses()).face(1e-7)
        except GaveUpError:
            unfinished += 1
            continue
        for found in (inside, face, vertex):
            assert optimum - 1e-6 * size <= found.bound <= optimum + 1e-9 * size
            assert found.objective == pytest.approx(optimum, abs=1e-6 * size)
        rows = lp.matrix @ vertex.values
        room = 1e-6 + 1e-9 * (abs(lp.matrix) @ np.abs(vertex.values))  # rows differ in their units
        assert (rows >= lp.row_lower - room).all() and (rows <= lp.row_upper + room).all()
    assert unfinished <= 1


@pytest.mark.parametrize("seed", range(10))
def test_a_vertex_has_no_dust_and_no_store_that_charges_as_it_discharges(seed):
    lp = site_lp(np.random.default_rng(seed))  # spare sun is free, so losses in the store tie
    values = InteriorLp(lp, Analyses()).vertex(np.arange(3 * 96, 5 * 96)).values
    room = np.minimum(values, lp.upper - values)
    assert not ((room != 0) & (room < 1e-6)).any()
    assert np.count_nonzero(room) <= len(lp.row_lower)
    assert not np.minimum(values[3 * 96 : 4 * 96], values[4 * 96 : 5 * 96]).any()


@pytest.mark.parametrize("seed", range(5))
def test_a_slight_price_on_emissions_decides_between_operations_of_equal_cost(seed):
    rng = np.random.default_rng(seed)
    lp = site_lp(rng, steps=960)
    co2 = np.append(rng.choice([0.1, 0.3, 0.5], 960), np.zeros(6 * 960 + 1))
    cheapest = replace(
        lp,
        cost=co2,
        matrix=sparse.vstack([lp.matrix, lp.cost[None, :]], format="csr"),
        row_lower=np.append(lp.row_lower, -np.inf),
        row_upper=np.append(lp.row_upper, simplex(lp) + 1e-7),
    )
    plain, priced = (
        InteriorLp(replace(lp, cost=lp.cost + price * co2), Analyses()).vertex(NONE).values @ co2
        for price in (0, TIE_BREAK)
    )
    assert priced == pytest.approx(simplex(cheapest), rel=1e-5)
    assert plain > 1.001 * priced


def test_an_infeasible_lp_is_never_answered():
    infeasible = 0
    for seed in range(30):
        lp = site_lp(np.random.default_rng(seed))
        lp = replace(lp, upper=np.where(np.arange(len(lp.cost)) // 96 == 6, 0, lp.upper))
        if simplex(lp) is None:
            infeasible += 1
            with pytest.raises(GaveUpError):
                InteriorLp(lp, Analyses()).optimum(1e-6)
    assert infeasible >= 10


def test_open_bounds_and_repeated_entries_are_left_to_the_simplex_method():
    row, one = sparse.csr_array([[1.0, -1.0]]), np.ones(1)
    lp = Lp(np.array([-1.0, 0.5]), np.zeros(2), np.full(2, 4.0), row, one, one)
    assert InteriorLp(lp, Analyses()).vertex(NONE).values.tolist() == [4, 3]
    repeated = sparse.csr_array(([0.5, 0.5, -1.0], [0, 0, 1], [0, 3]))
    for odd in (replace(lp, upper=np.full(2, np.inf)), replace(lp, matrix=repeated)):
        with pytest.raises(GaveUpError):
            InteriorLp(odd, Analyses())


def test_the_checks_by_hand():
    """Minimise a + 2 b with a + b >= 3, a <= 2 and b <= 5: the optimum is 4, at a dual of 2."""
    row, ends = sparse.csr_array([[1.0, 1.0]]), (np.array([3.0]), np.array([np.inf]))
    lp = Lp(np.array([1.0, 2.0]), np.zeros(2), np.array([2.0, 5.0]), row, *ends)
    assert [dual_bound(lp, np.array([y])) for y in (-1, 0, 1, 2, 3)] == [-np.inf, 0, 3, 4, 0]
    points = [2, 1], [2, 0.9999], [2.5, 1], [2, np.nan]
    met = [meets_rows(Given.of(lp), np.array(p, float), 1.0) for p in points]
    assert met == [True, False, False, False]


def test_an_answer_does_not_depend_on_what_was_solved_before():
    lps = [site_lp(np.random.default_rng(seed)) for seed in (1, 2, 1)]
    shared = Analyses()
    *_, last = (InteriorLp(lp, shared).vertex(NONE) for lp in lps)
    alone = InteriorLp(lps[-1], Analyses()).vertex(NONE)
    assert shared.kept.cache_info().hits
    assert np.array_equal(last.values, alone.values) and np.array_equal(
        last.row_duals, alone.row_duals
    )


def days_of(lp, steps):
    """A site's columns and then its rows, by day. The peak goes with the first."""
    day = np.arange(steps, dtype=np.uint32) // 24
    return np.concatenate([*[day] * 7, day[:1], *[day] * 3])


@pytest.mark.parametrize("seed", range(8))
def test_parts_and_a_waypoint_of_another_lp_change_no_optimum(seed):
    """The parts here are tied far more closely than months, so some solves must start again."""
    rng = np.random.default_rng(seed)
    first, second = site_lp(rng), site_lp(rng, penalty=10 ** rng.uniform(0, 6), price=-0.02)
    guide, barriers = Guide(days_of(first, 96), Waypoint.blank(*first.matrix.shape, 4)), Barriers()
    for lp in (first, second, first):
        inside, vertex = barriers.optimum(lp, 1e-7, "", guide), barriers.vertex(lp, NONE, "", guide)
        for found in (inside, vertex):
            assert (found.bound, found.objective) == pytest.approx([simplex(lp)] * 2, rel=1e-6)


def test_a_waypoint_saves_steps_at_other_sizes_and_in_other_money():
    steps = {"cold": 0, "warm": 0}
    for seed in range(5):
        lp = site_lp(np.random.default_rng(seed), steps=720)
        guide = Guide(waypoint=Waypoint.blank(*lp.matrix.shape))
        InteriorLp(lp, Analyses(), guide).optimum(1e-3)
        store = np.isin(np.arange(len(lp.cost)) // 720, (3, 4, 5))
        lp = replace(lp, cost=1000 * lp.cost, upper=lp.upper * np.where(store, 1.2, 1))
        for start, own in (("cold", Guide()), ("warm", guide)):
            solver = InteriorLp(lp, Analyses(), own)
            assert solver.optimum(1e-6).objective == pytest.approx(simplex(lp), rel=2e-6)
            steps[start] += solver._barrier.steps
    assert steps["warm"] < 0.85 * steps["cold"]


@pytest.mark.parametrize("size", [4e-12, 1e-9])
def test_a_store_of_nearly_no_size_gets_no_vast_duals(size):
    lp = site_lp(np.random.default_rng(0))
    store = np.isin(np.arange(len(lp.cost)) // 96, (3, 4, 5))
    lp = replace(lp, upper=np.where(store, size, lp.upper))
    found = InteriorLp(lp, Analyses()).optimum(1e-4)
    assert found.objective == pytest.approx(simplex(lp), rel=1e-4)
    assert np.abs(found.row_duals).max() <= 1.1 * lp.cost.max()
