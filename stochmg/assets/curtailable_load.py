"""A load of which a part may be dropped by agreement."""

from __future__ import annotations

from typing import Any

import pandas as pd

from stochmg.assets.base import Operation
from stochmg.assets.load import Load
from stochmg.assets.registry import register
from stochmg.inputs.schema import series, setting
from stochmg.inputs.series import Series


@register("curtailable_load")
class CurtailableLoad(Load):
    """A load that may be cut at a price. What is cut is not made up, and is not unserved energy."""

    load_kw: Series = series("What it draws if nothing is cut.", unit="kW", ge=0)
    cost_per_kwh: Series = series("The cost of each kWh cut.", unit="currency/kWh", ge=0)
    max_share: Series = series(
        "The part of the load that may be cut.", unit="fraction", default=1.0, ge=0, le=1
    )
    max_kwh_per_day: float | None = setting(
        "The most that is cut in one calendar day.", unit="kWh", default=None, ge=0
    )

    def inflexible(self) -> dict[str, Any]:
        return {"max_share": self.max_share * 0.0}

    def operate(self, stage: Operation) -> None:
        timeline = stage.timeline
        curtailed_kw = stage.variable("curtailed_kw", upper=self.load_kw * self.max_share)
        self.draw(stage, self.load_kw - curtailed_kw)
        stage.report("load_kw", self.load_kw)
        stage.report("curtailed_kw", curtailed_kw)
        stage.pay("load_curtailment", curtailed_kw, self.cost_per_kwh)
        stage.tally("curtailed_kwh_per_year", curtailed_kw * timeline.hours_per_year)
        if self.max_kwh_per_day is not None:
            day, dates = pd.factorize(timeline.index.tz_localize(None).normalize())
            daily_kwh = (curtailed_kw * timeline.hours).sum_by(day, len(dates))
            stage.constrain("daily_limit", daily_kwh <= self.max_kwh_per_day)
