"""The time steps of a case: their instants, lengths, calendar and weight in a year."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

MAX_STEPS = 1_100_000
"""Ten years of 5-minute steps."""

_DAY_MINUTES = 1440


@dataclass(frozen=True, eq=False)
class Timeline:
    """Consecutive steps. They differ in length only at a clock change or at the very end."""

    edges_s: NDArray[np.int64]
    """Each step's start, then the last one's end, in seconds since 1970 UTC."""
    timezone: str
    step_minutes: int
    repeats_per_year: float | None = None
    written: Timeline | None = None
    """The longer steps that it was divided from. Lists and rows with no dates may go by those."""

    @classmethod
    def build(
        cls,
        start: datetime,
        timezone: str,
        step_minutes: int = 60,
        *,
        steps: int | None = None,
        end: datetime | None = None,
        repeats_per_year: float | None = None,
    ) -> Timeline:
        """From `start`, for `steps`, until `end`, or else for one calendar year."""
        first_s, step_s = instant_s(start, timezone), 60 * step_minutes
        if steps is not None:
            last_s = first_s + steps * step_s + 2 * 86_400  # slack for clock changes, cut below
        else:
            last_s = _year_later_s(first_s, timezone) if end is None else instant_s(end, timezone)
        if last_s <= first_s:
            raise ValueError("the end is not after the start. Give a later end")
        count = steps or (last_s - first_s) // step_s
        if count > MAX_STEPS:
            raise ValueError(
                f"{count:,} steps pass the limit of {MAX_STEPS:,}. Use longer or fewer steps"
            )
        if step_minutes > 60 and _DAY_MINUTES % step_minutes == 0:
            # Long steps follow the clock, or else days would start at 23:00 for half the year.
            clock = pd.date_range(
                _local([first_s], timezone)[0].tz_localize(None),
                periods=(last_s - first_s) // step_s + 3,
                freq=f"{step_minutes}min",
            )
            later_s = _resolve_s(clock[1:], timezone)
            starts_s = np.unique([first_s, *later_s[(later_s > first_s) & (later_s < last_s)]])
        else:
            starts_s = np.arange(first_s, last_s, step_s)
        edges_s = np.append(starts_s, last_s)[: None if steps is None else steps + 1]
        edges_s.flags.writeable = False
        return cls(edges_s, timezone, step_minutes, repeats_per_year)

    def divided(self, step_minutes: int) -> Timeline:
        """The same horizon in shorter steps."""
        start_s, end_s = int(self.edges_s[0]), int(self.edges_s[-1])
        edges_s = merged(self.edges_s, np.arange(start_s, end_s, 60 * step_minutes))
        edges_s.flags.writeable = False
        return Timeline(edges_s, self.timezone, step_minutes, self.repeats_per_year, self)

    @property
    def steps(self) -> int:
        return len(self.edges_s) - 1

    @cached_property
    def hours(self) -> NDArray[np.float64]:
        """The length of each step."""
        return np.diff(self.edges_s) / 3600

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The start of each step, on the site's clock."""
        return _local(self.edges_s[:-1], self.timezone).rename("time")

    @cached_property
    def repeats(self) -> float:
        """How many times the horizon counts in one year."""
        if self.repeats_per_year is not None:
            return self.repeats_per_year
        first_s, last_s = int(self.edges_s[0]), int(self.edges_s[-1])
        return (_year_later_s(first_s, self.timezone) - first_s) / (last_s - first_s)

    @cached_property
    def hours_per_year(self) -> NDArray[np.float64]:
        """The hours of a year that each step stands for: kW times this is kWh a year."""
        return self.hours * self.repeats

    @cached_property
    def month(self) -> NDArray[np.int64]:
        """The billing month in which each step starts, counted from 0."""
        serial = np.asarray(self.index.year * 12 + self.index.month, dtype=np.int64)
        return np.unique(serial, return_inverse=True)[1].astype(np.int64)

    @cached_property
    def month_first_step(self) -> NDArray[np.int64]:
        return np.flatnonzero(np.diff(self.month, prepend=-1))

    @cached_property
    def month_hours(self) -> NDArray[np.float64]:
        """The length of each billing month's steps together."""
        return np.asarray(np.bincount(self.month, self.hours), dtype=np.float64)

    @cached_property
    def month_days(self) -> NDArray[np.float64]:
        """The days that are billed in each month."""
        days = np.asarray(self.index[self.month_first_step].days_in_month)
        return np.asarray(days * self.month_share)

    @cached_property
    def month_share(self) -> NDArray[np.float64]:
        """The part of each billing month that is billed: 1 where `repeats_per_year` is given."""
        if self.repeats_per_year is not None:
            return np.ones(len(self.month_first_step))
        months = self.index[self.month_first_step].tz_localize(None).to_period("M")
        starts_s = _resolve_s(months.to_timestamp(), self.timezone)
        ends_s = _resolve_s((months + 1).to_timestamp(), self.timezone)
        covered_s = np.minimum(ends_s, self.edges_s[-1]) - np.maximum(starts_s, self.edges_s[0])
        return np.asarray(covered_s / (ends_s - starts_s), dtype=np.float64)

    @cached_property
    def months_per_year(self) -> NDArray[np.float64]:
        """How many monthly bills of a year each billing month stands for."""
        if self.repeats_per_year is not None:
            return self.month_share * self.repeats_per_year
        return self.month_share * 12 / float(self.month_share.sum())

    def average(self, edges_s: NDArray[np.int64], values: ArrayLike) -> NDArray[np.float64]:
        """Each step's time-weighted mean of values that hold between consecutive `edges_s`."""
        if edges_s[0] > self.edges_s[0] or edges_s[-1] < self.edges_s[-1]:
            raise ValueError("the values do not cover the time line")
        if np.array_equal(edges_s, self.edges_s):
            return np.array(values, dtype=np.float64)
        inside_s = edges_s[(edges_s > self.edges_s[0]) & (edges_s < self.edges_s[-1])]
        pieces_s = merged(inside_s, self.edges_s)
        held = np.asarray(values, dtype=np.float64)[
            np.searchsorted(edges_s, pieces_s[:-1], side="right") - 1
        ]
        first = np.searchsorted(pieces_s, self.edges_s[:-1])
        if len(held) == self.steps:
            return held
        mean = np.add.reduceat(held * np.diff(pieces_s), first) / np.diff(self.edges_s)
        # Rounding must not lift a mean of ones above one.
        return np.clip(mean, np.minimum.reduceat(held, first), np.maximum.reduceat(held, first))

    def from_calendar(self, rule: Callable[[pd.DatetimeIndex], ArrayLike]) -> NDArray[np.float64]:
        """Each step's mean of a value that `rule` gives by local date and clock time."""
        edges_s, starts = self._quarter_hours
        return self.average(edges_s, rule(starts))

    @cached_property
    def _quarter_hours(self) -> tuple[NDArray[np.int64], pd.DatetimeIndex]:
        # Every zone's hours begin on a quarter hour of UTC.
        edges_s = np.arange(self.edges_s[0] // 900 * 900, self.edges_s[-1] + 900, 900)
        return edges_s, _local(edges_s[:-1], self.timezone)

    def label(self, step: int) -> str:
        """The start of a step in ISO 8601; `steps` gives the end of the last."""
        return _local([self.edges_s[step]], self.timezone)[0].isoformat(timespec="minutes")


def merged(one_s: ArrayLike, other_s: ArrayLike) -> NDArray[np.int64]:
    """The instants of both, in order and once each. `np.union1d` is many times slower."""
    both_s = np.sort(np.append(one_s, other_s).astype(np.int64), kind="stable")
    return np.asarray(both_s[np.append(True, both_s[1:] != both_s[:-1])], dtype=np.int64)


def instant_s(moment: datetime, timezone: str) -> int:
    """Seconds since 1970 UTC. A time with no offset must occur exactly once on the local clock."""
    if moment.tzinfo is not None:
        return int(moment.timestamp())
    early, late = (moment.replace(tzinfo=ZoneInfo(timezone), fold=fold) for fold in (0, 1))
    if early.timestamp() != late.timestamp():
        fault = "does not exist" if early.timestamp() > late.timestamp() else "occurs twice"
        raise ValueError(
            f"{moment.isoformat()} {fault} in {timezone}, because the clocks change. "
            f"Add its offset, as in {early.isoformat()}"
        )
    return int(early.timestamp())


def _local(instants_s: ArrayLike, timezone: str) -> pd.DatetimeIndex:
    utc = pd.DatetimeIndex(np.asarray(instants_s).astype("datetime64[s]"), tz="UTC")
    return utc.tz_convert(timezone)


def _resolve_s(clock: pd.DatetimeIndex, timezone: str) -> NDArray[np.int64]:
    """Clock times as instants: the first of a repeated time, and the end of a skipped hour."""
    first = np.ones(len(clock), dtype=bool)
    aware = clock.tz_localize(timezone, ambiguous=first, nonexistent="shift_forward")
    return aware.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)


def _year_later_s(first_s: int, timezone: str) -> int:
    clock = _local([first_s], timezone)[0].tz_localize(None)
    leap_day = (clock.month, clock.day) == (2, 29)  # its year ends with the next 28 February
    later = clock + pd.DateOffset(years=1) + pd.Timedelta(days=int(leap_day))
    return int(_resolve_s(pd.DatetimeIndex([later]), timezone)[0])
