"""How far each flow can go, whatever the design. This settles which rows and pieces are needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochmg.model.network.circuit import Circuit
from stochmg.model.network.curves import Span, Square
from stochmg.model.network.reference import Reference
from stochmg.problem import Floats

_SWEEPS = 4
_ROOM_KW = 1e-3
"""Rounding errors must not rule out a flow."""


@dataclass(frozen=True, eq=False)
class Ranges:
    flow_kw: Span
    inputs: Span
    """Of the circuit's sensitivities."""


def ranges_of(
    circuit: Circuit,
    reference: Reference,
    most_kw: Floats,
    injected_kw: Span,
    injected_kvar: Span,
    squares: Sequence[tuple[Square, Span]],
) -> Ranges:
    """Pass limits from node to node. `squares` has each active curve, and the reactive square."""
    flow, squared = Span(-most_kw, most_kw.copy()), Span(0 * most_kw, 0 * most_kw)
    incidence, half_r = circuit.incidence(), circuit.impedance.real / 2
    left_kw = injected_kw.shifted(-reference.standing_kw)

    def square(b: int) -> None:
        if squares:
            active, reactive = squares[b]
            for ends, own, other in zip(squared, active.over(flow.row(b)), reactive, strict=True):
                ends[b] = (own + other) / reference.middle_pu[b]

    def narrow(b: int, to: Span) -> None:
        was = flow.row(b)
        flow.least[b], flow.most[b] = np.clip(to.least, *was), np.clip(to.most, *was)
        square(b)

    def leaving(node: int, but: int = -1) -> Span:
        """What the node's branches take from it, apart from the flow of one."""
        own = np.flatnonzero(incidence[:, node])
        flows = Span(flow.least[own], flow.most[own]).through(incidence[own, node] * (own != but))
        lost = Span(squared.least[own], squared.most[own]).through(half_r[own])
        return Span(flows.least + lost.least, flows.most + lost.most)

    def balance(node: int, b: int) -> None:
        own, taken = left_kw.row(node), leaving(node, but=b)
        least, most = own.least - taken.most, own.most - taken.least
        narrow(b, Span(least, most) if incidence[b, node] > 0 else Span(-most, -least))

    def inputs(active: Span) -> Span:
        return Span(*map(np.vstack, zip(active, injected_kvar, squared, strict=True)))

    for b in range(len(half_r)):
        square(b)
    for _ in range(_SWEEPS if squares else 1):
        if circuit.chords:
            shared = inputs(injected_kw).through(circuit.sensitivity.flow_kw)
            for b in range(len(half_r)):
                narrow(b, shared.row(b).shifted(reference.offset.flow_kw[b]))
        for node, b in reversed(circuit.tree):
            balance(node, b)
        for node, b in circuit.tree:
            balance(int(circuit.start[b] + circuit.end[b] - node), b)
    flow = Span(
        np.maximum(flow.least - _ROOM_KW, -most_kw), np.minimum(flow.most + _ROOM_KW, most_kw)
    )
    taken = zip(*(leaving(node) for node in range(len(circuit.nodes))), strict=True)
    active = Span(*(np.clip(np.array(end) + reference.standing_kw, *injected_kw) for end in taken))
    return Ranges(flow, inputs(active))
