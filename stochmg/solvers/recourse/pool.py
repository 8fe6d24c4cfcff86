"""The subproblems of all scenarios, solved a group at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from stochmg.problem import Bools, Floats, TwoStageProblem
from stochmg.runtime.checkpoint import YEAR, Slot
from stochmg.runtime.context import RunContext
from stochmg.solvers import digests
from stochmg.solvers.feasibility import require_feasible
from stochmg.solvers.recourse.blocks import Cut
from stochmg.solvers.recourse.infeasible import broken_part, feasibility_cuts
from stochmg.solvers.recourse.interface import BlockProblem, BlockSolution, RecourseSolver
from stochmg.solvers.recourse.interior.solver import InteriorSolver
from stochmg.solvers.recourse.keeper import Keeper
from stochmg.solvers.recourse.physical import Settled
from stochmg.solvers.recourse.simplex import SimplexSolver
from stochmg.solvers.recourse.subproblem import (
    ScenarioShape,
    SecondStage,
    Subproblem,
    SubproblemResult,
)
from stochmg.solvers.solution import Evaluation, Reader

R = TypeVar("R")

Mix: TypeAlias = Sequence[tuple[float, Floats]]
"""Shares that sum to 1, each with its weights on the cost and on the metrics."""
Parts: TypeAlias = Mapping[int, Sequence[int] | None]
"""By scenario, the parts to solve. None is all of them."""
_Outcome: TypeAlias = tuple[Floats, float, Any]
"""A scenario's totals, the bound on its cost, and what the reader kept."""

LEAST_PART_COLUMNS = 7000
"""From scratch, larger parts take half the time of their full scenario. Smaller ones save none."""
_EVALUATION_SHARE = 0.1
"""The part of the gap that operating a given design may use up."""
_LENT_GAPS = 100.0
"""How much looser a solve for lent prices may be: one year's only roughly suit another."""
_CAPPED_INTEGERS = 300
"""With more, a row across the full scenario would defeat the mending of one window at a time."""
_CLOSING_ROUNDS, _RESTRICTED_CLOSING_ROUNDS = 2.0, 5.0
"""The time to keep for ending a search, in exact rounds: the one under way and the evaluation,
which takes longer where there are integers or refiners."""


class Recourse:
    """All that a method may ask of the second stage. Every rank makes the same calls.

    Unless `keep_warm`, nothing is kept of a scenario once it has been evaluated.
    """

    def __init__(
        self, problem: TwoStageProblem, context: RunContext, *, keep_warm: bool = True
    ) -> None:
        self.problem, self.context, self._keep_warm = problem, context, keep_warm
        self._simplex = SimplexSolver(context)
        self._solver: RecourseSolver = InteriorSolver(context, self._simplex, problem.count)
        self._gap = _EVALUATION_SHARE * context.asked_gap
        self._keeper = Keeper(
            problem, context, self._solver, self._simplex, self._gap, again=keep_warm
        )
        self._evaluated: dict[int, tuple[bytes, object, _Outcome]] = {}
        """By scenario: a first stage with weights, a reader, and what `evaluate` would find."""
        self._used = False
        """On any rank, though this one may own no scenario."""

    def cuts(
        self,
        x: Floats,
        weights: Floats,
        parts: Parts,
        *,
        exact: bool = False,
        rough: float = 0.0,
        joined: bool = False,
        read: Reader[Any] | None = None,
    ) -> dict[int, SubproblemResult]:
        """Solve scenarios at `x`, each minimising its row of `weights` on its cost and metrics.

        Parameters
        ----------
        parts
            Which scenarios, and which of their parts.
        exact
            Solve full scenarios. Otherwise parts are solved apart, which is quicker and gives
            cuts that may lie a little low.
        rough
            Unless `exact`: the least difference in cost that matters yet, as a share of the cost.
        joined
            Solve full scenarios however `rough`, which prices the columns that their parts share.
        read
            The reader that `evaluate` is likely to be given at this `x`. It is run now on the
            scenarios whose matrices cannot be kept, to spare solving them again.
        """

        def task(group: list[int]) -> list[tuple[SubproblemResult, bool]]:
            own = {k: weights[k] for k in group}
            last = read is not None
            results = self._cuts(x, own, parts, exact, last, 0.0 if exact else rough, joined)
            for k in group if read else ():
                if not self._keeper.keeps_matrices(k) and (
                    found := self._own(k).known(x, weights[k])
                ):
                    assert read
                    self._evaluated[k] = _key(x, weights[k]), read, self._outcome(k, found, read)
            return [(one, self._own(k).restricted) for k, one in zip(group, results, strict=True)]

        started, self._used = self.context.seconds, True
        found = self._map(task, list(parts))
        if exact and found:
            round_s = (self.context.seconds - started) * self.problem.count / len(found)
            restricted = any(restricted for _, restricted in found.values())
            rounds = _RESTRICTED_CLOSING_ROUNDS if restricted else _CLOSING_ROUNDS
            self.context.reserve(rounds * round_s)
        return {k: result for k, (result, _) in found.items()}

    def evaluate(
        self,
        x: Floats,
        mix_of: Callable[[int], Mix],
        read: Reader[R],
        *,
        hints: Sequence[Floats] | None = None,
        same_as: Sequence[int] | None = None,
        checkpoint: bool = False,
    ) -> Evaluation[R]:
        """Operate every scenario at `x`, with all its restrictions. This is the only such loop.

        Parameters
        ----------
        mix_of
            For a scenario, the weights to operate it by. Operations at several are blended.
        read
            Called with each scenario's values, once they are checked against its rows.
        hints
            By scenario, second-stage values to beat. No metric will be above theirs.
        same_as
            For each scenario, the first that is identical to it. Only those are solved.
        checkpoint
            Keep each operation in the run's checkpoint, and take it from there on resuming.
        """
        stand_ins = range(self.problem.count) if same_as is None else same_as
        self.seed(x, mix_of(0)[0][1])
        self._used = True

        def task(group: list[int]) -> list[_Outcome]:
            mixes, done = {k: mix_of(k) for k in group}, {}
            for k, mix in mixes.items():
                key, reader, outcome = self._evaluated.get(k, (None, None, None))
                if outcome and len(mix) == 1 and (key, reader) == (_key(x, mix[0][1]), read):
                    done[k] = outcome
            mixes = {k: mix for k, mix in mixes.items() if k not in done}
            found = {k: self._resumed(k, x, mixes[k]) for k in mixes if checkpoint}
            new = self._operate(x, {k: mixes[k] for k in mixes if not found.get(k)}, hints)
            for k in mixes:
                operation = found.get(k) or new[k]
                if checkpoint and k in new:
                    self._slot(k, "follow", (x, mixes[k], self._gap)).save(lambda: operation)  # noqa: B023
                done[k] = self._outcome(k, operation, read)
            return [done[k] for k in group]

        outcomes = self._map(task, sorted(set(stand_ins)), last=not self._keep_warm)
        totals, bounds, results = zip(*(outcomes[k] for k in stand_ins), strict=True)
        return Evaluation(x, np.array(totals), np.array(bounds), list(results))

    def refined(self) -> bool:
        """Whether the first scenario has refiners."""
        return self.each(lambda k: self._own(k).refined, [0])[0]

    def starts_warm(self) -> bool:
        """Whether the first scenario is solved from earlier bases."""
        return self.each(lambda k: self._solver.warm_starts(self._own(k).matrices), [0])[0]

    def shapes(self, indices: Sequence[int]) -> list[ScenarioShape]:
        return self.each(self.shape, indices)

    def broken_parts(self, x: Floats, indices: Sequence[int]) -> list[int | None]:
        """For each scenario, its `broken_part` at `x`."""
        return self.each(lambda k: broken_part(self._own(k).matrices, x), indices)

    def each(self, task: Callable[[int], R], indices: Sequence[int]) -> list[R]:
        """Run `task(k)` where scenario k is owned. It may call `shape` and `cuts_of` for that k."""
        found = self._map(lambda group: [task(k) for k in group], indices, size=1)
        return [found[k] for k in indices]

    def shape(self, k: int) -> ScenarioShape:
        return self._own(k).shape

    def cuts_of(self, k: int, x: Floats, weights: Floats, *, exact: bool) -> SubproblemResult:
        """As `cuts`, for one scenario within a task of `each`."""
        return self._cuts(x, {k: weights}, {k: None}, exact)[0]

    def seed(self, x: Floats, weights: Floats | None = None) -> None:
        """If nothing has been solved yet, solve one scenario as a start for the others."""
        if not self._used and self.problem.count > 1 and self.starts_warm():
            least_cost = np.eye(1 + len(self.problem.metrics))[0]
            self.cuts(x, (least_cost if weights is None else weights)[None, :], {0: None})
            self.share_starts([0])

    def share_starts(self, indices: Sequence[int]) -> None:
        """Let scenarios that have not been solved yet start from the solutions of these."""
        own = {k: self._simplex.export(k) for k in indices if k in self._keeper.subproblems}
        starts = {k: v for some in self.context.workers.gather(own) for k, v in some.items()}
        for k in indices:
            self._simplex.adopt(starts.get(k, {}))

    def lend_prices(self, x: Floats, weights: Floats) -> None:
        """Find the first scenario's prices on shared columns, roughly, and give them to all."""

        def prices(k: int) -> dict[tuple[str, int], float]:
            full = self._own(k).at(x, weights)
            [found] = self._solve([replace(full, gap=_LENT_GAPS * full.gap)])
            if found:
                self._own(k).exact(full, found)
            return self._own(k).lend()

        [lent] = self.each(prices, [0])
        self.each(lambda k: self._own(k).borrow(lent), range(1, self.problem.count))

    def holds_all(self) -> bool:
        """Whether every scenario's matrices stay in memory, if all are like the last."""
        return self.each(self._keeper.keeps_matrices, [self.problem.count - 1])[0]

    def hand_on(self, x: Floats) -> None:
        """Leave the design and each scenario's state in the run's warm start, if it has one."""
        if warm_start := self.context.warm_start:
            warm_start.x = x
            for k, subproblem in self._keeper.subproblems.items():
                warm_start.scenarios[k] = self._simplex.export(k), subproblem.export()

    def focus(self, indices: Sequence[int] | None) -> None:
        """See `Keeper.focus`."""
        self._keeper.focus(indices)

    def room(self) -> int:
        """How many scenarios like the first each rank can keep warm."""
        return self.each(self._keeper.room, [0])[0]

    def _joins(self, full: BlockProblem, exact: bool, parts: Sequence[int] | None) -> bool:
        """Whether to solve a scenario in full, rather than part by part."""
        if self._solver.warm_starts(full.matrices):
            return exact and full.shares
        small = len(full.cost) < LEAST_PART_COLUMNS * len(full.matrices.split.rows)
        return exact or (small and parts is None)

    def _cuts(
        self,
        x: Floats,
        weights: Mapping[int, Floats],
        parts: Parts,
        exact: bool,
        last: bool = False,
        rough: float = 0.0,
        join: bool = False,
    ) -> list[SubproblemResult]:
        """If it may be the `last` round, it also seeks the operation that is to be reported."""
        # Metrics can differ between optima, so exact ones come from the optimum that is reported.
        repeatable = exact and bool(self.problem.metrics)
        full = {
            k: self._own(k).at(x, own, dispatch=repeatable or last) for k, own in weights.items()
        }
        looser = max(rough / self._gap, 1.0) if self._gap else 1.0
        joined = [k for k in full if self._joins(full[k], exact or join, parts[k])]
        asked = [replace(full[k], gap=looser * full[k].gap) if join else full[k] for k in joined]
        solved = dict(zip(joined, self._solve(asked), strict=True))
        results = {k: self._own(k).exact(full[k], one) for k, one in solved.items() if one}
        if join and looser > 1:
            results = {k: replace(result, exact=False) for k, result in results.items()}
        apart = {k: full[k].parts(parts[k], looser) for k in full if k not in results}
        problems = [part for own in apart.values() for part in own]
        found: list[BlockSolution | list[Cut] | None] = list(self._solve(problems))
        failed = [n for n, one in enumerate(found) if one is None]
        deepest = self.context.workers.local(feasibility_cuts, [problems[n] for n in failed])
        for n, cuts in zip(failed, deepest, strict=True):
            found[n] = cuts
        answers = filter(None, found)
        for k, own in apart.items():
            results[k] = self._own(k).estimate(own, [next(answers) for _ in own])
            if k in solved and results[k].feasible:  # each part is, but they cannot agree
                [cuts] = self.context.workers.local(feasibility_cuts, [full[k]])
                results[k].cuts.extend((0, cut) for cut in cuts)
        return [results[k] for k in full]

    def _operate(
        self, x: Floats, mixes: Mapping[int, Mix], hints: Sequence[Floats] | None
    ) -> dict[int, SecondStage]:
        if hints is not None:
            full = {k: self._own(k).at(x, mix[0][1], dispatch=True) for k, mix in mixes.items()}
            return {k: self._settle(full[k], hints[k]) for k in full}
        pure = {k: mix[0][1] for k, mix in mixes.items() if len(mix) == 1}
        blended = {k: mix for k, mix in mixes.items() if k not in pure}
        return self._operate_pure(x, pure) | self._operate_blended(x, blended)

    def _operate_pure(self, x: Floats, weights: Mapping[int, Floats]) -> dict[int, SecondStage]:
        full = {k: self._own(k).at(x, own, dispatch=True) for k, own in weights.items()}
        done = {}
        for k, relaxed in zip(full, self._vertices(list(full.values())), strict=True):
            if relaxed is None:
                done[k] = self._own(k).failure()
            else:
                accepted = self._own(k).accept(x, relaxed.values, relaxed.objective - relaxed.bound)
                done[k] = accepted or self._settle(full[k], found=relaxed)
        return done

    def _operate_blended(self, x: Floats, mixes: Mapping[int, Mix]) -> dict[int, SecondStage]:
        """Solve at each of a mix's weights, and blend. Only the blend need obey restrictions."""
        asked = [
            (k, share, self._own(k).at(x, weights, dispatch=True).detached())
            for k, mix in mixes.items()
            for share, weights in sorted(mix, key=lambda mode: -mode[1].sum())
        ]
        modes: dict[int, list[tuple[float, Floats, BlockSolution]]] = defaultdict(list)
        for (k, share, full), found in zip(
            asked, self._vertices([a[2] for a in asked]), strict=True
        ):
            modes[k] += [(share, full.weights, found)] if found else []
        done = {}
        for k, mix in mixes.items():
            own = self._own(k)
            if len(modes[k]) < len(mix):
                done[k] = own.failure()
                continue
            blend = np.sum([share * found.values for share, _, found in modes[k]], axis=0)
            amounts = own.matrices.on_own @ blend
            doubt = min(float(weights @ amounts) - found.bound for _, weights, found in modes[k])
            operation = own.accept(x, blend, doubt)
            if not operation and own.matrices.restrictions.unrefined_integers <= _CAPPED_INTEGERS:
                # The blend sets the metrics whose prices differ, and the prices set the rest.
                prices = np.array([weights for _, weights in mix])
                lowest = own.at(x, prices.min(axis=0), dispatch=True)
                operation = self._settle(lowest, blend, held=np.ptp(prices, axis=0)[1:] > 0)
            if not operation or operation.values is None:
                mean = np.sum([share * weights for share, weights in mix], axis=0)
                operation = self._operate_pure(x, {k: mean})[k]
            done[k] = operation
        return done

    def _settle(
        self,
        full: BlockProblem,
        hint: Floats | None = None,
        found: BlockSolution | None = None,
        held: Bools | None = None,
    ) -> SecondStage:
        own = self._own(full.matrices.k)
        if (solver := self._solver.take(full, found)) is None:
            return own.failure()
        return own.settle(full, solver, hint, held)

    def _vertices(self, problems: Sequence[BlockProblem]) -> list[BlockSolution | None]:
        """As `_solve`, for full scenarios that the last exact cuts may have solved already."""
        kept = [self._own(p.matrices.k).relaxed(p.x, p.weights) for p in problems]
        new = iter(self._solve([p for p, one in zip(problems, kept, strict=True) if not one]))
        return [one or next(new) for one in kept]

    def _solve(self, problems: Sequence[BlockProblem]) -> list[BlockSolution | None]:
        return self._solver.solve(problems) if problems else []

    def _outcome(self, k: int, found: SecondStage, read: Reader[Any]) -> _Outcome:
        if found.values is None:
            return found.totals, found.lower_bound, None
        matrices = self._own(k).matrices
        require_feasible(matrices.stage, found.values, matrices.name)
        return found.totals, found.lower_bound, read(k, found.values)

    def _slot(self, k: int, work: str, given: object) -> Slot:
        def key() -> object:
            stage = self._own(k).matrices.stage
            return self.problem.names[k], digests.of_scenario(self.problem, stage), work, given

        return self.context.checkpoint.slot(YEAR, key, (SecondStage, Settled))

    def _resumed(self, k: int, x: Floats, mix: Mix) -> SecondStage | None:
        found = self._slot(k, "follow", (x, mix, self._gap)).load()
        if found is None and not self.problem.metrics:  # format 1 has this name for them too
            found = self._slot(k, "operate", (x, self._gap, None)).load()
        if isinstance(found, Settled):
            totals = np.full(1 + len(self.problem.metrics), found.cost)
            return SecondStage(found.values, totals, found.lower_bound)
        return found  # type: ignore[no-any-return]

    def _map(
        self,
        task: Callable[[list[int]], list[R]],
        indices: Sequence[int],
        *,
        size: int | None = None,
        last: bool = False,
    ) -> dict[int, R]:
        """Run a task on groups of one owner's scenarios. If `last`, they are not needed again."""
        workers, size = self.context.workers, size or self._solver.group_size
        owned: dict[int, list[int]] = defaultdict(list)
        for k in indices:
            owned[workers.owner(k)].append(k)
        groups = {
            own[n]: own[n : n + size] for own in owned.values() for n in range(0, len(own), size)
        }

        def run(leader: int) -> list[R]:
            self.context.check_deadline()
            results = task(groups[leader])
            for k in groups[leader]:
                self._keeper.drop(k) if last else self._keeper.trim(k)
            return results

        leaders = sorted(groups)
        shares = zip(leaders, workers.scenarios(run, leaders), strict=True)
        found = {
            k: r for leader, share in shares for k, r in zip(groups[leader], share, strict=True)
        }
        return {k: found[k] for k in indices}

    def _own(self, k: int) -> Subproblem:
        return self._keeper.own(k)


def _key(x: Floats, weights: Floats) -> bytes:
    return x.tobytes() + weights.tobytes()
