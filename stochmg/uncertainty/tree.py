"""The `[uncertainty]` table, and its scenario tree: leaves, probabilities and random numbers."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from stochmg.errors import Caution, suggest
from stochmg.inputs.context import Context
from stochmg.inputs.faults import sentence, show, validate
from stochmg.inputs.schema import Table, setting
from stochmg.inputs.series import Series
from stochmg.uncertainty import rare
from stochmg.uncertainty.signs import SignRanges, ranges_of
from stochmg.uncertainty.sobol import sobol_point
from stochmg.uncertainty.source import Source, source_types

MAX_SCENARIOS = 100_000


class Uncertainty(Table):
    """Generated scenarios. Each `[uncertainty.NAME]` table under it is a source.

    Sources that supply a key draw first, and those that change one follow in the file's order. In a
    product, a source that can list its outcomes, such as independent discrete factors, needs no
    `branches`.

    `[[scenarios]]` beside this table form the tree's first level: they take turns in the `count`,
    and the years drawn from each share its probability. A value that such a scenario sets wins over
    a source that supplies it, and factors and outages apply on top. It may also set a source's
    number, such as `uncertainty.cars.cars_per_day`. The branches of sources with `known_from_year`
    take turns in the same way.
    """

    count: int | None = setting(
        'The number of scenarios. Required, except with `join = "product"`.',
        default=None,
        ge=1,
        le=MAX_SCENARIOS,
    )
    seed: int = setting("Another seed gives other scenarios.", default=0, ge=0)
    join: Literal["joint", "product"] = setting(
        "`joint` draws every source anew for each scenario. `product` makes a scenario of every "
        "combination of the sources' branches.",
        default="joint",
    )
    sampling: Literal["random", "sobol"] = setting(
        "`sobol` spreads year-level factors evenly, by a scrambled Sobol sequence.",
        default="random",
    )
    stratify_rare: bool = setting(
        "Draw outages that come in under a third of scenarios on purpose, and weight those "
        "scenarios by their true chance. With `false` all are plain, equally likely draws.",
        default=True,
    )
    reduce_to: int | None = setting(
        "Keep this many scenarios, chosen by fast forward selection. It needs no source.",
        default=None,
        ge=1,
    )


def read_uncertainty(
    raw: object, context: Context, faults: list[str]
) -> tuple[Uncertainty | None, dict[str, Source | None]]:
    """The settings and each source; None for those whose faults were added to `faults`."""
    if raw is None:
        return None, {}
    if not isinstance(raw, Mapping):
        faults.append("uncertainty must be a table. Head it with [uncertainty].")
        return None, {}
    tables = {
        name: table
        for name, table in raw.items()
        if isinstance(table, Mapping) and name not in Uncertainty.model_fields
    }
    own = {key: value for key, value in raw.items() if key not in tables}
    settings = validate(Uncertainty, own, "uncertainty", context, faults)
    if not tables and not own.keys() <= {"reduce_to", "seed"}:
        faults.append(
            "uncertainty has no source. Add an [uncertainty.NAME] table with a type: "
            f"{', '.join(source_types())}."
        )
    return settings, {name: _source(name, t, context, faults) for name, t in tables.items()}


def _source(
    name: str, table: Mapping[str, object], context: Context, faults: list[str]
) -> Source | None:
    key, types, given = f"uncertainty.{name}", source_types(), table.get("type")
    if "." in name or not name.strip() or not name.isprintable():
        faults.append(
            f"uncertainty.{show(name)}: a name cannot be empty or hold dots or control "
            "characters. Rename it."
        )
    elif given is None:
        faults.append(f"{key}.type is missing. {suggest(name, types)}")
    elif not isinstance(given, str) or given not in types:
        hint = suggest(str(given), types)
        faults.append(f"{key}.type = {show(given)} is not a known type. {hint}")
    else:
        own = {k: v for k, v in table.items() if k != "type"}
        source = validate(types[given], own, key, context, faults)
        try:
            if source:
                _ranges(source)
            return source
        except ValueError as error:
            faults.append(f"{key}: {sentence(str(error))}")
    return None


def _ranges(source: Source) -> SignRanges | None:
    """The branches of a source that tells of the future. Faults raise ValueError."""
    if source.known_from_year is None:
        if isinstance(source.branches, tuple | dict):
            raise ValueError("branches has names, so add known_from_year, or give a number")
        return None
    if (sign := source.sign()) is None:
        raise ValueError(
            f"a source of type {source.type_name} draws no one number by which futures could be "
            "told apart. Move known_from_year to a factors source, which may multiply a number of "
            "this one"
        )
    if not source.persistent:
        raise ValueError(
            "it is drawn anew each year, so it tells nothing of later ones. Remove "
            "known_from_year, or set persistent = true"
        )
    return ranges_of(sign, source.branches)


# Streams of random numbers. They are part of every released result: never renumber them.
_OWN, _OUT_OF_SAMPLE, _SOBOL, _ROUNDS, _EXPLICIT, _RARITY = range(6)


@dataclass(frozen=True)
class Leaf:
    """Where one scenario lies in the tree. It settles every random number of that scenario."""

    explicit: int
    """Which of the explicit scenarios it starts from."""
    number: int
    """Its place among the scenarios of its stream."""
    branches: tuple[int, ...] = ()
    """In a product tree, the branch of each source."""
    lasting: Leaf | None = field(default=None, kw_only=True)
    """As a year of a life: the leaf whose persistent draws it takes."""
    batch: int | None = None
    """The batch of out-of-sample scenarios that it belongs to; None in the case's own tree."""
    events: rare.Events = ()
    """Its stratum of rare events."""


@dataclass(frozen=True)
class SourceRandomness:
    """What falls to one source in one scenario."""

    rng: np.random.Generator
    uniforms: Series
    outcome: int
    rarity: float | None = None


@dataclass(frozen=True)
class Tree:
    settings: Uncertainty
    sources: Mapping[str, Source]
    explicit: Sequence[float]
    """The probabilities of the explicit scenarios."""
    rare_chances: Mapping[str, float] = field(default_factory=dict)
    """The sources whose events are drawn on purpose, with their chances, from the rarest."""

    @cached_property
    def signs(self) -> dict[str, SignRanges]:
        """By name, the branches of each source that tells of the future."""
        found = {name: _ranges(source) for name, source in self.sources.items()}
        return {name: ranges for name, ranges in found.items() if ranges}

    @cached_property
    def _strata(self) -> tuple[Sequence[float], ...]:
        """The probabilities at each level that a joint sample covers in turn."""
        return self.explicit, *(ranges.probabilities for ranges in self.signs.values())

    @property
    def _kinds(self) -> int:
        return math.prod(map(len, self._strata))

    @cached_property
    def _cycle(self) -> int:
        """How many strata of rare events take turns within each kind of a joint sample."""
        return len(
            rare.strata([*self.rare_chances.values()], (self.settings.count or 0) // self._kinds)
        )

    @property
    def exhaustive(self) -> bool:
        """Its leaves are all that can happen, and no sample."""
        return self.settings.join == "product" and all(
            source.outcomes() and (name in self.signs or not source.branches)
            for name, source in self.sources.items()
        )

    def round(self, leaf: Leaf) -> int:
        """The leaves of one round have a stratum each, and share their persistent draws."""
        if leaf.batch is not None or leaf.branches:
            return leaf.number
        turn, kind = divmod(leaf.number, self._kinds)
        return turn // self._cycle * self._kinds + kind

    def _stratum(self, number: int) -> list[int]:
        """Of a joint scenario: its explicit scenario, and its branch of each sign."""
        places = []
        for level in self._strata:
            number, place = divmod(number, len(level))
            places.append(place)
        return places

    def faults(self) -> Iterator[str]:
        """What stands in the way of joining these sources."""
        count, product = self.settings.count, self.settings.join == "product"
        for name, source in self.sources.items():
            if source.branches and not product and name not in self.signs:
                yield (
                    f'uncertainty.{name}.branches is for join = "product", or goes with '
                    "known_from_year. Remove it, or add one of those."
                )
            elif product and not self._branches(name):
                yield f"uncertainty.{name}.branches is missing. Add it: the number of its draws."
        if product:
            size = len(self.explicit) * math.prod(len(self._branches(n)) for n in self.sources)
            if count is not None and size and count != size:
                yield (
                    f"uncertainty.count = {count}, but the product of the branches is {size:,}. "
                    "Remove count."
                )
            if size > MAX_SCENARIOS:
                yield (
                    f"uncertainty: the product of the branches is {size:,}, above the limit of "
                    f'{MAX_SCENARIOS:,}. Use fewer, or join = "joint".'
                )
        elif count is None:
            yield "uncertainty.count is missing. Add it: the number of scenarios."
        elif count < self._kinds and self.signs:
            yield (
                f"uncertainty.count = {count}, but the tree has {self._kinds:,} branches. Give at "
                "least one scenario to each, or use fewer branches."
            )
        elif count < self._kinds:
            yield (
                f"uncertainty.count = {count} is shared among {len(self.explicit)} explicit "
                "scenarios. Give at least one to each."
            )

    def notes(self) -> Iterator[str]:
        """Where a branch has one draw, a rare event may have none, or like outcomes differ."""
        product, kinds = self.settings.join == "product", self._kinds
        for place, (name, chance) in enumerate(self.rare_chances.items(), start=1):
            if self.sources[name].branches == 1 if product else place >= self._cycle:
                key, least = (f"{name}.branches", 2) if product else ("count", kinds * (place + 1))
                yield Caution(
                    f"uncertainty.{name} strikes in {chance:.2%} of scenarios, and there are too "
                    f"few to draw it on purpose. Raise uncertainty.{key} to {least:,} or more.",
                    "rare_event_not_drawn",
                )
        whole_values = (
            name in self.signs and len(source.outcomes()) == len(self.signs[name].names)
            for name, source in self.sources.items()
        )
        if self.signs and not (
            product or all(whole_values) or (self.settings.count or 0) >= 2 * kinds
        ):
            yield (
                "A branch has only one scenario, so its later purchases are fitted to that one "
                f"draw. Raise uncertainty.count to {2 * kinds:,} or more."
            )
        for name, source in self.sources.items():
            if name in self.signs:
                continue
            outcomes = source.outcomes()
            draws = len(self._branches(name)) if product else self.settings.count or 0
            whole = len(outcomes) * (1 if product else kinds * self._cycle)
            if (
                len(outcomes) > 1
                and len(set(outcomes)) == 1
                and draws % whole
                and draws < 10 * whole
            ):
                yield (
                    f"uncertainty.{name} has {len(outcomes)} equally likely outcomes, which "
                    f"{draws} draws weight unequally. Make {'branches' if product else 'count'} a "
                    f"multiple of {whole}."
                )

    def leaves(self) -> list[tuple[Leaf, float]]:
        """The case's own scenarios, with their probabilities."""
        if self.settings.join == "product":
            levels = [self.explicit, *map(self._branches, self.sources)]
            paths = itertools.product(*(range(len(level)) for level in levels))
            return [
                (
                    Leaf(path[0], k, path[1:], events=self._events(path[1:])),
                    math.prod(level[i] for level, i in zip(levels, path, strict=True)),
                )
                for k, path in enumerate(paths)
            ]
        # The strata take turns, so that scenario k does not depend on the count.
        count, kinds = self.settings.count or 0, self._kinds
        found = []
        for kind in range(kinds):
            places = zip(self._strata, self._stratum(kind), strict=True)
            share, numbers = math.prod(level[i] for level, i in places), range(kind, count, kinds)
            draws = rare.in_turn([*self.rare_chances.values()][: self._cycle - 1], len(numbers))
            found += [
                (Leaf(k % len(self.explicit), k, events=events), share * p)
                for k, (events, p) in zip(numbers, draws, strict=True)
            ]
        return sorted(found, key=lambda own: own[0].number)

    def out_of_sample(self, count: int, batch: int) -> list[tuple[Leaf, float]]:
        """Independent scenarios, unrelated to the tree's and to other batches, with probabilities.

        Each stratum of rare events has two or more, so that its spread can be measured.
        """
        return [
            (Leaf(_pick(self.explicit, luck), k, (), batch, events), probability)
            for k, (events, probability) in enumerate(
                rare.in_turn([*self.rare_chances.values()], count, 2)
            )
            for luck in [self._rng("", _EXPLICIT, batch, k).random()]
        ]

    def branch(self, leaf: Leaf, name: str) -> int:
        """The position of the branch of a source in `signs` that a scenario falls in."""
        if leaf.batch is None and not leaf.branches:
            return self._stratum(leaf.number)[1 + list(self.signs).index(name)]
        drawn = self.chance(leaf, name)
        return self.signs[name].branch(drawn.uniforms, drawn.outcome)

    def chance(self, leaf: Leaf, name: str) -> SourceRandomness:
        leaf = leaf.lasting if leaf.lasting and self.sources[name].persistent else leaf
        return SourceRandomness(*self._luck(leaf, name), self._rarity(leaf, name))

    def _luck(self, leaf: Leaf, name: str) -> tuple[np.random.Generator, Series, int]:
        source = self.sources[name]
        outcomes = source.outcomes()
        if leaf.batch is not None:
            rng = self._rng(name, _OUT_OF_SAMPLE, leaf.batch, leaf.number)
            return rng, _open(rng.random(source.dimensions())), _pick(outcomes, rng.random())
        if leaf.branches:
            number = turn = leaf.branches[list(self.sources).index(name)]
            group = 0
        elif source.persistent:
            number = self.round(leaf)
            turn, group = divmod(number, self._kinds)
        else:
            number = leaf.number
            turn, group = divmod(number, self._kinds * self._cycle)
        rng = self._rng(name, _OWN, 0, number)
        uniforms, luck = rng.random(source.dimensions()), rng.random()
        if self.settings.sampling == "sobol" and len(uniforms):
            uniforms = self._sobol(name, group, turn, alone=bool(leaf.branches))
        uniforms, possible = _open(uniforms), list(range(len(outcomes)))
        if ranges := self.signs.get(name):
            if leaf.branches and outcomes:
                return rng, uniforms, turn
            branch = turn if leaf.branches else self.branch(leaf, name)
            if not outcomes:
                return rng, _open(ranges.within(branch, uniforms)), 0
            possible = [k for k in possible if ranges.branch(uniforms, k) == branch]
            total = math.fsum(outcomes[k] for k in possible)
            outcomes = [outcomes[k] / total for k in possible]
        outcome = turn if outcomes else 0
        if outcomes and (source.branches or not leaf.branches):
            done, place = divmod(turn, len(outcomes))
            stratum = self._rng(name, _ROUNDS, group, done).permutation(len(outcomes))[place]
            outcome = possible[_pick(outcomes, (stratum + luck) / len(outcomes))]
        return rng, uniforms, outcome

    def _branches(self, name: str) -> Sequence[float]:
        """The probabilities of a source's draws in a product."""
        source = self.sources[name]
        if name in self.signs:
            return source.outcomes() or self.signs[name].probabilities
        draws = source.branches
        if name in self.rare_chances and isinstance(draws, int):
            return [p for _, p in rare.in_turn([self.rare_chances[name]], draws)]
        return [1 / draws] * draws if isinstance(draws, int) else source.outcomes()

    def _events(self, branches: Sequence[int]) -> rare.Events:
        """In a product, every second branch of a rare source has its event."""
        own = dict(zip(self.sources, branches, strict=True))
        return tuple(
            None if self.sources[n].branches == 1 else own[n] % 2 == 1 for n in self.rare_chances
        )

    def _rarity(self, leaf: Leaf, name: str) -> float | None:
        """In the case's own tree, the events of a stratum are spread evenly from mild to severe."""
        if (happens := dict(zip(self.rare_chances, leaf.events, strict=False)).get(name)) is None:
            return None
        if leaf.batch is not None:
            uniform = self._rng(name, _RARITY, leaf.batch, 1 + leaf.number).random()
        else:
            turn, group = divmod(leaf.number, self._kinds * self._cycle)
            if leaf.branches:
                turn, group = divmod(leaf.branches[list(self.sources).index(name)], 2)
            uniform = rare.evenly(turn, self._rng(name, _RARITY, group, 0).random())
        return rare.rarity(self.rare_chances[name], happens, max(uniform, 2.0**-40))

    def _sobol(self, name: str, group: int, turn: int, *, alone: bool) -> Series:
        # Joint sources share one sequence: the first coordinates of two would move in step.
        names = [name] if alone else sorted(self.sources)
        widths = [self.sources[other].dimensions() for other in names]
        point = sobol_point(sum(widths), turn, self._rng(name if alone else "", _SOBOL, group, 0))
        first = sum(widths[: names.index(name)])
        return point[first : first + self.sources[name].dimensions()]

    def _rng(self, name: str, stream: int, group: int, number: int) -> np.random.Generator:
        word = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
        key = (stream, group, number, word)
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=key))


def _pick(probabilities: Sequence[float], uniform: float) -> int:
    return int(np.searchsorted(np.cumsum(probabilities)[:-1], uniform, side="right"))


def _open(uniforms: Series) -> Series:
    """Kept off 0 and 1, where quantiles are infinite."""
    return np.clip(uniforms, 2.0**-40, 1 - 2.0**-40)
