"""What is read off a dispatch: the utility's bill, the energy served, flows and outages."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stochmg.assets.base import ELECTRICITY
from stochmg.case.inputs import Inputs
from stochmg.inputs.tariffs.billing import CHARGES, READINGS, bill_months
from stochmg.inputs.tariffs.rates import Metered, Rates
from stochmg.model.operation import Ledger
from stochmg.problem import Floats
from stochmg.timeline import Timeline

AMOUNTS = (*CHARGES, "total")
METER_ITEMS = (
    *("energy", "demand_charge", "coincident_charge", "standby_charge"),
    *("fixed_charge", "export", "minimum_charge"),
)
"""The cost items of a meter's `CHARGES`."""


class Billed(NamedTuple):
    """The sum of all meters' bills in one scenario."""

    months: dict[str, Floats]
    year: dict[str, float]


def billed(
    inputs: Inputs,
    timeline: Timeline,
    dispatch: Mapping[str, Floats],
    costs_per_year: Mapping[tuple[str, str], float],
    horizon_year: int = 1,
) -> Billed | None:
    """The bill at the prices of a year of the horizon, or None with no meter."""
    bills, none_kw = [], np.zeros(timeline.steps)
    for name, asset in inputs.assets.items():
        if isinstance(asset, Metered) or asset.programme:
            flows_kw = [
                dispatch.get(f"{name}.{w}_kw", none_kw) for w in ("import", "export", "sold")
            ]
            rates = asset.rates(timeline) if isinstance(asset, Metered) else Rates.free(timeline)
            as_they_fall = bill_months(rates, *flows_kw)
            one_year = all(map(np.array_equal, *(rates.weights(yearly=y) for y in (False, True))))
            weighted = as_they_fall if one_year else bill_months(rates, *flows_kw, yearly=True)
            bills.append([as_they_fall, dict(weighted)])
            # A charge that no reading of one month sets is spread over the months.
            even, counts = "coincident" if asset.programme else "standby", timeline.months_per_year
            monthly = costs_per_year.get((f"assets.{name}", f"{even}_charge"), 0.0) / counts.sum()
            bills[-1][0][even], bills[-1][1][even] = (
                monthly * timeline.month_share,
                monthly * counts,
            )
            for charge, item in zip(CHARGES, METER_ITEMS, strict=True):
                rise = 1 + inputs.finance.escalation_of(f"assets.{name}", item)
                for own in bills[-1]:
                    own[charge] = own[charge] * rise ** (horizon_year - 1)
    if not any(isinstance(asset, Metered) for asset in inputs.assets.values()):
        return None
    months, weighted = (
        {key: np.sum([meter[key] for meter in meters], axis=0) for key in (*CHARGES, *READINGS)}
        for meters in zip(*bills, strict=True)
    )
    for table in (months, weighted):
        table["total"] = np.sum([table[key] for key in CHARGES], axis=0)
    year = {key: float(weighted[key].sum()) for key in (*AMOUNTS, "import_kwh", "export_kwh")}
    return Billed(months, year | {"peak_kw": float(months["peak_kw"].max())})


def mean_bill(
    each: Sequence[Billed], mean: Callable[[ArrayLike], Floats], timeline: Timeline
) -> dict[str, Any]:
    """The `mean` of these bills for a year, and under `months` by month."""
    months = {key: mean([own.months[key] for own in each]) for key in (*AMOUNTS, *READINGS)}
    labels = timeline.index[timeline.month_first_step].strftime("%Y-%m")
    return {
        **{key: float(mean([own.year[key] for own in each])) for key in each[0].year},
        "months": [
            {"month": label, **{key: float(values[m]) for key, values in months.items()}}
            for m, label in enumerate(labels)
        ],
    }


def served_kwh(
    inputs: Inputs, timeline: Timeline, dispatch: Mapping[str, Floats]
) -> dict[str, float]:
    """By carrier, what demands receive in a year, and what parked cars gain at their chargers."""

    def kwh(column: str) -> float:
        return float(dispatch[column] @ timeline.hours_per_year) if column in dispatch else 0.0

    served: dict[str, float] = defaultdict(float)
    for name, demand in inputs.demand.items():
        own = kwh(f"demand.{name}.load_kw") - kwh(f"demand.{name}.unserved_kw")
        served[demand.carrier or name] += own
    for name, asset in inputs.assets.items():
        if hasattr(asset, "unserved_cost_per_kwh"):  # an asset that is a load
            own = kwh(f"{name}.input_kw") - kwh(f"{name}.unserved_kw")
            served[getattr(asset, "carrier", ELECTRICITY)] += own
        elif f"{name}.missed_kw" in dispatch:
            served[ELECTRICITY] += kwh(f"{name}.charge_kw") - kwh(f"{name}.discharge_kw")
    return dict(served)


Term: TypeAlias = tuple[str, str, str, int]
"""A dispatch column, its table of the case, its carrier, and 1 for supply or -1 for use."""

_MOST_OUTAGES = 20


def flows_kwh_per_year(ledger: Ledger, dispatch: Mapping[str, Floats]) -> dict[Term, float]:
    hours = ledger.timeline.hours_per_year
    return {
        (flow.column, flow.table, carrier, flow.direction): float(dispatch[flow.column] @ hours)
        for carrier, flows in ledger.flows.items()
        for flow in flows
    }


def outages(ledger: Ledger) -> list[list[int]]:
    """The longest spells in which a connection is out or limited, as first step and length."""
    down = np.zeros(ledger.timeline.steps, dtype=bool)
    for asset in ledger.assets.values():
        if asset.connection:
            available = np.asarray(getattr(asset, "availability", 1.0))
            down |= (available == 0) | (available < available.max())
    edges = np.flatnonzero(np.diff(down, prepend=False, append=False)).reshape(-1, 2)
    spells = [[int(first), int(end - first)] for first, end in edges]
    return sorted(spells, key=lambda spell: -spell[1])[:_MOST_OUTAGES]
