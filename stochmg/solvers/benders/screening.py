"""The parts that have been infeasible, which are tried first at a new design.

Cuts close in on the feasible designs over many rounds, and each fails in the same few parts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stochmg.problem import Floats
from stochmg.solvers.benders.schedule import Sample
from stochmg.solvers.recourse.pool import Recourse
from stochmg.solvers.recourse.subproblem import Results

_NEAR = 0.1
"""A part is likely to pass if its cuts would still hold with the sizes changed by this share."""


class Suspects:
    def __init__(self, recourse: Recourse) -> None:
        self._recourse = recourse
        self._cuts: dict[tuple[int, int], list[Floats]] = defaultdict(list)
        """By scenario and part, rows on `(x, 1)` that no feasible design makes positive."""
        self._solved: set[int] = set()
        self._passed = b""
        """The design that the suspects last passed, unless a part has failed since."""

    def note(self, x: Floats, results: Results) -> None:
        self._solved.update(results)
        for k, result in results.items():
            for p, cut in result.cuts:
                if not cut.feasible:
                    self._passed = b""
                    self._cuts[k, p].append(np.append(cut.slope, cut.value - cut.slope @ x))

    def worth_trying(self, sample: Sample) -> bool:
        """Whether a round costs more than the suspects, and the master knows its scenarios."""
        return sample.kind != "stitched" and sample.weights.keys() <= self._solved

    def evident(self, x: Floats, indices: Sequence[int], weights: Floats) -> Results:
        """Those of these scenarios in which one row alone rules `x` out, by their worst parts."""
        worst = zip(indices, self._recourse.broken_parts(x, indices), strict=True)
        return self._failing(x, weights, {k: [p] for k, p in worst if p is not None})

    def failures(self, x: Floats, weights: Floats) -> Results:
        """The scenarios in which a suspect is infeasible at `x`. It tries those near their cuts."""
        if x.tobytes() == self._passed:
            return {}
        room, parts = _NEAR * np.abs(x) * ~self._recourse.problem.first.integer, defaultdict(list)
        for (k, p), own in sorted(self._cuts.items()):
            rows = np.array(own)
            if (rows @ np.append(x, 1.0) + np.abs(rows[:, :-1]) @ room).max() >= 0:
                parts[k].append(p)
        return self._failing(x, weights, parts)

    def _failing(self, x: Floats, weights: Floats, parts: dict[int, list[int]]) -> Results:
        if not parts:
            return {}
        results, self._passed = self._recourse.cuts(x, weights, parts), x.tobytes()
        self.note(x, failed := {k: own for k, own in results.items() if not own.feasible})
        return failed
