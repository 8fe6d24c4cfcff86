"""The steps of a verb on the command line: read, solve, show and save.

The verbs import this only when they run, so that `--help` loads no library.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from stochmg.case.case import Case
from stochmg.case.document import parse_assignment
from stochmg.cli import process
from stochmg.cli.console import say, show, showing_progress
from stochmg.errors import InputError
from stochmg.runs import folders
from stochmg.runs.resuming import checkpoints, fingerprint
from stochmg.runs.saved_tree import load_tree
from stochmg.runtime import mpi

if TYPE_CHECKING:
    from stochmg.api.results import PublicResult

T = TypeVar("T")


def solve_case(
    verb: str,
    path: Path,
    assignments: list[str] | None,
    out: Path | None,
    as_json: bool,
    full: bool,
    resume: bool,
    **options: object,
) -> None:
    """Run a verb that solves a case, with its own `options`."""
    from stochmg.api.verbs import prepare  # `check` needs none of the other verbs

    if resume and out is None:
        raise InputError("--resume needs --out, with the folder that the earlier run was given.")
    with showing_progress():
        case = load_case(path, assignments, out)
    given = {name: value for name, value in options.items() if value is not None}
    prepared = prepare(verb, {"case": case} | given, out)
    with nullcontext() if out is None else _checkpoints(case, out, resume):
        with showing_progress() as progress:
            result = prepared(progress=progress)
        finish(result, out, as_json, full)


def load_case(path: Path, assignments: list[str] | None, out: Path | None = None) -> Case:
    case = load_with(load_tree, path, assignments, out)
    if len(set(mpi.gather(fingerprint(case._data), "reading the case"))) > 1:
        raise case._data.error(  # nodes may see different files under one name
            "the ranks read different cases. Put the case and its files where all nodes see the "
            "same ones, and give every rank the same options."
        )
    return case


def load_with(
    load: Callable[[Path, dict[str, object]], T],
    path: Path,
    assignments: list[str] | None,
    out: Path | None,
) -> T:
    """The file with `--set` applied. Its faults are listed with those of `--set` and `--out`."""
    changes, faults = {}, []
    for text in assignments or []:
        try:
            key, value = parse_assignment(text)
            changes[key] = value
        except ValueError as error:
            faults.append(f"--set {text}: {error}.")
    try:
        if out is not None:
            folders.check_folder(out)
    except InputError as error:
        faults += error.problems
    try:
        loaded = load(path, changes)
    except InputError as error:
        raise InputError(*faults, *error.problems) from None
    if faults:
        raise InputError(*faults)
    process.loaded()
    return loaded


def finish(result: PublicResult, out: Path | None, as_json: bool, full: bool, **how: str) -> None:
    """Show a result, and save it with the options `how`. If either fails, the other happens."""
    try:
        show(result, as_json, full)
    finally:
        if out is not None:
            from stochmg.reporting.report import PAGE

            place = result.save(out, **how)
            page = place / PAGE
            say(f"\nSaved in {place}" + f"\nReport: {page}" * page.is_file())


@contextmanager
def _checkpoints(case: Case, out: Path, resume: bool) -> Iterator[None]:
    """What is solved within the block keeps a checkpoint beside `out`."""
    folder = Path(f"{out.resolve()}.checkpoint")
    found = folder.exists()
    with checkpoints(case, folder, resume=resume):  # which refuses one of another case
        if resume:
            say(f"Resuming from {folder}." if found else f"There is no {folder} yet.")
        elif found:
            say(f"Starting again. With --resume, the run goes on from {folder}.")
        yield
    if folder.exists():
        say(f"A checkpoint is left in {folder}, for --resume.")
