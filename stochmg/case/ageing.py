"""Load growth and degradation, and the one year that stands in for all the years of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stochmg.assets.base import ELECTRICITY
from stochmg.case.finance import Finance
from stochmg.case.inputs import Inputs
from stochmg.problem import Floats


def factors_by_year(inputs: Inputs, horizon_years: int) -> Iterator[tuple[str, str, Floats]]:
    """Each table and series that changes with the years, and its factor in each from year 1."""
    passed = np.arange(horizon_years, dtype=np.float64)
    for name, demand in inputs.demand.items():
        if demand.growth_per_year:
            yield f"demand.{name}", "load_kw", (1 + demand.growth_per_year) ** passed
    for name, asset in inputs.written_assets.items():
        if loss := getattr(asset, "degradation_per_year", 0.0):
            age = passed + asset.age_years
            if asset.life_years:  # it is as new again when it is replaced
                age -= asset.life_years * np.floor(age / asset.life_years + 1e-9)
            yield f"assets.{name}", "output_per_kw", (1 - loss) ** age


def stand_in(inputs: Inputs, finance: Finance) -> Inputs:
    """The inputs of `finance.stand_in_year`, or else levelised over the horizon."""
    year, tables = finance.stand_in_year, {}
    for key, name, factors in factors_by_year(inputs, year or finance.horizon_years):
        factor = factors[-1] if year else np.average(factors, weights=_weights(inputs, key))
        values = getattr(inputs.tables[key], name) * factor
        values.flags.writeable = False
        tables[key] = inputs.tables[key].model_copy(update={name: values})
    return Inputs({**inputs.tables, **tables}) if tables else inputs


def stand_in_note(inputs: Inputs, finance: Finance) -> str | None:
    if not any(factors_by_year(inputs, 1)):
        return None
    if finance.stand_in_year:
        return f"Every year is run with the loads and output of year {finance.stand_in_year}."
    return (
        "One levelised year stands in for all: growing loads and degrading output are at their "
        "discounted means over the horizon. Sizes and limits hold for that year, not for the "
        f"last. For the last, set finance.stand_in_year = {finance.horizon_years}."
    )


def _weights(inputs: Inputs, key: str) -> Floats:
    """What a kWh of each year is worth now. Electricity rises with the first grid's `energy`."""
    finance, (section, _, name) = inputs.finance, key.partition(".")
    electric = section == "assets" or (inputs.demand[name].carrier or name) == ELECTRICITY
    grids = [grid for grid, asset in inputs.assets.items() if asset.connection]
    rise = finance.escalation_of(f"assets.{grids[0]}", "energy") if electric and grids else 0.0
    passed = np.arange(finance.horizon_years, dtype=np.float64)
    return ((1 + rise) / (1 + finance.discount_rate)) ** passed
