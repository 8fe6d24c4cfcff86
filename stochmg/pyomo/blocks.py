"""A stage's matrices as Pyomo components that keep their names."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from stochmg.algebra import Expr, matrix_of
from stochmg.errors import suggest
from stochmg.problem import Floats, Group, Ints, Matrix, Stage
from stochmg.solvers.highs import FEASIBILITY


class Names(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise KeyError(f"There is no {name!r}. {suggest(str(name), self)}")


class Expressions(Mapping[str, Any]):
    """Made when asked for, since a year has many and a study needs few."""

    def __init__(self, known: Mapping[str, Expr], columns: list[Any], *, single: bool) -> None:
        # Numbers that only pricing works out have no column.
        found = {name: matrix_of(expr, len(columns)) for name, expr in known.items()}
        self._known = Names({name: terms for name, terms in found.items() if terms is not None})
        self._columns, self._single = columns, single
        self._made: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._made:
            matrix, constants = self._known[name]
            made = [_row(self._columns, matrix, i, c) for i, c in enumerate(constants.tolist())]
            self._made[name] = made[0] if self._single else tuple(made)
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)


def total(columns: Sequence[Any], coefs: Floats, constant: float = 0.0) -> Any:
    used = np.flatnonzero(coefs)
    return _sum(columns, used.tolist(), coefs[used].tolist(), constant)


def _row(columns: Sequence[Any], matrix: Matrix, i: int, constant: float = 0.0) -> Any:
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return _sum(columns, matrix.indices[span].tolist(), matrix.data[span].tolist(), constant)


def _sum(columns: Sequence[Any], used: list[int], coefs: list[float], constant: float) -> Any:
    terms = [columns[j] for j in used]
    return LinearExpression(constant=float(constant), linear_coefs=coefs, linear_vars=terms)


def start(block: Any, inherited: Mapping[str, Any] | None = None) -> None:
    """Variables and constraints go in separate blocks, since some share a name."""
    block.var, block.con = pyo.Block(), pyo.Block()
    block.variables, block.constraints = Names(inherited or {}), Names()


def add_variables(
    block: Any, stage: Stage, groups: Sequence[Group], at: int, *, first: bool, folded: bool
) -> list[Any]:
    """The variables of these groups, whose first column is `at`, column by column."""
    columns: list[Any] = []
    for group in groups:
        span = slice(at, at := at + group.size)
        steps = stage.position[span]
        by_step = folded and (steps >= 0).all() and len(np.unique(steps)) == group.size
        index = steps.tolist() if by_step else range(group.size)
        single = first and group.size == 1 and steps[0] < 0
        variable = pyo.Var() if single else pyo.Var(index)
        block.var.add_component(group.name, variable)
        block.variables[group.name] = variable
        own = [variable] if single else [variable[i] for i in index]
        limits = stage.lower[span].tolist(), stage.upper[span].tolist(), stage.integer[span]
        for column, lower, upper, whole in zip(own, *limits, strict=True):
            column.setlb(_finite(lower))
            column.setub(_finite(upper))
            if whole:
                column.domain = pyo.Integers
        columns += own
    return columns


def add_constraints(
    block: Any, stage: Stage, columns: list[Any], row_steps: Mapping[str, Ints] | None
) -> None:
    """`row_steps` is None for the first stage, where a lone row needs no index."""
    at = 0
    for group in stage.rows:
        known = (row_steps or {}).get(group.name)
        index = range(group.size) if known is None else known.tolist()
        rules = {i: _rule(stage, columns, row) for row, i in enumerate(index, at)}
        at += group.size
        if row_steps is None and group.size == 1:
            constraint = pyo.Constraint(expr=rules[0])
        else:
            constraint = pyo.Constraint(index, rule=rules)
        add_constraint(block, group.name, constraint)


def add_constraint(block: Any, name: str, constraint: Any) -> None:
    block.con.add_component(name, constraint)
    block.constraints[name] = constraint


def _rule(stage: Stage, columns: list[Any], i: int) -> Any:
    lower, upper = float(stage.row_lower[i]), float(stage.row_upper[i])
    if stage.matrix.indptr[i] == stage.matrix.indptr[i + 1]:
        met = lower <= FEASIBILITY and upper >= -FEASIBILITY
        return pyo.Constraint.Skip if met else pyo.Constraint.Infeasible
    if math.isinf(lower) and math.isinf(upper):
        return pyo.Constraint.Skip
    body = _row(columns, stage.matrix, i)
    return body == lower if lower == upper else (_finite(lower), body, _finite(upper))


def add_exclusive(block: Any, stage: Stage, columns: list[Any]) -> list[tuple[Any, Any]]:
    """A binary for each pair, such as charge and discharge. Returns each with its pair's first."""
    pairs = [(columns[one], columns[other]) for one, other in stage.exclusive.tolist()]
    if not pairs:
        return []
    way = block.variables["exclusive.way"] = pyo.Var(range(len(pairs)), domain=pyo.Binary)
    block.var.add_component("exclusive.way", way)
    ones = {i: one <= one.ub * way[i] for i, (one, _) in enumerate(pairs)}
    others = {i: other <= other.ub * (1 - way[i]) for i, (_, other) in enumerate(pairs)}
    for name, rows in (("one", ones), ("other", others)):
        add_constraint(block, f"exclusive.{name}", pyo.Constraint(list(rows), rule=rows))
    return [(way[i], one) for i, (one, _) in enumerate(pairs)]


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
