"""The Benders loop, for every goal.

A round solves a sample of subproblems at one first stage and one set of prices. Its cuts raise the
lower bound, and its operation becomes a column of the price master. The cut pool then picks the
next first stage within the trust region, and the price master the next prices. When neither has
anything new, the best combination of columns meets the bound.
"""

from __future__ import annotations

import logging
import math
from typing import Any, TypeVar

import numpy as np

from stochmg.errors import SolveError
from stochmg.problem import Floats, Goal, TwoStageProblem
from stochmg.runtime.context import RunContext
from stochmg.solvers.benders.cut_pool import CutPool
from stochmg.solvers.benders.integers import Proposal
from stochmg.solvers.benders.prices import Combination, MasterColumn, PriceMaster
from stochmg.solvers.benders.schedule import BatchSchedule, Sample
from stochmg.solvers.benders.screening import Suspects
from stochmg.solvers.benders.trust_region import NARROW, TrustRegion
from stochmg.solvers.highs import FEW_INTEGERS
from stochmg.solvers.recourse.pool import Parts, Recourse
from stochmg.solvers.recourse.subproblem import Results
from stochmg.solvers.solution import NoFeasiblePointError, Reader, allowance

logger = logging.getLogger(__name__)

R = TypeVar("R")

_SEARCH_SHARE, _REFINED_SEARCH_SHARE = 0.95, 0.6
"""The part of the gap that the search may leave. Refiners raise the cost by some of the rest."""
_ESTIMATE_SHARE = 0.7
"""The part of that which estimates may leave, since the exact cost lies a little above them."""
_ESTIMATED_ATTEMPTS, _PRICED_ESTIMATED_ATTEMPTS, _ATTEMPTS = 3, 2, 8
"""Exact checks that may fail before every round is exact; fewer where each is a price search."""
_DOUBT, _PATIENCE = 3, 40
"""Rounds in a row at moving prices with no gain, before estimates and then all are given up."""
ROUGH_SHARE = 0.2
"""The error that estimates may have, as a share of the difference that they are to resolve."""
_INSIDE_SHARE = 0.2
"""The part of a step's gap that it may spend to stay feasible. It is less than steps promise."""
_OPEN_SHARE, _LARGEST_AIM = 0.5, 0.02
"""A step among integers aims at this share of the open gap, up to this much of the cost."""


class BendersLoop:
    """The cuts, bound and prices of one problem, and the rounds that improve them."""

    def __init__(self, problem: TwoStageProblem, context: RunContext) -> None:
        self._problem, self._context, self._first = problem, context, problem.first
        self.recourse = Recourse(problem, context)
        self.cuts = CutPool(problem, context)
        self.region = TrustRegion(problem.first)
        self.schedule = BatchSchedule(self.recourse)
        self.prices = PriceMaster(problem)
        self._share = _REFINED_SEARCH_SHARE if self.recourse.refined() else _SEARCH_SHARE
        self._warm = self.recourse.starts_warm()
        self.suspects = Suspects(self.recourse)
        self.bound = -math.inf
        """On the goal's objective with its prices, over the present sample."""
        self.quiet = False
        """Report no costs or bounds, as when they are not the run's own."""
        self.known: dict[int, tuple[bytes, bytes, Floats]] = {}
        """By scenario: the first stage and the weights of its last exact solve, and its totals."""
        self.slopes: dict[int, Floats] = {}
        """By scenario, the slope of that solve's cuts."""

    @property
    def gap(self) -> float:
        """The gap that the search may leave."""
        return self._share * self._context.gap

    def aim(self, goal: Goal, *, pooled: bool = False) -> None:
        """Turn to a goal, keeping the cuts. `pooled` is for samples other than the full one."""
        self.prices.aim(goal, pooled=pooled)
        self.cuts.goal, self.bound = goal, -math.inf
        self.region.place(self.region.centre)
        self.region.radius = NARROW

    def iterate(
        self,
        x: Floats,
        sample: Sample,
        gap: float,
        *,
        exact: bool = False,
        proof: float = -math.inf,
        read: Reader[Any] | None = None,
    ) -> None:
        """Rounds on a sample, until the leader is within `gap` or the incumbent within `proof`.

        Unless `exact`, they are estimates for as long as those help. But the first is exact on
        full scenarios, since that sets the prices between their parts.
        """
        prices, idle = self.prices, 0
        seen: set[bytes] = set()
        opening = sample.kind != "stitched" and prices.leader is None
        while len(seen) <= sample.rounds:
            weights = prices.lagrangian.weights(repeatable=False)
            key = x.tobytes() + weights.tobytes()
            if not exact and (key in seen or idle >= _DOUBT or prices.lagrangian.steep):
                if sample.kind != "full":
                    return
                exact, idle, seen = True, 0, set()
                self._forget_estimates()
            if key in seen or idle > _PATIENCE:  # rounding errors allow no further progress
                return
            seen.add(key)
            before = self._standing()
            rough = ROUGH_SHARE * gap * prices.fixed
            column = self.round(x, sample, weights, exact=exact or opening, rough=rough, read=read)
            opening = opening and column is None
            found = self._move(x, column, sample)
            lowest = self.lowest()
            self.bound = max(self.bound, lowest.lower_bound)
            self.report_round(sample)
            if self._context.stopped or self.within(prices.leader, gap):
                return
            if self.within(prices.incumbent, proof):
                return
            least = 0.01 * gap * found.size if found and not prices.fixed else None
            gains = zip(self._standing(), before, strict=True)
            idle = (
                0 if least is None or any(now > then + least for now, then in gains) else idle + 1
            )
            # A box would cost a second slow search, so it waits until a leap has failed.
            leap = found is not None and found is prices.leader and not np.array_equal(lowest.x, x)
            if leap and self._slow_master and math.isfinite(lowest.value):
                x = lowest.x
            else:
                x = self.propose(max(gap, proof, self._worth_a_round()))

    @property
    def _slow_master(self) -> bool:
        many = self._first.integer.sum() > FEW_INTEGERS
        return bool(many and self.prices.fixed and not self.cuts.relaxed)

    def round(
        self,
        x: Floats,
        sample: Sample,
        weights: Floats,
        *,
        exact: bool,
        repeatable: bool = False,
        rough: float = 0.0,
        read: Reader[Any] | None = None,
    ) -> MasterColumn | None:
        """Solve a sample at `x` and add its cuts. Its column is None if `x` is infeasible."""
        at, totals = x.tobytes(), {}
        for k in sample.parts if sample.kind != "stitched" else ():
            if k in self.known and self.known[k][:2] == (at, weights[k].tobytes()):
                totals[k] = self.known[k][2]
        screened = not self._warm and self.suspects.worth_trying(sample)
        if screened and (failed := self.suspects.failures(x, weights)):
            self.cuts.add(x, failed, sample)
            return None
        asked = {k: parts for k, parts in sample.parts.items() if k not in totals}
        # A search's first exact round is seldom its last, so reading it would be wasted.
        late = self.known or repeatable or self._context.stopped
        given = np.array_equal(self._first.lower, self._first.upper)
        last = exact and self.prices.fixed and (late or given)
        results = self.solve(
            x, sample, weights, asked, exact=exact, rough=rough, read=read if last else None
        )
        self.suspects.note(x, results)
        totals |= {k: result.totals for k, result in results.items()}
        if not all(result.feasible for result in results.values()):
            return None
        table = np.array([totals[k] for k in sample.parts])
        if sample.kind == "stitched":
            table = np.array([list(sample.weights.values())]) @ table
        elif sample.kind == "batch":  # only the master knows the cost in the earlier batches
            if (held := self.cuts.minimise(x, x)) is None:
                return None
            table = np.eye(1, table.shape[1]) * (held.value - self._first.value(x))
        exact = all(result.exact for result in results.values())
        return self.prices.add(x, table, weights, exact=exact, repeatable=repeatable)

    def solve(
        self,
        x: Floats,
        sample: Sample,
        weights: Floats,
        parts: Parts | None = None,
        *,
        exact: bool = False,
        rough: float = 0.0,
        joined: bool = False,
        read: Reader[Any] | None = None,
    ) -> Results:
        """Solve a sample at `x`, or only some `parts` of it, and add the cuts."""
        parts = sample.parts if parts is None else parts
        results = self.recourse.cuts(
            x, weights, parts, exact=exact, rough=rough, joined=joined, read=read
        )
        self.cuts.add(x, results, sample)
        for k, result in results.items():
            if result.exact and result.feasible and (exact or not rough):
                self.known[k] = x.tobytes(), weights[k].tobytes(), result.totals
                self.slopes[k] = np.sum([cut.slope for _, cut in result.cuts], axis=0)
        return results

    def check(self, x: Floats, read: Reader[Any]) -> None:
        """One exact round on all scenarios at `x`, and the bound after it."""
        full = self.schedule.full
        self._move(x, self.add_column(x, read), full)
        self.bound = max(self.bound, self.lowest().lower_bound)
        self.report_round(full)

    def _move(self, x: Floats, column: MasterColumn | None, sample: Sample) -> Combination | None:
        """Combine a round's column with its like, and move the prices and the trust region."""
        prices, region = self.prices, self.region
        if column is None:
            if prices.leader is None:
                region.place(x)
            return None
        found, value = prices.combine(prices.alike(x)), prices.lagrangian_value(column)
        if sample.kind != "batch":
            prices.lagrangian.learn(column, found)
        if prices.leader is None or found.value < prices.leader.value:
            prices.leader = found if math.isfinite(found.value) else None
            region.advance(x, found.value, relaxed=self.cuts.relaxed)
            region.place(found.x, found.value)
        elif prices.fixed or value > prices.leader.value:  # or else the prices were at fault
            region.shrink()
        return found

    def propose(self, gap: float) -> Floats:
        """The master's next first stage, which promises a gain of some share of `gap`."""
        first, prices, relaxed = self._first, self.prices, self.cuts.relaxed
        if prices.leader:
            gap *= prices.leader.size / max(abs(prices.leader.value), 1.0)
        try:
            x = self.region.step(self.cuts.minimise, gap, relaxed=relaxed)
        except NoFeasiblePointError:
            self.lowest()  # which allows for rounding, or raises
            x = self.region.step(self.cuts.minimise, gap, relaxed=relaxed)
        if not self._warm:
            x = self.cuts.inside(x, _INSIDE_SHARE * (gap if math.isfinite(gap) else self.gap))
        alike = prices.alike(x) if prices.capped.any() else []
        if not alike or not (excess := prices.combine(alike).excess).any():
            return x
        # Cuts close in from outside, so the master's own points would miss the caps for long.
        reach = np.where(first.integer, 0.0, self.region.reach(relaxed=relaxed))
        lower, upper = np.maximum(first.lower, x - reach), np.minimum(first.upper, x + reach)
        inside = self.cuts.minimise(lower, upper, prices.with_caps(prices.caps - 0.5 * excess))
        return x if inside is None else inside.x

    def lowest(self, x: Floats | None = None) -> Proposal:
        """The master's optimum, of all designs or at `x`. Caps get their allowance for rounding."""
        lower, upper = (self._first.lower, self._first.upper) if x is None else (x, x)
        found, caps = self.cuts.minimise(lower, upper), self.prices.caps
        if found is None and self.prices.capped.any():
            looser = self.prices.with_caps(caps + 0.5 * allowance(caps))
            if (found := self.cuts.minimise(lower, upper, looser)) and x is None:
                self.cuts.goal = looser
        if found is None:
            raise NoFeasiblePointError
        return found

    def _worth_a_round(self) -> float:
        """The least gain to go for. While the bound is far off, small steps only polish a design
        that may have the wrong integers. They are cheap for the simplex method alone."""
        integers = self._first.integer.any() and not self.cuts.relaxed
        if self._warm or not integers or not (leader := self.prices.leader):
            return 0.0
        return min(_OPEN_SHARE * leader.gap(self.bound), _LARGEST_AIM)

    def _standing(self) -> tuple[float, float]:
        """What rises as the search gets on."""
        return self.bound, -self.prices.leader.value if self.prices.leader else -math.inf

    def within(self, found: Combination | None, gap: float) -> bool:
        """Whether it is within this relative gap of the bound."""
        return found is not None and found.gap(self.bound) <= gap

    def _forget_estimates(self) -> None:
        self.prices.forget_estimates()
        leader = self.prices.leader
        self.region.place(*((leader.x, leader.value) if leader else (self.region.centre, math.inf)))

    # The loop on all scenarios, and the check of what it finds

    def search(self, x: Floats, gap: float, read: Reader[Any]) -> Combination:
        """Iterate on estimates and check the leader exactly, until a check proves the gap."""
        prices, context, best = self.prices, self._context, None
        estimated = _ESTIMATED_ATTEMPTS if prices.fixed else _PRICED_ESTIMATED_ATTEMPTS
        for attempt in range(_ATTEMPTS):
            before, exact = (self.bound, best), attempt >= estimated or prices.lagrangian.swamped
            sample = self.schedule.full
            self.iterate(x, sample, _ESTIMATE_SHARE * gap, exact=exact, proof=gap, read=read)
            shadow, fitted = prices.lagrangian.shadow, None
            if prices.leader and not self.within(prices.incumbent, gap):
                picky = not (exact or context.stopped)
                fitted = self.fit(prices.leader.x, picky=picky, searching=True, read=read)
            if fitted is None:  # its prices rose in vain
                prices.lagrangian.shadow = shadow
                prices.lagrangian.restart(1.15)
            checked = filter(None, (best, prices.incumbent, fitted))
            best = min(checked, key=lambda found: found.value, default=None)
            logger.debug("Check %d: %s over %.9g", attempt + 1, best and best.value, self.bound)
            stuck = attempt > estimated and (self.bound, best) == before
            if self.within(best, gap) or stuck or context.stopped:
                break
            self._forget_estimates()
            x = self.propose(gap)
        if best := best or self.fit(self._largest(), searching=True):
            return best
        raise SolveError(
            "The search ended before it found any design within the limits. Allow more time, or "
            "loosen the limits."
            if prices.goal.caps
            else "The search ended before it found any feasible design. Allow more time."
        )

    def fit(
        self,
        x: Floats,
        *,
        share: float = 1.0,
        picky: bool = False,
        searching: bool = False,
        read: Reader[Any] | None = None,
    ) -> Combination | None:
        """The best combination of exact, repeatable columns at `x`; None if none meets the caps.

        It may use this `share` of the gap. If `searching`, its cuts raise the bound; and if
        `picky` too, it gives up on an `x` that is outside the gap.
        """
        prices, gap, idle, floor = self.prices, share * self.gap, 0, -math.inf
        if prices.leader and np.array_equal(prices.leader.x, x):
            prices.lagrangian.shadow = prices.leader.prices
        prices.lagrangian.restart(1.05 if prices.lagrangian.shadow.any() else 2.0)
        own = [c for c in prices.columns if c.exact and c.repeatable and np.array_equal(c.x, x)]
        found = prices.combine(own) if own else None
        for _ in range(2 * _PATIENCE):
            if found and (
                idle > (_PATIENCE if found.excess.any() else _DOUBT)
                or self.within(found, gap)
                or found.gap(floor) <= 0.1 * gap
                or (math.isfinite(found.value) and (self._context.stopped or prices.fixed))
            ):
                break
            if (column := self.add_column(x, read)) is None:
                return None
            own += [column] * bool(column.weights[0, 0])
            before, found = found, prices.combine(own or [column])
            prices.lagrangian.learn(column, found)
            gained = before is None or found.value < before.value - 0.01 * gap * found.size
            idle = (
                0 if gained else idle + (not prices.lagrangian.lagging or bool(found.excess.any()))
            )
            try:
                floor = floor if prices.fixed else max(floor, self.lowest(x).lower_bound)
            except NoFeasiblePointError:
                break
            except SolveError:  # held on the very edge of a cap; this floor only saves rounds
                pass
            if searching:
                self.bound = max(self.bound, self.lowest().lower_bound)
            if prices.fixed:
                self.report_round(self.schedule.full)
            else:
                self.report("setting the operating policy", found)
            if picky and floor - self.bound > gap * found.size:
                break
        return found if own and found and math.isfinite(found.value) else None

    def add_column(self, x: Floats, read: Reader[Any] | None = None) -> MasterColumn | None:
        """One exact round on all scenarios at `x`, at prices that can be repeated."""
        weights = self.prices.lagrangian.weights(repeatable=True)
        return self.round(x, self.schedule.full, weights, exact=True, repeatable=True, read=read)

    def _largest(self) -> Floats:
        """The design most likely to be feasible, for when the search has ended without one."""
        first = self._first
        top = np.where(np.isfinite(first.upper) & ~first.integer, first.upper, first.lower)
        found = self.cuts.minimise(top, first.upper) or self.cuts.minimise(first.lower, first.upper)
        if found is None:
            raise NoFeasiblePointError
        return found.x

    def report_round(self, sample: Sample) -> None:
        if sample.kind != "full":  # a bound on a few scenarios is no bound on all
            self._context.report(sample.activity)
        else:
            best = self.prices.incumbent
            self.report(sample.activity, best or self.prices.leader, real=best is not None)

    def report(self, activity: str, found: Combination | None, *, real: bool = True) -> None:
        """In costs, without the goal's prices. An estimate is not shown as the best so far."""
        if self.quiet:
            return
        if found is None or math.isinf(found.value):
            self._context.report(
                activity, bound=-math.inf if self.prices.given.any() else self.bound
            )
        else:
            bound = self.bound - (found.value - found.cost)
            self._context.report(activity, found.cost if real else math.inf, bound)
