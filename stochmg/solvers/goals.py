"""One problem solved for goal after goal, and how near an unreachable cap can be come to."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from stochmg.problem import Figure, Floats, Goal, Stage, TwoStageProblem
from stochmg.solvers import extensive, methods, operating
from stochmg.solvers.control import Control, NoFeasiblePointError, Reader, Solution
from stochmg.solvers.hedging.search import Hedging
from stochmg.solvers.steered import Steered

R = TypeVar("R")


class Series:
    """Under Benders and hedging, each solve starts from the cuts and bases of all before it."""

    def __init__(self, problem: TwoStageProblem, method: str, control: Control) -> None:
        self.problem, self.control, self._auto = problem, control, method == "auto"
        self.method = methods.choose(problem, control.solver) if self._auto else method
        hedged = self.method == "ph" and methods.hedgeable(problem)
        self._hedging = Hedging(problem, control) if hedged else None
        self._steered = None if hedged or self.method == "ef" else Steered(problem, control)

    def solve(self, goal: Goal, read: Reader[R], start: Floats | None = None) -> Solution[R]:
        """With prices, the bound is on designs whose priced figures are no greater than these."""
        if search := self._hedging or self._steered:
            return methods.checked(search.meet(goal, read, start))
        nodes = methods.AUTO_NODES if self._auto else None
        problem = replace(self.problem, goal=goal)
        return methods.checked(extensive.solve(problem, self.control, read, nodes))

    def operate(self, goal: Goal, x: Floats, read: Reader[R]) -> Solution[R] | None:
        """The best operation of a given first stage, if any meets the goal's caps."""
        steered = self._hedging.judge if self._hedging else self._steered
        steered = steered or Steered(self.problem, self.control)
        found = steered.operate_at(goal, x, read, -math.inf)
        return found if found and operating.worth(goal, found) < math.inf else None


@dataclass(frozen=True)
class Least:
    """The least mean of a figure that was found, and a bound on the least possible."""

    name: str
    value: float
    lower_bound: float
    others: tuple[str, ...]
    """The caps that were kept meanwhile."""


def least(problem: TwoStageProblem, name: str, method: str, control: Control) -> Least:
    """Minimise one figure whatever it costs, within the goal's other caps."""

    def costed(stage: Stage) -> Stage:
        figure = stage.figures.get(name, Figure(np.zeros(stage.width)))
        return replace(stage, cost=figure.coefs, constant=figure.constant)

    caps = {other: cap for other, cap in problem.goal.caps.items() if other != name}
    figures = tuple(figure for figure in problem.figures if figure in caps)
    changed = replace(
        problem,
        first=costed(problem.first),
        scenario=lambda k: costed(problem.scenario(k)),
        figures=figures,
        goal=Goal(caps=caps),
    )
    quiet = replace(control, on_progress=None, history=[], carry=None)
    # Sizes cost nothing here, so hedging would have no rho to go by.
    method = "benders" if method == "ph" else method
    _, found = methods.solve(changed, method, quiet, lambda *_: None)
    return Least(name, found.objective, found.lower_bound, tuple(caps))


def floor(problem: TwoStageProblem, name: str, control: Control) -> float:
    """A bound on a figure's mean from the columns' bounds alone, which takes no solve."""

    def lowest(k: int) -> float:
        stage = problem.scenario(k)
        figure = stage.figures[name]
        ends = np.where(figure.coefs > 0, stage.lower, stage.upper)
        return figure.value(np.where(figure.coefs == 0, 0.0, ends))

    return float(problem.probabilities @ control.workers.scenarios(lowest, range(problem.count)))


def unreachable(problem: TwoStageProblem, method: str, control: Control) -> list[Least]:
    """The caps that cannot be met alone; or else each that could be if only it gave way.

    Raises `NoFeasiblePointError` if nothing is feasible even with no cap.
    """
    caps = problem.goal.caps
    alone = [least(replace(problem, goal=Goal()), name, method, control) for name in caps]
    missed = [found for found in alone if found.value > caps[found.name]]
    for name in () if missed or len(caps) == 1 else caps:
        try:
            missed.append(least(problem, name, method, control))
        except NoFeasiblePointError:
            continue
    return missed or alone
