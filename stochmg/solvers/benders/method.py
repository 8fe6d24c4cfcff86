"""Benders as a method: find a start, search, and evaluate the best design.

The search runs on the relaxed second stage. Only its best design is operated with every
restriction, and that cost is the one reported.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from stochmg.problem import Floats, Goal, TwoStageProblem
from stochmg.runtime.context import OutOfTimeError, RunContext
from stochmg.solvers.benders.loop import BendersLoop
from stochmg.solvers.benders.partial import PartialSearch
from stochmg.solvers.benders.prices import Combination
from stochmg.solvers.benders.start import Starter
from stochmg.solvers.recourse.pool import Mix
from stochmg.solvers.solution import Mode, NoFeasiblePointError, NoOperationError, Reader, Solution

logger = logging.getLogger(__name__)

R = TypeVar("R")
_Search: TypeAlias = Callable[[Floats, float, Reader[Any]], Combination]

_TIGHTENINGS = 4
"""The first lowers the caps by 1.5 times their miss, and is mostly enough."""


class Benders:
    """An `Algorithm`. Its parts are public, for methods that build on them."""

    def __init__(self, problem: TwoStageProblem, context: RunContext) -> None:
        self._problem, self._context = problem, context
        self.loop = BendersLoop(problem, context)
        self.starter = Starter(self.loop, problem, context)

    def solve(self, goal: Goal, read: Reader[R], start: Floats | None = None) -> Solution[R]:
        """The best first stage found for a goal, from the guess `start`."""
        loop = self.loop
        loop.aim(goal)
        partial = (
            loop.prices.fixed
            and not loop.prices.lagrangian.dwarfs_cost
            and loop.schedule.partial_pays
        )
        search = self._partial.search if partial else loop.search
        best = search(self.starter.find(start, round_off=not partial, read=read), loop.gap, read)
        bound, aimed = loop.bound, goal
        for attempt in range(_TIGHTENINGS):
            loop.report("evaluating the design", best)
            found = self._finish(goal, best, read)
            if math.isinf(found.objective):
                break
            if not (over := found.overshoot(goal)):
                return self._closer(goal, best, found.bounded(goal, bound), search, read)
            # On-off decisions took the metrics past what the relaxation promised.
            times = 1.5 * 2**attempt
            caps = {name: cap - times * over.get(name, 0.0) for name, cap in aimed.caps.items()}
            loop.aim(aimed := replace(goal, caps=caps))
            try:
                best = loop.search(self.starter.find(best.x), loop.gap, read)
            except NoFeasiblePointError:
                break
        raise NoOperationError(
            "No way was found to operate the best design of the relaxed problem with on-off "
            + (
                "decisions, within the limits. Loosen the limits, or use --method ef."
                if goal.caps
                else "decisions. Give demands an unserved_cost_per_kwh, or use --method ef."
            )
        )

    def operate(
        self, goal: Goal, x: Floats, read: Reader[R], bound: float = -math.inf
    ) -> Solution[R] | None:
        """The best operation of `x`, if any meets the caps. Near a known `bound` is good enough."""
        loop = self.loop
        loop.aim(goal)
        loop.bound = bound
        if loop.prices.fixed:  # there are no prices to seek
            found = loop.recourse.evaluate(x, lambda _: [(1.0, self._given())], read)
            loop.recourse.hand_on(x)
            if found.failed.any():
                return None
            modes = self._modes([(1.0, self._given())])
            return replace(found.solution(self._problem, goal), modes=modes, rounds=loop.cuts.made)
        loop.recourse.seed(x)
        fitted = loop.fit(x, share=0.01)
        return None if fitted is None else self._finish(goal, fitted, read)

    def evaluate(
        self, goal: Goal, best: Combination, read: Reader[R], *, checkpoint: bool = False
    ) -> Solution[R]:
        """Operate a combination with every restriction. Its bound is on its first stage alone."""
        found = self.loop.recourse.evaluate(
            best.x, lambda k: _mix(best, k), read, checkpoint=checkpoint
        )
        return found.solution(self._problem, goal)

    @cached_property
    def _partial(self) -> PartialSearch:
        return PartialSearch(self.loop, self._problem, self._context)

    def _finish(self, goal: Goal, best: Combination, read: Reader[R]) -> Solution[R]:
        """Evaluate, and find the modes by which other scenarios would be operated."""
        loop = self.loop
        # With metrics there is goal after goal, and each would fill the checkpoint.
        found = self.evaluate(goal, best, read, checkpoint=not self._problem.metrics)
        found = replace(found, rounds=loop.cuts.made)
        loop.recourse.hand_on(best.x)
        tailored = any(np.ptp(column.weights, axis=0).any() for _, column in best.parts)
        if tailored:  # other scenarios need prices that are the same for all
            named = {*goal.caps, *goal.prices}
            loop.aim(Goal(caps={n: value for n, value in found.metrics.items() if n in named}))
            quiet, loop.quiet = loop.quiet, True
            try:
                best = loop.fit(best.x) or best
            except OutOfTimeError:
                logger.info("No time was left to seek prices that serve other scenarios")
            finally:
                loop.quiet = quiet
        return replace(found, modes=self._modes(_mix(best, 0)), tailored=tailored)

    def _closer(
        self, goal: Goal, best: Combination, found: Solution[R], search: _Search, read: Reader[R]
    ) -> Solution[R]:
        """If the restrictions cost a little more, a tighter search can make up for it."""
        loop, context = self.loop, self._context
        spare = context.gap - (found.worth(goal) - best.value) / best.size
        unproven = context.status(found.objective, found.lower_bound) == "feasible"
        if loop.prices.goal is not goal or not (loop.prices.fixed and unproven):
            return found
        if spare <= 0.05 * context.gap:
            return found
        try:
            closer = search(loop.propose(0.0), 0.9 * spare, read)
            other = found if np.array_equal(closer.x, best.x) else self._finish(goal, closer, read)
        except OutOfTimeError:
            other = found
        return min(found, other, key=lambda one: one.worth(goal)).bounded(goal, loop.bound)

    def _given(self) -> Floats:
        return np.append(1.0, self.loop.prices.given)

    def _modes(self, mix: Mix) -> tuple[Mode, ...]:
        names = self._problem.metrics
        modes = (Mode(s, dict(zip(names, w[1:].tolist(), strict=True))) for s, w in mix)
        return tuple(modes) if any(weights[1:].any() for _, weights in mix) else ()


def _mix(best: Combination, k: int) -> Mix:
    return [(share, column.weights[k]) for share, column in best.parts]
