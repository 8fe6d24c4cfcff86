"""The steps on which the network's equations are written: all, or one of each like group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stochmg.algebra import Constraint, Expr, add
from stochmg.model.folding import FoldedProgram
from stochmg.model.network.curves import Span
from stochmg.model.operation import Ledger
from stochmg.problem import Floats, Ints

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
