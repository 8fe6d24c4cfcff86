"""The check of a solution against its stage's own rules."""

from types import SimpleNamespace

import numpy as np
import pytest

from stochmg.algebra import Program
from stochmg.errors import SolveError
from stochmg.solvers.feasibility import require_feasible, violations
from stochmg.solvers.recourse.blocks import second_stage
from stochmg.solvers.recourse.infeasible import feasibility_cuts
from stochmg.solvers.recourse.interface import BlockProblem


def switched(big_m):
    """Columns: size, online, on, then an exclusive pair, then two pieces in order."""
    program = Program()
    size, online = (program.variable(name, upper=big_m) for name in ("size", "online"))
    on = program.variable("on", upper=1, integer=True)
    program.constrain("off", online <= big_m * on)
    program.constrain("all", online >= size - big_m * (1 - on))
    program.exclusive(program.variable("in", upper=9), program.variable("out", upper=9))
    program.in_order(program.variable("pieces", 2, upper=5), 2)
    return program.compile(0.0)


@pytest.mark.parametrize("big_m", [1e7, 1e9, 1e12])
@pytest.mark.parametrize(
    ("values", "broken"),
    [
        ([100, 100, 1, 9, 0, 5, 2], []),
        ([100, 1e-7, 1e-9, 1e-7, 9 + 1e-7, 2, 1e-7], []),
        ([100, 10, 1e-6, 0, 0, 0, 0], [("off", "row", 10)]),
        ([100, 90, 1 - 1e-6, 0, 0, 0, 0], [("all", "row", 10)]),
        ([0, 0, 0.25, 0, 0, 0, 0], [("on", "integer", 0.25)]),
        ([0, 0, 0, 3, 2, 0, 0], [("in", "exclusive", 2)]),
        ([0, 0, 0, 0, 11, 0, 0], [("out", "bound", 2)]),
        ([0, 0, 0, 0, 0, 1, 3], [("pieces", "order", 3)]),
    ],
)
def test_each_rule_is_judged_with_integers_rounded(big_m, values, broken):
    found = violations(switched(big_m), np.array([*values, 7.0]))
    assert [(own.name, own.rule, pytest.approx(own.worst)) for own in found] == broken


def test_a_value_that_is_no_number_is_an_error_that_names_its_rows():
    with pytest.raises(SolveError, match="scenario dull breaks all"):
        require_feasible(switched(1e3), np.array([np.nan, 0, 0, 0, 0, 0, 0]), "scenario dull")


@pytest.mark.parametrize("short", [9e-8, 1e-9, 0.0])
def test_a_design_at_the_edge_of_feasibility_rules_out_no_design_well_inside(short):
    """A flow of 1 must pass two sizes in turn. HiGHS may call a miss of 1e-7 either way."""
    program = Program()
    size, flow = program.variable("size", upper=5), program.variable("flow", 2, upper=9)
    program.constrain("fits", flow <= size)
    program.constrain("needed", flow.sum() >= 2)
    matrices = SimpleNamespace(full=second_stage(program.compile(0.0), 1), name="edge")
    x, none = np.array([1 - short]), np.zeros(0)
    [cut] = feasibility_cuts(BlockProblem(matrices, x, np.ones(1), np.zeros(2), none, 1e-5))
    assert cut.value + cut.slope @ (1.001 - x) <= 0
    assert cut.value > 0 or not short
