"""Each parking lot: its year in figures, and its mean day."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from stochmg.reporting.charts import COLOURS, GREY
from stochmg.reporting.page import words
from stochmg.reporting.page.blocks import Block, Figure, Spec, Table, Text
from stochmg.reporting.page.drawing import amount, chart, coloured, layer, tips
from stochmg.reporting.page.flows import SHORT_COLOUR
from stochmg.reporting.page.run import Run
from stochmg.reporting.terminal import number

_FIGURES = {
    "sessions_per_year": ("Visits", "a year"),
    "unplugged_sessions_per_year": ("Visits that find no charger", "a year"),
    "charged_kwh_per_year": ("Charged", "kWh a year"),
    "discharged_kwh_per_year": ("Given back by cars", "kWh a year"),
    "missed_kwh_per_year": ("Wanted and missed", "kWh a year"),
    "drained_kwh_per_year": ("Taken from drivers, net", "kWh a year"),
}
_CHARTED = 6


def parking(run: Run, k: int) -> Iterator[Block]:
    """The mean day is that of scenario k."""
    summary = run.summary
    lots = [name for name in run.assets if run.type_of(name) in ("parking_lot", "fleet_contract")]
    if not lots:
        return
    assert run.dispatch
    dispatch = run.dispatch(k)
    for n, lot in enumerate(lots):
        said = []
        if sizes := words.size_text(summary["design"].get(lot, {})):
            said.append(f"It has {sizes}.")
        if mode := run.assets[lot].get("mode"):
            said.append(f"Charging is {mode.replace('_', '-')}.")
        if worth := summary.get("worth", {}).get(lot):
            said.append(
                f"Against {worth['against']} with the same equipment, that saves "
                f"{run.money(worth['npc'])} of net present cost."
            )
        yield Text(" ".join(said), f"{lot}.")
        rows = [
            [title, number(summary["figures"][f"{lot}.{key}"]), unit]
            for key, (title, unit) in _FIGURES.items()
            if f"{lot}.{key}" in summary["figures"]
        ]
        yield Table("", [], rows, right=[1])
        if n < _CHARTED and f"{lot}.charge_kw" in dispatch:
            caption = f"Means over all days of scenario {summary['scenarios'][k]['name']}."
            yield Figure(f"parking-{n}", _mean_day(run, lot, dispatch), caption)


def _mean_day(run: Run, lot: str, dispatch: pd.DataFrame) -> Spec:
    own = dispatch[[column for column in dispatch if str(column).startswith(f"{lot}.")]]
    means = own.groupby(pd.DatetimeIndex(dispatch.index).hour).mean()
    width_hours = max(run.record["case"]["time"]["step_minutes"] / 60, 1)

    def panel(title: str, axis: str, height: int, parts: dict[str, tuple[str, int, str]]) -> Spec:
        shown = {n: p for n, p in parts.items() if f"{lot}.{p[0]}" in means}
        shown = {n: p for n, p in shown.items() if means[f"{lot}.{p[0]}"].any()} or shown
        rows = [
            {"hour": hour, "end": hour + width_hours, "name": name}
            | {"value": sign * value, "text": number(value)}
            for name, (column, sign, _) in shown.items()
            for hour, value in zip(means.index.tolist(), means[f"{lot}.{column}"], strict=True)
        ]
        ticks = {"values": list(range(0, 25, 3))}
        bars = layer(
            "bar",
            x=amount(
                "hour", "Hour of the day", scale={"domain": [0, 24]}, axis=ticks, bin="binned"
            ),
            x2={"field": "end"},
            y=amount("value", axis, stack="zero", axis={"minExtent": 36}),
            color=coloured("name", {name: part[2] for name, part in shown.items()}),
            tooltip=tips(hour="Hour", name="Figure", text=axis),
        )
        return chart(title, rows, height, **bars)

    power = {
        "Charging": ("charge_kw", 1, run.colours[lot]),
        "Giving back": ("discharge_kw", -1, COLOURS[5]),
        "Missed": ("missed_kw", 1, SHORT_COLOUR),
    }
    panels = [panel(f"A mean day at {lot}", "Power (kW)", 160, power)]
    if f"{lot}.cars" in means:
        panels.append(panel("Cars parked", "Cars", 80, {"Parked": ("cars", 1, GREY)}))
    return {"vconcat": panels, "resolve": {"scale": {"color": "independent"}}}
