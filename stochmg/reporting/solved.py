"""The result of `solve` in the terminal."""

from __future__ import annotations

from typing import Any

from rich.console import Console

from stochmg.reporting.terminal import heading, percent, section

_SHOWN = 30
_STATUS = {
    "optimal": "optimal, within the gap asked",
    "feasible": "feasible, but NOT proven within the gap asked",
    "time_limit": "TIME LIMIT: the best found so far",
    "interrupted": "INTERRUPTED: the best found so far",
}
_COMPARED = {
    "eev": "planned on the mean (EEV)",
    "wait_and_see": "with foresight",
    "vss": "value of the stochastic solution",
    "evpi": "value of perfect information",
}


def print_solved(out: Console, result: dict[str, Any]) -> None:
    count = len(result["scenarios"])
    heading(
        out, f"{result['name']}: {count} scenario{'s' * (count > 1)}, {_STATUS[result['status']]}"
    )
    chosen = [[name, _number(value)] for name, value in result["first_stage"].items() if value]
    rows = chosen[:_SHOWN]
    if len(chosen) > _SHOWN:
        rows.append([f"and {len(chosen) - _SHOWN} more", "see --json"])
    elif len(chosen) < len(result["first_stage"]):
        rows.append(["all others" if chosen else "all", "0"])
    section(out, "First stage", rows, right=[1])
    bound = "lower_bound" if result["sense"] == "minimize" else "upper_bound"
    keys = ["objective", *["mean", "cvar"] * (result["cvar"] is not None), bound]
    proof = [[key.replace("_", " ").replace("cvar", "CVaR"), _number(result[key])] for key in keys]
    proof += [["gap", percent(result["gap"])], ["method", result["method"]]]
    section(out, f"Result ({result['sense']})", proof, right=[1])
    if compared := result.get("comparison"):
        rows = [
            [label, _number(compared[key]), _range(compared, key)]
            for key, label in _COMPARED.items()
        ]
        section(out, "Comparison", rows, right=[1])
    section(out, "Notes", [[note] for note in result["notes"]])


def _range(compared: dict[str, Any], key: str) -> str:
    ends = compared.get(f"{key}_range")
    low, high = map(_number, ends or (None, None))
    return f"proven {low} to {high}" if low != high else ""


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{round(value, 9) + 0.0:,.9g}"
