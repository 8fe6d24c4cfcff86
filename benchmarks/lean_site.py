"""A quick site for benchmarks of many scenarios: the example campus without heat or whole units."""

from __future__ import annotations

from typing import Any

import pandas as pd
from measure import ROOT

import stochmg

CAMPUS = ROOT / "benchmarks" / "campus"
LOAD, SUN = "demand.electricity.load_kw", "assets.solar.output_per_kw"
LEVELS = {
    "type": "factors",
    "factors": {
        "growth": {"applies_to": LOAD, "mean": 1.05, "std": 0.08},
        "sun": {"applies_to": SUN, "std": 0.04},
        "power": {"applies_to": "assets.grid.price_factor", "std": 0.15},
        "gas": {"applies_to": "fuels.gas.price_per_kwh", "std": 0.3, "correlation": {"power": 0.5}},
    },
}
_OUTAGES = {"type": "outages", "applies_to": "assets.grid.availability"}
FAULTS = _OUTAGES | {"rate_per_year": 1.5, "mean_hours": 2}
STORMS = _OUTAGES | {"rate_per_year": 0.1, "mean_hours": 40, "std_hours": 20}


def lean_site(step_minutes: int, changes: dict[str, Any]) -> stochmg.Case:
    """Solar, a battery and a gas engine, each of any size."""
    year = pd.read_csv(ROOT / "scenarios" / "campus" / "year.csv")
    year.index = pd.date_range("2025-01-01", periods=8760, freq="h", tz="America/New_York")
    engine = {"type": "generator", "fuel": "gas", "efficiency": 0.33, "size_kw": {"max": 1500}}
    lean = {
        "time.step_minutes": step_minutes,
        **dict.fromkeys(["demand.heat", "assets.chp", "assets.tank", "assets.boiler"]),
        "assets.battery.capex_fixed": None,
        LOAD: year["electric_kw"],
        SUN: year["pv_per_kw"],
        "assets.solar.size_kw": {"max": 4000},
        "assets.engine": engine | {"capex_per_kw": 1500, "om_per_kwh": 0.02, "life_years": 20},
        "uncertainty": {"seed": 1, "levels": LEVELS, "faults": FAULTS, "storms": STORMS},
    }
    return stochmg.load(CAMPUS, lean | changes)
