"""The electrical network as matrices, its exact AC power flow, and what is read from it.

The base power is 1 kVA, so per-unit powers are kW and kvar. A branch's flow is taken at the middle
of its impedance. With `u` a squared voltage and `l` a squared current, these are then exact:

    u[from] / ratio^2 - u[to] = 2 (r P + x Q)
    each end gives up (r + jx) l / 2
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stochmg.case.network import Cable, Network
from stochmg.problem import Bools, Floats, Ints

Complexes: TypeAlias = NDArray[np.complex128]

_ITERATIONS, _CONVERGED_PU = 200, 1e-10


class PowerFlow(NamedTuple):
    """By branch or node, and then by step or by input."""

    flow_kw: Floats
    flow_kvar: Floats
    squared_pu: Floats


@dataclass(frozen=True, eq=False)
class Circuit:
    nodes: tuple[str, ...]
    branches: tuple[str, ...]
    start: Ints
    end: Ints
    impedance: Complexes
    ratio: Floats
    limit_kva: Floats
    """The current limit at nominal voltage; infinite if there is none."""
    shunt: Complexes
    """What each node draws by itself at nominal voltage."""
    held_pu: Floats
    """The voltage of each slack node, and zero elsewhere."""
    band_pu: Floats

    @classmethod
    def of(cls, network: Network, slacks: Sequence[str]) -> Circuit:
        nodes, branches = tuple(network.nodes), network.branches
        start = np.array([nodes.index(b.from_node) for b in branches.values()], dtype=np.int64)
        end = np.array([nodes.index(b.to_node) for b in branches.values()], dtype=np.int64)
        shunt = np.array([-1j * node.capacitor_kvar for node in network.nodes.values()])
        impedance, ratio, limit_kva = [], [], []
        for b, branch in enumerate(branches.values()):
            if isinstance(branch, Cable):
                kv, km = network.kv(branch.to_node) or math.nan, branch.length_m / 1000
                base_ohm = 1000 * kv**2
                impedance.append(complex(branch.r_ohm_per_km, branch.x_ohm_per_km) * km / base_ohm)
                limit_kva.append(math.sqrt(3) * kv * (branch.limit_a or math.inf))
                shunt[[start[b], end[b]]] -= 0.5e-6j * branch.b_us_per_km * km * base_ohm
                ratio.append(1.0)
            else:
                reactance_pu = math.sqrt(branch.impedance_pu**2 - branch.resistance_pu**2)
                impedance.append(complex(branch.resistance_pu, reactance_pu) / branch.rating_kva)
                limit_kva.append(branch.rating_kva * branch.max_loading)
                shunt[start[b]] += branch.no_load_loss_kw / 2 / branch.ratio**2
                shunt[end[b]] += branch.no_load_loss_kw / 2
                ratio.append(branch.ratio)
        held = [(n.slack_voltage_pu or 1.0) * (name in slacks) for name, n in network.nodes.items()]
        return cls(
            nodes,
            tuple(branches),
            start,
            end,
            np.array(impedance, dtype=np.complex128),
            np.array(ratio),
            np.array(limit_kva),
            shunt,
            np.array(held),
            np.array([network.band_pu(node) for node in nodes]),
        )

    @cached_property
    def free(self) -> Bools:
        return np.asarray(self.held_pu == 0)

    def incidence(self, at_start: Floats | float = 1.0) -> Floats:
        """By branch and node: `at_start` where it starts, and -1 where it ends."""
        matrix, at = np.zeros((len(self.start), len(self.nodes))), np.arange(len(self.start))
        matrix[at, self.start], matrix[at, self.end] = at_start, -1.0
        return matrix

    @cached_property
    def tree(self) -> list[tuple[int, int]]:
        """Each node that is not a slack, outward, with the branch by which it is reached."""
        reached, tree = np.flatnonzero(~self.free).tolist(), []
        for node in reached:
            for b in np.flatnonzero((self.start == node) | (self.end == node)).tolist():
                other = int(self.start[b] + self.end[b] - node)
                if other not in reached:
                    reached.append(other)
                    tree.append((other, b))
        return tree

    @cached_property
    def slack_of(self) -> Ints:
        slack = np.arange(len(self.nodes))
        for node, b in self.tree:
            slack[node] = slack[self.start[b] + self.end[b] - node]
        return slack

    @cached_property
    def chords(self) -> list[int]:
        """One branch of each loop."""
        return sorted(set(range(len(self.branches))) - {b for _, b in self.tree})

    @cached_property
    def _inverse(self) -> Floats:
        """From the free nodes' injections and the branches' voltage sources to the state."""
        count, free = len(self.branches), self.free
        scale = np.abs(self.impedance).mean() if count else 1.0
        r, x = np.diag(self.impedance.real / scale), np.diag(self.impedance.imag / scale)
        plain, drop = self.incidence()[:, free], self.incidence(self.ratio**-2)[:, free]
        square, tall = np.zeros((free.sum(),) * 2), np.zeros_like(plain)
        inverse = np.linalg.inv(
            np.block(
                [
                    [plain.T, tall.T, square, square],
                    [tall.T, plain.T, square, square],
                    [r, x, -drop / 2, tall],
                    [x, -r, tall, -plain],
                ]
            )
        )
        inverse[np.abs(inverse) < 1e-11] = 0.0
        inverse[2 * count :] *= scale
        inverse[:, 2 * free.sum() :] /= scale
        return inverse

    def _state(self, solved: Floats) -> PowerFlow:
        count = len(self.branches)
        squared = np.zeros((len(self.nodes), solved.shape[1]))
        squared[self.free] = solved[2 * count : 2 * count + self.free.sum()]
        return PowerFlow(solved[:count], solved[count : 2 * count], squared)

    @cached_property
    def sensitivity(self) -> PowerFlow:
        """To the inputs: each node's kW, each node's kvar, and each branch's squared current.

        This is Bolognani and Zampieri's linear power flow, with half the squared voltage in place
        of the voltage, and with the branches' losses as loads.
        """
        own = np.eye(len(self.nodes))[self.free]
        ends = -0.5 * np.abs(self.incidence())[:, self.free].T
        loads = np.block(
            [
                [own, 0 * own, ends * self.impedance.real],
                [0 * own, own, ends * self.impedance.imag],
            ]
        )
        return self._state(self._inverse[:, : len(loads)] @ loads)

    @cached_property
    def unloaded(self) -> PowerFlow:
        """The linear state with no injections, as one step."""
        sources = self.incidence(self.ratio**-2) @ self.held_pu**2 / 2
        first = 2 * self.free.sum()
        state = self._state(self._inverse[:, first : first + len(sources)] @ sources[:, None])
        state.squared_pu[~self.free, 0] = self.held_pu[~self.free] ** 2
        return state

    def solve_ac(self, injected: Complexes) -> Complexes:
        """Voltages by node and step, or NaN in a step that has no solution.

        It repeats the linear power flow about its own last answer, in all steps at once.
        """
        free, drop = self.free, self.incidence(1 / self.ratio)
        admittance = drop.T @ (drop / self.impedance[:, None]) + np.diag(self.shunt.conj())
        inverse = np.linalg.inv(admittance[free][:, free])
        idle = (-inverse @ admittance[free] @ self.held_pu)[:, None]
        voltage, power = idle + 0 * injected[free], injected[free]
        moving = np.arange(injected.shape[1])
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                own = slice(None) if len(moving) == power.shape[1] else moving  # a view, if all
                old = voltage[:, own]
                new = idle + inverse @ (power[:, own] / old).conj()
                settled = np.abs(new - old).max(axis=0, initial=0) < _CONVERGED_PU
                voltage[:, own] = new
                if not len(moving := moving[~settled]):
                    break
        whole = self.held_pu[:, None] + 0 * injected
        whole[free] = voltage
        whole[:, moving] = np.nan
        return np.asarray(whole)

    def currents(self, voltage: Complexes) -> Complexes:
        return np.asarray(self.incidence(1 / self.ratio) @ voltage / self.impedance[:, None])

    def middles(self, voltage: Complexes) -> Complexes:
        return np.asarray(np.abs(self.incidence(1 / self.ratio)) @ voltage / 2)


VOLTAGE_ERROR = "network.voltage_error_pu"


def columns_of(
    circuit: Circuit, offset: PowerFlow, slot: Ints, *values: Floats
) -> dict[str, Floats]:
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
