"""Stage two: what assets, demands and fuels enter into one scenario's books."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stochmg.algebra import Constraint, Expr, Numbers, Operand, Program, add, as_expr
from stochmg.assets.base import ELECTRICITY, RESERVE, Asset, OutageSpells
from stochmg.assets.flexibility import Flexibility, Generation, Operator
from stochmg.case.inputs import Inputs
from stochmg.case.network import Place
from stochmg.errors import led_by
from stochmg.model.folding import FoldedProgram
from stochmg.model.investment import Line
from stochmg.problem import Floats, Ints, Refiner
from stochmg.timeline import Timeline


@dataclass(frozen=True)
class Flow:
    """A term of a carrier's balance, and the dispatch column that shows it."""

    column: str
    kw: Expr
    direction: int
    """1 supplies the carrier, and -1 uses it."""
    external: bool
    table: str
    place: Place = field(default_factory=dict)

    @property
    def asset_name(self) -> str:
        """Its key in `Ledger.assets`, if its table is an asset's."""
        return self.table.removeprefix("assets.")


@dataclass(frozen=True)
class Measure:
    """A figure that is worked out from a solution."""

    rule: Callable[..., float | dict[str, float]]
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Offer:
    """What one table could add to the operating reserve."""

    table: str
    spare_kw: Operand
    stored_kwh: Operand | None


@dataclass
class Ledger:
    """One scenario's program, and the expressions from which its results are read."""

    timeline: Timeline
    program: Program
    connections: int
    assets: Mapping[str, Asset] = field(default_factory=dict)
    flows: dict[str, list[Flow]] = field(default_factory=lambda: defaultdict(list))
    costs_per_year: dict[Line, Expr] = field(default_factory=dict)
    tallies: dict[str, Expr] = field(default_factory=dict)
    amounts: dict[str, list[Expr]] = field(default_factory=lambda: defaultdict(list))
    """What each tally is the sum of."""
    columns: dict[str, Expr] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    tables: dict[str, tuple[Callable[..., pd.DataFrame], list[Expr]]] = field(default_factory=dict)
    excesses: list[tuple[str, str, Expr, Floats]] = field(default_factory=list)
    """Each variable of `beyond_connections`, with its carrier, label and load."""
    measures: dict[str, Measure] = field(default_factory=dict)
    offers: list[Offer] = field(default_factory=list)
    units: dict[str, tuple[Expr, Numbers]] = field(default_factory=dict)
    """For a supply that comes in like units, by its column: their number and their kW."""
    decisions: dict[str, dict[str, tuple[Expr, bool]]] = field(default_factory=dict)
    """By table and name, each variable that has one value a step, and whether it is integer."""
    derived: list[tuple[Callable[..., dict[str, Floats]], list[Expr]]] = field(default_factory=list)
    """Rules that make further dispatch columns from solved values."""
    row_steps: dict[str, Ints] = field(default_factory=dict)
    """For constraints on only some steps, the step of each row."""
    inputs: Inputs | None = None
    sizes: dict[str, dict[str, Expr]] = field(default_factory=dict)
    """By asset, those in service in this year and future."""
    ratings: Mapping[str, Mapping[str, Expr]] = field(default_factory=dict)
    """The same, with no regard to age."""
    owning: Operand = 0.0
    """The present value that this future pays for its equipment, above the mean of all."""
    span: Floats | None = None
    """How much its year counts in each year of the horizon."""
    outages: OutageSpells | None = None
    """None where none comes without warning, or where a controller meets them step by step."""
    recurs: bool = False
    """Whether the horizon counts more than once in the project."""
    capacities: dict[str, Expr] = field(default_factory=dict)
    """By table, the most that a unit can give."""
    flexibility: dict[str, Callable[[], Flexibility]] = field(default_factory=dict)
    """By asset, as is the next."""
    sold_kwh: dict[str, Expr] = field(default_factory=dict)
    """The energy at its terminals that a store holds for paid reserve."""
    sold_whole: set[str] = field(default_factory=set)
    """The assets whose output passes the site by, to a meter of its own."""
    operators: dict[str, Operator] = field(default_factory=dict)
    """By the table of each programme."""

    def count(self, name: str, amounts: Operand) -> None:
        """Add to a yearly metric of the scenario."""
        self.amounts[name].append(as_expr(amounts))
        self.tallies[name] = self.tallies.get(name, 0.0) + as_expr(amounts).sum()

    def for_reading(self) -> Ledger:
        """Only what results are read from, which is a small part of the memory."""
        return Ledger(
            self.timeline,
            Program(),
            self.connections,
            self.assets,
            self.flows,
            self.costs_per_year,
            self.tallies,
            columns=self.columns,
            notes=self.notes,
            tables=self.tables,
            measures=self.measures,
            derived=self.derived,
            inputs=self.inputs,
        )

    def total_kw(self, carrier: str, direction: int, *, external: bool = True) -> Expr:
        flows = [f for f in self.flows.get(carrier, []) if f.direction == direction]
        zeros = np.zeros(self.timeline.steps)
        return add([zeros, *(f.kw for f in flows if external or not f.external)])


@dataclass(frozen=True)
class Account:
    """The `Operation` that one table of the case sees."""

    ledger: Ledger
    table: str
    sizes: dict[str, Expr] = field(default_factory=dict)
    external: bool = False
    place: Place = field(default_factory=dict)
    every_day: bool = False

    @property
    def timeline(self) -> Timeline:
        return self.ledger.timeline

    @property
    def only_connection(self) -> bool:
        return self.ledger.connections <= 1

    @property
    def outages(self) -> OutageSpells:
        none = np.zeros(self.timeline.steps, dtype=bool)
        return OutageSpells.of(none, none) if self.ledger.outages is None else self.ledger.outages

    @property
    def reserve_kwh(self) -> Expr | None:
        return None if self.ledger.outages is None else self.sizes.get(RESERVE)

    @property
    def recurs(self) -> bool:
        return self.ledger.recurs

    def capacity(self, most_kw: Expr) -> None:
        self.ledger.capacities[self.table] = most_kw

    def size(self, name: str) -> Expr:
        return self.sizes[name]

    def at(self, node: str) -> Account:
        return replace(self, place={node: 1.0})

    def variable(
        self,
        name: str,
        *,
        lower: Operand = 0.0,
        upper: Operand = np.inf,
        integer: bool = False,
        steps: ArrayLike | None = None,
    ) -> Expr:
        at = np.arange(self.timeline.steps) if steps is None else np.asarray(steps, dtype=np.int64)
        program = self.ledger.program
        if steps is None and isinstance(program, FoldedProgram) and not self.every_day:
            variable = program.each_step(self._label(name), lower, upper, integer=integer)
        else:
            variable = program.variable(
                self._label(name),
                len(at),
                lower=lower,
                upper=upper,
                integer=integer,
                part=self.timeline.month[at],
                position=at,
            )
        if steps is None:
            self.ledger.decisions.setdefault(self.table, {})[name] = variable, integer
        return variable

    def level(
        self,
        name: str,
        gain: Operand,
        *,
        upper: Operand,
        lower: Operand = 0.0,
        kept: Numbers = 1.0,
        start: Operand | None = None,
    ) -> Expr:
        r"""What is held at the end of each step.

        Notes
        -----
        Row `STORE.level_kwh.restored`: a level with a given start is back there at the end, where
        the horizon repeats within the year or the project has several years.

        $$
        L_T \ge L_0
        $$
        """
        program, label = self.ledger.program, self._label(name)
        if isinstance(program, FoldedProgram) and not self.every_day:
            level = program.level(label, as_expr(gain), kept, lower, upper, start)
        else:
            level = self.variable(name, lower=lower, upper=upper)
            self.constrain(name.removesuffix("_kwh"), level == level.previous(start) * kept + gain)
        if start is not None and self.recurs:
            program.constrain(f"{label}.restored", level[-1] >= start, soft=True)
        return level

    def constrain(self, name: str, constraint: Constraint) -> None:
        if isinstance(constraint, Constraint) and constraint.lower == constraint.upper:
            self._require_alike(name, constraint.body)
        self.ledger.program.constrain(self._label(name), constraint)

    def exclusive(self, one: Expr, other: Expr) -> None:
        self.ledger.program.exclusive(one, other)

    def refine(self, refiner: Refiner, count: int = 0) -> Expr:
        return self.ledger.program.refine(refiner, count)

    def beyond_connections(self, carrier: str, name: str, load_kw: Floats) -> Expr:
        excess_kw = self.variable(name, upper=load_kw)
        self.ledger.excesses.append((carrier, self._label(name), excess_kw, load_kw))
        return excess_kw

    def supply(self, carrier: str, name: str, flow_kw: Operand) -> None:
        self._flow(carrier, name, flow_kw, 1)

    def consume(self, carrier: str, name: str, flow_kw: Operand) -> None:
        self._flow(carrier, name, flow_kw, -1)

    def pay(self, line: str, flow_kw: Operand, price_per_kwh: Numbers) -> None:
        r"""Add the cost of a flow to a cost line.

        Notes
        -----
        A price $\pi_t$ on a flow $P_t$ adds to a line such as `energy`, `fuel`, `variable_om`,
        `wear` or `unserved`. An income, such as `export` or `sales`, is negative:

        $$
        c_\ell = \sum_t w_t \, \pi_t \, P_t
        $$

        Emissions are the same sum with `co2_kg_per_kwh` for the price, over imports and the fuel
        bought. The line `co2` is `co2_price_per_kg` times them.
        """
        if np.any(price_per_kwh):
            self.pay_yearly(line, self._per_year(flow_kw, price_per_kwh))

    def pay_yearly(self, line: str, cost_per_year: Operand) -> None:
        costs, key = self.ledger.costs_per_year, (self.table, line)
        costs[key] = costs.get(key, 0.0) + as_expr(cost_per_year).sum()

    def emit(self, flow_kw: Operand, co2_kg_per_kwh: Numbers) -> None:
        if np.any(co2_kg_per_kwh):
            self.ledger.count("co2_kg_per_year", self._per_year(flow_kw, co2_kg_per_kwh))

    def report(self, name: str, values: Operand) -> None:
        if self._label(name) in self.ledger.columns:
            raise ValueError(f"the dispatch column {self._label(name)} is used twice")
        own, steps = as_expr(values), self.timeline.steps
        whole = isinstance(values, Expr) and len(own) == steps  # an array may be changed later
        self.ledger.columns[self._label(name)] = own if whole else own + np.zeros(steps)

    def tally(self, name: str, amounts: Operand) -> None:
        self.ledger.count(self._label(name), amounts)

    def measure(
        self, name: str, rule: Callable[..., float | dict[str, float]], *values: Operand
    ) -> None:
        self.ledger.measures[self._label(name)] = Measure(rule, tuple(map(as_expr, values)))

    def offer_reserve(self, spare_kw: Operand, stored_kwh: Operand | None = None) -> None:
        self.ledger.offers.append(Offer(self.table, spare_kw, stored_kwh))

    def offer_flexibility(self, offer: Callable[[], Flexibility]) -> None:
        self.ledger.flexibility[self.table.removeprefix("assets.")] = offer

    @property
    def operator(self) -> Operator:
        return self.ledger.operators[self.table]

    def integer_units(self, name: str, units: Expr, unit_kw: Numbers) -> None:
        self.ledger.units[self._label(name)] = units, unit_kw

    def count(self, name: str, amounts: Operand) -> None:
        self.ledger.count(name, amounts)

    def tabulate(self, name: str, rule: Callable[..., pd.DataFrame], *values: Operand) -> None:
        self.ledger.tables[self._label(name)] = rule, [as_expr(value) for value in values]

    def note(self, text: str) -> None:
        self.ledger.notes.append(led_by(f"{self.table}: ", text))

    def largest(self, values: Operand) -> Floats:
        return self.ledger.program.extent(values)[1]

    def on_every_day(self) -> Account:
        return replace(self, every_day=True)

    def typical(self, values: Floats) -> Floats:
        program = self.ledger.program
        return program.days.average(values) if isinstance(program, FoldedProgram) else values

    @property
    def assets(self) -> Mapping[str, Asset]:
        return self.ledger.assets

    def generation(self) -> dict[str, Generation]:
        made = {flow.column: flow.kw for flow in self.ledger.flows[ELECTRICITY]}
        return {
            name: Generation(sizes["size_kw"], made[f"{name}.output_kw"])
            for name, sizes in self.ledger.ratings.items()
            if "size_kw" in sizes and f"{name}.output_kw" in made
        }

    def sell_whole(self, names: Collection[str]) -> None:
        self.ledger.sold_whole.update(names)

    def site_flows(self, carrier: str) -> tuple[Expr, Expr]:
        total_kw = self.ledger.total_kw
        return total_kw(carrier, 1, external=False), total_kw(carrier, -1, external=False)

    def _label(self, name: str) -> str:
        return f"{self.table.removeprefix('assets.')}.{name}"

    def _require_alike(self, name: str, values: Operand) -> None:
        if isinstance(self.ledger.program, FoldedProgram) and not self.every_day:
            self.ledger.program.require_alike(self._label(name), values)

    def _flow(self, carrier: str, name: str, flow_kw: Operand, direction: int) -> None:
        if self.every_day and isinstance(self.ledger.program, FoldedProgram):
            flow_kw = self.ledger.program.mean(self._label(name), flow_kw)
        self._require_alike(name, flow_kw)
        self.report(name, flow_kw)
        column = self._label(name)
        kw = self.ledger.columns[column]
        flow = Flow(column, kw, direction, self.external, self.table, self.place)
        self.ledger.flows[carrier].append(flow)

    def _per_year(self, flow_kw: Operand, per_kwh: Numbers) -> Expr:
        weights: Floats = self.timeline.hours_per_year * np.asarray(per_kwh)
        return as_expr(flow_kw) * weights
