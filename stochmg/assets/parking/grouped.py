"""A large lot: searched as one group a day, then split into a feasible schedule for each car."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from stochmg.algebra import Expr, column_indices, evaluate
from stochmg.assets.base import Operation
from stochmg.assets.parking import managed, tables
from stochmg.assets.parking.chargers import Shares, hold
from stochmg.assets.parking.managed import Cells, Decisions
from stochmg.assets.parking.settings import LotSettings
from stochmg.assets.parking.stays import Flows, Kind, Stays, total
from stochmg.problem import Bools, Floats, IdlingRefiner, Ints, Matrix, Trial
from stochmg.timeline import Timeline

_HALVINGS, _TURNS = 10, 4
_TINY_KWH = 1e-9


def split(
    stays: Stays, cells: Cells, plugged: Ints, goal_kwh: Floats, in_kwh: Floats, out_kwh: Floats
) -> Floats:
    """Each entry's gain. Every car ends at its goal, within its own power and battery.

    `plugged` lists the entries that have a charger, and `in_kwh` and `out_kwh` are each cell's.
    """
    option, cell = stays.option, cells.of_entry
    # Cars move only the way that their group does, unless one needs more time than that leaves.
    up_kwh, down_kwh = np.zeros((2, len(option)))
    up_kwh[plugged] = np.minimum(stays.up_kwh, in_kwh[cell])[plugged]
    down_kwh[plugged] = np.minimum(stays.down_kwh, out_kwh[cell])[plugged]
    lacking_kwh = goal_kwh - total(option, up_kwh, len(goal_kwh))
    unused_kwh = stays.up_kwh - up_kwh
    up_kwh += unused_kwh * part(lacking_kwh, total(option, unused_kwh, len(goal_kwh)))[option]
    low_kwh = goal_kwh[option] - stays.to_come(up_kwh)
    low_kwh = np.maximum(np.maximum(low_kwh, stays.floor_kwh[option]), -stays.so_far(down_kwh))
    high_kwh = goal_kwh[option] + stays.to_come(down_kwh)
    high_kwh = np.minimum(np.minimum(high_kwh, stays.ceiling_kwh[option]), stays.so_far(up_kwh))
    high_kwh = np.maximum(high_kwh, low_kwh)
    # Each car aims at the gain from which a fair part of all later flows leads to its goal.
    fair_kwh = up_kwh * part(in_kwh, cells.total(up_kwh))[cell]
    fair_kwh -= down_kwh * part(out_kwh, cells.total(down_kwh))[cell]
    aim_kwh = goal_kwh[option] - stays.to_come(fair_kwh)

    gain_kwh, held_kwh = np.zeros(len(option)), np.zeros(len(goal_kwh))
    owed_kwh = np.zeros(cells.group.max() + 1)
    place = (np.arange(len(cells)) - np.searchsorted(cells.group, cells.group))[cell[plugged]]
    order = np.argsort(place, kind="stable")
    # All groups' first steps are shared out at once, then all second steps, and so on.
    for layer in np.split(plugged[order], np.flatnonzero(np.diff(place[order])) + 1):
        own, label = np.unique(cell[layer], return_inverse=True)
        before_kwh, low, high = held_kwh[option[layer]], low_kwh[layer], high_kwh[layer]
        wanted_kwh = in_kwh[own] - out_kwh[own] + owed_kwh[cells.group[own]]
        added_kwh = _share_out(
            wanted_kwh,
            label,
            np.clip(before_kwh - down_kwh[layer], low, high) - before_kwh,
            np.clip(before_kwh + up_kwh[layer], low, high) - before_kwh,
            aim_kwh[layer] - before_kwh,
        )
        gain_kwh[layer] = held_kwh[option[layer]] = before_kwh + added_kwh
        owed_kwh[cells.group[own]] = wanted_kwh - total(label, added_kwh, len(own))
    return gain_kwh


def part(amounts: Floats, wholes: Floats) -> Floats:
    """The ratio, kept between 0 and 1."""
    return np.clip(amounts / np.maximum(wholes, _TINY_KWH), 0.0, 1.0)


def _share_out(wanted: Floats, label: Ints, least: Floats, most: Floats, aim: Floats) -> Floats:
    """Amounts within their limits, all equally far from their aims, that sum to `wanted` by label.

    Where the limits forbid that sum, the nearest.
    """
    count, idle = len(wanted), np.clip(0.0, least, most)
    rising = (wanted > total(label, idle, count))[label]
    least, most = np.where(rising, idle, least), np.where(rising, most, idle)
    below = np.full(count, (least - aim).min(initial=0))
    above = np.full(count, (most - aim).max(initial=0))
    for _ in range(_HALVINGS):
        middle = (below + above) / 2
        short = total(label, np.clip(aim + middle[label], least, most), count) < wanted
        below, above = np.where(short, middle, below), np.where(short, above, middle)
    least, most = (np.clip(aim + end[label], least, most) for end in (below, above))
    reached = total(label, least, count)
    rest = part(wanted - reached, total(label, most - least, count))
    return np.asarray(least + (most - least) * rest[label])


_ZERO_KWH = 1e-7


def trim(
    trial: Trial,
    stays: Stays,
    cells: Cells,
    decisions: Decisions,
    chosen: Bools,
    gain_kwh: Floats,
    giving: Bools,
) -> Floats | None:
    """The cheapest gains of the `chosen` options; None if the site can take none.

    Each entry keeps its direction, or if idle takes that of its cell (`giving`). So no car charges
    and discharges at once, and its level needs a row only where it turns and where it leaves.
    The unknowns are counted from the limit nearer to `gain_kwh`, where the solver starts.
    """
    added_kwh = gain_kwh - stays.before(gain_kwh)
    entry = np.flatnonzero(chosen[stays.option])
    option, cell, added = stays.option[entry], cells.of_entry[entry], added_kwh[entry]
    idle = np.abs(added) < _ZERO_KWH
    falls = np.where(idle, giving[cell] & stays.discharges[option], added < 0)
    span_kwh = np.where(falls, stays.down_kwh[entry], stays.up_kwh[entry])
    full = np.abs(added) > span_kwh / 2
    sign = np.where(falls == full, 1.0, -1.0)
    added_kwh[entry] = -sign * span_kwh * full
    start_kwh = stays.so_far(added_kwh)

    leaves = np.diff(option, append=-1) != 0
    ends = np.flatnonzero(leaves | (falls != np.roll(falls, -1)))
    lengths = entry[ends] - stays.first[option[ends]] + 1
    rows = np.repeat(np.arange(len(ends)), lengths)
    terms = np.arange(len(rows)) + (ends + 1 - np.cumsum(lengths))[rows]
    levels = _matrix(rows, terms, 1.0, len(ends), len(entry))
    least_kwh = np.where(leaves, stays.least_kwh[option], stays.floor_kwh[option])
    most_kwh = np.where(leaves, stays.goal_kwh[option], stays.ceiling_kwh[option])
    # Rounding errors must not put `gain_kwh` itself out of reach.
    least_kwh = np.minimum(least_kwh, gain_kwh[entry]) - start_kwh[entry]
    most_kwh = np.maximum(most_kwh, gain_kwh[entry]) - start_kwh[entry]

    # The groups' own variables are tied to the sums over their cars.
    count, every = len(cells), np.arange(len(entry))
    in_kw, out_kw = decisions.in_kw_per_kwh[cell], decisions.out_kw_per_kwh[cell]
    flows = _matrix(
        cell + count * falls, every, np.where(falls, out_kw, -in_kw), 2 * count, len(entry)
    )
    shorts = _matrix(cells.parting_of[option], every, 1.0, len(cells.parting), len(entry))
    fixed = sums(stays, cells, decisions, chosen, start_kwh)
    tied = np.concatenate([column_indices(variable) for variable, _ in fixed])
    now = np.concatenate([values for _, values in fixed])
    changes = sparse.vstack([flows, shorts, levels], format="csr")
    discharged = falls / max(np.abs(added).sum(), 1.0)  # even free energy is not cycled for nothing
    found = trial.explore(
        span_kwh,
        -sign * discharged,
        _matrix(np.arange(len(tied)), tied, 1.0, changes.shape[0], tied.max() + 1),
        sparse.csr_array(changes @ sparse.diags_array(sign)),
        np.append(now, least_kwh[ends]),
        np.append(now, most_kwh[ends]),
    )
    if found is None:
        return None
    added_kwh[entry] += sign * found
    return stays.so_far(added_kwh)


def sums(
    stays: Stays, cells: Cells, decisions: Decisions, chosen: Bools, gain_kwh: Floats
) -> list[tuple[Expr, Floats]]:
    """The groups' variables, each with the value that these schedules give it."""
    added_kwh = gain_kwh - stays.before(gain_kwh)
    short_kwh = stays.goal_kwh * chosen - gain_kwh[stays.last]
    return [
        (decisions.charge_kw, cells.total(np.maximum(added_kwh, 0)) * decisions.in_kw_per_kwh),
        (decisions.discharge_kw, cells.total(np.maximum(-added_kwh, 0)) * decisions.out_kw_per_kwh),
        (decisions.short_kwh, total(cells.parting_of, short_kwh, len(cells.parting))),
    ]


def _matrix(rows: Ints, columns: Ints, values: Floats | float, height: int, width: int) -> Matrix:
    return sparse.csr_array((np.zeros(len(rows)) + values, (rows, columns)), shape=(height, width))


def state(
    stage: Operation, lot: LotSettings, stays: Stays, kinds: list[Kind]
) -> tuple[Flows, Expr, tables.Gains]:
    shares = Shares.state(stage, stays, kinds, integer=False)
    cells = managed.Cells.of(stays, _groups(stays, stage.timeline), stage.timeline.steps)
    flows, decisions = managed.state(stage, lot, stays, cells, shares.each, alone=False)

    def among_cars(relaxed: Floats, trial: Trial) -> Floats | None:
        chosen = shares.rounded(relaxed)
        if (values := shares.hold(chosen, trial)) is None:
            return None
        in_kwh = np.maximum(evaluate(decisions.charge_kw, values), 0) / decisions.in_kw_per_kwh
        out_kwh = np.maximum(evaluate(decisions.discharge_kw, values), 0) / decisions.out_kw_per_kwh
        range_kwh = (stays.goal_kwh - stays.least_kwh) * chosen
        ranges_kwh = total(cells.parting_of, range_kwh, len(cells.parting))
        given_up = part(evaluate(decisions.short_kwh, values), ranges_kwh)[cells.parting_of]
        goal_kwh = stays.goal_kwh * chosen - range_kwh * given_up
        plugged = np.flatnonzero(chosen[stays.option])
        near_kwh = split(stays, cells, plugged, goal_kwh, in_kwh, out_kwh)
        giving = out_kwh > in_kwh
        gain_kwh = trim(trial, stays, cells, decisions, chosen, near_kwh, giving)
        # Entries that are left idle may do better the other way. No turn can cost more.
        for _ in range(_TURNS * stays.discharges.any()):
            if gain_kwh is None or not trial.worth_exploring():
                break
            giving = ~giving
            turned_kwh = trim(trial, stays, cells, decisions, chosen, gain_kwh, giving)
            gain_kwh = gain_kwh if turned_kwh is None else turned_kwh
        if (
            gain_kwh is None
            or hold(trial, *sums(stays, cells, decisions, chosen, gain_kwh)) is None
        ):
            return None
        return gain_kwh

    stage.note(
        "cars are grouped by day in the search, and then each is scheduled. The gap holds what "
        'that loses; formulation = "individual" avoids it, and is slower.'
    )
    gain_kwh = stage.refine(IdlingRefiner(among_cars, decisions.flow_columns), len(stays.option))
    return flows, shares.each, tables.Gains(np.asarray, (gain_kwh,))


def _groups(stays: Stays, timeline: Timeline) -> Ints:
    """Options are alike if they leave on the same day, and agree in discharging and lending."""
    day = np.asarray(timeline.index.tz_localize(None)).astype("datetime64[D]").astype(np.int64)
    sort = stays.discharges + 2 * (stays.lendable_kwh > 0)
    return np.asarray((day[stays.step[stays.last]] - day.min()) * 4 + sort)
