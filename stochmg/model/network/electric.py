"""The electrical network in one scenario: a balance at each node, losses, loops and limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stochmg.algebra import Constraint, Expr, add
from stochmg.assets.base import ELECTRICITY
from stochmg.case.inputs import Inputs
from stochmg.case.network import Network, assumptions, place_of, slacks
from stochmg.model.folding import FoldedProgram
from stochmg.model.network.circuit import Circuit, columns_of
from stochmg.model.network.linear import Reference, Span, Square, ranges_of, reference_of
from stochmg.model.operation import Account, Flow, Ledger
from stochmg.problem import Bools, Floats, Ints

_VAST_KW = 1e12


class Steps:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, program = ledger, ledger.program
        self.at: Ints = np.arange(ledger.timeline.steps)
        self.slot = self.at
        if isinstance(program, FoldedProgram):
            self.at, self.slot = program.days.slot_step, program.days.slot
        self._folded = isinstance(program, FoldedProgram)

    def pick(self, values: Expr) -> Expr:
        return values[self.at] if self._folded else values

    def unfold(self, values: Expr) -> Expr:
        return values[self.slot] if self._folded else values

    def span(self, values: Sequence[Expr]) -> Span:
        ends = zip(*map(self.ledger.program.extent, values), strict=True)
        return Span(*(np.clip(end, -_VAST_KW, _VAST_KW) for end in ends))

    def pieces(self, name: str, widths: Floats) -> Expr:
        """Columns for each step and piece, which fill in order."""
        program, at = self.ledger.program, np.repeat(self.at, widths.shape[1])
        part = self.ledger.timeline.month[at]
        pieces = program.variable(name, len(at), upper=widths.ravel(), part=part, position=at)
        if widths.shape[1] > 1:
            program.in_order(pieces, widths.shape[1])
        return pieces

    def total(self, pieces: Expr) -> Expr:
        count = len(self.at)
        return pieces.sum_by(np.repeat(np.arange(count), len(pieces) // count), count)

    def constrain(
        self, name: str, constraint: Constraint, among: Ints | None = None, *, soft: bool = False
    ) -> None:
        self.ledger.program.constrain(name, constraint, soft=soft)
        self.ledger.row_steps[name] = self.at if among is None else self.at[among]


def combine(weights: Floats, terms: Sequence[Expr], among: Ints | None = None) -> Expr:
    """A weighted sum in some steps. A term's weight is a number, or one for each of those."""
    whole = among is None or len(among) == len(terms[0])
    zeros = np.zeros(len(terms[0]) if among is None else len(among))
    used = [(weight, term) for weight, term in zip(weights, terms, strict=True) if np.any(weight)]
    return add([zeros, *((term if whole else term[among]) * weight for weight, term in used)])  # type: ignore[index]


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
class NetworkLimits:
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
        most = np.zeros(len(constant))
        for weight, least, largest in zip(weights, *self.span, strict=True):
            if weights.ndim > 1 and weight.any():
                most += np.where(weight > 0, largest, least) * weight
            elif weights.ndim == 1 and weight:
                most += (largest if weight > 0 else least) * weight
        among = np.flatnonzero((most + constant > _ROUNDING_KW) & needed)
        if len(among):
            body = combine(weights[:, among] if weights.ndim > 1 else weights, self.terms, among)
            self.steps.constrain(name, body + constant[among] <= 0, among)

    def _voltage(self, node: int) -> None:
        r"""Keep a node's voltage within its band.

        Notes
        -----
        Rows `network.nodes.NODE.min_voltage`, `network.nodes.NODE.max_voltage`: from
        `min_voltage_pu` and `max_voltage_pu`. The upper limit takes tangents for the losses, so
        that no invented loss can lower a voltage.

        $$
        \underline V^2 \le V^2 \le \overline V^2
        $$
        """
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
        r"""Keep a branch's current within its limit.

        Notes
        -----
        Row `network.BRANCH.current.N`: side N of a 24-sided polygon inside the circle

        $$
        P^2 + Q^2 \le \overline I^2 V^2
        $$
        """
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
        inner, outer = np.minimum(*radii), np.maximum(*radii)
        lowest_kvar, highest_kvar = kvar.least - doubt_kvar, kvar.most + doubt_kvar
        for side, (cos, sin) in enumerate(_NORMALS):
            # A side matters only where the reactive flow can be level with it.
            low, high = sorted(math.sin(_HALF * (2 * side + turn)) for turn in (-1, 1))
            level = (highest_kvar >= (inner if low > 0 else outer) * low) | (sin == -1)
            level &= (lowest_kvar <= (outer if high > 0 else inner) * high) | (sin == 1)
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


LOSSES = "network.losses_kw"

_NEGLIGIBLE_KVAR = 1e-6
_MARGIN = 1.5
"""On a load that the operating point lacks, for its reactive power and its losses."""
_SPARE = 0.05
"""Of a limit: more than the linear model errs by."""


class ElectricNetwork:
    r"""Made after the site's own assets, and closed after its connections.

    Notes
    -----
    $P$ and $Q$ are a branch's flows at its middle, $r$ its resistance, and $V$ a voltage. In the
    squared current $\ell$, each square is replaced by chords that fill in order, and $V_0$ is that
    of the operating point. $Q$ and $V^2$ are linear in the nodes' injections and the branches'
    $\ell$, about the AC solution for the scenario's demands. BRANCH is `cables.NAME` or
    `transformers.NAME`.

    $$
    \ell = (P^2 + Q^2) / V_0^2
    $$
    """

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
        reference, count = self._reference(self._fed() & losses), len(circuit.nodes)
        self._point = reference.point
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
        NetworkLimits(
            steps, circuit, reference, [*inputs, *flows_kw, *lossy_kvar], span, losses
        ).add()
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

    def carries(self, more_kw: Floats) -> Bools:
        """After `close`: the steps in which the grids alone could feed the demands, and `more_kw`
        at any node, well within every limit."""
        circuit, fed, more_kw = self._circuit, self._fed(), _MARGIN * more_kw[self._steps.at]
        point = self._point if self._network.losses else self._reference(fed).point
        per_kw = np.abs(circuit.sensitivity.squared_pu[:, : 2 * len(circuit.nodes)]).max(axis=1)
        drop_pu = np.abs(circuit.held_pu[circuit.slack_of][:, None] ** 2 - point.squared_pu)
        squared_pu = point.squared_pu - per_kw[:, None] * more_kw - _SPARE * drop_pu
        most_kva = circuit.limit_kva[:, None] * np.sqrt(squared_pu.min(axis=0).clip(1e-9))
        fits = np.hypot(point.flow_kw, point.flow_kvar) + more_kw <= (1 - _SPARE) * most_kva
        sure = fits.all(axis=0) & (squared_pu >= circuit.band_pu[:, :1] ** 2 - 1e-9).all(axis=0)
        solved = fed.all(axis=0) & point.flow_kw.any(axis=0)
        return np.asarray((sure & solved)[self._steps.slot])

    def _fed(self) -> Bools:
        """By node and step, whether its grid is up."""
        circuit, ledger, at = self._circuit, self._ledger, self._steps.at
        fed = np.zeros((len(circuit.nodes), len(at)), dtype=bool)
        for flow in ledger.flows[ELECTRICITY]:
            if flow.external and flow.direction > 0:
                for node in flow.place:
                    fed[circuit.nodes.index(node)] |= ledger.program.extent(flow.kw)[1][at] > 0
        return fed[circuit.slack_of]

    def _reference(self, fed: Bools) -> Reference:
        circuit, at = self._circuit, self._steps.at
        drawn, site_kw = np.zeros(fed.shape, dtype=np.complex128), np.zeros(len(at))
        for name, demand in self._inputs.demand.items():
            site_kw += demand.load_kw[at]
            if (demand.carrier or name) == ELECTRICITY:
                for node, share in place_of(demand, self._network).items():
                    drawn[circuit.nodes.index(node)] += share * demand.load_kw[at]
        return reference_of(circuit, drawn, fed, float(site_kw.max()), self._network.loss_pieces)

    def _on_curve(self, name: str, curve: Square, span: Span) -> tuple[Expr, Expr]:
        """A flow as the sum of its pieces, and its square."""
        steps, (widths, slopes) = self._steps, curve.pieces(span)
        pieces = steps.pieces(name, widths)
        square = steps.total(pieces * slopes.ravel()) + curve.at(span.least)
        return steps.total(pieces) + span.least, square

    def _square(self, name: str, curve: Square, flow: Expr, span: Span) -> Expr:
        """The square of a given flow, which takes no columns if it stays on one piece.

        Notes
        -----
        Row `network.BRANCH.flow_kvar`: the pieces of $Q$'s chords sum to $Q$.
        """
        slopes: Floats = curve.pieces(span, _NEGLIGIBLE_KVAR)[1]
        if slopes.shape[1] == 1:
            return (flow - span.least) * slopes[:, 0] + curve.at(span.least)
        total, square = self._on_curve(name, curve, span)
        self._steps.constrain(name, total == flow)
        return square

    def _balance(self, reference: Reference, inputs: Sequence[Expr], flows_kw: list[Expr]) -> None:
        r"""Balance each node, and share the flows round each loop.

        Notes
        -----
        Row `carriers.CARRIER@NODE.balance`: for electricity, over the node's branches $b$, with
        each $P_b$ counted as leaving.

        $$
        \sum \text{supplies} - \sum \text{uses}
        = \sum_b \big(P_b + r_b \ell_b / 2\big) + \text{iron losses}
        $$

        Row `network.BRANCH.loop`: in one branch of each loop, $P$ is that of the linear power flow.
        """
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
        r"""Report the losses, and put them in the site's flows.

        Notes
        -----
        Row `network.losses`: with several meters, the losses that their limits count.

        $$
        \text{losses} = \sum_b r_b \ell_b + \text{iron losses}
        $$
        """
        ledger, steps = self._ledger, self._steps
        whole_kw, account = steps.unfold(losses_kw), Account(ledger, "network")
        account.report("losses_kw", whole_kw)
        account.tally("losses_kwh_per_year", whole_kw * ledger.timeline.hours_per_year)
        if (stand_in := self._standing_in) is not None:
            if ledger.connections > 1:  # only then do their rows hold the stand-in
                steps.constrain("network.losses", steps.pick(stand_in.kw) == losses_kw)
            flows = ledger.flows[ELECTRICITY]
            flows[:] = [replace(f, kw=whole_kw) if f is stand_in else f for f in flows]
