"""The pages of `compare`, `pareto` and `sweep`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from stochmg.reporting import compare, pareto, sweep
from stochmg.reporting.charts import AFTER, COLOURS, GREY, as_dict
from stochmg.reporting.finance import rate, years
from stochmg.reporting.page import words
from stochmg.reporting.page.blocks import (
    Block,
    Chooser,
    Figure,
    Section,
    Spec,
    Table,
    Text,
    View,
    sections,
)
from stochmg.reporting.page.drawing import INK, amount, chart, coloured, data, label, layer, tips
from stochmg.reporting.page.run import Run
from stochmg.reporting.sampling import span
from stochmg.reporting.terminal import number, percent, sizes_of
from stochmg.studies.compare import TITLES

_PANELS = 9


def _new(run: Run, design: dict[str, Any]) -> str:
    existing = [name for name, asset in run.assets.items() if asset.get("existing")]
    return words.listed(words.built(design, existing)) or "nothing new"


def comparison(run: Run) -> list[Section]:
    found = run.summary
    head, *designs = (row[:-1] for row in compare.design_rows(found))
    sized = sizes_of(found["designs"]["stochastic"]["design"])
    designs = [[words.size_label(n) if n in sized else n, *rest] for n, *rest in designs]
    head = [f"Money in {run.currency}", *(title.capitalize() for title in head[1:])]
    caption = (
        "The stochastic design is planned for all scenarios. The two others are planned for one "
        "year, which promises one cost, and then have to face all scenarios."
    )
    fresh: list[Block] = []
    if tested := found["fresh"]:
        rows = list(compare.fresh_rows(found))
        top = [f"Money in {run.currency}", "Estimate", f"{tested['confidence']:.0%} interval"]
        fresh = [Table(f"Each design on the same {tested['scenarios']:,} years", top, rows, [1])]
    return sections(
        ("The answer", [*_comparison_answer(run), *words.warnings(found), *_savings(run)]),
        (
            "The designs",
            [
                Figure("comparison", as_dict(compare.chart(found)), caption),
                Table("", head, designs, right=[1, 2, 3]),
            ],
        ),
        ("Cost over scenarios", _by_scenario(run)),
        ("On fresh years", fresh),
    )


def _comparison_answer(run: Run) -> Iterator[Text]:
    found, money = run.summary, run.money
    ours, scenarios = (
        found["designs"]["stochastic"],
        words.count(len(found["scenarios"]), "scenario"),
    )
    yield Text(
        f"Planning for all {scenarios} builds {_new(run, ours['design'])}, for an investment of "
        f"{money(ours['capital'])} and an expected net present cost of {money(ours['npc'])}.",
        "What to build.",
    )
    said = []
    for name, key in (("mean_value", "vss"), ("typical_year", "typical_year_saving")):
        rival = "the design for " + ("the mean year" if key == "vss" else "a typical year")
        if found[key] is not None:
            said.append(f"It saves {money(found[key])} against {rival}{' (VSS)' * (key == 'vss')}.")
        elif found["designs"][name]:
            said.append(f"No saving can be stated against {rival}, which fails in some scenarios.")
    said.append(
        f"Knowing the future before building would save a further {money(found['evpi'])} (EVPI)."
    )
    if "stochastic_objective" in found:
        said.append("These savings are in risk-weighted cost.")
    yield Text(" ".join(said), "What planning for uncertainty saves.")
    said = []
    for row in compare.saving_rows(found):
        if row["basis"] == "fresh" and row["low"] is not None and row["high"] is not None:
            verdict = "so the saving holds" if row["low"] > 0 else "so it may save nothing"
            said.append(
                f"On {found['fresh']['scenarios']:,} fresh years, the saving against the "
                f"{'mean' if row['figure'] == 'vss' else 'typical'} year's design is "
                f"{span([row['low'], row['high']], money)} with "
                f"{found['fresh']['confidence']:.0%} confidence, "
                f"{'which is a LOSS' if row['high'] < 0 else verdict}."
            )
    unsure = "No saving has an interval from fresh years, so these hold for these scenarios only."
    yield Text(" ".join([*(said or [unsure]), words.FORESIGHT]), "How sure that is.")


def _savings(run: Run) -> Iterator[Block]:
    found, rows, dots = run.summary, [], []
    bases = {"scenarios": "In the case's scenarios, within the solver's gaps"}
    if fresh := found["fresh"]:
        bases["fresh"] = f"On fresh years, with a {fresh['confidence']:.0%} interval"
    for row in compare.saving_rows(found):
        name, basis = compare.SAVINGS[row["figure"]], bases[row["basis"]]
        if row["value"] is None:
            rows.append([name, "no finite value", "", basis])
            continue
        ends = [row["low"], row["high"]]
        exact = None not in ends and number(ends[0]) == number(ends[1])
        rows.append([name, number(row["value"]), "" if exact else span(ends), basis])
        dots.append(row | {"name": name, "basis": basis, "text": rows[-1][1], "span": rows[-1][2]})
    yield Table("", ["", f"Value ({run.currency})", "Interval", "Basis"], rows, right=[1, 2])
    shared = {
        "y": label("name", axis={"labelLimit": 260}),
        "yOffset": label("basis"),
        "color": coloured(
            "basis",
            dict(zip(bases.values(), COLOURS, strict=False)),
            legend={"orient": "bottom", "direction": "vertical"},
        ),
        "tooltip": tips(name="Figure", text="Value", span="Interval"),
    }
    title = f"Saving ({run.currency})"
    bounded = data(dot for dot in dots if None not in (dot["low"], dot["high"]))
    bar = {"type": "rule", "strokeWidth": 2}
    layers = [
        layer({"type": "rule", "color": GREY}, x={"datum": 0}) | {"data": data([{}])},
        layer(bar, x=amount("low", title), x2={"field": "high"}, **shared) | {"data": bounded},
        layer({"type": "circle", "size": 80, "opacity": 1}, x=amount("value", title), **shared),
    ]
    spec = chart("What planning for uncertainty is worth", dots, 130, layer=layers)
    yield Figure("savings", spec | {"width": 480})


def _by_scenario(run: Run) -> Iterator[Block]:
    found = run.summary
    if len(found["scenarios"]) < 2:
        return
    names = {f"{name}_design_npc": f"{title.capitalize()} design" for name, title in TITLES.items()}
    names["perfect_information_npc"] = "With perfect information"
    rows: list[dict[str, Any]] = []
    for key, name in names.items():
        own = sorted(
            (s[key], s["probability"]) for s in found["scenarios"] if s.get(key) is not None
        )
        share = 0.0
        for cost, probability in [*((first, 0.0) for first, _ in own[:1]), *own]:
            share += probability
            rows.append({"name": name, "npc": cost, "share": round(share, 6)})
    colours = dict(zip(names.values(), (AFTER, COLOURS[1], COLOURS[2], INK), strict=True))
    dashes = {"domain": [*colours], "range": [[1, 0], [6, 3], [8, 3, 2, 3], [2, 2]]}
    line = layer(
        {"type": "line", "interpolate": "step-after"},
        x=amount(
            "npc",
            f"Net present cost ({run.currency})",
            scale={"zero": False},
            axis={"tickCount": 6},
        ),
        y=amount(
            "share", "Chance of this cost or less", axis={"format": "%"}, scale={"domain": [0, 1]}
        ),
        color=coloured("name", colours, legend={"orient": "top", "symbolType": "stroke"}),
        strokeDash=label("name", scale=dashes),
        order=amount("share"),
    )
    caption = "Further left is cheaper. A line that stops short of 100% fails in the other years."
    yield Figure("spread", chart("Each design's cost over the scenarios", rows, **line), caption)


def front(run: Run) -> list[Section]:
    found = run.summary
    points, knee = found["points"], found["knee"]
    limits = [point["storage_limit_kwh"] for point in points]
    limited = any(limit is not None for limit in limits)
    among = " with the same limit on storage" * limited
    caption = f"No point is both cheaper and cleaner than another{among}. Lines only guide the eye."
    head = ["Point", f"{pareto.cost_name(points)} ({run.currency})", "t CO2 a year"]
    head += [f"Cost of the last cut ({run.currency} per t)", f"Investment ({run.currency})"]
    head += ["Unserved kWh a year", "Gap"]
    rows = [
        [
            f"{n}\N{NO-BREAK SPACE}(knee)" if n == knee else str(n),
            number(p["objective"]),
            number(p["co2_kg_per_year"] / 1000),
            _optional(p["marginal_cost_per_tonne"]),
            number(p["capital"]),
            number(p["unserved_kwh_per_year"]),
            percent(p["gap"]),
        ]
        for n, p in enumerate(points)
    ]
    if limited:
        head.append("Storage at most (kWh)")
        rows = [[*row, _optional(limit)] for row, limit in zip(rows, limits, strict=True)]
    figure = Figure("front", as_dict(pareto.chart(found)), caption)
    labels = [f"Point {row[0]}" for row in rows]
    return sections(
        ("The answer", [*_front_answer(run), *words.warnings(found), figure]),
        ("The front", [Table("", head, rows, right=range(1, len(head)))]),
        ("Each point's design", [*_sizes_chart(run), *_designs(run, labels, knee or 0)]),
    )


def _front_answer(run: Run) -> Iterator[Text]:
    points, knee, money = run.summary["points"], run.summary["knee"], run.money
    cheapest = min(points, key=lambda point: point["objective"])
    cleanest = min(points, key=lambda point: point["co2_kg_per_year"])
    tonnes = cheapest["co2_kg_per_year"] / 1000
    yield Text(
        f"It builds {_new(run, cheapest['design'])}. Its {pareto.cost_name(points).lower()} is "
        f"{money(cheapest['objective'])}, and it emits {number(tonnes)} t of CO2 a year.",
        f"The cheapest design (point {points.index(cheapest)}).",
    )
    others = {f"The cleanest found (point {points.index(cleanest)}).": cleanest}
    if knee is not None:
        others = {
            f"The knee, past which cuts get dearer (point {knee}).": points[knee],
            **others,
        }
    for lead, point in others.items():
        if point is not cheapest:
            cut = tonnes - point["co2_kg_per_year"] / 1000
            share = f" ({words.chance(cut / tonnes)})" if tonnes > 0 else ""
            yield Text(
                f"It builds {_new(run, point['design'])}. It emits {number(cut)} t a year less"
                f"{share}, and costs {money(point['objective'] - cheapest['objective'])} more.",
                lead,
            )
    limited = any(point["storage_limit_kwh"] is not None for point in points)
    rival = "no design that emits as little and serves as much"
    yield _sureness(points, rival + ", within the same limit on storage," * limited)


def _sureness(points: list[dict[str, Any]], rival: str) -> Text:
    gaps = [point["gap"] for point in points if point["design"] is not None]
    said = "Some points have no proven bound."
    if None not in gaps:
        cost = f"{pareto.cost_name(points).lower()}{words.margin(max(gaps))}"
        said = f"In these scenarios, it is proven of each point that {rival} beats its {cost}."
    return Text(f"{said} {words.FORESIGHT}", "How sure that is.")


def _optional(value: float | None) -> str:
    return "" if value is None else number(value)


def _sizes_chart(run: Run) -> Iterator[Block]:
    points, panels = run.summary["points"], list[Spec]()
    for key in sweep.varying_sizes(points)[:_PANELS]:
        sizes = [sizes_of(point["design"]).get(key, 0.0) for point in points]
        rows = [{"point": n, "size": size, "text": number(size)} for n, size in enumerate(sizes)]
        asset, _, size = key.rpartition(".")
        bars = layer(
            {"type": "bar", "color": run.colours.get(asset, AFTER)},
            x=label("point", "Point", axis={"labelAngle": 0, "labelOverlap": True}),
            y=amount("size", f"Size ({words.unit(size)})"),
            tooltip=tips(point="Point", text="Size"),
        )
        panels.append(chart(asset, rows, 110, **bars) | {"width": 190})
    if panels:
        yield Figure("designs", {"concat": panels, "columns": 3}, "The sizes that differ.")


def _designs(run: Run, labels: list[str], first: int) -> Iterator[Block]:
    """Side by side where they fit a page, and one at a time in any case."""
    points = run.summary["points"]
    varying, views = sweep.varying_sizes(points), []
    sized = [(n, sizes_of(p["design"])) for n, p in enumerate(points) if p["design"] is not None]
    for start in range(0, len(varying), 6):
        keys = varying[start : start + 6]
        rows = [[str(n), *(_optional(own.get(key)) for key in keys)] for n, own in sized]
        yield Table("", ["Point", *map(words.size_label, keys)], rows, right=range(1, 7))
    for n, _ in sized:
        point = points[n]
        text = (
            f"It has {_new(run, point['design'])}, for an investment of "
            f"{run.money(point['capital'])}."
        )
        blocks = [Text(text, f"{labels[n]}.")]
        if point.get("run"):
            blocks.append(Text(f"Its full result is in {point['run']}.", style="aside"))
        views.append(View((labels[n],), blocks))
    yield Chooser(("In full",), views, [n for n, _ in sized].index(first))


def swept(run: Run) -> list[Section]:
    found = run.summary
    points, inputs = found["points"], [*map(words.input_label, found["inputs"])]
    solved = [n for n, point in enumerate(points) if point["design"] is not None]
    best, worst = (pick(solved, key=lambda n: points[n]["objective"]) for pick in (min, max))

    def at(n: int) -> str:
        values = points[n]["values"].items()
        return words.listed([f"{words.input_label(k)} = {sweep.value_text(v)}" for k, v in values])

    cost = sweep.cost_name(found)
    costs = [run.money(points[n]["objective"]) for n in (best, worst)]
    measure = cost.partition(" (")[0].lower()
    reach = f"runs from {costs[0]} ({at(best)}) to {costs[1]} ({at(worst)})"
    reach = f"is {costs[0]} wherever there is a result" if costs[0] == costs[1] else reach
    every = "Every point" + " with a result" * (len(solved) < len(points))
    design = f"{every} has {_new(run, points[best]['design'])}."
    if varying := sweep.varying_sizes(points):
        sizes = [sizes_of(points[n]["design"]) for n in solved]
        own = {key: [size.get(key, 0.0) for size in sizes] for key in varying}
        spans = [
            f"{asset} from {span([min(values), max(values)])} {words.unit(size)}"
            for key, values in own.items()
            for asset, _, size in [key.rpartition(".")]
        ]
        design = (
            f"The design changes: {words.listed(spans)}. The cheapest point has "
            f"{_new(run, points[best]['design'])}."
        )
    answer: list[Block] = [
        Text(
            f"The study varies {words.listed(inputs)}, at {words.count(len(points), 'point')}. "
            f"The {measure} {reach}.",
            "What it costs.",
        ),
        Text(f"{design} The sizes were given, and others may be cheaper.", "The design.")
        if run.design_given
        else Text(design, "What to build."),
        _sureness(
            points, "no way of running this design" if run.design_given else "no design on offer"
        ),
        *words.warnings(found),
    ]
    if missing := len(points) - len(solved):
        answer.append(
            Text(f"There is no result at {words.count(missing, 'point')}.", style="warning")
        )
    answer.append(Figure("sweep", as_dict(sweep.chart(found))))
    head = ["Point", *inputs, cost, "t CO2 a year", f"NPV ({run.currency})", "IRR"]
    head += ["Payback (years)", "Gap"]
    rows = [
        [str(n), *map(sweep.value_text, point["values"].values()), *_point_cells(point)]
        for n, point in enumerate(points)
    ]
    why = [[str(n), " ".join(p["message"].split())] for n, p in enumerate(points) if p["message"]]
    tables = [Table("", head, rows, range(1 + len(inputs), len(head)))]
    tables.append(Table("Points with no result", [], why))
    labels = [f"Point {n}: {at(n)}" for n in range(len(points))]
    return sections(
        ("The answer", answer),
        ("The points", tables),
        ("Each point's design", _designs(run, labels, best)),
    )


def _point_cells(point: dict[str, Any]) -> list[str]:
    if point["design"] is None:
        return [point["status"].replace("_", " ")]
    invested = point.get("npv") is not None and point["capital"]
    returns = [rate(point["irr"]), years(point["simple_payback_years"])] if invested else ["", ""]
    cells = [number(point["objective"]), number(point["co2_kg_per_year"] / 1000)]
    return [*cells, _optional(point.get("npv")), *returns, percent(point["gap"])]
