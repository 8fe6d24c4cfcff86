"""Recourse problems in HiGHS's simplex method, solved again and again from earlier bases."""

from __future__ import annotations

import copyreg
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from stochmg.problem import Bools, Floats, Ints, Lp
from stochmg.runtime.context import RunContext
from stochmg.solvers import highs
from stochmg.solvers.highs import FEASIBILITY
from stochmg.solvers.recourse.blocks import ScenarioMatrices
from stochmg.solvers.recourse.interface import BlockProblem, BlockSolution

Bases: TypeAlias = dict[tuple[int, int, int], highspy.HighsBasis]
"""Starting bases by part, height and width: a like month of another year is a good start."""

_KEPT_OPTIMA = 6
"""Enough for the columns that a design's last combination mixes."""
_DEVEX = 1
"""Steepest-edge weights take longer to set up than a warm solve's few pivots."""
_LOWER, _BASIC, _UPPER, _ZERO = range(4)
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(4)], dtype=object)


class WarmLp:
    """A HiGHS object that keeps its basis, and is told only the bounds and costs that change."""

    def __init__(
        self,
        name: str,
        basis: highspy.HighsBasis | None = None,
        check_deadline: Callable[[], None] = lambda: None,
    ) -> None:
        self.name, self.check_deadline = name, check_deadline
        self._width = 0
        self._basis = basis
        self._solver: highspy.Highs | None = None
        self._held: Lp | None = None
        self._scale = 1.0

    @property
    def basis(self) -> highspy.HighsBasis | None:
        found = self._solver.getBasis() if self._solver else self._basis
        return found if found is not None and found.valid else None

    def release(self) -> None:
        """Free the solver's memory and keep only the basis."""
        if self._solver:
            self._basis = self.basis
            self._solver.clear()
        self._solver = self._held = None

    def solve(self, lp: Lp) -> bool:
        """Solve an LP with the same matrix as before. Returns whether it is feasible."""
        self.check_deadline()
        self._width = len(lp.cost)
        if np.any(lp.lower > lp.upper + FEASIBILITY):
            return False
        if not len(lp.cost):  # HiGHS calls a model with no columns empty, and does not solve it
            zero, empty = np.zeros(1), sparse.csr_array((len(lp.row_lower), 1))
            lp = Lp(zero, zero, zero, empty, lp.row_lower, lp.row_upper)
        lp = replace(lp, lower=np.minimum(lp.lower, lp.upper))
        if self._solver and self._held:
            self._update(self._solver, self._held, lp)
        else:
            self._scale = highs.cost_scale(lp.cost)
            self._solver = highs.load(
                lp, self._scale, presolve="off", simplex_dual_edge_weight_strategy=_DEVEX
            )
            if self._basis is not None:
                self._solver.setBasis(self._basis)
        self._held = lp
        return highs.run(self._solver, self.name) == highspy.HighsModelStatus.kOptimal

    @property
    def objective(self) -> float:
        assert self._solver
        return self._solver.getObjectiveValue() / self._scale

    @property
    def bound(self) -> float:
        return self.objective

    def values(self) -> Floats:
        assert self._solver
        return highs.values_of(self._solver)

    def statuses(self) -> tuple[Ints, Ints]:
        """The basis of the last solve, as codes for `_basis_of`: the columns', then the rows'.

        highspy's own lists make one Python object for each entry, which takes five times as long.
        """
        assert self._solver and self._held
        solution, lp = self._solver.getSolution(), self._held
        levels = np.append(highs.as_array(solution.col_value), highs.as_array(solution.row_value))
        lower, upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
        codes = np.where(upper - levels < levels - lower, _UPPER, _LOWER)
        codes[np.isinf(lower) & np.isinf(upper)] = _ZERO
        if lp.matrix.nnz:
            basic = self._solver.getBasicVariables()[1]  # type: ignore[attr-defined]
            codes[np.where(basic >= 0, basic, len(lp.cost) - 1 - basic)] = _BASIC
        else:  # HiGHS solves this by inspection, and has no factors to ask
            codes[len(lp.cost) :] = _BASIC
        return codes[: len(lp.cost)], codes[len(lp.cost) :]

    def solution(self) -> BlockSolution:
        assert self._solver
        found, objective = self._solver.getSolution(), self.objective
        values, duals = highs.as_array(found.col_value), highs.as_array(found.row_dual)
        return BlockSolution(values[: self._width], duals / self._scale, objective, objective)

    def extended(self, name: str, columns: int = 0, rows: int = 0, *, gap: float = 0.0) -> WarmLp:
        """For this program with more columns, which start at zero, and more rows.

        The present basis stays dual feasible, so only the new rows that it breaks cost pivots.
        """
        longer = None
        if (basis := self.basis) is not None:
            longer = highspy.HighsBasis()
            longer.col_status = [*basis.col_status, *[_STATUSES[_LOWER]] * columns]
            longer.row_status = [*basis.row_status, *[_STATUSES[_BASIC]] * rows]
            longer.valid, longer.alien = True, basis.alien
        return WarmLp(name, longer, self.check_deadline)

    def _update(self, solver: highspy.Highs, old: Lp, new: Lp) -> None:
        at = _where((old.lower != new.lower) | (old.upper != new.upper))
        if len(at):
            solver.changeColsBounds(len(at), at, new.lower[at], new.upper[at])
        at = _where((old.row_lower != new.row_lower) | (old.row_upper != new.row_upper))
        if len(at):
            solver.changeRowsBounds(len(at), at, new.row_lower[at], new.row_upper[at])  # type: ignore[attr-defined]
        at = _where(old.cost != new.cost)
        if len(at) > len(new.cost) // 20:  # a new objective, perhaps of another size
            scale = highs.cost_scale(new.cost)
            if not 1 / 8 <= scale / self._scale <= 8:
                self._scale, at = scale, np.arange(len(new.cost), dtype=np.int32)
        if len(at):
            solver.changeColsCost(len(at), at, new.cost[at] * self._scale)


@dataclass
class _Warm:
    """What HiGHS keeps of one scenario."""

    inherited: Bases = field(default_factory=dict)
    parts: dict[tuple[int, int, int], WarmLp] = field(default_factory=dict)
    optima: list[tuple[Floats, Floats, highspy.HighsBasis | None]] = field(default_factory=list)
    """The latest optimal bases of the full scenario, each with its first stage and weights."""
    loaded: tuple[BlockProblem, WarmLp] | None = None
    """The last full scenario solved, in case its restrictions are to be restored next."""


class SimplexSolver:
    """The `RecourseSolver` on HiGHS's dual simplex, which keeps each part's basis.

    Small programs solve faster than one large one, so a full scenario is solved only from the
    bases of its parts, set side by side.
    """

    group_size = 1

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._scenarios: dict[int, _Warm] = defaultdict(_Warm)
        self._shared: Bases = {}

    def solve(self, problems: Sequence[BlockProblem]) -> list[BlockSolution | None]:
        parts = [problem for problem in problems if problem.part is not None]
        solved = iter(self._context.workers.local(self._solve_part, parts))
        return [self._solve_full(p) if p.part is None else next(solved) for p in problems]

    def warm_starts(self, matrices: ScenarioMatrices) -> bool:
        return True

    def take(self, problem: BlockProblem, found: BlockSolution | None = None) -> WarmLp | None:
        """HiGHS with a good basis for a full scenario, or None if a part is infeasible.

        The caller releases it.
        """
        warm, check = self._scenarios[problem.matrices.k], self._context.check_deadline
        if warm.loaded and warm.loaded[0] is problem:
            solver, warm.loaded = warm.loaded[1], None
            return solver
        self.unload(problem.matrices.k)
        for x, weights, basis in warm.optima:
            if np.array_equal(weights, problem.weights) and np.allclose(x, problem.x, 1e-9, 1e-9):
                return WarmLp(problem.name, basis, check)
        if not all(self._context.workers.local(self._run_part, problem.parts())):
            return None
        return WarmLp(problem.name, self._joined_basis(problem.matrices), check)

    def unload(self, k: int) -> None:
        """Free the memory of scenario k's full program."""
        if (warm := self._scenarios.get(k)) and warm.loaded:
            warm.loaded[1].release()
            warm.loaded = None

    def release(self, k: int) -> None:
        """Keep only scenario k's bases."""
        self.unload(k)
        for solver in self._scenarios[k].parts.values():
            solver.release()

    def forget(self, k: int) -> None:
        self.release(k)
        del self._scenarios[k]

    def export(self, k: int) -> Bases:
        """What a like scenario can start from. It can be pickled."""
        warm = self._scenarios[k]
        found = {key: solver.basis for key, solver in warm.parts.items()}
        return warm.inherited | {key: basis for key, basis in found.items() if basis is not None}

    def adopt(self, start: Bases, k: int | None = None) -> None:
        """Start from an `export`: in scenario k, or in every one that has no start of its own."""
        (self._shared if k is None else self._scenarios[k].inherited).update(start)

    def _solve_part(self, problem: BlockProblem) -> BlockSolution | None:
        solver = self._run_part(problem)
        return solver.solution() if solver else None

    def _run_part(self, problem: BlockProblem) -> WarmLp | None:
        assert problem.part is not None
        warm, key = self._scenarios[problem.matrices.k], _key(problem.matrices, problem.part)
        if key not in warm.parts:
            starts = self._shared | warm.inherited
            alike = [other for other in starts if other[1:] == key[1:]]
            basis = starts[min(alike, key=lambda other: abs(other[0] - key[0]))] if alike else None
            warm.parts[key] = WarmLp(problem.name, basis, self._context.check_deadline)
        return warm.parts[key] if warm.parts[key].solve(problem.lp) else None

    def _solve_full(self, problem: BlockProblem) -> BlockSolution | None:
        if (solver := self.take(problem)) is None:
            return None
        warm = self._scenarios[problem.matrices.k]
        warm.loaded = problem, solver
        if not self._context.workers.local(solver.solve, [problem.lp])[0]:
            return None
        warm.optima = [(problem.x, problem.weights, solver.basis), *warm.optima][:_KEPT_OPTIMA]
        return solver.solution()

    def _joined_basis(self, matrices: ScenarioMatrices) -> highspy.HighsBasis | None:
        split, lp = matrices.split, matrices.full.lp
        solvers = {key[0]: solver for key, solver in self._scenarios[matrices.k].parts.items()}
        if len(split.rows) == 1:
            return solvers[0].basis
        columns = np.empty(len(lp.cost), dtype=np.int64)
        rows = np.empty(len(lp.row_lower), dtype=np.int64)
        for p, solver in solvers.items():
            own, (of_columns, of_rows) = split.own_columns(p), solver.statuses()
            columns[own], rows[split.rows[p]] = of_columns[: len(own)], of_rows
        return _basis_of(columns, rows)


def _key(matrices: ScenarioMatrices, part: int) -> tuple[int, int, int]:
    return part, len(matrices.split.rows[part]), len(matrices.split.columns[part])


def _where(mask: Bools) -> np.ndarray[tuple[int, ...], np.dtype[np.int32]]:
    return np.flatnonzero(mask).astype(np.int32)


def _basis_of(
    columns: Ints, rows: Ints, valid: bool = True, alien: bool = True
) -> highspy.HighsBasis:
    """From status codes. If it is `alien`, HiGHS mends the places where it is not a basis."""
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
    basis.valid, basis.alien = valid, alien
    return basis


def _pickled(basis: highspy.HighsBasis) -> tuple[Any, ...]:
    codes = (np.fromiter(map(int, s), np.int8) for s in (basis.col_status, basis.row_status))
    return _basis_of, (*codes, basis.valid, basis.alien)


copyreg.pickle(highspy.HighsBasis, _pickled)  # so that ranks can share starting bases
