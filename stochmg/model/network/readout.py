"""Voltages, loadings and losses of a solved scenario, and how far they are from the AC solution."""

from __future__ import annotations

import numpy as np

from stochmg.model.network.circuit import Circuit, State
from stochmg.problem import Floats, Ints

VOLTAGE_ERROR = "network.voltage_error_pu"


def columns_of(circuit: Circuit, offset: State, slot: Ints, *values: Floats) -> dict[str, Floats]:
    """Dispatch columns, from the sensitivities' inputs followed by the active flows."""
    nodes, branches = len(circuit.nodes), len(circuit.branches)
    inputs, flow_kw = np.array(values[:-branches]), np.array(values[-branches:])
    injected, squared = inputs[:nodes] + 1j * inputs[nodes : 2 * nodes], inputs[2 * nodes :]
    flow_kvar = offset.flow_kvar + circuit.sensitivity.flow_kvar @ inputs
    squared_pu = offset.squared_pu + circuit.sensitivity.squared_pu @ inputs
    voltage_pu = np.sqrt(np.maximum(squared_pu, 0.0))
    middle_pu = np.abs(circuit.incidence(circuit.ratio**-2)) @ squared_pu / 2
    middle_pu -= np.abs(circuit.impedance[:, None]) ** 2 * squared / 4
    current_kva = np.hypot(flow_kw, flow_kvar) / np.sqrt(np.maximum(middle_pu, 1e-6))
    incidence, half_x = circuit.incidence().T, circuit.impedance.imag / 2
    made_kvar = incidence @ flow_kvar + (np.abs(incidence) * half_x) @ squared
    made_kvar += circuit.shunt.imag[:, None] * squared_pu
    columns = {VOLTAGE_ERROR: np.abs(np.abs(circuit.solve_ac(injected)) - voltage_pu).max(axis=0)}
    for n in np.unique([circuit.start, circuit.end]):
        name = f"network.nodes.{circuit.nodes[n]}"
        columns[f"{name}.voltage_pu"] = voltage_pu[n]
        columns[f"{name}.injection_kw"] = injected[n].real
        columns[f"{name}.injection_kvar"] = injected[n].imag if circuit.free[n] else made_kvar[n]
    for b, branch in enumerate(circuit.branches):
        name = f"network.{branch}"
        columns[f"{name}.flow_kw"], columns[f"{name}.flow_kvar"] = flow_kw[b], flow_kvar[b]
        columns[f"{name}.loss_kw"] = circuit.impedance[b].real * squared[b]
        if np.isfinite(circuit.limit_kva[b]):
            columns[f"{name}.loading"] = current_kva[b] / circuit.limit_kva[b]
    return {name: column[slot] for name, column in columns.items()}
