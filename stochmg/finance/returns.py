"""Rates of return and payback of yearly amounts, the first of which falls now."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from stochmg.problem import Floats

_NOISE = 1e-12
"""Sums below this share of the turnover are rounding, not money."""


def internal_rates(amounts: ArrayLike) -> list[float]:
    """Every rate above -100% at which the present value is zero, rising.

    The present value is a polynomial in 1 / (1 + rate). NumPy finds its roots, and each is then
    confirmed. The usual `irr` functions give one root and do not say that there are others.
    """
    flow = np.asarray(amounts, dtype=np.float64)
    flow = np.trim_zeros(np.where(np.abs(flow) > _NOISE * np.abs(flow).sum(), flow, 0.0))
    if not (np.any(flow > 0) and np.any(flow < 0)):
        return []

    flow, years = flow / np.abs(flow).max(), np.arange(len(flow))

    def value(growth: float) -> float:
        """The present value at a rate of exp(growth) - 1, as a share of the turnover."""
        weights = np.exp(-growth * (years - (years[-1] if growth < 0 else 0)))
        return float(flow @ weights / (np.abs(flow) @ weights))

    roots = polynomial.polyroots(flow)
    near = np.unique(-np.log(roots.real[roots.real > 0]))
    between = [(a + b) / 2 for a, b in itertools.pairwise(near)]
    # Cauchy's bound puts every root between these ends.
    ends = [-np.log1p(1 / abs(flow[-1])) - 1, np.log1p(1 / abs(flow[0])) + 1]
    edges = sorted(edge for edge in [*ends, *between] if abs(value(edge)) > _NOISE)
    found = []
    for low, high in itertools.pairwise(edges):
        if value(low) * value(high) < 0:
            found.append(_bisect(value, low, high))
        elif touching := [g for g in near if low < g < high and abs(value(g)) <= _NOISE]:
            found.append(float(np.mean(touching)))
    return [float(np.expm1(growth)) + 0.0 for growth in found]


def _bisect(value: Callable[[float], float], low: float, high: float) -> float:
    """SciPy's solvers would add a quarter of a second of imports to every plan."""
    rising = value(high) > 0
    while high - low > 1e-15 * max(abs(low), 1.0):
        middle = (low + high) / 2
        low, high = (low, middle) if (value(middle) > 0) == rising else (middle, high)
    return round((low + high) / 2, 14)


def payback_years(amounts: ArrayLike) -> float | None:
    """When the running total is repaid for good, or None if it ends below zero.

    A year's amount is taken to come in evenly through that year.
    """
    total = _running(amounts)
    if total[-1] < 0:
        return None
    if total.min() >= 0:
        return 0.0
    last = int(np.flatnonzero(total < 0)[-1])
    return last + float(total[last] / (total[last] - total[last + 1]))


def falls_back(amounts: ArrayLike) -> int | None:
    """The first year in which the running total is below zero after being above it."""
    total = _running(amounts)
    years = np.flatnonzero((total < 0) & (np.maximum.accumulate(total) > 0))
    return int(years[0]) if len(years) else None


def _running(amounts: ArrayLike) -> Floats:
    flow = np.asarray(amounts, dtype=np.float64)
    total = np.cumsum(flow)
    return np.where(np.abs(total) > _NOISE * np.abs(flow).sum(), total, 0.0)
