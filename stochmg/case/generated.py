"""Generated scenarios: the sources of `[uncertainty]` drawn onto a case, one leaf at a time."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from stochmg.case import tuning
from stochmg.case.document import Document, assign, lookup
from stochmg.case.inputs import field_of, flatten, setting_of, within
from stochmg.case.tables import Scenario
from stochmg.case.tuning import source_of
from stochmg.inputs.context import Context
from stochmg.inputs.faults import sentence, show
from stochmg.inputs.schema import traits
from stochmg.inputs.series import resolve
from stochmg.uncertainty.rare import RARE
from stochmg.uncertainty.source import Draw, Source
from stochmg.uncertainty.tree import Leaf, Tree, Uncertainty

_REMEMBERED_STEPS, _REMEMBERED = 300_000, (4, 64)
"""Every pass over the scenarios asks for their draws, so some tens of MB of them are kept."""


class Generated(Scenario):
    """A scenario whose values are drawn when they are needed."""

    leaf: Leaf


class Sampler:
    """Draws any leaf of a case's tree. Threads may share it."""

    def __init__(
        self, tree: Tree, document: Document, explicit: Sequence[Scenario], context: Context
    ) -> None:
        self.tree, self.explicit = tree, explicit
        self._document, self._context = document, context
        self._needs = tuning.needs(tree.sources)
        self._order = [(name, tree.sources[name]) for name in self._needs]
        self.supplied = {
            key: source
            for _, source in self._order
            if source.supplies()
            for key in source.targets()
        }
        self._written: dict[tuple[int, str], Any] = {}
        fitting = _REMEMBERED_STEPS // context.timeline.steps if context.timeline else 0
        remembering = lru_cache(min(max(fitting, _REMEMBERED[0]), _REMEMBERED[1]))
        self._own, self._fresh = remembering(self._changes), remembering(self._changes)

    def __reduce__(self) -> tuple[type[Sampler], tuple[object, ...]]:
        """Draws follow from their seeds, so none is kept."""
        return Sampler, (self.tree, self._document, self.explicit, self._context)

    def scenarios(self) -> tuple[tuple[Scenario, ...], tuple[float, ...]]:
        leaves = self.tree.leaves()
        return tuple(self.scenario(leaf) for leaf, _ in leaves), tuple(p for _, p in leaves)

    def scenario(self, leaf: Leaf) -> Generated:
        start = self.explicit[leaf.explicit]
        unlisted = "future" if "stages" in self._document else "year"  # stages have years too
        name = start.name if self._document.get("scenarios") else unlisted
        number = "-".join(str(n + 1) for n in leaf.branches or [leaf.number])
        fresh = "" if leaf.batch is None else "fresh "
        return Generated.model_construct(
            name=f"{fresh}{name} {number}",
            set=start.set,
            branch=start.branch,
            life=start.life,
            leaf=leaf,
        )

    def changes(self, leaf: Leaf) -> Mapping[str, Any]:
        """As `_changes`. The case's own draws are kept apart, so that fresh ones evict none."""
        return (self._own if leaf.batch is None else self._fresh)(leaf)

    def trial(self, explicit: int) -> Mapping[str, Any]:
        """The changes of the first scenario that starts from an explicit one."""
        product = self.tree.settings.join == "product"
        return self.changes(Leaf(explicit, explicit, (0,) * len(self._order) if product else ()))

    def stratified(self) -> Sampler:
        """The same with rare events drawn on purpose, at their least chance in any listed start."""
        timeline, chances = self._context.timeline, {}
        assert timeline is not None
        for name in self.tree.sources if self.tree.settings.stratify_rare else ():
            each = (self._tuned(n, name, {}) for n in range(len(self.explicit)))
            chances[name] = min(filter(None, (s.event_chance(timeline) for s in each)), default=1.0)
        rare = {
            n: chances[n] for n in sorted(chances, key=chances.__getitem__) if chances[n] < RARE
        }
        tree = replace(self.tree, rare_chances=rare)
        return Sampler(tree, self._document, self.explicit, self._context)

    def draw_for(self, leaf: Leaf, name: str) -> Draw:
        """What a source is given in this leaf, seeded afresh."""
        return self._draw(leaf, name, self._drawn(leaf, self._needs[name]))

    def source_for(self, leaf: Leaf, name: str) -> Source:
        """A source with its numbers as they are in this leaf."""
        return self._tuned(leaf.explicit, name, self._drawn(leaf, self._needs[name]))

    def numbers(self, leaf: Leaf, name: str) -> dict[str, float]:
        """The year-level numbers that a source draws in this leaf."""
        drawn = self._drawn(leaf, self._needs[name])
        return self._tuned(leaf.explicit, name, drawn).numbers(self._draw(leaf, name, drawn))

    def drawn(self, leaf: Leaf, keys: Collection[str]) -> Mapping[str, Any]:
        """The values of these keys alone, with no draw from the sources that leave them be."""
        setting = [name for name, own in self._order if not {*keys}.isdisjoint(own.targets())]
        names = {other for name in setting for other in (name, *self._needs[name])}
        return {key: v for key, v in self._changes(leaf, names).items() if key in keys}

    def _changes(self, leaf: Leaf, names: Collection[str] | None = None) -> Mapping[str, Any]:
        """What the explicit scenario sets and the sources draw. Faults raise ValueError."""
        own = flatten(self.explicit[leaf.explicit].set)
        drawn = self._drawn(leaf, self._needs if names is None else names)
        # A drawn value has taken in what the scenario set within it, such as a file's scale.
        changed = tuple(f"{key}." for key in drawn if key not in self.supplied)
        merged = {key: value for key, value in own if not key.startswith(changed)} | drawn
        inputs = (item for item in merged.items() if not source_of(item[0]))
        return dict(sorted(inputs, key=lambda item: item[0].count(".")))  # tables first

    def _drawn(self, leaf: Leaf, names: Collection[str]) -> dict[str, Any]:
        """What these sources draw, the numbers of other sources included."""
        own = dict(flatten(self.explicit[leaf.explicit].set))
        drawn: dict[str, Any] = {}
        for name in (name for name in self._needs if name in names):
            source = self._tuned(leaf.explicit, name, drawn)
            try:
                values = source.draw(self._draw(leaf, name, drawn))
            except ValueError as error:
                raise ValueError(f"uncertainty.{name}: {error}") from None
            drawn |= {k: v for k, v in values.items() if not (source.supplies() and k in own)}
        return drawn

    def _tuned(self, explicit: int, name: str, drawn: Mapping[str, Any]) -> Source:
        source, own = self.tree.sources[name], dict(flatten(self.explicit[explicit].set))
        return tuning.tuned(self._document, name, source, own, drawn, self._context)

    def _draw(self, leaf: Leaf, name: str, drawn: Mapping[str, Any]) -> Draw:
        context, chance = self._context, self.tree.chance(leaf, name)
        assert context.timeline is not None
        current = partial(self._current, leaf.explicit, drawn)
        luck = chance.uniforms, chance.outcome, chance.rarity
        return Draw(chance.rng, context.timeline, context, current, *luck)

    def _current(self, explicit: int, drawn: Mapping[str, Any], key: str) -> Any:
        if name := source_of(key):
            if key in drawn:
                return drawn[key]
            return tuning.number_at(self._tuned(explicit, name, {}), key)
        if key in drawn:
            return read_value(self._document, key, drawn[key], self._context)
        if (explicit, key) not in self._written:
            value = written(self._document, self.explicit[explicit].set, key)
            if value is None:
                table = key.rpartition(".")[0]
                billed = "price" in key and lookup(self._document, f"{table}.tariff") is not None
                other = f", or scale the whole tariff with {table}.price_factor" if billed else ""
                raise ValueError(f"{key} has no value to change. Give it one in its table{other}")
            self._written[explicit, key] = read_value(self._document, key, value, self._context)
        return self._written[explicit, key]


def written(document: Document, changes: Mapping[str, Any], key: str) -> Any:
    """An operating input as the case and a scenario write it, or else its default, or None."""
    field = field_of(document, key)
    for own, value in flatten(changes):
        if f"{own}.".startswith(f"{key}.") or key.startswith(f"{own}."):
            document = assign(document, own, value)
    found = lookup(document, key)
    whole = key == setting_of(document, key)
    return field.default if found is None and whole and not field.is_required() else found


def read_value(document: Document, key: str, value: Any, context: Context) -> Any:
    """A series as an array, and anything else as it is."""
    own = traits(field_of(document, key))
    if own.get("kind") != "series" or key != setting_of(document, key) or value is None:
        return value
    context = within(document, key.rpartition(".")[0], context)
    try:
        return resolve(
            value, own["unit"], context, least=own["at_least"], key=key.rpartition(".")[2]
        )
    except ValueError as error:
        raise ValueError(f"{key} = {show(value)}: {error}") from None


def series_unit(document: Document, key: str) -> str:
    own = traits(field_of(document, key))
    if own.get("kind") != "series" or key.count(".") > 2:
        raise ValueError(f"{key} is not a series. Name one such as demand.NAME.load_kw")
    return own["unit"]


def make_sampler(
    settings: Uncertainty | None,
    read: Mapping[str, Source | None],
    document: Document,
    explicit: Sequence[tuple[Scenario, float]],
    context: Context,
    faults: list[str],
) -> Sampler | None:
    """A sampler that has drawn once from each explicit scenario; or None, adding to `faults`."""
    sources = {name: source for name, source in read.items() if source}
    found = list(_faulty_targets(document, sources, whole=len(sources) == len(read)))
    if settings and explicit and len(sources) == len(read):
        tree = Tree(settings, sources, [probability for _, probability in explicit])
        found += [*tree.faults(), *_faulty_settings(sources, [own for own, _ in explicit])]
        if not found and context.timeline is not None:
            where = ""
            try:
                sampler = Sampler(tree, document, [scenario for scenario, _ in explicit], context)
                for number, (scenario, _) in enumerate(explicit):
                    tunes = any(source_of(key) for key, _ in flatten(scenario.set))
                    where = f"scenario {show(scenario.name)}: " * tunes
                    sampler.trial(number)
            except ValueError as error:
                found.append(where + sentence(str(error)))
            else:
                sampler = sampler.stratified()
                for note in sampler.tree.notes():
                    context.note(note)
                return sampler
    faults += found
    return None


def _faulty_settings(sources: Mapping[str, Source], listed: Sequence[Scenario]) -> Iterator[str]:
    for scenario in listed:
        for key in (key for key, _ in flatten(scenario.set) if source_of(key) is not None):
            try:
                tuning.check_key(sources, key)
            except ValueError as error:
                yield f"scenario {show(scenario.name)} sets {show(key)}: {sentence(str(error))}"


def _faulty_targets(
    document: Document, sources: Mapping[str, Source], *, whole: bool
) -> Iterator[str]:
    """Unless `sources` is `whole`, a key may lie in one that could not be read."""
    suppliers: dict[str, str] = {}
    for name, source in sources.items():
        for key in source.targets():
            try:
                if source_of(key) is None:
                    field_of(document, key)
                elif source.supplies():
                    raise ValueError("only a factor or a scenario may change a source's number")
                elif whole:
                    tuning.check_key(sources, key)
            except ValueError as error:
                yield f"uncertainty.{name} sets {show(key)}: {sentence(str(error))}"
            if source.supplies() and suppliers.setdefault(key, name) != name:
                yield (
                    f"uncertainty.{name} and uncertainty.{suppliers[key]} both supply {key}. "
                    "Leave it to one of them."
                )
