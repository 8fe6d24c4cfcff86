"""A start for Benders: the same loop on small samples, each leading to a larger one.

First comes one year stitched from the scenarios' months, and then batches of scenarios. The cuts
and bases that they leave are kept for the search on all.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stochmg.problem import Floats, Goal, Stage, TwoStageProblem
from stochmg.runtime.context import RunContext
from stochmg.solvers.benders import master
from stochmg.solvers.benders.loop import BendersLoop
from stochmg.solvers.benders.prices import LagrangianPrices, MasterColumn, dantzig_wolfe
from stochmg.solvers.benders.schedule import Sample, mispriced
from stochmg.solvers.benders.trust_region import NARROW, WIDE
from stochmg.solvers.solution import NoFeasiblePointError, Reader, admits

_THIN_GAP, _STITCHED_GAP, RELAXED_GAP = 2e-2, 5e-3, 1e-3
"""About how far the optimum of each kind of start lies from the real one, so closer is wasted."""
_HARMLESS_DRIFT, _CORRECTED_SHARE = 0.2, 0.3
"""Shares of the gap: a start that is this near needs no correction, and one ends this near."""
_STITCHED_PRICES = 12
"""Steps by up to tenfold reach any price in fewer."""
_LOOKED_AT = 16
"""If so many scenarios show no broken row, building the rest to look at them would not pay."""
_CLEARINGS = 20
"""Three or four are usual. What is still infeasible after these is left to the search."""


class Starter:
    """Finds each goal's first design for a `BendersLoop`."""

    def __init__(self, loop: BendersLoop, problem: TwoStageProblem, context: RunContext) -> None:
        self._loop, self._problem, self._context = loop, problem, context
        self._first, self._started = problem.first, False

    def find(
        self,
        guess: Floats | None,
        *,
        round_off: bool = True,
        batches: bool = True,
        read: Reader[Any] | None = None,
    ) -> Floats:
        """A first stage near the best for the goal, and shadow prices to go with it.

        It comes from a checkpoint or a warm start; or else from `guess` or the stitched year, and
        then from `batches` of scenarios. Unless `round_off`, its integers may be fractions.
        """
        loop = self._loop
        first, prices, region = self._first, loop.prices, loop.region
        again, self._started = self._started, True
        resumed = not again and self._resume()
        if guess is not None and not resumed:
            region.place(guess)
            x = guess if admits(prices.goal, first, guess) else loop.propose(math.inf)
        else:
            x, region.radius = loop.propose(math.inf), NARROW if resumed else WIDE
        if (first.lower == first.upper).all():
            loop.recourse.seed(x)
            return x
        if resumed or self._context.stopped:
            return x
        later = loop.schedule.batches() if batches else []
        wanted = guess is None if prices.fixed else not again or bool(later)
        stitched = loop.schedule.stitched() if wanted else []
        fractions = wanted and batches and loop.schedule.relaxing_pays and bool(first.integer.any())
        if not (stitched or later or fractions):
            return x

        goal, caps, shadow = prices.goal, prices.caps, prices.lagrangian.shadow
        loop.cuts.relaxed = fractions
        try:
            if stitched:
                x, shadow = self._stitch(x, stitched)
                loop.aim(goal)
            priced = prices.relaxation(shadow, risk=True)
            if stitched and self._fails_plainly(x):
                loop.cuts.relaxed = fractions = fractions and not _has_switches(first)
                x = self._clear(x, replace(priced, risk=None), stitched[-1])
            if fractions and round_off:
                x = self._round_off(
                    x, priced, len(later[0].parts) if later else self._problem.count
                )
        finally:
            loop.cuts.relaxed = False
        if later:
            guides = (
                later if priced.risk or np.isfinite(caps).any() else loop.schedule.guides(later)
            )
            x = self._take_in(x, priced, guides, read if guides is later else None, caps, shadow)
            if guides is not later:
                x = self._correct(x, priced, len(guides[-1].weights))
        radius = region.radius
        loop.aim(goal)
        prices.lagrangian.shadow = shadow
        prices.lagrangian.restart(1.15 if shadow.any() else 2.0)
        region.place(x)
        region.radius = radius
        return x

    def _resume(self) -> bool:
        """Centre a small trust region where a checkpoint or the last solve left off."""
        loop = self._loop
        first, warm_start, x = self._first, self._context.warm_start, loop.cuts.resumed_at
        if x is not None:
            loop.recourse.seed(np.clip(x, first.lower, first.upper))
        elif warm_start:
            x = warm_start.x
        if x is None or len(x) != first.width:
            return False
        loop.region.place(np.clip(x, first.lower, first.upper))
        loop.region.radius = 0.1 * NARROW
        return True

    def _stitch(self, x: Floats, samples: list[Sample]) -> tuple[Floats, Floats]:
        """The stitched year's best first stage and shadow prices, roughly.

        A poor first stage misses the caps at any price, so each price gets a search of its own.
        """
        loop = self._loop
        prices, region, integer = loop.prices, loop.region, self._first.integer
        goal, caps, given, capped = prices.goal, prices.caps, prices.given, prices.capped
        outer, radius = LagrangianPrices(len(caps), 1), region.radius
        outer.aim(caps, given)
        tried: list[MasterColumn] = []
        loop.recourse.focus(list(samples[-1].parts))
        for sample in [*samples[:-1], *samples[-1:] * _STITCHED_PRICES]:
            shadow, thin = outer.shadow, sample is not samples[-1]
            loop.aim(goal)
            loop.aim(prices.relaxation(shadow), pooled=True)
            prices.columns, region.radius = [] if thin else tried, max(radius, 2 * NARROW)
            try:
                loop.iterate(x, sample, _THIN_GAP if thin else _STITCHED_GAP * (1 + capped.any()))
            except NoFeasiblePointError:  # the search itself will say why
                shadow = np.zeros(len(caps))
                break
            x, radius = region.centre, 0.0 if thin else region.radius
            if thin:
                loop.recourse.share_starts(list(sample.parts))
            if self._context.stopped or not (thin or (prices.leader and capped.any())):
                break
            if thin or prices.leader is None:
                continue
            found = dantzig_wolfe(tried, np.ones(1), None, caps, given, integer)
            if found.gap(loop.bound - float(shadow[capped] @ caps[capped])) <= 2 * _STITCHED_GAP:
                x = x if integer.any() else found.x
                shadow = np.clip(found.prices, shadow / 1.5, shadow * 1.5)
                break
            outer.learn(prices.leader.parts[0][1], found)
            if outer.steep:
                break
        loop.recourse.share_starts(list(samples[-1].parts))
        loop.recourse.focus(None)
        return x, shadow

    def _fails_plainly(self, x: Floats) -> bool:
        """Whether a single row rules `x` out, in one of the first scenarios."""
        recourse, looked_at = self._loop.recourse, range(min(self._problem.count, _LOOKED_AT))
        if self._context.stopped or recourse.starts_warm():
            return False
        return any(part is not None for part in recourse.broken_parts(x, looked_at))

    def _clear(self, x: Floats, goal: Goal, year: Sample) -> Floats:
        """The stitched year's best first stage among those that every scenario's worst part allows.

        Rounds on full scenarios would find the same feasibility cuts, at many times the cost.
        """
        loop, scenarios = self._loop, range(min(self._problem.count, master.APART))
        loop.aim(goal, pooled=True)
        weights = loop.prices.lagrangian.weights(repeatable=False)
        for _ in range(_CLEARINGS):
            failed = loop.suspects.failures(x, weights)
            if not (failed := failed or loop.suspects.evident(x, scenarios, weights)):
                break
            loop.cuts.add(x, failed, year)
            loop.aim(goal, pooled=True)
            loop.region.place(x)
            loop.iterate(loop.propose(math.inf), year, _STITCHED_GAP)
            x = loop.cuts.inside(loop.region.centre, RELAXED_GAP)
            if self._context.stopped:
                break
        if not loop.cuts.relaxed and np.any(x[self._problem.first.integer] % 1):
            loop.region.place(x)  # nothing failed after all, so no step has rounded it
            x = loop.propose(math.inf)
        loop.region.radius = 3 * NARROW  # one year trades a size against another only roughly
        return x

    def _round_off(self, x: Floats, goal: Goal, count: int) -> Floats:
        """A start in integers, near the optimum in fractions on the first `count` scenarios.

        A trust region cannot lead from one integer to the next, and a leap costs many pivots. With
        fractions the steps are short, and their cuts rule out most integers.
        """
        loop = self._loop
        loop.aim(goal, pooled=True)
        loop.region.place(x)
        if not self._context.stopped:
            loop.recourse.focus(range(count))
            sample = loop.schedule.batch(0, count, "finding a start")
            loop.iterate(x, sample, max(loop.gap, RELAXED_GAP))
            loop.recourse.focus(None)
        loop.cuts.relaxed = False
        loop.aim(goal, pooled=True)
        return loop.propose(math.inf)

    def _take_in(
        self,
        x: Floats,
        goal: Goal,
        batches: list[Sample],
        read: Reader[Any] | None,
        caps: Floats,
        shadow: Floats,
    ) -> Floats:
        """Take in the scenarios batch by batch, while the fixed `shadow` prices suit the caps."""
        loop = self._loop
        settled = False
        for batch in batches:
            if self._context.stopped:
                break
            loop.recourse.focus(list(batch.parts))
            loop.aim(goal, pooled=True)
            loop.region.place(x)
            loop.region.radius = NARROW * math.sqrt(len(batches[0].parts) / len(batch.weights))
            gap = loop.schedule.tolerance(batch, loop.gap)
            loop.iterate(x, batch, gap, read=read if settled else None)
            # A design that stays has been solved exactly by every batch since it was chosen.
            opening = [column for column in loop.prices.columns[:1] if column.x is x]
            settled = bool(opening) and loop.within(loop.prices.combine(opening), 0.5 * loop.gap)
            x = x if settled else loop.region.centre
            metrics = np.array([loop.known[k][2][1:] for k in batch.weights if k in loop.known])
            if mispriced(metrics, caps, shadow):
                loop.recourse.focus(None)
                break
        return x

    def _correct(self, x: Floats, goal: Goal, guides: int) -> Floats:
        """From the best first stage for the first `guides` scenarios to about the best for all.

        One round on all gives their slope at `x`, and the guides supply the curvature.
        """
        loop = self._loop
        count = self._problem.count
        if self._context.stopped or loop.schedule.drift(guides) <= _HARMLESS_DRIFT * loop.gap:
            return x
        loop.recourse.focus(range(guides))
        loop.aim(goal, pooled=True)
        everything = loop.schedule.batch(0, count, f"taking in scenarios, {count} of {count}")
        loop.report_round(everything)
        weights = loop.prices.lagrangian.weights(repeatable=False)
        if loop.round(x, everything, weights, exact=True) is None or self._context.stopped:
            return x
        sample = loop.schedule.tilted(guides, np.array([loop.slopes[k] for k in range(count)]))
        loop.aim(goal, pooled=True)
        loop.region.place(x)
        loop.region.radius = 0.5 * NARROW
        loop.iterate(x, sample, _CORRECTED_SHARE * loop.gap)
        return loop.region.centre


def _has_switches(first: Stage) -> bool:
    """Whether an integer has no cost or row of its own, as has one that excuses a scenario.

    Fractions would excuse every scenario a little, and so lead far from any real design.
    """
    return bool(np.any(first.integer & (first.cost == 0) & (abs(first.matrix).sum(axis=0) == 0)))
