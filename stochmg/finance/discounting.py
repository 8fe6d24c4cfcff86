"""The present value of yearly costs, and the years in which equipment wears out."""

from __future__ import annotations

import math


def annuity_factor(discount_rate: float, years: float) -> float:
    """The present value of 1 paid at the end of each year."""
    if discount_rate == 0:
        return years
    return -math.expm1(-years * math.log1p(discount_rate)) / discount_rate


def replacement_years(
    horizon_years: float, life_years: float, age_years: float = 0.0
) -> list[float]:
    """When a life ends before the horizon does."""
    first = life_years - age_years
    count = math.ceil((horizon_years - first) / life_years - 1e-9)
    return [first + k * life_years for k in range(count)]
