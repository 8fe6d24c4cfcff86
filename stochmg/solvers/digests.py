"""Names for problems, which change if any number that a solver sees does."""

from __future__ import annotations

import hashlib

import numpy as np

from stochmg.problem import Stage, TwoStageProblem
from stochmg.solvers.workers import Workers


def digest(*items: object) -> str:
    """Of arrays, of lists and tuples, and of values that `repr` gives in full."""
    found = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            data = repr((item.dtype.str, item.shape)).encode() + item.tobytes()
        else:
            data = (digest(*item) if isinstance(item, list | tuple) else repr(item)).encode()
        found.update(hashlib.sha256(data).digest())
    return found.hexdigest()


def of_scenario(problem: TwoStageProblem, k: int) -> str:
    return digest(problem.first.width, _of_stage(problem.scenario(k), problem.figures))


def of_scenarios(problem: TwoStageProblem, workers: Workers) -> str:
    """What cuts depend on: not the first stage's costs or rows, probabilities, or the goal."""
    return digest(workers.scenarios(lambda k: of_scenario(problem, k), range(problem.count)))


def of_problem(problem: TwoStageProblem, workers: Workers) -> str:
    first = _of_stage(problem.first, tuple(problem.first.figures))
    return digest(first, problem.probabilities, problem.goal, of_scenarios(problem, workers))


def _of_stage(stage: Stage, names: tuple[str, ...]) -> str:
    matrix, figures = stage.matrix, [stage.figures[name] for name in names]
    return digest(
        (stage.cost, float(stage.constant), stage.lower, stage.upper, stage.integer),
        (stage.row_lower, stage.row_upper, matrix.data, matrix.indices, matrix.indptr),
        (stage.exclusive, stage.part, stage.position, len(stage.refiners)),
        (names, [(figure.coefs, float(figure.constant)) for figure in figures]),
    )
