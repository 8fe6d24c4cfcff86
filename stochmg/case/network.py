"""The `[network]` table: nodes, and the cables and transformers between them."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from stochmg.errors import suggest
from stochmg.inputs.faults import show
from stochmg.inputs.pandapower_file import read_pandapower
from stochmg.inputs.schema import Table, context_of, setting


class Node(Table):
    """A place where demands and assets stand."""

    voltage_kv: float | None = setting(
        "Its nominal line-to-line voltage, if not the network's.", unit="kV", default=None, gt=0
    )
    min_voltage_pu: float | None = setting(
        "Its lowest voltage, if not the network's.", unit="pu", default=None, ge=0.5, le=1.5
    )
    max_voltage_pu: float | None = setting(
        "Its highest voltage, if not the network's.", unit="pu", default=None, ge=0.5, le=1.5
    )
    slack_voltage_pu: float | None = setting(
        "Hold the voltage here at this. Without it, the first grid's node is held at 1.",
        unit="pu",
        default=None,
        ge=0.5,
        le=1.5,
    )
    capacitor_kvar: float = setting(
        "Reactive power made here at nominal voltage. A reactor's is negative.",
        unit="kvar",
        default=0.0,
    )
    load_kw: float = setting(
        "Its part of each demand that is `spread`, as a typical load. It is no load by itself.",
        unit="kW",
        default=0.0,
        ge=0,
    )
    load_kvar: float = setting("The reactive power that goes with it.", unit="kvar", default=0.0)
    x: float | None = setting("Where to draw it, in any unit.", default=None)
    y: float | None = setting("The other coordinate.", default=None)


class Branch(Table):
    from_node: str = setting("One end. Flows away from it count as positive.")
    to_node: str = setting("The other end.")

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.from_node == self.to_node:
            raise ValueError(f"both ends are {show(self.to_node)}. Name two nodes")
        return self


class Cable(Branch):
    """A three-phase cable or overhead line."""

    length_m: float = setting("Its length.", unit="m", ge=0)
    r_ohm_per_km: float = setting("The resistance of a phase.", unit="ohm/km", ge=0)
    x_ohm_per_km: float = setting("The reactance of a phase.", unit="ohm/km", ge=0)
    b_us_per_km: float = setting("Its charging susceptance.", unit="uS/km", default=0.0, ge=0)
    limit_a: float | None = setting("The most current.", unit="A", default=None, gt=0)

    @model_validator(mode="after")
    def _has_impedance(self) -> Self:
        if not self.length_m * math.hypot(self.r_ohm_per_km, self.x_ohm_per_km):
            raise ValueError(
                "its impedance is zero. Give it a length and a resistance or reactance, or make "
                "its two nodes one"
            )
        return self


class Transformer(Branch):
    """A two-winding transformer. Its rated voltages are those of its nodes."""

    rating_kva: float = setting("Its rated power.", unit="kVA", gt=0)
    impedance_pu: float = setting("Its short-circuit voltage, such as 0.06.", unit="pu", ge=0, lt=1)
    resistance_pu: float = setting("The real part of that.", unit="pu", ge=0, lt=1)
    ratio: float = setting(
        "Its turns ratio over the nominal one. Above 1, it lowers the voltage at `to_node`.",
        default=1.0,
        ge=0.5,
        le=1.5,
    )
    no_load_loss_kw: float = setting("Its iron loss.", unit="kW", default=0.0, ge=0)
    max_loading: float = setting("The most current, over the rated one.", default=1.0, gt=0)

    @model_validator(mode="after")
    def _has_impedance(self) -> Self:
        if not self.impedance_pu:
            raise ValueError("its impedance is zero. Give impedance_pu, from its rating plate")
        if self.resistance_pu > self.impedance_pu:
            raise ValueError("resistance_pu is a part of impedance_pu, so it cannot be larger")
        return self


def _tabled(nodes: Any) -> Any:
    """A list of names, as a table for each."""
    if not (isinstance(nodes, list | tuple) and all(isinstance(name, str) for name in nodes)):
        return nodes
    for name in nodes:
        if nodes.count(name) > 1:
            raise ValueError(f"the node {show(name)} is listed twice. List each once")
    return {name: {} for name in nodes}


def _over(below: Any, above: Any) -> Any:
    if not (isinstance(below, Mapping) and isinstance(above, Mapping)):
        return above
    return {**below, **{key: _over(below.get(key), value) for key, value in above.items()}}


class Network(Table):
    """The nodes of a site and its electrical network: see [Networks](networks.md)."""

    nodes: dict[str, Node] = setting(
        "The nodes: a list of names, or a table for each. `pandapower` may supply them."
    )
    pandapower: str | None = setting(
        "A pandapower JSON file, or `cigre_mv`. What the case writes is added on top of it.",
        default=None,
    )
    cables: dict[str, Cable] | None = setting("The cables, by name.", default=None)
    transformers: dict[str, Transformer] | None = setting(
        "The transformers, by name.", default=None
    )
    voltage_kv: float | None = setting(
        "The nominal line-to-line voltage. Required with cables.", unit="kV", default=None, gt=0
    )
    min_voltage_pu: float = setting("The lowest voltage.", unit="pu", default=0.9, ge=0.5, le=1.5)
    max_voltage_pu: float = setting("The highest voltage.", unit="pu", default=1.1, ge=0.5, le=1.5)
    losses: bool = setting("Count the losses of cables and transformers.", default=True)
    loss_pieces: int = setting(
        "The straight pieces of a loss curve for each doubling of the flow. More are slower.",
        default=1,
        ge=1,
        le=8,
    )

    @model_validator(mode="before")
    @classmethod
    def _imported(cls, given: Any, info: ValidationInfo) -> Any:
        file = given.get("pandapower") if isinstance(given, Mapping) else None
        if not isinstance(file, str | os.PathLike):
            return given
        try:
            imported = read_pandapower(os.fspath(file), context_of(info))
        except ValueError as error:
            raise ValueError(f"pandapower = {show(os.fspath(file))}: {error}") from None
        own = {**given, "pandapower": os.fspath(file), "nodes": _tabled(given.get("nodes", {}))}
        return _over(imported, own)

    @field_validator("nodes", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        value = _tabled(value)
        if not (isinstance(value, Mapping) and value):
            raise ValueError('name the nodes, as in nodes = ["substation", "office"]')
        return value

    @field_validator("nodes", "cables", "transformers")
    @classmethod
    def _names(cls, tables: dict[str, Any] | None) -> dict[str, Any] | None:
        for name in tables or ():
            if set(name) & set(".@") or not name.strip() or not name.isprintable():
                raise ValueError(
                    f"the name {show(name)} is empty or holds a dot, an @ or a control character. "
                    "Rename it"
                )
        return tables

    @property
    def branches(self) -> dict[str, Cable | Transformer]:
        """By key within the table, such as `cables.main`."""
        cables = {f"cables.{name}": cable for name, cable in (self.cables or {}).items()}
        return cables | {f"transformers.{n}": t for n, t in (self.transformers or {}).items()}

    def kv(self, node: str) -> float | None:
        return self.nodes[node].voltage_kv or self.voltage_kv

    def band_pu(self, node: str) -> tuple[float, float]:
        own = self.nodes[node]
        return own.min_voltage_pu or self.min_voltage_pu, own.max_voltage_pu or self.max_voltage_pu

    def unknown(self, key: str, node: str) -> str:
        return f"{key} = {show(node)} is not in network.nodes. {suggest(node, self.nodes)}"
