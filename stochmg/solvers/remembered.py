"""A scenario's operation at a given first stage, which a resumed run need not solve again."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from stochmg.problem import TwoStageProblem
from stochmg.solvers import digests
from stochmg.solvers.control import Control
from stochmg.solvers.physical import Settled
from stochmg.solvers.subproblem import Operated

R = TypeVar("R", bound="Operated | Settled")

YEAR = "year"


def remembered(
    control: Control, problem: TwoStageProblem, k: int, work: Callable[..., R], *given: object
) -> R:
    """`work(*given)`, for a method of scenario k's subproblem that depends on nothing else."""
    return control.checkpoint.remember(
        YEAR,
        lambda: (problem.names[k], digests.of_scenario(problem, k), work.__name__, given),
        lambda: work(*given),
        (Operated, Settled),
    )
