"""`stochmg new`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from stochmg.cli import common
from stochmg.studies import new as study


def new(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    example: Annotated[
        str, typer.Option(help=f"The example to copy: {', '.join(study.examples())}.")
    ] = study.DEFAULT_EXAMPLE,
    as_json: common.JsonOption = False,
) -> None:
    """Copy an example case to edit."""
    case = study.new(folder, example=example)
    advice = f"Wrote {case}. Edit it, then run: stochmg plan {shlex.quote(str(folder))}"
    found = {"kind": "new", "case": str(case)}
    common.show(found, as_json, lambda out, _: out.print(advice, soft_wrap=True))
