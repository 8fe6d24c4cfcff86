"""A column's unit and clock: what its file says of them, and what may be assumed otherwise.

Meters, prices, weather and session logs all settle both here. A statement in the file is honoured,
or the file is refused by naming that text. Faults raise ValueError.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stochmg.inputs.context import Context
from stochmg.inputs.tables.cells import TextColumn
from stochmg.inputs.tables.quantities import (
    MISSING,
    OTHER_WATTS,
    Conversion,
    Numbers,
    check_currency,
    conversion,
    dearest_per_kwh,
    parse_unit,
    unit_in_name,
)
from stochmg.inputs.tables.sheets import TIME_WORDS, DataSheet, fold, words_of
from stochmg.inputs.tables.stamps import (
    ZONE_PAIR,
    Stamps,
    localise,
    market_clock,
    offset_named,
    parse_stamps,
    standard_time,
    zone_in_text,
    zone_named,
)

_UNIT_NAME = re.compile(
    r"\b(?:units?|uom|u o m|\w*einheit|unit[eéà]s?|unidad(?:e|es)?|eenheid|enhe[td]|jednostka)\b"
)
_NOT_A_UNIT_NAME = re.compile(r"\b(?:id|no|nr|number|name|price|rate|cost|type|code|business)\b|\d")
_STATES_A_UNIT = re.compile(
    r"(?i)\b(?:units?(?: of measure(?:ment)?)?|uom|\w*einheit|unit[eéà]s?|unidad|eenheid|"
    r"(?:values|readings|prices|data|figures)(?: are)?(?: \w+)? in|(?:werte|angaben) in)\b"
    r"[:= ]+[\[(]?([^\s,;()\[\]]+(?: per \w+| ?/ ?\w+|[ -]hours?)?)"
)
_MULTIPLIER = re.compile(
    r"(?i)\b(?:thousands?|millions?|hundreds|tens of|tausend|milliers)\b(?! sep)|"
    r"(?<!\w)['\u2019]000\b|\b000s\b|\(000\b|(?<![a-z\d])[x\u00d7*] ?(?:10+|1[,.]000|0[.,]0*1)\b|"
    r"\b10\^\d|"
    r"[(\[](?:10+|0[.,]0*1) ?[kM]?Wh?[)\]]|\bmultiplier[:= ]+(?!1(?:[.,]0+)?(?![\d.,]))\d[\d.,]*"
)
_POWER_NAME = re.compile(
    r"\b(?:power|demand|\w*leistung|puissance|poten[cz]i?a|vermogen|effekt|moc)\b"
)
_ENERGY_NAME = re.compile(
    r"energ|usage|\buse\b|\bunits\b|consum|consom|verbr|profile|curve|"
    r"\b(?:elec\w*|heat\w*|cool\w*|thermal|gas|water) demand"
)
_ZONE_NAME = re.compile(
    r"\b(?:time ?zone|tz|tzid|zeitzone|fuseau|tijdzone|(?:utc|gmt) ?offset|offset)\b|^zone$"
)
_ABOUT_THE_CLOCK = re.compile(
    r"(?i)time ?zone|zeitzone|fuseau|\btz\b|\b(?:times|dates|hours|(?:time ?)?stamps?)\b|"
    r"\b(?:time|data|values)\b.{0,15}\b(?:in|is|are)\b|zeit(?:en|angaben|stempel)|\btime ?[:=(]"
)
_ABOUT_THE_EXPORT = re.compile(
    r"(?i)\b(?:generated|exported|created|downloaded|printed|updated|retrieved|erstellt)\b"
    r".*\d:\d\d"
)
_NO_SUMMER_TIME = re.compile(
    r"(?i)\b(?:no|not|without|ignor\w+|keine|ohne) (?:(?:adjust|correct|observ|follow|us)\w* )?"
    r"(?:for )?(?:daylight|dst|summer time|sommerzeit|zeitumstellung)|"
    r"\b(?:dst|daylight saving\w*(?: time)?)(?: is| adjusted| observed)?[:=,; ]+"
    r"(?:(?:no|off|false)\W*$|not (?:observ|appli|used))|"
    r"standard time,? (?:all year|year.round|throughout)|^(?!.*sommer).*(?:winter|normal)zeit"
)


@dataclass(frozen=True)
class SettledUnit:
    """The unit that a column is in, and the way from it to the unit that is wanted."""

    file: str
    column: str
    unit: str
    source: Literal["key", "file", "assumed"]
    conversion: Conversion
    overruled: str | None = None
    """What the file states, where the key says otherwise."""

    def apply(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values in the wanted unit. Energy in each interval is left as kWh."""
        with np.errstate(over="ignore"):
            return values * self.conversion.factor + self.conversion.zero

    def report(self, context: Context) -> None:
        """Have every result say so, if the unit was assumed or the file was overruled."""
        if self.source == "assumed" and parse_unit(self.unit):  # cars and people are just counts
            context.assume_unit(self.file, self.column, self.unit)
        if self.overruled:
            context.note(
                f"{self.file}, {self.column} is read in {self.unit}, although the file says "
                f"{self.overruled}."
            )


@dataclass(frozen=True)
class StatedClock:
    """The clock of those stamps that carry no offset of their own."""

    zone: tzinfo
    source: Literal["key", "file", "site"]
    offset_s: NDArray[np.float64] | None = None
    """Each row's lead over UTC, where a column of zones varies, as between EST and EDT."""

    def applied(self, stamps: Stamps) -> Stamps:
        """The stamps with the offsets from a column of zones."""
        if self.offset_s is None:
            return stamps
        own = stamps.offset_s
        return replace(stamps, offset_s=np.where(np.isnan(own), self.offset_s, own))


def settle_unit(
    sheet: DataSheet,
    column: TextColumn,
    wanted: str,
    numbers: Numbers,
    given: str | None = None,
    *,
    hourly: bool | None = None,
    currency: str | None = None,
    scale: float = 1.0,
) -> SettledUnit:
    """The unit of a column: the key's, the file's, or `wanted` where no other is likely.

    Parameters
    ----------
    sheet, column, numbers
        The column, and its cells as `scan_numbers` reads them.
    wanted
        The unit that the caller needs, such as ``"kW"`` or ``"currency/kWh"``.
    given
        The user's `unit` key, which overrules the file.
    hourly
        Whether each row is an hour long, so that kW and kWh read the same. None where rows are
        no intervals, as in a session log.
    currency
        The site's currency. A price in another is refused.
    scale
        The factor that the caller applies after the unit.
    """
    scaled, j = scale != 1, column.position

    def settled(unit: str, source: Literal["key", "file", "assumed"]) -> SettledUnit:
        change = conversion(unit, wanted, currency, scaled=scaled)
        if change.per_interval and hourly is None:
            raise ValueError(
                f"it is in {unit}, which cannot be turned into {wanted}. Choose another column"
            )
        return SettledUnit(sheet.file, column.name, unit, source, change)

    try:
        if "currency" in wanted and not scaled:
            for money in filter(None, map(parse_unit, _currencies(sheet))):
                check_currency(money, currency)
        if given is not None:
            found, stated = settled(given, "key"), None
            with suppress(ValueError):  # the key settles any doubt
                stated = parse_unit(_stated_unit(sheet, j, numbers.unit, wanted) or "")
            if stated and not scaled:
                check_currency(stated, currency)
            with suppress(ValueError):
                if stated and conversion(stated.text, wanted, None, scaled=scaled) != (
                    found.conversion
                ):
                    return replace(found, overruled=stated.text)
            return found
        text = _stated_unit(sheet, j, numbers.unit, wanted)
        found = settled(text or wanted, "file")
        if text and not found.conversion.open_ended:
            return found
        _check_likely(column.name, numbers.values * scale, wanted, hourly, currency, scaled)
        return replace(found, unit=wanted, source="assumed")
    except ValueError as error:
        remedy = "" if re.search(r"\. [A-Z]", str(error)) else ". State its unit with unit = ..."
        raise ValueError(f"{sheet.file}, {column.name}: {error}{remedy}") from None


def _stated_unit(sheet: DataSheet, j: int, in_cells: str, wanted: str) -> str | None:
    """What the cells, the header and a column of units agree on; or else what a title says."""
    name, layout = sheet.layout.names[j], sheet.layout
    if re.match(r"(?:.*/)?(?:demand|assets|fuels|finance)\.\w", name) and name[-1] not in ")]":
        return wanted  # a key of a case, as saved trees and dispatch files name their columns
    firsts = [(own, sheet.sample(k)[0]) for k, own in enumerate(sheet.names[:40])]
    factors = [
        f"{own} {cell}" for own, cell in firsts if "multiplier" in own.lower() and own != name
    ]
    for text in (name, layout.units[j], *layout.titles, *layout.footers, *factors):
        if factor := _MULTIPLIER.search(text):
            raise ValueError(
                f"the file says {factor[0]!r} in {text[:80]!r}. State the unit with unit = ..., "
                "and any factor with scale"
            )
    if in_cells == "%":
        return in_cells
    upper = _bracketed(layout.upper_names[j]) if j < len(layout.upper_names) else ""
    header = layout.units[j].strip("-") or unit_in_name(name, wanted)
    header = header or (upper if _measures(upper) else None)
    near = [text for text in (in_cells, header, _unit_column(sheet, j, bool(header))) if text]
    if near and _several_amounts(sheet):
        return _joined(near, wanted)  # a title may be about another column
    titled = _units_in_titles(sheet)
    remarks = [cell for _, cell in firsts if _STATES_A_UNIT.search(cell)]
    for line in () if near or titled else (*layout.titles, *layout.footers, *remarks):
        if word := _unit_that_matters(line, wanted):
            raise ValueError(
                f"it has no unit, and the {word} in {line[:80]!r} may or may not be it"
            )
    return _joined(near + [text for text in titled if not near or _measures(text)], wanted)


def _several_amounts(sheet: DataSheet) -> bool:
    return sum(map(sheet.holds_numbers, range(len(sheet.names[:40])))) > 1


def _measures(text: str) -> bool:
    """Whether a text with no label is surely a unit, as kWh is and W or CT is not."""
    unit = parse_unit(text)
    return bool(unit and len(text) > 1 and (unit.per or unit.kind in ("power", "energy")))


def _joined(texts: list[str], wanted: str) -> str | None:
    """The one unit that several statements make, such as $ in the cells and MWh in the header."""
    units = [parse_unit(text) for text in texts]
    if len(texts) < 2 or None in units:
        return (
            next((t for t, u in zip(texts, units, strict=True) if u is None), "".join(texts))
            or None
        )
    known = [unit for unit in units if unit]
    money = [unit for unit in known if unit.kind == "money" and not unit.per]
    rest = [unit for unit in known if unit not in money] if "currency" in wanted else known
    for one, other in pairwise(rest):
        if replace(one, text="", currencies="") != replace(other, text="", currencies=""):
            raise ValueError(f"the file gives its unit both as {one.text} and as {other.text}")
    if money and rest and rest[0].kind in ("", "energy") and "currency" in wanted:
        return f"{money[0].text}/{rest[0].text.lstrip('/ ')}"
    return (rest or money)[0].text


def _is_unit_name(name: str) -> bool:
    words = words_of(name)
    return bool(_UNIT_NAME.search(words)) and not _NOT_A_UNIT_NAME.search(words)


def _unit_column(sheet: DataSheet, j: int, in_header: bool) -> str | None:
    """A column of units speaks for the nearest values, as in USAGE, UNITS, COST."""
    columns = []
    for k in (k for k in range(len(sheet.names)) if k != j and abs(k - j) < 40):
        cells = {cell for cell in sheet.sample(k) if cell.lower() not in MISSING}
        measures = len(cells) < 9 and all(_measures(_bracketed(cell)) for cell in cells)
        if cells and (measures or (_is_unit_name(sheet.names[k]) and not sheet.holds_numbers(k))):
            columns.append(k)
    if not columns or (in_header and _several_amounts(sheet)):
        return None  # it may be about another column
    stem = words_of(sheet.names[j])
    k = min(columns, key=lambda k: (stem not in words_of(sheet.names[k]), abs(k - j), k < j))
    has_value = ~pd.Series(sheet.fetch(j, slice(None))).str.lower().isin(MISSING).to_numpy()
    found = {_bracketed(c).lower(): c for c in set(sheet.fetch(k, slice(None))[has_value])}
    texts = sorted(text for key, text in found.items() if key not in MISSING)
    if len(texts) > 1:
        raise ValueError(
            f"its rows are in different units ({', '.join(texts[:5])}). Select one kind, as in "
            f'rows = {{ "{sheet.names[k]}" = "{texts[0]}" }}'
        )
    text = _bracketed(texts[0]) if texts else None
    return text if text and (parse_unit(text) or not in_header) else None


def _bracketed(cell: str) -> str:
    """The kW of `Active Import Interval (kW)`; or else the whole cell."""
    found = re.search(r"[\[(]([^\[\]()]+)[\])]$", cell)
    return found[1] if found else cell


def _units_in_titles(sheet: DataSheet) -> list[str]:
    """What is called a unit above or below the table."""
    layout = sheet.layout
    stated = [text for name, text in layout.fields if _is_unit_name(name) and _may_be_unit(text)]
    if not stated:
        lines = (*layout.titles, *layout.footers)
        said = [found[1].rstrip(".") for line in lines for found in _STATES_A_UNIT.finditer(line)]
        stated = [text for text in said if parse_unit(text)]
    return list(dict.fromkeys(stated))


def _may_be_unit(text: str) -> bool:
    """False for the flat in `Unit: 4B`, and for the step in `Interval UOM: Minute(s)`."""
    return not re.match(
        r"(?i)#?\d+ ?[a-z]?$|[a-z]-?\d\d+$|(?:min|hour|day|sec|month)\w*(?:\(s\))?$", text
    )


def _unit_that_matters(title: str, wanted: str) -> str | None:
    """A unit in a title that would change the values. One after a number is a rating."""
    for found in re.finditer(r"(?<![\d.] )(?<![\w/])[^\s\d()\[\],;:=]+", title):
        word = found[0].rstrip(".")
        letter_counts = title == word or re.search(
            rf"(?:\bin |[(\[]){re.escape(word)}(?!\w)", title
        )
        if len(word) == 1 and not letter_counts:
            continue
        if OTHER_WATTS.search(word) and not word.istitle() and parse_unit(word) is None:
            return word
        texts = [word]
        with suppress(ValueError):
            texts += [unit_in_name(word) or ""] * ("_" in word)
        for unit in filter(None, map(parse_unit, texts)):
            with suppress(ValueError):
                change = conversion(unit.text, wanted, None, scaled=False)
                if replace(change, open_ended=False) != Conversion():
                    return unit.text
                continue
            if unit.kind in ("power", "energy", "kva", "kvar", "kvarh", "kvah", "m3", "ccf") or (
                unit.kind == "money" and unit.size != 1 and "currency" in wanted
            ):
                return unit.text
    return None


def _currencies(sheet: DataSheet) -> set[str]:
    names = ("currency", "wahrung", "devise", "moneda", "valuta")
    columns = [k for k, own in enumerate(sheet.names) if fold(own) in names]
    above = {value for name, value in sheet.layout.fields if fold(name) in names}
    return above | {cell for k in columns for cell in sheet.sample(k)}


def says_power(name: str) -> bool:
    """Whether a column's name, such as `Demand` or `RealPower`, is a word for power alone."""
    words = words_of(name)
    return bool(_POWER_NAME.search(words)) and not _ENERGY_NAME.search(words)


def _check_likely(
    name: str,
    values: NDArray[np.float64],
    wanted: str,
    hourly: bool | None,
    currency: str | None,
    scaled: bool,
) -> None:
    """Refuse a column with no unit, if another than `wanted` is likely."""
    sizes, words = np.abs(values[np.isfinite(values) & (values != 0)]), words_of(name)
    target, after = parse_unit(wanted), " (scale is applied after the unit)" * scaled
    if target is None or not len(sizes):
        return
    if (target.kind, target.per) == ("power", ""):
        if hourly is False and not says_power(name):
            raise ValueError(
                "it states no unit, and its rows are not an hour long, so kW and kWh differ. Give "
                f'unit = "kW" for mean power, or unit = "kWh" for the energy in each row{after}'
            )
        return
    usual, high = (float(size) for size in np.quantile(sizes, [0.5, 0.98]))
    money = currency or "USD"
    dearest = dearest_per_kwh(money) / (4 if re.search(r"\bgas", words) else 1)
    limits = {
        ("money", "energy"): (usual, dearest, f'"{money}/MWh", "ct/kWh" or "{money}/kWh"'),
        ("mass", "energy"): (usual, 1.5, '"g/kWh", "lb/MWh" or "kg/kWh"'),
        ("ratio", ""): (high, 1.0, '"%" or "fraction"'),
        ("power", "power"): (high, 15.0, '"W/kWp", "%" or "kW/kW"'),
        ("temperature", ""): (high, 55.0, '"°F", "kelvin" or "°C"'),
        ("speed", ""): (usual, 15.0, '"km/h", "mph" or "m/s"'),
    }
    size, limit, choices = limits.get((target.kind, target.per), (0.0, 0.0, ""))
    if size > limit:
        raise ValueError(
            f"it states no unit, and values such as {size:.4g} are unlikely in "
            f"{wanted.replace('currency', money)}. Give its unit, such as unit = {choices}{after}"
        )


def settle_clock(
    sheet: DataSheet, columns: Sequence[TextColumn], given: str | None, site: tzinfo
) -> StatedClock:
    """The clock of some columns of stamps: the key's, the file's, or else the site's.

    The file may state it in their headers, in a column of zones, or above or below the table.
    `given` is the user's `timezone` key, which overrules the file.
    """
    if given:
        return StatedClock(zone_named(given), "key")
    layout, own = sheet.layout, [column.position for column in columns]
    headers = " ".join(f"{sheet.names[j]} {layout.units[j]}" for j in own)
    headers += "".join(ZONE_PAIR.findall(columns[-1].cells[0]))
    try:
        clock = _stated_clock(sheet, own, headers, site)
    except ValueError as error:
        raise ValueError(
            f"{sheet.file}: {error}. Give the stamps' zone with timezone = ..."
        ) from None
    if any(map(_NO_SUMMER_TIME.search, (headers, *layout.titles, *layout.footers))):
        return replace(clock, zone=standard_time(clock.zone), source="file")
    return clock


def _stated_clock(sheet: DataSheet, own: list[int], headers: str, site: tzinfo) -> StatedClock:
    if zone := zone_in_text(headers, site, is_name=True):
        return StatedClock(zone, "file")
    if re.search(r"\b(?:local|lokal\w*|ortszeit)\b", words_of(headers)):
        return StatedClock(site, "file")
    if headers.strip() == "SETTLEMENTDATE" and str(site).startswith("Australia/"):  # AEMO's files
        return StatedClock(market_clock(site), "file")
    remarks = []
    for k, name in ((k, name) for k, name in enumerate(sheet.names[:60]) if k not in own):
        if clock := _zone_column(sheet, k, name, site):
            return clock
        if re.search(r"\((?:UTC|GMT)\)", name) and not TIME_WORDS.search(name.lower()):
            remarks += [f"the column {name}"] * sheet.holds_numbers(k)
        remarks += filter(_ABOUT_THE_CLOCK.search, sheet.fetch(k, slice(1)))
    zone = _zone_in_titles(sheet, remarks, site)
    return StatedClock(zone, "file") if zone else StatedClock(site, "site")


def read_instants(
    sheet: DataSheet,
    column: TextColumn,
    given: str | None,
    site: tzinfo,
    date_order: str | None = None,
) -> tuple[NDArray[np.float64], StatedClock]:
    """Unrelated moments, such as arrivals, in seconds since 1970 UTC, and their clock.

    NaN marks a missing one. A time that the clock repeats is taken as the first, and one that it
    skips as an hour later.
    """
    stamps = parse_stamps(column, zone_named(given) if given else site, date_order)
    clock = (
        StatedClock(site, "file")
        if stamps.all_offset
        else settle_clock(sheet, [column], given, site)
    )
    stamps = clock.applied(stamps)
    local_s = localise(stamps.clock_s, clock.zone)[0]
    instants_s = np.where(np.isnan(stamps.offset_s), local_s, stamps.clock_s - stamps.offset_s)
    return np.where(stamps.missing, np.nan, instants_s), clock


def _zone_of_field(name: str, text: str, site: tzinfo) -> tzinfo:
    """The zone in a cell that is labelled as one. A bare number is an offset."""
    if re.fullmatch(r"[-+]?\d+(?:\.\d+)?", text) and not re.fullmatch(r"[-+]\d{4}", text):
        size = float(text)
        per_hour = 1 if abs(size) <= 14 else 60 if abs(size) <= 840 else 3600
        if abs(size) <= 14 * per_hour and (60 * size / per_hour) % 15 == 0:
            return timezone(timedelta(hours=size / per_hour))
    if re.search(r"(?i)\blo[ck]al", text) and not re.search("(?i)standard", text):
        return zone_in_text(text, site) or site
    if re.search(r"[/\d]", text):  # EST alone may mean the site's clock, not IANA's fixed zone
        with suppress(ValueError):
            return zone_named(text)
    if zone := zone_in_text(f"{text} time", site, is_name=True):
        return zone
    raise ValueError(f"it says {name} is {text[:60]!r}, which is no zone that is known")


def _zone_column(sheet: DataSheet, k: int, name: str, site: tzinfo) -> StatedClock | None:
    words, sample = words_of(name), set(sheet.sample(k)) - {""}
    by_content = sample and sample <= {"UTC", "GMT"}
    vague = words in ("zone", "offset")  # also a price zone, or a carbon offset
    if not by_content and (not _ZONE_NAME.search(words) or not sample):
        return None
    codes, texts = pd.factorize(sheet.fetch(k, slice(None)))
    try:
        zones = {t: _zone_of_field(name, t, site) for t in texts[:50] if t.lower() not in MISSING}
    except ValueError:
        if vague or ("offset" in words and not re.search("utc|gmt|tz|zone", words)):
            return None
        raise
    if not zones or (vague and any(re.fullmatch(r"[\d.]+|WEST", text) for text in zones)):
        return None
    if len(zones) == 1:
        return StatedClock(next(iter(zones.values())), "file")
    offsets = {text: offset_named(text, site, 2020) for text in zones}
    for text, zone in zones.items():
        if offsets[text] is None and (fixed := zone.utcoffset(None)) is not None:
            offsets[text] = fixed.total_seconds()
    if None in offsets.values() or len(texts) > 50:
        if len(set(map(str, zones.values()))) == 1:
            return StatedClock(next(iter(zones.values())), "file")
        raise ValueError(f"{name} holds several zones ({', '.join(list(zones)[:5])})")
    offset_s = np.array([offsets.get(text) for text in texts], dtype=float)
    return StatedClock(site, "file", offset_s[codes])


def _zone_in_titles(sheet: DataSheet, remarks: list[str], site: tzinfo) -> tzinfo | None:
    fields = [
        (name, text) for name, text in sheet.layout.fields if _ZONE_NAME.search(words_of(name))
    ]
    fields = [field for field in fields if words_of(field[0]) not in ("zone", "offset")]
    # Open-Meteo keeps its offset all year, whatever zone it names. NSRDB adds the local zone.
    fields.sort(key=lambda f: ("offset" not in f[0].lower(), "local" in f[0].lower()))
    if fields:
        return _zone_of_field(*fields[0], site)
    zones = {}
    for line in (*sheet.layout.titles, *sheet.layout.footers, *remarks):
        if made := _ABOUT_THE_EXPORT.search(line):  # the zone beside that time is its own
            rest = _ABOUT_THE_CLOCK.search(line, made.end())
            line = line[: made.start()] + (line[rest.start() :] if rest else "")
        if not (zone := zone_in_text(line, site)):
            continue
        if zone is not site and not _ABOUT_THE_CLOCK.search(line) and len(line) > 12:
            raise ValueError(f"the {zone} in {line[:80]!r} may or may not be the clock of its rows")
        zones[str(zone)] = zone
    if len(zones) > 1:
        raise ValueError(f"its titles name several zones ({', '.join(zones)})")
    return next(iter(zones.values()), None)
