"""Daily habits on the local clock, placed on a time line."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stochmg.inputs.tables.stamps import clock_of, localise, zone_named
from stochmg.problem import Ints
from stochmg.timeline import Timeline

DAY_S = 86_400


def to_clock_s(instants_s: ArrayLike, timezone: str) -> Ints:
    """What the local clock shows at these instants, in seconds since its own 1970."""
    return clock_of(np.asarray(instants_s, dtype=np.int64), zone_named(timezone))


def from_clock_s(clock_s: ArrayLike, timezone: str) -> Ints:
    """Clock times as instants: the first of a repeated time, and an hour on for a skipped one."""
    return localise(np.asarray(clock_s, dtype=np.int64), zone_named(timezone))[0]


def days_of(timeline: Timeline, before: int = 0) -> Ints:
    """Each local date that the time line touches, and some `before`, in days since 1970."""
    first, last = _end_days(timeline)
    return np.arange(first - before, last + 1)


@lru_cache(maxsize=16)
def _end_days(timeline: Timeline) -> Ints:
    """They are kept, since every drawn year asks for the same."""
    return to_clock_s([timeline.edges_s[0], timeline.edges_s[-1] - 1], timeline.timezone) // DAY_S


def weekday(days: Ints) -> Ints:
    """0 for Monday to 6 for Sunday."""
    return (days + 3) % 7


def seasons_apart(days: Ints, others: Ints) -> Ints:
    """For each pair, the days between their times of year."""
    apart = np.subtract.outer(days, others) % 365.2425
    return np.asarray(np.minimum(apart, 365.2425 - apart).round(), dtype=np.int64)


def runs(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """`counts[k]` consecutive numbers from each `starts[k]`, as (k, number)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]
