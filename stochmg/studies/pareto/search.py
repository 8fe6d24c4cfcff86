r"""Where to put the points of a front of cost against one metric. Nothing here knows about energy.

A point solves

.. math:: \min_x \; c(x) + \lambda\, m(x) \quad \text{subject to} \quad m(x) \le \varepsilon

for a price :math:`\lambda` or a cap :math:`\varepsilon` on the metric :math:`m`. `FrontSearch`
puts points where the front bends, and `at_even_caps` spaces them evenly in the metric.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, Protocol, TypeVar

import numpy as np

from stochmg.errors import SolveError
from stochmg.problem import Bools, Floats, Stage
from stochmg.runtime.context import RunContext
from stochmg.solvers import TIE_BREAK, allowance

logger = logging.getLogger(__name__)

A = TypeVar("A")

_STEEP = 1e3
"""The low end's price, over that at which the metric would be worth as much as the cost."""
_STEEPER, _STEEPENINGS = 10.0, 5
"""Past 1e7 times that price, the cost is lost in the solver's tolerances."""
_CHECK_SHARE = 0.01
"""The check of the low end may miss this share of what its tolerance is worth, or of the cost."""
_OFF_THE_TIE = 1 + 3.14159e-5
"""At exactly a chord's slope both its ends are optimal, and either could come back."""
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class FrontPoint(Generic[A]):
    """One solve, as the search sees it."""

    cost: float
    metric: float
    values: Floats
    """Its first stage."""
    price: float | None
    """The slope of a line through it that no design lies below. None if a cap found it."""
    answer: A
    """Whatever its solver wants back."""

    def covers(self, other: FrontPoint[A]) -> bool:
        """It is no worse in cost or in the metric, but for rounding."""
        cheap = self.cost <= other.cost + _ROUNDING * max(abs(other.cost), 1.0)
        return cheap and self.metric <= other.metric + float(allowance(np.array(other.metric)))


class PointSolver(Protocol[A]):
    """What `FrontSearch` asks of a problem. It solves at the run context's gap."""

    integer: Bools
    """Which first-stage columns are integer."""
    convex: bool
    """The front is convex, so that prices reach all of it."""
    takes_caps: bool
    """If not, only prices are tried."""
    usual_price: float
    """The scale of prices on the metric, as from `usual_price`."""

    def solve(
        self, price: float, cap: float | None, start: Floats | None, *, interior: bool
    ) -> FrontPoint[A]:
        """The best point at a price and a cap. If `interior`, it lies between two known ones."""

    def keep(self, point: FrontPoint[A]) -> FrontPoint[A]:
        """Finish a point that joins the front."""

    def drop(self, point: FrontPoint[A]) -> None:
        """Take note of a point that adds nothing."""

    def proves_least(self, end: FrontPoint[A], tolerance: float) -> bool:
        """Whether a steeper price is shown to lower its metric by less than `tolerance`."""


def usual_price(stage: Stage, metric: str) -> float:
    """What the columns that add to a metric cost, for each unit that they add."""
    adds = np.abs(stage.metrics[metric].coefs)
    costs = np.abs(stage.cost[adds > 0]).sum() or np.abs(stage.cost).sum() or 1.0
    return float(costs / (adds.sum() or 1.0))


class FrontSearch(Generic[A]):
    """Finds both ends, then splits the pair of neighbours with the most room for a bend.

    A pair is split by the price that is its chord's slope (Aneja and Nair, 1979). Where that finds
    nothing new, it is split by a cap (the epsilon-constraint method; Haimes et al., 1971).

    What it asks depends only on the answers that it gets. So a journal of earlier answers takes it
    through the same steps, and on from there.
    """

    def __init__(self, solver: PointSolver[A], context: RunContext) -> None:
        self._solver, self._context = solver, context
        self._tries: dict[tuple[FrontPoint[A], FrontPoint[A]], int] = {}
        self.points: list[FrontPoint[A]] = []
        """From the cheapest. They stand if a later solve raises."""
        self.has_both_ends = False

    def run(self, count: int) -> None:
        """Find up to `count` points, or as many as there is time for."""
        self._add(self._solver.solve(self._tie_break, None, None, interior=False))
        self._find_low_end()
        for _ in range(4 * count):
            pairs = [pair for pair in pairwise(self.points) if self._room(*pair) > 0]
            if len(self.points) >= count or not pairs or self._context.stopped:
                break
            self._split(*max(pairs, key=lambda pair: self._room(*pair)))

    @property
    def _tie_break(self) -> float:
        """A price so low that it only chooses among equally cheap designs."""
        return TIE_BREAK * self._solver.usual_price

    def _add(self, point: FrontPoint[A]) -> FrontPoint[A]:
        if any(other.covers(point) for other in self.points):
            self._solver.drop(point)
            return point
        point = self._solver.keep(point)
        logger.info("Point of cost %.9g and metric %.9g", point.cost, point.metric)
        self.points = undominated([*self.points, point])
        return point

    def _find_low_end(self) -> None:
        """The least metric, and then the least cost: what a high enough price gives."""
        solver, context, cheapest = self._solver, self._context, self.points[0]
        natural = abs(cheapest.cost) / max(abs(cheapest.metric), 1e-3)
        first_price = _STEEP * max(solver.usual_price, natural)
        tolerance = max(context.gap * abs(cheapest.metric), 1e-6)
        end: FrontPoint[A] | None = None
        for price in (first_price * _STEEPER**n for n in range(_STEEPENINGS)):
            if context.stopped:
                return
            start = end.values if end else None
            if end:  # a check, which needs the metric to the tolerance and the cost hardly at all
                rough = _CHECK_SHARE * price * tolerance / max(abs(end.cost), 1.0)
                with context.at_gap(max(min(rough, _CHECK_SHARE), context.gap)):
                    found = solver.solve(price, None, start, interior=False)
                if end.metric - found.metric <= tolerance:
                    solver.drop(found)
                    return
                start = found.values
            found = solver.solve(price, None, start, interior=False)
            self.points = [point for point in self.points if point is not end]
            end = self._add(found)
            if context.stopped:
                return
            self.has_both_ends = True
            if solver.proves_least(end, tolerance):
                return

    def _split(self, cheap: FrontPoint[A], dear: FrontPoint[A]) -> None:
        """Try a price, then a cap midway, then a cap near the cheap end."""
        tries = self._tries[cheap, dear] = self._tried(cheap, dear) + 1
        integer, width = self._solver.integer, cheap.metric - dear.metric
        alike = np.array_equal(cheap.values[integer], dear.values[integer])
        start = (cheap.values + dear.values) / 2 if alike else cheap.values
        if tries == 1:
            slope = (dear.cost - cheap.cost) / width * _OFF_THE_TIE
            found = self._solver.solve(slope, None, start, interior=True)
        else:
            share = 0.5 if tries == 2 else max(10 * self._context.gap, 1e-3)
            cap = cheap.metric - share * width
            found = self._solver.solve(self._tie_break, cap, start, interior=True)
        if self._is_new(found, cheap, dear):
            self._add(found)
        else:
            self._solver.drop(found)

    def _tried(self, cheap: FrontPoint[A], dear: FrontPoint[A]) -> int:
        """Beside a point that only a cap found, a price counts as tried."""
        return self._tries.get((cheap, dear), int(cheap.price is None or dear.price is None))

    def _room(self, cheap: FrontPoint[A], dear: FrontPoint[A]) -> float:
        """The area in which the front between two points may lie, as a share of the whole."""
        first, last, tried = self.points[0], self.points[-1], self._tried(cheap, dear)
        width, height = cheap.metric - dear.metric, dear.cost - cheap.cost
        box = width * height / ((first.metric - last.metric) * (last.cost - first.cost))
        if tried >= (3 if self._solver.takes_caps else 1) or width <= 10 * self._context.gap * (
            first.metric - last.metric
        ):
            return 0.0
        if not self._solver.convex:
            return box
        if tried or cheap.price is None or dear.price is None:
            return _ROUNDING * box  # straight, so worth a point only if no bend is left
        # The triangle between the chord and the lines that support its two ends.
        low, high = cheap.price * width / height, dear.price * width / height
        share = (1 - low) * (high - 1) / (high - low) if low < 1 < high else 0.0
        return max(share, _ROUNDING) * box

    def _is_new(self, point: FrontPoint[A], cheap: FrontPoint[A], dear: FrontPoint[A]) -> bool:
        """Within the gap, a solve can give back a near copy of either neighbour."""
        along = (cheap.metric - point.metric) / (cheap.metric - dear.metric)
        depth = cheap.cost + along * (dear.cost - cheap.cost) - point.cost
        # On a straight stretch a price finds any point at all, and one near an end adds nothing.
        straight = point.price is not None and depth <= self._context.gap * abs(point.cost)
        margin = 0.4 if straight else 5e-4
        better = any(point.covers(p) and not p.covers(point) for p in self.points)
        return margin < along < 1 - margin or better


def at_even_caps(
    solve: Callable[[float | None], FrontPoint[A]],
    least: Callable[[], float],
    count: int,
    context: RunContext,
) -> list[FrontPoint[A]]:
    """The cheapest point, and those at caps that step evenly from its metric down to the least.

    Parameters
    ----------
    solve
        Gives the cheapest point under a cap, or under none.
    least
        Gives the least metric that any design has.
    count
        The points to find. There is one if cost and metric do not conflict.
    context
        Once it has stopped, the points so far are returned.
    """
    points = [solve(None)]
    try:
        most, low = points[0].metric, points[0].metric if context.stopped else least()
        if most - low <= context.gap * max(abs(most), 1.0):
            return points
        # At the very least, rounding alone would decide whether the cap can be met.
        for cap in np.linspace(most, low + 1e-7 * (most - low), count)[1:].tolist():
            if context.stopped:
                break
            points.append(solve(cap))
    except SolveError:
        if not context.stopped:
            raise
    return points


def undominated(
    points: Sequence[FrontPoint[A]],
    covers: Callable[[FrontPoint[A], FrontPoint[A]], bool] = FrontPoint.covers,
) -> list[FrontPoint[A]]:
    """The points that no other `covers`, from the cheapest. Of equal ones, the earlier stays."""
    kept: list[FrontPoint[A]] = []
    for point in points:
        if not any(covers(other, point) for other in kept):
            kept = [*(other for other in kept if not covers(point, other)), point]
    return sorted(kept, key=lambda point: point.cost)


def knee(points: Sequence[FrontPoint[A]]) -> FrontPoint[A] | None:
    """The point farthest below the line between the ends, with both ranges scaled to 1."""
    if len(points) < 3:
        return None
    first, last = points[0], points[-1]
    depths = [
        (first.metric - p.metric) / (first.metric - last.metric)
        - (p.cost - first.cost) / (last.cost - first.cost)
        for p in points
    ]
    deepest = int(np.argmax(depths))
    return points[deepest] if 1e-3 < depths[deepest] < math.inf else None
