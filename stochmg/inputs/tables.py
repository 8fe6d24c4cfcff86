"""One column of a table file, on the case's time line or over its whole history."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochmg.inputs.context import Context
from stochmg.inputs.tabular import record as records
from stochmg.inputs.tabular.intervals import Intervals, Seconds
from stochmg.inputs.tabular.readings import read_column, settle_unit
from stochmg.inputs.tabular.record import NO_ROW, Record, Stretch
from stochmg.inputs.tabular.spec import Spec, parse_spec
from stochmg.inputs.tabular.stamps import DAY_S
from stochmg.inputs.tabular.units import Conversion
from stochmg.inputs.tabular.unstamped import in_order
from stochmg.inputs.tabular.zones import clock_of, label, zone_named
from stochmg.timeline import Timeline


@dataclass(frozen=True)
class History:
    """All that a column holds: `values[i]` lasts from `edges_s[i]` to `edges_s[i + 1]`."""

    edges_s: Seconds
    """In seconds since 1970 UTC."""
    values: NDArray[np.float64]
    """NaN in gaps, where those were allowed."""


def read_series(spec: Mapping[str, Any], unit: str, context: Context) -> NDArray[np.float64]:
    """The values that `{ file = ... }` stands for, in `unit`. Faults raise ValueError."""
    own, timeline = parse_spec(spec), context.timeline
    if timeline is None:  # the case is already refused, and its clock is unknown
        context.files.read(own.file)
        return np.zeros(1)

    def make() -> NDArray[np.float64]:
        history = _Reader(own, unit, context, timeline).on_timeline()
        values = timeline.average(history.edges_s, history.values)
        values.flags.writeable = False
        return values

    return context.files.cached(("series", own, unit, timeline, context.currency), make)


def read_history(
    spec: Mapping[str, Any], unit: str, context: Context, *, allow_gaps: bool = False
) -> History:
    """A column from its first row to its last, at its own step, in `unit`.

    Rows with no stamps run from the case's start. To put one of its years on the case's steps,
    call `read_series` with `from_year`. The context must have a time line.
    """
    own, timeline = parse_spec(spec), context.timeline
    if timeline is None:
        raise ValueError("it cannot be read until [site] and [time] are correct")
    return context.files.cached(
        ("history", own, unit, timeline, context.currency, allow_gaps),
        lambda: _Reader(own, unit, context, timeline).whole(allow_gaps),
    )


class _Reader:
    def __init__(self, spec: Spec, unit: str, context: Context, timeline: Timeline) -> None:
        self.spec, self.unit, self.context, self.timeline = spec, unit, context, timeline
        self.zone = zone_named(timeline.timezone)
        parsed = replace(spec, unit=None, scale=1.0, fill_gaps_minutes=0.0, from_year=None)
        self.readings = context.files.parsed(
            spec.file,
            ("readings", parsed, self.zone),
            lambda: read_column(parsed, context.files, self.zone),
        )
        self.place = f"{spec.file}: {self.readings.name}"
        self.start_s, self.end_s = int(timeline.edges_s[0]), int(timeline.edges_s[-1])
        self.years = (spec.from_year or 0) and timeline.index[0].year - (spec.from_year or 0)
        self.facts = dict(self.readings.facts)

    def on_timeline(self) -> History:
        rows = self._intervals(whole=False)
        record = self._record(rows)
        stretches = [Stretch(self.start_s, self.end_s)]
        if self.years:
            stretches, days = records.from_other_year(
                record, self.start_s, self.end_s, self.years, self._calendar()
            )
            self.facts |= {"from_year": self.spec.from_year, "moved_days": days}
        return self._take(record, rows, stretches, allow_gaps=False)

    def whole(self, allow_gaps: bool) -> History:
        rows = self._intervals(whole=True)
        record = self._record(rows)
        self.facts["use"] = "history"
        stretch = Stretch(int(record.edges_s[0]), int(record.edges_s[-1]))
        return self._take(record, rows, [stretch], allow_gaps)

    def _calendar(self) -> tzinfo:
        """Rows with no stamps know no clock changes."""
        if self.readings.intervals:
            return self.zone
        return timezone(self.timeline.index[0].utcoffset() or timedelta())

    def _intervals(self, *, whole: bool) -> Intervals:
        if self.readings.intervals:
            return self.readings.intervals
        start_s = records.years_earlier_s(self.start_s, self.years, self._calendar())
        start_s = start_s if self.years else self.start_s
        return in_order(self.spec, self.readings, self.timeline, start_s, self.context, whole=whole)

    def _record(self, rows: Intervals) -> Record:
        change, self.facts["unit"], self.facts["unit_from"] = settle_unit(
            self.spec, self.readings, self.unit, self.context
        )
        with np.errstate(over="ignore"):
            values = self.readings.values * (change.factor * self.spec.scale)
        values += change.zero * self.spec.scale
        if change.per_interval:
            values[rows.order] /= (rows.ends_s - rows.starts_s) / 3600
        if (absurd := (values > 1e100) | (values < -1e100)).any():
            row = self.readings.row(int(absurd.argmax()))
            raise ValueError(f"{self.place} is absurdly large in {row}. Correct it, or scale")
        record, repeats = records.join(rows, values)
        self.repairs = rows.repairs | {"repeated_rows_dropped": repeats}
        self._note_doubts(rows, change)
        return record

    def _take(
        self, record: Record, rows: Intervals, stretches: list[Stretch], allow_gaps: bool
    ) -> History:
        span_s = int(record.edges_s[0]), int(record.edges_s[-1])
        record = records.reaching(record, stretches)
        record = records.fill(record, 60 * self.spec.fill_gaps_minutes, rows.step_s)
        edges_s, pieces = records.pick(record, stretches)
        sources, values = record.source[pieces], record.values[pieces]
        self.readings.check(sources[sources != NO_ROW])
        self._refuse_rivals(record, pieces)
        if np.isnan(values).any() and not allow_gaps:
            raise ValueError(self._gap_fault(record, pieces[np.isnan(values)], rows, span_s))
        filled = record.filled[pieces]
        if filled.any():
            count = int((np.diff(filled.astype(int), prepend=0) > 0).sum())
            minutes = round(np.diff(edges_s)[filled].sum() / 60)
            self.repairs |= {"gaps_filled": count, "minutes_filled": minutes}
            gaps = f"{count:,} gap{'s' * (count > 1)}"
            self.context.note(f"{self.place} had {gaps} filled, {minutes:,} minutes in all.")
        edges_s.flags.writeable = values.flags.writeable = False
        self._describe(History(edges_s, values), rows, span_s)
        return History(edges_s, values)

    def _refuse_rivals(self, record: Record, pieces: NDArray[np.int64]) -> None:
        clashes = pieces[record.rival[pieces] != NO_ROW]
        if len(clashes):
            at, row = clashes[0], self.readings.row
            more = f", as do {len(clashes) - 1:,} more pairs" if len(clashes) > 1 else ""
            raise ValueError(
                f"{self.spec.file}: {row(record.source[at])} and {row(record.rival[at])} both "
                f"cover {label(record.edges_s[at], self.zone)}{more}. Keep one row for each time, "
                "or check time_column, timezone and step_minutes"
            )

    def _gap_fault(
        self, record: Record, lacking: NDArray[np.int64], rows: Intervals, span_s: tuple[int, int]
    ) -> str:
        starts_s, ends_s = records.gaps(record)
        hit = np.unique(np.searchsorted(starts_s, record.edges_s[lacking], side="right") - 1)
        from_s, to_s = starts_s[hit[0]], ends_s[hit[0]]
        longest = -(-int((ends_s - starts_s)[hit].max()) // 60)
        first, last = (label(at_s, self.zone) for at_s in span_s)
        used_s = [
            records.years_earlier_s(s, self.years, self.zone) for s in (self.start_s, self.end_s)
        ]
        if span_s[1] <= used_s[0] or used_s[1] <= span_s[0]:
            from_s, to_s = used_s
        row = record.source[lacking[0]]
        where = f" ({self.readings.row(row)})" if row != NO_ROW else ""
        more = f", nor in {len(hit) - 1:,} more gap{'s' * (len(hit) > 2)}" if len(hit) > 1 else ""
        fault = (
            f"{self.place} has no value from {label(from_s, self.zone)} to "
            f"{label(to_s, self.zone)}{where}{more}. "
        )
        fill = f"Add the data, or bridge gaps with fill_gaps_minutes = {longest}"
        if span_s[0] <= from_s and to_s <= span_s[1]:
            return fault + (fill if longest <= 44_640 else "Add the data")
        fault += f"The file runs from {first} to {last}. "
        if to_s - from_s == rows.step_s and to_s == span_s[0] and not self.spec.stamp:
            return fault + 'If its stamps end their intervals, add stamp = "end". Or add the data'
        if longest <= 7 * 1440 and to_s - from_s < self.end_s - self.start_s:
            return fault + f"{fill}, or check timezone and [time]"
        return fault + "Change [time], or use another year's data with from_year = ..."

    def _note_doubts(self, rows: Intervals, change: Conversion) -> None:
        """Point out what is allowed but is more often a mistake."""
        note, spec = self.context.note, self.spec
        if self.facts.get("stamp") == "start" and not spec.stamp and rows.step_s < DAY_S:
            first_s, last_s = clock_of(rows.starts_s[[0, -1]], self.zone) % DAY_S
            if (first_s, last_s) == (rows.step_s, 0):
                note(
                    f"{spec.file} starts one step after midnight and stops at midnight. "
                    'If its stamps end their intervals, add stamp = "end".'
                )
        if change.factor != 1 and np.isclose(spec.scale, change.factor, rtol=1e-3, atol=0):
            note(f"{self.place} is converted from {self.facts['unit']}, and scale does so again.")
        if change.per_interval and _only_rises(self.readings.values[rows.order]):
            note(f"{self.place} never falls. If it is a running total, give its differences.")

    def _describe(self, used: History, rows: Intervals, span_s: tuple[int, int]) -> None:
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


def _only_rises(values: NDArray[np.float64]) -> bool:
    return bool(len(values) > 48 and (np.diff(values) >= 0).all() and values[-1] > values[0])
