"""`stochmg report`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated

import typer

from stochmg.cli import common


def report(
    run: Annotated[
        Path,
        typer.Argument(metavar="RUN", help="A folder of plan, evaluate, compare, pareto or sweep."),
    ],
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Show its dispatch; by name, or position from 0. May be repeated."
        ),
    ] = None,
    week: Annotated[
        list[str] | None,
        typer.Option(
            metavar="typical|peak|outage|DATE", help="Show this week's dispatch. May be repeated."
        ),
    ] = None,
    figures: Annotated[
        list[str] | None,
        typer.Option(metavar="svg|pdf|png", help="Also write each figure. May be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write here, and not in the run.")
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Rebuild a saved run's page and workbook, and export its figures. Nothing is solved."""
    from stochmg.reporting.report import FIGURES, WORKBOOK, report
    from stochmg.reporting.terminal import printable

    made = report(run, scenarios=scenario, weeks=week, figures=figures or (), out=out)
    assert made.path
    book = made.path.with_name(WORKBOOK)
    if as_json:
        found = {"kind": "report", "page": str(made.path), "workbook": str(book)}
        print(json.dumps(found | {"figures": made.figures}, indent=2))
        return
    if figures:
        print(printable(f"Figures: {made.path.with_name(FIGURES)} ({', '.join(made.figures)})"))
    print(printable(f"Workbook: {book}\nReport: {made.path}"))
