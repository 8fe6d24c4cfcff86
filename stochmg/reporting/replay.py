"""What a summary says of foresight: its worth, and the chance of riding through an outage."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from rich.console import Console

from stochmg.reporting.sampling import span
from stochmg.reporting.terminal import number, percent, section

_ROWS = {
    "npc": "Net present cost",
    "operating_cost_per_year": "Operation, a year",
    "bill_per_year": "Utility bill, a year",
    "unserved_kwh_per_year": "Unserved kWh a year",
    "missed_kwh_per_year": "Missed charging, kWh a year",
    "co2_kg_per_year": "Emissions, kg CO2 a year",
}
_ALWAYS = ("npc", "operating_cost_per_year", "unserved_kwh_per_year")
_HOURS_SHOWN = (1, 2, 4, 8, 12, 24, 48, 72, 168)


def verdict(result: dict[str, Any]) -> str | None:
    """For a replay, what the heading says in place of the status."""
    if (replay := result.get("replay")) is None:
        return None
    failed = replay["shortfall_kwh_per_year"] or replay["broken"]
    return f"replayed by {replay['dispatch']}" + ", and NOT all was met: see the notes" * bool(
        failed
    )


def foresight(result: dict[str, Any]) -> Iterator[list[str]]:
    if result["kind"] == "plan":
        yield [
            "Foresight",
            "dispatch knew each whole year, outages included, so a real controller will do worse. "
            "`stochmg evaluate CASE --design RUN --dispatch rolling` says by how much.",
        ]


def print_replay(out: Console, result: dict[str, Any]) -> None:
    if replay := result.get("replay"):
        title = f"The cost of not knowing ({result['site']['currency']})"
        section(out, title, compared_rows(replay), right=[1, 2, 3, 4])
    if curve := result.get("ride_through"):
        title = "Chance of carrying the critical load through an outage"
        section(out, title, _chances(curve, len(result["scenarios"]) > 1), right=[0, 1])


def compared_rows(replay: dict[str, Any]) -> Iterator[list[str]]:
    yield ["", replay["dispatch"], "optimal", "extra", ""]
    for key, label in _ROWS.items():
        mine, best = replay["replayed"][key], replay["optimal"][key]
        if mine or best or key in _ALWAYS:
            extra = replay["cost_of_not_knowing"][key]
            share = "-" * (extra < 0) + percent(abs(extra / best)) if abs(best) > 1e-6 else ""
            yield [label, number(mine), number(best), number(extra), share.replace("-0%", "0%")]
        if key == "npc" and None not in replay.get("extra_npc_interval", [None]):
            yield ["  its interval", "", "", span(replay["extra_npc_interval"]), ""]


def _chances(curve: dict[str, Any], several: bool) -> Iterator[list[str]]:
    rows = zip(curve["hours"], curve["probability"], curve["lowest_probability"], strict=True)
    for hours, chance, worst in rows:
        required = hours == curve["required_hours"]
        if required or hours in _HOURS_SHOWN:
            remarks = [f"{_share(worst)} in the worst scenario"] * several + ["required"] * required
            yield [f"{hours:g} h", _share(chance), ", ".join(remarks)]
            if not chance and hours >= (curve["required_hours"] or 0):
                return


def _share(chance: float) -> str:
    """Only certainty is shown as 100%."""
    return f"{chance if chance == 1 else min(chance, 0.999):.1%}"
