"""The interior-point method's compiled linear algebra, against dense NumPy."""

import numpy as np
import pytest
from scipy import sparse

from stochmg.problem import Lp
from stochmg.solvers.recourse.interior import lanes, symbolic
from stochmg.solvers.recourse.interior.analyses import Analyses
from stochmg.solvers.recourse.interior.barrier import Barrier, Reduced
from stochmg.solvers.recourse.interior.proof import Given
from stochmg.solvers.recourse.interior.waypoint import Waypoint


def banded_lp(rng):
    """Diagonal runs of every length about that of a vector, stray entries and two long columns."""
    height, width = 70, 200
    dense = np.zeros((height, width))
    dense[:, :height] = np.eye(height)
    for length in range(1, 20):
        row, column = rng.integers(height - length), rng.integers(height, width - length)
        dense[row + np.arange(length), column + np.arange(length)] = rng.choice([-1, 0.9, 2])
    dense[rng.integers(height, size=40), rng.integers(width, size=40)] = rng.normal(size=40)
    dense[:, -2:] = rng.normal(size=(height, 2)) * (rng.random((height, 2)) < 0.5)
    upper = rng.uniform(1, 9, width)
    b = dense @ (upper * rng.uniform(0.2, 0.8, width))
    return Lp(rng.normal(size=width), 0 * upper, upper, sparse.csr_array(dense), b, b)


def started(seed, parts=1):
    lp = banded_lp(np.random.default_rng(seed))
    part = np.concatenate([np.arange(n) * parts // n for n in lp.matrix.shape[::-1]])
    form = Reduced(Given.of(lp), part.astype(np.uint32)).form
    start, row, value = form.columns
    matrix = sparse.csc_array((value, row, start), (len(form.b), len(form.c))).toarray()
    return lp, form, matrix, Barrier(form, Analyses())


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("seed", range(8))
def test_a_projection_is_the_weighted_least_squares_one(seed, parts):
    _, form, matrix, barrier = started(seed, parts)
    _, layout, _ = barrier._system
    assert len(layout.bands) and len(layout.loose.row) and len(layout.long.start) > 1
    barrier.advance(0.3 * barrier.gap)
    for _ in range(10):  # until the rows are all but met, so that no bound is in the way
        barrier.advance(10 * barrier.gap)
    x = barrier.x * (1 + 1e-4 * np.random.default_rng(seed).normal(size=len(form.c)))
    freedom = np.minimum(x, form.u - x) * form.u
    normal = (matrix * freedom) @ matrix.T
    expected = x + freedom * (np.linalg.solve(normal, form.b - matrix @ x) @ matrix)
    barrier.project(x)
    assert x == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("seed", range(6))
def test_the_factors_pattern_is_that_of_eliminating_by_hand(seed, parts):
    """Overlapping cliques, as a lot's days are, and stray edges."""
    rng, size = np.random.default_rng(seed), 150
    linked = rng.random((size, size)) < 0.004
    for first in range(0, size - 20, 17):
        members = first + np.flatnonzero(rng.random(22) < 0.8)
        linked[np.ix_(members % size, members % size)] = True
    linked = (linked | linked.T) & ~np.eye(size, dtype=bool)
    graph, part = sparse.csr_array(linked), np.arange(size, dtype=np.uint32) * parts // size
    lists = graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32)
    place, start, below = symbolic.eliminate(*lists, part, 10**9)
    assert sorted(place) == list(range(size))
    linked = linked[np.ix_(np.argsort(place), np.argsort(place))]
    for k in range(size):
        later = k + 1 + np.flatnonzero(linked[k, k + 1 :])
        assert below[start[k] : start[k + 1]].tolist() == later.tolist()
        linked[np.ix_(later, later)] = True


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_sums_of_a_step_count_each_column_once(seed, parts):
    _, form, matrix, barrier = started(seed, parts)
    barrier.advance(1e-2 * barrier.gap)
    x, reduced = barrier.x, form.c - barrier.y @ matrix
    assert barrier.cost == pytest.approx(form.c @ x, rel=1e-12)
    assert barrier.turnover == pytest.approx(np.abs(form.c) @ x, rel=1e-12)
    assert barrier._at.r == pytest.approx(reduced, abs=1e-9)
    assert x + barrier._at.s == pytest.approx(form.u, rel=1e-12)
    if parts == 1:
        gap = np.maximum(reduced * x, reduced * (x - form.u)).sum()
        assert barrier.gap == pytest.approx(gap, rel=1e-7)


def test_a_waypoint_gives_its_iterate_back():
    lp, form, _, barrier = started(0)
    barrier.advance(1e-2 * barrier.gap)
    barrier.mark(waypoint := Waypoint.blank(*lp.matrix.shape))
    again = Barrier(form, Analyses(), waypoint)
    assert again.x == pytest.approx(barrier.x, rel=4e-3)
    assert again.y == pytest.approx(barrier.y, rel=4e-3)


@pytest.mark.parametrize("length", [0, 1, 7, 8, 9, 512])
def test_padded_rows_start_on_a_cache_line_and_leave_a_vector_between_them(length):
    first, second = lanes.padded(2, length)
    assert len(first) == len(second) == length
    assert first.base.nbytes >= 2 * 8 * (length + lanes.WIDTH)
    if length:
        assert first.ctypes.data % 64 == second.ctypes.data % 64 == 0
        assert second.ctypes.data - first.ctypes.data >= 8 * (length + lanes.WIDTH)
