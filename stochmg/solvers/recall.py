"""Cuts that outlive their solve, for as long as the scenarios' matrices stay the same."""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stochmg.problem import Floats, TwoStageProblem
from stochmg.solvers.control import Control
from stochmg.solvers.master import Master, Proposal
from stochmg.solvers.subproblem import Reply

_KEPT_ROUNDS, _KEPT_PROBLEMS = 60, 8


def master_for(problem: TwoStageProblem, control: Control) -> Master:
    """No cut depends on the first stage's costs or rows, on probabilities, or on the goal."""
    known = control.carry.cuts if control.carry else None
    if known is None:
        return _Led(problem, control)
    key = b"".join(control.workers.scenarios(lambda k: _digest(problem, k), range(problem.count)))
    rounds = known[key] = known.pop(key, deque(maxlen=_KEPT_ROUNDS))
    for stale in list(known)[:-_KEPT_PROBLEMS]:
        del known[stale]
    return _Recalling(problem, control, rounds)


class _Led(Master):
    """Rank 0 alone holds the cuts and solves, so every rank gets the very same proposal."""

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        super().__init__(problem.first, control.gap, problem.figures)
        self._workers = control.workers

    def add(self, x: Floats, replies: Mapping[int, Reply]) -> None:
        if self._workers.rank == 0:
            super().add(x, replies)

    def solve(self, lower: Floats, upper: Floats) -> Proposal | None:
        return self._workers.once(partial(super().solve, lower, upper))


class _Recalling(_Led):
    def __init__(
        self,
        problem: TwoStageProblem,
        control: Control,
        rounds: deque[tuple[Floats, Mapping[int, Reply]]],
    ) -> None:
        super().__init__(problem, control)
        self._rounds = rounds
        for x, replies in rounds:
            super().add(x, replies)

    def add(self, x: Floats, replies: Mapping[int, Reply]) -> None:
        super().add(x, replies)
        if self._workers.rank == 0:
            self._rounds.append((x, replies))


def _digest(problem: TwoStageProblem, k: int) -> bytes:
    stage = problem.scenario(k)
    figures, matrix = [stage.figures[name] for name in problem.figures], stage.matrix
    arrays: list[ArrayLike] = [stage.cost, stage.lower, stage.upper, stage.part]
    arrays += [stage.row_lower, stage.row_upper]
    arrays += [matrix.data, matrix.indices, matrix.indptr, *(figure.coefs for figure in figures)]
    constants = [stage.constant, *(figure.constant for figure in figures)]
    digest = hashlib.sha256(repr((problem.first.width, problem.figures, constants)).encode())
    for array in arrays:
        digest.update(hashlib.sha256(np.ascontiguousarray(array).tobytes()).digest())
    return digest.digest()
