"""One seeded site, with its money and its sizes in other units."""

import re
from datetime import datetime, timedelta

import numpy as np

from tests.random_site import STEP_HOURS, random_site
from tests.support import make_case

FEATURES = ("plain", "tariff", "parking", "cvar")

_PER_UNIT = re.compile(r"(capex|om|cost|price|charge)_per_kw")
_LUMP = re.compile(r"capex_fixed|capex_per_charger|_per_month$")
_AMOUNT = re.compile(r"(?<!_per)_kwh?$|^co2_kg_per_year$")


def site_with(feature, seed, steps=20):
    """The tables of a random site, cut short."""
    tables, rng = random_site(seed)[1], np.random.default_rng(seed)
    tables["time"] |= {"steps": steps, "repeats_per_year": 100 / steps}
    for own in (scenario["set"] for scenario in tables["scenarios"]):
        own |= {key: value[:steps] for key, value in own.items() if np.ndim(value)}
    assets, start = tables["assets"], datetime(2023, 1, 30)
    if feature == "tariff":
        tiers = [{"up_to_kwh": 9000, "price_per_kwh": 0.01}, {"price_per_kwh": 0.06}]
        assets["meter"] = {
            "type": "grid",
            "limit_kw": 90,
            "import_price_per_kwh": 0.06,
            "tariff": {
                "fixed_per_month": 50,
                "ratchet": {"share": 0.8},
                "energy": [{"tiers": tiers}],
                "demand": [{"price_per_kw_month": 6}],
            },
        }
    elif feature == "parking":
        hours = rng.uniform(0, 15 * STEP_HOURS, 5).round().tolist()
        assets["lot"] = {
            "type": "parking_lot",
            "mode": "vehicle_to_grid",
            "charger_kw": 7,
            "missed_cost_per_kwh": 1,
            "sessions": [
                {
                    "arrival": start + timedelta(hours=hour),
                    "departure": start + timedelta(hours=hour + 40),
                    "energy_kwh": float(rng.uniform(10, 40)),
                    "battery_kwh": 80,
                    "arrival_kwh": 30,
                }
                for hour in hours
            ],
        }
    elif feature == "cvar":
        tables["risk"] = {"cvar_level": 0.7, "cvar_weight": 0.5}
    return tables


def rescaled(value, money, size, key=""):
    """Prices per unit times `money`, amounts times `size`, and lump sums times both."""
    name = key.rpartition(".")[2]
    if isinstance(value, dict):
        amount = _AMOUNT.search(name)
        return {k: rescaled(v, money, size, key if amount else k) for k, v in value.items()}
    if isinstance(value, list):
        return [rescaled(v, money, size, key) for v in value]
    if _PER_UNIT.search(name):
        return value * money
    if _LUMP.search(name):
        return value * money * size
    return value * size if _AMOUNT.search(name) else value


def case_of(tables, money=1.0, size=1.0):
    own = rescaled(tables, money, size)
    return make_case(**own, changes=own["scenarios"][0]["set"])
