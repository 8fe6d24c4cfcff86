"""What is kept of each scenario between rounds, as far as memory allows."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from stochmg.problem import TwoStageProblem
from stochmg.runtime import memory
from stochmg.runtime.context import RunContext
from stochmg.solvers.recourse.interface import RecourseSolver
from stochmg.solvers.recourse.packing import Packer
from stochmg.solvers.recourse.simplex import SimplexSolver
from stochmg.solvers.recourse.subproblem import Subproblem

logger = logging.getLogger(__name__)

_SOLVER_BYTES = 1.5e9
"""Scenarios past this keep no solver objects between rounds..."""
_MATRIX_BYTES = 0.7e9
"""...and those past this keep no matrices. Together they fit a small laptop."""
_MATRIX_SHARE = 1 / 6
"""What a scenario's matrices take, as measured against its solver objects."""
_COLD_SHARE = 1 / 80
"""The same for its bases and inputs, which every scenario keeps."""
_LEAST_KEPT = 1 / 8
"""Matrices that so few of the scenarios could keep would save no time worth their memory."""
_STATELESS_BYTES, _STATELESS_SHARE = 0.6e9, 0.5
"""The one budget where the solver keeps nothing, and what a scenario then takes with its parts."""
_PACKED_SHARE = 2 / 3
"""Of that budget, if not all scenarios fit in it whole. Refiners are code, and cannot be packed."""


class Keeper:
    """One rank's subproblems. `again` says that they may be solved at other designs."""

    def __init__(
        self,
        problem: TwoStageProblem,
        context: RunContext,
        solver: RecourseSolver,
        simplex: SimplexSolver,
        gap: float,
        *,
        again: bool,
    ) -> None:
        self._problem, self._context, self._ranks = problem, context, context.workers.size
        self._solver, self._simplex, self._gap, self._again = solver, simplex, gap, again
        self.subproblems: dict[int, Subproblem] = {}
        self._places: dict[int, int] | None = None
        self._stateless: set[int] = set()
        """The scenarios that are solved from scratch each time."""
        self._memory_share, self._packer = 0.0, Packer()

    def focus(self, indices: Sequence[int] | None) -> None:
        """Spend the memory for solver objects on these scenarios, or on the first of all."""
        self._places = None if indices is None else {k: n for n, k in enumerate(indices)}
        for k in self.subproblems:
            self.trim(k)

    def room(self, k: int) -> int:
        """How many scenarios like this one the rank can keep warm."""
        each = self.own(k).solver_bytes / self._memory_share
        room = _SOLVER_BYTES / each
        return 1 + int(max(room - _COLD_SHARE * self._problem.count / self._ranks, room / 3))

    def own(self, k: int) -> Subproblem:
        """Raises `InputError` if not even one scenario at a time fits in memory."""
        if k not in self.subproblems:
            subproblem = Subproblem(self._problem, k, self._gap, again=self._again)
            warm_start = self._context.warm_start
            if warm_start and k in warm_start.scenarios:
                start, copy_prices = warm_start.scenarios[k]
                self._simplex.adopt(start, k)
                subproblem.adopt(copy_prices)
            if not self._memory_share:  # of the two budgets, what fits in half the spare memory
                each, count = subproblem.solver_bytes, self._problem.count
                spare = memory.spare_bytes("benders", each, count, self._ranks) + 1
                self._memory_share = min(spare / (2 * (_SOLVER_BYTES + _MATRIX_BYTES) + 1), 1.0)
                logger.debug("%.0f MB a scenario, %.0f MB spare", each / 1e6, spare / 1e6)
            if not self._solver.warm_starts(subproblem.matrices):
                self._stateless.add(k)
            self.subproblems[k] = subproblem
        return self.subproblems[k]

    def trim(self, k: int) -> None:
        if k not in self.subproblems:
            return
        self._simplex.unload(k)
        subproblem = self.subproblems[k]
        if k in self._stateless:
            self._simplex.release(k)
            if not self.keeps_matrices(k):
                subproblem.pack(self._packer, self._packed_bytes(k))
                subproblem.release()
        elif self._place(k) * subproblem.solver_bytes > self._memory_share * _SOLVER_BYTES:
            self._simplex.release(k)
            subproblem.release(matrices=not self.keeps_matrices(k))

    def _place(self, k: int) -> int:
        """How many of its rank's scenarios have a better claim on memory."""
        last = self._problem.count - 1
        return (k if self._places is None else self._places.get(k, last)) // self._ranks

    def drop(self, k: int) -> None:
        self._simplex.forget(k)
        self.subproblems.pop(k, None)

    def _packed_bytes(self, k: int) -> float:
        own, budget = self.subproblems[k], self._memory_share * _STATELESS_BYTES
        others = (self._problem.count - 1) // self._ranks
        fits = others * _STATELESS_SHARE * own.solver_bytes <= budget
        return 0.0 if fits or own.refined else _PACKED_SHARE * budget

    def keeps_matrices(self, k: int) -> bool:
        own = self.own(k)
        if k in self._stateless:
            each = _STATELESS_SHARE * own.solver_bytes
            whole_bytes = self._memory_share * _STATELESS_BYTES - self._packed_bytes(k)
            return self._place(k) * each <= whole_bytes
        each = _MATRIX_SHARE * own.solver_bytes
        place = max(k, int(_LEAST_KEPT * self._problem.count))
        return place // self._ranks * each <= self._memory_share * _MATRIX_BYTES
