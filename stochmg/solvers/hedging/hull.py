"""The mixes of a bundle's whole-numbered solutions.

Hedging on these mixes is convex, so its weights tend to those of the best Lagrangian bound. This
is the Frank-Wolfe variant of Boland and others (2018).
"""

from __future__ import annotations

import numpy as np

from stochmg.problem import Floats
from stochmg.solvers.hedging.terms import Ask

_KEPT = 100
_FIRM, _LOOSE = 1e4, 1e-3


class Hull:
    def __init__(self) -> None:
        self._points: dict[bytes, tuple[Floats, float]] = {}

    def __bool__(self) -> bool:
        return bool(self._points)

    def add(self, z: Floats, cost: float) -> None:
        key = (z + 0.0).tobytes()
        self._points[key] = z, min(cost, self._points.pop(key, (z, cost))[1])
        if len(self._points) > _KEPT:
            del self._points[next(iter(self._points))]

    def solve(self, ask: Ask) -> Floats:
        """The best mix. It only steers the weights, so rounding errors here cost no validity."""
        assert ask.rho is not None
        points, costs = map(np.array, zip(*self._points.values(), strict=True))
        from scipy.optimize import nnls

        apart = ((points - ask.centre) * np.sqrt(ask.rho)).T
        linear = costs + (points - ask.centre) @ ask.w
        linear -= linear.min()
        size = np.sqrt(max(np.min((apart**2).sum(axis=0) / 2 + linear), 1e-12))
        # Least squares with no negative share: the linear term is a distant target, and the
        # shares' sum a heavy row.
        rows = np.vstack([apart / size, _LOOSE * linear / size**2, np.full(len(costs), _FIRM)])
        targets = np.append(np.zeros(len(apart)), [-1 / _LOOSE, _FIRM])
        try:
            shares = nnls(rows, targets, maxiter=30 * len(costs))[0]
        except RuntimeError:
            shares = 1.0 * (linear == 0)
        return np.asarray(shares @ points / shares.sum())
