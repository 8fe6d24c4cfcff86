"""The public `Case`, and how one is read."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochmg.case.announced import announced_outages
from stochmg.case.baseline import read_baseline
from stochmg.case.catalogued import catalogue_notes, with_catalogue
from stochmg.case.data import CaseData, case_error, check_year, in_scenario, position_of
from stochmg.case.document import Document, as_document, assign, lookup, parse_toml, snapshot
from stochmg.case.generated import Generated, Sampler, make_sampler, series_unit
from stochmg.case.inputs import (
    NAMED_SECTIONS,
    OPTIONAL_SECTIONS,
    Inputs,
    flatten,
    read_inputs,
    vary_inputs,
)
from stochmg.case.metered import metered_minutes
from stochmg.case.migration import migrated
from stochmg.case.named_metrics import check_named
from stochmg.case.own import OWN_SECTIONS, read_own
from stochmg.case.periods import aged
from stochmg.case.place import far_weather, whereabouts
from stochmg.case.prices import implausible_prices
from stochmg.case.reduced import reduce
from stochmg.case.report import ReportTable
from stochmg.case.requirements import CAPPED, METRICS, check_whole_year, read_chances, read_risk
from stochmg.case.stages import read_stages
from stochmg.case.tables import Scenario, Site, Time
from stochmg.case.unmetered import read_sources
from stochmg.case.years import choose_years
from stochmg.errors import Caution, InputError, suggest
from stochmg.inputs.buildings.load import estimated_kw
from stochmg.inputs.context import Context, Files
from stochmg.inputs.faults import sentence, show, validate
from stochmg.inputs.schema import Table
from stochmg.runtime import memory
from stochmg.timeline import Timeline
from stochmg.uncertainty.source import unsound

FORMAT = 1

_DICT = Path("<dict>")
"""What messages call a case that has no file."""
_BUILT_IN = (*CAPPED, *METRICS, "storage_kwh", "cvar", "npc", "objective", "name", "probability")

_BUILD_BYTES = {"demand": 300, "assets": 1300, "network.branches": 1300}
"""What building the model takes for each step of each entry of these tables, as measured."""
_SERIES_BYTES = 16
"""The same on representative days, where only the series have every step."""

_SECTIONS = (
    "format",
    "site",
    "time",
    "finance",
    "baseline",
    "stages",
    *NAMED_SECTIONS,
    *OPTIONAL_SECTIONS,
    "scenarios",
    "uncertainty",
    "risk",
    "chance",
    "report",
)


@dataclass(frozen=True, eq=False)
class Case:
    """A site, what it may build, and its possible years. Get one from `stochmg.load`.

    A case is frozen. It can be pickled, and then carries the files that it has read.

    Attributes
    ----------
    name : str
        The site's name.
    probabilities : dict of str to float
        The probability of each scenario, by name.
    """

    _data: CaseData = field(repr=False)

    @property
    def name(self) -> str:
        return self._data.site.name

    @property
    def probabilities(self) -> dict[str, float]:
        """The probability of each scenario, by name."""
        return dict(zip(self._data.names, self._data.probabilities, strict=True))

    def replace(self, changes: Mapping[str, Any]) -> Case:
        """A variant of this case.

        Parameters
        ----------
        changes : mapping
            Values by dotted key, in the key's own unit. None removes a key or a table.

        Returns
        -------
        Case
            Checked anew, with its files read again. This case is left as it was.

        Raises
        ------
        InputError
            With every fault of the variant.
        """
        data = self._data
        files = Files(data.context.files.folder)
        if data.path != _DICT:
            files.sha256[data.path.name] = data.context.files.sha256[data.path.name]
        return Case(_read(data.path, data.document, changes, files))

    def to_dict(self) -> dict[str, Any]:
        """A copy of the tables as they were given, which `load` takes. It has no defaults."""
        return dict(snapshot(self._data.document))

    def input(self, key: str, scenario: int | str = 0, year: int = 1) -> Any:
        """One input as the model sees it: read, converted, drawn, grown, or else its default.

        Parameters
        ----------
        key : str
            Dotted, such as `finance.discount_rate` or `demand.electricity.load_kw`.
        scenario : int or str
            Its name, or its position from 0.
        year : int
            Of the horizon, from 1.

        Returns
        -------
        object
            A series as a `pandas.Series` by time, a table as a dict, and anything else as it is.
        """
        try:
            value = self._inputs(scenario, year).named(key)
        except ValueError as error:
            raise self._data.error(str(error)) from None
        if isinstance(value, np.ndarray):
            return pd.Series(value, self._data.timeline.index, name=key, copy=True)
        return snapshot(dict(value) if isinstance(value, Table) else value)

    def series(self, scenario: int | str = 0, year: int = 1) -> pd.DataFrame:
        """Every series of a scenario by time, with a column for each dotted key.

        Parameters
        ----------
        scenario, year
            As for `input`.
        """
        columns = {
            f"{key}.{name}": value
            for key, table in self._inputs(scenario, year).tables.items()
            for name, value in table
            if isinstance(value, np.ndarray)
        }
        return pd.DataFrame(columns, self._data.timeline.index, copy=True)

    def _inputs(self, scenario: int | str, year: int) -> Inputs:
        data = self._data
        check_year(year, data.base.finance.horizon_years)
        inputs = aged(data.given(position_of(scenario, data.names)), year, data.timeline)
        settings = {key: getattr(data, key) for key in ("site", "time", "risk", "uncertainty")}
        return Inputs({**{key: own for key, own in settings.items() if own}, **inputs.tables})

    def __repr__(self) -> str:
        data = self._data
        return f"<Case {data.path}: {len(data.names)} scenarios of {data.timeline.steps} steps>"


def load(
    path: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> Case:
    """Read and check a case.

    Parameters
    ----------
    path : str, path or dict
        A case file, or a folder that holds `case.toml`. Files that it names are sought beside
        it. Or the file's tables as a dict, which may hold NumPy and pandas values, needs no
        `format`, and names files from the working folder.
    changes : mapping, optional
        Values by dotted key, such as `{"finance.discount_rate": 0.05}`, in the key's own
        unit. They are applied before the case is checked. None removes a key or a table.

    Returns
    -------
    Case
        Validated and frozen.

    Raises
    ------
    InputError
        With every fault found, each with its key and a remedy.
    """
    if isinstance(path, Mapping):
        document = {"format": FORMAT} | as_document(snapshot(path))
        return Case(_read(_DICT, document, changes or {}, Files(Path.cwd())))
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A {type(path).__name__} is not a case. Give the path of a case file, or a dict."
        )
    file = Path(path) / "case.toml" if os.path.isdir(path) else Path(path)
    if not os.path.exists(file):
        raise InputError(f"{file}: there is no such file. `stochmg new FOLDER` starts a case.")
    files = Files(file.absolute().parent)
    try:
        document = parse_toml(files.read(file.name))
    except ValueError as error:
        raise case_error(file, [sentence(str(error))]) from None
    return Case(_read(file, document, changes or {}, files))


def data_of(case: Case | str | os.PathLike[str]) -> CaseData:
    """What a verb works on, given a case or the path of one."""
    return (case if isinstance(case, Case) else load(case))._data


def _read(path: Path, document: Document, changes: Mapping[str, Any], files: Files) -> CaseData:
    case = _read_at(path, document, changes, files)
    sides = [case, case.baseline.case] if case.baseline else [case]
    if minutes := min(filter(None, map(metered_minutes, sides)), default=None):
        try:
            case = _read_at(path, document, changes, files, minutes)
            case.context.note(
                f"The steps are {minutes} minutes long, so that demand charges fall on the peaks "
                "that the meter saw. time.step_minutes = 60 is quicker, and understates them."
            )
        except InputError as error:
            text = (
                "Demand charges are understated: peaks are hourly means, since the case cannot "
                f"be read at its meter's step of {minutes} minutes. {error.problems[0]}"
            )
            case.context.note(Caution(text, "hourly_peaks", "warning"))
    settings = case.uncertainty
    case = reduce(case, settings.reduce_to) if settings and settings.reduce_to else case
    return replace(case, years=choose_years(case))


def _read_at(
    path: Path,
    document: Document,
    changes: Mapping[str, Any],
    files: Files,
    step_minutes: int | None = None,
) -> CaseData:
    """With `step_minutes`, the hours of the case as it is written are divided into such steps."""
    faults: list[str] = []
    for key, value in changes.items():
        try:
            document = assign(document, key, snapshot(value))
        except ValueError as error:
            faults.append(f"{key} = {show(value)}: {sentence(str(error))}")
    document, upgrades = migrated(document)
    _check_outline(path, document, faults)
    document = read_own(document, _BUILT_IN, faults)
    site = validate(Site, document.get("site", {}), "site", None, faults)
    document = with_catalogue(document, site, faults)
    time = validate(Time, document.get("time", {}), "time", None, faults)
    timeline = timeline_of(site, time, faults) if site and time else None
    if time and timeline and step_minutes:
        timeline = timeline.divided(step_minutes)
        steps = time.steps and timeline.steps
        time = time.model_copy(update={"step_minutes": step_minutes, "steps": steps})
        time.model_fields_set.discard("step_minutes")  # it is still a default
    if time and timeline:
        _require_room(path, document, time, timeline.steps)
    context = Context(
        files,
        timeline,
        site.currency if site else None,
        series_unit=partial(series_unit, document),
        whereabouts=whereabouts(document, site),
        estimated_kw=estimated_kw,
    )
    later: list[str] = []  # faults are listed in the order of the usual file
    explicit = _scenarios(document, later)
    weights = _probabilities(explicit, later)
    settings, sources = read_sources(document, explicit, context, later)
    sampler = None
    if sources:
        starts = list(zip(explicit, weights, strict=False))
        sampler = make_sampler(settings, sources, document, starts, context, later)
    base = _read_tables(document, explicit, sampler, bool(sources), context, faults)
    risk, chances = read_risk(document, later), read_chances(document, later)
    validate(ReportTable, document.get("report", {}), "report", context, later)
    if not (faults or later):
        later += check_named(base, chances, document.get("metrics", ()), context)
    if sampler and timeline:
        later += check_whole_year(chances, sampler.tree.sources, timeline)
    if faults or later or not (site and time and timeline):
        raise case_error(path, faults + later)
    faults += far_weather(site, base, context)
    stages = read_stages(document, base, explicit, sampler, context, faults)
    if faults:
        raise case_error(path, faults)
    _note_overridden(changes, explicit, context)
    for note in (*upgrades, *catalogue_notes(document), *implausible_prices(base, site.currency)):
        context.note(note)
    scenarios, weights = sampler.scenarios() if sampler else (explicit, weights)
    if sampler and (faults := list(_unsound_sources(sampler, scenarios[0]))):
        raise case_error(path, faults)
    case = CaseData(
        path, document, context, site, time, timeline, base, scenarios, weights, settings, sampler
    )
    case = replace(case, risk=risk, chances=chances, stages=stages)
    drawing = sampler.tree.sources if sampler else {}
    case = replace(case, announced=announced_outages(document, base, explicit, drawing, context))

    def read(changed: Document) -> CaseData:
        own = _read_at(path, changed, {}, files, step_minutes)
        return replace(own, years=choose_years(own))

    return replace(case, baseline=read_baseline(case, read))


def _unsound_sources(sampler: Sampler, first: Scenario) -> Iterator[str]:
    """A user's own sources are tried, since a scenario is made again whenever it is needed."""
    assert isinstance(first, Generated)
    for name, source in sampler.tree.sources.items():
        if not type(source).__module__.startswith("stochmg."):
            draw = partial(sampler.draw_for, first.leaf, name)
            if fault := unsound(sampler.source_for(first.leaf, name), draw):
                yield f"uncertainty.{name}: {fault}."


def _require_room(path: Path, document: Document, time: Time, steps: int) -> None:
    """Refuse, before any series is read, what could not even be built."""
    tables = {key: lookup(document, key) for key in _BUILD_BYTES}
    counts = {key: len(own) for key, own in tables.items() if isinstance(own, Mapping | list)}
    count = sum(counts.values())
    step_bytes = count * _SERIES_BYTES
    if time.representative_days == "none":
        step_bytes = sum(_BUILD_BYTES[key] * own for key, own in counts.items())
    what = f"{path}: one scenario of {steps:,} steps and {count:,} parts"
    memory.require(steps * step_bytes, what, "Use longer or fewer steps, or representative days")


def _read_tables(
    document: Document,
    explicit: tuple[Scenario, ...],
    sampler: Sampler | None,
    has_sources: bool,
    context: Context,
    faults: list[str],
) -> Inputs:
    """The case's own tables, checked under each explicit scenario too."""
    for key, value in sampler.trial(0).items() if sampler else ():
        if sampler and key in sampler.supplied and value is not None:  # the first draw stands in
            if lookup(document, key) is not None:
                context.note(f"[uncertainty] supplies {key}, so the value in its table is unused.")
            document = assign(document, key, value)
    own: list[str] = []
    base = read_inputs(document, context, own)
    known = set(own)
    for number, scenario in enumerate(explicit):
        found: list[str] = []
        changes = sampler.trial(number) if sampler else scenario.set
        vary_inputs(document, base, changes, context, found)
        own += [in_scenario(scenario.name, fault) for fault in found if fault not in known]
    if has_sources and not sampler:
        # What a table lacks may be a faulty source's to supply, so only wrong entries are told.
        own = [fault for fault in own if re.search(r"^\S+( = | is not an? )|\.type is ", fault)]
    faults += own
    return base


def check_format(path: Path | str, document: Document, newest: int, faults: list[str]) -> None:
    version = document.get("format")
    if type(version) is int and version > newest:
        fault = f"format = {version} is newer than this release reads ({newest}). Upgrade stochmg."
        raise case_error(path, [fault])
    if type(version) is not int or version != newest:
        found = "is missing" if version is None else f"= {show(version)} is not a known format"
        faults.append(f"format {found}. Begin the file with: format = {newest}")


def _check_outline(path: Path, document: Document, faults: list[str]) -> None:
    check_format(path, document, FORMAT, faults)
    for key in document:
        if key not in (known := (*_SECTIONS, *OWN_SECTIONS)):
            faults.append(f"{key} is not a table of a case file. {suggest(key, known)}")
    if not document.get("demand") and not document.get("assets"):
        faults.append("the case is empty. Add a [demand.NAME] and an [assets.NAME] table.")


def timeline_of(site: Site, time: Time, faults: list[str]) -> Timeline | None:
    try:
        return Timeline.build(
            time.start,
            site.timezone,
            time.step_minutes,
            steps=time.steps,
            end=time.end,
            repeats_per_year=time.repeats_per_year,
        )
    except ValueError as error:
        faults.append(f"time: {sentence(str(error))}")
        return None


def _scenarios(document: Document, faults: list[str]) -> tuple[Scenario, ...]:
    listed = document.get("scenarios") or [{"name": "base"}]
    if not isinstance(listed, list):
        faults.append("scenarios must be a list. Head each with [[scenarios]], in double brackets.")
        return ()
    read = [
        validate(Scenario, raw, f"scenarios[{number}]", None, faults)
        for number, raw in enumerate(listed, start=1)
    ]
    scenarios = tuple(scenario for scenario in read if scenario)
    for name, count in Counter(scenario.name for scenario in scenarios).items():
        if count > 1:
            faults.append(f"scenarios: {count} are named {show(name)}. Give each its own name.")
    if len(scenarios) < len(read):  # their probabilities cannot be summed
        return tuple(s.model_copy(update={"probability": None}) for s in scenarios)
    return scenarios


def _probabilities(scenarios: tuple[Scenario, ...], faults: list[str]) -> tuple[float, ...]:
    given = [s.probability for s in scenarios if s.probability is not None]
    if not given:
        return tuple(1 / len(scenarios) for _ in scenarios)
    total = math.fsum(given)
    if len(given) < len(scenarios):
        lacking = ", ".join(show(s.name) for s in scenarios if s.probability is None)
        faults.append(f"scenarios: probability is missing in {lacking}. Give it in all or in none.")
    elif abs(total - 1) > 1e-6 + 1e-12:
        faults.append(
            f"scenarios: the probabilities sum to {total:.9g}. Make them sum to 1, or leave them "
            "all out for equally likely scenarios."
        )
    return tuple(p / total for p in given)


def _note_overridden(
    changes: Mapping[str, Any], scenarios: tuple[Scenario, ...], context: Context
) -> None:
    for key in changes:
        count = sum(
            any(f"{key}.".startswith(f"{own}.") for own, _ in flatten(s.set)) for s in scenarios
        )
        if count:
            context.note(
                f"The change to {key} has no effect in {count} of {len(scenarios)} scenarios, "
                "which set their own value."
            )
