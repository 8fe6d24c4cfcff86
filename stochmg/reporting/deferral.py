"""The result of `deferral` in the terminal."""

from __future__ import annotations

from typing import Any

from rich.console import Console

from stochmg.reporting.terminal import heading, number, percent, section

_WAYS = {"without_storage": "Without storage", "with_storage": "With storage"}
_LISTED = 20


def print_deferral(out: Console, found: dict[str, Any]) -> None:
    rows, currency = found["scenarios"], found["site"]["currency"]
    size = "by scenario" if found["limit_kw"] is None else f"{number(found['limit_kw'])} kW"
    limit = f"the limit of {found['grid']}, {size}"
    heading(out, f"{found['site']['name'] or 'Site'}: {limit}")
    years = []
    for way, label in _WAYS.items():
        year, remark = found[f"year_{way}"], "the median over the scenarios"
        if year is None:
            remark = f"within the {found['horizon_years']} years"
        elif len(rows) == 1:
            remark = f"in {rows[0][f'month_{way}']}; {number(rows[0][f'peak_kw_{way}'])} kW needed"
        years.append([label, _year(year), remark])
    section(out, "First passed", years)
    expected = ", expected" * (len(rows) > 1)
    worth = [
        ["Delay", number(found["delay_years"]), f"years{expected}"],
        [
            "It is worth",
            number(found["present_value"]),
            f"on an upgrade of {number(found['upgrade_cost'])}",
        ],
        ["Owning the storage", number(found["storage_npc"]), "before what it saves in operation"],
    ]
    section(out, f"In present value ({currency})", worth, right=[1])
    if 1 < len(rows) <= _LISTED:
        table = [["", "Probability", *_WAYS.values(), "Worth"]]
        for row in rows:
            passed = [_year(row[f"year_{way}"]) for way in _WAYS]
            table.append(
                [row["name"], percent(row["probability"]), *passed, number(row["present_value"])]
            )
        section(out, "Scenarios", table, right=range(1, 5))
    section(out, "Notes", [[note] for note in found["notes"]])


def _year(year: int | None) -> str:
    return "never" if year is None else f"year {year}"
