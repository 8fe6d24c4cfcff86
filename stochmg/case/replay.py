"""The tables of a case that speak of running without foresight."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import model_validator

from stochmg.inputs.schema import Table, series, setting
from stochmg.inputs.series import Series


class Replay(Table):
    """How `evaluate` runs a design with `--dispatch rolling` or `rules`. Nothing else reads it."""

    window_hours: float = setting(
        "For `rolling`: how far ahead each decision looks, at the least.",
        unit="h",
        default=24.0,
        ge=1,
        le=168,
    )
    forecast: Literal["persistence", "perfect"] = setting(
        "For `rolling`: `persistence` expects what recent like days brought, and `perfect` knows "
        "every series. Neither foresees an outage or a car.",
        default="persistence",
    )
    forecast_days: int = setting(
        "For `persistence`: how many like days are averaged.", unit="days", default=3, ge=1, le=28
    )
    known: tuple[str, ...] = setting(
        "For `rolling`: the dotted keys of series that are published ahead, such as a day-ahead "
        "price. A tariff is always known.",
        default=(),
    )
    threshold_kw: Series | None = series(
        "For `rules`: batteries discharge to hold imports down to this, and recharge below it. "
        "Without it they store only the site's own surplus.",
        unit="kW",
        default=None,
        ge=0,
    )
    merit_order: Literal["cost", "emissions"] = setting(
        "For `rules`: sources are taken in rising order of `cost` or of `emissions`.",
        default="cost",
    )


class Backup(Table):
    """What the site keeps ready for a grid outage that it cannot see coming."""

    hours: float | None = setting(
        "The critical load must be carried for this long, from any start.",
        unit="h",
        default=None,
        gt=0,
        le=168,
    )
    critical_share: Series = series(
        "The critical load, as a part of the electric demands.",
        unit="fraction",
        default=1.0,
        ge=0,
        le=1,
    )
    critical_kw: Series | None = series(
        "The critical load itself, instead of `critical_share`.", unit="kW", default=None, ge=0
    )
    reserve_soc: float = setting(
        "The level that each battery keeps for outages, as a part of its capacity.",
        unit="fraction",
        default=0.0,
        ge=0,
        le=1,
    )
    recovery_hours: float = setting(
        "The time allowed for refilling the batteries after an outage.",
        unit="h",
        default=24.0,
        gt=0,
    )

    @model_validator(mode="after")
    def _one_critical_load(self) -> Self:
        if self.critical_kw is not None and "critical_share" in self.model_fields_set:
            raise ValueError("give critical_share or critical_kw, not both")
        return self
