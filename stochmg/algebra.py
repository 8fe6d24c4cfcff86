"""Linear equations over whole time series, compiled to sparse matrices."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from stochmg.problem import Bools, Floats, Group, Ints, Matrix, Ordered, Refiner, Stage

Numbers: TypeAlias = "float | NDArray[Any] | Sequence[float]"
Operand: TypeAlias = "Expr | Numbers"

_NO_INDEX: Ints = np.zeros(0, dtype=np.int64)


class Expr:
    """A vector of affine expressions. It broadcasts like a one-dimensional NumPy array.

    It has `+` and `-`, `*` and `/` by numbers and arrays, and indexing. `<=`, `>=` and `==` make a
    `Constraint`.
    """

    __slots__ = ("_coefs", "_cols", "_constant", "_rows")
    __array_ufunc__ = None  # so that `array * expr` comes here and not to NumPy
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, rows: Ints, cols: Ints, coefs: Floats, constant: Floats) -> None:
        self._rows, self._cols, self._coefs, self._constant = rows, cols, coefs, constant

    def __len__(self) -> int:
        return len(self._constant)

    def __repr__(self) -> str:
        return f"Expr({len(self)} entries, {len(self._cols)} terms)"

    def __add__(self, other: Operand) -> Expr:
        return add([self, other])

    __radd__ = __add__

    def __neg__(self) -> Expr:
        return self * -1.0

    def __sub__(self, other: Operand) -> Expr:
        return add([self, -as_expr(other)])

    def __rsub__(self, other: Operand) -> Expr:
        return add([-self, other])

    def __mul__(self, other: Numbers) -> Expr:
        if isinstance(other, Expr):
            raise TypeError("a product of two expressions is not linear")
        factor = _vector(other)
        wide = _broadcast(self, _common_length([len(self), len(factor)]))
        if len(factor) == 1 and factor[0] == 1:
            return wide
        per_term = factor if len(factor) == 1 or _one_each(wide) else factor[wide._rows]
        return Expr(wide._rows, wide._cols, wide._coefs * per_term, wide._constant * factor)

    __rmul__ = __mul__

    def __truediv__(self, other: Numbers) -> Expr:
        return self * (1.0 / _vector(other))

    def __le__(self, other: Operand) -> Constraint:
        return Constraint(self - other, -np.inf, 0.0)

    def __ge__(self, other: Operand) -> Constraint:
        return Constraint(self - other, 0.0, np.inf)

    def __eq__(self, other: Operand) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, 0.0, 0.0)

    def __getitem__(self, index: int | slice | NDArray[Any] | Sequence[int]) -> Expr:
        """The entries at a position, slice, mask or array of positions, which may repeat."""
        picked = np.atleast_1d(_counting(len(self))[index])
        if _one_each(self):
            own = self._cols[picked], self._coefs[picked], self._constant[picked]
            return Expr(_counting(len(picked)), *own)
        per_row = np.bincount(self._rows, minlength=len(self))
        counts = per_row[picked]
        rows = np.repeat(np.arange(len(picked)), counts)
        shift = (np.cumsum(per_row) - per_row)[picked] - (np.cumsum(counts) - counts)
        terms = np.argsort(self._rows, kind="stable")[np.arange(len(rows)) + shift[rows]]
        return Expr(rows, self._cols[terms], self._coefs[terms], self._constant[picked])

    def previous(self, first: Operand | None = None) -> Expr:
        """Each entry's predecessor. The first entry gets `first`, or else wraps to the last.

        Parameters
        ----------
        first : Expr or float, optional
            What stands before the first entry, such as a starting level.
        """
        count = len(self)
        wrapped = Expr(
            (self._rows + 1) % count, self._cols, self._coefs, np.roll(self._constant, 1)
        )
        if first is None:
            return wrapped
        return wrapped * (np.arange(count) > 0) + as_expr(first).sum_by([0], count)

    def sum(self) -> Expr:
        """One entry: the sum of all."""
        constant = _total(self._constant[self._constant != 0])
        return Expr(_same(np.int64(0), len(self._cols)), self._cols, self._coefs, constant)

    def sum_by(self, groups: ArrayLike, count: int) -> Expr:
        """`count` entries: entry g is the sum of the entries whose group is g.

        Parameters
        ----------
        groups : array of int
            Each entry's group, from 0, such as `timeline.month`.
        count : int
            The number of groups.
        """
        labels = np.asarray(groups, dtype=np.int64)
        if len(labels) != len(self) or not np.all((labels >= 0) & (labels < count)):
            raise ValueError(f"need {len(self)} groups, each from 0 to {count - 1}")
        constant = _bincount(labels, self._constant, count)
        return Expr(labels[self._rows], self._cols, self._coefs, constant)


@dataclass(frozen=True, eq=False)
class Constraint:
    """`lower <= body <= upper`, entry by entry."""

    body: Expr
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise TypeError("a constraint has no truth value; write `a <= x <= b` as two constraints")


def as_expr(value: Operand) -> Expr:
    if isinstance(value, Expr):
        return value
    return Expr(_NO_INDEX, _NO_INDEX, np.zeros(0), _vector(value))


def add(terms: Iterable[Operand]) -> Expr:
    """The entry-wise sum of many expressions, in one pass."""
    parts = [as_expr(term) for term in terms] or [as_expr(0.0)]
    length = _common_length([len(part) for part in parts])
    constant = sum((part._constant for part in parts[1:]), parts[0]._constant)
    parts = [_broadcast(part, length) for part in parts if len(part._cols)] or [as_expr(0.0)]
    if len(parts) == 1:  # no expression is ever changed, so they may share arrays
        return Expr(parts[0]._rows, parts[0]._cols, parts[0]._coefs, constant)
    return Expr(
        np.concatenate([part._rows for part in parts]),
        np.concatenate([part._cols for part in parts]),
        np.concatenate([part._coefs for part in parts]),
        constant,
    )


def evaluate(expr: Expr, values: Floats) -> Floats:
    """The entries of `expr` when the columns take `values`."""
    return _by_entry(expr, expr._coefs * values[expr._cols])


def coefficients(expr: Expr, width: int) -> tuple[Floats, float]:
    """The sum of all entries, as a dense vector over the columns and a constant."""
    return _bincount(expr._cols, expr._coefs, width), float(expr._constant.sum())


def matrix_of(expr: Expr, width: int) -> tuple[Matrix, Floats] | None:
    """A row and a constant for each entry; None if it uses what a refiner returns."""
    if (expr._cols < 0).any():
        return None
    terms = expr._coefs, (expr._rows, expr._cols)
    return sparse.csr_array(terms, shape=(len(expr), width)), expr._constant


def is_decided(expr: Expr) -> bool:
    """Whether it can enter a row: its numbers are finite, and none is what a refiner returns."""
    return bool(np.isfinite(expr._coefs.sum() + expr._constant.sum()) and (expr._cols >= 0).all())


def column_indices(variable: Expr) -> Ints:
    """The columns behind a plain variable, or behind a selection from one."""
    one_each = _one_each(variable) or np.array_equal(variable._rows, _counting(len(variable)))
    if not (one_each and np.all(variable._coefs == 1) and not variable._constant.any()):
        raise ValueError("expected a plain variable, not an expression")
    return variable._cols


class Program:
    """Collects named variables and constraints, and compiles them to a `Stage`."""

    def __init__(self, first: Stage | None = None) -> None:
        """A scenario's program starts with the columns of the `first` stage."""
        self._columns: list[Group] = list(first.columns) if first else []
        self._lower: Floats = first.lower if first else np.zeros(0)
        self._upper: Floats = first.upper if first else np.zeros(0)
        self._integer: list[Bools] = [first.integer if first else np.zeros(0, dtype=bool)]
        self._part: list[Ints] = [np.full(len(self._lower), -1)]
        self._position: list[Ints] = [np.full(len(self._lower), -1)]
        self._returned = 0
        self._refiners: list[Refiner] = []
        self._ordered: list[Ordered] = []
        self._constraints: dict[str, tuple[Constraint, bool]] = {}
        self._exclusive: list[Ints] = [np.zeros((0, 2), dtype=np.int64)]

    def variable(
        self,
        name: str,
        size: int = 1,
        *,
        lower: Operand = 0.0,
        upper: Operand = np.inf,
        integer: bool = False,
        part: ArrayLike = -1,
        position: ArrayLike = -1,
    ) -> Expr:
        """New columns. A bound that is an expression becomes rows `name.lower` or `name.upper`."""
        if any(group.name == name for group in self._columns):
            raise ValueError(f"the variable name {name} is used twice")
        rows = _counting(size)
        variable = Expr(rows, rows + len(self._lower), _same(1.0, size), _same(0.0, size))
        least, most = self.extent(lower)[0], self.extent(upper)[1]
        self._lower = np.concatenate([self._lower, np.broadcast_to(least, size)])
        self._upper = np.concatenate([self._upper, np.broadcast_to(most, size)])
        self._integer.append(np.full(size, integer))
        self._part.append(np.broadcast_to(np.asarray(part, dtype=np.int64), size))
        self._position.append(np.broadcast_to(np.asarray(position, dtype=np.int64), size))
        self._columns.append(Group(name, size))
        if isinstance(lower, Expr) and lower._coefs.any():
            self.constrain(f"{name}.lower", variable >= lower)
        if isinstance(upper, Expr) and upper._coefs.any():
            self.constrain(f"{name}.upper", variable <= upper)
        return variable

    def constrain(self, name: str, constraint: Constraint, *, soft: bool = False) -> None:
        if not isinstance(constraint, Constraint):
            raise TypeError(f"{name} compares no variable, so it is not a constraint")
        if name in self._constraints:
            raise ValueError(f"the constraint name {name} is used twice")
        self._constraints[name] = constraint, soft

    def exclusive(self, one: Expr, other: Expr) -> None:
        r"""In each entry, at most one of two variables may be positive.

        Notes
        -----
        Rows `exclusive.one`, `exclusive.other`: for each pair that may not flow together, such as
        charge and discharge, import and export, or a pipe's two ways. The methods add these rows
        only where a solution breaks them.

        $$
        a_t \le M z_t, \qquad b_t \le M (1 - z_t), \qquad z_t \in \{0, 1\}
        $$
        """
        sides = np.array([column_indices(one), column_indices(other)])
        if self._lower[sides].any() or not np.isfinite(most := self._upper[sides]).all():
            raise ValueError("exclusive variables must run from zero to a finite upper bound")
        self._exclusive.append(sides.T.compress((most > 0).all(axis=0), axis=0))

    def in_order(self, pieces: Expr, count: int) -> None:
        """In each run of `count` entries, one may be positive only if those before it are full."""
        columns = column_indices(pieces).reshape(-1, count)
        self._ordered.append(Ordered(columns, self._upper[columns]))

    def refine(self, refiner: Refiner, count: int = 0) -> Expr:
        """Add a step to the pricing of a design. The `count` numbers that it returns can be
        evaluated from a solution's end, but can enter no constraint."""
        self._refiners.append(refiner)
        self._returned += count
        rows = np.arange(count)
        return Expr(rows, rows - self._returned, np.ones(count), np.zeros(count))

    def extent(self, value: Operand) -> tuple[Floats, Floats]:
        """Limits that the columns' bounds put on each entry: (least, most)."""
        expr = as_expr(value)
        if not len(expr._coefs):
            return expr._constant.copy(), expr._constant.copy()
        ends = self._lower[expr._cols], self._upper[expr._cols]
        for end in ends:
            end[expr._coefs == 0] = 0.0  # 0 * inf is not a number
            end *= expr._coefs
        return _by_entry(expr, np.minimum(*ends)), _by_entry(expr, np.maximum(*ends))

    def compile(self, objective: Operand) -> Stage:
        """The matrices that minimise the sum of `objective`."""
        constraints = [constraint for constraint, _ in self._constraints.values()]
        bodies = [constraint.body for constraint in constraints]
        starts = np.cumsum([0, *map(len, bodies)])
        rows = [body._rows + start for body, start in zip(bodies, starts, strict=False)]
        matrix = sparse.csr_array(
            (
                np.concatenate([np.zeros(0), *(body._coefs for body in bodies)]),
                (
                    np.concatenate([_NO_INDEX, *rows]),
                    np.concatenate([_NO_INDEX, *(body._cols for body in bodies)]),
                ),
            ),
            shape=(int(starts[-1]), len(self._lower)),
        )
        matrix.eliminate_zeros()
        cost, constant = coefficients(as_expr(objective), len(self._lower))
        stage = Stage(
            cost=cost,
            constant=constant,
            lower=self._lower,
            upper=self._upper,
            integer=np.concatenate(self._integer),
            matrix=matrix,
            row_lower=np.concatenate([[], *(c.lower - c.body._constant for c in constraints)]),
            row_upper=np.concatenate([[], *(c.upper - c.body._constant for c in constraints)]),
            columns=tuple(self._columns),
            rows=tuple(Group(n, len(c.body), soft) for n, (c, soft) in self._constraints.items()),
            exclusive=np.concatenate(self._exclusive),
            refiners=tuple(self._refiners),
            ordered=tuple(self._ordered),
            part=np.concatenate(self._part),
            position=np.concatenate(self._position),
        )
        limits = (stage.lower, stage.upper, stage.row_lower, stage.row_upper)
        finite = np.isfinite(matrix.data).all() and np.isfinite(cost.sum() + constant)
        if not finite or any(np.isnan(limit).any() for limit in limits):
            raise ValueError("the model holds a coefficient or bound that is not a number")
        return stage


def _vector(value: Numbers) -> Floats:
    vector = np.array(value, dtype=np.float64, copy=None, ndmin=1)
    if vector.ndim != 1:
        raise ValueError("expected a number or a one-dimensional array")
    return vector


@lru_cache(maxsize=64)
def _counting(length: int) -> Ints:
    numbers = np.arange(length)
    numbers.flags.writeable = False
    return numbers


@lru_cache(maxsize=256, typed=True)
def _same(value: float | np.int64, length: int) -> NDArray[Any]:
    """It takes no memory, however long."""
    return np.broadcast_to(value, length)


def _one_each(expr: Expr) -> bool:
    """Whether term i is known to be the only one of entry i, which spares sorting and summing."""
    return len(expr._rows) == len(expr) and expr._rows is _counting(len(expr))


def _by_entry(expr: Expr, terms: Floats) -> Floats:
    """Each entry's constant, plus these numbers for its terms."""
    if _one_each(expr):
        sums = terms + 0.0
    else:
        sums = _total(terms) if len(expr) == 1 else _bincount(expr._rows, terms, len(expr))
    sums += expr._constant
    return sums


def _total(terms: Floats) -> Floats:
    """One number: the sum in order, as `_bincount` would take it."""
    return terms.cumsum()[-1:] + 0.0 if len(terms) else np.zeros(1)


def _bincount(index: Ints, weights: Floats, length: int) -> Floats:
    return np.bincount(index, weights, minlength=length).astype(np.float64, copy=False)


def _common_length(lengths: list[int]) -> int:
    distinct = set(lengths) - {1}
    if len(distinct) > 1:
        raise ValueError(f"lengths {sorted(distinct)} do not match")
    return distinct.pop() if distinct else 1


def _broadcast(expr: Expr, length: int) -> Expr:
    if len(expr) == length:
        return expr
    rows = _counting(length)
    return Expr(
        rows if len(expr._cols) == 1 else np.repeat(rows, len(expr._cols)),
        np.tile(expr._cols, length),
        np.tile(expr._coefs, length),
        np.repeat(expr._constant, length),
    )
