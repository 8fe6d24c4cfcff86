"""Spend a budget of subproblem solves on the questions whose brackets are widest."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from stochmg.errors import SolveError
from stochmg.problem import Bools, Floats, Goal, TwoStageProblem
from stochmg.runtime.checkpoint import Checkpoint
from stochmg.runtime.context import OutOfTimeError, RunContext
from stochmg.solvers.methods import solve
from stochmg.solvers.nearby.models import Amendment, CostedPoint, CostModels
from stochmg.solvers.nearby.questions import Bracketed, Question, RangeEnd
from stochmg.solvers.recourse.pool import Recourse
from stochmg.solvers.recourse.subproblem import Results, Round, SubproblemResult
from stochmg.solvers.solution import NoFeasiblePointError, Solution

logger = logging.getLogger(__name__)

Separator: TypeAlias = Callable[[Floats], "tuple[Floats, float] | None"]
"""For a first stage that breaks a requirement which no row states: `coefs @ x >= least`."""

SETTLED = 0.02
"""A bracket with no more doubt than this is closed."""
_ROUNDS_PER_QUESTION, _MOST_TRIES = 1.5, 40
_INTEGER_ASK = 0.06
"""With integers, both models are solved by branching, which counts as this many subproblems."""
_QUICK_EFFORT = 25_000
"""As `CostModels.effort`. It takes some hundredths of a second."""
_FINE_COUNT = 9.5
"""In quick estimates, a count that the design has above this may take fractions."""
_LANES = 2
"""One large scenario is solved at so many points at once, whatever the number of workers."""
_BISECTIONS = 7
_UNSEEN_ROUNDS = {"ef": 3, "ph": 10}
"""At the least, how many rounds on all scenarios a method is worth beside its cuts."""


def solves_of(solution: Solution[Any]) -> float:
    """The work that a solution took, in subproblems solved. A part counts as its share."""
    each = (result for _, results in solution.rounds for result in results.values())
    rounds = _UNSEEN_ROUNDS.get(solution.method, 1)
    return rounds * len(solution.results) + sum(r.solved / r.shape.parts for r in each)


class NearbySurvey:
    """The surroundings of a solution. Every rank makes the same calls.

    If the budget allows too few rounds on all scenarios, some of them stand for the rest. Their
    cost is tilted to the slope of all at the solution, so only the curvature is theirs.

    Parameters
    ----------
    problem, solution
        The problem's goal must have no prices.
    context
        Once it has stopped, the survey ends with what it has.
    separate
        Asked about each point that is evaluated.
    quick
        Whether the search over integers may stop early, with a looser bound.

    Attributes
    ----------
    proof
        The models of all scenarios. Its outer answers are proven, whatever was relaxed.
    sampled
        Whether the last answers came from some of the scenarios.
    relaxed
        Whether the second stage has restrictions that the models leave out.
    width
        The columns of the first scenario.
    slack
        How much less the solution costs without such restrictions.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        solution: Solution[Any],
        context: RunContext,
        separate: Separator | None = None,
        *,
        quick: bool,
    ) -> None:
        self._problem, self._solution, self._separate = problem, solution, separate
        self._context = context = context.auxiliary(optional=True)
        self._recourse, self._rounds = Recourse(problem, context), list(solution.rounds)
        self.solves, self.sampled, self._shares = 0, False, problem.probabilities
        self._weights = self._mean_weights()
        self._at_centre = self._centre_results()
        metrics = np.array([solution.metrics[name] for name in problem.metrics])
        self._centre = CostedPoint(solution.values, solution.objective, metrics)
        totals = np.array([result.totals for result in self._at_centre.values()])
        cost = problem.first.value(solution.values)
        cost += problem.goal.cost(totals[:, 0], problem.probabilities)
        cost += self._weights[1:] @ (problem.probabilities @ totals[:, 1:] - metrics)
        self.slack = max(solution.objective - cost, 0.0)
        self.width, restricted = context.workers.once(partial(_traits, problem))
        self.relaxed = restricted or (
            self.slack > 2 * context.gap * max(abs(solution.objective), 1.0)
        )
        self._rounds.sort(key=lambda own: not np.array_equal(own[0], solution.values))  # for scale
        self._effort = _QUICK_EFFORT if quick else math.inf
        self.proof = self._models = CostModels(problem, self._centre, self._rounds, self._effort)
        self._proofs: dict[RangeEnd, Bracketed] = {}

    @property
    def starts_warm(self) -> bool:
        """Whether the search's solves started from each other, and so were cheaper than these."""
        return self._recourse.starts_warm()

    def answer(self, questions: Sequence[Question], budget: float) -> list[Bracketed]:
        """The brackets, after at most `budget` subproblem solves in all."""
        asking = _INTEGER_ASK * bool(self._problem.first.integer.any())
        budget -= 2 * asking * len(questions)  # each is asked at the start and at the end
        once = self._context.workers.once
        wanted = _ROUNDS_PER_QUESTION * once(partial(self._open, questions))
        members = self._members((budget - self.solves) / max(wanted, 1))
        self.sampled = len(members) < self._problem.count
        models = self._models = self._working(members)
        models.steers = True
        if self._problem.first.integer.any():
            each = self._context.workers.scenarios(partial(_used, self._problem), list(members))
            models.used = np.any(each, axis=0)
        alone = len(members) == 1 and not self.starts_warm
        lanes = [Recourse(self._problem, self._context) for _ in range(_LANES * alone)]
        found = once(lambda: [question.ask(models) for question in questions])
        tries, fresh = np.zeros(len(questions), dtype=int), set(range(len(questions)))
        seen: set[bytes] = set()
        ends = {n: q for n, q in enumerate(questions) if isinstance(q, RangeEnd)}
        narrow = {n for n, q in ends.items() if any(q.rise < own.rise for own in ends.values())}

        def widest() -> dict[int, tuple[Floats, Floats]]:
            """By question, a new point for each lane, as far as the budget goes."""
            nonlocal budget
            points: dict[int, tuple[Floats, Floats]] = {}
            while len(points) + 1 <= min(len(lanes) or 1, (budget - self.solves) / len(members)):
                claims = {
                    n: questions[n].weight * own.doubt / (1 + 0.5 * tries[n])
                    for n, own in enumerate(found)
                    if own.doubt > SETTLED and tries[n] < _MOST_TRIES and n not in points
                }
                if not claims:
                    break
                if (n := max(claims, key=claims.__getitem__)) not in fresh:
                    found[n] = once(partial(questions[n].ask, models))  # others may have closed it
                    fresh.add(n)
                    budget -= asking
                    continue
                x, weights = self._next(found[n], tries[n], n in narrow)
                tries[n] += 1
                if (key := x.tobytes() + weights.tobytes()) not in seen:
                    seen.add(key)
                    points[n] = x, weights
            return points

        with suppress(OutOfTimeError):
            while points := widest():
                self._evaluate(list(points.values()), list(members), lanes)
                fresh.clear()
        found = once(
            lambda: [found[n] if n in fresh else q.ask(models) for n, q in enumerate(questions)]
        )
        on_all = [found[n] for n in ends]
        if models is not self.proof:
            on_all = once(lambda: [end.ask(self.proof) for end in ends.values()])
        self._proofs = dict(zip(ends.values(), on_all, strict=True))
        for n, end in ends.items() if self.sampled and not self.relaxed else ():
            found[n] = _within(found[n], self._proofs[end])
        return found

    def proven(self, end: RangeEnd) -> float:
        """For an end that was answered: no design beyond this is within the rise."""
        return self._proofs[end].outer

    def _open(self, questions: Sequence[Question]) -> int:
        """How many the search's own cuts may leave open. A look in fractions will do for that."""
        self.proof.effort = 0
        ends = [q.ask(self.proof) for q in questions if isinstance(q, RangeEnd)]
        self.proof.effort = self._effort
        return len(questions) - sum(own.doubt <= SETTLED for own in ends)

    def allows(self, held: dict[int, float], rise: float) -> bool:
        """Whether no row, cap or cut speaks against these values of some columns."""
        change = Amendment(columns={column: (value, value) for column, value in held.items()})
        found = self._context.workers.once(partial(self._models.least, change, outer=True))
        return found is not None and found.value <= self._models.centre.objective + rise

    def _mean_weights(self) -> Floats:
        """On the cost and the metrics, as the solution is operated."""
        each = [mode.share * mode.weights(self._problem) for mode in self._solution.modes]
        return np.asarray(sum(each) if each else np.eye(1 + len(self._problem.metrics))[0])

    def _centre_results(self) -> Results:
        """Each scenario's exact cuts at the solution. The search mostly ends with them."""
        x, count = self._solution.values, self._problem.count
        found: dict[int, SubproblemResult] = {}
        for at, results in self._rounds if not self._weights[1:].any() else ():
            if np.array_equal(at, x):
                plain = {k: r for k, r in results.items() if not r.weights[1:].any()}
                found |= {k: r for k, r in plain.items() if r.exact and r.feasible}
        if missing := [k for k in range(count) if k not in found]:
            self._recourse.seed(x, self._weights)
            self._rounds.append((x, new := self._cuts(x, self._weights, missing)))
            found |= new
        if not all(result.feasible for result in found.values()):
            raise SolveError("The design lies too near the edge of what is feasible.")
        return {k: found[k] for k in range(count)}

    def _cuts(self, x: Floats, weights: Floats, members: Sequence[int]) -> Results:
        self.solves += len(members)
        each = np.tile(weights, (self._problem.count, 1))
        return self._recourse.cuts(x, each, dict.fromkeys(members), exact=True)

    def _members(self, affordable: float) -> dict[int, float]:
        """About so many scenarios with their weights, spread from the cheap ones to the dear."""
        problem, count = self._problem, max(int(min(affordable, self._problem.count)), 1)
        if problem.count <= max(1.5 * count, problem.least_sample):
            return dict(enumerate(problem.probabilities.tolist()))
        costs = np.array([result.totals[0] for result in self._at_centre.values()])
        weights, risk = problem.probabilities, problem.goal.risk
        if risk:  # each scenario counts as much as it does at the solution
            means, chances = risk.outcomes(weights)
            tail = means.T @ risk.tail(np.asarray(means @ costs), chances)
            weights = (1 - risk.weight) * weights + risk.weight * tail
        self._shares = weights
        if problem.least_sample > 1:  # each stands for the scenarios that use the same columns
            picks, shares = np.arange(max(count, problem.least_sample)), weights
            return dict(zip(picks.tolist(), shares[picks] / shares[picks].sum(), strict=True))
        ends = np.cumsum(weights[order := np.argsort(costs, kind="stable")])
        picks = order[np.searchsorted(ends[:-1], (np.arange(count) + 0.5) / count * ends[-1])]
        return {k: float(np.mean(picks == k)) for k in sorted(set(picks.tolist()))}

    def _working(self, members: dict[int, float]) -> CostModels:
        """Models whose centre is as they themselves would find it: relaxed, and in the sample."""
        problem, centre = self._problem, self._centre
        if math.isfinite(self._effort) and (self.sampled or self.relaxed):
            # Mixes of points are seldom whole in every count, and rounding these costs little.
            coarse = problem.first.integer & (centre.x < _FINE_COUNT)
            problem = replace(problem, first=replace(problem.first, integer=coarse))
        if not self.sampled:
            relaxed = replace(centre, objective=centre.objective - self.slack)
            return (
                CostModels(problem, relaxed, self._rounds, self._effort)
                if self.relaxed
                else self.proof
            )
        own, shares = list(members), np.array(list(members.values()))
        results = self._at_centre.values()
        totals = np.array([result.totals for result in results])
        slopes = np.array([sum(cut.slope for _, cut in result.cuts) for result in results])
        # At zero any slope that is steep enough is a subgradient, so theirs cannot be compared.
        tilt = (self._shares @ slopes - shares @ slopes[own]) * (centre.x != 0)
        shift = shares @ totals[own, 1:] - problem.probabilities @ totals[:, 1:]
        first = replace(problem.first, cost=problem.first.cost + tilt)
        moved = dict(zip(problem.metrics, shift.tolist(), strict=True))
        metrics = centre.metrics + shift
        objective = first.value(centre.x) + shares @ totals[own, 0]
        objective += self._weights[1:] @ (shares @ totals[own, 1:] - metrics)
        caps = {name: cap + moved.get(name, 0.0) for name, cap in problem.goal.caps.items()}
        sample = replace(problem, first=first, probabilities=shares, goal=Goal(caps=caps))
        rounds: list[Round] = [(x, _among(results, own)) for x, results in self._rounds]
        centre = CostedPoint(centre.x, float(objective), metrics)
        return CostModels(sample, centre, rounds, self._effort)

    def _next(self, found: Bracketed, tries: int, narrow: bool) -> tuple[Floats, Floats]:
        """A first stage and weights that cut off the outer optimum or improve the inner one.

        Cuts are loosest far out, so while the bracket is wide the point lies part of the way (the
        in-out rule of Ben-Ameur and Neto, 2007). If the two optima differ in their integers, that
        is done only for a `narrow` range: the wide ones need points at other whole numbers.
        """
        assert found.far
        x, weights, integer = found.far.x, self._weights, self._models.problem.first.integer
        if near := found.near:
            if (narrow and not tries) or (
                tries % 3 < 2 and np.abs(x - near.x)[integer].max(initial=0.0) < 0.5
            ):
                x = x + 0.5 * found.doubt * (near.x - x)
            if near.weights is not None and near.weights.any() and tries:
                weights = near.weights / (near.weights[0] or near.weights.max())
        return x, weights

    def _evaluate(
        self, points: Sequence[tuple[Floats, Floats]], members: list[int], lanes: list[Recourse]
    ) -> None:
        """Add these first stages, each at its weights, to the models. A lane takes one each."""

        def alone(n: int) -> Results:
            return {k: lanes[n].cuts_of(k, *points[n], exact=True) for k in members}

        if lanes:
            self.solves += len(points) * len(members)
            each = self._context.workers.scenarios(alone, range(len(points)))
        else:
            each = [self._cuts(x, weights, members) for x, weights in points]
        for (x, _), results in zip(points, each, strict=True):
            row = self._separate(x) if self._separate else None
            for models in {self.proof: None, self._models: None}:
                models.add(x, results if models is self.proof else _among(results, members))
                if row:
                    models.require(*row)


def _within(estimate: Bracketed, known: Bracketed) -> Bracketed:
    """A sample's bracket, moved into that of all scenarios."""
    low, high = sorted((known.inner, known.outer))
    inner, outer = (min(max(end, low), high) for end in (estimate.inner, estimate.outer))
    return replace(estimate, inner=inner, outer=outer, doubt=min(estimate.doubt, known.doubt))


def _traits(problem: TwoStageProblem) -> tuple[int, bool]:
    """The first scenario's width, and whether its matrices only relax it."""
    stage = problem.scenario(0)
    free = (stage.integer & (stage.lower < stage.upper))[problem.first.width :]
    return stage.width, bool(stage.refiners or stage.ordered or free.any())


def _used(problem: TwoStageProblem, k: int) -> Bools:
    """The first stage's columns that scenario k or a metric depends on."""
    first, stage = problem.first, problem.scenario(k)
    own = slice(first.width)
    used = np.bincount(stage.matrix.indices, minlength=first.width)[own] > 0
    for coefs in (stage.cost, *(m.coefs for s in (first, stage) for m in s.metrics.values())):
        used |= coefs[own] != 0
    return np.asarray(used | (stage.lower[own] > first.lower) | (stage.upper[own] < first.upper))


def _among(results: Results, members: list[int]) -> Results:
    return {n: results[k] for n, k in enumerate(members) if k in results}


def replanned(
    problem: TwoStageProblem,
    best: Solution[Any],
    end: RangeEnd,
    guess: float,
    far: float,
    context: RunContext,
) -> Bracketed:
    """An end by bisection, with the whole problem solved at each step. This needs no convexity.

    Each step holds the column to one side of a value, and the first of `guess`. `far` is a value
    that no design passes.
    """
    first, side, level = problem.first, end.side, best.objective + end.rise
    context = replace(context.auxiliary(optional=True), checkpoint=Checkpoint())
    own = float(best.values[end.column])
    inner, outer, missed = own, far, far
    with suppress(OutOfTimeError):
        for step in range(2 * _BISECTIONS):
            if abs(missed - inner) <= SETTLED * max(abs(missed - own), 0.01 * abs(own)):
                break
            lower, upper = first.lower.copy(), first.upper.copy()
            (lower if side > 0 else upper)[end.column] = at = (
                (inner + missed) / 2 if step else guess
            )
            held = replace(problem, first=replace(first, lower=lower, upper=upper))
            try:
                found = solve(held, context, method=best.method)
                objective, bound = found.objective, found.lower_bound
            except NoFeasiblePointError:
                objective = bound = math.inf
            if objective <= level:
                inner = float(found.values[end.column])
                missed = side * max(side * missed, side * inner)
            else:
                missed, outer = at, at if bound > level else outer
    doubt = abs(outer - inner) / max(abs(outer - own), 0.01 * abs(own), 1e-6)
    return Bracketed(inner, outer, doubt)
