"""How a search's best design and its bound closed in."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stochmg.solvers.control import SMALLEST_GAP
from stochmg.solvers.launch import on_one_rank
from stochmg.studies import folders
from stochmg.studies.history import history_table

if TYPE_CHECKING:
    import altair as alt

CHART_FILE = "history.png"


def chart(history: Sequence[Mapping[str, Any]], currency: str) -> alt.TopLevelMixin | None:
    """From a run's `record.history`. None if there was no search to speak of."""
    import altair as alt

    from stochmg.reporting.charts import HEIGHT, WIDTH

    table = history_table(history).dropna(subset="gap")
    if len(table) < 3:
        return None
    table["gap"] = table["gap"].clip(lower=SMALLEST_GAP)
    names = {"objective": "Best design", "lower_bound": "Lower bound"}
    lines = table.rename(columns=names).melt("seconds", list(names.values()), "line", "cost")
    x = alt.X("seconds:Q", title="Seconds", scale=alt.Scale(zero=True))
    costs = (
        alt.Chart(lines, title="The best design and the bound", width=WIDTH, height=HEIGHT)
        .mark_line(interpolate="step-after")
        .encode(
            x=x,
            y=alt.Y("cost:Q", title=f"Objective ({currency})", scale=alt.Scale(zero=False)),
            color=alt.Color("line:N", title=None),
        )
    )
    decades = alt.Axis(format="~%", values=[10.0**power for power in range(-8, 3)])
    gaps = (
        alt.Chart(table[["seconds", "gap"]], title="The proven gap", width=WIDTH, height=HEIGHT)
        .mark_line(interpolate="step-after", point=True)
        .encode(x=x, y=alt.Y("gap:Q", title="Gap", scale=alt.Scale(type="log"), axis=decades))
    )
    return alt.vconcat(costs, gaps)


@on_one_rank
def add_chart(folder: str | os.PathLike[str]) -> None:
    """Add the chart to a run folder of `benders` or `ph`."""
    saved = folders.read_summary(folder)
    if saved["method"] not in ("benders", "ph"):
        return
    if (figure := chart(saved["record"]["history"], saved["site"]["currency"])) is not None:
        from stochmg.reporting.charts import render

        summary = {key: value for key, value in saved.items() if key != "files"}
        folders.update_run(Path(folder), summary, [(CHART_FILE, render(figure))], saved["files"])
