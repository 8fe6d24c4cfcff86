"""One seeded site, with its money and its sizes in other units."""

import re

from tests.support import make_case

FEATURES = ("plain", "tariff", "parking", "cvar", "cap")

_PER_UNIT = re.compile(r"(capex|om|cost|price|charge|fee)_per_(kw|kg)|^rate$")
_LUMP = re.compile(r"capex_fixed|capex_per_charger")
_AMOUNT = re.compile(r"(?<!_per)_kwh?$|^co2_kg_per_year$")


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
