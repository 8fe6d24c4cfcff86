"""How a case's scenarios differ, and the case cut down to a few that stand for all."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochmg.case.data import CaseData, Figures, ScenarioReduction
from stochmg.case.document import plain
from stochmg.case.generated import Generated, written
from stochmg.case.inputs import field_of, flatten, setting_of
from stochmg.case.tables import Demand
from stochmg.case.tuning import source_of
from stochmg.errors import Caution
from stochmg.inputs.growth import factors
from stochmg.inputs.schema import traits
from stochmg.inputs.series import Series, is_number
from stochmg.inputs.sessions import Sessions
from stochmg.inputs.weather import Weather
from stochmg.inputs.weather.rows import GHI, WIND
from stochmg.runtime.mpi import spread
from stochmg.timeline import Timeline
from stochmg.uncertainty.reduction import MAX_REDUCED, fast_forward

_PART_UNITS = {GHI: "W/m²", WIND: "m/s"}


@dataclass(frozen=True)
class Quantity:
    """A number or a series of one scenario, with one value a step either way."""

    key: str
    name: str
    """The key; for a series within a drawn object, the key and then that series' name."""
    unit: str
    values: Series

    @property
    def can_fail(self) -> bool:
        return self.name.endswith("availability")

    def figures(self, timeline: Timeline) -> dict[str, float]:
        """What sums up its year."""
        if self.can_fail:
            lost_hours = (1 - self.values) * timeline.hours
            spell = np.cumsum(lost_hours == 0)
            return {
                "outage_hours_per_year": float(lost_hours.sum() * timeline.repeats),
                "longest_outage_hours": float(np.bincount(spell, lost_hours).max()),
            }
        mean = {"mean": float(np.average(self.values, weights=timeline.hours))}
        return mean | ({"peak": float(self.values.max())} if self.unit == "kW" else {})

    def monthly_means(self, timeline: Timeline) -> Series:
        sums = np.bincount(timeline.month, self.values * timeline.hours)
        return np.asarray(sums / timeline.month_hours)


@dataclass(frozen=True)
class YearInputs:
    """What varies, as one scenario has it."""

    quantities: list[Quantity]
    others: dict[str, str]
    """By key, a text that tells apart the values that cannot be measured, such as file names."""


def varying_keys(case: CaseData) -> list[str]:
    """The settings that any scenario or source changes."""
    keys = [key for scenario in case.scenarios for key, _ in flatten(scenario.set)]
    for source in case.sampler.tree.sources.values() if case.sampler else ():
        keys += source.targets()
    return list(dict.fromkeys(setting_of(case.document, key) for key in keys if not source_of(key)))


def year_of(case: CaseData, k: int, keys: list[str]) -> YearInputs:
    changes, timeline = case.changes(k), case.timeline
    # Drawn weather is measured as it is, so a table with no other change need not make power of it.
    tables = Counter(key.rpartition(".")[0] for key in keys)
    alone = {key for key in keys if tables[key.rpartition(".")[0]] == 1}
    needed = {n: v for n, v in changes.items() if not (n in alone and isinstance(v, Weather))}
    inputs = case.varied(k, needed)
    own = dict(flatten(case.scenarios[k].set))
    year = YearInputs([], {})
    for key in keys:
        value = inputs.value(key)
        source = case.sampler.supplied.get(key) if case.sampler else None
        if is_number(value) or isinstance(value, np.ndarray):
            unit = traits(field_of(case.document, key)).get("unit", "")
            values = np.broadcast_to(np.asarray(value, dtype=np.float64), timeline.steps)
            year.quantities.append(Quantity(key, key, unit, values))
        elif key.endswith("factor_by_year"):
            path = factors(0.0, value, horizon := inputs.finance.horizon_years)
            year.quantities.extend(
                Quantity(key, f"{key}.{n}", "", np.broadcast_to(path[n - 1], timeline.steps))
                for n in sorted({1, (horizon + 1) // 2, horizon})
            )
        elif isinstance(value, Sessions):  # drawn, listed or saved, they are measured alike
            parts = value.profiles(timeline).items()
            year.quantities.extend(Quantity(key, f"{key}.{part}", "", v) for part, v in parts)
        elif source and key in changes and key not in own:
            for part, values in source.profiles(key, changes[key], timeline).items():
                year.quantities.append(
                    Quantity(key, f"{key}.{part}", _PART_UNITS.get(part, ""), values)
                )
        else:
            year.others[key] = repr(plain(written(case.document, changes, key)))
    return year


def years(case: CaseData) -> Iterator[YearInputs]:
    """Each scenario in turn, so that only one is in memory."""
    keys = varying_keys(case)
    return (year_of(case, k, keys) for k in range(len(case.scenarios)))


def value_of(case: CaseData, k: int, key: str) -> Any:
    """A setting as scenario k writes or draws it; None where it has none."""
    return written(case.document, case.changes(k), key)


_SHORTAGE_RATIO = 50.0  # of a kWh unserved to one bought, where the case does not give both
_SEVERE = ("longest_outage_hours", "peak")


def reduce(case: CaseData, count: int) -> CaseData:
    """`case` with `count` of its scenarios; or itself, if it has no more than that."""
    size = len(case.scenarios)
    if count >= size:
        return case
    if size > MAX_REDUCED:
        raise case.error(
            f"uncertainty.reduce_to: {size:,} scenarios pass the limit of {MAX_REDUCED:,} that can "
            "be reduced. Make fewer."
        )
    features, figures, others = _measure(case)
    starts = [s.leaf.explicit if isinstance(s, Generated) else 0 for s in case.scenarios]
    paths = [case.stages.path(scenario) for scenario in case.scenarios]
    alike = [repr(own) for own in zip(starts, paths, others, strict=True)]
    groups = np.unique(alike, return_inverse=True)[1]
    kinds = int(groups.max()) + 1
    if kinds > count:
        keys = [
            key
            for key in {k: 0 for o in others for k in o}
            if len({o.get(key) for o in others}) > 1
        ]
        cause = f"differ in {', '.join(keys)}" if keys else "start from different [[scenarios]]"
        cause = "lie on different branches" if len({*paths}) > 1 and not keys else cause
        raise case.error(
            f"uncertainty.reduce_to = {count}: scenarios that {cause} cannot stand for each other, "
            f"and there are {kinds} kinds. Keep at least that many."
        )
    # Rare events keep their chance, and the worst of them stands only for itself.
    finer = np.unique(groups * size + case.strata, return_inverse=True)[1]
    if finer.max() < count:
        groups, kinds = finer, int(finer.max()) + 1
    severe = _severe(figures)[: min(count // 4, count - kinds)]
    alone = [k for k in severe if case.strata[k]]
    groups[alone] = kinds + np.arange(len(alone))
    selection = fast_forward(
        features, count, probabilities=case.probabilities, keep=severe, groups=groups
    )
    if len({*finer[selection.kept]}) <= finer.max():
        case.context.note(
            Caution(
                f"The {count} scenarios that are kept cannot hold the rare outages at their true "
                f"chance. Raise uncertainty.reduce_to to {finer.max() + 1:,} or more.",
                "rare_event_not_drawn",
            )
        )
    return replace(
        case,
        scenarios=tuple(case.scenarios[k] for k in selection.kept),
        probabilities=tuple(selection.probabilities.tolist()),
        reduction=ScenarioReduction(case, selection, tuple(severe), figures),
    )


def most_typical(case: CaseData) -> int:
    """The scenario nearest to the mean, among those with the likeliest files and other texts."""
    features, _, others = _measure(case)
    weights = np.array(case.probabilities)
    groups = np.unique([repr(own) for own in others], return_inverse=True)[1]
    alike = np.flatnonzero(groups == np.bincount(groups, weights).argmax())
    mean = np.average(features[alike], axis=0, weights=weights[alike])
    return int(alike[((features[alike] - mean) ** 2).sum(axis=1).argmin()])


def _measure(case: CaseData) -> tuple[Series, Figures, list[dict[str, str]]]:
    """Features, each roughly a share of the yearly bill; yearly figures; and what has neither."""
    timeline, weights = case.timeline, np.array(case.probabilities)
    raw: dict[str, dict[int, Series]] = defaultdict(dict)
    scales: dict[str, float] = defaultdict(float)
    site_kw = sum(float(demand.load_kw.mean()) for demand in case.base.demand.values())
    outage_hours = float(timeline.hours_per_year.sum()) / _shortage_ratio(case)
    figures: dict[tuple[str, str], list[float]] = defaultdict(list)
    others = []
    keys = varying_keys(case)

    def sum_up(k: int) -> tuple[dict[str, str], list[tuple[str, dict[str, float], Series, float]]]:
        year, rows = year_of(case, k, keys), []
        for q in year.quantities:
            own = float(np.abs(q.values).mean())
            size = outage_hours if q.can_fail else max(site_kw, own) if q.unit == "kW" else own
            rows.append((q.name, q.figures(timeline), _features(q, timeline), size))
        return year.others, rows

    for k, (texts, quantities) in enumerate(spread(sum_up, len(weights))):
        others.append(texts)
        for name, yearly, features, size in quantities:
            for figure, value in yearly.items():
                figures[name, figure].append(value)
            raw[name][k] = features
            scales[name] += weights[k] * size
    blocks = [np.zeros((len(weights), 1))]
    for name, rows in raw.items():
        # A scenario that lacks the quantity is in another group, so its filling is never used.
        filling = next(iter(rows.values()))
        blocks.append(np.array([rows.get(k, filling) for k in range(len(weights))]))
        blocks[-1] /= scales[name] or 1.0
    common = {key: np.array(own) for key, own in figures.items() if len(own) == len(weights)}
    return np.hstack(blocks), common, others


def _features(quantity: Quantity, timeline: Timeline) -> Series:
    if quantity.can_fail:
        return np.array([hours / math.sqrt(2) for hours in quantity.figures(timeline).values()])
    parts = [quantity.monthly_means(timeline)]
    if quantity.unit == "kW":
        parts.append(np.maximum.reduceat(quantity.values, timeline.month_first_step) / 2)
    return np.asarray(np.concatenate(parts) / math.sqrt(len(parts[0])))


def _shortage_ratio(case: CaseData) -> float:
    """How many ordinary hours cost as much as one hour without supply."""
    shortage, price = 0.0, 0.0
    for table in case.base.tables.values():
        for name, field in type(table).model_fields.items():
            value = getattr(table, name)
            if isinstance(value, np.ndarray) and traits(field).get("unit") == "currency/kWh":
                if isinstance(table, Demand):
                    shortage = max(shortage, float(value.mean()))
                elif getattr(table, "connection", False):
                    price = max(price, float(value.mean()))
    return shortage / price if shortage and price else _SHORTAGE_RATIO


def _severe(figures: Figures) -> list[int]:
    """The scenarios with the longest outages, and then those with the highest peaks."""
    return list(
        dict.fromkeys(
            int(values.argmax())
            for wanted in _SEVERE
            for (_, figure), values in figures.items()
            if figure == wanted and values.max() > values.min()
        )
    )
