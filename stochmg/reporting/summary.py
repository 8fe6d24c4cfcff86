"""The result of `plan` or `evaluate` in the terminal."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from rich.console import Console

from stochmg.reporting import replay, sampling
from stochmg.reporting.finance import print_finance
from stochmg.reporting.network import print_network
from stochmg.reporting.requirements import requirements, risk
from stochmg.reporting.terminal import heading, number, percent, section

_UNITS = {"size_kw": "kW", "size_kwh": "kWh"}
_STATUS = {
    "optimal": "optimal, within the gap asked",
    "feasible": "feasible, but NOT proven within the gap asked",
    "time_limit": "TIME LIMIT: the best design found so far",
    "interrupted": "INTERRUPTED: the best design found so far",
}
_ITEMS = {"fixed_om": "fixed upkeep", "variable_om": "running upkeep", "co2": "CO2 price"}
_FIGURES = {
    "running_hours_per_year": "hours running",
    "starts_per_year": "starts",
    "cycles_per_year": "full cycles",
    "shortfall_kwh_per_year": "kWh short",
    "input_kwh_per_year": "kWh drawn",
    "shifted_kwh_per_year": "kWh shifted",
    "curtailed_kwh_per_year": "kWh cut",
    "lost_productivity_per_year": "worth of productivity lost",
    "sessions_per_year": "sessions",
    "unplugged_sessions_per_year": "sessions with no charger",
    "charged_kwh_per_year": "kWh charged",
    "discharged_kwh_per_year": "kWh discharged",
    "lost_kwh_per_year": "kWh lost",
    "missed_kwh_per_year": "kWh wanted and missed",
    "drained_kwh_per_year": "kWh taken from drivers, net",
}


def print_result(out: Console, result: dict[str, Any]) -> None:
    count = len(result["scenarios"])
    title = result["site"]["name"] or "Site"
    status = replay.verdict(result) or _STATUS[result["status"]]
    heading(out, f"{title}: {count} scenario{'s' * (count > 1)}, {status}")
    section(out, "What to build" if result["kind"] == "plan" else "Design", _design(result))
    currency = result["site"]["currency"]
    section(out, f"Cost ({currency})", _cost(result), right=[1])
    section(out, f"Where the net present cost goes ({currency})", _items(result), right=[1])
    print_finance(out, result)
    section(out, "Each year, on average", _yearly(result), right=[1])
    print_network(out, result)
    section(out, "Limits and chance constraints", requirements(result))
    replay.print_replay(out, result)
    sampling.print_fresh(out, result)
    section(out, "Proof", _proof(result))
    sampling.print_confidence(out, result)
    section(out, "Notes", [[note] for note in result["notes"]])


def _design(result: dict[str, Any]) -> Iterator[list[str]]:
    for asset, own in result["design"].items():
        ahead = [name for name, value in own.items() if isinstance(value, list)]
        sizes = {name: value for name, value in own.items() if name not in ahead}
        units = {name: _UNITS.get(name, name.removeprefix("size_")) for name in sizes}
        text = ", ".join(f"{number(v)} {units[name]}" for name, v in sizes.items())
        remarks = ["existing"] * (asset in result["existing"])
        remarks += [f"{name} fixed a day ahead" for name in ahead]
        remark = f"({', '.join(remarks)})" if remarks else ""
        yield [asset, "none" if sizes and not any(sizes.values()) else text, remark]


def _cost(result: dict[str, Any]) -> Iterator[list[str]]:
    years = result["horizon_years"]
    yield [
        "Net present cost",
        number(result["npc"]),
        f"expected, over {years} year{'s' * (years > 1)}",
    ]
    if len(result["scenarios"]) > 1:
        for label, pick in (("  cheapest scenario", min), ("  dearest scenario", max)):
            row = pick(result["scenarios"], key=lambda scenario: scenario["npc"])
            yield [label, number(row["npc"]), f"if every year were {row['name']}"]
        yield ["  standard deviation", number(result["npc_spread"]["std"]), "of the same"]
    yield from risk(result)
    yield ["Capital at year 0", number(result["capital"])]
    yield ["Operation", number(result["operating_cost_per_year"]), "a year, expected"]
    if result.get("sales_per_year"):
        yield ["Sales", number(result["sales_per_year"]), "a year, counted in operation"]
        if (profit := result["profit_per_year"]) > 0:
            yield ["Profit", number(profit), "a year, after capital and upkeep"]
        else:  # a site that sells a little is not a business making a loss
            yield ["Net cost", number(abs(profit)), "a year, with capital and upkeep, less sales"]
    for asset, worth in result.get("worth", {}).items():
        remark = f"of net present cost, against {worth['against']} with this design"
        yield [f"{asset} saves", number(worth["npc"]), remark]


def _items(result: dict[str, Any]) -> list[list[str]]:
    totals: dict[str, float] = defaultdict(float)
    for line in result["costs"]:
        totals[_ITEMS.get(line["item"], line["item"].replace("_", " "))] += line["npc"]
    ranked = sorted(totals.items(), key=lambda entry: -entry[1])
    return [[item, number(total)] for item, total in ranked if abs(total) > 1e-6]


def _yearly(result: dict[str, Any]) -> Iterator[list[str]]:
    yield ["Emissions", number(result["co2_kg_per_year"]), "kg CO2"]
    worst_kwh = max(row["unserved_kwh_per_year"] for row in result["scenarios"])
    worst = f", and {number(worst_kwh)} in the worst scenario"
    varies = worst_kwh > result["unserved_kwh_per_year"] + 1e-6
    yield ["Unserved energy", number(result["unserved_kwh_per_year"]), "kWh" + worst * varies]
    for key, value in result["figures"].items():
        name, _, figure = key.rpartition(".")
        if value and figure in _FIGURES:
            yield [name, number(value), _FIGURES[figure]]
        elif value and key.startswith("area_m2."):
            yield [key.removeprefix("area_m2."), number(value), "m2 taken up"]


def _proof(result: dict[str, Any]) -> Iterator[list[str]]:
    rival = "design" if result["kind"] == "plan" else "operation of this design"
    rival = f"like {rival}" if result["kind"] != "plan" and "policy" in result else rival
    bound = result["lower_bound"]
    yield ["Gap", percent(result["gap"])]
    if bound is not None:
        yield ["Lower bound", f"{number(bound)}: no {rival} does better on these scenarios"]
    yield ["Method", f"{result['method']}, {result['seconds']:.1f} s"]
    yield from replay.foresight(result)
