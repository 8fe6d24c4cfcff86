"""The operating point about which the power flow is linear, and the knots of the loss curves.

Both follow from a scenario's demands alone. So every design, method and study sees one model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stochmg.model.network.circuit import Circuit, Complexes, State
from stochmg.problem import Bools, Floats

_FIRST_KNOT = 0.25
"""Of a branch's typical peak flow."""
_COLLAPSED_PU = 0.7
_LARGEST_DROP_PU = 0.5
"""No flow is allowed that would by itself take this much of the voltage."""


@dataclass(frozen=True, eq=False)
class Reference:
    """By branch or node, and then by step."""

    point: State
    offset: State
    """The state is this, plus the circuit's sensitivities times the inputs."""
    middle_pu: Floats
    """The squared voltage that turns a squared flow into a squared current."""
    idle_kvar: Floats
    """The reactive flow that makes losses when no node injects any."""
    standing_kw: Floats
    """Iron losses."""
    most_kw: Floats
    """By branch only: no flow can be larger."""
    first_knot_kw: Floats
    growth: float

    def active_knots(self, b: int) -> Floats:
        """By step: zero, and a geometric ladder each way that passes through the point's flow."""
        first, flow = self.first_knot_kw[b], np.abs(self.point.flow_kw[b])
        turns = np.log(np.maximum(flow, first) / first) / np.log(self.growth)
        rungs = first * self.growth ** (turns % 1)[:, None] * self._ladder(b)
        rungs[:, 0] = np.where((flow > 1e-3 * first) & (flow < first), flow, rungs[:, 0])
        return np.hstack([-rungs[:, ::-1], np.zeros((len(flow), 1)), rungs])

    def reactive_knots(self, b: int) -> Floats:
        """One piece reaches from no load to the point's, so that shedding load needs no more."""
        ends = np.sort(np.column_stack([self.idle_kvar[b], self.point.flow_kvar[b]]), axis=1)
        rungs = self.first_knot_kw[b] * self._ladder(b)
        return np.hstack([ends[:, :1] - rungs[::-1], ends, ends[:, 1:] + rungs])

    def _ladder(self, b: int) -> Floats:
        count = np.log(2 * self.most_kw[b] / self.first_knot_kw[b]) / np.log(self.growth)
        return np.asarray(self.growth ** np.arange(max(int(count), 0) + 2))


def reference_of(
    circuit: Circuit, drawn: Complexes, fed: Bools, site_peak_kw: float, pieces: int
) -> Reference:
    """The AC solution with the demands `drawn` from the slack, where a grid there is `fed`.

    Elsewhere, and where that has no solution, it is the network with no load.
    """
    count = len(circuit.nodes)
    voltage = circuit.solve_ac(-drawn * fed)
    fed = fed & (np.abs(voltage) > _COLLAPSED_PU).all(axis=0)
    voltage = np.where(fed, voltage, 1.0)
    live, injected = fed[circuit.start], -drawn * fed
    current, middle = circuit.currents(voltage), circuit.middles(voltage)
    flow, squared_pu = middle * current.conj(), np.abs(voltage) ** 2
    standing_kw = circuit.shunt.real[:, None] * squared_pu * fed
    inputs = np.vstack([injected.real, injected.imag, np.abs(current) ** 2 * live])
    charging = circuit.shunt.imag
    exact = State(flow.real, flow.imag, squared_pu)
    point, offset = [], []
    for solved, where, slope, idle in zip(
        exact, (live, live, fed), circuit.sensitivity, circuit.unloaded, strict=True
    ):
        point.append(
            np.where(where, solved, idle - (slope[:, count : 2 * count] @ charging)[:, None])
        )
        offset.append(point[-1] - slope @ inputs)
    # With no grid to feed them, nothing may circulate: a blackout must be feasible.
    offset[0] = offset[0] * live
    made = State(point[0] * live, point[1] * live, point[2])
    idle_kvar = made.flow_kvar - circuit.sensitivity.flow_kvar[:, count : 2 * count] @ injected.imag
    highest_pu = circuit.band_pu[:, 1].max() / min(circuit.ratio.min(initial=1.0), 1.0)
    most_kw = np.minimum(
        circuit.limit_kva * highest_pu, _LARGEST_DROP_PU / np.abs(circuit.impedance)
    )
    typical_kw = np.maximum(np.abs(made.flow_kw).max(axis=1), site_peak_kw / count)
    typical_kw = np.minimum(np.where(typical_kw > 0, typical_kw, most_kw / 16), most_kw)
    idle_middle_pu = circuit.unloaded.squared_pu[circuit.end]
    return Reference(
        made,
        State(*offset),
        np.where(live, np.abs(middle) ** 2, idle_middle_pu),
        idle_kvar,
        standing_kw,
        most_kw,
        _FIRST_KNOT * typical_kw / pieces,
        2 ** (1 / pieces),
    )
