"""One cut for each scenario in place of one for each part, where the master would hold up a job.

The master's time grows about as the square of its estimates, and the ranks wait for it. What the
parts pay each other for their shared columns cancels in the sum of their cuts, so the sum is a cut
on the scenario's whole cost. The stitched year keeps its parts, under negative numbers.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stochmg.solvers.subproblem import Reply, Shape
from stochmg.solvers.warm import Cut

FEWEST_SCENARIOS, FEWEST_SCENARIO_RANKS = 50, 2500
"""On hourly years, the master of parts then takes a quarter as long as each rank's own work."""


def is_needed(count: int, ranks: int) -> bool:
    return ranks > 1 and count >= FEWEST_SCENARIOS and count * ranks >= FEWEST_SCENARIO_RANKS


def weights(given: Mapping[tuple[int, int], float]) -> dict[tuple[int, int], float]:
    parts = {part for _, part in given}
    one_whole_year = len({k for k, _ in given}) == 1 and parts == set(range(len(parts)))
    stitched = len(given) == len(parts) and not one_whole_year
    return {(-1 - k, part) if stitched else (k, 0): w for (k, part), w in given.items()}


def replies(given: Mapping[int, Reply]) -> dict[int, Reply]:
    """A round may hold only some scenarios, so each reply is judged by itself."""
    whole = {k: _summed(r) for k, r in given.items() if len(r.cuts) >= r.shape.parts}
    return whole | {-1 - k: reply for k, reply in given.items() if k not in whole}


def _summed(reply: Reply) -> Reply:
    cuts = [cut for _, cut in reply.cuts if not cut.feasible]
    if not cuts:
        value = sum(cut.value for _, cut in reply.cuts)
        cuts = [Cut(True, value, np.sum([cut.slope for _, cut in reply.cuts], axis=0))]
    shape, none, empty = reply.shape, np.zeros(0, np.int64), np.zeros(0)
    least, most = (ends.sum(axis=1, keepdims=True) for ends in (shape.least, shape.most))
    one = Shape(1, shape.width, none, none, none, empty, empty, least, most)
    return replace(reply, shape=one, cuts=[(0, cut) for cut in cuts], prices=empty)
