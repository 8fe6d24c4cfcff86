"""Zones under their thermostats, alone or coupled through each other's temperatures."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from stochmg.assets.cooling.rolling import Smart, run_smart
from stochmg.assets.cooling.thermal import Run, Thermal
from stochmg.problem import Floats

_ROUNDS = 2
_SETTLED_C = 1e-7
_MOST_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Member:
    """A zone and its control. Two with the same numbers are equal, so that a run is made once."""

    zone: Thermal
    control: Smart | Floats
    """Or a schedule of set-points."""
    others: tuple[int, ...] = ()
    """The places in its group of the zones whose temperatures add to its load."""
    other_slope: float = 0.0
    """The load that a degree in each of them adds."""

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(pickle.dumps(astuple(self))).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Member) and self._digest == other._digest

    def beside(self, runs: Sequence[Run]) -> Thermal:
        added_kw = self.other_slope * sum(runs[k].temperature_c for k in self.others)
        return replace(self.zone, drive_kw=self.zone.drive_kw + added_kw)


@lru_cache(64)  # a scenario is built many times over
def run_group(group: tuple[Member, ...]) -> tuple[Run, ...]:
    """Each zone's year. Raises ValueError if their temperatures do not settle.

    Coupled zones choose in turn. Each takes the others' last runs as its forecast, and pays for
    the load that its own warmth adds to theirs, which makes the sum of their costs its objective.
    """
    runs = [Run(m.zone.highest_c, m.zone.highest_c, np.ones(len(m.zone.highest_c))) for m in group]
    coupled = len(group) > 1
    for _ in range(_ROUNDS if coupled else 1):
        for k, member in enumerate(group):
            zone = member.beside(runs)
            if isinstance(member.control, Smart):
                runs[k] = run_smart(zone, member.control, _cost_per_c(k, group, runs))
            else:
                runs[k] = zone.follow(member.control)
    if coupled:
        _settle(group, runs)
    for values in (values for run in runs for values in run):
        values.flags.writeable = False
    return tuple(runs)


def _cost_per_c(k: int, group: Sequence[Member], runs: Sequence[Run]) -> Floats:
    total = np.zeros(len(runs[k].load_kw))
    for member, run in zip(group, runs, strict=True):
        if k in member.others and isinstance(member.control, Smart):
            total += member.other_slope * member.control.cost_per_kw * (run.load_kw > 0)
    return total


def _settle(group: Sequence[Member], runs: list[Run]) -> None:
    """With the set-points held, make each load agree with the others' real temperatures."""
    held = [
        run.setpoint_c if isinstance(member.control, Smart) else member.control
        for member, run in zip(group, runs, strict=True)
    ]
    for _ in range(_MOST_SWEEPS):
        moved_c = 0.0
        for k, member in enumerate(group):
            zone, smart = member.beside(runs), isinstance(member.control, Smart)
            run = zone.hold(held[k]) if smart else zone.follow(held[k])
            moved_c = max(moved_c, np.abs(run.temperature_c - runs[k].temperature_c).max())
            runs[k] = run
        if moved_c < _SETTLED_C:
            return
    raise ValueError("their temperatures do not settle")
