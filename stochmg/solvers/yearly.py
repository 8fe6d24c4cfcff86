"""One cut for each scenario in place of one for each part, where the master would hold up a job.

The master's time grows about as the square of its estimates, and the ranks wait for it. What the
parts pay each other for their shared columns cancels in the sum of their cuts, so the sum is a cut
on the scenario's whole cost. The stitched year keeps its parts, under negative numbers.
"""

from __future__ import annotations

from collections.abc import Mapping

from stochmg.solvers.subproblem import Reply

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
    whole = {k: r.summed() for k, r in given.items() if len(r.cuts) >= r.shape.parts}
    return whole | {-1 - k: reply for k, reply in given.items() if k not in whole}
