"""Where the cost goes, the cash flow, and the utility's bill."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from stochmg.inputs.tariffs.billing import CHARGES
from stochmg.reporting.charts import AFTER, BEFORE, COLOURS
from stochmg.reporting.finance import SPREADS, cost_rows, lifetime_rows, return_rows, too_few_lives
from stochmg.reporting.page import words
from stochmg.reporting.page.blocks import Block, Bullets, Figure, Spec, Table, Text
from stochmg.reporting.page.drawing import INK, amount, chart, coloured, label, layer, tips
from stochmg.reporting.page.run import Run
from stochmg.reporting.terminal import number, percent

_CASES = {"Doing nothing": BEFORE, "With the design": AFTER}
_TOP = {"orient": "top"}


def costs(run: Run) -> Iterator[Block]:
    before = (run.summary.get("finance") or {}).get("baseline", {}).get("costs")
    cases = {"Doing nothing": before, "With the design": run.summary["costs"]}
    totals = {name: _by_item(lines) for name, lines in cases.items() if lines is not None}
    items = {i: None for own in totals.values() for i, npc in own.items() if abs(npc) > 1e-6}
    ranked = sorted(items, key=lambda i: -max(own[i] for own in totals.values()))
    if not ranked:
        return
    rows = [
        {"item": words.item(i), "case": name, "npc": own[i], "text": number(own[i])}
        for i in ranked
        for name, own in totals.items()
    ]
    bars = layer(
        "bar",
        y=label("item", scale={"paddingInner": 0.3}),
        yOffset=label("case"),
        x=amount("npc", f"Present value ({run.currency})", axis={"tickCount": 6}),
        color=coloured("case", {name: _CASES[name] for name in totals}, legend=_TOP),
        tooltip=tips(item="Item", case="Case", text="Present value"),
    )
    spec = chart("Net present cost, by item", rows, 26 * len(ranked), **bars)
    yield Figure("costs", spec, "Expected values over the whole horizon. Income is negative.")
    values = [[own[i] for own in totals.values()] for i in ranked]
    values.append([sum(own.values()) for own in totals.values()])
    if before is not None:
        values = [[*row, row[0] - row[1]] for row in values]
    names = [*map(words.item, ranked), "Net present cost"]
    table = [[name, *row] for name, row in zip(names, words.grid(values), strict=True)]
    head = [f"Present value ({run.currency})", *totals, *["Saving"] * (before is not None)]
    yield Table("", head, table, right=[1, 2, 3], total=True)


def _by_item(lines: list[dict[str, Any]]) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for line in lines:
        totals[line["item"]] += line["npc"]
    return totals


def cash_flow(run: Run) -> Iterator[Block]:
    if not (finance := run.summary.get("finance")):
        return
    flow = finance["cash_flow"]
    compared = flow["cost_doing_nothing"] is not None
    if flow["lines"]:
        net = [sum(year) for year in zip(*flow["lines"].values(), strict=True)]
        present = [gain / (1 + flow["discount_rate"]) ** year for year, gain in enumerate(net)]
        sums = {"Running total": [*accumulate(net)], "Discounted total": [*accumulate(present)]}
        title = "Cash flow against doing nothing" if compared else "Cash flow of the design"
        caption = f"Expected amounts, discounted at {100 * flow['discount_rate']:.3g}% a year."
        caption += " The discounted total ends at the net present value." * compared
        if finance["not_money"]:
            caption += " They include the values that are not money."
        yield Figure("cash-flow", _cash_chart(title, net, sums, run.currency), caption)
    rows, notes = [*return_rows(finance), *cost_rows(finance)], finance["notes"]
    if (count := len(run.summary["scenarios"])) > 1:
        lifetime = finance["lifetime"]
        (title, value, _), *others = lifetime_rows(lifetime, count)
        own = lifetime["npv"] or lifetime["npc"]
        likely = f"with a 90% chance of {number(own['p05'])} to {number(own['p95'])}"
        remark = f"of {count} scenarios" if too_few_lives(lifetime, count) else likely
        rows += [[title, value, remark], *others]
        notes = [*notes, f"How the lifetime range was found: {SPREADS[lifetime['method']]}."]
    yield Table(f"The business case ({run.currency})", [], rows, right=[1])
    if flow["lines"]:
        columns = [flow["cost_with_design"], net, *sums.values()]
        columns = [flow["cost_doing_nothing"]] * compared + columns
        head = ["Year", *["Cost, doing nothing"] * compared, "Cost, with the design", "Net", *sums]
        cells = words.grid(list(zip(*columns, strict=True)))
        years = [[str(year), *row] for year, row in enumerate(cells)]
        yield Table(f"Year by year ({run.currency})", head, years, range(1, 6), folded=True)
    yield Bullets("On the business case", notes)


def _cash_chart(title: str, net: list[float], sums: dict[str, list[float]], currency: str) -> Spec:
    series = {"In the year": net, **sums}
    rows = [
        {"year": year, "line": name, "value": value, "text": number(value)}
        for name, values in series.items()
        for year, value in enumerate(values)
    ]
    colours = dict(zip(series, (AFTER, INK, COLOURS[1]), strict=True))
    shared = {
        "x": label(
            "year", "Year", axis={"labelAngle": 0, "labelOverlap": True, "labelSeparation": 5}
        ),
        "y": amount("value", f"Gain ({currency})"),
        "color": coloured("line", colours, legend=_TOP),
        "tooltip": tips(year="Year", line="Figure", text="Amount"),
    }
    bars = {"field": "line", "equal": "In the year"}
    layers = [
        {"mark": "bar", "transform": [{"filter": bars}]},
        {"mark": {"type": "line", "point": True}, "transform": [{"filter": {"not": bars}}]},
    ]
    return chart(title, rows, 240, encoding=shared, layer=layers)


def bill(run: Run) -> Iterator[Block]:
    found = (run.summary.get("finance") or {}).get("bill", {})
    cases = {"Doing nothing": found.get("before"), "With the design": found.get("after")}
    bills = {name: own for name, own in cases.items() if own}
    if not bills:
        return
    if len(bills) == 2:
        before, after = (own["total"] for own in bills.values())
        share = f" ({percent(abs(before - after) / before)})" if before > 0 else ""
        change = f"{run.money(abs(before - after))} {'lower' if after <= before else 'higher'}"
        yield Text(
            f"The bill goes from {run.money(before)} to {run.money(after)} a year, which is "
            f"{change}{share}. Equipment and fuel are not in it."
        )
    if len(next(iter(bills.values()))["months"]) > 1:
        panels = [
            _months(bills, "total", "The bill by month", f"Bill ({run.currency})"),
            _months(bills, "peak_kw", "The highest import in each month", "Peak (kW)"),
        ]
        yield Figure("bill", {"vconcat": panels}, "Expected values, for the months modelled.")
    keys = [key for key in CHARGES if any(abs(own[key]) >= 0.005 for own in bills.values())]
    values = [[own[key] for own in bills.values()] for key in (*keys, "total")]
    if len(bills) == 2:
        values = [[*row, row[0] - row[1]] for row in values]
    rows = [
        [words.item(k), *row] for k, row in zip((*keys, "total"), words.grid(values), strict=True)
    ]
    head = [f"A year ({run.currency})", *bills, *["Saving"] * (len(bills) == 2)]
    yield Table("", head, rows, right=[1, 2, 3], total=True)


def _months(bills: dict[str, Any], key: str, title: str, axis: str) -> Spec:
    rows = [
        {"month": month["month"], "case": name, "value": month[key], "text": number(month[key])}
        for name, own in bills.items()
        for month in own["months"]
    ]
    bars = layer(
        "bar",
        x=label("month", "Month", axis={"labelAngle": 0, "labelOverlap": True}),
        xOffset=label("case"),
        y=amount("value", axis),
        color=coloured("case", {name: _CASES[name] for name in bills}, legend=_TOP),
        tooltip=tips(month="Month", case="Case", text=axis),
    )
    return chart(title, rows, 150, **bars)
