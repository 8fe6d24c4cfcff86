"""The cuts of a search, which outlive its goal and, in a warm start or a checkpoint, its run.

No cut depends on the first stage's costs or rows, on probabilities, or on the goal. Only cuts are
taken from a checkpoint: bounds and costs are found anew.
"""

from __future__ import annotations

import itertools
import logging
from collections import deque
from collections.abc import Callable
from functools import cache

from stochmg.errors import InputError
from stochmg.problem import Floats, Goal, TwoStageProblem
from stochmg.runtime.context import RunContext
from stochmg.solvers import digests
from stochmg.solvers.benders.integers import Proposal
from stochmg.solvers.benders.master import Master
from stochmg.solvers.benders.schedule import Sample
from stochmg.solvers.recourse.blocks import Cut
from stochmg.solvers.recourse.subproblem import Results, Round, ScenarioShape, SubproblemResult

logger = logging.getLogger(__name__)

_KEPT_ROUNDS, _KEPT_PROBLEMS = 60, 8
"""In a warm start: about two solves' cuts, for each value along a sweep's axis."""
_FEWEST_SCENARIOS, _FEWEST_SCENARIO_RANKS = 50, 2500
"""On hourly years, the master of parts then takes a quarter as long as each rank's own work."""


def sums_parts(count: int, ranks: int) -> bool:
    """Whether to keep one cut for each scenario, in place of one for each part.

    The master's time grows about as the square of its estimates, and all ranks wait for it.
    """
    return ranks > 1 and count >= _FEWEST_SCENARIOS and count * ranks >= _FEWEST_SCENARIO_RANKS


class CutPool:
    """Rank 0 alone holds the master and solves it, so every rank gets the very same proposal."""

    def __init__(self, problem: TwoStageProblem, context: RunContext) -> None:
        self._master = Master(problem.first, context.asked_gap, problem.metrics)
        self._workers, self._count = context.workers, problem.count
        self._summed = sums_parts(problem.count, context.workers.size)
        self._parts: dict[int, int] = {}
        self.goal = Goal()
        """What `minimise` minimises, unless it is told otherwise."""
        self.relaxed = False
        """Whether the first stage's integers may take fractions."""
        self.listeners: list[Callable[[Floats, Results], None]] = []
        """Each is given every round's first stage and cuts."""
        self.resumed_at: Floats | None = None
        """Where the search stood when the checkpoint was saved."""
        self.made: list[Round] = []
        """This run's own cuts, on every rank, if the run is to say why its design is best."""
        self._explains = context.why != "none"

        key = cache(lambda: digests.of_scenarios(problem, context.workers))
        self._rounds: deque[Round] = deque(maxlen=0)
        if context.warm_start and (known := context.warm_start.cuts) is not None:
            name = key().encode()
            self._rounds = known[name] = known.pop(name, deque(maxlen=_KEPT_ROUNDS))
            for stale in list(known)[:-_KEPT_PROBLEMS]:
                del known[stale]
        for x, results in self._rounds:
            self._take(x, results)

        store, kinds = context.checkpoint.store, (SubproblemResult, ScenarioShape, Cut)
        self._slot = context.checkpoint.slot("cuts", key, kinds) if store else None
        self._unsaved: list[Round] = []
        self._pieces = 0
        self._restored: dict[int, ScenarioShape] = {}
        if self._slot and store and store.resume:
            self._slot.prepare()
            self._pieces, self._restored, self.resumed_at = self._workers.once(self._restore)
            if self._pieces:
                logger.info("Restored the cuts of %d checkpoint pieces", self._pieces)
                context.report("resuming from the checkpoint")

    def add(self, x: Floats, results: Results, sample: Sample) -> None:
        """Take a round's cuts at `x`, and make its sample the master's objective."""
        for k in self._restored.keys() & results.keys():
            if not self._restored.pop(k).matches(results[k].shape):
                raise InputError(
                    "The checkpoint divides the scenarios into other parts than this installation "
                    "does, so its cuts do not fit. Leave out --resume to start again."
                )
        self._parts |= {k: result.shape.parts for k, result in results.items()}
        self._weigh(sample)
        if not results:
            return
        if self._explains:
            self.made.append((x, results))
        if self._workers.rank == 0:
            self._take(x, results)
            self._rounds.append((x, results))
            self._unsaved += [(x, results)] if self._slot else []
        if self._slot and self._slot.save(lambda: self._unsaved, self._pieces):
            self._unsaved, self._pieces = [], self._pieces + 1
        for hear in self.listeners:
            hear(x, results)

    def minimise(self, lower: Floats, upper: Floats, goal: Goal | None = None) -> Proposal | None:
        """The master's best first stage within these bounds, or None if it has none."""
        return self._workers.once(
            lambda: self._master.solve(lower, upper, goal or self.goal, relaxed=self.relaxed)
        )

    def inside(self, x: Floats, share: float) -> Floats:
        """See `Master.inside`."""
        return self._workers.once(lambda: self._master.inside(x, self.goal, share))

    def _weigh(self, sample: Sample) -> None:
        weights: dict[tuple[int, int], float] = {}
        for k, weight in sample.weights.items():
            parts = sample.parts.get(k) or range(self._parts[k])
            if not self._summed:
                weights |= {(k, p): weight for p in parts}
            elif len(parts) == self._parts[k]:
                weights[k, 0] = weight
            else:
                weights |= {(-1 - k, p): weight for p in parts}
        self._master.weigh(weights, sample.tilt)

    def _take(self, x: Floats, results: Results) -> None:
        if self._summed:  # a stitched year keeps its parts, under negative numbers
            full = {k: result.summed() for k, result in results.items() if result.complete}
            results = full | {-1 - k: result for k, result in results.items() if k not in full}
        self._master.add(x, results)

    def _restore(self) -> tuple[int, dict[int, ScenarioShape], Floats | None]:
        assert self._slot
        shapes: dict[int, ScenarioShape] = {}
        last = None
        for number in itertools.count():
            if (rounds := self._slot.load(number)) is None:
                break
            for x, results in rounds:
                # A run that started again may have left pieces of its own among older ones.
                if all(shapes.setdefault(k, r.shape).matches(r.shape) for k, r in results.items()):
                    self._take(x, results)
                    served = sum(r.feasible and r.complete for r in results.values())
                    last = x if served == self._count else last
        return number, shapes, last
