"""Reduction: of scenarios by fast forward selection, and of a year to representative days.

Scenarios are compared by monthly means. A series in kW also counts its monthly peaks at half
weight, in shares of the site's mean load. An availability counts its outage hours and its longest
outage, in shares of the hours whose shortage costs as much as a year's energy. Other inputs count
in shares of their own mean. Days are clustered by SciPy and not tsam, whose release 4.1.1 requires
an older highspy.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from stochmg.inputs.series import Series
from stochmg.problem import Ints
from stochmg.timeline import Timeline

MAX_REDUCED = 5_000
"""The distances between this many scenarios take 200 MB."""

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Selection:
    """The scenarios kept, by position and in rising order, and what they stand for."""

    kept: NDArray[np.int64]
    probabilities: Series
    stand_in: NDArray[np.int64]
    """For each original scenario, the kept one that took its probability."""
    distance: float
    """Kantorovich's: the expected distance from a scenario to its stand-in."""
    relative_distance: float
    """That, as a share of the distance that the best single scenario leaves."""


def fast_forward(
    features: ArrayLike,
    count: int,
    *,
    probabilities: ArrayLike | None = None,
    keep: Iterable[int] = (),
    groups: ArrayLike | None = None,
) -> Selection:
    """Choose scenarios by fast forward selection.

    Each in turn is the one that most shortens Kantorovich's distance::

        distance = sum over k of probability[k] * min over kept j of |features[k] - features[j]|

    Parameters
    ----------
    features
        One row for each scenario. Distances are Euclidean, so scale the columns alike.
    count
        How many to keep.
    probabilities
        Positive, with a sum of 1. By default they are equal.
    keep
        The positions of scenarios that are chosen first.
    groups
        A label for each row. No probability leaves its group.

    References
    ----------
    Heitsch and Römisch (2003), Scenario reduction algorithms in stochastic programming.
    """
    from scipy.spatial.distance import cdist

    points = np.asarray(features, dtype=np.float64)
    size = len(points)
    weights = np.ones(size) / size if probabilities is None else np.asarray(probabilities, float)
    labels = np.unique(np.zeros(size) if groups is None else groups, return_inverse=True)[1]
    kept = list(dict.fromkeys(keep))
    if weights.shape != (size,) or weights.min() <= 0 or abs(weights.sum() - 1) > 1e-6:
        raise ValueError("give one positive probability for each row, and make them sum to 1")
    if not np.isfinite(points).all():
        raise ValueError("every feature must be a finite number")
    least = len(kept) + len({*labels} - {*labels[kept]})
    if not least <= count <= size:
        raise ValueError(f"count must lie between {least} and {size}")
    apart = cdist(points.reshape(size, -1), points.reshape(size, -1))
    single = float((apart @ weights).min())
    # So far that a group with no scenario yet always gains most from the next.
    far = 2 * (apart.max() + 1) / weights.min()
    apart[labels[:, None] != labels] = far
    nearest = apart[kept].min(axis=0, initial=far)
    while len(kept) < count:
        blocks = np.split(apart, range(_ROWS_AT_ONCE, size, _ROWS_AT_ONCE))
        left = np.concatenate([np.minimum(block, nearest) @ weights for block in blocks])
        left[kept] = np.inf
        kept.append(int(left.argmin()))
        nearest = np.minimum(nearest, apart[kept[-1]])
    chosen = np.sort(kept)
    stand_in = chosen[apart[chosen].argmin(axis=0)]
    stand_in[chosen] = chosen  # a twin of an earlier scenario keeps its own probability
    distance = float(nearest @ weights)
    shares = np.bincount(stand_in, weights, size)[chosen].astype(np.float64)
    return Selection(chosen, shares, stand_in, distance, distance / single if single else 0.0)


_WEEKEND_DISTANCE = 1e3  # tariffs tell weekends apart, whatever the series look like


@dataclass(frozen=True, eq=False)
class DayGroups:
    """Days in groups. The steps of one group that share a clock time share a slot."""

    first_step: Ints
    """Of each day."""
    group: Ints
    """Of each day, numbered in the order of their first days."""
    day: Ints
    """Of each step."""

    @property
    def count(self) -> int:
        return int(self.group.max()) + 1

    @cached_property
    def leader(self) -> Ints:
        """The first day of each group."""
        return np.unique(self.group, return_index=True)[1].astype(np.int64)

    @cached_property
    def twin(self) -> Ints:
        """For each step, the one at the same time on its group's first day."""
        shift = self.first_step[self.leader[self.group]] - self.first_step
        return np.arange(len(self.day)) + shift[self.day]

    @cached_property
    def slot_step(self) -> Ints:
        """The first step of each slot."""
        return np.unique(self.twin)

    @cached_property
    def slot(self) -> Ints:
        """Of each step."""
        return np.searchsorted(self.slot_step, self.twin).astype(np.int64)

    def extreme(self, pick: np.ufunc, values: Series) -> Series:
        """For each slot, the `np.minimum` or `np.maximum` over its steps."""
        values = np.broadcast_to(values, len(self.day))
        found = values[self.slot_step].astype(np.float64)
        pick.at(found, self.slot, values)
        return found

    def average(self, values: Series) -> Series:
        """Each step's value replaced by its slot's mean, which keeps every month's total."""
        mean = np.bincount(self.slot, values) / np.bincount(self.slot)
        # Rounding must not lift a mean of ones above one.
        mean = np.clip(mean, self.extreme(np.minimum, values), self.extreme(np.maximum, values))
        return np.asarray(mean[self.slot])


def group_days(
    timeline: Timeline,
    *,
    peaks: Sequence[Series],
    availabilities: Sequence[Series],
    shapes: Sequence[Series] = (),
    clusters_per_month: int | None = None,
) -> DayGroups:
    """Each month's weekdays and its weekends; or, with `clusters_per_month`, days of like `shapes`.

    Some days stay as they are: that of each month's highest value of each of `peaks`, and those on
    which any of `availabilities` departs from the month's usual day, with the day on either side.
    """
    clock = timeline.index.tz_localize(None)
    day = np.cumsum(np.diff(pd.factorize(clock.normalize())[0], prepend=-1) != 0) - 1
    first_step = np.flatnonzero(np.diff(day, prepend=-1))
    month, weekend = timeline.month[first_step], np.asarray(clock.day_of_week >= 5)[first_step]
    # DayGroups cut short or changing the clock have other steps, and so cannot join ordinary ones.
    times = _kinds([np.asarray(clock.hour * 60 + clock.minute), timeline.hours], first_step)
    service = _kinds(availabilities, first_step)
    label = np.arange(len(first_step))
    alone = np.zeros(len(label), dtype=bool)
    cells = [
        np.flatnonzero((month == m) & (times == t)) for m, t in {*zip(month, times, strict=True)}
    ]
    for days in cells:
        # The usual day may differ at weekends, as on a timetable.
        for kind in (days[weekend[days]], days[~weekend[days]]):
            alone[kind] = service[kind] != np.bincount(service[kind], minlength=1).argmax()
    alone |= np.roll(alone, 1) | np.roll(alone, -1)
    for values in peaks:
        for first, own in zip(
            timeline.month_first_step, np.split(values, timeline.month_first_step[1:]), strict=True
        ):
            alone[day[first + own.argmax()]] |= own.max() > own.min()
    for days in (days[~alone[days]] for days in cells):
        kinds = 2 * service[days] + weekend[days]
        if clusters_per_month and len(days) > 1:
            length = np.count_nonzero(day == days[0])
            steps = first_step[days, None] + np.arange(length)
            rows = [values[steps] / (np.abs(values).mean() or 1.0) for values in shapes]
            points = np.column_stack([_WEEKEND_DISTANCE * weekend[days], *rows])
            kinds = kinds * len(days) + _clusters(points, clusters_per_month)
        _, leader, member = np.unique(kinds, return_index=True, return_inverse=True)
        label[days] = days[leader][member]
    return DayGroups(first_step, np.unique(label, return_inverse=True)[1].astype(np.int64), day)


def _kinds(series: Sequence[Series], first_step: Ints) -> Ints:
    """A number for each day, the same where every series is the same."""
    if not series:
        return np.zeros(len(first_step), dtype=np.int64)
    seen: dict[bytes, int] = {}
    days = np.split(np.column_stack(series), first_step[1:])
    return np.array([seen.setdefault(values.tobytes(), len(seen)) for values in days])


def _clusters(points: Series, count: int) -> Ints:
    """Ward's hierarchical clustering, numbered from 0."""
    from scipy.cluster.hierarchy import fcluster, linkage

    return np.asarray(fcluster(linkage(points, "ward"), count, "maxclust") - 1, dtype=np.int64)
