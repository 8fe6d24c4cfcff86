"""What a linear program leaves out: integers, exclusive pairs, and runs that fill in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochmg.problem import Bools, Floats, IdlingRefiner, Ints, Lp, Ordered, Refiner

_ZERO = 1e-6
"""Ten times the solver's tolerance."""
_ROW_SHIFT = 5e-5
"""Half of what the check of a reported dispatch allows a row."""
_DISORDER = 1e-5
"""More, since a run's total sums the errors of its pieces."""
_MANY_MOMENTS = 48
"""With integers at more time steps than this, branching on all at once takes minutes."""
_FEW_PAIRS = 3000
"""Up to this many, giving every pair a binary is cheaper than chasing a clash that moves."""
_FIRST_PRICE = 1e-5
"""Of a typical cost: enough to break a tie."""
_HIGHEST_PRICE = 1e3
"""Of the largest cost."""
_RISE = 6.0
"""A tie is broken at once, and the highest price is reached in about ten rounds."""


@dataclass(frozen=True, eq=False)
class Restrictions:
    """What an LP leaves out, and where its columns lie in time."""

    integer: Bools
    exclusive: Ints
    position: Ints
    refiners: tuple[Refiner, ...] = ()
    first: int = 0
    """How many first-stage columns the refiners count before these."""
    ordered: tuple[Ordered, ...] = ()
    tolerance: Floats | float = 10 * _ZERO
    """How far from an integer each column may be."""
    part: Ints | None = None
    """As in a `Stage`. With it, pairs that earn by clashing are first held to their hulls."""

    def for_rows_of(self, lp: Lp) -> Restrictions:
        """With less tolerance where rounding a column would move a row visibly, by a big-M."""
        if not self.integer.any():
            return self
        largest = np.ones(len(self.integer))
        np.maximum.at(largest, lp.matrix.indices, np.abs(lp.matrix.data))
        return replace(self, tolerance=np.minimum(10 * _ZERO, _ROW_SHIFT / largest))

    @property
    def unrefined_integers(self) -> int:
        held = sum(own.integers for own in self.refiners if isinstance(own, IdlingRefiner))
        return int(self.integer.sum()) - held

    def clashes(self, values: Floats) -> Bools:
        """The pairs in which both columns are positive."""
        return np.asarray(np.minimum(*values[self.exclusive.T]) > _ZERO)

    def broken(self, values: Floats) -> Ints:
        """One column for each restriction that `values` breaks."""
        if self.refiners:  # only they can tell, so nothing passes until they have run
            return np.arange(len(values))
        fractional = self.integer & (np.abs(values - np.round(values)) > self.tolerance)
        clashing = self.exclusive[self.clashes(values), 0]
        return np.concatenate(
            [np.flatnonzero(fractional), clashing, disordered(self.ordered, values)]
        )


def many_switches(integer: Bools, position: Ints) -> bool:
    """Whether there are integers at too many time steps to branch on all at once."""
    return len(np.unique(position[integer & (position >= 0)])) > _MANY_MOMENTS


def with_binaries(lp: Lp, integer: Bools, pairs: Ints) -> Lp:
    """Append one binary for each pair, which lets one or the other be positive."""
    count, width = len(pairs), len(lp.cost)
    most, switch, at = lp.upper[pairs], width + np.arange(count), np.arange(2 * count)
    rows = sparse.csr_array(
        (
            np.concatenate([np.ones(2 * count), -most[:, 0], most[:, 1]]),
            (np.tile(at, 2), np.concatenate([pairs[:, 0], pairs[:, 1], switch, switch])),
        ),
        shape=(2 * count, width + count),
    )
    wide = sparse.hstack([lp.matrix, sparse.csr_array((len(lp.row_lower), count))], format="csr")
    return Lp(
        np.append(lp.cost, np.zeros(count)),
        np.append(lp.lower, np.zeros(count)),
        np.append(lp.upper, np.ones(count)),
        sparse.vstack([wide, rows], format="csr"),
        np.append(lp.row_lower, np.full(2 * count, -np.inf)),
        np.concatenate([lp.row_upper, np.zeros(count), most[:, 1]]),
        np.append(integer, np.ones(count, dtype=bool)),
        lp.constant,
    )


def with_order(lp: Lp, groups: Sequence[Ordered]) -> Lp:
    """Append a binary for each piece but the last: it is full, or else the next is empty."""
    for group in groups:
        assert lp.integer is not None
        widths = np.broadcast_to(group.widths, group.columns.shape)
        pieces = np.append(group.columns[:, :-1], group.columns[:, 1:])
        count, own = len(pieces) // 2, sparse.eye_array(len(lp.cost), format="csr")[pieces]
        sides = [sparse.diags_array(-side.ravel()) for side in (widths[:, :-1], widths[:, 1:])]
        lp = Lp(
            np.pad(lp.cost, (0, count)),
            np.pad(lp.lower, (0, count)),
            np.append(lp.upper, np.ones(count)),
            sparse.block_array([[lp.matrix, None], [own, sparse.vstack(sides)]], format="csr"),
            np.append(lp.row_lower, np.repeat([0.0, -np.inf], count)),
            np.append(lp.row_upper, np.repeat([np.inf, 0.0], count)),
            np.append(lp.integer, np.ones(count, dtype=bool)),
            lp.constant,
        )
    return lp


def out_of_order(groups: Sequence[Ordered], values: Floats) -> list[Ordered]:
    """Only the runs that are out of order."""
    wrong = [(group, _out_of_order(group, values)) for group in groups]
    return [Ordered(group.columns[at], group.widths[at]) for group, at in wrong if at.any()]


def widen(enforced: Bools, clashes: Bools, attempt: int) -> Bools:
    """The pairs to give binaries next. Where a clash keeps moving, chasing it costs more."""
    if attempt >= 2 and len(enforced) <= _FEW_PAIRS:
        return np.ones(len(enforced), dtype=bool)
    return enforced | clashes


def _filled(group: Ordered, values: Floats) -> Floats:
    """The same totals, in order."""
    before = np.cumsum(group.widths, axis=1) - group.widths
    totals = values[group.columns].sum(axis=1, keepdims=True)
    return np.asarray(np.clip(totals - before, 0.0, group.widths))


def _out_of_order(group: Ordered, values: Floats) -> Bools:
    return np.asarray(
        np.abs(values[group.columns] - _filled(group, values)).max(axis=1) > _DISORDER
    )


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
