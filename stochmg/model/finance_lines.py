"""What `[finance]` adds to a scenario's books, and the check that its keys name real lines."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from stochmg.case.case import CaseData
from stochmg.case.inputs import Inputs
from stochmg.errors import suggest
from stochmg.inputs.tariffs.rates import Metered
from stochmg.model.operation import Account, Ledger
from stochmg.model.terms import INCENTIVES, OUTPUT_INCENTIVE, Line

_METER_ITEMS = ("energy", "demand_charge", "fixed_charge", "export", "minimum_charge")
# These may be named although the case has no such line, as when a sweep takes a price to zero.
_USUAL_ITEMS = (
    *_METER_ITEMS,
    *("fuel", "co2", "unserved", "sales", "fixed_om", "variable_om", "wear", "replacement"),
)


def pay_for_output(case: CaseData, ledger: Ledger) -> None:
    for name, incentive in (case.base.finance.incentives or {}).items():
        for part in case.base.parts_of(incentive.asset) if incentive.output_price_per_kwh else ():
            output_kw = ledger.columns.get(f"{part}.output_kw")
            if output_kw is None:
                raise case.error(
                    f"{INCENTIVES}{name}.output_price_per_kwh: assets.{incentive.asset} has no "
                    "output_kw. Name an asset that makes energy, such as a pv or a chp."
                )
            price = -incentive.output_price_per_kwh
            Account(ledger, INCENTIVES + name).pay(OUTPUT_INCENTIVE, output_kw, price)


def check_escalation(case: CaseData, owning: Iterable[Line], ledger: Ledger) -> list[str]:
    """Refuse a key that is misspelt or in doubt. Returns a note on each that is idle."""
    finance = case.base.finance
    lines = [line for line in owning if line[1] in ("fixed_om", "replacement")]
    lines += ledger.costs_per_year
    tables = {*case.base.tables, *(table for table, _ in lines)}
    items = {*_USUAL_ITEMS, *(item for _, item in lines)}
    known = sorted({*items, *tables, *(f"{table}.{item}" for table in tables for item in items)})
    rates = finance.escalation or {}
    offered = sorted({name for line in lines for name in (*line, ".".join(line))})
    faults = [
        f"finance.escalation.{key} is not a cost line. {suggest(key, offered)}"
        for key in rates
        if key not in known
    ]
    for line in lines:
        keys = finance.escalation_keys(*line)
        if len({rates[key] for key in keys}) > 1:
            faults.append(
                f"finance.escalation: {' and '.join(keys)} give different rates to one line. Say "
                f'which holds, with the key "{".".join(line)}".'
            )
    if faults:
        raise case.error(*faults)
    used = {key for line in lines for key in finance.escalation_keys(*line)}
    return [
        f"finance.escalation.{key} sets no cost line of the scenario {case.names[0]}."
        for key in rates
        if key not in used
    ]


def torn_meters(inputs: Inputs, ledger: Ledger) -> Iterator[str]:
    """Where one charge is worked out from another, they can only rise together."""
    for name, asset in inputs.assets.items():
        table = f"assets.{name}"
        items = [item for item in _METER_ITEMS if (table, item) in ledger.costs_per_year]
        rises = {inputs.finance.escalation_of(table, item) for item in items}
        if len(rises) > 1 and isinstance(asset, Metered):
            rates = asset.rates(ledger.timeline)
            per_kw = any(tiers.per_kw for tiers in rates.energy_tiers)
            if "minimum_charge" in items or rates.net_metering or per_kw:
                yield (
                    f"finance.escalation: the tariff of {table} has net metering, a minimum charge "
                    "or tiers per kW, so its charges cannot rise at different rates. Give one "
                    f'rate, with the key "{table}".'
                )
