"""Boilers that burn a fuel."""

from __future__ import annotations

from stochmg.assets import base
from stochmg.assets.base import HEAT, Operation
from stochmg.assets.generation import burner
from stochmg.assets.generation.burner import Burner
from stochmg.assets.registry import register
from stochmg.assets.sizes import Size, size
from stochmg.inputs.schema import setting


@register("boiler")
class Boiler(Burner):
    """Heat from a fuel. Size and `om_per_kwh` are heat output."""

    size_kw: Size = size("Heat output.", unit="kW")
    fuel: str = base.fuel()
    efficiency: float = setting("Heat out per fuel in.", gt=0, le=base.MAX_BURNER_EFFICIENCY)

    def fuel_on_demand(self) -> str | None:
        # A size that is chosen would count in `evaluate` and not in `plan`.
        free = self.size_kw.given and not (self.committed or self.ramp_per_hour)
        return self.fuel if free else None

    def operate(self, stage: Operation) -> None:
        r"""Supply heat, and burn the fuel.

        Notes
        -----
        A `boiler` or a `biomass_boiler`, whose output is heat:

        $$
        \text{fuel}_t = B_t / \eta
        $$
        """
        _, burn_kw = self.run(stage, HEAT)
        stage.consume(self.fuel, "fuel_kw", burn_kw / self.efficiency)


@register("biomass_boiler")
class BiomassBoiler(Boiler):
    """A boiler whose fire cannot be turned far down. Size and `om_per_kwh` are heat output."""

    efficiency: float = setting(
        "Heat out per fuel in. The default is assumed.",
        default=0.8,
        gt=0,
        le=base.MAX_BURNER_EFFICIENCY,
    )
    min_load: float = burner.min_load(0.3)
