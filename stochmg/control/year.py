"""One scenario of a held design, with its matrices in order of time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse

from stochmg.algebra import Program, add
from stochmg.assets.base import ELECTRICITY, RESERVE, Asset, grid_down
from stochmg.assets.flexibility import Called
from stochmg.case.data import CaseData
from stochmg.case.inputs import Inputs
from stochmg.case.tables import Fuel
from stochmg.control.knowledge import AVAILABILITY, settings_of, unknown_keys
from stochmg.control.promises import Guidance, guards_supply
from stochmg.control.readiness import keep_floors_unsold, seasons_of, stand_ready
from stochmg.control.ride_through import floors_kwh, tanks_as_stocks
from stochmg.inputs.schema import Table
from stochmg.model.carriers import ROUNDED
from stochmg.model.design import Design
from stochmg.model.fuel_stocks import earlier_share, keep_fuel
from stochmg.model.goals import GoalModel
from stochmg.model.island import Island
from stochmg.model.operation import Account, Ledger
from stochmg.problem import Bools, Floats, Group, Ints, Matrix, Stage
from stochmg.timeline import Timeline


def spans(groups: Sequence[Group]) -> dict[str, slice]:
    """Where each group lies."""
    stops = np.cumsum([group.size for group in groups]).tolist()
    return {g.name: slice(stop - g.size, stop) for g, stop in zip(groups, stops, strict=True)}


def row_of_entries(matrix: Matrix) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_entries(matrix: Matrix, kept: Bools) -> Matrix:
    starts = np.append(0, np.cumsum(kept))[matrix.indptr]
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def tighten(
    lower: Floats, upper: Floats, columns: Ints, coefs: Floats, least: Floats, most: Floats
) -> None:
    """Narrow the bounds in place by rows `least <= coefs * columns <= most`."""
    ends = least / coefs, most / coefs
    np.maximum.at(lower, columns, np.minimum(*ends))
    np.minimum.at(upper, columns, np.maximum(*ends))


@dataclass(frozen=True, eq=False)
class TimedStage:
    """A stage with its sizes put in, and with the horizon's end cut off from its start."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats

    @classmethod
    def of(cls, stage: Stage, held: Bools, values: Floats) -> TimedStage:
        """With some entries of the matrix `held` at `values`. A row left with one is a bound."""
        matrix, rows = stage.matrix, row_of_entries(stage.matrix)
        shift = np.bincount(rows[held], matrix.data[held] * values, stage.height)
        matrix = with_entries(matrix, ~held)
        least, most = stage.row_lower - shift, stage.row_upper - shift
        lower, upper = stage.lower.copy(), stage.upper.copy()
        alone = np.flatnonzero(np.diff(matrix.indptr) == 1)
        at = matrix.indptr[alone]
        columns = matrix.indices[at].astype(np.int64)
        tighten(lower, upper, columns, matrix.data[at], least[alone], most[alone])
        return cls(stage.cost, np.minimum(lower, upper), upper, matrix, least, most)


class TimeLayout:
    """A *fast* column is decided in its step. A *slow* one, such as a month's peak, only sums up.

    `arrivals` gives, by group, the step from which each column is known to exist. `starts` gives
    the least first level of stores that wrap around. `calls` is as `arrivals`, for events.
    """

    def __init__(
        self,
        stage: Stage,
        first_width: int,
        timeline: Timeline,
        arrivals: Mapping[str, Ints],
        starts: Mapping[str, float],
        calls: Mapping[str, Ints] | None = None,
    ) -> None:
        self.called = np.zeros(stage.width, dtype=bool)
        """The columns of events. No row that holds one is known before it is."""
        self.stage, self._first_width, self._steps = stage, first_width, timeline.steps
        self.columns, self.rows = spans(stage.columns), spans(stage.rows)
        self.step, self.born = stage.position.copy(), np.full(stage.width, -1)
        self.slow = np.zeros(stage.width, dtype=bool)
        for name, span in self.columns.items():
            at = self.step[span]
            if calls and name in calls:
                self.born[span], self.called[span] = calls[name], True
            elif name in arrivals:
                self.born[span] = arrivals[name]
            elif span.start >= first_width and not np.array_equal(at, np.arange(timeline.steps)):
                self.slow[span] = np.isin(at, [-1, *timeline.month_first_step]).all()
        self.fast = ~self.slow & (np.arange(stage.width) >= first_width)
        self.step[~self.fast] = -1
        self.start = np.zeros(stage.width)
        """Where a column of the last steps stands for the time before the first, its value."""
        self.wraps = self._wraps(stage)
        if self.wraps.any():
            self._choose_start(starts)
        self.truth = self.sheet(stage)

    def _wraps(self, stage: Stage) -> Bools:
        """The entries by which a row of the first steps reaches round to the last ones."""
        own = np.full(stage.height, -1)
        for span in spans(stage.rows).values():
            if span.stop - span.start == self._steps:
                own[span] = np.arange(self._steps)
        rows, columns = row_of_entries(stage.matrix), stage.matrix.indices
        ahead = self.step[columns] - own[rows]
        timed = (own[rows] >= 0) & self.fast[columns] & (self.born[columns] < 0)
        anchored = np.bincount(rows[timed & (ahead == 0)], minlength=stage.height) > 0
        anchored &= np.bincount(rows[self.slow[columns]], minlength=stage.height) == 0
        return np.asarray(timed & anchored[rows] & (2 * ahead >= self._steps))

    def _choose_start(self, starts: Mapping[str, float]) -> None:
        """The lowest level that the first step allows: any more would be energy for nothing."""
        stage = self.stage
        held = stage.matrix.indices < self._first_width
        plain = TimedStage.of(stage, held, stage.lower[stage.matrix.indices[held]])
        for name, span in self.columns.items():
            if span.stop > span.start:
                least = max(plain.lower[span.start], starts.get(name, -np.inf))
                self.start[span] = min(least if least > -np.inf else 0.0, plain.upper[span.start])

    def sheet(self, stage: Stage) -> TimedStage:
        """Of the true stage, or of a forecast's with the same columns and rows."""
        columns = stage.matrix.indices
        held = (columns < self._first_width) | (
            self.wraps if stage is self.stage else self._wraps(stage)
        )
        at = columns[held]
        return TimedStage.of(stage, held, np.where(self.fast[at], self.start[at], stage.lower[at]))

    def wrapped(self) -> dict[str, tuple[int, float]]:
        """By group that wraps around: its last column, and the value that it starts from."""
        used = np.unique(self.stage.matrix.indices[self.wraps])
        return {
            name: (span.stop - 1, float(self.start[span.start]))
            for name, span in self.columns.items()
            if span.stop > span.start and span.stop - 1 in used
        }


class BookedModel(GoalModel):
    """The model that prices a replay. Every load may go short, so that a shortage can be told."""

    foresees = False
    given: Inputs | None = None
    """Inputs that stand in for the scenario's."""

    def _start(self, k: int) -> tuple[Inputs, Program]:
        return self.given or _booked(self.case.inputs(k)), Program(self.first.stage)


def firm_loads(inputs: Inputs) -> list[str]:
    """The loads that must be met, as their dispatch columns name them."""
    return [key.removeprefix("assets.") for key, table in inputs.tables.items() if _firm(table)]


def _firm(table: Table) -> bool:
    return getattr(table, "unserved_cost_per_kwh", 0.0) is None


def _booked(inputs: Inputs) -> Inputs:
    def changed(table: Table) -> Table:
        if _firm(table):
            table = table.model_copy(update={"unserved_cost_per_kwh": np.zeros(1)})
        return table.as_replayed() if isinstance(table, Asset) else table

    # A controller aims at the backup requirement, and the chance of riding through judges it.
    return replace(
        inputs, tables={k: changed(t) for k, t in inputs.tables.items() if k != "backup"}
    )


def each_table(inputs: Inputs, change: Callable[[str, Table], Table]) -> Inputs:
    return replace(inputs, tables={key: change(key, t) for key, t in inputs.tables.items()})


def without_rounding(stage: Stage) -> Stage:
    """Rows that only restate a balance come and go with the loads, and no replay needs them."""
    kept = [not group.name.endswith(ROUNDED) for group in stage.rows]
    if all(kept):
        return stage
    rows = np.flatnonzero(np.repeat(kept, [group.size for group in stage.rows]))
    return replace(
        stage,
        matrix=stage.matrix[rows],
        row_lower=stage.row_lower[rows],
        row_upper=stage.row_upper[rows],
        rows=tuple(compress(stage.rows, kept)),
    )


_OF_AN_EVENT = ("delivered_kw", "shortfall_kw", "surplus_kw", "drawn_kw")
_POOR_EFFICIENCY = 0.25
HEDGE = "control.hedge"
"""Begins the names of the row and column by which batteries keep a reserve. See `hedge.py`."""


def electric_stores(ledger: Ledger) -> list[str]:
    """The assets that are stores of electricity."""
    names = (flow.asset_name for flow in ledger.flows.get(ELECTRICITY, []))
    return [
        name
        for name in dict.fromkeys(names)
        if {"charge_kw", "discharge_kw", "level_kwh"}
        <= ledger.decisions.get(f"assets.{name}", {}).keys()
    ]


class ReplayYear:
    """What a controller is given. It must use no entry of a series before that step has come."""

    def __init__(
        self,
        case: CaseData,
        design: Design,
        k: int,
        planned: CaseData | None = None,
        guidance: Guidance | None = None,
    ) -> None:
        self._guidance, self.guards_supply = guidance or Guidance(), guards_supply(case)
        self.unknown = unknown_keys(case, k, planned or case)
        self.case, self.k, self.timeline = case, k, case.timeline
        self.design = design.serving(case, k)
        self.stated = case.inputs(k)
        self.settings = settings_of(self.stated)
        self.island = Island(self.stated, case.timeline)
        self.inputs = _booked(tanks_as_stocks(self.stated, self.island, self.design))
        self.firm = firm_loads(self.stated)
        self.kept_fuel_kwh = self.island.kept_fuel_kwh()
        self.owed_fuel_kwh = {
            name: (fuel.stock_kwh - self.kept_fuel_kwh.get(name, 0.0)) * earlier
            for name, fuel in self.stated.fuels.items()
            if fuel.stock_kwh and (earlier := earlier_share(case.timeline))
        }
        """The most of each stock that the year's earlier repeats may have burned."""
        self.floors_kwh = floors_kwh(self.island, self.design)
        for name, store in self.stated.assets.items():
            if store.stores() and self.design[name].get(RESERVE):
                level_kwh = np.full(case.timeline.steps, store.reserve_level_kwh(self.design[name]))
                self.floors_kwh[name] = level_kwh.clip(self.floors_kwh.get(name, 0.0))
        self._seasons = seasons_of(planned or case)
        self._model = BookedModel(case, design)
        self.annuity = self._model.first.annuity
        self.ledger, self.stage = self.state(self.inputs)
        self.cars = {
            name: found
            for name, asset in self.inputs.assets.items()
            if (found := asset.controlled_cars(case.timeline, self.design.get(name, {})))
        }

    def state(self, inputs: Inputs) -> tuple[Ledger, Stage]:
        """The equations that a controller plans with, for the true inputs or for a forecast."""

        def controlled(key: str, table: Table) -> Table:
            if isinstance(table, Fuel) and table.stock_kwh is not None:
                # With a limit, the purchase is a decision of its own, which rules can ration.
                limit_kw = np.inf if table.limit_kw is None else table.limit_kw
                return table.model_copy(update={"stock_kwh": None, "limit_kw": limit_kw})
            if not isinstance(table, Asset):
                return table
            return table.as_controlled([n for n in vars(table) if f"{key}.{n}" not in self.unknown])

        self._model.given = each_table(inputs, controlled)
        ledger = self._model.ledger(self.k)
        for name, fuel in inputs.fuels.items():
            drawn_kw = ledger.columns.get(f"fuels.{name}.bought_kw")
            # The model's own rows skip steps in which, as it knows, the stock cannot run out.
            if fuel.stock_kwh is not None and drawn_kw is not None:
                account = Account(ledger, f"fuels.{name}")
                left_kwh = account.variable("in_stock_kwh", upper=fuel.stock_kwh)
                gain_kwh = (fuel.refill_kw - drawn_kw) * self.timeline.hours
                account.constrain("stock", left_kwh <= left_kwh.previous(fuel.stock_kwh) + gain_kwh)
                # With no worth, a stock could be left empty on the forecast of a delivery.
                account.pay("fuel", left_kwh, -1e-4 * np.maximum(fuel.price_per_kwh, 0.01))
            if name in self.kept_fuel_kwh or name in self.owed_fuel_kwh:
                down = grid_down(inputs.assets, self.timeline.steps)
                kwh = (own.get(name, 0.0) for own in (self.kept_fuel_kwh, self.owed_fuel_kwh))
                keep_fuel(ledger, name, fuel, down, *kwh)
        stand_ready(ledger, inputs, self.design, self._seasons, self.settings.window_hours)
        keep_floors_unsold(ledger, self.floors_kwh, grid_down(inputs.assets, self.timeline.steps))
        stores = [n for n in electric_stores(ledger) if self.design.get(n, {}).get("size_kwh", 1)]
        charged = any(item == "demand_charge" for _, item in ledger.costs_per_year)
        if stores and (charged or self.guards_supply):
            account = Account(ledger, HEDGE)
            levels = [ledger.columns[f"{name}.level_kwh"] for name in stores]
            account.constrain("reserve", add([*levels, account.variable("lack_kwh")]) >= 0)
        metrics = self._guidance.metrics(ledger, self._model.given, self._model.lives, self.k)
        stage = without_rounding(self._model.compile(ledger))
        return ledger, self._guidance.priced(stage, metrics, self.timeline.step_minutes)

    @cached_property
    def layout(self) -> TimeLayout:
        return self.layout_of(self.stage)

    def layout_of(self, stage: Stage) -> TimeLayout:
        arrivals: dict[str, Ints] = {}
        for name, stays in self.cars.items():
            first = stays.step[stays.first]
            each_step = dict.fromkeys(
                ("charge_kw", "discharge_kw", "held_kwh"), first[stays.option]
            )
            arrivals |= {f"{name}.{n}": at for n, at in (each_step | {"short_kwh": first}).items()}
            held = (g.name for g in stage.columns if g.name.endswith(f".{name}.held_kw"))
            arrivals |= dict.fromkeys(held, first[stays.option])
        calls: dict[str, Ints] = {}
        for name, asset in self.inputs.assets.items():
            if asset.programme and isinstance(asset, Called):
                told, own = asset.noticed(self.timeline), [f"{name}.{n}" for n in _OF_AN_EVENT]
                calls |= {
                    n: told[stage.position[at]]
                    for n, at in spans(stage.columns).items()
                    if n in own
                }
        starts = {f"{name}.level_kwh": float(kwh[0]) for name, kwh in self.floors_kwh.items()}
        starts |= {f"{name}.backlog_kwh": 0.0 for name in self.inputs.assets}
        return TimeLayout(
            stage, self._model.first.stage.width, self.timeline, arrivals, starts, calls
        )

    @cached_property
    def peaks(self) -> Ints:
        """The slow columns that are powers, such as a month's peak."""
        found = np.zeros(self.stage.width, dtype=bool)
        for name, span in self.layout.columns.items():
            found[span] = name.endswith("_kw") & self.layout.slow[span]
        return np.flatnonzero(found)

    @cached_property
    def supply_price(self) -> Floats:
        """By step, about the most that a kW from a grid or an engine costs in it."""
        dearest = np.zeros((2, self.timeline.steps))
        for name, span in self.layout.columns.items():
            fuel = name.endswith(".bought_kw")
            if fuel or name.endswith((".import_kw", ".output_kw")):
                cost = self.truth.cost[span] / (_POOR_EFFICIENCY if fuel else 1.0)
                np.maximum.at(dearest[int(fuel)], self.layout.step[span], cost)
        return np.asarray(dearest.sum(axis=0))

    @cached_property
    def weather_keys(self) -> set[str]:
        """The unknown series that say what sun and wind can give."""
        names = [n for n, asset in self.inputs.assets.items() if asset.rule_role() == "weather"]
        return {f"assets.{name}.output_per_kw" for name in names} & self.unknown

    @cached_property
    def announced_down(self) -> Bools:
        """The steps of the grid outages that the controller knows of ahead."""
        grids = (name for name, asset in self.inputs.assets.items() if asset.connection)
        if not any(f"assets.{name}{AVAILABILITY}" in self.unknown for name in grids):
            return self.island.down
        return np.asarray(self.island.down & np.any([*self.case.announced.values()], axis=0))

    def born(self, layout: TimeLayout) -> Ints:
        """For each column, the step from which the controller knows of it."""
        born = layout.born.copy()
        for name, span in layout.columns.items():
            owner = name.rpartition(".")[0].rpartition(".")[2].partition("@")[0]
            if f"assets.{owner}.sessions" not in self.unknown:
                born[span] = -1
        return np.where(layout.called, layout.born, born)

    def looks_ahead(self) -> bool:
        """Whether the best decision in one step can depend on another step."""
        layout, sheet = self.layout, self.truth
        free = (layout.fast | layout.slow) & (sheet.lower < sheet.upper)
        idle = [name for name, cars in self.cars.items() if not cars.plugged.any()]
        for name, span in layout.columns.items():  # rows hold a lot with no car plugged in at zero
            free[span] &= name.rpartition(".")[0] not in idle
        matrix = with_entries(sheet.matrix, free[sheet.matrix.indices])
        rows, at = row_of_entries(matrix), matrix.indices
        alike = np.diff(rows) == 0
        timed = layout.fast[at[1:]] & layout.fast[at[:-1]]
        if (alike & timed & (np.diff(layout.step[at]) != 0)).any():
            return True
        # Steps also meet in a peak or a tier. That leaves a choice only if something can move it.
        links = sparse.coo_array(
            (np.ones(alike.sum()), (at[1:][alike], at[:-1][alike])), shape=(len(free),) * 2
        )
        from scipy.sparse import csgraph  # which loads scipy.linalg

        part = csgraph.connected_components(links, directed=False)[1]
        metered = free & layout.fast & np.isin(part, part[layout.slow & free])
        return any(
            metered[span].any() and not self._passive(name) for name, span in layout.columns.items()
        )

    def _passive(self, column: str) -> bool:
        table, _, own = column.rpartition(".")
        if own == "unserved_kw":
            load = self.inputs.tables.get(table) or self.inputs.assets.get(table)
            return not getattr(load, "shed_to_save", True)
        assets = self.inputs.assets
        role = assets[table].rule_role() if table in assets and table not in self.cars else None
        alone = sum(asset.connection for asset in assets.values()) == 1
        return role in ("weather", "lot") or (role == "meter" and alone)

    @cached_property
    def truth(self) -> TimedStage:
        return self.layout.truth
