"""All that a page may draw on: a run's summary, its record and its dispatch. Never the case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from stochmg.reporting.charts import COLOURS, MORE_COLOURS
from stochmg.reporting.terminal import number

_BLUE, _ORANGE, _GREEN, _, _PINK, _SKY, _YELLOW, _ = COLOURS
_BY_TYPE = {
    "grid": _BLUE,
    "pv": _ORANGE,
    "battery": _GREEN,
    "chp": _PINK,
    "wind": _SKY,
    "parking_lot": MORE_COLOURS[0],
    "boiler": MORE_COLOURS[1],
    "generator": MORE_COLOURS[2],
}
_FOR_ASSETS = (_SKY, *MORE_COLOURS[::-1], _PINK, _YELLOW, _GREEN, _ORANGE, _BLUE)


def _unbuilt(sizes: dict[str, Any] | None) -> bool:
    return bool(sizes and not any(sizes.values()))


@dataclass(frozen=True, eq=False)
class Run:
    summary: dict[str, Any]
    record: dict[str, Any]
    dispatch: Callable[[int], pd.DataFrame] | None = None
    design_given: bool = False
    """A sweep priced one design, and planned none."""

    @property
    def currency(self) -> str:
        return str(self.summary["site"]["currency"])

    @cached_property
    def assets(self) -> dict[str, dict[str, Any]]:
        """By their names in a design, where one with candidate nodes is `NAME@NODE` for each."""
        found: dict[str, dict[str, Any]] = {}
        for name, table in self.record.get("case", {}).get("assets", {}).items():
            nodes = table.get("node")
            several = isinstance(nodes, list) and len(nodes) > 1
            found |= dict.fromkeys([f"{name}@{n}" for n in nodes] if several else [name], table)
        return found

    def money(self, amount: float) -> str:
        return f"{number(amount)}\N{NO-BREAK SPACE}{self.currency}"

    def type_of(self, asset: str) -> str:
        return str(self.assets.get(asset, {}).get("type", ""))

    @cached_property
    def colours(self) -> dict[str, str]:
        """By asset. The first of a common type has the same colour in every report."""
        found: dict[str, str] = {}
        design = self.summary.get("design", {})
        names = sorted(self.assets, key=lambda name: _unbuilt(design.get(name)))
        for name in names:  # what is not built comes last
            if (colour := _BY_TYPE.get(self.type_of(name))) and colour not in found.values():
                found[name] = colour
        free = [colour for colour in _FOR_ASSETS if colour not in found.values()]
        others = [name for name in names if name not in found]
        return found | {name: free[n % len(free)] for n, name in enumerate(others)}
