"""A year's rows and columns in the order of time, and what has been decided so far."""

from __future__ import annotations

import numpy as np

from stochmg.problem import Floats, Ints
from stochmg.simulation.sheet import Sheet, row_of_entries, tighten
from stochmg.simulation.year import Year

_PEAK_WINDOWS = 3.0
"""A higher peak is taken to be of use in one of this many of the month's remaining windows."""


class Schedule:
    def __init__(self, year: Year) -> None:
        self.year, layout, steps = year, year.layout, year.timeline.steps
        stage, matrix, height = year.stage, year.truth.matrix, year.stage.height
        self.values = np.zeros(stage.width)
        self.slow = np.flatnonzero(layout.slow)
        self.lower, self.upper = year.truth.lower.copy(), year.truth.upper.copy()
        """For slow columns, narrowed by the steps that are past: the month's peak so far."""
        self.columns, self.column_at = _by_step(np.flatnonzero(layout.fast), layout.step, steps)

        rows, at = row_of_entries(matrix), matrix.indices
        fast = layout.fast[at]
        self.first, self.last = np.full(height, steps), np.full(height, -1)
        self.born = np.full(height, steps)
        np.minimum.at(self.first, rows[fast], layout.step[at[fast]])
        np.maximum.at(self.last, rows[fast], layout.step[at[fast]])
        np.minimum.at(self.born, rows, layout.born[at])
        slows, counts = np.bincount(rows[~fast], minlength=height), np.diff(matrix.indptr)
        # A group that is all bounds is left out. Single rows of other groups stay, since which
        # they are can depend on what is to come.
        used, self.soft = np.zeros((2, height), dtype=bool)
        for group in stage.rows:
            span = layout.rows[group.name]
            used[span], self.soft[span] = counts[span].max(initial=0) > 1 or group.soft, group.soft
            if group.size == steps:
                self.last[span] = np.where(counts[span] > 0, self.last[span], np.arange(steps))
                self.born[span] = np.where(counts[span] > 0, self.born[span], -1)
        self.sums = np.flatnonzero(used & (slows > 0) & ((slows > 1) | (self.first != self.last)))
        """Rows that add up many steps for a slow column. They count the steps up to the horizon."""
        used[self.sums] = False
        self.rows, self.row_at = _by_step(np.flatnonzero(used & (self.last >= 0)), self.last, steps)
        self._slows, self._folded = slows, 0

        names = np.repeat([g.name for g in stage.columns], [g.size for g in stage.columns])
        self.peak = np.strings.endswith(names[self.slow], "_kw")
        self.shortage, self.firm = np.zeros((2, stage.width), dtype=bool)
        for name, span in layout.columns.items():
            table, _, own = name.rpartition(".")
            if own == "unserved_kw":
                self.shortage[span], self.firm[span] = True, table in year.firm
        self.partner = np.full(stage.width, -1)
        pairs = stage.exclusive[layout.fast[stage.exclusive].all(axis=1)]
        self.partner[pairs[:, 0]] = pairs[:, 1]
        self.local = np.full(stage.width, -1)
        self.varying = np.zeros(steps, dtype=bool)
        """The steps in which some forecast has had other coefficients than the truth."""
        self.ends_h = np.cumsum(year.timeline.hours)

    def compare(self, forecast: Sheet) -> None:
        rows = (forecast.matrix != self.year.truth.matrix).nonzero()[0]
        self.varying[self.last[rows].clip(0)] = True

    def fold(self, now: int) -> None:
        """Turn the past rows of slow columns into their bounds."""
        truth, slow = self.year.truth, self.year.layout.slow
        rows = self.rows[self.row_at[self._folded] : self.row_at[now]]
        rows = rows[self._slows[rows] == 1]
        sums = self.sums[self._slows[self.sums] == 1]
        over = sums[(self.last[sums] < now) & (self.last[sums] >= self._folded)]
        rows, self._folded = np.append(rows, over), now
        if len(over):
            self.sums = np.setdiff1d(self.sums, over)
        row, at, coefs = entries(truth, rows)
        past = np.bincount(row, coefs * self.values[at], len(rows))
        least, most = truth.row_lower[rows] - past, truth.row_upper[rows] - past
        tighten(self.lower, self.upper, at[slow[at]], coefs[slow[at]], least, most)

    def peak_weights(self, now: int, stop: int) -> Floats:
        """A peak is paid once for the month, of which a window sees only a part."""
        timeline, ends_h = self.year.timeline, self.ends_h
        starts = timeline.month_first_step
        stops = np.append(starts[1:], timeline.steps)
        begin_h = ends_h - timeline.hours
        left_h = ends_h[stops - 1] - begin_h[np.where(stops > now, starts.clip(now), starts)]
        share = np.minimum(_PEAK_WINDOWS * (ends_h[stop - 1] - begin_h[now]) / left_h, 1.0)
        return np.where(self.peak, share[self.year.stage.part[self.slow]], 1.0)


def _by_step(items: Ints, step: Ints, steps: int) -> tuple[Ints, Ints]:
    items = items[np.argsort(step[items], kind="stable")]
    return items, np.searchsorted(step[items], np.arange(steps + 1))


def entries(sheet: Sheet, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """Of some rows: each entry's place among them, its column and its coefficient."""
    starts = sheet.matrix.indptr[rows]
    counts = sheet.matrix.indptr[rows + 1] - starts
    row = np.repeat(np.arange(len(rows)), counts)
    at = np.arange(len(row)) + (starts - np.cumsum(counts) + counts)[row]
    return row, sheet.matrix.indices[at], sheet.matrix.data[at]
