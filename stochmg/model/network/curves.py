"""The square of a flow, in straight pieces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochmg.problem import Floats


class Span(NamedTuple):
    """Limits on a quantity."""

    least: Floats
    most: Floats

    def through(self, matrix: Floats) -> Span:
        """Limits on `matrix @ quantity`."""
        up, down = np.maximum(matrix, 0), np.minimum(matrix, 0)
        return Span(up @ self.least + down @ self.most, up @ self.most + down @ self.least)

    def shifted(self, by: Floats) -> Span:
        return Span(self.least + by, self.most + by)

    def row(self, number: int) -> Span:
        return Span(self.least[number], self.most[number])


@dataclass(frozen=True, eq=False)
class Square:
    """Chords of `flow^2` between rising knots, which are given by step."""

    knots: Floats

    @cached_property
    def _slopes(self) -> Floats:
        return self.knots[:, :-1] + self.knots[:, 1:]

    @cached_property
    def _lowest(self) -> Floats:
        nearest = np.abs(self.knots).argmin(axis=1)
        return np.asarray(self.knots[np.arange(len(self.knots)), nearest])

    def _piece(self, flow: Floats) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
        return np.count_nonzero(self.knots[:, 1:-1] <= flow[:, None], axis=1)  # type: ignore[no-any-return]

    def at(self, flow: Floats) -> Floats:
        steps, piece = np.arange(len(flow)), self._piece(flow)
        left, right = self.knots[steps, piece], self.knots[steps, piece + 1]
        return np.asarray((left + right) * flow - left * right)

    def over(self, flow: Span) -> Span:
        least = self.at(np.clip(self._lowest, *flow))
        return Span(least, np.maximum(self.at(flow.least), self.at(flow.most)))

    def pieces(self, flow: Span, negligible: float = 0.0) -> tuple[Floats, Floats]:
        """By step, the widths and slopes of the pieces from its least to its most."""
        first = self._piece(flow.least + negligible)
        last = np.maximum(self._piece(flow.most - negligible), first)
        taken = np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])
        ends = np.take_along_axis(self.knots, taken + 1, axis=1)
        ends = np.where(taken == last[:, None], flow.most[:, None], ends)
        widths = np.diff(ends, axis=1, prepend=flow.least[:, None])
        return widths, np.take_along_axis(self._slopes, taken, axis=1)
