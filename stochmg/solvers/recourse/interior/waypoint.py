"""An early iterate of a scenario, from which its later solves start.

An interior-point method cannot start from an optimum, where it would jam against the bounds. But
its first third only finds the scale of each flow and price, which hardly depends on the design.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochmg.problem import Floats, Matrix
from stochmg.solvers.recourse.blocks import Split

_SAVED = 2.0


class Point(NamedTuple):
    """A `Waypoint`'s iterate, in a form that kernels take."""

    odds: NDArray[np.uint16]
    duals: NDArray[np.float32]
    products: Floats


@dataclass(frozen=True, eq=False)
class Waypoint:
    """In the numbering of one LP, before presolve.

    Money is counted in the turnover of each part, so that it follows the weights on the costs.
    """

    odds: NDArray[np.uint16]
    """For each column, and then each row's slack: of its room below to its room above. Each is the
    upper half of a single-precision number, and 0 if it is not known."""
    duals: NDArray[np.float32]
    products: Floats
    """By part, the mean complementary product, or NaN if none is known..."""
    effort: Floats
    """...and the steps of the solve from scratch that passed here."""

    @classmethod
    def blank(cls, height: int, width: int, parts: int = 1) -> Waypoint:
        odds = np.zeros(width + height, np.uint16)
        return cls(odds, np.zeros(height, np.float32), *np.full((2, parts), np.nan))

    @staticmethod
    def size_bytes(height: int, width: int) -> int:
        return 2 * width + 6 * height

    @property
    def known(self) -> bool:
        return not np.isnan(self.products).any()

    @property
    def point(self) -> Point:
        return Point(self.odds, self.duals, self.products)

    @property
    def _of_slacks(self) -> NDArray[np.uint16]:
        return self.odds[len(self.odds) - len(self.duals) :]

    def judge(self, effort: float, *, cold: bool) -> None:
        """Note a solve's steps. A waypoint that saves too few is of a design that is far away."""
        if cold:
            self.effort[:] = effort
        elif effort > self.effort.max() - (_SAVED if len(self.effort) == 1 else -_SAVED):
            self.forget()  # parts together take a few steps more than the slowest alone

    def forget(self) -> None:
        self.products[:] = np.nan

    def copy(self) -> Waypoint:
        return deepcopy(self)

    def of_part(self, split: Split, part: int) -> Waypoint:
        """A copy for one part's LP. It reads nothing that other parts' threads may be writing."""
        rows, own = split.rows[part], split.own_columns(part)
        copies = np.zeros(len(split.columns[part]) - len(own), np.uint16)
        slacks = self._of_slacks[rows]
        odds = np.concatenate([self.odds[own], copies, slacks])
        return Waypoint(odds, self.duals[rows], self.products[[part]], self.effort[[part]])

    def set_part(self, split: Split, part: int, new: Waypoint) -> None:
        """Take back what a solve made of `of_part`. It moves no point that was known."""
        if np.isnan(self.products[part]):
            rows, own = split.rows[part], split.own_columns(part)
            self.odds[own] = new.odds[: len(own)]
            self._of_slacks[rows] = new.odds[len(split.columns[part]) :]
            self.duals[rows] = new.duals
        self.products[part], self.effort[part] = new.products[0], new.effort[0]


@dataclass(frozen=True, eq=False)
class Guide:
    """What speeds the solve of an LP. It has no say in whether the answer passes its checks."""

    part: NDArray[np.uint32] | None = None
    """By column and then by row, if it has parts that barely touch."""
    waypoint: Waypoint | None = None
    """The start, if it is known. The solve writes a new one here if it has to."""

    @classmethod
    def spread(
        cls, matrix: Matrix, old_columns: NDArray[np.uint32], old_rows: NDArray[np.uint32]
    ) -> Guide:
        """From the parts of its first columns and rows. Each other joins one that it touches."""
        height, width = matrix.shape
        of_column, of_row = np.full(width, -1, np.int32), np.full(height, -1, np.int32)
        of_column[: len(old_columns)], of_row[: len(old_rows)] = old_columns, old_rows
        added = matrix[len(old_rows) :].tocoo()
        rows, columns = (of_row, added.row + len(old_rows)), (of_column, added.col)
        for (to, at), (source, near) in (rows, columns), (columns, rows), (rows, columns):
            taken = (to[at] < 0) & (source[near] >= 0)
            to[at[taken]] = source[near[taken]]
        return cls(np.append(of_column, of_row).clip(0).astype(np.uint32))

    @property
    def leads(self) -> bool:
        return self.part is not None or bool(self.waypoint and self.waypoint.known)


NO_GUIDE = Guide()
