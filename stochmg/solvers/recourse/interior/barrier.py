"""One LP on its way along the central path."""

from __future__ import annotations

import numpy as np

from stochmg.problem import Floats
from stochmg.solvers.recourse.interior import (
    faces,
    iterations,
    lanes,
    layout,
    presolve,
    proof,
    standard,
    starts,
)
from stochmg.solvers.recourse.interior.analyses import Analyses, GaveUpError
from stochmg.solvers.recourse.interior.compiled import Index
from stochmg.solvers.recourse.interior.iterations import Iterate
from stochmg.solvers.recourse.interior.newton import Scratch
from stochmg.solvers.recourse.interior.proof import Given
from stochmg.solvers.recourse.interior.waypoint import Waypoint

_MOST_STEPS = 150
"""A year takes 15 to 50."""
_SAMPLE = 1000
"""Columns enough to tell a typical one."""


class Reduced:
    """An LP after presolve, in standard form. `part` is by column and then by row, from 0."""

    def __init__(self, lp: Given, part: Index | None = None) -> None:
        self.lp = lp
        fault, columns, self.left = presolve.reduce(lp)
        if fault:
            raise GaveUpError(presolve.FAULTS[fault])
        parts = 1 if part is None else int(part.max()) + 1
        self.part = np.zeros(len(lp.cost) + len(lp.row_lower), np.uint32) if part is None else part
        self.form = standard.standard_form(lp, columns, self.left, self.part, parts)

    def values(self, x: Floats) -> Floats:
        """The LP's columns, from those of the standard form."""
        return standard.values_at(self.form, self.left, x)

    def duals(self, y: Floats) -> Floats:
        """The LP's row duals, from those of the standard form."""
        duals = np.zeros(len(self.lp.row_lower))
        duals[self.form.rows] = y
        presolve.restore_duals(self.lp, self.left, duals, proof.reduced_costs(self.lp, duals))
        return duals


class Barrier:
    """The iterates for a standard form. Each method may raise `GaveUpError`."""

    def __init__(
        self, form: standard.Standard, analyses: Analyses, start: Waypoint | None = None
    ) -> None:
        width, runs, parts = len(form.c), form.runs, form.parts
        long, joining = int(runs[parts]), int(runs[-1 - parts])
        long_part = np.arange(parts, dtype=np.uint32).repeat(runs[1 : parts + 1] - runs[:parts])
        part = np.concatenate([form.row_part, long_part])
        factor = analyses.of(form.columns, long, joining, part)
        arranged = layout.arrange(form.columns, long, len(factor.pair_slot))
        self._system = form, arranged, factor
        sample = slice(0, width, 1 + width // _SAMPLE)
        worth = np.abs(form.c[sample] * form.u[sample])
        worth = np.sort(worth[worth > 0] if worth.any() else np.abs(form.c * form.u)[form.c != 0])
        self.money = float(worth[len(worth) // 2]) if len(worth) else 1.0
        """What a typical column costs over its whole span."""
        x, s, z, w, r, d, h, affine = lanes.padded(8, width)
        y, dy, pivot, floor = lanes.padded(4, len(part))
        self._form, self._at = form, Iterate(x, s, z, w, r, y[: len(form.b)])
        self._scratch = Scratch(d, h, affine, dy, pivot, floor, np.empty(len(factor.row)))
        if start and start.known:
            starts.resume(form, arranged, self._at, self.money, start.point)
        else:
            starts.centre(form, self._at, self.money)
        self.steps = 0
        self.gap, self.cost, self.turnover = iterations.standing(form, self._at, self._scratch)
        """The duality gap once the rows are met, `c x`, and the sum of the sizes of its terms."""

    def mark(self, waypoint: Waypoint) -> None:
        """Write the present iterate into a waypoint."""
        for numbers in waypoint.point:
            numbers[:] = 0
        starts.mark(self._form, self._at, self.money, waypoint.point)

    @property
    def x(self) -> Floats:
        return self._at.x

    @property
    def y(self) -> Floats:
        return self._at.y

    def advance(self, gap: float) -> None:
        """Step until the duality gap is `gap`, and at least once."""
        steps, self.gap, self.cost, self.turnover = iterations.iterate(
            *self._system, self._at, self._scratch, gap, _MOST_STEPS - self.steps
        )
        if steps < 0:
            raise GaveUpError("the iterations do not converge")
        self.steps += steps

    def snapped(self, threshold: float) -> Floats:
        """See `faces.snapped`."""
        return faces.snapped(*self._system, self._at, self._scratch, threshold)

    def project(self, x: Floats) -> None:
        """See `faces.project`."""
        faces.project(*self._system, self._scratch, x)
