"""The subproblems of all scenarios, kept warm as far as memory allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from stochmg.problem import Floats, TwoStageProblem
from stochmg.solvers.control import Control, Reader, Solution
from stochmg.solvers.physical import Settled
from stochmg.solvers.remembered import remembered
from stochmg.solvers.subproblem import Operated, Seeds, Subproblem

R = TypeVar("R")

_KEPT_COLUMNS = 2_500_000
"""About 1.5 GB of solver objects. Scenarios past it keep only their bases between rounds."""
_KEPT_ENTRIES = 12_000_000
"""The same limit for dense scenarios, whose memory follows their matrices."""

_PRICING_SHARE = 0.1
"""The part of the gap that operating a given design may use up."""


@dataclass(frozen=True, eq=False)
class Operation(Generic[R]):
    """Every scenario at one first stage. Where one has no operation, its totals are infinite."""

    totals: Floats
    """By scenario: its cost, then its figures."""
    lower_bounds: Floats
    results: list[R]


class Pool:
    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self.problem, self.control = problem, control
        self._subproblems: dict[int, Subproblem] = {}
        self._seeds: Seeds = {}
        self._used = False
        """On any rank, though this one may own no scenario."""

    def map(
        self, task: Callable[[int, Subproblem], R], indices: Sequence[int] | None = None
    ) -> list[R]:
        """Run a task on these scenarios, or on all."""
        workers, carry = self.control.workers, self.control.carry
        self._used, size = True, workers.size

        def run(k: int) -> R:
            if k not in self._subproblems:
                self._subproblems[k] = Subproblem(self.problem, k, workers, self._seeds)
                if carry and k in carry.scenarios:
                    self._subproblems[k].resume(*carry.scenarios[k])
            subproblem = self._subproblems[k]
            result = task(k, subproblem)
            n = k // size  # its place among this rank's own
            if n * subproblem.shape.width > _KEPT_COLUMNS or n * subproblem.entries > _KEPT_ENTRIES:
                subproblem.release()
            return result

        return workers.scenarios(run, range(self.problem.count) if indices is None else indices)

    def share_bases(self, indices: Sequence[int]) -> None:
        """Let scenarios that have not been solved yet start from the bases of these."""
        own = {k: self._subproblems[k].seeds() for k in indices if k in self._subproblems}
        seeds = {k: v for some in self.control.workers.gather(own) for k, v in some.items()}
        for k in indices:
            self._seeds.update(seeds.get(k, {}))

    def hand_on(self, x: Floats) -> None:
        """Leave the design, bases and prices for the next solve, if there is to be one."""
        if carry := self.control.carry:
            carry.x = x
            self.map(lambda k, subproblem: carry.scenarios.update({k: subproblem.state()}))

    def seed(self, x: Floats, weights: Floats | None = None) -> None:
        """If nothing has been solved yet, solve one scenario as a start for the others."""

        def estimate(_: int, subproblem: Subproblem) -> None:
            if weights is not None:
                subproblem.aim(weights)
            subproblem.estimate(x)

        if not self._used and self.problem.count > 1:
            self.map(estimate, [0])
            self.share_bases([0])

    def operate(
        self, task: Callable[[int, Subproblem, float], Operated | Settled], read: Reader[R]
    ) -> Operation[R]:
        """Operate every scenario as `task` says, which is also told the gap that it may use."""

        def run(k: int, subproblem: Subproblem) -> tuple[Floats, float, list[R]]:
            found = task(k, subproblem, self.control.gap * _PRICING_SHARE)
            if isinstance(found, Operated):
                return found.totals, found.lower_bound, [read(k, found.values)]
            return np.full(1 + len(self.problem.figures), np.inf), found.lower_bound, []

        totals, bounds, kept = zip(*self.map(run), strict=True)
        return Operation(np.array(totals), np.array(bounds), [one for some in kept for one in some])

    def price(
        self, x: Floats, read: Reader[R], hints: Sequence[Floats] | None = None
    ) -> Solution[R]:
        """Operate every scenario at `x`. The bound is on the cost of this `x`, not of the best.

        Where some scenario has no operation, the objective is infinite and there are no results.
        """
        self.seed(x)
        gap = self.control.gap * _PRICING_SHARE

        def operate(k: int, subproblem: Subproblem) -> tuple[float, float, list[R]]:
            hint = None if hints is None else hints[k]
            found = remembered(self.control, self.problem, k, subproblem.operate, x, gap, hint)
            kept = [] if found.values is None else [read(k, found.values)]
            return found.cost, found.lower_bound, kept

        costs, bounds, kept = zip(*self.map(operate), strict=True)
        objective, bound = (
            self.problem.first.value(x) + float(self.problem.probabilities @ np.array(amounts))
            for amounts in (costs, bounds)
        )
        self.hand_on(x)
        results = [one for some in kept for one in some] if math.isfinite(objective) else []
        return Solution(x, objective, min(bound, objective), results)
