"""The one place that starts HiGHS and judges how a solve ended."""

from __future__ import annotations

import math
import struct
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as ModelStatus

from stochmg.errors import NumericalError, SolveError
from stochmg.problem import Floats, Lp

FEASIBILITY = 1e-7
"""HiGHS's own tolerance on rows and bounds."""

# Scale factors outlive a solve, and can stop fitting as rows are added, so retries change them too.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "on"},
    {"presolve": "off", "simplex_scale_strategy": 0},
    {"presolve": "off", "simplex_scale_strategy": 4, "simplex_strategy": 4},
    {"presolve": "off", "solver": "ipm"},
)
_PIVOTS = 5
"""For each row and column. A sound solve takes about one; a stalled one can go on for hours."""
_UNBOUNDED = (ModelStatus.kUnbounded, ModelStatus.kUnboundedOrInfeasible)
_LIMITS = (ModelStatus.kTimeLimit, ModelStatus.kInterrupt, ModelStatus.kSolutionLimit)
FEW_INTEGERS = 40
"""With no more, branching takes less time than any heuristic."""
LEAN: dict[str, Any] = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""For a program with few integers, these cost more than the search that they would save."""


@dataclass(frozen=True, eq=False)
class Answer:
    """The best point found, if any, and a valid bound, which is infinite if there is no point."""

    values: Floats | None
    lower_bound: float


def cost_scale(cost: Floats) -> float:
    """A power of two that brings typical costs near 1, where HiGHS's tolerances are meant to be."""
    sizes = np.abs(cost[cost != 0])
    return float(2.0 ** -np.round(np.log2(np.median(sizes)))) if len(sizes) else 1.0


def load(lp: Lp, scale: float = 1.0, **options: Any) -> highspy.Highs:
    """A silent, single-threaded HiGHS that holds `lp` with its objective times `scale`."""
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    # By default, factors updated after a small pivot can leave a row far off its bound unseen.
    configure(solver, output_flag=False, threads=1, no_unnecessary_rebuild_refactor=False)
    configure(solver, **options)
    integer = np.zeros(len(lp.cost), dtype=bool) if lp.integer is None else lp.integer
    status = solver.passModel(
        len(lp.cost),
        len(lp.row_lower),
        lp.matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        lp.constant * scale,
        lp.cost * scale,
        lp.lower,
        lp.upper,
        lp.row_lower,
        lp.row_upper,
        lp.matrix.indptr.astype(np.int32),
        lp.matrix.indices.astype(np.int32),
        lp.matrix.data,
        integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refused the model. Look for a price or size of 1e15 or more.")
    return solver


def configure(solver: highspy.Highs, /, **options: Any) -> None:
    for name, value in options.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS has no option {name} = {value!r}")


def run(
    solver: highspy.Highs, what: str, *, may_be_unbounded: bool = False, cost_bits: int = 0
) -> ModelStatus:
    """Solve to optimal, infeasible or a limit. Anything else is retried cold, and then raises.

    At the last, the objective is divided by `2 ** cost_bits`, if it has that many to spare.
    """
    sound = [ModelStatus.kOptimal, ModelStatus.kInfeasible, *_LIMITS]
    sound += [ModelStatus.kUnbounded] * may_be_unbounded
    size = solver.getNumRow() + solver.getNumCol()
    configure(solver, simplex_iteration_limit=min(_PIVOTS * (size + 1000), 2**31 - 1))
    solver.run()
    scaled = [retry | {"user_objective_scale": -cost_bits} for retry in _RETRIES if cost_bits]
    for retry in (*_RETRIES, *scaled):
        if solver.getModelStatus() in sound:
            break
        usual = {name: solver.getOptionValue(name)[1] for name in retry}
        solver.clearSolver()
        solver.resetThreadScheduler(True)  # other code may have started it with more threads
        configure(solver, **retry)
        solver.run()
        configure(solver, **usual)
        if solver.getModelStatus() in _UNBOUNDED:  # twice is no accident
            break
    status = solver.getModelStatus()
    if may_be_unbounded and status == ModelStatus.kUnboundedOrInfeasible:
        return ModelStatus.kUnbounded
    if status in sound:
        return status
    cause = (
        "Something can earn without limit: give it a bound."
        if status in _UNBOUNDED
        else "Prices or sizes that differ by many orders of magnitude are the usual cause."
    )
    raise NumericalError(
        f"HiGHS ended {what} with the status '{solver.modelStatusToString(status)}', also when "
        f"retried from scratch. {cause} {_save(solver)}"
    )


def _save(solver: highspy.Highs) -> str:
    with suppress(OSError):
        saved = Path(tempfile.mkdtemp(prefix="stochmg-")) / "failed.mps"
        if solver.writeModel(str(saved)) != highspy.HighsStatus.kError:
            return f"The model is saved as {saved}."
    return "The model could not be saved: the temporary folder is full or cannot be written."


def values_of(solver: highspy.Highs) -> Floats:
    return as_array(solver.getSolution().col_value)


def as_array(numbers: Sequence[float]) -> Floats:
    """highspy gives lists, which this reads three times as fast as NumPy does."""
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers)).copy()


def solve(
    lp: Lp,
    what: str,
    *,
    gap: float,
    start: Floats | None = None,
    node_limit: int | None = None,
    lean: bool = False,
    time_limit_s: float = math.inf,
    should_stop: Callable[[], bool] | None = None,
    on_bounds: Callable[[float, float], None] | None = None,
) -> Answer:
    """Solve once, from scratch, as far as the limits allow."""
    if not len(lp.cost):
        feasible = np.all((lp.row_lower <= FEASIBILITY) & (lp.row_upper >= -FEASIBILITY))
        return Answer(np.zeros(0), lp.constant) if feasible else Answer(None, math.inf)
    scale = cost_scale(lp.cost)
    solver = load(lp, scale, mip_rel_gap=gap, mip_abs_gap=gap * scale)
    configure(solver, time_limit=float(time_limit_s))  # no callback is heard in a MIP's first LP
    if node_limit is not None:
        configure(solver, mip_max_nodes=node_limit)
    if lean:
        configure(solver, **LEAN, mip_allow_cut_separation_at_nodes=False)
    if start is not None and lp.has_integers:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    if should_stop:
        # HiGHS runs the simplex callback inside a branch and bound too, which only slows it.
        hook = solver.cbMipInterrupt if lp.has_integers else solver.cbSimplexInterrupt
        hook.subscribe(lambda event: event.interrupt() if should_stop() else None)
    if on_bounds:
        solver.cbMipImprovingSolution.subscribe(
            lambda event: on_bounds(
                event.data_out.mip_primal_bound / scale, event.data_out.mip_dual_bound / scale
            )
        )
    status = run(solver, what)
    info = solver.getInfo()
    if status == ModelStatus.kInfeasible:
        answer = Answer(None, math.inf)
    elif lp.has_integers:
        found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
        answer = Answer(values_of(solver) if found else None, info.mip_dual_bound / scale)
    elif status == ModelStatus.kOptimal:
        answer = Answer(values_of(solver), info.objective_function_value / scale)
    else:
        answer = Answer(None, -math.inf)
    solver.clear()  # a Highs object is in a reference cycle, so its memory would linger
    return answer
