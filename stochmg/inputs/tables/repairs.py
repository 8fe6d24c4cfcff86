"""Values through time: finding bad ones, filling gaps, and picking what a case needs."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stochmg.inputs.tables.stamps import DAY_S, clock_of, localise
from stochmg.inputs.tables.timing import Intervals, Seconds
from stochmg.timeline import merged

_FULL_REGISTERS = "32767|32768|65535|65536|8388607|16777215|2147483647|2147483648|4294967295"
NO_ROW = -1


@dataclass(frozen=True)
class Piecewise:
    """Consecutive pieces of time. A piece that the file gives no value for holds NaN."""

    edges_s: Seconds
    values: NDArray[np.float64]
    source: NDArray[np.int64]
    """The row of data behind each piece, or NO_ROW."""
    rival: NDArray[np.int64]
    """Another row that claims the same time, or NO_ROW."""
    filled: NDArray[np.bool_]


@dataclass(frozen=True)
class Stretch:
    """A part of a file, and the seconds to add to its times to reach the case's."""

    start_s: int
    end_s: int
    shift_s: int = 0


def find_placeholders(values: NDArray[np.float64], money: bool) -> NDArray[np.bool_]:
    """Readings such as 999999 or -9999, and others that dwarf the rest of their column.

    A row of nines or a full binary register counts if it is five times any other reading, or is
    negative among positive ones. Any other reading counts at 1,000 times nearly all the rest.
    Prices do spike, and markets cap them at 9999, so of those only longer rows of nines count.
    """
    sizes = np.abs(values)
    found = np.zeros(len(values), dtype=bool)
    most, least = np.fmax.reduce(values), np.fmin.reduce(values)
    pattern = "9{5,}" if money else f"9{{3,}}|{_FULL_REGISTERS}"
    if max(most, -least) < 999:
        return found
    large = np.unique(values[sizes >= 999])
    for value in (*large[:4], *large[-4:]):
        if (
            re.fullmatch(pattern, f"{abs(value):.12g}".replace(".", ""))
            or 1e15 <= abs(value) < 1e100
        ):
            found |= values == value
    rest = values[~found & np.isfinite(values)]
    if len(rest):
        found &= (sizes > 5 * np.abs(rest).max()) | ((values < 0) & (rest.min() >= 0))
    else:
        found &= sizes >= 99_999
    if not money and max(most, -least) >= 1e4 and len(usual := sizes[~found & (sizes > 0)]) >= 20:
        found |= sizes > max(1000 * np.quantile(usual, 0.95, method="lower"), 1e4)
    return found


def find_negatives(values: NDArray[np.float64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Readings below zero by less than 5% of the usual peak; and larger ones, if they are rare.

    Many large ones are exports on a net meter, which no repair turns into a load.
    """
    above = values[values > 0]
    slight = (values < 0) & (values >= -0.05 * (np.quantile(above, 0.98) if len(above) else 0))
    stray = (values < 0) & ~slight
    return slight, stray & (stray.sum() <= max(1, 0.002 * len(values)))


def is_running_total(values: NDArray[np.float64], step_s: int, named: bool) -> bool:
    """Whether readings in order of time rise as a register does, apart from resets and dropouts.

    No load rises for a whole day. Fewer rows suffice if the column is `named` as a register.
    """
    values = values[~np.isnan(values)] if np.isnan(values).any() else values
    steps = np.diff(values)
    falls = np.flatnonzero(steps < 0)
    if len(falls) > len(steps) / 20 or len(steps) < 2:
        return False
    rises = steps[steps > 0]
    if not len(rises):
        return bool(named and values[0] > 0 and not len(falls))
    # A load that ramps up drops back to its base, and a counter to zero or by its last digit.
    resets = (values[falls + 1] <= 0.1 * values[falls]) | (-steps[falls] < 1e-3 * values[falls])
    far_from_zero = values[0] > 200 * np.median(rises)
    if not resets.all() and not (far_from_zero and len(falls) <= len(steps) / 500):
        return False
    if named:
        return len(rises) >= 2
    long = len(steps) >= 20 and len(steps) * step_s >= 20 * 3600
    return bool(
        len(rises) >= max(4, len(steps) / 5) and (long or (far_from_zero and step_s < DAY_S))
    )


def rises_of(totals: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The readings of a register that count, and its rise from each of them to the next.

    Zeros after which it carries on are dropouts. After a reset it counts from zero. Any other fall,
    and a leap of a thousand usual rises, give NaN.
    """
    kept = np.flatnonzero(~np.isnan(totals))
    steps = np.diff(totals[kept])
    usual = float(np.quantile(steps[steps > 0], 0.9, method="lower")) if (steps > 0).any() else 0.0
    nonzero = np.flatnonzero(totals[kept] != 0)
    dropout = np.zeros(len(kept), dtype=bool)
    for k in np.flatnonzero(np.diff(nonzero) > 1):
        before, after = totals[kept[nonzero[k : k + 2]]]
        dropout[nonzero[k] + 1 : nonzero[k + 1]] = after >= before > 5 * usual
    kept = kept[~dropout]
    now, rises = totals[kept[1:]], np.diff(totals[kept])
    reset = (rises < 0) & (now >= 0) & (now <= 2 * usual * np.diff(kept))
    rises[reset] = now[reset]
    rises[(rises < 0) | (rises > 1000 * usual * np.diff(kept))] = np.nan
    return kept, rises


def join(rows: Intervals, values: NDArray[np.float64]) -> tuple[Piecewise, int]:
    """The record of one column, and how many rows were dropped for repeating another."""
    starts_s, ends_s, source, values = rows.starts_s, rows.ends_s, rows.order, values[rows.order]
    if np.array_equal(starts_s[1:], ends_s[:-1]):
        rival, filled = np.full(len(values), NO_ROW), np.zeros(len(values), dtype=bool)
        return Piecewise(np.append(starts_s, ends_s[-1]), values, source, rival, filled), 0
    new = np.diff(starts_s, prepend=starts_s[0] - 1) > 0
    group = np.cumsum(new) - 1
    first = np.flatnonzero(new)[group]
    same = (values == values[first]) | (np.isnan(values) & np.isnan(values[first]))
    rival = np.full(group[-1] + 1, NO_ROW)
    rival[group[~same]] = source[~same]
    starts_s, ends_s, source, values = starts_s[new], ends_s[new], source[new], values[new]
    overlap = np.flatnonzero(ends_s[:-1] > starts_s[1:])
    rival[overlap], ends_s[overlap] = source[overlap + 1], starts_s[overlap + 1]
    after_gap = np.flatnonzero(ends_s[:-1] < starts_s[1:]) + 1
    record = Piecewise(
        np.append(np.insert(starts_s, after_gap, ends_s[after_gap - 1]), ends_s[-1]),
        np.insert(values, after_gap, np.nan),
        np.insert(source, after_gap, NO_ROW),
        np.insert(rival, after_gap, NO_ROW),
        np.zeros(len(values) + len(after_gap), dtype=bool),
    )
    return record, int((~new & same).sum())


def _cut(record: Piecewise, edges_s: Seconds) -> Piecewise:
    """The same record with more edges, which may lie beyond its ends."""
    edges_s = merged(record.edges_s, edges_s)
    at = np.searchsorted(record.edges_s, edges_s[:-1], side="right") - 1
    return Piecewise(
        edges_s,
        np.append(record.values, np.nan)[at],
        np.append(record.source, NO_ROW)[at],
        np.append(record.rival, NO_ROW)[at],
        np.append(record.filled, False)[at],
    )


def reaching(record: Piecewise, stretches: list[Stretch]) -> Piecewise:
    """The record, with gaps added at its ends where the stretches pass them."""
    start_s, end_s = min(s.start_s for s in stretches), max(s.end_s for s in stretches)
    beyond = [start_s] * (start_s < int(record.edges_s[0])) + [end_s] * (
        end_s > int(record.edges_s[-1])
    )
    return _cut(record, np.array(beyond)) if beyond else record


def gaps(record: Piecewise) -> tuple[Seconds, Seconds]:
    """The start and end of each run of pieces with no value."""
    turns = np.flatnonzero(np.diff(np.isnan(record.values), prepend=False, append=False))
    return record.edges_s[turns[::2]], record.edges_s[turns[1::2]]


def fill(
    record: Piecewise, longest_s: float, step_s: int, spoilt_s: Seconds, spoilt_longest_s: float
) -> Piecewise:
    """Bridge short gaps with a straight line, or at either end with the nearest value.

    A gap that holds one of the instants `spoilt_s` may also be as long as `spoilt_longest_s`.
    """
    if not np.isnan(record.values).any():
        return record
    starts_s, ends_s = gaps(record)
    spoilt = np.searchsorted(spoilt_s, starts_s) < np.searchsorted(spoilt_s, ends_s)
    short = ends_s - starts_s <= np.maximum(longest_s, spoilt * spoilt_longest_s)
    spans = list(zip(starts_s[short], ends_s[short], strict=True))
    if not spans or np.isnan(record.values).all():
        return record
    if step_s < DAY_S:
        record = _cut(record, np.concatenate([np.arange(a, b, step_s) for a, b in spans]))
    middles_s = (record.edges_s[:-1] + record.edges_s[1:]) / 2
    filled = np.searchsorted(np.ravel(spans), middles_s) % 2 == 1
    known, values = ~np.isnan(record.values), record.values.copy()
    values[filled] = np.interp(middles_s[filled], middles_s[known], values[known])
    return replace(record, values=values, filled=filled)


def pick(record: Piecewise, stretches: list[Stretch]) -> tuple[Seconds, NDArray[np.int64]]:
    """Edges in the case's time, and the piece of the record between each two."""
    if stretches == [Stretch(record.edges_s[0], record.edges_s[-1])]:
        return record.edges_s, np.arange(len(record.values))
    edges, pieces = [], []
    for stretch in stretches:
        first = np.searchsorted(record.edges_s, stretch.start_s, side="right") - 1
        pieces.append(np.arange(first, np.searchsorted(record.edges_s, stretch.end_s)))
        edges.append(np.maximum(record.edges_s[pieces[-1]], stretch.start_s) + stretch.shift_s)
    end_s = stretches[-1].end_s + stretches[-1].shift_s
    return np.append(np.concatenate(edges), end_s), np.concatenate(pieces)


@lru_cache(maxsize=16)
def years_earlier_s(instant_s: int, years: int, zone: tzinfo) -> int:
    """The same date and clock time in another year."""
    clock = pd.Timestamp(int(clock_of(np.array([instant_s]), zone)[0]), unit="s")
    then_s = int((clock - pd.DateOffset(years=years)).timestamp())
    return int(localise(np.array([then_s]), zone)[0][0])


def from_other_year(
    record: Piecewise, start_s: int, end_s: int, years: int, zone: tzinfo
) -> tuple[list[Stretch], int]:
    """The stretches `years` earlier with the same weekdays and clock times, and the days moved.

    Whole weeks overhang the calendar by a few days. If the file lacks those, the same weekdays
    of the week beside them serve.
    """
    from_s, to_s = (years_earlier_s(at_s, years, zone) for at_s in (start_s, end_s))
    week_s = 7 * DAY_S
    shift_s = round((start_s - from_s) / week_s) * week_s
    edges_s = merged([start_s, end_s], np.arange(-(-start_s // 900) * 900, end_s, 900))
    here_s, lengths_s = edges_s[:-1], np.diff(edges_s)
    clock_s = clock_of(here_s, zone)
    second_pass = localise(clock_s, zone)[0] != here_s

    def then(clock_s: Seconds) -> Seconds:
        first_s, second_s = localise(clock_s, zone)
        return np.where(second_pass, second_s, first_s)

    then_s = then(clock_s - shift_s)
    early = then_s < min(from_s, record.edges_s[0])
    late = then_s + lengths_s > max(to_s, record.edges_s[-1])
    moves_s = here_s - then(clock_s - shift_s + week_s * early - week_s * late)
    firsts = np.flatnonzero(np.diff(moves_s, prepend=moves_s[0] - 1))
    stretches = [
        Stretch(int(edges_s[a] - moves_s[a]), int(edges_s[b] - moves_s[a]), int(moves_s[a]))
        for a, b in zip(firsts, [*firsts[1:], len(moves_s)], strict=True)
    ]
    return stretches, shift_s // DAY_S
