r"""A tighter bound on a front's point than the price that found it gives.

With :math:`L(\lambda)` a bound on the least :math:`c + \lambda m`, no design whose metric is at
most :math:`m_0` costs less than

.. math:: L(\lambda) - \lambda\, m_0

This holds at every price. But where on-off decisions or whole cars add a little to the relaxation's
metric, the bound falls by the price times that amount. So the best price is the lowest at which the
point is still the best.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from stochmg.errors import Caution, SolveError
from stochmg.runtime.context import relative_gap
from stochmg.solvers import LevelNotReachedError
from stochmg.studies.steps.operated import OperatedDesign
from stochmg.studies.steps.planner import Planner

_SOLVES = 6
_NEAR = 0.01
"""Of the way between two points. A solve that gets no further has found one of them again."""


def with_closer_bound(
    planner: Planner,
    point: OperatedDesign,
    caps: Mapping[str, float],
    prices: Mapping[str, float],
    metric: str,
    cheaper: tuple[float, float],
    gap: float,
) -> OperatedDesign:
    """Solve at the slope of the chord to a cheaper design, and again from each one that this finds.

    Parameters
    ----------
    planner, point
        The point must be the planner's last answer.
    caps, prices
        The goal that found it. All its prices fall in step with that on the `metric`.
    cheaper
        The cost and the metric of the point's cheaper neighbour.
    gap
        The relative gap at which to stop.
    """
    context, own, (cost, amount) = planner.context, point.solution, cheaper
    if math.isinf(own.lower_bound):
        return point
    history, bound, share = list(context.history), own.lower_bound, 1.0
    for _ in range(_SOLVES):
        width = amount - own.metrics[metric]
        if context.stopped or width <= 0 or relative_gap(own.objective, bound) <= gap:
            break
        before, share = share, (own.objective - cost) / width / prices[metric]
        if share <= 0 or share == before:
            break
        goal = planner.goal(caps, {name: share * price for name, price in prices.items()})
        try:
            found = planner.search(goal, own.values)
        except (SolveError, LevelNotReachedError) as error:  # the point and its bound stand
            if isinstance(error, SolveError):
                context.set_aside(error, "tightening a point's bound")
            break
        bound = max(bound, found.lower_bound + found.charge(goal) - own.charge(goal))
        if not _NEAR < (amount - found.metrics[metric]) / width < 1 - _NEAR:
            break
        cost, amount = found.objective, found.metrics[metric]
    context.history[:] = history
    notes, reached = point.notes, own.metrics[metric]
    if relative_gap(own.objective, bound) > gap and not context.stopped:
        least = reached - (own.objective - own.lower_bound) / prices[metric]
        text = (
            "The front is steep here, so the gap in cost is wide. No design that costs as little "
            f"and serves as much has {metric} below {least:,.7g}, against this point's "
            f"{reached:,.7g}."
        )
        notes += (Caution(text, "steep_front", "advice"),)
    return replace(point, solution=replace(own, lower_bound=min(bound, own.objective)), notes=notes)
