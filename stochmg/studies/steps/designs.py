"""A design from the user, checked against a case."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from stochmg.assets.base import RESERVE
from stochmg.assets.sizes import Size
from stochmg.case.data import CaseData
from stochmg.case.document import parse_toml
from stochmg.case.policy import Policy
from stochmg.case.requirements import CAPPED, caps_of, is_yearly, undated
from stochmg.case.stages import EVERY_FUTURE, Branch, DecisionNode, branch_name
from stochmg.errors import Caution, InputError, suggest
from stochmg.inputs.context import read_bytes
from stochmg.inputs.faults import sentence, show, validate
from stochmg.inputs.series import is_number, resolve
from stochmg.inputs.text import decode, parse_json
from stochmg.model.design import AssetSizes, Design, Purchase
from stochmg.model.goals import yearly
from stochmg.model.investment import FirstStage, when
from stochmg.model.site import SiteModel, lives_of
from stochmg.model.ties import scheduled
from stochmg.results.plan import DESIGN_FILE, LaterPurchase, Planned, PlanResult

DesignSource: TypeAlias = AssetSizes | PlanResult | str | os.PathLike[str]
Specs: TypeAlias = Mapping[str, Mapping[str, Size]]

_LATER_KEYS = ("year", "branch", "probability", "added")


def read_design(source: DesignSource | None, case: CaseData) -> tuple[Design, tuple[str, ...]]:
    """Every size and schedule of the case, and a note on each size outside the case's choices.

    Parameters
    ----------
    source
        `{asset: {size: value}}`, a result, a run folder, or a TOML or JSON file. A mapping with
        later purchases is `{"design": ..., "later": [...]}`, as in a result's JSON.
    case
        Sizes that it gives as numbers may be left out of `source`.

    Raises
    ------
    InputError
        With every size that is missing, unknown or not a number, and each later purchase that
        does not fit the case's stages.
    """
    where, given = "design", source.design if isinstance(source, PlanResult) else source
    if isinstance(given, str | os.PathLike):
        path = Path(given) / DESIGN_FILE if os.path.isdir(given) else Path(given)
        points = sorted(Path(given).glob("designs/*.toml"))
        if points and not path.exists():
            raise InputError(f"{given} holds several designs. Name one, such as {points[0]}.")
        where, (given, later, _) = str(path), _read_file(path)
    elif isinstance(given, Mapping) and isinstance(given.get("later"), list | tuple):
        given, later, _ = _parts(given)
    else:
        later = getattr(given, "later", None)
    given = {} if given is None else given
    if not (isinstance(given, Mapping) and all(isinstance(v, Mapping) for v in given.values())):
        raise InputError(f"{where}: give a table for each asset, as in roof = {{ size_kw = 100 }}.")
    specs, ahead = FirstStage(case).specs, list(scheduled(case))
    specs = specs | {asset: {} for asset, _ in ahead if asset not in specs}
    faults = [
        _not_a_size(asset, next(iter(own)), own, {})
        if asset in case.base.assets and any(isinstance(value, list) for value in own.values())
        else f"{asset} is not an asset with a size in {case.path}. {suggest(asset, specs)}"
        for asset, own in given.items()
        if asset not in specs
    ]
    design: dict[str, dict[str, Any]] = {}
    notes: list[str] = []
    for asset, sizes in specs.items():
        own = given.get(asset, {})
        if RESERVE in own and case.base.assets[asset].stores():
            sizes = {**sizes, RESERVE: Size(max=sizes["size_kwh"].largest)}
        unknown = [name for name in own if name not in sizes and (asset, name) not in ahead]
        faults += [_not_a_size(asset, name, own, sizes) for name in unknown]
        for name, size in sizes.items():
            size = size if case.base.assets[asset].may_be_bought_in(0) else Size(max=0)
            value = own.get(name, size.smallest if size.given else None)
            if value is None:
                faults.append(f"{asset}.{name} is missing. Give it, with 0 to build none.")
            elif not (is_number(value) and 0 <= value < math.inf):
                faults.append(f"{asset}.{name} = {show(value)}: give a number, 0 or more.")
            else:
                design.setdefault(asset, {})[name] = float(value)
                if not _allows(size, value):
                    notes.append(
                        Caution(
                            f"{asset}.{name} = {value:g} is not a size that the case allows. It is "
                            "priced all the same.",
                            "size_not_allowed",
                        )
                    )
    for asset, name in ahead:
        try:
            values = _schedule(given.get(asset, {}).get(name), case)
            design.setdefault(asset, {})[name] = values
        except ValueError as error:
            faults.append(f"{asset}.{name}: {sentence(str(error))}")
    faults += [
        f"{asset}.{RESERVE} = {own[RESERVE]:g} is above its size_kwh. Lower it, or leave it out."
        for asset, own in design.items()
        if RESERVE in own and own[RESERVE] > own.get("size_kwh", math.inf) * (1 + 1e-6) + 1e-6
    ]
    purchases = _read_later(later or (), case, specs, faults)
    if not faults:
        whole = Design(
            [Purchase(design), *purchases, *_given_later(design, purchases, case, specs)]
        )
        faults += FirstStage(case, whole).broken_ties()
    if faults:
        raise InputError(*(f"{where}: {fault}" for fault in faults))
    if case.stages.years[1:] and not later and any(not s.given for s in _each(specs)):
        notes.append("The design lists no later purchases, so nothing is chosen after year 0.")
    return whole, (*notes, *_later_notes(whole, case, specs))


def later_purchases(design: Design, specs: Specs, case: CaseData) -> tuple[LaterPurchase, ...]:
    """What a design adds in each later stage and branch of a case, with 0 for each open size."""
    chances = {(node.year, node.branch): node.probability for node in case.nodes}
    none = {a: {n: 0.0 for n, size in own.items() if not size.given} for a, own in specs.items()}

    def purchase(year: int, branch: Branch) -> LaterPurchase:
        bought = design.added(year, branch)
        added = {asset: own | dict(bought.get(asset, {})) for asset, own in none.items()}
        return LaterPurchase(
            year=year,
            branch=branch_name(branch),
            probability=chances.get((year, branch), 0.0),
            added={asset: own for asset, own in added.items() if own},
        )

    tree = case.stages
    return tuple(purchase(year, own) for year in tree.years[1:] for own in tree.branches(year))


def _each(specs: Specs) -> Iterator[Size]:
    return itertools.chain.from_iterable(own.values() for own in specs.values())


def _read_later(later: Any, case: CaseData, specs: Specs, faults: list[str]) -> list[Purchase]:
    """The purchases that add anything. One that adds nothing fits any case."""
    if not isinstance(later, list | tuple):
        faults.append(
            "later must be a list. Head each purchase with [[later]], in double brackets."
        )
        return []
    found: list[Purchase] = []
    for number, entry in enumerate(later, start=1):
        try:
            if added := _added(entry, specs):
                found.append(Purchase(added, *_node(entry, case, found)))
        except ValueError as error:
            faults.append(f"later[{number}]: {sentence(str(error))}")
    return found


def _added(entry: Any, specs: Specs) -> AssetSizes:
    added = entry.get("added") if isinstance(entry, Mapping) else None
    if not (isinstance(added, Mapping) and all(isinstance(v, Mapping) for v in added.values())):
        raise ValueError("give year, branch and added, as in added = { roof = { size_kw = 100 } }")
    for key in (key for key in entry if key not in _LATER_KEYS):
        raise ValueError(f"{key} is not a key of a purchase. {suggest(str(key), _LATER_KEYS)}")
    found: dict[str, dict[str, float]] = {}
    for asset, own in added.items():
        for name, value in own.items():
            if not (is_number(value) and 0 <= value < math.inf):
                raise ValueError(f"{asset}.{name} = {show(value)}: give a number, 0 or more")
            if value and ("size_kwh" if name == RESERVE else name) not in specs.get(asset, {}):
                sizes = [f"{a}.{n}" for a, known in specs.items() for n in known]
                hint = suggest(f"{asset}.{name}", sizes)
                raise ValueError(f"{asset}.{name} is not a size of the case. {hint}")
            if value:
                found.setdefault(asset, {})[name] = float(value)
    return found


def _node(entry: Mapping[str, Any], case: CaseData, earlier: list[Purchase]) -> tuple[int, Branch]:
    """A branch that was known sooner stands for all that follow from it."""
    tree, year, name = case.stages, entry.get("year"), entry.get("branch", EVERY_FUTURE)
    if not is_number(year) or year not in tree.years[1:]:
        said = "year is missing" if year is None else f"year = {show(year)} is not a later stage"
        raise ValueError(
            f"{said}. In {case.path}, stages.years is {list(tree.years)}. Name a later one of "
            "those, or add the year there"
        )
    known = {
        branch_name(branch[:length]): branch[:length]
        for branch in tree.branches(int(year))
        for length in range(len(branch) + 1)
    }
    if not isinstance(name, str) or name not in known:
        raise ValueError(
            f"branch = {show(name)} cannot be told from other futures by year {year} in "
            f"{case.path}. {suggest(str(name), known)} Or let the case know it sooner"
        )
    if any((own.year, own.branch) == (year, known[name]) for own in earlier):
        raise ValueError(f"year {year} and branch {show(name)} are listed twice. Join the two")
    return int(year), known[name]


def _given_later(
    now: AssetSizes, later: list[Purchase], case: CaseData, specs: Specs
) -> Iterator[Purchase]:
    """Sizes that the case gives for a later stage, where the design says nothing of them."""
    said = [now, *(purchase.sizes for purchase in later)]
    for asset, sizes in specs.items():
        year = case.base.assets[asset].first_stage_year
        for name, size in sizes.items():
            silent = not any(own.get(asset, {}).get(name) for own in said)
            if year and size.given and size.smallest and silent:
                yield Purchase({asset: {name: size.smallest}}, year)


def _later_notes(design: Design, case: CaseData, specs: Specs) -> Iterator[str]:
    for purchase in design.later:
        node = DecisionNode(purchase.year, purchase.branch)
        totals = design.in_service(node.year + 1, node.branch)
        for asset, own in purchase.sizes.items():
            in_time = case.base.assets[asset].may_be_bought_in(node.year)
            for name in (name for name in own if name != RESERVE):
                if not (in_time and _allows(specs[asset][name], totals[asset][name])):
                    yield (
                        Caution(
                            f"The case does not allow {asset}.{name} to rise to "
                            f"{totals[asset][name]:g}{when(node)}. It is priced all the same.",
                            "size_not_allowed",
                        )
                    )


def _not_a_size(asset: str, name: str, own: Mapping[str, Any], sizes: Mapping[str, Size]) -> str:
    if isinstance(own[name], list):
        return (
            f"{asset}.{name} is a schedule that the case does not ask for. List it in "
            f"assets.{asset}.day_ahead, or take it out of the design."
        )
    return f"{asset}.{name} is not a size. {suggest(name, sizes)}"


def _schedule(value: object, case: CaseData) -> list[float]:
    if value is None:
        raise ValueError(
            "this day-ahead decision is missing. Give one value a step, or let plan choose them"
        )
    if isinstance(value, Mapping):
        raise ValueError("give a list, with one value a step")
    steps, years = case.timeline.steps, len(lives_of(case).years)
    parts = [value]
    if years > 1 and isinstance(value, list | tuple) and len(value) != steps:
        if len(value) != steps * years:
            raise ValueError(
                f"it has {len(value):,} values. Give one for each of the {steps:,} steps, or "
                f"that many for each operated year, of which there are {years}"
            )
        parts = [list(value[at : at + steps]) for at in range(0, len(value), steps)]
    return [float(item) for part in parts for item in resolve(part, "", case.context)]


def _allows(size: Size, value: float) -> bool:
    return math.isclose(size.nearest(value), value, rel_tol=1e-9, abs_tol=1e-9)


def read_policy(source: DesignSource | None, case: CaseData) -> Policy | None:
    """The policy that travels with a design, if any. The arguments are as for `read_design`."""
    where, raw = "design", None
    if isinstance(source, PlanResult):
        source = source.design
    if isinstance(source, str | os.PathLike):
        path = Path(source) / DESIGN_FILE if os.path.isdir(source) else Path(source)
        where, raw = str(path), _read_file(path)[2]
    faults: list[str] = []
    policy = None if raw is None else validate(Policy, raw, "policy", None, faults)
    policy = source.policy if isinstance(source, Planned) else policy
    if faults := faults or (_unknown_metrics(policy, case) if policy else []):
        raise InputError(*(f"{where}: {fault}" for fault in faults))
    return policy


def _unknown_metrics(policy: Policy, case: CaseData) -> list[str]:
    """Only the model knows the metrics of a case's assets, so it is built for those alone."""
    named = [*policy.priced, *(policy.tailored.limits if policy.tailored else ())]
    metrics = dict.fromkeys(undated(name)[0] for name in named if is_yearly(name))
    if not (others := [name for name in metrics if name not in (*CAPPED, *caps_of(case.base))]):
        return []
    model, faults = SiteModel(case), list[str]()
    ledger = model.ledger(0)
    for name in others:
        try:
            yearly(ledger, model.case.inputs(0), name)
        except InputError as error:
            faults += (f"policy: {problem}" for problem in error.problems)
    return faults


def _read_file(path: Path) -> tuple[Any, Any, Any]:
    """A design file's sizes, later purchases and policy, as written. Those it lacks are None."""
    try:
        if path.suffix.lower() == ".csv":
            raise ValueError(f"this table is for reading. Give the run folder or its {DESIGN_FILE}")
        data = read_bytes(path)
        text = decode(data)[0]
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        found = parse_json(text) if is_json else parse_toml(data)
    except ValueError as error:
        raise InputError(f"{path}: {sentence(str(error))}") from None
    if isinstance(found.get("format"), str):
        raise InputError(f"{path}: format is text. Write format = 1, without quotes.")
    if not isinstance(found.get("format"), Mapping) and found.pop("format", 1) != 1:
        raise InputError(f"{path} has a format that this release does not read. Upgrade stochmg.")
    return _parts(found)


def _parts(found: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    inner, later = found.get("design"), found.get("later")
    wrapped = isinstance(inner, Mapping) and all(isinstance(v, Mapping) for v in inner.values())
    if wrapped:
        return inner, later, found.get("policy")
    if isinstance(later, list | tuple):
        return {key: own for key, own in found.items() if key != "later"}, later, None
    return found, None, None
