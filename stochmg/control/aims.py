"""What stands for the time beyond a window: targets for the peaks, and values of stored energy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stochmg.assets.base import ELECTRICITY
from stochmg.case.inputs import Inputs
from stochmg.control.forecast import steps_per_day
from stochmg.control.knowledge import series_of
from stochmg.control.window import Window
from stochmg.control.year import ReplayYear, row_of_entries, with_entries
from stochmg.problem import Floats, Ints
from stochmg.timeline import Timeline

TAUGHT = (".import_kw", ".level_kwh", ".load_kw")
"""The ends of the names of the dispatch columns that a controller learns from."""

_PEAK_POWER = 0.75
"""At 1, every day left would be as hard as this one. At 0, none would come near it."""
_ABOVE_TARGET = 0.45
"""The least share of its price that a kW above the target bears."""
_HEADROOM = 0.025
"""Foresight's peaks are out of reach, so targets are higher by this share of the load."""
_HARD_HEADROOM = 0.07
"""A very hard day is allowed this much more again, or fuel would be burned for it every day."""
_KEPT_VALUE = 0.9
"""What a stored kWh is worth, as a share of the last week's marginal price."""
_PULL = 4.0
"""For a store that lasts days, that share is this much higher for each capacity it is behind."""
_WEEK_DAYS, _PAST_WEEKS = 7, 3


@dataclass(frozen=True, eq=False)
class Lessons:
    """Optimal dispatch in some of a plan's scenarios, with weights that sum to 1.

    Only their means are used, by month or fortnight, so a controller cannot tell its scenario or
    read a day's events from them.
    """

    dispatches: Sequence[Mapping[str, Floats]]
    weights: Floats
    past: Mapping[str, Floats] = field(default_factory=dict)
    """By key, the last weeks of one scenario, which stand for those before the first step."""

    def mean(self, column: str) -> Floats | None:
        if not all(column in own for own in self.dispatches):
            return None
        return np.asarray(self.weights @ np.array([own[column] for own in self.dispatches]))


def last_weeks(inputs: Inputs, timeline: Timeline) -> dict[str, Floats]:
    """A site has run before its year begins. A short horizon has none: it would be its future."""
    week = _WEEK_DAYS * steps_per_day(timeline)
    if (weeks := timeline.steps // week) < 4 * _PAST_WEEKS:
        return {}
    span = slice((weeks - _PAST_WEEKS) * week, weeks * week)
    return {key: values[span] for key, values in series_of(inputs, timeline.steps).items()}


class Aims:
    def __init__(self, year: ReplayYear, lessons: Lessons | None) -> None:
        self._year, self._day, steps = year, steps_per_day(year.timeline), year.timeline.steps
        self._stores: dict[str, tuple[str, Floats | None]] = {}
        self._balances: dict[str, list[slice]] = {}
        for carrier, flows in year.ledger.flows.items():
            for name in {flow.asset_name for flow in flows}:
                if f"{name}.level_kwh" in year.ledger.columns.keys() & year.layout.columns.keys():
                    self._stores[name] = carrier, self._usual_levels_kwh(name, lessons)
                    self._balances[carrier] = [
                        span
                        for group, span in year.layout.rows.items()
                        if group.removesuffix(".balance").partition("@")[0] == f"carriers.{carrier}"
                    ]
        self._prices = {c: np.zeros((len(own), steps)) for c, own in self._balances.items()}
        self._noted = 0
        self._peaks: Ints = np.zeros(0, dtype=np.int64)
        if lessons and len(year.peaks):
            self._learn_peaks(lessons)

    def _usual_levels_kwh(self, name: str, lessons: Lessons | None) -> Floats | None:
        """For a store that lasts days: by day, the plan's mean level within a week of it."""
        columns, upper = self._year.layout.columns, self._year.truth.upper
        mean_kwh = lessons.mean(f"{name}.level_kwh") if lessons else None
        if mean_kwh is None or f"{name}.discharge_kw" not in columns:
            return None
        days = np.arange(0, len(mean_kwh), self._day)
        moved_kwh = np.abs(np.diff(mean_kwh)).sum() / len(days)
        if moved_kwh >= 0.25 * upper[columns[f"{name}.level_kwh"].start]:
            return None
        total = np.append(0.0, np.cumsum(mean_kwh))
        a, b = ((days + n * _WEEK_DAYS * self._day).clip(0, len(mean_kwh)) for n in (-1, 1))
        return np.asarray((total[b] - total[a]) / (b - a))

    def _learn_peaks(self, lessons: Lessons) -> None:
        """The plan's imports, put into this year's own rows for its peaks."""
        year, layout, truth = self._year, self._year.layout, self._year.truth
        slow = with_entries(truth.matrix, layout.slow[truth.matrix.indices])
        rows = np.flatnonzero((np.diff(slow.indptr) == 1) & (truth.row_lower != truth.row_upper))
        columns, coefs = slow.indices[slow.indptr[rows]], slow.data[slow.indptr[rows]]
        matrix, imports = truth.matrix[rows], np.zeros(year.stage.width, dtype=bool)
        values = np.zeros((year.stage.width, len(lessons.weights)))
        meters = [
            n for n in layout.columns if n.endswith(TAUGHT[0]) and lessons.mean(n) is not None
        ]
        for name in meters:
            values[layout.columns[name]] = np.transpose([own[name] for own in lessons.dispatches])
            imports[layout.columns[name]] = True
        metered = np.bincount(row_of_entries(matrix), imports[matrix.indices], len(rows))
        kept = (metered > 0) & (metered == np.diff(matrix.indptr) - 1)
        kept &= np.isin(columns, year.peaks)
        bound = np.where(coefs > 0, truth.row_lower[rows], truth.row_upper[rows])
        self._peaks, place = np.unique(columns[kept].astype(np.int64), return_inverse=True)
        peaks_kw = np.zeros((len(self._peaks), len(lessons.weights)))
        np.maximum.at(peaks_kw, place, ((bound[:, None] - matrix @ values) / coefs[:, None])[kept])
        self._targets_kw = peaks_kw @ lessons.weights

        # With one meter, a target moves with the load that has been seen so far.
        load_kw, usual_kw = np.zeros((2, year.timeline.steps))
        for name, demand in year.inputs.demand.items() if len(meters) == 1 else ():
            mean_kw = lessons.mean(f"demand.{name}.load_kw")
            if (demand.carrier or name) == ELECTRICITY and mean_kw is not None:
                load_kw, usual_kw = load_kw + demand.load_kw, usual_kw + mean_kw
        so_far_kwh = np.cumsum(usual_kw)
        excess = np.cumsum(load_kw - usual_kw) / np.where(so_far_kwh > 0, so_far_kwh, np.inf)
        self._excess = excess.clip(-0.5, 0.5)
        months = np.split(usual_kw, year.timeline.month_first_step[1:])
        high_kw = np.array([np.quantile(own, 0.75) for own in months])
        self._high_kw = high_kw[year.stage.part[self._peaks]]

    def note_prices(self, window: Window, now: int) -> None:
        """Keep the marginal prices of the steps that a window has decided."""
        for carrier, spans in self._balances.items():
            for prices, span in zip(self._prices[carrier], spans, strict=True):
                rows = window.true_rows[span][self._noted : now]
                prices[self._noted : now] = np.abs(window.variables["price"][rows])
        self._noted = now

    def set(self, window: Window, now: int) -> None:
        """For the day that follows."""
        year, v, starts = self._year, window.variables, self._year.timeline.month_first_step
        # A peak is set once for the rest of its month, so a window bears only a part of its price.
        left = np.append(starts[1:], year.timeline.steps) - np.maximum(starts, now)
        share = np.minimum((window.ahead + self._day / 2) / left.clip(1), 1.0) ** _PEAK_POWER
        if len(self._peaks):
            share = share.clip(_ABOVE_TARGET)
            above_kw = (self._excess[now] + _HEADROOM) * self._high_kw
            v["floor"][self._peaks] = self._targets_kw + above_kw
            v["lower_ahead"][self._peaks] = v["floor"][self._peaks] + _HARD_HEADROOM * self._high_kw
        v["cost"][year.peaks] = year.truth.cost[year.peaks] * share[year.stage.part[year.peaks]]
        values = {}
        for carrier, prices in self._prices.items():
            past = np.sort(prices[:, max(now - _WEEK_DAYS * self._day, 0) : now], axis=None)
            # The dearest steps are those of outages and peaks, which have reserves of their own.
            values[carrier] = past.clip(max=past[4 * len(past) // 5]).mean() if len(past) else 0.0
        for name, (carrier, usual_kwh) in self._stores.items():
            levels, worth = v[year.layout.columns[f"{name}.level_kwh"]], _KEPT_VALUE
            if usual_kwh is not None and now and (size_kwh := levels["upper"][now]):
                behind = (usual_kwh[now // self._day] - levels["value"][now - 1]) / size_kwh
                worth = max(1 + _PULL * behind, 0.0)
            levels["end_value"][now : now + self._day + window.ahead] = worth * values[carrier]
