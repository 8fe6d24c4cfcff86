"""The result of `simulate` in the terminal."""

from __future__ import annotations

from typing import Any

from rich.console import Console

from stochmg.reporting.terminal import heading, number, section


def print_simulation(out: Console, found: dict[str, Any]) -> None:
    site, baseline, finance = found["site"], found["baseline"], found["finance"]
    heading(
        out,
        f"{site['name'] or 'Network'}: {len(found['cells'])} cells over {found['steps']:,} steps",
    )
    figures = ("total", "least", "peak")
    if probes := found["probes"]:
        rows = [[name, *(number(probe[key]) for key in figures)] for name, probe in probes.items()]
        section(out, "Probes", [["", *map(str.capitalize, figures)], *rows], right=(1, 2, 3))
    else:
        rows = [
            [f"{name}.{port}", number(total)]
            for name, cell in found["cells"].items()
            for port, total in cell["totals"].items()
        ]
        section(out, "Total flows", rows, right=(1,))
    runs = [found, baseline] if baseline else [found]
    rows = [
        [line.replace("_", " "), *(number(run["costs_per_year"][line]) for run in runs)]
        for line in found["costs_per_year"]
        if any(run["costs_per_year"][line] for run in runs)
    ]
    if rows:
        rows.append(["in all", *(number(run["cost_per_year"]) for run in runs)])
    if any(run["co2_kg_per_year"] for run in runs):
        rows.append(["CO2 (kg)", *(number(run["co2_kg_per_year"]) for run in runs)])
    header = [["", "Network", "Baseline"]] if baseline and rows else []
    section(out, f"Costs of the first year in {site['currency']}", header + rows, right=(1, 2))
    if finance:
        rows = [
            ["Net present value", f"{number(finance['npv'])} {site['currency']}"],
            [
                "Rate of return",
                "see the notes" if finance["irr"] is None else f"{finance['irr']:.1%}",
            ],
            ["Simple payback", _years(finance["simple_payback_years"])],
            ["Discounted payback", _years(finance["discounted_payback_years"])],
        ]
        section(out, "Cash flow" + (" against the baseline" if baseline else ""), rows)
    notes = [*found["notes"], *(finance["notes"] if finance else [])]
    section(out, "Notes", [[note] for note in notes])


def _years(years: float | None) -> str:
    return "not within the horizon" if years is None else f"{years:.1f} years"
