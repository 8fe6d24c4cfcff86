"""Parked cars, as a load and as a store."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stochmg.algebra import Expr, add, as_expr
from stochmg.assets.base import (
    ELECTRICITY,
    Asset,
    BackupSource,
    ControlledCars,
    CounterfactualAsset,
    Investment,
    Operation,
    Role,
    grid_down,
)
from stochmg.assets.parking import grouped, managed, pooled, tables, unmanaged
from stochmg.assets.parking.chargers import Shares, at_own_bays, first_come, nothing_more
from stochmg.assets.parking.outage import cars_as_source
from stochmg.assets.parking.settings import MAIN_TYPE, ChargerType, LotSettings
from stochmg.assets.parking.stays import (
    Flows,
    Kind,
    Stays,
    gain_limits_kwh,
    give_only_what_was_brought,
    home_co2_kg_per_kwh,
    lendable_kwh,
    participants,
    within,
)
from stochmg.assets.parking.supply import in_use
from stochmg.assets.registry import register
from stochmg.assets.sizes import Size
from stochmg.errors import Caution
from stochmg.inputs.sessions import Sessions
from stochmg.problem import Floats, IdlingRefiner, Ints, Trial
from stochmg.timeline import Timeline

_INDIVIDUAL_ENTRIES = 50_000
"""Past this many steps of cars in a scenario, `auto` groups them."""
_BRANCHED_SHARES = 300
"""Past this many, the shares of chargers are rounded when a design is evaluated."""


@register("parking_lot")
class ParkingLot(LotSettings):
    """Chargers, and the cars that park at them: see [Parking](../how-to/parking.md).

    A session's `arrival` and `departure` are local clock times unless they carry an offset, and
    part of a step counts as that part. `energy_kwh` is the battery's gain, so the meter sees it
    over `charge_efficiency`. Without `battery_kwh` and `arrival_kwh`, a car can give back only what
    it has gained in this stay. A session that does not end after it starts, or overfills its
    battery, is refused by row. One that crosses an end of the horizon wants the share of its energy
    that falls inside.

    A wish above `max_soc` is missed. Cars in the `participating_share` are spread evenly through
    the order of arrival. Cars add nothing to `[reserve]`. All types of charger share the lot's
    `life_years`.

    A `pooled` lot fed by `capacity_kwh` and `stored_kwh` wants no energy: cars may leave emptier
    than they came, which `LOT.drained_kwh_per_year` counts. Fed by `sessions`, each month's net
    charge must cover that month's wishes, and chargers limit only the total power. Its limits on
    level widen where the energy that it would hold without trading lies outside them.
    """

    flexible = True
    visits = "sessions"

    def invest(self, stage: Investment) -> None:
        r"""Declare the chargers of each type, and the wired bays.

        Notes
        -----
        Row `LOT.wired_bay_for_each_charger`: the chargers $N_k$ of all types stand in the
        `wired_bays` $B$, which may be bought before them.

        $$
        \sum_k N_k \le B
        $$
        """
        kinds: dict[str, LotSettings | ChargerType] = {
            MAIN_TYPE: self,
            **(self.charger_types or {}),
        }
        counts = [
            stage.size(
                _size_name(name),
                kind.chargers,
                capex=kind.capex_per_charger,
                om_per_year=kind.om_per_charger_year,
            )
            for name, kind in kinds.items()
            if kind.chargers is not None
        ]
        if self.assigned_chargers is not None:
            capex, upkeep = self.capex_per_charger, self.om_per_charger_year
            own = self.assigned_chargers
            counts.append(stage.size("assigned_chargers", own, capex=capex, om_per_year=upkeep))
        self.invest_in_cabinets(stage)
        stage.occupy(add(counts) * self.area_m2_per_charger)
        if self.wired_bays is not None:
            bays = stage.size(
                "wired_bays",
                self.wired_bays,
                capex=self.capex_per_wired_bay,
                capex_fixed=self.wiring_capex_fixed,
                life_years=self.wiring_life_years,
            )
            stage.constrain("wired_bay_for_each_charger", add(counts) <= bays)

    def counterfactual(self) -> CounterfactualAsset | None:
        if self.mode == "unmanaged":
            return None
        unmanaged_lot = self.model_copy(update={"mode": "unmanaged"})
        return CounterfactualAsset("unmanaged charging", unmanaged_lot)

    def unbought(self) -> Asset | None:
        """The cars still come, to the chargers that have no price."""
        if self.sessions is None:
            return None

        unwired = bool(self.capex_fixed or self.capex_per_wired_bay or self.wiring_capex_fixed)

        def left(kind: LotSettings | ChargerType) -> dict[str, Any]:
            gone = kind.charger_kw is not None and (unwired or kind.capex_per_charger)
            return {"chargers": Size(max=0)} if gone else {}

        types = {n: k.model_copy(update=left(k)) for n, k in (self.charger_types or {}).items()}
        rest: dict[str, Any] = {"charger_types": types or None, "day_ahead": None}
        rest |= {"wired_bays": Size(max=0)} if unwired and self.wired_bays else {}
        rest |= {"assigned_chargers": Size(max=0)} if left(self) and self.assigned_chargers else {}
        rest |= {"cabinet_kw": Size(max=0)} if self.capex_per_cabinet_kw else {}
        return self.model_copy(update=left(self) | rest)

    def cars_in_outage(self, timeline: Timeline, hours: float) -> BackupSource | None:
        return cars_as_source(self, timeline, hours)

    def faults_among(self, assets: Mapping[str, Asset]) -> Iterable[str]:
        if self.outage_soc is not None and (
            self.mode != "vehicle_to_grid" or self.capacity_kwh is not None
        ):
            yield 'outage_soc needs mode = "vehicle_to_grid" and sessions. Give both.'

    def rule_role(self) -> Role | None:
        shaped = self.mode != "unmanaged" and (self.shares_power or self.taper_soc is not None)
        return None if self.sessions is None or shaped else "lot"

    def as_replayed(self) -> Asset:
        if self.sessions is not None:
            return self.recast(FirstComeLot, formulation="individual")
        start_kwh = float(self.untraded_kwh()[0]) if self.initial_kwh is None else self.initial_kwh
        return self.recast(FirstComeLot, initial_kwh=start_kwh)

    def as_forecast(self) -> Asset:
        """Cars that nobody manages are a load, of which only the present is known."""
        if self.mode == "unmanaged" and self.sessions is not None:
            return self.model_copy(update={"sessions": self.sessions.take(np.arange(0))})
        return self

    def operate(self, stage: Operation) -> None:
        stage = stage.on_every_day()
        kinds, cars, rows = self._kinds(stage), None, None
        if self.sessions is not None:
            cars, rows, kept = within(self.sessions, stage.timeline)
            cars = at_own_bays(cars, self._assigned(stage))
            self._note_cars(stage, cars, len(self.sessions), int(np.sum(kept < 1)))
            stage.report("cars", cars.total(stage.timeline))
            stage.tally("sessions_per_year", len(cars) * stage.timeline.repeats)
        if cars is None or rows is None or (self.formulation, self.mode) in _POOLED:
            flows = pooled.state(stage, self, cars, kinds)
        else:
            flows = self._each_car(stage, Stays.of(cars, kinds, self, stage.timeline), kinds, rows)
        if self.shares_power and self.mode != "unmanaged":
            there = (
                1.0 if cars is None else in_use(cars.arrival_s, cars.departure_s, stage.timeline)
            )
            self.share_power(stage, flows.charge_kw + flows.discharge_kw, there)
        self._book(stage, flows)
        if cars is not None and self.mode == "vehicle_to_grid":
            self._book_lending(stage, cars, flows)

    def _assigned(self, stage: Operation) -> float:
        """The assigned chargers in service."""
        if self.assigned_chargers is None:
            return 0.0
        return float(stage.largest(stage.size("assigned_chargers"))[0])

    def _kinds(self, stage: Operation) -> list[Kind]:
        kinds = [
            Kind(name, kind.charger_kw, kind.bidirectional, stage.size(_size_name(name)))
            for name, kind in (self.charger_types or {}).items()
        ]
        if self.charger_kw is None:
            return kinds
        count = None if self.chargers is None else stage.size("chargers")
        return [Kind(MAIN_TYPE, self.charger_kw, True, count), *kinds]

    def _each_car(self, stage: Operation, stays: Stays, kinds: list[Kind], rows: Ints) -> Flows:
        small = len(stays.option) <= _INDIVIDUAL_ENTRIES or self.taper_soc is not None
        if self.mode == "unmanaged" or not len(stays.cars):
            flows, share, gains = unmanaged.state(stage, self, stays, kinds)
        elif self.formulation == "individual" or (self.formulation == "auto" and small):
            flows, share, gains = self._individual(stage, stays, kinds)
        else:
            flows, share, gains = grouped.state(stage, self, stays, kinds)
        if self.mode == "vehicle_to_grid" and len(stage.outages):
            drawn_kw = flows.discharge_kw / self.discharge_efficiency
            drawn_kwh = (drawn_kw - flows.charge_kw * self.charge_efficiency) * stage.timeline.hours
            spare_kwh = share * -(stays.floor_kwh * stays.discharges)
            give_only_what_was_brought(stage, drawn_kwh, stays.option, stays.step, spare_kwh)
        unplugged = len(stays.cars) - share.sum()
        stage.tally("unplugged_sessions_per_year", unplugged * stage.timeline.repeats)
        tables.state(stage, self, stays, kinds, rows, share, gains)
        return flows

    def _individual(
        self, stage: Operation, stays: Stays, kinds: list[Kind]
    ) -> tuple[Flows, Expr, tables.Gains]:
        shares = Shares.state(stage, stays, kinds, integer=True)
        cells = managed.Cells.of(stays, np.arange(len(stays.car)), stage.timeline.steps)
        flows, decisions = managed.state(stage, self, stays, cells, shares.each, alone=True)

        def whole_cars(values: Floats, trial: Trial) -> Floats | None:
            return nothing_more(shares.hold(shares.rounded(values), trial))

        if len(shares.open) > _BRANCHED_SHARES:
            stage.refine(IdlingRefiner(whole_cars, decisions.flow_columns, len(shares.open)))
        return flows, shares.each, tables.Gains(np.asarray, (decisions.gain_kwh,))

    def _book(self, stage: Operation, flows: Flows) -> None:
        r"""Enter the lot's flows, prices and figures.

        Notes
        -----
        Row `LOT.kept_for_outages`: with an `outage_soc`, cars give nothing while the grid is up.

        $$
        [\text{grid up}] \, d_t \le 0
        $$
        """
        hours_per_year = stage.timeline.hours_per_year
        stage.consume(ELECTRICITY, "charge_kw", flows.charge_kw)
        stage.pay("sales", flows.charge_kw, -self.charge_price_per_kwh)
        stage.tally("charged_kwh_per_year", flows.charge_kw * hours_per_year)
        stage.supply(ELECTRICITY, "discharge_kw", flows.discharge_kw)
        stage.tally("discharged_kwh_per_year", flows.discharge_kw * hours_per_year)
        stage.report("missed_kw", flows.missed_kw)
        stage.pay("missed_charging", flows.missed_kw, self.missed_cost_per_kwh or 0.0)
        stage.tally("missed_kwh_per_year", flows.missed_kw * hours_per_year)
        stage.count("missed_kwh_per_year", flows.missed_kw * hours_per_year)
        if self.mode != "vehicle_to_grid":
            return
        if self.outage_soc is not None:
            up = ~grid_down(stage.assets, stage.timeline.steps)
            stage.constrain("kept_for_outages", flows.discharge_kw * up <= 0)
        refill = self.charge_price_per_kwh / (self.charge_efficiency * self.discharge_efficiency)
        paid = refill if self.discharge_price_per_kwh is None else self.discharge_price_per_kwh
        stage.pay("driver_payments", flows.discharge_kw, paid)
        stage.pay("wear", flows.discharge_kw, self.wear_cost_per_kwh)
        if np.any(paid < refill - 1e-12):
            stage.note(
                Caution(
                    "drivers are paid less for a kWh discharged than they pay to have it put "
                    "back, so the site gains by cycling their cars. Check discharge_price_per_kwh.",
                    "gains_by_cycling",
                )
            )

    def _book_lending(self, stage: Operation, cars: Sessions, flows: Flows) -> None:
        """What cars take away less than they want, they charge elsewhere, with its emissions."""
        if self.min_departure_soc is None and np.isnan(cars.min_departure_soc).all():
            return
        metered_kw = as_expr(flows.elsewhere_kw) / self.charge_efficiency
        stage.tally("refill_kwh_per_year", metered_kw * stage.timeline.hours_per_year)
        stage.emit(metered_kw, home_co2_kg_per_kwh(stage, self.home_co2_kg_per_kwh))
        paid = self.discharge_price_per_kwh
        if lendable_kwh(cars, self).any() and not np.any(
            self.charge_price_per_kwh if paid is None else paid
        ):
            text = (
                "cars may leave emptier than they came, and their drivers are paid nothing, so "
                "the site gets that energy free. Set discharge_price_per_kwh."
            )
            stage.note(Caution(text, "drivers_unpaid", "warning"))

    def _note_cars(self, stage: Operation, cars: Sessions, given: int, cut: int) -> None:
        """No note holds a count, which would make one note for each scenario."""
        if not len(cars):
            stage.note(
                Caution(
                    "no session falls within the horizon. Check their dates and [time].",
                    "no_sessions",
                )
            )
        elif len(cars) < given:
            stage.note("sessions that fall outside the horizon are left out.")
        if cut:
            stage.note(
                "a session that crosses an end of the horizon wants the same part of its energy "
                "as falls inside."
            )
        if np.any(cars.energy_kwh > gain_limits_kwh(cars, self)[1] + 1e-6):
            stage.note("some cars want more than max_soc allows. The excess counts as missed.")
        if self.taper_soc is not None and not cars.has_battery.all():
            stage.note("taper_soc does not slow a car with no battery_kwh or no arrival_kwh.")
        if np.any(participants(cars, self) & ~cars.has_battery):
            stage.note(
                "a car with no battery_kwh or no arrival_kwh can give back only what it has "
                "gained since it arrived."
            )


class FirstComeLot(ParkingLot):
    """Each car takes the first free charger as it arrives, and has a schedule of its own."""

    def counterfactual(self) -> CounterfactualAsset | None:
        return None

    def controlled_cars(
        self, timeline: Timeline, sizes: Mapping[str, float]
    ) -> ControlledCars | None:
        if self.mode == "unmanaged" or self.sessions is None:
            return None
        types = self.charger_types or {}
        kinds = [Kind(name, t.charger_kw, t.bidirectional, None) for name, t in types.items()]
        counts = [sizes[f"{name}_chargers"] for name in types]
        if self.charger_kw is not None:
            kinds.insert(0, Kind("", self.charger_kw, True, None))
            counts.insert(0, sizes.get("chargers", np.inf))
        cars = at_own_bays(within(self.sessions, timeline)[0], sizes.get("assigned_chargers", 0.0))
        stays = Stays.of(cars, kinds, self, timeline)
        return ControlledCars(
            plugged=first_come(cars, np.array(counts)),
            first=stays.first,
            last=stays.last,
            goal_kwh=stays.goal_kwh,
            option=stays.option,
            step=stays.step,
            least_kwh=stays.due_kwh(stays.goal_kwh).clip(0),
            most_kwh=np.minimum(stays.high_kwh, stays.goal_kwh[stays.option]),
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            missed_cost_per_kwh=self.missed_cost_per_kwh,
        )

    def _each_car(self, stage: Operation, stays: Stays, kinds: list[Kind], rows: Ints) -> Flows:
        timeline, cars = stage.timeline, stays.cars
        if self.mode == "unmanaged":
            return super()._each_car(stage, stays, kinds, rows)
        counts = [np.inf if k.count is None else stage.largest(k.count)[0] for k in kinds]
        share = as_expr(first_come(cars, np.array(counts)).astype(np.float64))
        if len(cars):
            cells = managed.Cells.of(stays, np.arange(len(stays.car)), timeline.steps)
            flows, decisions = managed.state(stage, self, stays, cells, share, alone=True)
            gain_kwh = decisions.gain_kwh
        else:
            flows, gain_kwh = Flows(*[as_expr(np.zeros(timeline.steps))] * 3), share
        stage.tally("unplugged_sessions_per_year", (len(cars) - share.sum()) * timeline.repeats)
        tables.state(stage, self, stays, kinds, rows, share, tables.Gains(np.asarray, (gain_kwh,)))
        return flows


_POOLED = (("pooled", "smart"), ("pooled", "vehicle_to_grid"))


def _size_name(kind: str) -> str:
    return "chargers" if kind == MAIN_TYPE else f"{kind}_chargers"
