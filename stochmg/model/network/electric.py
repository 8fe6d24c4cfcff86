"""The electrical network in one scenario: a balance at each node, losses, loops and limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stochmg.algebra import Expr, add
from stochmg.assets.base import ELECTRICITY
from stochmg.case.inputs import Inputs
from stochmg.case.network import Network
from stochmg.case.placement import assumptions, place_of, slacks
from stochmg.model.network.circuit import Circuit
from stochmg.model.network.curves import Span, Square
from stochmg.model.network.limits import Limits, most_active_kw
from stochmg.model.network.ranges import ranges_of
from stochmg.model.network.readout import columns_of
from stochmg.model.network.reference import Reference, reference_of
from stochmg.model.network.steps import Steps, combine
from stochmg.model.operation import Account, Flow, Ledger
from stochmg.problem import Floats

LOSSES = "network.losses_kw"

_NEGLIGIBLE_KVAR = 1e-6


class ElectricNetwork:
    """Made after the site's own assets, and closed after its connections."""

    def __init__(self, ledger: Ledger, inputs: Inputs, network: Network) -> None:
        self._ledger, self._inputs, self._network = ledger, inputs, network
        self._circuit = Circuit.of(network, slacks(network, inputs.assets))
        self._steps = Steps(ledger)
        ledger.notes += assumptions(network, inputs.assets, inputs.demand)
        self._standing_in: Flow | None = None
        if network.losses:
            # Connections take their bounds from the site's uses, so the losses need one first.
            account, circuit = Account(ledger, "network"), self._circuit
            passing_kw = ledger.total_kw(ELECTRICITY, 1) + ledger.total_kw(ELECTRICITY, -1)
            most_kw = 0.5 * account.largest(passing_kw) + np.abs(circuit.shunt).sum() * 2.25
            losses_kw = account.variable("losses_kw", upper=most_kw)
            self._standing_in = Flow(LOSSES, losses_kw, -1, False, "network")
            ledger.flows[ELECTRICITY].append(self._standing_in)

    def close(self) -> None:
        circuit, steps, losses = self._circuit, self._steps, self._network.losses
        injected_kw, injected_kvar = self._injections()
        reference, count = self._reference(), len(circuit.nodes)
        shares = circuit.sensitivity.flow_kvar[:, count : 2 * count]
        lossy_kvar = [
            combine(share, injected_kvar) + idle
            for share, idle in zip(shares, reference.idle_kvar, strict=True)
        ]
        kvar_span, branches = steps.span(lossy_kvar), range(len(circuit.branches))
        active = [Square(reference.active_knots(b)) for b in branches if losses]
        reactive = [Square(reference.reactive_knots(b)) for b in branches if losses]
        squares = [(own, reactive[b].over(kvar_span.row(b))) for b, own in enumerate(active)]
        most_kw = most_active_kw(circuit, reference, kvar_span)
        ranges = ranges_of(
            circuit, reference, most_kw, steps.span(injected_kw), steps.span(injected_kvar), squares
        )
        flows_kw, squared = [], []
        for b, branch in enumerate(circuit.branches):
            name, span = f"network.{branch}", ranges.flow_kw.row(b)
            if losses:
                flow_kw, own = self._on_curve(f"{name}.flow_kw", active[b], span)
                own += self._square(
                    f"{name}.flow_kvar", reactive[b], lossy_kvar[b], kvar_span.row(b)
                )
            else:
                flow_kw = steps.pieces(f"{name}.flow_kw", (span.most - span.least)[:, None])
                flow_kw, own = flow_kw + span.least, add([0 * span.least])
            flows_kw.append(flow_kw)
            squared.append(own / reference.middle_pu[b])
        inputs = [*injected_kw, *injected_kvar, *squared]
        self._balance(reference, inputs, flows_kw)
        span = Span(*map(np.vstack, zip(ranges.inputs, ranges.flow_kw, kvar_span, strict=True)))
        Limits(steps, circuit, reference, [*inputs, *flows_kw, *lossy_kvar], span, losses).add()
        self._book(combine(circuit.impedance.real, squared) + reference.standing_kw.sum(axis=0))
        rule = partial(columns_of, circuit, reference.offset, steps.slot)
        self._ledger.derived.append((rule, [*inputs, *flows_kw]))

    def _injections(self) -> tuple[list[Expr], list[Expr]]:
        """By node, what its demands and assets feed in: kW, and kvar."""
        flows = [flow for flow in self._ledger.flows[ELECTRICITY] if flow.place]
        terms = [self._steps.pick(flow.kw) for flow in flows] or [add([0.0 * self._steps.at])]
        shares = np.zeros((len(self._circuit.nodes), len(terms)), dtype=np.complex128)
        for number, flow in enumerate(flows):
            for node, share in flow.place.items():
                shares[self._circuit.nodes.index(node), number] = share * flow.direction
        return [combine(s.real, terms) for s in shares], [combine(s.imag, terms) for s in shares]

    def _reference(self) -> Reference:
        circuit, ledger, at = self._circuit, self._ledger, self._steps.at
        drawn = np.zeros((len(circuit.nodes), len(at)), dtype=np.complex128)
        site_kw, fed = np.zeros(len(at)), np.zeros(drawn.shape, dtype=bool)
        for name, demand in self._inputs.demand.items():
            site_kw += demand.load_kw[at]
            if (demand.carrier or name) == ELECTRICITY:
                for node, share in place_of(demand, self._network).items():
                    drawn[circuit.nodes.index(node)] += share * demand.load_kw[at]
        for flow in ledger.flows[ELECTRICITY]:
            if flow.external and flow.direction > 0 and self._network.losses:
                for node in flow.place:
                    fed[circuit.nodes.index(node)] |= ledger.program.extent(flow.kw)[1][at] > 0
        pieces = self._network.loss_pieces
        return reference_of(circuit, drawn, fed[circuit.slack_of], float(site_kw.max()), pieces)

    def _on_curve(self, name: str, curve: Square, span: Span) -> tuple[Expr, Expr]:
        """A flow as the sum of its pieces, and its square."""
        steps, (widths, slopes) = self._steps, curve.pieces(span)
        pieces = steps.pieces(name, widths)
        square = steps.total(pieces * slopes.ravel()) + curve.at(span.least)
        return steps.total(pieces) + span.least, square

    def _square(self, name: str, curve: Square, flow: Expr, span: Span) -> Expr:
        """The square of a given flow, which takes no columns if it stays on one piece."""
        slopes: Floats = curve.pieces(span, _NEGLIGIBLE_KVAR)[1]
        if slopes.shape[1] == 1:
            return (flow - span.least) * slopes[:, 0] + curve.at(span.least)
        total, square = self._on_curve(name, curve, span)
        self._steps.constrain(name, total == flow)
        return square

    def _balance(self, reference: Reference, inputs: Sequence[Expr], flows_kw: list[Expr]) -> None:
        circuit, steps = self._circuit, self._steps
        squared, half_r = inputs[2 * len(circuit.nodes) :], circuit.impedance.real / 2
        for n, (node, own) in enumerate(zip(circuit.nodes, circuit.incidence().T, strict=True)):
            leaving_kw = combine(own, flows_kw) + combine(np.abs(own) * half_r, squared)
            balance = inputs[n] == leaving_kw + reference.standing_kw[n]
            steps.constrain(f"carriers.{ELECTRICITY}@{node}.balance", balance, soft=True)
        for b in circuit.chords:
            shared_kw = combine(circuit.sensitivity.flow_kw[b], inputs)
            loop = flows_kw[b] == shared_kw + reference.offset.flow_kw[b]
            steps.constrain(f"network.{circuit.branches[b]}.loop", loop)

    def _book(self, losses_kw: Expr) -> None:
        ledger, steps = self._ledger, self._steps
        whole_kw, account = steps.unfold(losses_kw), Account(ledger, "network")
        account.report("losses_kw", whole_kw)
        account.tally("losses_kwh_per_year", whole_kw * ledger.timeline.hours_per_year)
        if (stand_in := self._standing_in) is not None:
            if ledger.connections > 1:  # only then do their rows hold the stand-in
                steps.constrain("network.losses", steps.pick(stand_in.kw) == losses_kw)
            flows = ledger.flows[ELECTRICITY]
            flows[:] = [replace(f, kw=whole_kw) if f is stand_in else f for f in flows]
