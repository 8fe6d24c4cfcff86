"""How the site runs, step by step, in the chosen scenarios and weeks."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochmg.errors import InputError
from stochmg.reporting.charts import COLOURS, GREY, MORE_COLOURS
from stochmg.reporting.page import weeks
from stochmg.reporting.page.blocks import Block, Chooser, Figure, Spec, Text, View
from stochmg.reporting.page.drawing import INK, amount, chart, coloured, data, label, layer, tips
from stochmg.reporting.page.flows import Stream, streams
from stochmg.reporting.page.run import Run

_VALUES = 400_000
"""In all views together, which is under 3 MB. Past this, steps are shown as their means."""
_POINTS = 700
_LINES = 8


@dataclass(frozen=True, eq=False)
class _Series:
    name: str
    colour: str
    values: pd.Series[float]


@dataclass(frozen=True, eq=False)
class _Panel:
    title: str
    axis: str
    series: list[_Series]
    stacked: bool = False


def operation(
    run: Run, scenarios: Sequence[int | str] | None, asked: Sequence[str] | None
) -> Iterator[Block]:
    assert run.dispatch
    flows, chosen = streams(run), []
    for k, name in weeks.scenarios(run, scenarios).items():
        dispatch, outages = run.dispatch(k), weeks.outages_of(run, k)
        for week in weeks.weeks(dispatch, flows, outages, asked):
            chosen.append((k, name, week, dispatch.iloc[week.steps].copy(), outages))
    if not chosen:
        raise InputError("None of these scenarios has an outage. Ask for another week or scenario.")
    views = []
    for k, name, week, part, outages in chosen:
        if not (panels := list(_panels(run, flows, part))):
            continue
        points = min(_POINTS, _VALUES // len(chosen) // sum(len(p.series) for p in panels))
        index = pd.DatetimeIndex(part.index)
        clock = _Clock(index, run.record["case"]["time"]["step_minutes"] / 60, max(points, 7))
        down = clock.spells(outages, week.steps.start)
        charts = [_chart(panel, clock, down) for panel in panels]
        spec = {"vconcat": charts, "resolve": {"scale": {"color": "independent"}}}
        caption = f"Scenario {name}, {index[0]:%d %b %Y} to {index[-1]:%d %b %Y}"
        caption += f": {week.why}." if week.why else "."
        caption += " The grid is out or limited in the shaded hours." * bool(down)
        if clock.merged > 1:
            caption += f" Shown as means over {clock.merged * clock.step_hours:.3g} hours."
        figure = Figure(f"dispatch-{k}-{week.key}", spec, caption)
        views.append(View((name, week.title), [figure]))
    if not views:
        return
    yield Text(
        "Supply is drawn above zero and use below it, so the two sides mirror each other."
        if flows
        else "This run was saved without the carrier of each flow, so flows are drawn as lines."
    )
    yield Chooser(("Scenario", "Week"), views)


def _panels(run: Run, flows: list[Stream], part: pd.DataFrame) -> Iterator[_Panel]:
    def lines(ending: str) -> list[_Series]:
        columns = [c for c in map(str, part) if c.endswith(ending) and part[c].any()]
        columns.sort(key=lambda column: -part[column].abs().max())
        names = {column: column.removesuffix(ending) for column in columns[:_LINES]}
        return [_Series(n, run.colours.get(n, GREY), part[c]) for c, n in names.items()]

    fuels = run.record["case"].get("fuels", {})
    carriers = dict.fromkeys(stream.carrier for stream in flows if stream.carrier not in fuels)
    for carrier in sorted(carriers, key=lambda name: name != "electricity"):
        own = [(s, s.kw(part) * s.direction) for s in flows if s.carrier == carrier]
        series = [_Series(s.name, s.colour, kw) for s, kw in own if kw.abs().max() > 1e-6]
        if series:
            yield _Panel(carrier[:1].upper() + carrier[1:], "Power (kW)", series, stacked=True)
    if not flows and (found := lines("_kw")):
        plain = zip(found, (*COLOURS[:6], *MORE_COLOURS), strict=False)
        yield _Panel("Flows", "Power (kW)", [_Series(s.name, c, s.values) for s, c in plain])
    for ending, title, axis in (
        (".level_kwh", "Stored energy, at the end of each step", "Energy (kWh)"),
        (".cars", "Cars parked", "Cars"),
        (".temperature_c", "Indoor temperature", "Temperature (°C)"),
    ):
        if found := lines(ending):
            yield _Panel(title, axis, found)


class _Clock:
    """Time as hours from the start, so that a change of clocks neither folds nor tears a chart."""

    def __init__(self, index: pd.DatetimeIndex, step_hours: float, points: int) -> None:
        self.index, self.step_hours = index, step_hours
        self.merged = math.ceil(len(index) / points)
        self.hours = len(index) * step_hours

    def values(self, series: pd.Series[float]) -> list[float]:
        """To four figures of the largest. The last is repeated, to close its step."""
        means = series.groupby(np.arange(len(series)) // self.merged).mean().to_numpy()
        decimals = 3 - math.floor(math.log10(np.abs(means).max() or 1.0))
        rounded = (np.append(means, means[-1]).round(decimals) + 0.0).tolist()
        return [int(value) if value.is_integer() else value for value in rounded]

    def spells(self, outages: Sequence[Sequence[int]], first: int) -> list[dict[str, float]]:
        steps = [np.clip([a - first, a + n - first], 0, len(self.index)) for a, n in outages]
        hours = [(own * self.step_hours).tolist() for own in steps]
        return [{"hour": start, "end": end} for start, end in hours if end > start]

    def x(self) -> Spec:
        index, long = self.index, self.hours > 48
        if long:
            starts = np.flatnonzero(np.diff(index.day, prepend=0))
        else:
            starts = np.arange(0, len(index), math.ceil(len(index) / 8))
        ticks = [round(float(step) * self.step_hours, 6) for step in starts]
        texts = list(index[starts].strftime("%a %d %b" if long else "%a %H:%M"))
        axis = {
            "values": ticks,
            "labelExpr": f"{json.dumps(texts)}[indexof({json.dumps(ticks)}, datum.value)]",
            "labelAlign": "left",
            "labelFlush": False,
        }
        return amount(
            "hour", "Local time", axis=axis, scale={"domain": [0, self.hours], "nice": False}
        )


def _chart(panel: _Panel, clock: _Clock, down: list[dict[str, float]]) -> Spec:
    rows = [
        {"order": n, "name": series.name, "value": clock.values(series.values)}
        for n, series in enumerate(panel.series)
    ]
    hour = f"min((datum.step - 1) * {clock.merged * clock.step_hours!r}, {clock.hours!r})"
    transform = [
        {"flatten": ["value"]},
        {"window": [{"op": "row_number", "as": "step"}], "groupby": ["order"]},
        {"calculate": hour, "as": "hour"},
    ]
    x, colours = clock.x(), {series.name: series.colour for series in panel.series}
    encoding: dict[str, Any] = {
        "x": x,
        "y": amount("value", panel.axis, axis={"tickCount": 5, "minExtent": 44}),
        "color": coloured("name", colours, legend={"labelLimit": 130}),
        "tooltip": [*tips(name="Name"), amount("value", panel.axis, format=",")],
    }
    if panel.stacked:
        encoding["y"] |= {"stack": "zero", "impute": None, "scale": {"nice": False}}
        encoding |= {"detail": label("order"), "order": {"field": "order", "type": "ordinal"}}
    elif "°C" in panel.axis:
        encoding["y"]["scale"] = {"zero": False}
    mark = {"type": "area" if panel.stacked else "line", "interpolate": "step-after"}
    layers = [layer(mark, **encoding) | {"transform": transform}]
    if panel.stacked:
        zero = layer({"type": "rule", "color": INK}, y={"datum": 0})
        layers.append(zero | {"data": data([{}])})
    if down:
        shade = layer({"type": "rect", "color": INK, "opacity": 0.14}, x=x, x2={"field": "end"})
        layers.insert(0, shade | {"data": data(down)})
    return chart(panel.title, rows, 190 if panel.stacked else 90, layer=layers)
