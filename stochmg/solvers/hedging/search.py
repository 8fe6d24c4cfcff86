"""Progressive hedging for goal after goal. It stops on the gap between a design and a bound."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from stochmg.problem import Floats, Goal, TwoStageProblem
from stochmg.solvers.control import Control, Reader, Solution
from stochmg.solvers.hedging.bundles import Form, form_of, grouped
from stochmg.solvers.hedging.engine import Engine, Work
from stochmg.solvers.hedging.state import State

if TYPE_CHECKING:
    from stochmg.solvers.hedging.driver import Stubs

R = TypeVar("R")

SPOKE_RANKS = 3
_EVERY = 3
"""Iterations between reviews, where operating a design costs more than an iteration."""


class Hedging:
    def __init__(
        self, problem: TwoStageProblem, control: Control, form: Form | None = None
    ) -> None:
        """Without a `form`, it is chosen from the first scenario."""
        workers = control.workers
        self._problem, self._control = problem, control
        self._form = form or workers.once(lambda: form_of(problem, workers.size))
        self._groups = grouped([workers.owner(k) for k in range(problem.count)], self._form.size)
        self._engine = Engine(problem, control, self._form, self._groups)
        self.judge = self._engine.judge
        self._last: State | None = None

    def meet(self, goal: Goal, read: Reader[R], start: Floats | None = None) -> Solution[R]:
        """The best first stage found for a goal. `start` is a guess at it."""
        from stochmg.solvers.hedging.driver import Stubs

        self._control.report("finding a start")
        state = self._engine.begin(goal, start)
        self._warm(state)
        Stubs(state, self._engine, self._engine.judge.target, self._review).ph_main(finalize=False)
        self._last = state
        self._report("pricing the design", state)
        best = state.best
        if math.isinf(best.worth):
            best = replace(best, x=state.layout.design(state.centre[0]))
        return self._engine.judge.finish(goal, best, read, state.bound)

    def _warm(self, state: State) -> None:
        """The last goal's weights balance, so they are a valid start for this one."""
        if self._last and self._last.layout.agreed == state.layout.agreed:
            state.w[:, state.layout.agreed] = self._last.w[:, state.layout.agreed]

    def _review(self, stubs: Stubs) -> bool:
        state = stubs.state
        if self._form.whole or state.iteration % _EVERY == 0 or self._control.stopped:
            shadow, z = state.w[0, state.layout.excess], stubs.z
            if not self._control.stopped:
                state.learn(bound=stubs.lagrangian_bound())
            if state.gap > stubs.target:
                state.learn(stubs.work.consider(z, stubs.z, state.typical, shadow, state.gap))
        return self._record(state, stubs.work, stubs.target)

    def _record(self, state: State, work: Work, target: float) -> bool:
        state.gaps.append(state.gap)
        self._report(f"hedging, iteration {state.iteration}", state)
        return state.done(target) or self._control.stopped

    def _report(self, activity: str, state: State) -> None:
        """In costs, without the goal's prices."""
        best, priced = state.best, state.layout.given.any()
        if math.isfinite(best.worth):
            self._control.report(activity, best.cost, state.bound - (best.worth - best.cost))
        else:
            self._control.report(activity, bound=-math.inf if priced else state.bound)
