"""The time file: which rows and columns belong to the second stage."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stochmg.errors import InputError
from stochmg.inputs.smps.core import Core
from stochmg.inputs.smps.lines import Line, read_sections
from stochmg.problem import Bools


@dataclass(frozen=True, eq=False)
class Periods:
    path: Path
    sha256: str
    names: tuple[str, ...]
    late_columns: Bools
    late_rows: Bools


def read_periods(path: Path, core: Core) -> Periods:
    sections, digest = read_sections(path, ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"))
    lines: dict[str, list[Line]] = {"PERIODS": [], "ROWS": [], "COLUMNS": []}
    for section in sections:
        if section.name in lines:
            lines[section.name] += section.lines
        elif section.lines:
            raise section.lines[0].error("expected the line PERIODS before this one.")
    periods, explicit = lines["PERIODS"], bool(lines["ROWS"] or lines["COLUMNS"])
    for line in periods:
        line.expect(*(([1], "a period") if explicit else ([3], "a column, a row and a period")))
    if len(periods) > 2:
        raise periods[2].error(
            f"the problem has {len(periods)} stages, and only two can be solved. Merge the later "
            "periods into the second, which lets them see the future and so gives a lower bound."
        )
    names = tuple(line.fields[-1] for line in periods)
    if len(set(names)) < 2:
        raise InputError(f"{path} names fewer than two periods. Give two lines under PERIODS.")
    if explicit:
        columns = _listed(path, lines["COLUMNS"], core.columns, "column", names, set())
        free = {i for i, kind in enumerate(core.kinds) if kind == "N"}
        rows = _listed(path, lines["ROWS"], core.rows, "row", names, free)
    else:
        (j0, i0), (j, i) = (
            (line.find(0, core.columns, "column"), line.find(1, core.rows, "row"))
            for line in periods
        )
        if j0 or not j or (i < i0 and core.kinds[i0] != "N"):
            raise periods[1 - bool(j0)].error(
                "each period must name its first column and row, in the order of the core file."
            )
        columns, rows = np.arange(len(core.columns)) >= j, np.arange(len(core.rows)) >= i
    if columns.all():
        raise InputError(f"{path}: no column is in {names[0]}. Put the first decisions there.")
    return Periods(path, digest, names, columns, rows)


def _listed(
    path: Path,
    lines: list[Line],
    known: dict[str, int],
    what: str,
    periods: tuple[str, ...],
    optional: set[int],
) -> Bools:
    late, seen = np.zeros(len(known), dtype=bool), set()
    for line in lines:
        line.expect([2], f"a {what} and its period")
        at = line.find(0, known, what)
        if line.fields[1] not in periods or at in seen:
            raise line.error(f"give {line.fields[0]} once, in {' or '.join(periods)}.")
        late[at] = line.fields[1] == periods[1]
        seen.add(at)
    for name, at in known.items():
        if at not in seen and at not in optional:
            raise InputError(f"{path}: the {what} {name} has no period. Add it to {what.upper()}S.")
    return late
