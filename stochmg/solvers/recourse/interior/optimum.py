"""An LP's optimum with its proof, and a vertex at that optimum.

Nothing here rests on the iterations being right. The bound is computed from the duals by weak
duality, and the cost from values that are checked against the rows, both on the LP as given.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from stochmg.problem import Floats, Ints, Lp
from stochmg.solvers.recourse.blocks import dual_bound
from stochmg.solvers.recourse.interface import BlockSolution
from stochmg.solvers.recourse.interior import faces, iterations
from stochmg.solvers.recourse.interior.analyses import Analyses, GaveUpError
from stochmg.solvers.recourse.interior.barrier import Barrier, Reduced
from stochmg.solvers.recourse.interior.compiled import is_cached
from stochmg.solvers.recourse.interior.proof import Given, meets_rows, reduced_costs
from stochmg.solvers.recourse.interior.waypoint import NO_GUIDE, Guide

logger = logging.getLogger(__name__)

_ESTIMATE = 1e4
"""By how many tolerances an estimate may miss a row. It steers, and proves nothing feasible."""
_SNAPPED = 5.0
"""The same for a vertex, where values of next to nothing have been put on their bounds."""
_CANCELLING = 1e-2
"""Where costs and earnings cancel, a gap is measured against this share of their sizes."""
_STRIDE = 1e-5
"""How far the gap falls between two looks at the cost."""
_TRIES = 12
"""Steps at the final gap, to meet the rows."""
_WAYPOINT_GAP = 0.3
"""As a share of the turnover. A start from further on saves no more, and may jam."""
_STEPS_PER_DECADE = 2.2
"""Of the gap, near the end. It makes solves to different gaps comparable."""
_VERTEX_GAP, _FACE_GAPS = 1e-8, (1e-9, 1e-11, 1e-13)
"""How near its bound a vertex must be, and the gaps at which the optimal face is sought."""
_NEARER = (1e-3, 1e-4, 1e-5, 1e-6)
"""Shares of a gap, at which to look whether the optimal face can be told yet."""
_VANISHES = 0.9
_AVOIDED, _TIE_GAPS = 10.0, (1e-10, 1e-12, 1e-12)
"""The weight of an avoided column in breaking ties, and the gaps to which they are broken."""
_GOLDEN = (5**0.5 - 1) / 2


class Barriers:
    """Solves LPs, and shares their symbolic analyses. None is for the simplex method to decide."""

    def __init__(self) -> None:
        self._analyses = Analyses()

    def optimum(
        self, lp: Lp, gap: float, name: str, guide: Guide, *, estimate: bool = False
    ) -> BlockSolution | None:
        slack = _ESTIMATE if estimate else 1.0
        return self._attempt(lp, name, guide, lambda solver: solver.optimum(gap, slack))

    def vertex(self, lp: Lp, avoided: Ints, name: str, guide: Guide) -> BlockSolution | None:
        return self._attempt(lp, name, guide, lambda solver: solver.vertex(avoided))

    def face(self, lp: Lp, gap: float, name: str, guide: Guide) -> BlockSolution | None:
        return self._attempt(lp, name, guide, lambda solver: solver.face(gap))

    def _attempt(
        self, lp: Lp, name: str, guide: Guide, solve: Callable[[InteriorLp], BlockSolution]
    ) -> BlockSolution | None:
        """With the guide, and then without it if that may have been at fault."""
        for own in (guide, NO_GUIDE) if guide.leads else (guide,):
            solver = None
            try:
                with np.errstate(all="ignore"):  # what is not a number fails the checks
                    solver = InteriorLp(lp, self._analyses, own)
                    return solve(solver)
            except GaveUpError as error:
                logger.debug("The interior-point method gives up on %s: %s", name, error)
                if solver is None:
                    break
                if own.waypoint:  # at the edge of feasibility, its duals are vast
                    own.waypoint.forget()
        return None


def is_compiled() -> bool:
    """Whether the kernels can be had at once. The iterations take longest to compile."""
    return is_cached(iterations.iterate)


class InteriorLp:
    """One LP, solved as far as it is asked to be. Each method may raise `GaveUpError`."""

    def __init__(self, lp: Lp, analyses: Analyses, guide: Guide = NO_GUIDE) -> None:
        self._lp, self._analyses, self._reduced = lp, analyses, Reduced(Given.of(lp), guide.part)
        form = self._reduced.form
        self._fixed_cost = float(lp.cost @ form.origin)
        self._barrier = Barrier(form, analyses, guide.waypoint) if len(form.c) else None
        self._waypoint = guide.waypoint

    def optimum(self, gap: float, slack: float = 1.0) -> BlockSolution:
        """An interior point whose cost is within `gap` of its bound, relatively."""
        for nearer in (1.0, 0.25):
            values, duals = self._approach(nearer * gap, slack)
            if found := self._certified(values, duals, gap, slack, vertex=False):
                return found
        raise GaveUpError("its answer does not pass the check")

    def face(self, gap: float) -> BlockSolution:
        """A point within `gap` of its bound, with all that no optimum uses exactly on its bound."""
        for nearer in _NEARER:
            values, duals = self._approach(nearer * gap, _ESTIMATE)
            if self._barrier:
                values = self._reduced.values(_on_face(self._barrier))
            if found := self._certified(values, duals, gap, 1.0, vertex=False):
                return found
        raise GaveUpError("no point of its optimal face passes the check")

    def vertex(self, avoided: Ints) -> BlockSolution:
        """An optimal vertex: what is not in use is exactly on its bound.

        The iterates end in the middle of the optimal face, where a store may charge and discharge
        at once. So a second, smaller LP on that face breaks the ties by small, unequal costs
        (Ge, Wang, Xiong and Ye, 2021), which are higher on the `avoided` columns.
        """
        for gap, tie_gap in zip(_FACE_GAPS, _TIE_GAPS, strict=True):
            values, duals = self._approach(gap, _ESTIMATE)
            if self._barrier:
                try:
                    values = self._purified(
                        self._barrier, duals, avoided, gap * self._size, tie_gap
                    )
                except GaveUpError:
                    continue
            found = self._certified(values, duals, _VERTEX_GAP, _SNAPPED, vertex=True)
            if found is not None:
                return found
        raise GaveUpError("no vertex passes the check")

    def _approach(self, gap: float, slack: float) -> tuple[Floats, Floats]:
        """The values and the duals, once they seem within `gap`, and `slack` of the rows."""
        reduced, barrier = self._reduced, self._barrier
        if barrier is None:
            return reduced.form.origin, reduced.duals(np.zeros(len(reduced.form.b)))
        waypoint = None if barrier.steps else self._waypoint
        if cold := bool(waypoint and not waypoint.known):
            self._pass_waypoint(barrier)
        # The cost to measure against is known only near the end.
        while barrier.gap > (aim := gap * self._size):
            barrier.advance(max(aim, _STRIDE * barrier.gap))
        if waypoint:
            waypoint.judge(barrier.steps + _STEPS_PER_DECADE * np.log10(gap), cold=cold)
        return _on_rows(reduced, barrier, aim, slack), reduced.duals(barrier.y)

    def _pass_waypoint(self, barrier: Barrier) -> None:
        assert self._waypoint
        while barrier.gap > (gap := _WAYPOINT_GAP * max(barrier.turnover, barrier.money)):
            barrier.advance(gap)
        barrier.mark(self._waypoint)

    @property
    def _size(self) -> float:
        """The amount of money that gaps are a share of."""
        cost, turnover, least = self._fixed_cost, abs(self._fixed_cost), 1.0
        if barrier := self._barrier:
            cost, turnover = cost + barrier.cost, turnover + barrier.turnover
            least = min(barrier.money, least)
        return max(abs(cost), _CANCELLING * max(turnover, least))

    def _certified(
        self, values: Floats, duals: Floats, gap: float, slack: float, *, vertex: bool
    ) -> BlockSolution | None:
        lp, given = self._lp, self._reduced.lp
        cost = float(lp.cost @ values) + lp.constant
        bound = dual_bound(lp, duals, reduced_costs(given, duals))
        if abs(cost - bound) <= gap * self._size and meets_rows(given, values, slack):
            return BlockSolution(values, duals, cost, min(bound, cost), vertex, basic=False)
        return None

    def _purified(
        self, barrier: Barrier, duals: Floats, avoided: Ints, nudge: float, tie_gap: float
    ) -> Floats:
        """`nudge` is the gap in money: more than the noise in reduced costs, and still harmless."""
        reduced, x = self._reduced, _on_face(barrier)
        held = faces.face(reduced.lp, reduced.form, reduced.left, x, reduced.values(x), duals)
        face = Reduced(held, reduced.part)
        form, chosen = face.form, face.form.origin
        if len(form.c):
            weights = np.zeros(len(chosen) + len(duals))
            weights[avoided] = _AVOIDED
            weights = weights[form.source] * form.sign + 0.5 + form.source * _GOLDEN % 1
            form.c[:] += nudge * weights / form.u
            ties = Barrier(form, self._analyses)
            ties.advance(gap := tie_gap * nudge * len(weights))
            _on_rows(face, ties, gap, _ESTIMATE)
            chosen = face.values(ties.snapped(0.5))
        faces.follow(reduced.lp, reduced.form, chosen, x)
        barrier.project(x)
        return reduced.values(x)


def _on_face(barrier: Barrier) -> Floats:
    x = barrier.snapped(_VANISHES)
    barrier.project(x)
    return x


def _on_rows(reduced: Reduced, barrier: Barrier, gap: float, slack: float) -> Floats:
    """Stay at this gap until the LP's values meet its rows, and return them."""
    for _ in range(_TRIES):
        if meets_rows(reduced.lp, values := reduced.values(barrier.x), slack):
            return values
        barrier.advance(gap)
    raise GaveUpError("its rows are not met")
