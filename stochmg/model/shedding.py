"""Load goes unserved only for want of supply."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stochmg.algebra import Expr, Operand, add, as_expr
from stochmg.assets.base import ELECTRICITY, RatedAsset
from stochmg.case.inputs import Inputs
from stochmg.inputs.tariffs.rates import Metered
from stochmg.model.network.electric import ElectricNetwork, Steps
from stochmg.model.operation import Account, Flow, Ledger
from stochmg.problem import Bools, Floats

_NOISE_KW = 1e-6
_LARGEST_KW = 1e6
"""Spare capacity above this would make a useless big-M."""
_LOSSES = 0.2
"""Of the uses: more than a network within its limits loses."""


class _Supply(NamedTuple):
    """A flow that could always be raised to its capacity."""

    flow: Flow
    capacity_kw: Expr


def forbid_needless_shedding(ledger: Ledger, inputs: Inputs, wires: ElectricNetwork | None) -> None:
    """Of electricity, and of what is made from it or from a fuel. This comes after all flows."""
    shed = {
        carrier: found
        for carrier, flows in ledger.flows.items()
        if (found := [flow for flow in flows if _only_for_want(flow, inputs)])
    }
    if not shed:
        return
    grids, ample = list(_grids(ledger)), dict[str | None, Bools]()
    for node in _nodes(inputs, wired=wires is not None):
        own, short = [s for s in grids if _is_at(s.flow, node)], shed.get(ELECTRICITY, [])
        least_kw, most_kw = _need_kw(ledger, inputs, ELECTRICITY, node, short)
        sure = np.ones(ledger.timeline.steps, dtype=bool)
        if wires:  # whichever grid feeds a node must be able to carry it all
            most_kw = most_kw * (1 + _LOSSES)
            sure = wires.carries(most_kw / (1 + _LOSSES) - least_kw)
            for supply in own:
                sure &= ledger.program.extent(supply.capacity_kw)[0] >= most_kw
        ample[node] = _limit(ledger, ELECTRICITY, node, short, own, most_kw, sure)
    powered: Bools = np.logical_and.reduce(list(ample.values()))
    for carrier, short in shed.items():
        for node in _nodes(inputs, wired=False) if carrier != ELECTRICITY else ():
            own = [s for s in _converters(ledger, carrier) if _is_at(s.flow, node)]
            most_kw = _need_kw(ledger, inputs, carrier, node, short)[1]
            fired_kw = _fired_kw(ledger, inputs, carrier, node, most_kw)
            _limit(ledger, carrier, node, short, own, most_kw, ample.get(node, powered), fired_kw)


def _only_for_want(flow: Flow, inputs: Inputs) -> bool:
    table = inputs.tables.get(flow.table)
    return flow.column.endswith(".unserved_kw") and not getattr(table, "shed_to_save", True)


def _nodes(inputs: Inputs, *, wired: bool) -> list[str | None]:
    """Those with a balance of their own. None is the whole site."""
    return [None] if wired or inputs.network is None else list(inputs.network.nodes)


def _is_at(flow: Flow, node: str | None) -> bool:
    return node is None or list(flow.place) == [node]


def _grids(ledger: Ledger) -> Iterator[_Supply]:
    for flow in ledger.flows.get(ELECTRICITY, []):
        name = flow.asset_name
        grid = ledger.assets.get(name)
        if grid and flow.direction > 0 and not grid.day_ahead and isinstance(grid, Metered):
            limit_kw: Operand = 1e12 if grid.limit_kw is None else grid.limit_kw
            limit_kw = ledger.sizes.get(name, {}).get("added_limit_kw", as_expr(0.0)) + limit_kw
            yield _Supply(flow, as_expr(limit_kw) * grid.availability)


def _converters(ledger: Ledger, carrier: str) -> Iterator[_Supply]:
    for flow in ledger.flows[carrier]:
        name = flow.asset_name
        unit = ledger.assets.get(name)
        if isinstance(unit, RatedAsset) and flow.direction > 0 and not unit.day_ahead:
            made = unit.made_from_electricity()
            if carrier in made and (capacity_kw := ledger.capacities.get(flow.table)) is not None:
                others = (f for c in made if c != carrier for f in ledger.flows.get(c, []))
                taken_kw = add(f.kw for f in others if f.table == flow.table)
                yield _Supply(flow, capacity_kw - taken_kw)


def _fired_kw(
    ledger: Ledger, inputs: Inputs, carrier: str, node: str | None, need_kw: Floats
) -> Floats:
    """The least capacity of the units that can always run, on a fuel that never runs out.

    It is nil where they have none to spare for a store, which may have to be charged all the same.
    """
    least_kw, stored = np.zeros(ledger.timeline.steps), False
    for flow in ledger.flows[carrier]:
        unit = ledger.assets.get(flow.asset_name)
        if unit and flow.direction > 0 and _is_at(flow, node):
            stored = stored or bool(unit.stores())
            fuel = None if unit.day_ahead else inputs.fuels.get(unit.fuel_on_demand() or "")
            if fuel and fuel.limit_kw is None and fuel.stock_kwh is None:
                least_kw += ledger.program.extent(ledger.capacities[flow.table])[0].clip(0)
    return least_kw * (need_kw < least_kw) if stored else least_kw


def _need_kw(
    ledger: Ledger, inputs: Inputs, carrier: str, node: str | None, short: list[Flow]
) -> tuple[Floats, Floats]:
    """The least and the most that is used, if stores and cheaper charging give way to loads."""
    prices = (inputs.value(f"{flow.table}.unserved_cost_per_kwh").min() for flow in short)
    cheapest, ends_kw = min(prices, default=0.0), np.zeros((2, ledger.timeline.steps))
    for flow in ledger.flows.get(carrier, []):
        if flow.direction > 0 or flow.external or flow.table == "network":
            continue
        if node is not None and node not in flow.place:
            continue
        asset = ledger.assets.get(flow.asset_name)
        missed = getattr(asset, "missed_cost_per_kwh", None)
        yields = missed is not None and np.max(missed) < cheapest
        least_kw, most_kw = ledger.program.extent(flow.kw)
        ends_kw += least_kw, least_kw if yields or (asset and asset.stores()) else most_kw
    return ends_kw[0], ends_kw[1]


def _limit(
    ledger: Ledger,
    carrier: str,
    node: str | None,
    short: list[Flow],
    supplies: list[_Supply],
    need_kw: Floats,
    sure: Bools,
    fired_kw: Floats | float = 0.0,
) -> Bools:
    r"""Limit shortages in the steps in which the supplies are `sure` to reach the loads. Returns
    the steps in which there can then be none.

    Notes
    -----
    Rows `demand.NAME.unserved_kw.for_want`, `LOAD.unserved_kw.for_want`:
    without `shed_to_save`, a load goes short by no more than the most that the site needs, $N_t$,
    exceeds the least capacity $\underline C_t$. That is of the grids for electricity, and of the
    heat pumps, electric boilers and chillers for their outputs. $\underline F_t$ is that of the
    boilers that can always fire.

    $$
    U_t \le \overline U_t = (N_t - \underline C_t - \underline F_t)^+
    $$

    Rows `carriers.CARRIER.short`, `carriers.CARRIER.spare`, `carriers.CARRIER.short_when_full`:
    where a charge could make it pay, a shortage and spare capacity $C_t - P_t$ are exclusive. The
    last row only tightens the relaxation.

    $$
    U_t \, (C_t - P_t) = 0, \qquad P_t \ge \underline C_t \, U_t / \overline U_t
    $$
    """
    program, zeros = ledger.program, np.zeros(ledger.timeline.steps)
    capacity_kw = add([zeros, *(supply.capacity_kw for supply in supplies)])
    least_kw, most_kw = program.extent(capacity_kw)
    least_kw = least_kw.clip(0)
    sure = sure & (most_kw > 0)
    over_kw, backed = (need_kw - least_kw * sure - fired_kw).clip(0), sure | (fired_kw > 0)
    distinct = np.isin(np.arange(len(zeros)), Steps(ledger).at)
    short = [flow for flow in short if _is_at(flow, node)]
    for flow in short:
        at = np.flatnonzero(distinct & backed & (program.extent(flow.kw)[1] > over_kw))
        if len(at):
            program.constrain(f"{flow.column}.for_want", flow.kw[at] <= over_kw[at])
            ledger.row_steps[f"{flow.column}.for_want"] = at
    at = np.flatnonzero(distinct & sure & (over_kw > _NOISE_KW) & (most_kw <= _LARGEST_KW))
    if short and len(at) and _could_pay(ledger, short):
        account = Account(ledger, f"carriers.{carrier}" + f"@{node}" * bool(node))
        total_kw, given_kw = add(f.kw for f in short)[at], add(s.flow.kw for s in supplies)[at]
        top_kw = np.minimum(over_kw[at], account.largest(total_kw))
        short_kw = account.variable("short_kw", upper=top_kw, steps=at)
        spare_kw = account.variable("spare_kw", upper=most_kw[at], steps=at)
        account.constrain("short", short_kw == total_kw)
        account.constrain("spare", spare_kw == capacity_kw[at] - given_kw)
        full = least_kw[at] / top_kw.clip(_NOISE_KW)
        account.constrain("short_when_full", given_kw >= short_kw * full.clip(max=1e4))
        account.exclusive(short_kw, spare_kw)
    return np.asarray(sure & (over_kw <= _NOISE_KW))


def _could_pay(ledger: Ledger, short: list[Flow]) -> bool:
    """Whether a meter may charge more for a kWh than its shortage costs."""
    assert ledger.inputs
    cost = min(ledger.inputs.value(f"{flow.table}.unserved_cost_per_kwh").min() for flow in short)
    meters = (a.rates(ledger.timeline) for a in ledger.assets.values() if isinstance(a, Metered))
    return any(asset.programme for asset in ledger.assets.values()) or any(
        rates.demand_charges
        or rates.energy_tiers
        or rates.price_per_kwh.max() * rates.factor > cost
        for rates in meters
    )
