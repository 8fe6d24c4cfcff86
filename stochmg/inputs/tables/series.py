"""One column of a table file, on the case's time line or over its whole history."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochmg.errors import Caution
from stochmg.inputs.context import Context
from stochmg.inputs.tables.exports import exports_alone
from stochmg.inputs.tables.keys import REPAIR_HINT, FileSpec, parse_spec
from stochmg.inputs.tables.readings import Readings, in_order, read_column
from stochmg.inputs.tables.repairs import (
    NO_ROW,
    Piecewise,
    Stretch,
    fill,
    find_negatives,
    find_placeholders,
    from_other_year,
    gaps,
    is_running_total,
    join,
    pick,
    reaching,
    rises_of,
    years_earlier_s,
)
from stochmg.inputs.tables.stamps import DAY_S, clock_of, label, localise, zone_named
from stochmg.inputs.tables.stated import SettledUnit, says_power, settle_unit
from stochmg.inputs.tables.timing import Intervals, Seconds
from stochmg.timeline import Timeline

_BRIDGE_S = 7200
_REGISTER_NAME = re.compile(
    r"(?i)cumul|kumul|register|running|odometer|z.{1,2}hlerstand|meterstand|meter.?read|\bindex"
)
_EXPORT_NAME = re.compile(
    r"(?i)(?:(?:active|energy|grid|kwh|usage)[ _]?)?(?:export|received|feed.?in|injecti|einspeis)"
)
_DROPPED = {
    "is not a number": "dropped as no number",
    "is a placeholder": "dropped as a placeholder",
    "is far below zero": "dropped as far below zero",
    "falls or leaps": "dropped as a fall or leap of the total",
}


@dataclass(frozen=True)
class History:
    """All that a column holds: `values[i]` lasts from `edges_s[i]` to `edges_s[i + 1]`."""

    edges_s: Seconds
    """In seconds since 1970 UTC."""
    values: NDArray[np.float64]
    """NaN in gaps, where those were allowed."""


def read_series(
    spec: Mapping[str, Any],
    unit: str,
    context: Context,
    *,
    least: float | None = None,
    key: str = "",
) -> NDArray[np.float64]:
    """The values that `{ file = ... }` stands for, as a mean over each step of the case.

    Parameters
    ----------
    spec
        The keys of `{ file = ... }`.
    unit
        The unit of the result.
    least
        The lowest value that the series may have. With 0, negative readings are bad rows.
    key
        The series' name. A limit or a penalty may be 999999, which elsewhere is a placeholder.

    Raises
    ------
    ValueError
        With the file, the place in it and a remedy.
    """
    own, timeline = parse_spec(spec), context.timeline
    if timeline is None:  # the case is already refused, and its clock is unknown
        context.files.read(own.file)
        return np.zeros(1)
    if own.complete:
        estimated_kw = context.estimated_kw
        if unit != "kW" or least != 0 or estimated_kw is None:
            raise ValueError("complete is for a load in kW. Remove it, and add the data")
        known = ("completed", own, timeline, context.carrier)
        return context.files.cached(known, lambda: estimated_kw(spec, context))
    signed, vast = least != 0, bool(re.search("limit|max|cost|penalty", key))
    unnamed_load = "load" in key and own.column is None

    def make() -> NDArray[np.float64]:
        reader = _SeriesReader(own, unit, context, timeline, signed, vast)
        if unnamed_load and _EXPORT_NAME.match(reader.readings.name):
            raise ValueError(exports_alone(own.file, reader.readings.name))
        return reader.on_timeline()

    return context.files.cached(
        ("series", own, unit, timeline, context.currency, signed, vast, unnamed_load), make
    )


def read_history(
    spec: Mapping[str, Any],
    unit: str,
    context: Context,
    *,
    allow_gaps: bool = False,
    least: float | None = None,
) -> History:
    """A column from its first row to its last, at its own step, in `unit`.

    Rows with no stamps run from the case's start. To put one of its years on the case's steps,
    call `read_series` with `from_year`. The context must have a time line.
    """
    own, timeline = parse_spec(spec), context.timeline
    if timeline is None:
        raise ValueError("it cannot be read until [site] and [time] are correct")
    if own.complete:
        raise ValueError("a history is used as it was metered. Remove complete")
    return context.files.cached(
        ("history", own, unit, timeline, context.currency, allow_gaps, least),
        lambda: _SeriesReader(own, unit, context, timeline, least != 0, False).whole(allow_gaps),
    )


def row_minutes(spec: Mapping[str, Any], context: Context) -> float:
    """The usual length of a row of the file, once `read_series` has read it."""
    own, timeline = parse_spec(spec), context.timeline
    assert timeline is not None

    def make() -> float:
        rows = _readings(own, context, zone_named(timeline.timezone)).intervals
        hours = timeline.written or timeline
        return rows.step_s / 60 if rows else own.step_minutes or hours.step_minutes

    return context.files.cached(("row minutes", own, timeline), make)


def _readings(spec: FileSpec, context: Context, zone: tzinfo) -> Readings:
    parsed = replace(
        spec, unit=None, scale=1.0, fill_gaps_minutes=0.0, from_year=None, complete=False
    )
    return context.files.parsed(
        spec.file, ("readings", parsed, zone), lambda: read_column(parsed, context.files, zone)
    )


class _SeriesReader:
    """One reading of one column: its unit, its bad rows, its gaps, and the facts for `check`."""

    def __init__(
        self,
        spec: FileSpec,
        unit: str,
        context: Context,
        timeline: Timeline,
        signed: bool,
        vast: bool,
    ) -> None:
        self.spec, self.unit, self.context, self.timeline = spec, unit, context, timeline
        self.signed, self.vast, self.repair = signed, vast, spec.bad_rows == "repair"
        self.zone = zone_named(timeline.timezone)
        self.readings = _readings(spec, context, self.zone)
        self.place = f"{spec.file}: {self.readings.name}"
        self.start_s, self.end_s = int(timeline.edges_s[0]), int(timeline.edges_s[-1])
        self.years = (spec.from_year or 0) and timeline.index[0].year - (spec.from_year or 0)
        self.facts = dict(self.readings.facts)
        self.bad: dict[str, NDArray[np.bool_]] = {}
        """The rows that have no usable value, by their fault."""
        self.zeroed = np.zeros(len(self.readings.values), dtype=bool)

    def on_timeline(self) -> NDArray[np.float64]:
        record, rows = self._record(self._intervals(whole=False))
        stretches = [Stretch(self.start_s, self.end_s)]
        if self.years:
            stretches, days = from_other_year(
                record, self.start_s, self.end_s, self.years, self._calendar()
            )
            self.facts |= {"from_year": self.spec.from_year, "moved_days": days}
        used, sources = self._take(record, rows, stretches, allow_gaps=False)
        values = self.timeline.average(used.edges_s, used.values)
        if not self.signed and values.min() < 0:
            self._refuse_negative(used, sources)
        values.flags.writeable = False
        return values

    def whole(self, allow_gaps: bool) -> History:
        record, rows = self._record(self._intervals(whole=True))
        self.facts["use"] = "history"
        stretch = Stretch(int(record.edges_s[0]), int(record.edges_s[-1]))
        return self._take(record, rows, [stretch], allow_gaps)[0]

    def _calendar(self) -> tzinfo:
        """Rows with no stamps know no clock changes."""
        if self.readings.intervals:
            return self.zone
        return timezone(self.timeline.index[0].utcoffset() or timedelta())

    def _intervals(self, *, whole: bool) -> Intervals:
        if self.readings.intervals:
            return self.readings.intervals
        start_s = self.start_s
        if self.years:
            start_s = years_earlier_s(start_s, self.years, self._calendar())
        return in_order(self.spec, self.readings, self.timeline, start_s, self.context, whole=whole)

    def _record(self, rows: Intervals) -> tuple[Piecewise, Intervals]:
        """The values in the wanted unit, through time. Bad rows are gaps, noted in `bad`."""
        spec, readings, values = self.spec, self.readings, self.readings.values
        self.bad["is not a number"] = readings.numbers.faulty
        if (
            not self.vast
            and (placeholders := find_placeholders(values, "currency" in self.unit)).any()
        ):
            self.bad["is a placeholder"], values = (
                placeholders,
                np.where(placeholders, np.nan, values),
            )
        settled = self._settle_unit(rows, values)
        if spec.cumulative:
            values, rows = self._rises(values, rows)
        with np.errstate(over="ignore"):
            values = settled.apply(values) * spec.scale
        if settled.conversion.per_interval:
            values[rows.order] /= (rows.ends_s - rows.starts_s) / 3600
        if (absurd := (values > 1e100) | (values < -1e100)).any():
            row = readings.row(int(absurd.argmax()))
            raise ValueError(f"{self.place} is absurdly large in {row}. Correct it, or scale")
        if self.repair and not self.signed:
            self.zeroed, self.bad["is far below zero"] = find_negatives(values)
            values[self.zeroed], values[self.bad["is far below zero"]] = 0.0, np.nan
        record, repeats = join(rows, values)
        self.repairs = rows.repairs | {"repeated_rows_dropped": repeats}
        return record, rows

    def _settle_unit(self, rows: Intervals, values: NDArray[np.float64]) -> SettledUnit:
        spec, readings, context = self.spec, self.readings, self.context
        try:
            settled = settle_unit(
                readings.sheet,
                readings.sheet.head(readings.position),
                self.unit,
                replace(readings.numbers, values=values),
                spec.unit,
                hourly=rows.step_s == 3600 and bool((rows.ends_s - rows.starts_s == 3600).all()),
                currency=context.currency,
                scale=spec.scale,
            )
        except ValueError:
            self._refuse_running_total(rows, values)  # which says more than a doubt about the unit
            raise
        if settled.conversion.per_interval or (
            settled.source == "assumed" and not says_power(readings.name)
        ):
            self._refuse_running_total(rows, values)
        change = settled.conversion
        if spec.cumulative and not change.per_interval:
            raise ValueError(
                f"{self.place} is read in {settled.unit}, but a running total is energy. Give its "
                'unit, such as unit = "kWh", or remove cumulative'
            )
        factors = (change.factor, change.factor * 3600 / rows.step_s if change.per_interval else 1)
        twice = any(f != 1 and np.isclose(spec.scale, f, rtol=1e-3, atol=0) for f in factors)
        if twice and settled.source == "file" and self.unit != "kW/kW":
            raise ValueError(
                f"{self.place} is converted from {settled.unit} already, and scale would do so "
                f'again. Remove scale. If it is meant on top, add unit = "{settled.unit}"'
            )
        if twice and settled.source == "key":
            context.note(
                Caution(
                    f"{self.place} is converted from {settled.unit}, and scale does so again.",
                    "converted_twice",
                )
            )
        settled.report(context)
        self.facts |= {
            "unit": settled.unit,
            "unit_from": settled.source,
            "cumulative": spec.cumulative or None,
        }
        return settled

    def _refuse_running_total(self, rows: Intervals, values: NDArray[np.float64]) -> None:
        if self.spec.cumulative is not None or self.unit not in ("kW", "kW/kW"):
            return
        marked, named = self.readings.register, bool(_REGISTER_NAME.search(self.readings.name))
        if marked or is_running_total(values[rows.order], rows.step_s, named):
            said = "is marked as" if marked else "hardly ever falls, so it looks like"
            raise ValueError(
                f"{self.place} {said} a meter's running total. If it is one, add cumulative = "
                "true. If each row holds its own interval's use, add cumulative = false"
            ) from None

    def _rises(
        self, totals: NDArray[np.float64], rows: Intervals
    ) -> tuple[NDArray[np.float64], Intervals]:
        """A running total as the energy between each two readings."""
        record, when = join(rows, totals)[0], self.readings.when
        self._refuse_rivals(record, np.arange(len(record.values)))
        at_end = self.readings.register or bool(
            when and (when.at_end or when.stamps.length_s.any())
        )
        read_s, first = np.unique(rows.ends_s if at_end else rows.starts_s, return_index=True)
        kept, rises = rises_of(totals[rows.order[first]])
        if not len(rises):
            raise ValueError(f"{self.place} has only one reading. A running total needs two")
        read_s, order = read_s[kept], rows.order[first][kept]
        self.bad["falls or leaps"] = np.isin(np.arange(len(totals)), order[1:][np.isnan(rises)])
        # Across missing readings the energy is known, but not its course.
        long = np.diff(read_s) > 1.5 * rows.step_s
        rises[
            long & (np.diff(read_s) > max(60 * self.spec.fill_gaps_minutes, self._bridge_s(rows)))
        ] = np.nan
        if spread := int((long & ~np.isnan(rises)).sum()):
            self.context.note(
                f"{self.place} has {spread:,} gaps, over which its rise is spread evenly."
            )
        values = np.full(len(totals), np.nan)
        values[order[1:]] = rises
        return values, replace(rows, starts_s=read_s[:-1], ends_s=read_s[1:], order=order[1:])

    def _bridge_s(self, rows: Intervals) -> int:
        """The longest gap that bad rows may leave, before `fill_gaps_minutes` must allow it."""
        return max(_BRIDGE_S, rows.step_s) if self.repair else 0

    def _take(
        self, record: Piecewise, rows: Intervals, stretches: list[Stretch], allow_gaps: bool
    ) -> tuple[History, NDArray[np.int64]]:
        """The part in use, with its gaps filled, and the row behind each of its values."""
        span_s = int(record.edges_s[0]), int(record.edges_s[-1])
        record = reaching(record, stretches)
        bad = np.flatnonzero(np.logical_or.reduce(list(self.bad.values())))
        spoilt_s = (
            record.edges_s[:-1][np.isin(record.source, bad)] if len(bad) else record.edges_s[:0]
        )
        record = fill(
            record, 60 * self.spec.fill_gaps_minutes, rows.step_s, spoilt_s, self._bridge_s(rows)
        )
        edges_s, pieces = pick(record, stretches)
        every = slice(None) if edges_s is record.edges_s else pieces  # a view saves copies
        sources, values = record.source[every], record.values[every]
        self._refuse_rivals(record, pieces)
        counts = self._count_bad_rows(record, pieces) if len(bad) or self.zeroed.any() else {}
        if np.isnan(values).any() and not allow_gaps:
            raise ValueError(self._gap_fault(record, pieces[np.isnan(values)], rows, span_s))
        filled = record.filled[every]
        if filled.any():
            count = int((np.diff(filled.astype(int), prepend=0) > 0).sum())
            minutes = round(np.diff(edges_s)[filled].sum() / 60)
            self.repairs |= {"gaps_filled": count, "minutes_filled": minutes}
            found = f"{count:,} gap{'s' * (count > 1)}"
            self.context.note(f"{self.place} had {found} filled, {minutes:,} minutes in all.")
        for note in self.readings.notes:
            self.context.note(note)
        edges_s.flags.writeable = values.flags.writeable = False
        part = self._describe(History(edges_s, values), rows, span_s)
        self.context.count_bad_rows(self.spec.file, part, self.readings.bad_rows | counts)
        return History(edges_s, values), sources

    def _count_bad_rows(self, record: Piecewise, pieces: NDArray[np.int64]) -> dict[str, int]:
        """What was done to the bad rows in use. Without `bad_rows = "repair"` they are refused."""
        pieces = pieces[record.source[pieces] != NO_ROW]
        sources, counts = record.source[pieces], {}
        for fault, bad in self.bad.items():
            hit = pieces[bad[sources]]
            counts[_DROPPED[fault]] = count = len(np.unique(record.source[hit]))
            if count and not self.repair:
                at = int(record.source[hit[0]])
                if fault == "is not a number":
                    raise self.readings.not_a_number(at)
                raise ValueError(
                    f"{self.spec.file}, {self.readings.row(at)}: {self.readings.values[at]:.12g} "
                    f"in {self.readings.name} at {label(record.edges_s[hit[0]], self.zone)} {fault}"
                    f"{_more(count)}. Correct it, or {REPAIR_HINT} "
                    "to drop such rows and bridge them"
                )
        return counts | {
            "set to zero from slightly below": len(np.unique(sources[self.zeroed[sources]]))
        }

    def _refuse_negative(self, used: History, sources: NDArray[np.int64]) -> None:
        below = np.flatnonzero(used.values < 0)
        at, (slight, stray) = below[0], find_negatives(used.values)
        row = f", {self.readings.row(sources[at])}" if sources[at] != NO_ROW else ""
        remedy = (
            f"Correct it, or {REPAIR_HINT}"
            if (slight | stray)[below].all()
            else "If it is net of the site's own generation, use a column of what the site "
            "consumed. If use is written as negative, give scale = -1"
        )
        raise ValueError(
            f"{self.spec.file}{row}: {self.readings.name} is {used.values[at]:g} {self.unit} at "
            f"{label(used.edges_s[at], self.zone)}{_more(len(below))}. "
            f"It must be at least 0. {remedy}"
        )

    def _refuse_rivals(self, record: Piecewise, pieces: NDArray[np.int64]) -> None:
        clashes = pieces[(record.rival != NO_ROW)[pieces]]
        if not len(clashes):
            return
        at, row, sheet = clashes[0], self.readings.row, self.readings.sheet
        pair = [record.source[at], record.rival[at]]
        more = f", as do {len(clashes) - 1:,} more pairs" if len(clashes) > 1 else ""
        remedy = "Keep one row for each time, or check time_column, timezone and step_minutes"
        used = (
            self.readings.position,
            *(self.readings.when.positions if self.readings.when else ()),
        )
        for j in (j for j in range(len(sheet.names[:40])) if j not in used and len(clashes) > 1):
            cells = sheet.fetch(j, slice(None))
            if (
                cells[pair[0]] != cells[pair[1]]
                and len(kinds := sorted(set(cells))) <= len(cells) / 4
            ):
                listed = ", ".join(kinds[:8]) + ", ..." * (len(kinds) > 8)
                remedy = (
                    f"They differ in {sheet.names[j]}, which holds {listed}. Select the rows that "
                    f'you mean, as in rows = {{ "{sheet.names[j]}" = "..." }}, where * is any text'
                )
                break
        raise ValueError(
            f"{self.spec.file}: {row(pair[0])} and {row(pair[1])} both cover "
            f"{label(record.edges_s[at], self.zone)}{more}. {remedy}"
        )

    def _gap_fault(
        self,
        record: Piecewise,
        lacking: NDArray[np.int64],
        rows: Intervals,
        span_s: tuple[int, int],
    ) -> str:
        starts_s, ends_s = gaps(record)
        hit = np.unique(np.searchsorted(starts_s, record.edges_s[lacking], side="right") - 1)
        from_s, to_s = starts_s[hit[0]], ends_s[hit[0]]
        longest = -(-int((ends_s - starts_s)[hit].max()) // 60)
        first, last = (label(at_s, self.zone) for at_s in span_s)
        used_s = [years_earlier_s(s, self.years, self.zone) for s in (self.start_s, self.end_s)]
        if elsewhere := (span_s[1] <= used_s[0] or used_s[1] <= span_s[0]):
            from_s, to_s = used_s
        row = record.source[lacking[0]]
        where = f" ({self.readings.row(row)})" if row != NO_ROW else ""
        more = f", nor in {len(hit) - 1:,} more gap{'s' * (len(hit) > 2)}" if len(hit) > 1 else ""
        fault = (
            f"{self.place} has no value from {label(from_s, self.zone)} to "
            f"{label(to_s, self.zone)}{where}{more}. "
        )
        # A straight line is no stand-in for days of a load, nor for much of the file.
        share = (ends_s - starts_s)[hit].sum() / (self.end_s - self.start_s)
        short = (
            60 * longest <= max(DAY_S, rows.step_s)
            and (len(hit) < 3 or share < 0.1)
            and not elsewhere
        )
        bridge = f", or bridge gaps with fill_gaps_minutes = {longest}" * bool(short)
        is_load = self.unit == "kW" and not self.signed and not self.vast and not self.years
        estimate = ". To estimate what it lacks from like days, add complete = true" * is_load
        if span_s[0] <= from_s and to_s <= span_s[1]:
            early_s, late_s = localise(clock_of(np.array([from_s]), self.zone), self.zone)
            if early_s[0] != late_s[0] and to_s - from_s == 3600:
                return fault + (
                    "The clocks go back then. If the file keeps one offset all year, give that as "
                    f"timezone. If it follows summer time, add the data{bridge}"
                )
            remedy = bridge or f", or check rows, column and step_minutes{estimate}"
            return fault + f"Add the data{remedy}"
        fault += f"The file runs from {first} to {last}. "
        if to_s - from_s == rows.step_s and to_s == span_s[0] and not self.spec.stamp:
            return fault + 'If its stamps end their intervals, add stamp = "end". Or add the data'
        if short:
            return fault + f"Check timezone and [time]. If they are right, add the data{bridge}"
        remedy = "Add the data, change [time], or use another year's with from_year = ..."
        return fault + remedy + estimate[1:]

    def _describe(self, used: History, rows: Intervals, span_s: tuple[int, int]) -> str:
        """Record the facts for `check`, and return the name under which they stand."""
        values, hours = used.values, np.diff(used.edges_s) / 3600
        if (lacking := np.isnan(values)).any():
            values, hours = values[~lacking], hours[~lacking]
        total = float((values * hours).sum())
        facts = {
            "start": label(span_s[0], self.zone),
            "end": label(span_s[1], self.zone),
            "step_minutes": rows.step_s / 60,
            "unit": self.facts["unit"],
            "unit_from": self.facts["unit_from"],
            "scale": None if self.spec.scale == 1 else self.spec.scale,
            "read_as": self.unit,
            "total_kwh": total if self.unit == "kW" else None,
            "total_kwh_per_kw": total if self.unit == "kW/kW" else None,
            "mean": total / float(hours.sum()),
            "least": float(values.min()),
            "peak": float(values.max()),
            "repairs": {name: count for name, count in self.repairs.items() if count},
        } | self.facts
        # A column read in two ways is listed twice.
        seen = self.context.files.cached(
            ("parts", self.spec.file, self.readings.name), list[object]
        )
        way = (self.spec, self.unit, self.facts.get("use"))
        if way not in seen:
            seen.append(way)
        part = self.readings.name + (f" ({seen.index(way) + 1})" if seen.index(way) else "")
        self.context.describe(self.spec.file, part, **facts)
        return part


def _more(count: int) -> str:
    return f" (and in {count - 1:,} more row{'s' * (count > 2)})" if count > 1 else ""
