"""Symbolic analysis: an elimination order, and the factorisation as flat lists of operations.

The matrix has a node for each row and for each long column. With `S` the short columns, `B` the
long ones and `D` the barrier's weights, it is the quasi-definite

    [ S D S'    B    ]
    [   B'    -1 / D ]

which has a factorisation `L diag L'` in any order (Vanderbei, 1995). The order is by multiple
minimum degree (Liu, 1985): each level eliminates nodes of low degree, no two of them neighbours.
So the nodes of a level do not wait on each other, and the processor works on several at once. An
LP's parts take their levels in turn, which keeps each in its cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochmg.problem import Bools, Ints
from stochmg.solvers.recourse.interior.compiled import Index, inner, kernel

_CANDIDATES = 0.4
"""The share of the nodes that a level may choose from. Fewer give less fill, and more levels."""
_DEGREES = 256
_CLIQUE = 8
"""Smaller ones go level by level, which keeps the processor busier."""


class Elimination(NamedTuple):
    """The entries of `L` below the diagonal, by columns, and what is added to them."""

    order: Index
    """The nodes, as they are eliminated."""
    start: Index
    row: Index
    """Within a column, in the same order."""
    target: Index
    """For each two entries of a column in turn, the entry that they update."""
    pair_slot: Index
    """For each two entries of a short column of the LP, their place in `S D S'`..."""
    pair_column: Index
    """...and that column."""
    long_slot: Index
    """The place of each entry of `B`."""


@kernel
def graph(start: Index, row: Index, height: int, long: int) -> tuple[Index, Index]:
    """Each node's neighbours, some of them more than once."""
    ends = np.zeros(height + long + 2, np.uint32)
    for j in range(len(start) - 1):
        count = np.int64(start[j + 1]) - np.int64(start[j])
        if j < long:
            ends[height + j + 2] = count
        for p in range(start[j], start[j + 1]):
            ends[row[p] + 2] += 1 if j < long else count - 1
    for i in range(height + long):
        ends[i + 2] += ends[i + 1]
    near = np.empty(ends[-1], np.uint32)
    for j in range(len(start) - 1):
        for p in range(start[j], start[j + 1]):
            i = row[p] + 1
            if j < long:
                near[ends[i]], near[ends[height + j + 1]] = height + j, row[p]
                ends[i] += 1
                ends[height + j + 1] += 1
                continue
            for q in range(start[j], start[j + 1]):
                if q != p:
                    near[ends[i]] = row[q]
                    ends[i] += 1
    return ends[:-1], near


@kernel
def _with_room(array: Index, used: int, needed: int) -> Index:
    if needed <= len(array):
        return array
    longer = np.empty(2 * needed, np.uint32)
    for p in range(used):
        longer[p] = array[p]
    return longer


class _Nodes(NamedTuple):
    """By node, while the order is found. Its neighbours are `near[begin:end]`."""

    begin: Index
    end: Index
    joins: Index
    """Once it is gone, where those start that have yet to be joined to each other."""
    gone: Bools
    touched: Bools
    """A neighbour has gone since its list was written."""


@inner
def _rejoin(nodes: _Nodes, near: Index, i: int, used: int, seen: Index, stamp: int) -> int:
    """Write a node's list anew from `used` on, with the neighbours of its neighbours that went."""
    begin, end, joins, gone, touched = nodes
    touched[i], seen[i], at = False, stamp, np.uint64(used)
    for p in range(begin[i], end[i]):
        other = near[p]
        low = np.uint64(joins[other]) if gone[other] else np.uint64(p)
        high = np.uint64(end[other]) if gone[other] else low + np.uint64(1)
        for q in range(low, high):
            near[at] = near[q]
            at += np.uint64(seen[near[q]] != stamp)
            seen[near[q]] = stamp
    begin[i], end[i] = used, at
    return np.int64(at)  # type: ignore[return-value]


@inner
def _followers(nodes: _Nodes, near: Index, i: int, node: Index, done: int) -> tuple[int, int]:
    """Mass elimination: a gone node's neighbours that have only each other left go with no fill.

    They are added to `node`. Returns its new length, and the room that the others' lists need.
    """
    begin, end, joins, gone, touched = nodes
    clique, before, room = near[joins[i] : end[i]], done, 0
    for j in clique:
        if not touched[j] and np.int64(end[j] - begin[j]) == len(clique) - 1:
            gone[j], node[done], done, at = True, j, done + 1, np.uint64(begin[j])
            for other in clique:
                if not gone[other]:
                    near[at] = other
                    at += np.uint64(1)
            joins[j] = end[j] = at
    if done > before:
        for j in clique:
            room, touched[j] = room + np.int64(end[j] - begin[j]), True
    return done, room


@kernel
def _by_part(node: Index, levels: Ints, part: Index, nodes: _Nodes, near: Index) -> Index:
    """Each node's place, with each part's together and those that wait on two parts at the end.

    Every node still follows those that update it, so the fill is the same.
    """
    place, turn, last, depth = np.empty_like(node), part.copy(), 0, len(levels) - 1
    for k in range(len(node)):
        last = max(last, part[k] + 1)
    level_of, starts = np.empty(len(place), np.int64), np.zeros((last + 1) * depth + 1, np.int64)
    for level in range(depth):
        for i in node[levels[level] : levels[level + 1]]:
            for p in range(nodes.begin[i], nodes.end[i]):
                if turn[near[p]] != turn[i]:
                    turn[near[p]] = last
            level_of[i] = turn[i] * depth + level
            starts[level_of[i] + 1] += 1
    for level in range(len(starts) - 1):
        starts[level + 1] += starts[level]
    for i in node:
        place[i] = starts[level_of[i]]
        starts[level_of[i]] += 1
    return place


@kernel
def eliminate(first: Index, near: Index, part: Index, most: int) -> tuple[Index, Index, Index]:
    """Each node's place in the order, and the pattern of `L` by columns, in places.

    `part` is by node. It gives up, with no places, once the factorisation would take over `most`
    operations.
    """
    size = len(first) - 1
    begin, end, joins = first[:-1].copy(), first[1:].copy(), np.empty(size, np.uint32)
    gone, touched = np.zeros(size, np.bool_), np.ones(size, np.bool_)
    nodes = _Nodes(begin, end, joins, gone, touched)
    alive, node = np.empty(size, np.uint32), np.empty(size, np.uint32)
    for k in range(size):
        alive[k] = k
    seen, start = np.zeros(size, np.uint32), np.zeros(size + 1, np.uint32)
    below, levels = np.empty(0, np.uint32), np.zeros(size + 1, np.int64)
    left, done, level, stamp, work, used, added = size, 0, 0, 0, 0, len(near), len(near)
    while left:
        near = _with_room(near, used, used + added + 1)
        degrees, kept = np.zeros(_DEGREES + 1, np.int64), 0
        for i in alive[:left]:
            if gone[i]:
                continue
            if touched[i]:
                stamp += 1
                used = _rejoin(nodes, near, i, used, seen, stamp)
            degrees[min(np.int64(end[i] - begin[i]), _DEGREES)] += 1
            alive[kept] = i
            kept += 1
        left, reached, added = kept, 0, 0
        for i in node[levels[max(level - 1, 0)] : done]:
            if end[i] - joins[i] >= _CLIQUE:
                done, room = _followers(nodes, near, i, node, done)
                added += room
        for degree in range(_DEGREES + 1):
            if reached > _CANDIDATES * left:
                break
            reached += degrees[degree]
            for i in alive[: left if degrees[degree] else 0]:
                count = np.int64(end[i] - begin[i])
                if min(count, _DEGREES) == degree and not touched[i]:
                    gone[i], joins[i], node[done] = True, begin[i], i
                    done += 1
                    for p in range(begin[i], end[i]):
                        other = near[p]
                        own = 0 if touched[other] else np.int64(end[other] - begin[other])
                        added, touched[other] = added + count + own, True
        for i in node[levels[level] : done]:
            count = np.int64(end[i] - begin[i])
            work += count * (count + 1) // 2
        if work > most:
            return node[:0], start, below
        if left:
            level += 1
            levels[level] = done
    place = _by_part(node, levels[: level + 1], part, nodes, near)
    for k in range(size):
        start[place[k] + 1] = end[k] - begin[k]
    for k in range(size):
        start[k + 1] += start[k]
    below = np.empty(start[size], np.uint32)
    for k in range(size):
        head = np.int64(start[place[k]])
        for t in range(np.int64(end[k] - begin[k])):  # sorted by insertion: the lists are short
            later, hole = place[near[begin[k] + t]], head + t
            while hole > head and below[hole - 1] > later:
                below[hole] = below[hole - 1]
                hole -= 1
            below[hole] = later
    return place, start, below


@inner
def _slot(start: Index, below: Index, one: int, other: int) -> int:
    slot = start[min(one, other)]
    while below[slot] != max(one, other):
        slot += np.uint32(1)
    return slot  # type: ignore[no-any-return]


@kernel
def operations(
    place: Index, start: Index, below: Index, first: Index, row: Index, long: int
) -> Elimination:
    """Find where each update goes, and each term of the LP's columns `first` and `row`."""
    updates, pairs, one = 0, 0, np.uint64(1)
    order, node = np.empty_like(place), np.empty_like(below)
    for k in range(len(place)):
        count = np.int64(start[k + 1] - start[k])
        order[place[k]], updates = k, updates + count * (count - 1) // 2
    target, at = np.empty(updates, np.uint32), np.uint64(0)
    for k in range(len(place)):
        stop = np.uint64(start[k + 1])
        for q in range(np.uint64(start[k]), stop):
            node[q], slot = order[below[q]], np.uint64(start[below[q]])
            for p in range(q + one, stop):
                while below[slot] != below[p]:
                    slot += one
                target[at] = slot
                at += one
    for j in range(long, len(first) - 1):
        count = np.int64(first[j + 1] - first[j])
        pairs += count * (count - 1) // 2
    pair_slot, pair_column = np.empty(pairs, np.uint32), np.empty(pairs, np.uint32)
    long_slot, at = np.empty(first[long], np.uint32), np.uint64(0)
    for j in range(len(first) - 1):
        for p in range(first[j], first[j + 1]):
            if j < long:
                long_slot[p] = _slot(start, below, place[row[p]], place[len(place) - long + j])
                continue
            for q in range(first[j], p):
                pair_slot[at], pair_column[at] = (
                    _slot(start, below, place[row[p]], place[row[q]]),
                    j,
                )
                at += one
    return Elimination(order, start, node, target, pair_slot, pair_column, long_slot)
