"""Columns that must fill in order, as the pieces of a curve do, where an LP would rather not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stochmg.problem import Bools, Floats, Ints, Ordered

_ZERO = 1e-5
_FIRST_PRICE = 1e-5
"""Of a typical cost: enough to break a tie."""
_HIGHEST_PRICE = 1e3
"""Of the largest cost."""
_RISE = 6.0


def _filled(group: Ordered, values: Floats) -> Floats:
    """The same totals, in order."""
    before = np.cumsum(group.widths, axis=1) - group.widths
    totals = values[group.columns].sum(axis=1, keepdims=True)
    return np.asarray(np.clip(totals - before, 0.0, group.widths))


def _out_of_order(group: Ordered, values: Floats) -> Bools:
    return np.asarray(np.abs(values[group.columns] - _filled(group, values)).max(axis=1) > _ZERO)


def disordered(groups: Sequence[Ordered], values: Floats) -> Ints:
    """One column of each run that is out of order."""
    found = [group.columns[_out_of_order(group, values), 0] for group in groups]
    return np.concatenate([np.zeros(0, dtype=np.int64), *found])


class Tolls:
    """Costs that are nothing while a run stays on its present piece, and rise with each piece
    that it strays. They make disorder dear, but rule out no total, so nothing turns infeasible."""

    def __init__(self, groups: Sequence[Ordered], cost: Floats, position: Ints) -> None:
        self._groups, self._position = groups, position
        typical = np.median(np.abs(cost[cost != 0])) if cost.any() else 1.0
        self._highest = _HIGHEST_PRICE * max(np.abs(cost).max(), typical)
        self._prices = np.full(position.max() + 2, _FIRST_PRICE * typical / _RISE)

    def raised(self, values: Floats) -> Floats | None:
        """The tolls around `values`, raised where they are out of order; None if that is futile."""
        self._prices[np.unique(self._position[disordered(self._groups, values)])] *= _RISE
        if self._prices.max() > self._highest:
            return None
        tolls = np.zeros(len(self._position))
        for group in self._groups:
            full = _filled(group, values) >= group.widths
            present = np.cumprod(full[:, :-1], axis=1).sum(axis=1, keepdims=True)
            away = np.arange(group.columns.shape[1]) - present
            tolls[group.columns] = away * self._prices[self._position[group.columns]]
        return tolls
