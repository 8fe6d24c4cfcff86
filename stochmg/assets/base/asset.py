"""What every technology is made from."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from stochmg.algebra import Expr, Numbers
from stochmg.assets.base.backup import BackupSource, BackupStore, BackupSwitch, BackupTank
from stochmg.assets.base.keys import (
    Nodes,
    PowerFactor,
    capital,
    footprint,
    network_key,
    upkeep,
)
from stochmg.assets.base.names import (
    RESERVE,
)
from stochmg.assets.base.stages import Investment, Operation
from stochmg.assets.prices import PER_UNIT, PriceCurves, Replacement, with_last_prices
from stochmg.assets.sizes import Size
from stochmg.inputs.schema import Table, setting, traits
from stochmg.problem import Bools, Floats, Ints
from stochmg.timeline import Timeline

A = TypeVar("A", bound="Asset")
Role = Literal["unit", "weather", "store", "meter", "load", "lot"]
"""How fixed rules run a technology. `Asset.rule_role` says what each asks of it."""


class Link(NamedTuple):
    """What an asset carries between two nodes."""

    carrier: str
    from_node: str
    to_node: str


class CounterfactualAsset(NamedTuple):
    """A plainer way to run the same equipment, and what to call it."""

    name: str
    asset: Asset


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlledCars:
    """Cars with schedules of their own, as a controller meets them.

    An *option* is one car on one type of charger, and an *entry* is one step of an option. Energy
    is the battery's gain since it arrived.
    """

    plugged: Bools
    """By option, as are the next three: whether the car takes this charger."""
    first: Ints
    last: Ints
    """Its first and last entries."""
    goal_kwh: Floats
    option: Ints
    """By entry, as are the next three."""
    step: Ints
    least_kwh: Floats
    """From which the goal is still within reach."""
    most_kwh: Floats
    charge_efficiency: float
    discharge_efficiency: float
    missed_cost_per_kwh: float | None


class Asset(Table):
    """A technology: its settings as fields, one method for its sizes and one for its operation."""

    type_name: ClassVar[str]
    connection: ClassVar[bool] = False
    """A link to the world outside. It operates last, so it can see the site's own flows."""
    programme: ClassVar[bool] = False
    """Terms with the grid operator. It stands at no node, and operates after the connections."""
    flexible: ClassVar[bool] = False
    """It may call `offer_flexibility`."""
    renewable: ClassVar[bool] = False
    """The electricity that it supplies counts as renewable."""
    stationary_storage: ClassVar[bool] = False
    """Its `size_kwh` counts as the site's fixed store of electricity."""
    ageing_size: ClassVar[str | None] = None
    """The size whose output or capacity falls with age, as `condition` says."""
    visits: ClassVar[str | None] = None
    """The field, such as `sessions`, that holds what comes to it and no series describes."""
    known_ahead: ClassVar[tuple[str, ...]] = ()
    """The fields that a contract or a timetable settles. A controller forecasts the others."""

    label: Annotated[str, Field(max_length=80)] | None = setting(
        "What reports call it within a sentence, such as `rooftop solar`. By default, its type.",
        default=None,
        investment=True,
    )
    catalogue: str | None = setting(
        "The entry of the catalogue that gives the costs, life and efficiencies not written here.",
        default=None,
        investment=True,
    )
    capex_fixed: float = capital(
        "The price of building at all, due with each purchase of any size.", unit="currency"
    )
    om_fixed_per_year: float = upkeep("Upkeep, due for each purchase.", unit="currency/year")
    life_years: float | None = setting(
        "Years until it is bought again. Required with any purchase price.",
        unit="years",
        default=None,
        ge=0.1,
        investment=True,
    )
    capex_by_size: PriceCurves | None = setting(
        "In place of `capex_per_kw` or `capex_per_kwh`: pairs of a size and its price per unit, as "
        "in `{ size_kw = [[100, 2300], [1000, 1500]] }`. The whole price is linear between them.",
        default=None,
        investment=True,
    )
    replacement_price_share: float = setting(
        "What it costs to buy again after `life_years`, over the purchase price.",
        unit="fraction",
        default=1.0,
        ge=0,
        le=10,
        investment=True,
    )
    replacements: tuple[Replacement, ...] | None = setting(
        "Parts renewed within each life, at their own age and price.", default=None, investment=True
    )
    existing: bool = setting(
        "Already there: no capital at year 0, but replacements.", default=False, investment=True
    )
    age_years: float = setting(
        "The age of existing equipment.", unit="years", default=0.0, ge=0, investment=True
    )
    stage_years: tuple[Annotated[int, Field(ge=0, strict=True)], ...] | None = setting(
        "Those of `stages.years` in which it may be bought; by default all. A size given as a "
        "number, and a `min`, come in the first of them.",
        default=None,
        investment=True,
    )
    area: str | None = setting(
        "Where it stands: a name in `limits.area_m2`. For types with an area per unit of size.",
        default=None,
        investment=True,
    )
    day_ahead: tuple[str, ...] | None = setting(
        "Its operating decisions that are fixed before the scenario is known, by name.",
        default=None,
        investment=True,
    )
    earns_net_metering: bool | None = setting(
        "Whether its electricity may be exported under net metering. By default that of sun and "
        "wind may, also after a stay in a battery.",
        default=None,
        investment=True,
    )
    node: Nodes | None = network_key(
        "Where it stands on a network, or a list of candidates among which its size is divided."
    )
    power_factor: PowerFactor | None = network_key(
        "On a network: reactive power flows with its electricity, or against it if this is "
        "negative. Without it there is none."
    )

    def invest(self, stage: Investment) -> None:
        """Declare the sizes. An asset with none need not override this.

        Parameters
        ----------
        stage : Investment
            Stage one, as this asset sees it.
        """

    @abstractmethod
    def operate(self, stage: Operation) -> None:
        """State the equations of one scenario.

        Parameters
        ----------
        stage : Operation
            The scenario, as this asset sees it. The fields hold that scenario's values.
        """

    def condition(self, year: int, bought: int = 0) -> float:
        """The part of its output or capacity when new that it has in a year.

        Parameters
        ----------
        year : int
            The year of the horizon, from 1.
        bought : int
            The year at whose end it was first bought. It is as new again after each `life_years`.
        """
        return 1.0

    def lowest_condition(self, year: int) -> float:
        """The least of its `condition` within a year. `[backup]` counts a store at this."""
        return self.condition(year)

    def worn(self, condition: float) -> Self:
        """The asset to operate while it is in this `condition`."""
        return self

    def in_outage(self) -> BackupSource | BackupStore | BackupTank | BackupSwitch | None:
        """What it gives when the grid is down, for `[backup]` and the chance of riding through.

        Returns
        -------
        BackupSource, BackupStore or None
            With None, the default, it is not counted.
        """
        return None

    def cars_in_outage(self, timeline: Timeline, hours: float) -> BackupSource | None:
        """What its cars can keep up through any outage of these hours."""
        return None

    def stores(self) -> str | None:
        """The carrier that it stores for the site, if it can keep a `reserve_kwh` of that."""
        return None

    def reserve_level_kwh(self, sizes: Mapping[str, float]) -> float:
        """For such a store: the level at which the reserve among these sizes is full."""
        return sizes[RESERVE]

    def made_from_electricity(self) -> Collection[str]:
        """The carriers that it supplies from electricity, which a grid's outage then cuts too."""
        return ()

    def fuel_on_demand(self) -> str | None:
        """The fuel of a sole output that can be set anywhere up to its capacity, in any step."""
        return None

    @property
    def earns_credit(self) -> bool:
        """Whether its electricity may be exported under net metering."""
        return self.renewable if self.earns_net_metering is None else self.earns_net_metering

    def net_metered(self) -> bool:
        """For a connection: whether what it takes from the site earns a retail credit."""
        return False

    def rule_role(self) -> Role | None:
        """How the dispatch `rules` run it. They read its costs and limits from its equations.

        Returns
        -------
        str or None
            `"unit"`: each variable runs from zero up and takes its place in the merit order, and
            all share one capacity. `"weather"`: a unit whose output is lost if it is not used.
            `"store"`: it has the variables `charge_kw` and `discharge_kw`, and a `level` named
            `level_kwh`. The other roles serve built-in types. With None, the default, the rules
            refuse it by name.
        """
        return None

    def timetabled(self, timeline: Timeline) -> list[tuple[str, str, float]]:
        """For a fleet: each row of its timetable as a label, its place, and its runs a year."""
        return []

    def as_replayed(self) -> Asset:
        """The asset whose equations a replay must keep, and whose books price it."""
        return self

    def as_controlled(self, known: Collection[str]) -> Asset:
        """The asset as a controller weighs it, with no row or bound that looks ahead in a series.

        Parameters
        ----------
        known
            Its fields that `replay.known` names as published ahead.
        """
        return self

    def as_forecast(self) -> Asset:
        """The asset in a forecast, without events that no series holds and nobody foresees."""
        return self

    def controlled_cars(
        self, timeline: Timeline, sizes: Mapping[str, float]
    ) -> ControlledCars | None:
        """Of what `as_replayed` gives: its cars, if each has a schedule of its own."""
        return None

    def recast(self, kind: type[A], **changes: object) -> A:
        """Its settings, with these changes and no validation, as another class."""
        return kind.model_construct(self.model_fields_set, **(vars(self) | changes))

    def link(self) -> Link | None:
        """Its ends, if it joins two nodes and so stands at none."""
        return None

    def counterfactual(self) -> CounterfactualAsset | None:
        """A variant with the same sizes. Results say what the asset is worth against it."""
        return None

    def unbought(self) -> Asset | None:
        """What doing nothing keeps of it. Equipment is gone, but a load comes all the same."""
        return None

    def left_among(self, assets: Mapping[str, Asset]) -> Asset:
        """What it becomes when a study takes out all but these assets."""
        return self

    def faults_among(self, assets: Mapping[str, Asset]) -> Iterable[str]:
        """What is wrong with its references to the site's other assets."""
        return ()

    def may_be_bought_in(self, year: int) -> bool:
        return self.stage_years is None or year in self.stage_years

    @property
    def first_stage_year(self) -> int:
        return min(self.stage_years or [0])

    @classmethod
    def keys_of_kind(cls, kind: str) -> list[str]:
        return [key for key, f in cls.model_fields.items() if traits(f).get("kind") == kind]

    @model_validator(mode="before")
    @classmethod
    def _curves(cls, given: Any) -> Any:
        return with_last_prices(given)

    @model_validator(mode="after")
    def _parts(self) -> Self:
        for part in self.replacements or ():
            if self.life_years is not None and part.age_years >= self.life_years:
                raise ValueError(
                    f"replacements: age_years = {part.age_years:g} is not below life_years. For "
                    "the price at the end of a life, give replacement_price_share"
                )
            for name, per in PER_UNIT.items():
                if getattr(part, f"price_{per}") and getattr(self, name, None) is None:
                    raise ValueError(f"replacements: it has no {name}. Remove price_{per}")
        return self

    @model_validator(mode="after")
    def _ownership(self) -> Self:
        priced = [key for key in self.keys_of_kind("capital") if getattr(self, key)]
        if priced and self.life_years is None:
            raise ValueError(f"{priced[0]} is given, so add life_years, the years that it lasts")
        if self.stage_years is not None and (self.existing or not self.stage_years):
            raise ValueError(
                "it exists, so it is not bought. Remove stage_years"
                if self.existing
                else "stage_years is empty. List a year, or remove the asset"
            )
        if self.age_years and not self.existing:
            raise ValueError("age_years is for existing equipment. Add existing = true")
        if self.life_years is not None and self.age_years > self.life_years:
            raise ValueError(
                f"age_years = {self.age_years:g} is past life_years = {self.life_years:g}. "
                "Set life_years to the age at which it will be replaced"
            )
        for key in self.keys_of_kind("size") if self.existing else ():
            if getattr(self, key) is not None and not getattr(self, key).given:
                raise ValueError(
                    f"it exists, so {key} must be a number. Add a second asset for an extension"
                )
        return self

    @model_validator(mode="after")
    def _placed(self) -> Self:
        keys = self.keys_of_kind("footprint")
        given = [key for key in keys if getattr(self, key)]
        if given and self.area is None:
            raise ValueError(f'{given[0]} is given, so say where it stands, as in area = "roof"')
        if self.area is not None and not keys:
            raise ValueError("this type takes up no area. Remove area")
        if self.area is not None and not self.model_fields_set.intersection(keys):
            raise ValueError(f"area is given, so add {keys[0]}")
        return self


def grid_down(assets: Mapping[str, Asset], steps: int) -> Bools:
    """The steps in which some connection is down."""
    links = [getattr(asset, "availability", 1.0) for asset in assets.values() if asset.connection]
    return np.asarray(sum((np.equal(up, 0) for up in links), np.zeros(steps)) > 0)


class RatedAsset(Asset):
    """A technology with one size, `size_kw`, and upkeep that grows with its output."""

    size_kw: Size
    capex_per_kw: float = capital("The price of each kW.", unit="currency/kW")
    om_per_kw_year: float = upkeep("Upkeep of each kW.", unit="currency/kW/year")
    om_per_kwh: float = setting("Upkeep per kWh of output.", unit="currency/kWh", default=0.0, ge=0)
    area_m2_per_kw: float = footprint("The area that each kW takes up.", unit="m2/kW")

    def invest(self, stage: Investment) -> None:
        size_kw = stage.size(
            "size_kw", self.size_kw, capex=self.capex_per_kw, om_per_year=self.om_per_kw_year
        )
        stage.occupy(size_kw * self.area_m2_per_kw)

    def rule_role(self) -> Role | None:
        return "unit"

    def produce(self, stage: Operation, carrier: str, available_per_kw: Numbers = 1.0) -> Expr:
        r"""Supply `output_kw`, up to the available part of the size, and pay its upkeep.

        Notes
        -----
        Row `UNIT.output_kw.upper`: $a_t$ is the `availability`, or the `output_per_kw` of `pv` and
        `wind`, which curtail the rest.

        $$
        P_t \le a_t X
        $$
        """
        stage.capacity(most_kw := stage.size("size_kw") * available_per_kw)
        output_kw = stage.variable("output_kw", upper=most_kw)
        stage.supply(carrier, "output_kw", output_kw)
        stage.pay("variable_om", output_kw, self.om_per_kwh)
        return output_kw
