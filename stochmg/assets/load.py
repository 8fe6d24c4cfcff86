"""What assets that are loads share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from stochmg.algebra import Expr
from stochmg.assets.base import ELECTRICITY, Asset, Operation
from stochmg.inputs.schema import series, setting
from stochmg.inputs.series import Series


class Load(Asset):
    carrier: str = setting("What it draws.", default=ELECTRICITY, investment=True)
    unserved_cost_per_kwh: Series | None = series(
        "The cost of a shortage. Without it the load must be met.",
        unit="currency/kWh",
        default=None,
        ge=0,
    )

    def draw(self, stage: Operation, input_kw: Expr) -> None:
        """Take `input_kw` from the carrier, short of what goes unserved as a demand's does."""
        hours = stage.timeline.hours_per_year
        stage.consume(self.carrier, "input_kw", input_kw)
        stage.tally("input_kwh_per_year", input_kw * hours)
        if self.unserved_cost_per_kwh is not None:
            unserved_kw = stage.variable("unserved_kw", upper=input_kw)
            stage.supply(self.carrier, "unserved_kw", unserved_kw)
            stage.pay("unserved", unserved_kw, self.unserved_cost_per_kwh)
            stage.tally("unserved_kwh_per_year", unserved_kw * hours)
            stage.count("unserved_kwh_per_year", unserved_kw * hours)

    def unbought(self) -> Asset:
        """Its price buys its flexibility, so without that it is a plain load."""
        free = {"capex_fixed": 0.0, "om_fixed_per_year": 0.0, "day_ahead": None}
        return self.model_copy(update=free | self.inflexible())

    @abstractmethod
    def inflexible(self) -> dict[str, Any]:
        """The settings with which it draws as usual."""
