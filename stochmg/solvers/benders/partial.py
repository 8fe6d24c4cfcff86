"""Benders by batch (Blanchot et al., 2023): a round solves only the parts with the loosest cuts.

Each round is at a new first stage, so the same solves teach the master more. No round then knows
a design's cost, and a forecast stands in for it until the gap seems closed. One exact round checks
that, and further partial rounds mend the bound if they must.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochmg.problem import Floats, TwoStageProblem
from stochmg.runtime.context import RunContext
from stochmg.solvers.benders.loop import ROUGH_SHARE, BendersLoop
from stochmg.solvers.benders.prices import Combination
from stochmg.solvers.benders.start import RELAXED_GAP
from stochmg.solvers.benders.tangents import Tangents
from stochmg.solvers.benders.trust_region import NARROW
from stochmg.solvers.solution import Reader

_SHARE, _FEWEST = 1 / 8, 4
"""Of the parts in a round. Fewer save no more solves, and cost more of the master's."""
_MOST_ROUNDS, _CHECKS = 120, 3
"""Before each exact round, and of those. What is left then goes to rounds on all parts."""
_RECENT = 12
"""The points that can be the centre."""
_RADIUS = 0.3
"""At first. It can be wide, since a step goes only as far as the forecast falls."""
_STEPS = (1.0, 0.75, 0.5, 0.25, 0.125)
_BOLDNESS = 0.5
"""The share of the forecast looseness that a step heeds. With all of it, the steps would creep."""
_OPEN_SHARE = 0.3
"""A box that promises less of the open gap has the wrong integers."""
_CHECKED_SHARE, _LATER_CHECKED_SHARE = 0.4, 0.7
"""The share of the gap to close by forecast. A check that fails costs more than the rest would.
A later goal's forecast is truer, as each year has its own copy prices."""
_POLISH, _OUTWARD = 2.0, 0.5
"""A box that promises fewer gaps only polishes the design. The bound gains more from cuts that lie
this share of the way to the master's optimum."""
_NARROW_MISS = 0.1
"""The share of the gap to close before an incumbent that is nearly proven is given up."""
_ROUGHEST = 2e-3
"""The most error that a round's cuts may have, as a share of the cost."""
_LAXER = 2.5
"""How much looser these rounds are than those on all parts, whose sums must rank designs."""


class PartialSearch:
    """Searches for a `BendersLoop` whose goal has `fixed` prices. It hears all that loop's cuts."""

    def __init__(self, loop: BendersLoop, problem: TwoStageProblem, context: RunContext) -> None:
        self._loop, self._problem, self._context = loop, problem, context
        self._tangents = Tangents(problem, loop.recourse.shapes(range(problem.count)))
        loop.cuts.listeners.append(self._tangents.add)
        self._size = 1.0
        """What gaps are relative to."""
        self._held: dict[bytes, float] = {}
        """By point, a value that the master has given it under the present goal."""

    def search(self, x: Floats, gap: float, read: Reader[Any]) -> Combination:
        """As `BendersLoop.search`, from an `x` whose integers may be fractions."""
        loop, prices = self._loop, self._loop.prices
        if prices.incumbent is None:
            x = self._start(x, gap)
        for _ in range(_CHECKS):
            x = self._approach(x, gap)
            if not self._ends(gap):
                loop.check(x, read)
            if prices.incumbent and self._ends(gap):
                return prices.incumbent
        return loop.search(loop.propose(gap), gap, read)

    def _ends(self, gap: float) -> bool:
        best = self._loop.prices.incumbent
        return best is not None and (self._loop.within(best, gap) or self._context.stopped)

    def _start(self, x: Floats, gap: float) -> Floats:
        """Give every part a cut, and then find integers by way of fractions."""
        loop, problem, weights = self._loop, self._problem, self._weights
        full, integers = loop.schedule.full, problem.first.integer.any()
        shares, again = bool(len(loop.recourse.shapes([0])[0].shared)), bool(loop.known)
        if shares and not again:
            loop.recourse.lend_prices(x, weights[0])
        if not self._context.stopped:
            # At a price on a metric, another year's copy prices would be wrong by many gaps.
            rough = ROUGH_SHARE * RELAXED_GAP
            results = loop.solve(x, full, weights, rough=rough, joined=shares and again)
            costs = np.array([result.totals[0] for result in results.values()])
            self._size = max(abs(problem.first.value(x) + problem.probabilities @ costs), 1.0)
        loop.region.radius, self._held = NARROW if again else _RADIUS, {}
        if not integers:
            return x
        loop.cuts.relaxed = True
        try:
            loop.region.place(self._approach(x, max(gap, RELAXED_GAP)))
        finally:
            loop.cuts.relaxed = False
        return loop.propose(math.inf)

    def _approach(self, x: Floats, gap: float) -> Floats:
        """Rounds until the incumbent is proven, or the best point by forecast is worth a check."""
        loop, tangents, incumbent = self._loop, self._tangents, self._loop.prices.incumbent
        self._size = incumbent.size if incumbent else self._size
        tried, full = deque([x], maxlen=_RECENT), loop.schedule.full
        count = max(round(_SHARE * len(tangents.scenario)), _FEWEST)
        # Where a check is likely to fail, the point's parts are all solved before it.
        doubtful = incumbent is not None
        for _ in range(_MOST_ROUNDS):
            if self._context.stopped:
                break
            x, value = self._best(tried)
            loop.region.place(x, value)
            to, promise = self._step(self._enough(value, gap))
            rough = min(ROUGH_SHARE * promise / self._size, _ROUGHEST)
            if to is None:
                if not doubtful or self._ends(gap) or not tangents.unsolved(x).any():
                    break
                to = x
            elif tangents.has_walls:
                unpriced = self._size / max(abs(value), self._size) if math.isfinite(value) else 1.0
                to, doubtful = loop.cuts.inside(to, rough * unpriced), not loop.cuts.relaxed
            loop.solve(to, full, self._weights, tangents.loosest(to, count), rough=_LAXER * rough)
            tried.append(to)
            loop.report_round(full)
        return x

    def _enough(self, value: float, gap: float) -> float:
        """The bound at which to stop, if the best point has this forecast."""
        incumbent, allowed = self._loop.prices.incumbent, gap * self._size
        if incumbent is None:
            share = _LATER_CHECKED_SHARE if self._loop.known else _CHECKED_SHARE
            return value - allowed * (1.0 if self._loop.cuts.relaxed else share)
        proof = incumbent.value - allowed
        return min(proof, value - min(max(proof - value, _NARROW_MISS * allowed), allowed))

    def _best(self, tried: Sequence[Floats]) -> tuple[Floats, float]:
        """The best by forecast of these points and the incumbent, or the latest if none has one."""
        loop, incumbent = self._loop, self._loop.prices.incumbent
        points = list(reversed(tried))
        values = [max(self._forecast(x), self._held.get(x.tobytes(), -math.inf)) for x in points]
        x, value = points[int(np.argmin(values))], min(values)
        if incumbent and value < incumbent.value:
            # A check has changed the copy prices, and only the master has the earlier cuts.
            held = loop.cuts.minimise(x, x)
            self._held[x.tobytes()] = floor = held.value if held else math.inf
            if floor > value:
                return self._best(tried)
        elif incumbent:
            return incumbent.x, incumbent.value
        return x, value

    def _step(self, enough: float) -> tuple[Floats | None, float]:
        """The next point and the gain that the cuts promise. None once the bound is `enough`."""
        loop, region, integer = self._loop, self._loop.region, self._problem.first.integer
        centre, value, relaxed = region.centre, region.value, loop.cuts.relaxed
        if math.isinf(value):
            return loop.propose(math.inf), math.inf
        near = loop.cuts.minimise(*region.box(relaxed=relaxed))
        polish = min(enough, value - _POLISH * loop.gap * self._size)
        if near is None or near.value >= polish or (integer.any() and not relaxed):
            lowest = loop.lowest()
            loop.bound = max(loop.bound, lowest.lower_bound)
            if max(loop.bound, lowest.value) >= enough:
                return None, 0.0
            wanted = min(polish, value - _OPEN_SHARE * (value - lowest.value))
            if near is None or near.value >= wanted:
                region.radius = min(2 * region.radius, 1.0)
                alike = relaxed or np.array_equal(lowest.x[integer], centre[integer])
                back = (1 - _OUTWARD) * (centre - lowest.x) if alike else 0.0
                return lowest.x + back, value - lowest.value
        if not relaxed and np.any(near.x[integer] != centre[integer]):
            return near.x, value - near.value
        points = [near.x + (1 - share) * (centre - near.x) for share in _STEPS]
        best = int(np.argmin([self._forecast(point, _BOLDNESS) for point in points]))
        region.radius = min(region.radius * (max(_STEPS[best], 0.5) ** 0.5 if best else 1.5), 1.0)
        return points[best], value - near.value

    def _forecast(self, x: Floats, share: float = 1.0) -> float:
        """The goal's objective at `x`, with this share of the cuts' looseness."""
        problem, costs = self._problem, self._tangents.forecast(x, share)
        if np.isinf(costs).any():
            return math.inf
        return self._loop.prices.goal.cost(problem.first.value(x) + costs, problem.probabilities)

    @property
    def _weights(self) -> Floats:
        return self._loop.prices.lagrangian.weights(repeatable=False)
