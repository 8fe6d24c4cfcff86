"""What a scenario's dispatch columns mean, so that a saved run can be drawn without its case."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from stochmg.model.operation import Ledger
from stochmg.problem import Floats

Term: TypeAlias = tuple[str, str, str, int]
"""A dispatch column, its table of the case, its carrier, and 1 for supply or -1 for use."""

_MOST_OUTAGES = 20


def flows_kwh_per_year(ledger: Ledger, dispatch: Mapping[str, Floats]) -> dict[Term, float]:
    hours = ledger.timeline.hours_per_year
    return {
        (flow.column, flow.table, carrier, flow.direction): float(dispatch[flow.column] @ hours)
        for carrier, flows in ledger.flows.items()
        for flow in flows
    }


def outages(ledger: Ledger) -> list[list[int]]:
    """The longest spells in which a connection is out or limited, as first step and length."""
    down = np.zeros(ledger.timeline.steps, dtype=bool)
    for asset in ledger.assets.values():
        if asset.connection:
            available = np.asarray(getattr(asset, "availability", 1.0))
            down |= (available == 0) | (available < available.max())
    edges = np.flatnonzero(np.diff(down, prepend=False, append=False)).reshape(-1, 2)
    spells = [[int(first), int(end - first)] for first, end in edges]
    return sorted(spells, key=lambda spell: -spell[1])[:_MOST_OUTAGES]
