"""The standard form's matrix, arranged so that its products with vectors are quick.

A model writes each equation for all steps at once, so most entries lie in bands: diagonal runs of
one value. A band needs no indices, and is multiplied eight entries at a time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochmg.problem import Floats, Ints
from stochmg.solvers.recourse.interior.compiled import Index, kernel
from stochmg.solvers.recourse.interior.proof import Compressed
from stochmg.solvers.recourse.interior.standard import LONGEST

_SHORTEST_BAND = 5


class Entries(NamedTuple):
    row: Index
    column: Index
    value: Floats


class Layout(NamedTuple):
    bands: Ints
    """Of the short columns, one a row: its first column, its first row and its length."""
    band_value: Floats
    loose: Entries
    """The short columns' other entries."""
    pair_weight: Floats
    """The product of each two entries of a short column, as in `Elimination.pair_slot`."""
    long: Compressed


@kernel
def arrange(columns: Compressed, long: int, pairs: int) -> Layout:
    """The first `long` columns are the long ones, and the others follow by falling length."""
    first, row, value = columns
    width, most = len(first) - 1, len(row) // _SHORTEST_BAND
    bands, band_value = np.empty((most, 3), np.int64), np.empty(most)
    rows, places = np.empty(len(row), np.uint32), np.empty(len(row), np.uint32)
    values, weight = np.empty(len(row)), np.empty(pairs)
    found, loose, end, one = 0, np.uint64(0), width, np.uint64(1)
    for layer in range(np.uint64(LONGEST)):  # each column's first entry, then its second...
        while end > long and first[end] - first[end - 1] <= layer:
            end -= 1
        begin = np.uint64(long)
        while begin < np.uint64(end):
            head, count = first[begin] + layer, one
            while begin + count < np.uint64(end):
                p = first[begin + count] + layer
                if row[p] != row[head] + count or value[p] != value[head]:
                    break
                count += one
            if count >= _SHORTEST_BAND:
                bands[found, 0], bands[found, 1], bands[found, 2] = begin, row[head], count
                band_value[found] = value[head]
                found += 1
            else:
                for n in range(count):
                    rows[loose], places[loose], values[loose] = (
                        row[head] + n,
                        begin + n,
                        value[head],
                    )
                    loose += one
            begin += count
    at, j = np.uint64(0), np.uint64(long)
    while at < pairs:
        for p in range(first[j] + one, first[j + one]):
            for q in range(first[j], p):
                weight[at] = value[p] * value[q]
                at += one
        j += one
    of_long = Compressed(first[: long + 1], row, value)
    others = Entries(rows[:loose], places[:loose], values[:loose])
    return Layout(bands[:found], band_value[:found], others, weight, of_long)
