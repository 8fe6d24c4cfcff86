"""How cost varies over scenarios, what was required, outages, and the proof."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from stochmg.reporting import history, replay, sampling
from stochmg.reporting.charts import AFTER, COLOURS
from stochmg.reporting.page import words
from stochmg.reporting.page.blocks import Block, Figure, Spec, Table, Text
from stochmg.reporting.page.drawing import INK, amount, chart, coloured, data, label, layer, tips
from stochmg.reporting.page.run import Run
from stochmg.reporting.requirements import requirements, risk
from stochmg.reporting.terminal import number, percent

_NAMED = 12
"""Up to this many scenarios each have a row of the chart."""
_LISTED = 50
_METHODS = {
    "ef": "All scenarios in one program (the extensive form)",
    "benders": "Benders decomposition",
    "ph": "Progressive hedging",
    "dispatch": "The best operation of the given design",
    "rules": "Operation by fixed rules",
    "rolling": "Operation by re-planning on a forecast",
}


def spread(run: Run) -> Iterator[Block]:
    summary = run.summary
    ranked = sorted(summary["scenarios"], key=lambda row: row["npc"])
    if len(ranked) > 1:
        caption = (
            "Each scenario is one possible year, repeated over the whole horizon. The dashed line "
            f"is the expected cost, {run.money(summary['npc'])}."
        )
        yield Figure("spread", _spread_chart(ranked, summary["npc"], run.currency), caption)
        yield _scenario_table(ranked, run.currency)
    yield Table(f"Risk ({run.currency})", [], list(risk(summary)), right=[1])
    asked = [[words.spelt(what), verdict] for what, verdict in requirements(summary)]
    yield Table("Limits and chance constraints", [], asked)
    if fresh := summary.get("fresh"):
        rows = list(sampling.fresh_rows(fresh, risk="risk" in summary))
        head = [f"Money in {run.currency}", "Estimate", f"{fresh['confidence']:.0%} interval"]
        yield Table(f"On {fresh['scenarios']:,} fresh years", head, rows, right=[1, 2])
    if found := summary.get("confidence"):
        title = f"Against the best design for all years, at {found['level']:.0%} confidence"
        yield Table(f"{title} ({run.currency})", [], list(sampling.confidence_rows(found)))


def _spread_chart(ranked: list[dict[str, Any]], mean: float, currency: str) -> Spec:
    shares = accumulate(row["probability"] for row in ranked)
    rows = [
        {"name": row["name"], "npc": row["npc"], "share": round(share, 6)}
        | {"text": number(row["npc"]), "chance": percent(row["probability"])}
        for row, share in zip(ranked, shares, strict=True)
    ]
    scale = {"zero": False, "padding": 30}
    x = amount("npc", f"Net present cost ({currency})", scale=scale, axis={"tickCount": 6})
    tip = tips(name="Scenario", text="Cost", chance="Probability")
    rule = layer({"type": "rule", "strokeDash": [4, 3], "color": INK}, x=x)
    rule["data"] = data([{"npc": mean}])
    if len(rows) <= _NAMED:
        y = label("name", axis={"grid": True, "labelLimit": 160})
        marks = [
            layer({"type": "circle", "size": 90, "opacity": 1}, x=x, y=y, tooltip=tip),
            layer(
                {"type": "text", "dx": 9, "align": "left", "color": INK},
                x=x,
                y=y,
                text=label("chance"),
            ),
        ]
        title = "Cost in each scenario, with its probability"
        return chart(title, rows, 26 * len(rows), layer=[*marks, rule])
    y = amount(
        "share", "Chance of this cost or less", axis={"format": "%"}, scale={"domain": [0, 1]}
    )
    marks = [
        layer({"type": "line", "interpolate": "step-after"}, x=x, y=y),
        layer({"type": "circle", "size": 16}, x=x, y=y, tooltip=tip),
    ]
    return chart(f"Cost over {len(rows):,} scenarios", rows, layer=[*marks, rule])


def _scenario_table(ranked: list[dict[str, Any]], currency: str) -> Table:
    columns = {
        "npc": f"Net present cost ({currency})",
        "operating_cost_per_year": f"Operation ({currency} a year)",
        "co2_kg_per_year": "CO2 (kg a year)",
        "unserved_kwh_per_year": "Unserved (kWh a year)",
        "missed_kwh_per_year": "Missed charging (kWh a year)",
    }
    columns = {key: text for key, text in columns.items() if any(row.get(key) for row in ranked)}
    shown = ranked[::-1][:_LISTED]
    rows = [[r["name"], percent(r["probability"]), *(number(r[k]) for k in columns)] for r in shown]
    title = "Each scenario, from the dearest"
    if len(ranked) > _LISTED:
        title = f"The {_LISTED} dearest scenarios (the workbook has all {len(ranked):,})"
    head = ["Scenario", "Probability", *columns.values()]
    return Table(title, head, rows, range(1, len(head)), folded=True)


def foresight(run: Run) -> Iterator[Block]:
    if found := run.summary.get("replay"):
        yield Text(
            "The same design was run twice through the same years: by a controller that does not "
            "know what is coming, and at the optimum, with each year known ahead."
        )
        _, *rows = replay.compared_rows(found)
        head = [f"Money in {run.currency}", "Controller", "With foresight", "Extra", ""]
        yield Table("", head, rows, right=[1, 2, 3, 4])


def outages(run: Run) -> Iterator[Block]:
    if not (curve := run.summary.get("ride_through")):
        return
    lines = {"Over all scenarios": ("probability", AFTER)}
    if len(run.summary["scenarios"]) > 1:
        lines["In the worst scenario"] = ("lowest_probability", COLOURS[1])
    carried = sum(
        chance > 0 for chance in curve["probability"]
    )  # a long tail of zeros says nothing
    shown = max(
        carried + 2, sum(hours <= 2 * (curve["required_hours"] or 0) for hours in curve["hours"])
    )
    rows = [
        {"hours": hours, "chance": chance, "line": name, "text": f"{chance:.2%}"}
        for name, (key, _) in lines.items()
        for hours, chance in zip(curve["hours"][:shown], curve[key], strict=False)
    ]
    colours = {name: colour for name, (_, colour) in lines.items()}
    line = layer(
        {"type": "line", "point": len(curve["hours"]) <= 48},
        x=amount("hours", "Length of the outage (hours)", axis={"tickMinStep": 1}),
        y=amount("chance", "Chance", axis={"format": "%"}, scale={"domain": [0, 1]}),
        color=coloured("line", colours, legend={"orient": "top"}),
        tooltip=tips(hours="Hours", text="Chance"),
    )
    caption = "For an outage that starts at a time taken at random."
    if required := curve["required_hours"]:
        caption += f" The case requires {required:g} hours."
    title = "Chance of carrying the critical load through an outage"
    yield Figure("ride-through", chart(title, rows, **line), caption)


def proof(run: Run) -> Iterator[Block]:
    summary = run.summary
    rows = [["Method", _METHODS.get(summary["method"], summary["method"])]]
    reached = "Risk-weighted cost reached" if "risk" in summary else "Cost reached"
    rows.append([reached, run.money(summary["objective"])])
    if (bound := summary["lower_bound"]) is not None:
        rival = "design" if summary["kind"] == "plan" else "operation of this design"
        rival = f"like {rival}" if summary["kind"] != "plan" and "policy" in summary else rival
        rows.append(["Lower bound", f"{run.money(bound)}: no {rival} does better in these years"])
    rows.append(["Gap between them", percent(summary["gap"])])
    rows.append(["Scenarios", words.count(len(summary["scenarios"]), "year")])
    rows.append(["Time to solve", f"{summary['seconds']:,.1f} s"])
    yield Table("", [], rows)
    if spec := history.chart(run.record.get("history", []), run.currency):
        yield Figure("convergence", spec, "The best cost possible lies between the two lines.")
