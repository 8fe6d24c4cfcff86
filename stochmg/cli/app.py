"""The `stochmg` command, and how it ends."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

import stochmg
from stochmg.cli import (
    bill,
    check,
    compare,
    contract,
    deferral,
    evaluate,
    new,
    pareto,
    plan,
    ranks,
    report,
    scenarios,
    simulate,
    solve,
    sweep,
)
from stochmg.errors import SolveError, StochmgError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(new.new)
app.command()(check.check)
app.command()(scenarios.scenarios)
app.command()(plan.plan)
app.command()(evaluate.evaluate)
app.command()(bill.bill)
app.command()(compare.compare)
app.command()(pareto.pareto)
app.command()(sweep.sweep)
app.command()(report.report)
app.command()(contract.contract)
app.command()(deferral.deferral)
app.command()(simulate.simulate)
app.command()(solve.solve)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"stochmg {stochmg.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """What should this site build, given that next year is unknown?

    Exit status: 0 a result, 2 bad input, 3 no feasible design, 4 no result for another reason.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal lacks is no error
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # the last collection frees what the system is about to
    if sys.argv[1:2] == ["check"]:  # mostly imports, which leave nothing to collect
        gc.set_threshold(200_000)
    ranks.run(_run, sys.argv[1:])


def _run() -> None:
    try:
        ranks.in_step(lambda: app(prog_name="stochmg"))
    except StochmgError as error:
        sys.exit(_complain(error))
    except MemoryError:
        sys.exit(_complain(SolveError("Out of memory. Use fewer scenarios or longer steps.")))
    except SystemExit as ending:
        if ending.code != 130:  # typer's word for Ctrl-C
            raise
        # Solver threads cannot be stopped, and a normal exit would wait for them.
        os._exit(_complain(SolveError("Interrupted before there was a result.")))


def _complain(error: StochmgError) -> int:
    from stochmg.reporting.terminal import printable

    print(printable(str(error)), file=sys.stderr, flush=True)
    return error.exit_status
