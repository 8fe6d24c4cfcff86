"""Points of a scrambled Sobol sequence. Importing SciPy's takes longer than drawing a case."""

from __future__ import annotations

from functools import cache

import numpy as np

from stochmg.problem import Floats, Ints

_BITS = 30
_STARTS = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
    (67, (1, 3, 3, 9, 7, 49)),
    (91, (1, 1, 1, 15, 21, 21)),
    (97, (1, 3, 1, 13, 27, 49)),
)
"""From the second dimension on: a primitive polynomial's bits, and the first direction numbers
(Joe and Kuo, 2008). SciPy has those of further dimensions."""


def sobol_point(width: int, number: int, rng: np.random.Generator) -> Floats:
    """The point `number`, from 0, under a random linear scramble and shift (Matousek, 1998).

    It is the point that `scipy.stats.qmc.Sobol(width, rng=rng)` gives.
    """
    own, places = rng.spawn(1)[0], np.arange(_BITS)[::-1]
    shift = own.integers(2, size=(width, _BITS), dtype=np.uint32)[:, ::-1]
    below = np.tril(own.integers(2, size=(width, _BITS, _BITS), dtype=np.uint32), -1)
    digits = (_unscrambled(width, number)[:, None] >> places) & 1
    scrambled = (digits + (below @ digits[:, :, None])[:, :, 0] + shift) % 2
    return np.asarray(scrambled @ 2**places / 2**_BITS)


def _unscrambled(width: int, number: int) -> Ints:
    """In units of the last bit."""
    if width > len(_directions()):
        from scipy.stats import qmc

        engine = qmc.Sobol(width, scramble=False, bits=_BITS)
        point = (engine.fast_forward(number) if number else engine).random(1)[0]
        return np.asarray(point * 2**_BITS, dtype=np.int64)
    gray = ((number ^ (number >> 1)) >> np.arange(_BITS)) & 1
    return np.asarray(np.bitwise_xor.reduce(_directions()[:width] * gray, axis=1))


@cache
def _directions() -> Ints:
    """By dimension and bit of the point's number."""
    rows = [[1] * _BITS]
    for polynomial, first in _STARTS:
        row, degree = list(first), len(first)
        while len(row) < _BITS:
            new = row[-degree]
            for back in range(1, degree + 1):
                new ^= (polynomial >> (degree - back) & 1) * row[-back] << back
            row.append(new)
        rows.append(row)
    return np.array(rows, dtype=np.int64) << np.arange(_BITS)[::-1]
