"""The check of a solution against the rules of its stage, as they were first written.

A solver calls a number integer when it is within about 1e-6 of one. Times a big-M that is not
nearly nothing, so a solution can pass the solver's test and still break a rule.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stochmg.errors import SolveError
from stochmg.problem import Floats, Group, Stage

_ABSOLUTE = 1e-4  # 0.1 W on a flow in kW, and a hundred times the solver's own tolerance
_RELATIVE = 1e-6  # of a row's continuous terms, which a solver's scaling blurs
_ROUNDING = 1e-15  # of all its terms: what double precision loses beside a big-M


@dataclass(frozen=True)
class BrokenRule:
    """A named run of rows or columns in which a rule is broken."""

    name: str
    rule: str
    """`row`, `bound`, `integer`, `exclusive` or `order`."""
    count: int
    first: int
    """The place of the first broken entry within the run."""
    worst: float


def violations(stage: Stage, values: Floats) -> list[BrokenRule]:
    """The rules that `values` break, once every integer column is rounded.

    Parameters
    ----------
    stage
        The first stage, or a scenario.
    values
        One value for each column; in a scenario, the first stage's come first. Any that follow,
        such as a refiner's, are ignored.

    Returns
    -------
    list of Violation
        Empty if the rows, bounds, integers, exclusive pairs and ordered runs all hold. A value
        that is not a number breaks every rule that it is in.
    """
    given = values[: stage.width]
    rounded = np.where(stage.integer, np.round(given), given) if stage.integer.any() else given
    rows = stage.matrix @ rounded

    def row_room() -> Floats:
        # A big-M must not widen the tolerance of its own row, so integer terms count far less.
        sizes = np.abs(rounded) * np.where(stage.integer, _ROUNDING, _RELATIVE)
        return np.asarray(abs(stage.matrix) @ sizes)

    def room() -> Floats:
        return _RELATIVE * np.abs(rounded)

    clash, early = np.zeros((2, stage.width))
    np.maximum.at(clash, stage.exclusive[:, 0], np.minimum(*rounded[stage.exclusive.T]))
    for runs in stage.ordered:
        filled = rounded[runs.columns]
        unfilled = np.maximum.accumulate(runs.widths - filled - _RELATIVE * runs.widths, axis=1)
        early[runs.columns[:, 1:]] = np.minimum(filled[:, 1:], unfilled[:, :-1])
    row_miss = np.maximum(stage.row_lower - rows, rows - stage.row_upper)
    miss = np.maximum(stage.lower - rounded, rounded - stage.upper)
    return [
        *_named("row", stage.rows, row_miss, row_room),
        *_named("bound", stage.columns, miss, room),
        *_named("integer", stage.columns, np.abs(given - rounded)),
        *_named("exclusive", stage.columns, clash),
        *_named("order", stage.columns, early, room),
    ]


def require_feasible(stage: Stage, values: Floats, what: str) -> None:
    """Raise `SolveError` if `values` break a rule. `what` names them: "scenario dull"."""
    if found := violations(stage, values):
        listed = ", ".join(f"{own.name} by up to {own.worst:.6g}" for own in found[:3])
        raise SolveError(
            f"The solver's answer for {what} breaks {listed}, so it is not reported. Its numbers "
            "span too many orders of magnitude: lower any size, max or limit that is far beyond "
            "what the site could use."
        )


def _named(
    rule: str, groups: Sequence[Group], miss: Floats, room: Callable[[], Floats] | None = None
) -> Iterator[BrokenRule]:
    """`room` gives what is allowed beyond `_ABSOLUTE`, which few solutions need."""
    if miss.max(initial=0.0) <= _ABSOLUTE:
        return
    broken = ~(miss <= _ABSOLUTE + (room() if room else 0.0))
    start = 0
    for group in groups:
        own = slice(start, start := start + group.size)
        if len(at := np.flatnonzero(broken[own])):
            yield BrokenRule(group.name, rule, len(at), int(at[0]), float(miss[own][at].max()))
