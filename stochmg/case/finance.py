"""The `[finance]` table."""

from __future__ import annotations

from stochmg.inputs.schema import Table, setting


class Finance(Table):
    """How costs in different years are added up."""

    horizon_years: int = setting("The years that the plan covers.", unit="years", ge=1, le=200)
    discount_rate: float = setting("The real yearly discount rate.", gt=-0.5, lt=1)
    co2_price_per_kg: float = setting(
        "A price on all emissions.", unit="currency/kg", default=0.0, ge=0
    )
