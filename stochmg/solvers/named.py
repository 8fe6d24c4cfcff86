"""A two-stage problem that came from elsewhere, with its author's names and sense."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stochmg.problem import Figure, Group, Stage, TwoStageProblem
from stochmg.solvers.highs import Lp

PROBABILITY_SLACK = 1e-3
"""Published problems round their probabilities, so that sums such as 1.0002 occur."""


@dataclass(frozen=True, eq=False)
class Named:
    title: str
    problem: TwoStageProblem
    """Always a minimisation: with `sign` -1, its costs are the author's objective negated."""
    sign: int
    first_names: Sequence[str]
    own_names: Callable[[int], Sequence[str]]
    """The names of scenario k's own columns."""
    notes: tuple[str, ...] = ()
    sha256: Mapping[str, str] = field(default_factory=dict)
    form: Callable[[int], object] = lambda _: None
    """Equal for scenarios whose columns and rows mean the same, one by one."""


def stage_of(lp: Lp, first: int, figures: Mapping[str, Figure] | None = None) -> Stage:
    """A stage with no hints, whose leading `first` columns are the first stage."""
    width, matrix = len(lp.cost), lp.matrix.copy()
    matrix.eliminate_zeros()
    return Stage(
        cost=lp.cost,
        constant=lp.constant,
        lower=lp.lower,
        upper=lp.upper,
        integer=np.zeros(width, dtype=bool) if lp.integer is None else lp.integer,
        matrix=matrix,
        row_lower=lp.row_lower,
        row_upper=lp.row_upper,
        columns=(Group("first", first), *[Group("second", width - first)] * (width > first)),
        rows=(Group("rows", len(lp.row_lower)),),
        exclusive=np.zeros((0, 2), dtype=np.int64),
        part=np.full(width, -1),
        position=np.full(width, -1),
        figures=figures or {},
    )
