"""One column of a file as numbers with a unit and, if it has stamps, a place in time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochmg.inputs.context import Context, Files
from stochmg.inputs.tabular import green_button
from stochmg.inputs.tabular.cells import TIME_WORDS, Column, Sheet, fold, read_sheet
from stochmg.inputs.tabular.grid import Cells
from stochmg.inputs.tabular.intervals import Intervals, place, skipped_fault
from stochmg.inputs.tabular.numbers import is_number, not_a_number, scan_numbers
from stochmg.inputs.tabular.quick import plain_numbers
from stochmg.inputs.tabular.spec import Spec
from stochmg.inputs.tabular.stamps import is_time
from stochmg.inputs.tabular.stated import stated_currency, stated_unit
from stochmg.inputs.tabular.units import (
    Conversion,
    Unit,
    check_currency,
    conversion,
    parse_unit,
)
from stochmg.inputs.tabular.when import When, find_when, times_without_dates


@dataclass(frozen=True)
class Readings:
    name: str
    values: NDArray[np.float64]
    """One for each row of data, as written. NaN where there is none."""
    stated_unit: Callable[[], str | None]
    intervals: Intervals | None
    row: Callable[[int], str]
    """A row of data as a message names it."""
    check: Callable[[NDArray[np.int64]], None] = lambda rows: None
    """Raises ValueError if any of these rows holds something other than a number."""
    facts: dict[str, Any] = field(default_factory=dict)
    empty_rows: tuple[int, ...] = ()
    times: Column | None = None
    """Times of day in a table with no dates."""
    first_date: dict[str, str] = field(default_factory=dict)
    """The first row's month and day, in a table with no year."""
    currencies: Callable[[], list[Unit]] = list


def read_column(spec: Spec, files: Files, site: tzinfo) -> Readings:
    name = spec.file
    if files.cached(("is xml", name), lambda: green_button.is_xml(files.read(name))):
        return _green_button(spec, files)
    saved = (name, spec.sheet, spec.header_row, spec.delimiter)
    sheet = files.parsed(
        name,
        ("long sheet", saved),
        lambda: _one_row_a_time(
            read_sheet(
                files, name, sheet=spec.sheet, header_row=spec.header_row, delimiter=spec.delimiter
            )
        ),
    )

    def timing() -> tuple[When, Intervals] | None:
        when = find_when(sheet, spec, site)
        return (when, place(when, spec.step_minutes)) if when else None

    timed = (spec.time_column, spec.timezone, spec.stamp, spec.date_order, spec.step_minutes)
    when, intervals = files.parsed(name, ("timing", saved, timed, site), timing) or (None, None)
    j = _value_column(sheet, spec, when)
    numbers = plain_numbers(sheet, j, spec.decimal) or scan_numbers(
        sheet.column(j + 1), spec.decimal
    )

    def check(rows: NDArray[np.int64]) -> None:
        if len(faulty := rows[numbers.faulty[rows]]):
            raise not_a_number(sheet.column(j + 1), int(faulty[0]), numbers.decimal)

    if np.isnan(numbers.values).all():
        check(np.arange(len(sheet.rows)))
        raise ValueError(f"{name}: {sheet.names[j]} holds no values. Choose another column")
    layout, footer_rows = sheet.layout, sheet.layout.footer_rows
    facts = sheet.facts | {"decimal": numbers.decimal, "rows": len(sheet.rows)}
    if when and intervals:
        for at in intervals.unplaced[~np.isnan(numbers.values[intervals.unplaced])][:1]:
            raise skipped_fault(when, int(at))
        offsets = not (np.isnan(when.stamps.offset_s) & ~when.stamps.missing).any()
        facts |= {
            "time_column": [sheet.names[k] for k in when.positions],
            "date_order": when.stamps.date_order,
            "timezone": "as stamped" if offsets else str(when.zone),
            "stamp": "end" if when.at_end else "start",
        }
    left_out = {"title": len(layout.titles), "footer": footer_rows, "empty": len(layout.empty_rows)}
    facts["rows_left_out"] = {kind: count for kind, count in left_out.items() if count} or None
    undated = when is None and spec.time_column != ()
    return Readings(
        sheet.names[j],
        numbers.values,
        lambda: stated_unit(sheet, j, spec, numbers.unit),
        intervals,
        lambda at: f"row {sheet.rows[at]}",
        check,
        facts,
        tuple(layout.empty_rows + 1) if len(sheet.names) == 1 else (),
        files.parsed(name, ("times", saved), lambda: times_without_dates(sheet))
        if undated
        else None,
        files.cached(("first date", saved), lambda: _first_date(sheet)) if undated else {},
        lambda: files.cached(("currencies", saved), lambda: stated_currency(sheet)),
    )


def _first_date(sheet: Sheet) -> dict[str, str]:
    named = {fold(name): j for j, name in enumerate(sheet.names)}
    return {part: sheet.sample(named[part])[0] for part in ("month", "day") if part in named}


def settle_unit(
    spec: Spec, readings: Readings, unit: str, context: Context
) -> tuple[Conversion, str, str]:
    """How to reach `unit`, with the unit that the values are in and where that was found."""
    place, scaled = f"{spec.file}, {readings.name}", spec.scale != 1
    try:
        for money in readings.currencies() if "currency" in unit and not scaled else ():
            check_currency(money, context.currency)
        given = spec.unit or readings.stated_unit()
        if given is None:
            return Conversion(), unit, "assumed"
        change = conversion(given, unit, context.currency, scaled=scaled)
        stated = None
        with suppress(ValueError):  # the key settles such doubts
            stated = parse_unit(readings.stated_unit() or "") if spec.unit else None
        if stated and not scaled:
            check_currency(stated, context.currency)
    except ValueError as error:
        remedy = (
            "" if "scale" in str(error) else ". Check column, or state its unit with unit = ..."
        )
        raise ValueError(f"{place}: {error}{remedy}") from None
    with suppress(ValueError):
        if stated and conversion(stated.text, unit, None, scaled=scaled) != change:
            context.note(f"{place} is read in {given}, although the file says {stated.text}.")
    return change, given, "key" if spec.unit else "file"


def _green_button(spec: Spec, files: Files) -> Readings:
    name = spec.file
    unused = ("time_column", "timezone", "stamp", "date_order", "decimal", "delimiter")
    for key in (*unused, "header_row", "sheet", "step_minutes"):
        if getattr(spec, key) is not None:
            raise ValueError(f"{name} is Green Button XML, which needs no {key}. Remove that key")
    channels = files.cached(
        ("channels", name), lambda: green_button.read_channels(name, files.read(name))
    )
    channel = green_button.choose(name, channels, spec.column)
    return Readings(
        channel.name,
        channel.values,
        lambda: channel.unit,
        channel.intervals,
        lambda at: f"reading {at + 1}",
        facts={"format": "Green Button", "rows": len(channel.values)},
    )


def _one_row_a_time(sheet: Sheet) -> Sheet:
    """A table with a row for each day and a column for each time, as dates, times and values."""
    times = [j for j, name in enumerate(sheet.names) if is_time(name)]
    if len(times) < 23:
        return sheet
    others = range(times[0])
    words = [
        j
        for j in others
        if not is_number(sheet.sample(j)[0]) or TIME_WORDS.search(sheet.names[j].lower())
    ]
    names = np.array([sheet.names[j] for j in times], dtype=object)
    columns: list[Cells] = [np.repeat(sheet.fetch(j, slice(None)), len(times)) for j in words]
    columns.append(np.tile(names, len(sheet.rows)))
    columns.append(np.column_stack([sheet.fetch(j, slice(None)) for j in times]).ravel())
    layout = replace(
        sheet.layout,
        names=[*(sheet.names[j] for j in words), "time", "value"],
        units=[""] * len(words) + ["", sheet.layout.units[times[0]]],
        rows=np.repeat(sheet.layout.rows, len(times)),
    )
    return Sheet(sheet.file, layout, lambda j, part: columns[j][part], sheet.facts)


def _value_column(sheet: Sheet, spec: Spec, when: When | None) -> int:
    if spec.column is not None:
        return sheet.position(spec.column)
    others = [j for j in range(len(sheet.names)) if not (when and j in when.positions)]
    if len(others) > 1:
        others = [j for j in others if any(map(is_number, sheet.sample(j)))]
    if len(others) > 1 and _counts_rows(sheet, others[0]):
        others = others[1:]
    if not others:
        raise ValueError(f"{sheet.file} has no column of values. Check the file, or give delimiter")
    if len(others) > 1:
        listed = ", ".join(sheet.names[j] for j in others[:25]) + ", ..." * (len(others) > 25)
        raise ValueError(
            f"{sheet.file} has several columns of numbers: {listed}. Choose one with column = ..."
        )
    return others[0]


def _counts_rows(sheet: Sheet, j: int) -> bool:
    name, cells = sheet.layout.names[j].lower(), list(sheet.fetch(j, slice(20)))
    fitting = name in ("", "#", "index", "step", "row", "t") or TIME_WORDS.search(name)
    return bool(fitting) and any(cells == [str(k + n) for k in range(len(cells))] for n in (0, 1))
