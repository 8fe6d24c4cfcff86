"""`stochmg sweep`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from stochmg.cli import common
from stochmg.errors import InputError


def sweep(
    case: common.CaseArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES", help="A,B,C or FIRST:LAST:COUNT. Give it once or twice."
        ),
    ],
    design: Annotated[
        Path | None, typer.Option(help="Price this design at each point, instead of planning.")
    ] = None,
    method: Annotated[str, typer.Option(help="auto, ef or benders.")] = "auto",
    gap: common.GapOption = 1e-4,
    time_limit_s: Annotated[
        float | None,
        typer.Option("--time-limit", metavar="SECONDS", help="Stop, with the points so far."),
    ] = None,
    workers: common.WorkersOption = None,
    assignments: common.SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Save each point here, and resume from here."),
    ] = None,
    resume: common.ResumeOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Plan for each value of one or two inputs. Ctrl-C gives the points so far."""
    from stochmg.reporting.progress import showing_progress
    from stochmg.reporting.sweep import print_sweep, sweep

    axes = _axes(vary)
    with common.long_run(case, assignments, out, resume) as loaded:
        with showing_progress() as progress:
            swept = sweep(
                loaded,
                axes,
                design=design,
                method=method,
                gap=gap,
                time_limit_s=time_limit_s,
                workers=workers,
                out=out,
                progress=progress,
            )
        common.show(swept.to_dict(), as_json, print_sweep)
        if out is not None:
            print(f"\nSaved in {out}", file=sys.stderr)


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    from stochmg.studies.sweep import parse_range

    axes: dict[str, list[Any]] = {}
    for text in texts:
        try:
            key, values = parse_range(text)
        except ValueError as error:
            raise InputError(f"--vary {text}: {error}.") from None
        if key in axes:
            raise InputError(f"--vary {key} is given twice. List all its values in one.")
        axes[key] = values
    return axes
