"""When a fleet must take all the charge that it can get.

A depot may take in less on a hard weekday than its trips use, and live on its batteries until the
weekend. A window of a day does not see that, and would let spare power go by until it is too late.
So a fleet is *strained* for a week from each day whose trips are forecast to use nearly all that
its plugs, its cabinets and the site can give. Each kWh that it then takes in has a worth.
"""

from __future__ import annotations

import numpy as np

from stochmg.assets.base import ELECTRICITY
from stochmg.control.forecast import steps_per_day
from stochmg.control.outlook import Outlook
from stochmg.control.window import Window
from stochmg.control.year import ReplayYear
from stochmg.problem import Floats

_STRAINED = 0.9
"""The share of a day's room. The rest is for trips that take more than their forecast."""
_WORTH = 0.25
"""As a share of the price of a kWh of margin, which therefore still comes first."""
_WEEK_DAYS = 7


class Strain:
    def __init__(self, year: ReplayYear, outlook: Outlook, fleets: list[str]) -> None:
        self._year, self._outlook, self._fleets = year, outlook, fleets
        self._day, steps, layout = steps_per_day(year.timeline), year.timeline.steps, outlook.usual
        assets, sheet = year.inputs.assets, layout.truth

        def most(column: str) -> Floats:
            span = layout.columns.get(column, slice(0))
            return np.bincount(layout.step[span].clip(0), sheet.upper[span], steps).astype(float)

        self._supply_kw = np.zeros(steps)
        for flow in year.ledger.flows.get(ELECTRICITY, []):
            asset = assets.get(flow.asset_name)
            if asset and flow.direction > 0 and (asset.connection or asset.rule_role() == "unit"):
                self._supply_kw += most(flow.column)
        self._use_kwh, self._room_kw = np.zeros((2, len(fleets), steps))
        for n, name in enumerate(fleets):
            # The most that a trip can be short by is its energy.
            into = getattr(assets[name], "charge_efficiency", 1.0)
            self._use_kwh[n] = most(f"{name}.short_kwh") / into
            shared = (layout.rows.get(f"{name}.{row}") for row in ("cabinets", "limit"))
            limits_kw = [sheet.row_upper[span] for span in shared if span]
            self._room_kw[n] = np.min([most(f"{name}.charge_kw"), *limits_kw], axis=0)
        self._until = np.zeros(len(fleets), dtype=np.int64)

    def set(self, window: Window, now: int) -> None:
        """For the day that follows."""
        year, outlook, day = self._year, self._outlook, slice(now, now + self._day)
        hours = year.timeline.hours[day]
        if len(hours) == self._day:
            spare_kw = self._supply_kw[day] - outlook.net_kw[now // outlook.every].mean()
            use_kwh, room_kw = self._use_kwh[:, day].sum(axis=1), self._room_kw[:, day]
            alone, together = (
                np.minimum(kw, spare_kw).clip(0) @ hours for kw in (room_kw, room_kw.sum(axis=0))
            )
            strained = (use_kwh > _STRAINED * alone) | (use_kwh.sum() > _STRAINED * together)
            self._until[strained] = now + _WEEK_DAYS * self._day
        for name, until in zip(self._fleets, self._until, strict=True):
            span = year.layout.columns[f"{name}.charge_kw"]
            price = year.truth.cost[year.layout.columns[f"{name}.lack_kwh"]].max(initial=0.0)
            own, steps = window.variables[span], year.layout.step[span]
            worth = _WORTH * price * year.timeline.hours[steps] * (now < until)
            # In an outage, stores and fuel are not spent on charge that is only a precaution.
            own["cost"] = year.truth.cost[span] - worth * ~year.island.down[steps]
            own["cost_ahead"] = year.truth.cost[span] - worth
            if now < until:
                own["slope"] = -np.abs(own["slope"])  # the sooner the better
