"""Limits on voltages and currents. A row is written only for the steps in which it could bind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochmg.algebra import Expr
from stochmg.model.network.circuit import Circuit
from stochmg.model.network.curves import Span
from stochmg.model.network.reference import Reference
from stochmg.model.network.steps import Steps, combine
from stochmg.problem import Bools, Floats

_SIDES = 24
_HALF = math.pi / _SIDES
_NORMALS = [
    (round(math.cos(2 * _HALF * side), 12), round(math.sin(2 * _HALF * side), 12))
    for side in range(_SIDES)
]
_STIFF = 0.01
_ROUNDING_KW = 1e-8
_CHORD_PU = 0.1
"""Within this of the operating point's voltage, the chord of the square root lies below it."""


@dataclass(frozen=True, eq=False)
class Limits:
    """`terms` are the sensitivities' inputs, the active flows, and the reactive ones that make
    losses. Each row is a weighted sum of them, scaled to about kW."""

    steps: Steps
    circuit: Circuit
    reference: Reference
    terms: Sequence[Expr]
    span: Span
    losses: bool

    def add(self) -> None:
        for node, _ in self.circuit.tree:
            self._voltage(node)
        for b in np.flatnonzero(np.isfinite(self.circuit.limit_kva)).tolist():
            self._current(b)

    def _padded(self, weights: Floats) -> Floats:
        return np.pad(weights, (0, len(self.terms) - len(weights)))

    def _at_most_zero(
        self, name: str, weights: Floats, constant: Floats, needed: Bools | bool = True
    ) -> None:
        by_step = weights.reshape(len(weights), -1)
        most = np.where(by_step > 0, self.span.most, self.span.least) * by_step
        among = np.flatnonzero((most.sum(axis=0) + constant > _ROUNDING_KW) & needed)
        if len(among):
            body = combine(weights[:, among] if weights.ndim > 1 else weights, self.terms, among)
            self.steps.constrain(name, body + constant[among] <= 0, among)

    def _voltage(self, node: int) -> None:
        circuit, name = self.circuit, f"network.nodes.{self.circuit.nodes[node]}"
        slope = self._padded(circuit.sensitivity.squared_pu[node])
        offset, scale = self.reference.offset.squared_pu[node], 1 / np.abs(slope).max()
        least, most = circuit.band_pu[node] ** 2
        self._at_most_zero(f"{name}.min_voltage", -slope * scale, (least - offset) * scale)
        if self.losses:
            slope, offset = self._tangent(node, slope, most)
        self._at_most_zero(f"{name}.max_voltage", slope * scale, (offset - most) * scale)

    def _tangent(self, node: int, slope: Floats, most_pu: float) -> tuple[Floats, Floats]:
        """A plane that never lies below the squared voltage, and that no invented loss lowers.

        It touches about where power fed in at this node would reach the limit.
        """
        reference, count = self.reference, len(self.circuit.branches)
        first = len(self.terms) - 3 * count
        falls = np.minimum(slope[first : first + count], 0)[:, None] / reference.middle_pu
        shift, rise = self.circuit.sensitivity.flow_kw[:, [node]], max(slope[node], 1e-300)
        bend = np.maximum(-(falls * shift**2).sum(axis=0), 1e-300)
        room = np.maximum(most_pu - reference.point.squared_pu[node], 0.0)
        flow_kw = reference.point.flow_kw + shift * np.minimum(room / rise, rise / (4 * bend))
        flow_kw = np.clip(flow_kw.T, -reference.most_kw, reference.most_kw).T
        flow_kvar = reference.point.flow_kvar
        weights = np.repeat(slope[:, None], falls.shape[1], axis=1)
        weights[first:] = np.vstack(
            [
                np.maximum(weights[first : first + count], 0),
                2 * falls * flow_kw,
                2 * falls * flow_kvar,
            ]
        )
        touch = (falls * (flow_kw**2 + flow_kvar**2)).sum(axis=0)
        return weights, reference.offset.squared_pu[node] - touch

    def _current(self, b: int) -> None:
        """A polygon inside the circle `P^2 + Q^2 <= (limit * voltage)^2`."""
        circuit, reference, count = self.circuit, self.reference, len(self.circuit.branches)
        first = len(self.terms) - 3 * count
        squared, active, lossy = np.eye(len(self.terms))[first + b :: count]
        zeros, doubt_kvar = 0 * reference.middle_pu[b], 0.0
        if stiff := stiffness(circuit, reference, b):
            reactive, offset_kvar, doubt_kvar = lossy, zeros, stiff.doubt_kvar
            middle, per_pu, rest_pu = 0 * active, zeros + stiff.radius_kva, zeros + 1
        else:
            reactive = self._padded(circuit.sensitivity.flow_kvar[b])
            offset_kvar = reference.offset.flow_kvar[b]
            ends = np.abs(circuit.incidence(circuit.ratio**-2)[b]) / 2
            middle = self._padded(ends @ circuit.sensitivity.squared_pu)
            middle -= squared * abs(circuit.impedance[b]) ** 2 / 4
            per_pu = circuit.limit_kva[b] / (2 * np.sqrt(reference.middle_pu[b]))
            rest_pu = ends @ reference.offset.squared_pu + reference.middle_pu[b] - _CHORD_PU**2
        radii = [per_pu * np.maximum(end + rest_pu, 0) for end in self.span.through(middle)]
        kvar, reach = self.span.through(reactive).shifted(offset_kvar), math.cos(_HALF) * per_pu
        for side, (cos, sin) in enumerate(_NORMALS):
            # A side matters only where the reactive flow can be level with it.
            corners = [r * math.sin(_HALF * (2 * side + turn)) for r in radii for turn in (-1, 1)]
            level = (kvar.most + doubt_kvar >= np.min(corners, axis=0)) | (sin == -1)
            level &= (kvar.least - doubt_kvar <= np.max(corners, axis=0)) | (sin == 1)
            if level.any():
                self._at_most_zero(
                    f"network.{circuit.branches[b]}.current.{side + 1}",
                    (cos * active + sin * reactive)[:, None] - middle[:, None] * reach,
                    sin * offset_kvar + abs(sin) * doubt_kvar - reach * rest_pu,
                    level,
                )


class Stiff(NamedTuple):
    radius_kva: float
    """The limit at the lowest voltage that the branch can have."""
    doubt_kvar: float
    """The most that reactive losses can move its flow."""


def stiffness(circuit: Circuit, reference: Reference, b: int) -> Stiff | None:
    """Where the current limits leave voltages and reactive losses hardly any room, taking the
    worst of both keeps them out of the branch's rows."""
    drop_pu, fall_pu = np.abs(circuit.impedance) * reference.most_kw, np.zeros(len(circuit.nodes))
    for node, by in circuit.tree:
        fall_pu[node] = fall_pu[circuit.start[by] + circuit.end[by] - node] + drop_pu[by]
    ends, limit_kva = [circuit.start[b], circuit.end[b]], circuit.limit_kva[b]
    by_losses = circuit.sensitivity.flow_kvar[b, 2 * len(circuit.nodes) :]
    by_active = circuit.sensitivity.flow_kvar[b, : len(circuit.nodes)]  # in a loop
    passing_kw = reference.most_kw @ np.abs(circuit.incidence())
    doubt_kvar = np.abs(by_losses) @ reference.most_kw**2 + 2 * np.abs(by_active) @ passing_kw
    doubt_kvar += np.abs(circuit.shunt).sum()
    if max(fall_pu[ends].max(), doubt_kvar / limit_kva) > _STIFF or (circuit.ratio != 1).any():
        return None
    lowest_pu = circuit.held_pu[circuit.slack_of[ends[0]]] - fall_pu[ends].mean()
    return Stiff(limit_kva * lowest_pu, doubt_kvar)


def most_active_kw(circuit: Circuit, reference: Reference, lossy_kvar: Span) -> Floats:
    """Bounds on the active flows. Where a stiff branch's reactive flow is known, they are its
    polygon, which then takes no rows."""
    most_kw = reference.most_kw[:, None] + 0 * reference.middle_pu
    for b in np.flatnonzero(np.isfinite(circuit.limit_kva)).tolist():
        if stiff := stiffness(circuit, reference, b):
            kvar = np.abs(np.clip(0.0, *lossy_kvar.row(b))) + stiff.doubt_kvar
            reach_kva = stiff.radius_kva * math.cos(_HALF)
            sides = [(reach_kva - sin * kvar) / cos for cos, sin in _NORMALS if cos > 0 <= sin]
            most_kw[b] = np.clip(np.min(sides, axis=0), 0.0, most_kw[b])
    return most_kw
