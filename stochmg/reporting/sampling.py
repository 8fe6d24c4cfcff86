"""What fresh years say of a design, in the terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rich.console import Console

from stochmg.reporting.terminal import number, percent, section

_YEARLY = {
    "co2_kg_per_year": "Emissions, kg CO2 a year",
    "unserved_kwh_per_year": "Unserved kWh a year",
}


def span(interval: Sequence[float | None], show: Callable[[float], str] = number) -> str:
    low, high = interval
    if low is not None and high is not None:
        return f"{show(low)} to {show(high)}"
    if high is not None:
        return f"at most {show(high)}"
    return "unknown" if low is None else f"at least {show(low)}"


def print_fresh(out: Console, result: dict[str, Any]) -> None:
    if found := result.get("fresh"):
        title = f"On {found['scenarios']:,} fresh years, with {found['confidence']:.0%} intervals"
        section(out, title, fresh_rows(found, risk="risk" in result), right=[1])


def fresh_rows(found: dict[str, Any], *, risk: bool) -> Iterator[list[str]]:
    def row(label: str, entry: dict[str, Any], key: str = "mean") -> list[str]:
        show = percent if key == "probability" else number
        return [label, show(entry[key]), span(entry["interval"], show)]

    yield row("Expected net present cost", found["npc"])
    if risk:
        yield row("Objective", found["objective"])
    for key, label in _YEARLY.items():
        yield row(label, found[key])
    yield row("Chance of a shortage in a year", found["shortage"], "probability")
    if found["missed_charging"]["years"]:
        yield row("Missed charging, kWh a year", found["missed_kwh_per_year"])
        yield row("Chance of any in a year", found["missed_charging"], "probability")
    yield ["Cost if one year kept repeating:"]
    for name, entry in found["percentiles"].items():
        yield row(f"  {int(name[1:])}th percentile", entry, "value")
    yield row(
        f"  CVaR of the dearest {100 - 100 * found['cvar']['level']:.3g}%", found["cvar"], "value"
    )


def print_confidence(out: Console, result: dict[str, Any]) -> None:
    if found := result.get("confidence"):
        title = f"Against the best design for all years, at {found['level']:.0%} confidence"
        section(out, title, confidence_rows(found))


def confidence_rows(found: dict[str, Any]) -> Iterator[list[str]]:
    if found["gap_at_most"] is None:
        yield ["True gap", "no bound"]
    else:
        share = percent(found["relative_gap_at_most"])
        yield ["True gap", f"at most {number(found['gap_at_most'])} ({share})"]
        yield ["This design costs", span(found["objective"]["interval"])]
        yield ["The best costs", span(found["optimum_interval"])]
    yield ["Tested on", f"{found['batches']:,} batches of {found['batch_size']:,} fresh years"]
    if found["target_gap"] is not None:
        verdict = "met" if found["target_met"] else "NOT MET"
        yield [f"Target of {percent(found['target_gap'])}", verdict]
        for step in found["rounds"]:
            gap = span([None, step["relative_gap_at_most"]], percent)
            yield [f"  on {step['scenarios']:,} scenarios", gap]
