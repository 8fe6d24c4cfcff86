"""The charge that batteries keep against a day that turns out harder than its forecast.

A forecast alone lets a battery run down before a dark morning. So in each step in sight the
batteries are asked for the charge that would hold the meter's peaks on a very hard day. A kWh that
is lacking would raise the peak by 1 kW over the hours that the charge must last, so it is priced by
their inverse. The price is far below a demand charge, so the reserve is filled by cheap means, and
is spent rather than let a peak through. For this alone the site is one node with one battery.

Where a case bounds unserved load and has no demand charge, the charge is what the firm supplies
would lack on that day, and it is worth buying.

The constants were chosen on years of the hospital and the office that the benchmark does not use.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochmg.assets.base import ELECTRICITY
from stochmg.control.forecast import ahead_of
from stochmg.control.outlook import Outlook
from stochmg.control.year import HEDGE, ReplayYear, electric_stores
from stochmg.problem import Floats, Ints

_CHANCE_PER_HOUR = 0.0075
"""Of a very hard day that sets the month's peak, for each hour that the reserve is lacking."""
_GUARD = 2.0
"""Where load is at stake, a lack for one hour's need costs this many times the dearest supply."""
_FADE_HOURS = 16.0
"""Further ahead a lack counts less, since by then more will be known."""
_SLIGHT = 0.1
"""A demand charge below this share of the dearest is not worth a reserve."""


class Reserves(NamedTuple):
    """What `ask` works from. With no `row`, nothing is asked."""

    hard_kw: Floats = np.zeros((0, 0))
    peaks: Ints = np.zeros((0, 0), dtype=np.int64)
    site: Floats = np.zeros((0, 0))
    """By step: the stores' least and usable kWh, and kW in; the kWh for each kW in and out; the
    meter's limit; and the hours."""
    prices: Floats = np.zeros(0)
    """By the steps ahead, of a kWh that is lacking for one hour's need."""
    row: int = -1
    lack: int = -1


class Hedge:
    def __init__(self, year: ReplayYear, outlook: Outlook) -> None:
        self._year, steps = year, year.timeline.steps
        columns, expected = outlook.usual.columns, outlook.usual.truth
        hours, assets = year.timeline.hours, year.inputs.assets

        def most(column: str) -> Floats:
            own = expected.upper[columns.get(column, slice(0))]
            return own if len(own) == steps else np.zeros(steps)

        made_kw, limit_kw = np.zeros((2, steps))
        for flow in year.ledger.flows[ELECTRICITY]:
            asset = assets.get(flow.asset_name)
            if asset is not None and flow.direction > 0:
                made_kw += most(flow.column) * (asset.rule_role() == "unit")
                limit_kw += most(flow.column) * asset.connection
        made = np.arange(0, steps, outlook.every)
        reach = outlook.hard_kw.shape[1]
        self._hard_kw = outlook.hard_kw - ahead_of(made_kw, made, reach)

        least_kwh, usable_kwh, in_kw = np.zeros((3, steps))
        stores = electric_stores(year.ledger)
        for name in stores:
            lowest_kwh = expected.lower[columns[f"{name}.level_kwh"]]
            # A backup charge that follows the past week is known only as it is at the start.
            lowest_kwh = lowest_kwh.clip(year.floors_kwh.get(name, [0.0])[0])
            least_kwh += lowest_kwh
            usable_kwh += (most(f"{name}.level_kwh") - lowest_kwh).clip(0)
            in_kw += most(f"{name}.charge_kw")
        into, out = (
            min(getattr(assets[name], f"{way}_efficiency", 1.0) for name in stores)
            for way in ("charge", "discharge")
        )
        site = least_kwh, usable_kwh, in_kw, hours * into, hours / out, limit_kw, hours
        self._site = np.stack(site, axis=1)
        self._dearest = year.truth.cost[year.peaks].max(initial=0.0)
        fading = np.exp(-np.arange(reach) * hours[0] / _FADE_HOURS)
        guard = _GUARD * year.supply_price[0] / hours[0] if year.guards_supply else 0.0
        self._prices = (_CHANCE_PER_HOUR * self._dearest or guard) * fading
        self._peaks = self._peaks_by_step()
        self._row = year.layout.rows[f"{HEDGE}.reserve"].start
        self._lack = year.layout.columns[f"{HEDGE}.lack_kwh"].start

    def _peaks_by_step(self) -> Ints:
        """For each step, the columns of the peaks that its imports count in, and then -1."""
        year, matrix = self._year, self._year.truth.matrix
        cost = year.truth.cost[year.peaks]
        peaks = year.peaks[(cost == 0) | (cost > _SLIGHT * self._dearest)]
        pairs = (abs(matrix[:, peaks]).T @ abs(matrix)).tocoo()
        step = year.layout.step[pairs.col]
        keys = np.unique((step * len(peaks) + pairs.row)[step >= 0])
        step, which = np.divmod(keys, max(len(peaks), 1))
        place = np.arange(len(step)) - np.searchsorted(step, step)
        found = np.full((year.timeline.steps, place.max(initial=0) + 1), -1)
        found[step, place] = peaks[which]
        return found

    def reserves(self, true_rows: Ints) -> Reserves:
        row = int(true_rows[self._row])
        return Reserves(self._hard_kw, self._peaks, self._site, self._prices, row, self._lack)


def ask(v: NDArray[Any], reserves: Reserves, now: int, made: int, late: int) -> None:
    """Set the reserves for the steps in sight, by the peaks so far and those `lower_ahead`."""
    hard_kw, peaks, site, prices, row, lack = reserves
    need_kwh = lasts_hours = 0.0
    for n in range(min(hard_kw.shape[1] - late, len(site) - now) - 1, -1, -1):
        t = now + n
        reserve, lacking, most_kw, hours = v[row + t], v[lack + t], site[t, 5], site[t, 6]
        reserve["lower"] = reserve["lower_ahead"] = site[t, 0] + need_kwh if need_kwh else 0.0
        lacking["cost"] = lacking["cost_ahead"] = prices[n] * hours / max(lasts_hours, 1.0)
        for p in range(peaks.shape[1]):
            if peaks[t, p] >= 0:
                peak = v[peaks[t, p]]
                most_kw = min(most_kw, max(peak["lower"], peak["lower_ahead"], peak["value"]))
        short_kw = max(hard_kw[made, late + n] - most_kw, -site[t, 2])
        need_kwh = min(
            max(need_kwh + short_kw * site[t, 4 if short_kw > 0 else 3], 0.0), site[t, 1]
        )
        lasts_hours = lasts_hours + hours if need_kwh else 0.0
