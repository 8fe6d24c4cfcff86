"""A few days of a scenario as a linear program that stays warm while the truth comes in."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise

import numpy as np
from highspy import HighsModelStatus
from scipy import sparse

from stochmg.errors import SolveError
from stochmg.problem import Floats, Ints
from stochmg.simulation.schedule import Schedule, entries
from stochmg.simulation.sheet import Sheet
from stochmg.solvers import highs

_NOISE = 1e-6
_PER_HOUR = 1e-4
"""Later costs count this much more, and later shortages this much less, so that ties go to now."""
_FIRM = 100.0
"""The price of a firm demand's shortage, as a multiple of the highest price in sight."""


class Ease(IntEnum):
    """What a window gives up, in turn, where it cannot be solved."""

    NOTHING = 0
    FLOORS = 1
    ROWS = 2


class Window:
    """The steps from `now` until `stop`. `sheets[n]` holds what is known of the nth day ahead.

    The truth about a later step is read only by `advance`, when that step has come.
    """

    @classmethod
    def solved(
        cls, schedule: Schedule, sheets: Sequence[Sheet], now: int, stop: int, day: int
    ) -> Window:
        """A new window, with its first step decided."""
        schedule.fold(now)
        for ease in Ease:
            if ease == Ease.FLOORS and not schedule.year.floors_kwh:
                continue
            window = cls(schedule, sheets, now, stop, day, ease)
            if window._decide():
                return window
            window.close()
        raise SolveError(
            f"The rolling plan found no decision at {schedule.year.timeline.label(now)}."
        )

    def __init__(
        self, schedule: Schedule, sheets: Sequence[Sheet], now: int, stop: int, day: int, ease: Ease
    ) -> None:
        self._schedule, self._truth, self._ease = schedule, sheets[0], ease
        self._start = self._now = now
        layout = schedule.year.layout
        fast = schedule.columns[schedule.column_at[now] : schedule.column_at[stop]]
        fast = fast[layout.born[fast] <= now]
        rows = schedule.rows[schedule.row_at[now] : schedule.row_at[stop]]
        rows = rows[schedule.born[rows] <= now]
        sums = schedule.sums[
            (schedule.first[schedule.sums] < stop) | (schedule.last[schedule.sums] < 0)
        ]
        self._columns, self._rows = np.append(fast, schedule.slow), rows
        steps = np.arange(now, stop + 1)
        self._column_at = np.searchsorted(layout.step[fast], steps).tolist()
        self._row_at = np.searchsorted(schedule.last[rows], steps).tolist()

        edges = np.minimum([0, *(1 + day * np.arange(len(sheets)))], stop - now).tolist()
        own = [fast[self._column_at[a] : self._column_at[b]] for a, b in pairwise(edges)]
        own_rows = [rows[self._row_at[a] : self._row_at[b]] for a, b in pairwise(edges)]

        def gathered(name: str, parts: list[Ints], last: Floats) -> Floats:
            found = [getattr(sheet, name)[at] for sheet, at in zip(sheets, parts, strict=True)]
            return np.concatenate([*found, last])

        truth, slow = self._truth, schedule.slow
        cost = gathered("cost", own, truth.cost[slow])
        self._upper = gathered("upper", own, schedule.upper[slow])
        self._lower = gathered("lower", own, np.minimum(schedule.lower[slow], schedule.upper[slow]))
        self._floor = self._floors(fast, stop)
        self._price(cost, fast, stop)

        pieces = [entries(*pair) for pair in zip((*sheets, truth), (*own_rows, sums), strict=True)]
        offsets = np.cumsum([0, *map(len, own_rows)])
        row = np.concatenate([p[0] + offset for p, offset in zip(pieces, offsets, strict=True)])
        at, coefs = (np.concatenate([piece[n] for piece in pieces]) for n in (1, 2))
        height, width = len(rows) + len(sums), len(self._columns)
        # Columns that are past have their values. Those beyond the window, and cars that have not
        # come, are still zero.
        self._shift = np.bincount(row, coefs * schedule.values[at], height)
        self._entries = row, at, coefs
        self._entry_at = np.searchsorted(row, self._row_at).tolist()
        schedule.local[self._columns] = np.arange(width)
        local = schedule.local[at]
        inside = local >= 0
        starts = np.append(0, np.cumsum(np.bincount(row[inside], minlength=height)))
        lp = highs.Lp(
            cost * self._weight + self._premium,
            np.maximum(self._lower, np.minimum(self._floor, self._upper)),
            self._upper,
            sparse.csr_array((coefs[inside], local[inside], starts), shape=(height, width)),
            gathered("row_lower", own_rows, truth.row_lower[sums]) - self._shift,
            gathered("row_upper", own_rows, truth.row_upper[sums]) - self._shift,
        )
        self._lower = lp.lower
        if ease == Ease.ROWS:
            lp = self._elastic(lp, np.append(rows, sums))
        self._solver = highs.load(lp, presolve="off")
        self._whole = bool(schedule.year.stage.integer[fast].any())
        partner = schedule.partner[fast]
        self._partner = np.where(partner >= 0, schedule.local[partner], -1).tolist()
        self._index = np.arange(max(height, width), dtype=np.int32)

    def _floors(self, fast: Ints, stop: int) -> Floats:
        """Batteries keep their backup charge while the grid is up, and regain it evenly."""
        schedule, now, floor = self._schedule, self._now, np.full(len(self._columns), -np.inf)
        year = schedule.year
        for name, floors_kwh in year.floors_kwh.items():
            if self._ease == Ease.NOTHING and not year.island.down[now]:
                span = year.layout.columns[f"{name}.level_kwh"]
                level_kwh = schedule.values[span.start + now - 1] if now else floors_kwh[0]
                hours = np.cumsum(year.timeline.hours[now:stop])
                regained_kwh = level_kwh + floors_kwh[now] * hours / year.island.recovery_hours
                mine = np.flatnonzero((fast >= span.start) & (fast < span.stop))
                floor[mine] = np.minimum(floors_kwh[now], regained_kwh)
        return floor

    def _price(self, cost: Floats, fast: Ints, stop: int) -> None:
        """What turns the model's costs into the window's: `cost * weight + premium`."""
        schedule, now = self._schedule, self._now
        later_h = schedule.ends_h[schedule.year.layout.step[fast]] - schedule.ends_h[now]
        weight = 1 + _PER_HOUR * np.where(schedule.shortage[fast], -later_h, later_h)
        self._scale = highs.cost_scale(cost)
        self._weight = np.append(weight, schedule.peak_weights(now, stop)) * self._scale
        self._dearest = float(np.abs(cost).max(initial=0.0)) or 1.0
        self._premium = schedule.firm[self._columns] * self._weight * (_FIRM * self._dearest)

    def _elastic(self, lp: highs.Lp, rows: Ints) -> highs.Lp:
        """Any row may be missed at a price. A reserve gives way before a load, the rest after."""
        schedule, height = self._schedule, len(rows)
        layout = schedule.year.layout
        reserve = layout.rows.get("reserve.requirement", slice(0, 0))
        price = np.where(schedule.soft[rows], 20.0, 10.0) * _FIRM
        price[(rows >= reserve.start) & (rows < reserve.stop)] = 1e-2
        price *= self._dearest * self._scale * np.where(schedule.last[rows] == self._now, 2.0, 1.0)
        each = sparse.eye_array(height, format="csr")
        return highs.Lp(
            np.concatenate([lp.cost, price, price]),
            np.append(lp.lower, np.zeros(2 * height)),
            np.append(lp.upper, np.full(2 * height, np.inf)),
            sparse.hstack([lp.matrix, each, -each], format="csr"),
            lp.row_lower,
            lp.row_upper,
        )

    def advance(self) -> bool:
        """Hold the step just decided, put in the truth about the next, and decide that.

        False means that this takes a new window.
        """
        if self._ease != Ease.NOTHING:
            return False
        solver, truth, index = self._solver, self._truth, self._index
        self._now += 1
        k = self._now - self._start
        past, a, b = self._column_at[k - 1 : k + 2]
        at, values = self._columns[a:b], self._schedule.values
        cost = truth.cost[at]
        if np.abs(cost).max(initial=0.0) > 0.1 * _FIRM * self._dearest:
            return False
        lower, upper = self._lower, self._upper
        lower[past:a] = upper[past:a] = values[self._columns[past:a]]
        upper[a:b] = truth.upper[at]
        lower[a:b] = np.maximum(truth.lower[at], np.minimum(self._floor[a:b], upper[a:b]))
        solver.changeColsBounds(b - past, index[past:b], lower[past:b], upper[past:b])
        solver.changeColsCost(b - a, index[a:b], cost * self._weight[a:b] + self._premium[a:b])
        a, b = self._row_at[k : k + 2]
        rows, shift = self._rows[a:b], self._shift[a:b]
        if self._schedule.varying[self._now]:
            shift = self._restate(k)
        least, most = truth.row_lower[rows] - shift, truth.row_upper[rows] - shift
        solver.changeRowsBounds(b - a, index[a:b], least, most)
        return self._decide()

    def _restate(self, k: int) -> Floats:
        """Put in the true coefficients of a step, such as a heat pump's. Returns its rows' past."""
        schedule, (a, b) = self._schedule, self._row_at[k : k + 2]
        told = slice(*self._entry_at[k : k + 2])
        row, at, coefs = entries(self._truth, self._rows[a:b])
        old, new = (
            dict(zip(zip(r.tolist(), c.tolist(), strict=True), v.tolist(), strict=True))
            for r, c, v in ((part[told] for part in self._entries), (row + a, at, coefs))
        )
        for key in sorted(old.keys() | new.keys()):
            if old.get(key) != new.get(key) and schedule.local[key[1]] >= 0:
                self._solver.changeCoeff(key[0], schedule.local[key[1]], new.get(key, 0.0))
        past = np.where(schedule.local[at] < 0, schedule.values[at], 0.0)
        return np.bincount(row, coefs * past, b - a).astype(np.float64)

    def _decide(self) -> bool:
        """Solve, and make the present step real: whole units, and no two-way flows."""
        k, schedule = self._now - self._start, self._schedule
        a, b = self._column_at[k : k + 2]
        found = self._solve(a, b)
        while found is not None and (choices := self._choices(found, a)):
            tried = []
            for column, least, most in choices:
                self._solver.changeColBounds(column, least, most)
                if (own := self._solve(a, b)) is not None:
                    tried.append((self._solver.getObjectiveValue(), column, least, most, own))
                self._solver.changeColBounds(column, self._lower[column], self._upper[column])
            if not tried:
                return False
            _, column, least, most, found = min(tried)
            self._lower[column], self._upper[column] = least, most
            self._solver.changeColBounds(column, least, most)
        if found is None:
            return False
        at, values = (
            self._columns[a:b],
            np.minimum(np.maximum(found, self._lower[a:b]), self._upper[a:b]),
        )
        floored = self._ease == Ease.NOTHING and schedule.year.floors_kwh
        if floored and (values[schedule.firm[at]] > _NOISE).any():
            return False  # a firm load comes before the backup charge
        if self._whole:
            values = np.where(schedule.year.stage.integer[at], values.round(), values)
        schedule.values[at] = values
        return True

    def _solve(self, a: int, b: int) -> list[float] | None:
        if not len(self._columns):
            return []
        if highs.run(self._solver, "a rolling plan") != HighsModelStatus.kOptimal:
            return None
        return self._solver.getSolution().col_value[a:b]

    def _choices(self, found: list[float], a: int) -> list[tuple[int, float, float]]:
        """The two ways to mend the first fault of the present step, as bounds on a column."""
        integer, lower, upper = self._schedule.year.stage.integer, self._lower, self._upper
        for column, value in enumerate(found, start=a):
            if value <= _NOISE:
                continue
            other = self._partner[column]
            if a <= other < a + len(found) and found[other - a] > _NOISE:
                return [(c, 0.0, 0.0) for c in (column, other) if lower[c] <= 0]
            if (
                self._whole
                and integer[self._columns[column]]
                and abs(value - round(value)) > _NOISE
            ):
                whole = float(np.floor(value))
                ways = [(column, lower[column], whole), (column, whole + 1, upper[column])]
                return [way for way in ways if way[1] <= way[2]]
        return []

    def close(self) -> None:
        self._schedule.local[self._columns] = -1
        self._solver.clear()
