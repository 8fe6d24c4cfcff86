"""A tariff laid on a time line: what the optimiser and the bill both start from."""

from __future__ import annotations

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stochmg.inputs.tariffs.calendar import Clock, always
from stochmg.inputs.tariffs.terms import EnergyRate, Tariff
from stochmg.problem import Bools, Floats, Ints
from stochmg.timeline import Timeline

USUAL_WINDOW_MINUTES = 15
_NONE: Floats = np.zeros(0)


@dataclass(frozen=True, eq=False)
class EnergyTiers:
    """Past each limit, the energy of some hours of a month costs `rises` more per kWh."""

    month: int
    steps: Ints
    hours: Floats
    """How much of each of those steps counts."""
    limits: Floats
    """In kWh, or in kWh per kW of billing demand."""
    rises: Floats
    per_kw: bool
    within: tuple[tuple[Floats, Floats], ...] = ()
    """For each block that the limits make: limits in kWh from its start, and the rises there."""

    def price_range(self) -> tuple[Floats, Floats]:
        """The least and the most that a kWh of each block costs above the first price."""
        start = np.append(0.0, np.cumsum(self.rises))
        inner = [np.append(0.0, np.cumsum(rises)) for _, rises in self.within] or [np.zeros(1)]
        return start + [x.min() for x in inner], start + [x.max() for x in inner]


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A price on one peak of a month. Past each limit a kW costs `rises` more."""

    month: int
    windows: Ints | None
    """The demand windows whose peak is charged. None stands for the month's billing demand."""
    price_per_kw: float
    limits_kw: Floats
    rises: Floats
    daily: bool = False
    ratcheted: bool = False
    """Whether the ratchet is a floor under the peak of its windows."""
    coincident: bool = False


class Weights(NamedTuple):
    """How often a kWh counts, and for each month a monthly amount and a daily one."""

    energy: float
    monthly: Floats
    daily: Floats

    def of(self, charge: DemandCharge) -> float:
        return float((self.daily if charge.daily else self.monthly)[charge.month])


@dataclass(frozen=True, eq=False)
class Rates:
    tariff: Tariff
    timeline: Timeline
    price_per_kwh: Floats
    """In the first tier."""
    export_price_per_kwh: Floats | None
    """None if nothing may be exported."""
    window: Ints
    """The demand window of each step."""
    energy_tiers: tuple[EnergyTiers, ...] = ()
    demand_charges: tuple[DemandCharge, ...] = ()
    ratchet: Floats | None = None
    """Entry (m, j) is the share of month j's peak that is a floor under month m's demand."""
    factor: float = 1.0
    """Scales the whole bill."""
    notes: tuple[str, ...] = ()
    sell_all_price_per_kwh: Floats | None = None
    """Of output that is sold whole, through a meter of its own."""

    @classmethod
    def free(cls, timeline: Timeline) -> Rates:
        steps = timeline.steps
        return cls(Tariff("plain prices"), timeline, np.zeros(steps), None, np.arange(steps))

    @property
    def net_metering(self) -> bool:
        return self.tariff.exports == "net_metering"

    @cached_property
    def window_month(self) -> Ints:
        return self.timeline.month[np.flatnonzero(np.diff(self.window, prepend=-1))]

    @property
    def billing_shares(self) -> Floats | None:
        """The ratchet, with each month's own peak counted in full."""
        return None if self.ratchet is None else np.maximum(self.ratchet, np.eye(len(self.ratchet)))

    def weights(self, *, yearly: bool) -> Weights:
        """For a year, or for the months as they fall in the horizon."""
        timeline = self.timeline
        repeats = timeline.repeats if yearly else 1.0
        monthly = timeline.months_per_year if yearly else timeline.month_share
        return Weights(repeats, monthly, timeline.month_days * repeats)

    def fixed(self, weights: Weights) -> Floats:
        tariff = self.tariff
        return tariff.fixed_per_month * weights.monthly + tariff.fixed_per_day * weights.daily

    def minimum(self, weights: Weights) -> Floats | None:
        tariff = self.tariff
        if not (tariff.minimum_per_month or tariff.minimum_per_day):
            return None
        by_day = tariff.minimum_per_day * weights.daily
        return np.maximum(tariff.minimum_per_month * weights.monthly, by_day)

    def resale_pays(self) -> Bools:
        """The steps in which importing and exporting at once could earn money."""
        if self.export_price_per_kwh is None or self.net_metering:
            return np.zeros(self.timeline.steps, dtype=bool)
        lowest = self.price_per_kwh.copy()
        for tiers in self.energy_tiers:
            lowest[tiers.steps] += tiers.price_range()[0].min()
        return np.asarray(self.export_price_per_kwh > lowest)

    def with_prices(
        self,
        import_per_kwh: Floats | None,
        export_per_kwh: Floats | None,
        demand_per_kw_month: float,
        factor: float,
    ) -> Rates:
        """With a grid's own prices: those of imports add, and that of exports replaces."""
        price = self.price_per_kwh + (0.0 if import_per_kwh is None else import_per_kwh)
        if export_per_kwh is None:
            export_per_kwh = price if self.net_metering else self.export_price_per_kwh
        months = range(len(self.timeline.month_share) if demand_per_kw_month else 0)
        flat = [DemandCharge(m, None, demand_per_kw_month, _NONE, _NONE) for m in months]
        return replace(
            self,
            price_per_kwh=price,
            export_price_per_kwh=export_per_kwh,
            demand_charges=(*self.demand_charges, *flat),
            factor=factor,
        )


@runtime_checkable
class Metered(Protocol):
    """An asset whose `import_kw` and `export_kw` a utility bills."""

    limit_kw: float | None
    availability: Floats

    def rates(self, timeline: Timeline) -> Rates: ...


def lay_out(tariff: Tariff, timeline: Timeline, holidays: Sequence[dt.date | str] = ()) -> Rates:
    """Faults raise ValueError."""
    layout = _Layout(tariff, timeline, holidays)
    rule = tariff.energy_period
    price = layout.mean(lambda clock: np.array(tariff.adjustment_per_kwh)[clock.month])
    export_price = np.zeros(timeline.steps)
    if rule is not None:
        first = np.array([rate.tiers.prices[0] for rate in tariff.energy])
        sold = np.array([rate.export_price_per_kwh for rate in tariff.energy])
        price = price + layout.mean(lambda clock: first[rule(clock)])
        export_price = layout.mean(lambda clock: sold[rule(clock)])
    window = layout.windows()
    return Rates(
        tariff,
        timeline,
        price,
        {"net_billing": export_price, "net_metering": price}.get(tariff.exports),
        window,
        tuple(layout.energy_tiers()),
        tuple(layout.demand_charges(window)),
        layout.ratchet(),
        notes=tuple(dict.fromkeys([*tariff.notes, *layout.notes])),
        sell_all_price_per_kwh=export_price if tariff.exports == "sell_all" else None,
    )


def _rises(rate: EnergyRate) -> Floats:
    """From tier to tier, and then within each."""
    return np.concatenate([np.diff(tiers.prices) for tiers in (rate.tiers, *rate.within)])


class _Layout:
    def __init__(
        self, tariff: Tariff, timeline: Timeline, holidays: Sequence[dt.date | str]
    ) -> None:
        self._tariff, self._timeline, self._holidays = tariff, timeline, holidays
        self._clock: Clock | None = None
        self._calendar_month = np.asarray(timeline.index[timeline.month_first_step].month) - 1
        self.notes: list[str] = []
        dated = {int(str(day)[:4]) for day in holidays if re.match(r"\d{4}-", str(day))}
        if dated and dated.isdisjoint(timeline.index.year):
            self.notes.append(
                "none of its dated holidays is in a year of the case, so they have no effect. "
                'A day such as "July 4" holds in every year.'
            )
        if tariff.exports == "net_metering":
            self.notes.append(
                "with net metering, exports are credited at the price of their hour, up to the "
                "year's energy charges."
            )

    def mean(self, rule: Callable[[Clock], ArrayLike]) -> Floats:
        """Each step's mean of a value that goes by the clock."""

        def on(times: pd.DatetimeIndex) -> ArrayLike:
            self._clock = self._clock or Clock.of(times, self._holidays)
            return rule(self._clock)

        return self._timeline.from_calendar(on)

    def _share(self, rule: Callable[[Clock], ArrayLike]) -> Floats:
        """The part of each step that fits the rule and lies in the step's own billing month."""
        own = self._calendar_month[self._timeline.month] % 2  # a step touches two months at most
        even, odd = (self.mean(lambda c, k=k: (c.month % 2 == k) & rule(c)) for k in (0, 1))  # type: ignore[misc]
        return np.where(own, odd, even)

    def windows(self) -> Ints:
        tariff, timeline = self._tariff, self._timeline
        minutes, step_minutes = tariff.demand_window_minutes, timeline.step_minutes
        peaks = tariff.demand or any(rate.limits_per_kw for rate in tariff.energy)
        if peaks and step_minutes > (minutes or USUAL_WINDOW_MINUTES):
            meter = f"{minutes:g}" if minutes else f"commonly {USUAL_WINDOW_MINUTES}"
            self.notes.append(
                f"peaks are means over {step_minutes} minutes. The meter's, over {meter} minutes, "
                "can be higher."
            )
        if minutes is None or minutes <= step_minutes:
            return np.arange(timeline.steps)
        if minutes % step_minutes:
            raise ValueError(
                f"its demand window of {minutes:g} minutes is not a whole number of steps. Change "
                "time.step_minutes, or set demand_window_minutes"
            )
        offset = timeline.index[0].utcoffset() or dt.timedelta()
        block = (timeline.edges_s[:-1] + offset.total_seconds()) // (60 * minutes)
        starts = (np.diff(block) != 0) | (np.diff(timeline.month) != 0)
        return np.append(0, np.cumsum(starts))

    def energy_tiers(self) -> Iterator[EnergyTiers]:
        """Periods with the same limits fill their tiers together."""
        tariff, timeline, rule = self._tariff, self._timeline, self._tariff.energy_period
        if rule is None:
            return
        groups = defaultdict(list)
        for k, rate in enumerate(tariff.energy):
            inner = tuple(block.limits for block in rate.within)
            groups[rate.tiers.limits, inner, rate.limits_daily, rate.limits_per_kw].append(k)
        self._note_split(self.mean(lambda c: rule(c) ** 2) - self.mean(rule) ** 2)
        for (limits, inner, daily, per_kw), members in groups.items():
            if not limits:
                continue
            shares = np.array([self.mean(lambda c, k=k: rule(c) == k) for k in members])  # type: ignore[misc]
            rises = np.array([_rises(tariff.energy[k]) for k in members])
            span = timeline.month_days if daily else timeline.month_share
            inside = shares.sum(axis=0)
            for month, steps in self._by_month(inside):
                hours = shares[:, steps] * timeline.hours[steps]
                each = hours.sum(axis=1)
                if (spread := np.ptp(rises[each > 0], axis=0).max()) > 1e-7:
                    self.notes.append(
                        f"its periods' prices change between tiers by amounts up to {spread:.2g} "
                        "per kWh apart. Their mean is used, weighted by the periods' hours."
                    )
                if inside[timeline.month == month].min() < 1 - 1e-9:
                    self.notes.append(
                        "its periods have different tier limits, so only those with the same "
                        "limits count their energy together."
                    )
                mean = each @ rises / each.sum()
                outer, *rest = np.split(mean, np.cumsum([len(x) for x in (limits, *inner)])[:-1])
                within = tuple(
                    (np.array(own) * span[month], rise)
                    for own, rise in zip(inner, rest, strict=True)
                )
                kept = (np.abs(outer) > 1e-12) | bool(within)
                if kept.any():
                    ends = np.array(limits)[kept] * span[month]
                    counted = hours.sum(axis=0)
                    yield EnergyTiers(month, steps, counted, ends, outer[kept], per_kw, within)

    def demand_charges(self, window: Ints) -> Iterator[DemandCharge]:
        timeline = self._timeline
        whole = np.bincount(timeline.month, self._share(always) * timeline.hours)
        for rate in self._tariff.demand:
            # A ratchet holds up what is charged, and never what is credited.
            scope = self._tariff.ratchet_raises if min(rate.tiers.prices) >= 0 else "flat"
            scope = "flat" if rate.coincident else scope
            applies = season = self._share(rate.season)
            if rate.hours is not None:
                applies = self._share(lambda c, r=rate: r.season(c) & r.hours(c))  # type: ignore[misc]
                self._note_split(applies * (season - applies))
            # A season that covers part of a month is charged for that part.
            part = np.bincount(timeline.month, season * timeline.hours) / whole
            rises = np.diff(rate.tiers.prices)
            limits_kw, rises = np.array(rate.tiers.limits)[rises != 0], rises[rises != 0]
            for month, steps in self._by_month(applies):
                flat = rate.hours is None or scope == "billing_demand"
                windows = None if flat else np.unique(window[steps])
                price = rate.tiers.prices[0] * part[month]
                yield DemandCharge(
                    month,
                    windows,
                    price,
                    limits_kw,
                    rises * part[month],
                    rate.daily,
                    scope == "periods" and not flat,
                    rate.coincident,
                )

    def ratchet(self) -> Floats | None:
        if not self._tariff.ratchets:
            return None
        count = len(self._calendar_month)
        shares = np.zeros((count, count))
        for ratchet in self._tariff.ratchets:
            for month, back in np.ndindex(count, ratchet.months_back):
                source = month - back - 1
                if source < 0:  # the year before was like the first
                    source %= 12
                if source < count:
                    share = ratchet.shares[self._calendar_month[source]]
                    shares[month, source] = max(shares[month, source], share)
        if count < 12:
            self.notes.append("its ratchet sees only the months that are modelled.")
        return shares

    def _by_month(self, share: Floats) -> Iterator[tuple[int, Ints]]:
        steps = np.flatnonzero(share > 0)
        months = self._timeline.month[steps]
        for month in np.unique(months):
            yield int(month), steps[months == month]

    def _note_split(self, mixed: Floats) -> None:
        if (mixed > 1e-9).any():
            self.notes.append(
                "some steps span more than one of its periods. They pay the mean price and count "
                "towards each period's peak. Shorter steps avoid that."
            )
