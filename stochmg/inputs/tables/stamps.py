"""Time zones, and cells as dates and times. Each distinct date and time is parsed once."""

from __future__ import annotations

import difflib
import re
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stochmg.inputs.tables.cells import TextColumn
from stochmg.inputs.tables.quantities import MISSING, cast_all

OFFSET_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2,
    "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8,
    "PDT": -7, "HST": -10, "AKST": -9, "AKDT": -8, "JST": 9, "AEST": 10, "AEDT": 11,
}  # fmt: skip
"""Abbreviations with one meaning. Others, such as CST, count only in a zone that uses them."""

_SPELLINGS = {"MEZ": "CET", "MESZ": "CEST", "HNE": "EST", "NZT": "NZST"}
_REGIONS = {
    "eastern": "America/New_York", "central": "America/Chicago", "mountain": "America/Denver",
    "pacific": "America/Los_Angeles", "central european": "Europe/Berlin",
    "eastern european": "Europe/Helsinki", "western european": "Europe/Lisbon",
    "australian eastern": "Australia/Sydney", "british": "Europe/London",
}  # fmt: skip
_REGION = re.compile(
    rf"(?i)\b({'|'.join(sorted(_REGIONS, key=len, reverse=True))}|local)"
    r"(?: (standard|daylight|summer|prevailing))?(?: saving)? time\b"
)
_PREVAILING = {"EPT": "eastern", "CPT": "central", "MPT": "mountain", "PPT": "pacific"}
_PREVAILING |= {"ET": "eastern", "CT": "central", "MT": "mountain", "PT": "pacific"}
_DOUBTFUL = (
    "CST", "BST", "IST", "AST", "ADT", "ACST", "ACDT", "AWST", "NZST", "NZDT", "KST", "SGT", "MSK",
)  # fmt: skip


def zone_named(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as UTC-08:00."""
    if (offset_s := _written_offset_s(name)) is not None:
        return timezone(timedelta(seconds=offset_s))
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = suggest_zone(name) or "Give one such as America/Los_Angeles or UTC-08:00"
        raise ValueError(f"{name!r} is not a time zone. {remedy}") from None


def suggest_zone(name: str) -> str | None:
    """Offer a zone only for its city or a slip of the pen: PST looks like MST, and is not."""
    zones = sorted(zoneinfo.available_timezones(), key=lambda zone: (-zone.count("/"), zone))
    known = {key.casefold(): zone for zone in zones for key in (zone, zone.rpartition("/")[2])}
    near = difflib.get_close_matches(name.casefold().replace(" ", "_"), known, n=1, cutoff=0.9)
    # In Etc/GMT+1 the sign is the opposite of the usual one.
    if not near or re.search(r"\d", near[0]):
        return None
    return f"Did you mean {known[near[0]]}?"


def zone_in_text(text: str, site: tzinfo, *, is_name: bool = False) -> tzinfo | None:
    """The clock that a header or a title names, if any.

    An abbreviation that the site's zone uses means the site's clock, since people write EST all
    year. Any other raises ValueError, as it may or may not follow summer time. In a column's name
    (`is_name`) it may be in lower case.
    """
    for found in re.finditer(r"\b[A-Z][A-Za-z]+/[A-Z][\w/-]+", text):
        with suppress(KeyError, ValueError, OSError):
            return zoneinfo.ZoneInfo(found[0])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC|GMT)(?=[A-Z][a-z])|_", " ", text).replace(
        "\u2212", "-"
    )
    if is_name:
        spaced = re.sub(r"(?i)\(Z\)|\butc(?=[a-z])|(?<=time|date)utc\b", " UTC ", spaced)
        spaced = re.sub(
            r"(?i)\bLST\b|(?:^|(?<=[\[(]))standard(?: time|(?=[\])]))",
            "local standard time",
            spaced,
        )
        spaced = re.sub(r"(?<=[\[(])(?=[-+]\d\d:?\d\d[\])])|\bgm(?=time\b)", " UTC ", spaced)
        spaced = re.sub(rf"(?i)(?<=[\[(])({'|'.join(_REGIONS)})(?=[\])])", r"\1 time", spaced)
        for city in re.findall(r"[\[(]([A-Z][a-z]+(?: [A-Z][a-z]+)?)(?: time)?[\])]", text):
            ending = "/" + city.replace(" ", "_")
            if not _REGION.search(spaced) and (
                named := [name for name in zoneinfo.available_timezones() if name.endswith(ending)]
            ):
                return zoneinfo.ZoneInfo(min(named))
    own = seasons(site, 2020)
    words = re.findall(r"[A-Za-z]+", spaced)
    words = [w.upper() if is_name and len(w) > 2 and w.lower() != "west" else w for w in words]
    names = [_SPELLINGS.get(word, word) for word in words]
    region = _REGION.search(spaced)
    pattern = r"(?i)\b(?:UTC|GMT|Zulu|universal time|greenwich mean)( ?[-+] ?\d\d?(?::?\d\d)?)?\b"
    if universal := re.search(pattern, spaced):
        zone = zone_named("UTC" + (universal[1] or "").replace(" ", ""))
        seasonal = (
            {"GMT", "BST"} <= set(names)
            or len(set(names) & set(own)) > 1
            or (region and not region[2])
        )
        if not seasonal:  # as in GMT/BST, or in (UTC-05:00) Eastern Time
            return zone
    if region and region[1].lower() == "local":
        return standard_time(site) if (region[2] or "").lower() == "standard" else site
    regions = [region[1].lower()] if region else []
    regions += [_PREVAILING[n] for n in names if n in _PREVAILING and (is_name or len(n) > 2)]
    for zone in (zoneinfo.ZoneInfo(_REGIONS[name]) for name in regions):
        if set(seasons(zone, 2020)) & set(own):
            return site
        if region and (region[2] or "prevailing").lower() != "prevailing":
            raise ValueError(f"it says {region[0]}, which is not the clock of {site}")
        return zone
    for zone in map(zoneinfo.ZoneInfo, _REGIONS.values()):
        if set(seasons(zone, 2020)) <= set(names) and len(set(names) & set(own)) < 2:
            return zone  # as in CET/CEST
    known = [n for n in names if n in own or n in _DOUBTFUL or (n in OFFSET_HOURS and n != "Z")]
    for name in known:
        if name not in own and (is_name or name not in ("WEST", "WET")):
            raise ValueError(f"it says {name}, which is not the clock of {site}")
    return site if set(known) & set(own) else None


def offset_named(text: str, zone: tzinfo, year: int) -> float | None:
    """The seconds ahead of UTC that +01:00 or CET stands for."""
    if (offset_s := _written_offset_s(text)) is not None:
        return offset_s
    known = {name: 3600.0 * hours for name, hours in OFFSET_HOURS.items()} | seasons(zone, year)
    return known.get(text.upper())


def seasons(zone: tzinfo, year: int) -> dict[str, float]:
    """A zone's abbreviations in winter and summer, with their offsets in seconds."""
    days = [datetime(year, month, 15, tzinfo=zone) for month in (1, 7)]
    return {str(d.tzname()): (d.utcoffset() or timedelta()).total_seconds() for d in days}


def standard_time(zone: tzinfo) -> tzinfo:
    """A zone's clock without its summer time."""
    return timezone(timedelta(seconds=min(seasons(zone, 2020).values())))


def market_clock(site: tzinfo) -> tzinfo:
    """The clock of AEMO's files: standard time in Brisbane, or in Perth for Western Australia."""
    return timezone(timedelta(hours=8 if str(site) == "Australia/Perth" else 10))


def _written_offset_s(text: str) -> int | None:
    found = re.fullmatch(r"(?:UTC|GMT)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", text.upper())
    if not found:
        return None
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def clock_of(instants_s: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    """What the zone's clock shows at each instant."""
    utc = pd.DatetimeIndex(instants_s.astype("datetime64[s]"), tz="UTC")
    return utc.tz_convert(zone).tz_localize(None).to_numpy().astype(np.int64)


@lru_cache(maxsize=16)
def _daily_offsets_s(first_day: int, last_day: int, zone: tzinfo) -> NDArray[np.int64]:
    """At midnight UTC. They are kept, since every drawn year of cars asks for the same."""
    at_s = np.arange(first_day, last_day + 1) * 86_400
    return clock_of(at_s, zone) - at_s


def localise(
    clock_s: NDArray[np.int64], zone: tzinfo
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each clock time as an instant, by the offset before a clock change and by that after it.

    The two are equal on most days. The first is earlier for a repeated time, and later for a
    skipped one.
    """
    day_of = clock_s // 86_400
    first, last = (int(day_of.min()), int(day_of.max())) if len(day_of) else (0, 0)
    offsets_s = _daily_offsets_s(first - 1, last + 2, zone)
    before_s, after_s = offsets_s[day_of - first], offsets_s[day_of - first + 3]
    first_s, second_s = clock_s - before_s, clock_s - after_s
    near = np.flatnonzero(before_s != after_s)
    if not len(near):
        return first_s, second_s
    shown_s = clock_of(np.append(first_s[near], second_s[near]), zone)
    fits_first, fits_second = shown_s.reshape(2, -1) == clock_s[near]
    only_first, only_second = near[fits_first & ~fits_second], near[fits_second & ~fits_first]
    second_s[only_first], first_s[only_second] = first_s[only_first], second_s[only_second]
    return first_s, second_s


def label(instant_s: float, zone: tzinfo) -> str:
    """An instant in ISO 8601."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(instant_s))
    return moment.astimezone(zone).isoformat(timespec="seconds" if instant_s % 60 else "minutes")


DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY_S = 86_400

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_WORD = r"[^\W\d_]"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_DATE = (
    rf"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ve){_WORD}{{0,8}}\.?,? +)??"  # weekday
    r"(?P<date>\d{1,4}(?P<mark>[-/.]) ?\d{1,2}(?P=mark) ?(?:\d{4}|\d{1,2})\.?"
    rf"|{_DAY}[-/. ]*{_WORD}{{3,10}}[-/., ]*(?:\d{{4}}|\d\d)"
    rf"|{_WORD}{{3,10}}[-/. ]+{_DAY}[-/, ]+(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[-/ ]{_WORD}{{3,10}}[-/ ]\d{{1,2}}|\d{{4}}年\d\d?月\d\d?日"
    r"|(?:19|20|21)\d\d[01]\d[0-3]\d|\d{4}-\d\d$)"
)
_CLOCK = (
    r"(?P<h>\d{1,2})(?:[:.h](?P<m>\d\d)(?:[:.](?P<s>\d\d(?:[.,]\d+)?))?"
    r"|(?<=\d\d)(?P<m2>\d\d)(?P<s2>\d\d)?|(?= ?[ap]\.?m))(?:\s*(?P<half>[ap])\.? ?m\b\.?)?"
    r"(?: ?(?:uhr|h)\b)?"
)
_ZONE = r"(?P<zone>(?:utc|gmt)?[-+]\d\d(?::?\d\d)?|(?:utc|gmt)[-+]\d|z|[a-z]{3,4})"
_DATE_ONLY = re.compile(_DATE + ",?", re.IGNORECASE)
_DATE_FIRST = re.compile(
    _DATE + r"(?:(?:\s+at\s+|\s+-\s+|[\s,T_:]+|(?<=\d{8}))(?P<rest>.*))?", re.I
)
_TIME = re.compile(rf"{_CLOCK}\s*(?:\(?{_ZONE}\)?)?", re.IGNORECASE)
_RANGE = re.compile(
    r"\s+(?:-|to|bis)\s+|\s*[\u2013\u2014~]\s*|(?<=:\d\d)/|(?<=\dZ)/", re.IGNORECASE
)
ZONE_PAIR = re.compile(r" ?\((?:CET/CEST|EET/EEST|WET/WEST)\)$")
_TIGHT_RANGE = re.compile(r"(\d\d?:\d\d(?: ?[ap]m)?)-(\d\d?:\d\d(?: ?[ap]m)?)", re.IGNORECASE)


class TimeOfDay(NamedTuple):
    seconds: int
    zone: str = ""
    length_s: int = 0
    """Of a range such as 00:00 - 00:15."""


@dataclass(frozen=True)
class Stamps:
    clock_s: NDArray[np.int64]
    """The time as written, in seconds since 1970 on its own clock."""
    offset_s: NDArray[np.float64]
    """That clock's lead over UTC; NaN where the cell does not say."""
    length_s: NDArray[np.int64]
    """The length of a range on the clock; 0 where the cell is not one."""
    missing: NDArray[np.bool_]
    date_order: str
    ends_days: bool = False
    """Whether midnight is always written 24:00, as only the end of an interval is."""

    @property
    def all_offset(self) -> bool:
        """Whether every stamp carries its own offset, so that no zone is needed."""
        return not (np.isnan(self.offset_s) & ~self.missing).any()


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time."""
    date_text, time_text = _split(cell)
    return bool(date_text) and _fields(date_text) is not None and parse_time(time_text) is not None


_LIKE_A_TIME = re.compile(r"\d\d?(?:[:h]\d\d| ?[ap]m|\s-\s\d\d$)", re.I)


def is_time(cell: str) -> bool:
    return bool(_LIKE_A_TIME.match(cell) and parse_time(cell))


def parse_stamps(column: TextColumn, zone: tzinfo, date_order: str | None = None) -> Stamps:
    """Dates with optional times, ranges, Unix times or spreadsheet day numbers."""
    if (counted := _counted(column)) is not None:
        return counted
    date_of, dates, time_of, times = _factorise(column)
    missing = np.array([text.lower() in MISSING for text in dates])
    days, order = _days(column, dates, date_of, missing, date_order)
    parsed = [parse_time(text) for text in times]
    year = 1970 + int(days.max() // 365.25)
    table = np.zeros((len(times), 3))
    for k, found in enumerate(parsed):
        offset_s = offset_named(found.zone, zone, year) if found and found.zone else np.nan
        if found is None or offset_s is None:
            what = "has no valid time of day" if found is None else "has an unknown time zone"
            remedy = "Write it as in 2025-01-31 14:30 or 2025-01-31T14:30+01:00"
            raise column.fault(int((time_of == k).argmax()), f"{what}. {remedy}")
        table[k] = found.seconds, offset_s, found.length_s
    ends_days = bool(
        table[:, 0].max() == DAY_S and (table[time_of[~missing[date_of]], 0] > 0).all()
    )
    clock_s = days[date_of] * DAY_S + table[:, 0].astype(np.int64)[time_of]
    length_s = table[:, 2].astype(np.int64)[time_of]
    return Stamps(clock_s, table[time_of, 1], length_s, missing[date_of], order, ends_days)


def parse_time(text: str) -> TimeOfDay | None:
    """A time of day or a range of two. No text is midnight, and 24:00 is the day's end."""
    if not text:
        return TimeOfDay(0)
    text = ZONE_PAIR.sub("", text)  # `settle_clock` reads it
    text += ":00" * bool(re.fullmatch(r"\d\d", text))
    # `_factorise` has already told 10:00-05:00, the offset, from a range.
    tight = _TIGHT_RANGE.fullmatch(text)
    first, *rest = tight.groups() if tight else _RANGE.split(text, maxsplit=1)
    if rest:
        start, end = (
            parse_time(first),
            parse_time(_split(rest[0])[1] if is_date(rest[0]) else rest[0]),
        )
        if start is None or end is None:
            return None
        length_s = (end.seconds - start.seconds) % DAY_S or DAY_S
        return TimeOfDay(start.seconds, start.zone or end.zone, length_s)
    found = _TIME.fullmatch(text)
    if not found:
        return None
    hour, minute = int(found["h"]), int(found["m"] or found["m2"] or 0)
    second = float((found["s"] or found["s2"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    seconds = round(3600 * hour + 60 * minute + second)
    valid = minute < 60 and second <= 60 and seconds <= DAY_S
    return TimeOfDay(seconds, found["zone"] or "") if valid else None


def _split(cell: str) -> tuple[str, str]:
    found = _DATE_FIRST.fullmatch(cell.removeprefix("'"))
    return (found["date"], found["rest"] or "") if found else (cell, "")


def _factorise(
    column: TextColumn,
) -> tuple[NDArray[np.intp], list[str], NDArray[np.intp], list[str]]:
    """The distinct dates and times, and which of them each cell holds."""
    cells = column.cells
    model = next((cell for cell in cells if cell), "")
    rest = _split(model)[1]
    head = model[: len(model) - len(rest)]
    dates, times = [], []
    if rest and head[-1] in " T":  # cut every cell where the first one is cut
        mark, count = head[-1], head.count(head[-1])
        parts = pc.split_pattern(pa.array(cells, pa.string()), mark, max_splits=count)
        left = pc.binary_join(pc.list_slice(parts, 0, count), mark).dictionary_encode()
        right = pc.binary_join(pc.list_slice(parts, count), mark).dictionary_encode()
        matched = [_DATE_ONLY.fullmatch(text) for text in left.dictionary.to_pylist()]
        if all(matched):
            dates, date_of = [f["date"] for f in matched if f], left.indices.to_numpy()
            times, time_of = right.dictionary.to_pylist(), right.indices.to_numpy()
    if not dates or len(times) > 2000:
        codes, distinct = pd.factorize(cells)
        halves = np.array([_split(cell) for cell in distinct], dtype=object).reshape(-1, 2)
        (date_of, texts), (time_of, others) = pd.factorize(halves[:, 0]), pd.factorize(halves[:, 1])
        date_of, time_of, dates, times = date_of[codes], time_of[codes], list(texts), list(others)
    tight = [found for text in times if (found := _TIGHT_RANGE.fullmatch(text))]
    ends = {found[2] for found in tight}
    if tight and ("T" in head or len(ends) < len({found[1] for found in tight}) / 1.5):
        # In 10:00-05:00 the second half is an offset if it stays put while the first moves.
        times = [
            _TIGHT_RANGE.sub(r"\1 UTC-\2", t) if _TIGHT_RANGE.fullmatch(t) else t for t in times
        ]
    return date_of, dates, time_of, times


def _fields(text: str) -> tuple[list[int], str] | None:
    """A date's three numbers, and their order where the text itself shows it."""
    if not _DATE_ONLY.fullmatch(text):
        return None
    parts = re.findall(rf"\d+|{_WORD}{{3,}}", text.lower())
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    parts += ["1"] * (3 - len(parts))
    order = "ymd" if parts[0].isdigit() and len(parts[0]) == 4 else ""
    for k, part in enumerate(parts):
        if not part.isdigit():
            months = [m for m, names in enumerate(_MONTH_NAMES, 1) if f" {part}" in f" {names}"]
            if len(months) != 1:
                return None
            parts[k], order = str(months[0]), order or ("dmy" if k else "mdy")
    return ([int(part) for part in parts], order) if len(parts) == 3 else None


def _day_number(numbers: list[int], order: str) -> float:
    year, month, day = (numbers[order.index(letter)] for letter in "ymd")
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days if 1800 < year < 2250 else np.nan
    except ValueError:
        return np.nan


def _days(
    column: TextColumn,
    dates: list[str],
    date_of: NDArray[np.intp],
    missing: NDArray[np.bool_],
    date_order: str | None,
) -> tuple[NDArray[np.int64], str]:
    def fault(k: int, what: str) -> ValueError:
        return column.fault(int((date_of == k).argmax()), what)

    fields = [
        ([1970, 1, 1], "ymd") if absent else _fields(text)
        for text, absent in zip(dates, missing, strict=True)
    ]
    if None in fields:
        raise fault(fields.index(None), "is not a date. Write it as in 2025-01-31 14:30")
    known = [found for found in fields if found]
    loose = [text for text, (_, order) in zip(dates, known, strict=True) if not order]
    if not loose:
        orders = [known[int(missing.argmin())][1]]
    elif date_order:
        orders = [date_order]
    else:
        orders = list(DATE_ORDERS if re.fullmatch(r"\d\d-\d\d-\d\d", loose[0]) else DATE_ORDERS[:2])
    readings = {o: np.array([_day_number(n, own or o) for n, own in known]) for o in orders}
    orders.sort(key=lambda order: np.isnan(readings[order]).sum())
    days = readings[orders[0]]
    if np.isnan(days).any():
        how = f' with date_order = "{orders[0]}"' if loose else ""
        raise fault(int(np.isnan(days).argmax()), f"is not a date{how}. Correct it")
    for rival in orders[1:]:
        other = readings[rival]
        # Nobody writes the month first with dots.
        if not np.isnan(other).any() and (other != days).any() and "." not in loose[0]:
            k = int((other != days).argmax())
            one, two = (np.datetime64(int(d[k]), "D") for d in (days, other))
            keys = f'date_order = "{orders[0]}" or date_order = "{rival}"'
            raise fault(k, f"could be {one} or {two}. Say which: {keys}")
    return days.astype(np.int64), orders[0]


@lru_cache(maxsize=4096)
def count_kind(cell: str) -> str | None:
    """Which count of time a plain number could be, by its size."""
    if not re.fullmatch(r"\d+(?:[.,]\d+)?", cell) or is_date(cell):
        return None
    size = float(cell.replace(",", "."))
    kinds = (("days", 25_569, 75_000), ("s", 3e8, 5e9), ("ms", 3e11, 5e12))
    return next((kind for kind, least, most in kinds if least <= size < most), None)


def _counted(column: TextColumn) -> Stamps | None:
    cells = column.cells
    kind = count_kind(next((cell for cell in cells if cell.lower() not in MISSING), ""))
    if kind is None:
        return None
    missing = np.array([cell.lower() in MISSING for cell in cells])
    counts = pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce").to_numpy(float)
    counts = np.where(missing, np.nan, counts)
    seconds = (
        (counts - 25_569) * DAY_S if kind == "days" else counts / (1000 if kind == "ms" else 1)
    )
    if (faulty := ~missing & ~((seconds >= 0) & (seconds < 5e9))).any():
        raise column.fault(int(faulty.argmax()), "is not a time like the others. Correct it")
    grain_s = 60 if kind == "days" else 1  # day numbers are often cut to five decimals
    clock_s = np.round(np.nan_to_num(seconds) / grain_s).astype(np.int64) * grain_s
    offset_s = np.full(len(cells), np.nan if kind == "days" else 0.0)
    return Stamps(clock_s, offset_s, np.zeros_like(clock_s), missing, "ymd")


def iso_stamps(cells: Any) -> Stamps | None:
    """What `parse_stamps` would give for an Arrow array; None unless every cell is ISO 8601."""
    for zone, offset_s in ((None, np.nan), ("UTC", 0.0)):
        if (cast := cast_all(cells, pa.timestamp("s", zone))) is not None:
            clock_s, count = cast.cast(pa.int64()).to_numpy(), len(cells)
            if clock_s.min() < -(2**31) or clock_s.max() > 2**33:  # such as the year 0014
                return None
            lengths_s, missing = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool)
            return Stamps(clock_s, np.full(count, offset_s), lengths_s, missing, "ymd")
    return None
