"""A run's dispatch columns, grouped into the streams that a reader thinks of."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import pandas as pd

from stochmg.reporting.charts import COLOURS, GREY
from stochmg.reporting.page.run import Run

DEMAND_COLOUR, LOSS_COLOUR, SHORT_COLOUR = "#C5CBD1", "#5A5A5A", COLOURS[3]
BOUGHT = "Bought"
_LOSSES = "network.losses_kw"
_MOST = 9
"""Streams on one side of a carrier's balance. The smallest of any more are shown as one."""


@dataclass
class Stream:
    """What one asset, or all demands together, put into one carrier or take from it."""

    name: str
    colour: str
    asset: str | None
    carrier: str
    direction: int
    kwh_per_year: float = 0.0
    columns: dict[str, float] = field(default_factory=dict)
    """Each with its sign."""

    def kw(self, dispatch: pd.DataFrame) -> pd.Series[float]:
        zero = pd.Series(0.0, dispatch.index)
        return sum((dispatch[c] * sign for c, sign in self.columns.items() if c in dispatch), zero)


def streams(run: Run) -> list[Stream]:
    """Empty for a run that was saved before carriers were recorded."""
    flows = list(run.record.get("flows", []))
    losses_kwh = run.summary["figures"].get("network.losses_kwh_per_year")
    if flows and losses_kwh and all(flow["column"] != _LOSSES for flow in flows):
        lost = {"column": _LOSSES, "table": "network", "carrier": "electricity", "direction": -1}
        flows.append(lost | {"kwh_per_year": losses_kwh})
    found: dict[tuple[str, str | None, str, int], Stream] = {}
    for flow in flows:
        name, colour, asset = _owner(run, flow["table"], flow["column"])
        direction, sign = flow["direction"], 1
        if asset and run.type_of(asset) == "pipe":  # it only moves energy, and loses some
            name, colour, asset, direction, sign = "Pipe losses", LOSS_COLOUR, None, -1, -direction
        key = (name, asset, flow["carrier"], direction)
        stream = found.setdefault(key, Stream(name, colour, *key[1:]))
        stream.kwh_per_year += sign * flow["kwh_per_year"]
        stream.columns[flow["column"]] = sign
    sides: dict[tuple[str, int], list[Stream]] = defaultdict(list)
    for stream in found.values():
        if abs(stream.kwh_per_year) > 1e-6:
            sides[stream.carrier, stream.direction].append(stream)
    return [stream for side in sides.values() for stream in _few(side)]


def _owner(run: Run, table: str, column: str) -> tuple[str, str, str | None]:
    section, _, name = table.partition(".")
    if column.endswith(".unserved_kw"):
        return "Not served", SHORT_COLOUR, None
    if section == "assets":
        return name, run.colours.get(name, GREY), name
    return {
        "demand": ("Demand", DEMAND_COLOUR, None),
        "fuels": (BOUGHT, GREY, None),
        "carriers": ("Vented", GREY, None),
        "network": ("Network losses", LOSS_COLOUR, None),
    }.get(section, (table, GREY, None))


def _few(side: list[Stream]) -> list[Stream]:
    """Demand first, and then from the largest."""
    side = sorted(side, key=lambda s: (s.colour != DEMAND_COLOUR, -s.kwh_per_year))
    rest = [stream for stream in side if stream.asset][_MOST - 1 :]
    if len(rest) < 2:
        return side
    others = Stream("Other equipment", GREY, None, rest[0].carrier, rest[0].direction)
    for stream in rest:
        others.kwh_per_year += stream.kwh_per_year
        others.columns |= stream.columns
    return [*(stream for stream in side if stream not in rest), others]
