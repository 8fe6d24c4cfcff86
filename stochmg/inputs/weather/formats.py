"""The kinds of weather file: how each is recognised, and what its stamps mean."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stochmg.inputs.tables.cells import CellGrid, cell_text, from_text, from_workbook
from stochmg.inputs.tables.quantities import is_number
from stochmg.inputs.tables.sheets import fold
from stochmg.inputs.tables.stamps import parse_time
from stochmg.inputs.text import decode, parse_json
from stochmg.inputs.weather.rows import (
    DHI,
    DNI,
    GHI,
    TEMPERATURE,
    WIND,
    Heading,
    WeatherFileError,
    WeatherRows,
    WeatherText,
    header_number,
    headings_of,
    split_unit,
)
from stochmg.inputs.weather.sun import closure_error
from stochmg.problem import Floats, Ints

KINDS = "TMY3, EPW, NSRDB, SAM, PVGIS, Open-Meteo or NASA POWER"

_STAMP = ("year|yr", "month|mo", "day|dy", "hour|hr", "minute|min")
_EPW_COLUMNS = (
    Heading(6, "dry bulb temperature", TEMPERATURE),
    Heading(13, "global horizontal radiation", GHI),
    Heading(14, "direct normal radiation", DNI),
    Heading(15, "diffuse horizontal radiation", DHI),
    Heading(21, "wind speed", WIND),
)
_PVGIS_OFFSETS_H = (-0.5, -5 / 6, -1.0)
"""From an EPW row's end to its irradiance, in PVGIS's databases: ERA5, SARAH and NSRDB."""


def parse(name: str, data: bytes) -> WeatherRows:
    """A weather file of any kind, known by its content. Faults raise ValueError."""
    if data.startswith(b"PK\x03\x04"):
        text, cells = "", WeatherText(name, from_workbook(data, None)[0])
    elif not (text := decode(data)[0]).lstrip().startswith(("{", "[")):
        cells = WeatherText(name, *from_text(text, None))
    try:
        if text.lstrip().startswith(("{", "[")):
            return _json(name, parse_json(text))
        for mark, reader in _READERS:
            if (first := cells.find(mark)) is not None:
                return reader(cells, first)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        if isinstance(error, WeatherFileError) or str(error).startswith(name):
            raise
        reason = str(error).split("\n")[0].split(". ")[0][:120]
        raise ValueError(
            f"its header or stamps are not as a {KINDS} file has them ({reason}). "
            "Use the file as it was downloaded"
        ) from None
    raise ValueError(
        f"it is not a {KINDS} file. Use one as it was downloaded, or name your own columns as in "
        "{ latitude = ..., longitude = ..., ghi_w_per_m2 = { file = ... } }"
    )


def _clock(clock_s: Ints | Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(clock_s.astype(np.int64).astype("datetime64[s]"))


def _stamp_columns(names: Sequence[str]) -> list[int]:
    """The positions of year, month, day, hour and any minute; none without the first three."""
    found = []
    for pattern in _STAMP:
        own = [j for j, name in enumerate(names) if re.fullmatch(pattern, name.lower())]
        if not own:
            break
        found.append(own[0])
    return found if len(found) >= 3 else []


def _hourly_calendar(cells: WeatherText, header: int, rows: Ints) -> pd.DatetimeIndex:
    positions = _stamp_columns(cells.row(header))
    if len(positions) < 4:
        raise WeatherFileError("its rows are days. Download it by the hour")
    return cells.calendar(positions, rows)


def _tmy3(cells: WeatherText, header: int) -> WeatherRows:
    """Each row is the hour that ends at its stamp (Wilcox and Marion, 2008)."""
    zone, latitude, longitude = map(header_number, cells.row(header - 1)[3:6])
    rows = cells.body(header + 1)
    day_s, times = cells.stamps(0, rows)[0], cells.column(1, rows)
    parsed = {text: parse_time(text) for text in set(times.cells)}
    end_s = np.array([time.seconds if (time := parsed[text]) else -1 for text in times.cells])
    if (end_s < 0).any():
        raise times.fault(int(end_s.argmin()), "is not a time. Write it as in 14:00")
    end_s[1:][(end_s[1:] == 0) & (np.diff(day_s) == 0)] = 86_400  # a spreadsheet's 24:00
    clock = _clock(day_s + end_s - 3600)
    values = cells.values(headings_of(cells.row(header)), rows, clock)
    return WeatherRows("TMY3", clock, zone, (latitude, longitude), *values, cells.lines(rows))


def _epw(cells: WeatherText, first: int) -> WeatherRows:
    """Each row is the hour that ends at its stamp, or one of that hour's equal parts."""
    location = cells.row(first)
    latitude, longitude, zone = map(header_number, location[6:9])
    periods = cells.find(lambda row: row[0].upper() == "DATA PERIODS")
    start = first + 8 if periods is None else periods + 1
    rows = cells.body(start)
    per_hour = 1 if periods is None else int(header_number(cells.row(periods)[2]))
    within_s = np.arange(len(rows)) % per_hour * (3600 // per_hour) - 3600
    clock = cells.calendar(range(4), rows) + pd.to_timedelta(within_s, unit="s")
    values = cells.values(_EPW_COLUMNS, rows, clock)
    found = WeatherRows("EPW", clock, zone, (latitude, longitude), *values, cells.lines(rows))
    comments = " ".join(map(cells.text, range(first, start)))
    stated = re.search(r"(?i)Irradiance Time Offset \(h\):\s*(\S+)", comments)
    if not stated and [cell.lower() for cell in location[1:5:3]] != ["unknown", "ecmwf/era"]:
        return found
    # PVGIS writes a zone into the header and leaves the rows in UTC. Since tools correct that
    # afterwards, and older files state no offset, the sun's height in the file's light decides.
    offsets_h = [header_number(stated[1])] if stated else _PVGIS_OFFSETS_H
    leads_h = [lead - offset - 1 for lead in (0, zone) for offset in offsets_h]
    lead_h = leads_h[0]
    if {GHI, DNI, DHI} <= set(found.columns):
        beam, normal = found.columns[GHI] - found.columns[DHI], found.columns[DNI]
        errors = [
            closure_error(clock - pd.Timedelta(hours=lead), latitude, longitude, beam, normal)
            for lead in leads_h
        ]
        lead_h = leads_h[int(np.argmin(errors))] if min(errors) < errors[0] / 2 else lead_h
    return replace(found, kind="PVGIS EPW", zone_hours=lead_h, instants=True)


def _sam(cells: WeatherText, header: int) -> WeatherRows:
    """SAM's CSV for sun or wind, in which the NSRDB and the WIND Toolkit come too.

    Values hold at the stamp if it has a minute, and otherwise over its hour.
    """
    meta = _sam_header(cells, header)

    def stated(*names: str) -> str:
        return next((meta[name] for name in names if name in meta), "")

    zone = stated("data timezone", "time zone", "timezone", "tz", "site timezone")
    place = stated("latitude", "lat"), stated("longitude", "lon", "long", "lng")
    if not all(place):
        raise WeatherFileError(
            "its header has no latitude and longitude. Use the file as it was downloaded, or name "
            "its columns as in { latitude = ..., longitude = ..., ghi_w_per_m2 = { file = ... } }"
        )
    has_units = header + 1 < len(cells) and not re.match(r"\W*\d", cells.row(header + 1)[0])
    rows = cells.body(header + 1 + has_units)
    headings = [
        replace(own, unit=own.unit or stated(f"{own.name.lower()} units", own.name.lower()))
        for own in headings_of(cells.row(header), cells.row(header + 1) if has_units else ())
    ]
    nsrdb = "nsrdb" in stated("source").lower() or "local time zone" in meta
    stamp = _stamp_columns(cells.row(header))
    # No height is stated. Files with minutes follow the NSRDB, at 2 m since its version 3, and
    # those without come from stations.
    at_2_m = (nsrdb or len(stamp) == 5) and not re.match(r"v?[12]\.", stated("version"))
    clock = _hourly_calendar(cells, header, rows) if stamp else _year_of(len(rows), None, None)
    hours = set(cells.column(stamp[3], rows).cells) if stamp else set()
    if "24" in hours and not hours & {"0", "00"}:  # hours numbered from 1 by their ends
        clock -= pd.Timedelta(hours=1)
    return WeatherRows(
        "NSRDB" if nsrdb else "SAM",
        clock,
        header_number(zone) if zone else None,
        (header_number(place[0]), header_number(place[1])),
        *cells.values(headings, rows, clock, 2.0 if at_2_m else 10.0),
        cells.lines(rows),
        instants=len(stamp) == 5 and not ("24" in hours and not clock.minute.any()),
        typical=not stamp,
    )


def _sam_header(cells: WeatherText, header: int) -> dict[str, str]:
    """Labels above their values, or each before its value."""
    named = cells.find(lambda row: {"lat", "latitude"} & {cell.lower() for cell in row})
    if named is None or named >= header:
        return {}
    labels = [cell.lower() for cell in cells.row(named)]
    if named + 1 == header:
        return dict(zip(labels[::2], labels[1::2], strict=False))
    return dict(zip(labels, cells.row(named + 1), strict=False))


def _year_of(count: int, year: int | None, step_h: float | None) -> pd.DatetimeIndex:
    """The starts of rows with no stamps, from 1 January. SAM leaves a leap day out."""
    days = next((days for days in (365, 366) if count % (24 * days) == 0), None)
    if days is None and step_h is None:
        raise WeatherFileError(f"it has no stamps, and its {count:,} rows are no year. Complete it")
    step_s = 86_400 * days // count if days else round(3600 * (step_h or 1))
    first = pd.Timestamp(year or (2004 if days == 366 else 2001), 1, 1)
    clock = first + pd.to_timedelta(np.arange(count) * step_s, unit="s")
    if days == 365 and first.is_leap_year:
        clock += pd.to_timedelta((clock.day_of_year >= 60).astype(int), unit="D")
    return clock


def _srw(cells: WeatherText, header: int) -> WeatherRows:
    """SAM's wind resource: rows of names, units and heights, and then a year with no stamps."""
    top = cells.find(lambda row: len(row) >= 7) or 0
    year, latitude, longitude, _, step, count = (
        header_number(cell) if re.fullmatch(r"[-\u2212]?\d+([.,]\d*)?", cell) else None
        for cell in [*cells.row(top), *[""] * 10][4:10]
    )
    rows, heights = cells.body(header + 3), cells.row(header + 2)
    if count and count != len(rows):
        raise WeatherFileError(
            f"it has {len(rows):,} of the {count:,.0f} rows it states. Complete it"
        )
    headings = [
        replace(own, height_m=header_number(heights[own.position]))
        for own in headings_of(cells.row(header), cells.row(header + 1))
    ]
    # The field of the step in hours holds the time zone in some of SAM's own files.
    is_step = step is None or 0 < step <= 1
    named = int(year) if year and 1900 <= year <= 2200 else None
    about = " ".join(map(cells.text, range(header)))
    zone = None if is_step or step == 0 else step
    if stated := re.search(r"\b(?:UTC|GMT) ?([-+]\d\d?)?(?::(\d\d))?", about):
        zone = int(stated[1] or 0) + np.copysign(int(stated[2] or 0) / 60, float(stated[1] or 0))
    clock = _year_of(len(rows), named, step if step and is_step else 1.0)
    return WeatherRows(
        "SAM wind",
        clock,
        zone,
        None if latitude is None or longitude is None else (latitude, longitude),
        *cells.values(headings, rows, clock),
        cells.lines(rows),
        typical=named is None,
        usual_zone_hours=0.0 if "wind toolkit" in about.lower() else None,
    )


def _power(cells: WeatherText, first: int) -> WeatherRows:
    """NASA POWER. Each row is the hour from its stamp, in UTC or in its meridian's solar time."""
    header = cells.find(_stamp_columns)
    if header is None:
        raise WeatherFileError("it has no hourly rows. Download it by the hour")
    lines = [cells.text(n) for n in range(first, header)]
    found = re.search(r"(?i)latitude\s+(\S+)\s+longitude\s+(\S+)", " ".join(lines))
    if not found:
        raise WeatherFileError("it is not of one place. Download it for a single point")
    latitude, longitude = map(header_number, found.groups())
    zone = re.search(r"\bin (UTC|LST)\b", " ".join(lines))
    units = {line.split()[0]: split_unit(line)[1] for line in lines}
    names, rows = cells.row(header), cells.body(header + 1)
    below = [units.get(name, "").replace("MJ/hr", "MJ/m2") for name in names]
    clock = _hourly_calendar(cells, header, rows)
    return WeatherRows(
        "NASA POWER",
        clock,
        (0 if zone[1] == "UTC" else round(longitude / 15)) if zone else None,
        (latitude, longitude),
        *cells.values(headings_of(names, below), rows, clock),
        cells.lines(rows),
    )


def _open_meteo_csv(cells: WeatherText, first: int) -> WeatherRows:
    """A preamble, and a block of rows for each kind of step that was asked for."""
    labels = [cell.lower() for cell in cells.row(first)]
    column = int(labels[0] == "location_id")
    starts = cells.column(column, np.arange(len(cells))).cells
    heads = [n for n, cell in enumerate(starts) if cell.lower().endswith("time")]
    if not heads:
        raise WeatherFileError("no row of column names starts with time. Put that column first")
    if (places := sum(map(is_number, starts[first : heads[0]]))) > 1:
        raise WeatherFileError(f"it holds {places} places. Download it for one")
    blocks = [
        (len(_open_meteo_headings(cells.row(head))), end - head, head, end)
        for head, end in zip(heads, [*heads[1:], len(cells)], strict=True)
        if end - head > 2
    ]
    known, _, head, end = max(blocks, default=(0, 0, 0, 0))
    if not known:
        raise WeatherFileError(_NO_OPEN_METEO_COLUMN)
    meta = dict(zip(labels, cells.row(first + 1), strict=False))
    return _open_meteo(cells, meta, head, cells.body(head + 1, end), column)


_NO_OPEN_METEO_COLUMN = (
    "it has no hourly shortwave_radiation, temperature_2m or wind_speed. Download it with them"
)


def _open_meteo_headings(names: Sequence[str]) -> list[Heading]:
    """Means of irradiance, or else its instant values."""
    found = headings_of(names)
    if any(own.key in (GHI, DNI, DHI) for own in found):
        return found
    plain = headings_of([re.sub("(?i)[_ ]instant", "", name) for name in names])
    return [replace(own, name=names[own.position]) for own in plain]


def _open_meteo(
    cells: WeatherText, meta: Mapping[str, str], header: int, rows: Ints, time_column: int
) -> WeatherRows:
    """Stamps keep one offset all year. Irradiance is the mean of the interval before the stamp."""
    names, offset_s = cells.row(header), header_number(meta["utc_offset_seconds"])
    clock_s, own_s = cells.stamps(time_column, rows)
    clock_s = clock_s + np.nan_to_num(offset_s - own_s).astype(np.int64)  # Unix times
    clock, headings = _clock(clock_s), _open_meteo_headings(names)
    if not headings:
        raise WeatherFileError(_NO_OPEN_METEO_COLUMN)
    columns, winds = cells.values(headings, rows, clock)
    instants = any("instant" in own.name.lower() for own in headings)
    level = "directradiation" + "instant" * instants
    for j, (name, unit) in enumerate(map(split_unit, names)):
        beam = (
            cells.numbers(Heading(j, name, GHI, unit), rows, clock) if fold(name) == level else None
        )
        if beam is not None and DHI in columns:
            columns.setdefault(GHI, columns[DHI] + beam)
        elif beam is not None and GHI in columns:
            columns[DHI] = np.maximum(columns[GHI] - beam, 0)
    per_day = int(np.searchsorted(clock_s, clock_s[0] + 86_400))
    for key in () if instants else {GHI, DNI, DHI} & set(columns):
        # The last interval ends after the file does, so the day before stands in.
        columns[key] = np.append(columns[key][1:], columns[key][-per_day])
    place = header_number(meta["latitude"]), header_number(meta["longitude"])
    lines = cells.lines(rows)
    return WeatherRows("Open-Meteo", clock, offset_s / 3600, place, columns, winds, lines, instants)


def _pvgis_csv(cells: WeatherText, first: int) -> WeatherRows:
    header = cells.find(lambda row: row[0].lower() in ("time", "time(utc)"))
    if header is None:
        raise WeatherFileError("it has no hourly rows. Download it again")
    pairs = (cells.text(n).lower().partition(":") for n in range(first, header))
    meta = {key.split(" (")[0]: value.split()[0] for key, _, value in pairs if value.strip()}
    return _pvgis(cells, meta, header)


def _pvgis(cells: WeatherText, meta: Mapping[str, str], header: int) -> WeatherRows:
    """Irradiance holds at the stamp in UTC, plus any offset that the header gives."""
    names, rows = cells.row(header), cells.body(header + 1)
    clock = _clock(cells.stamps(0, rows)[0])
    columns, winds = cells.values(headings_of(names), rows, clock)
    parts = {
        name.lower(): cells.numbers(Heading(j, name, GHI), rows, clock)
        for j, name in enumerate(names)
        if name.lower() in ("g(i)", "gb(i)", "gd(i)", "gr(i)")
    }
    plane = None
    if parts and GHI not in columns:
        angles = [meta.get(key, "-") for key in ("slope", "azimuth")]
        if not all(re.fullmatch(r"-?[\d.]+", angle) for angle in angles):
            raise WeatherFileError("its irradiance is on a tracker. Download it for a fixed plane")
        columns[GHI] = np.sum([part for part in parts.values() if part is not None], axis=0)
        if float(angles[0]):
            plane = float(angles[0]), (float(angles[1]) + 180) % 360  # PVGIS counts from the south
        elif (diffuse := parts.get("gd(i)")) is not None:
            columns[DHI] = diffuse
    return WeatherRows(
        "PVGIS",
        clock,
        -header_number(meta.get("irradiance time offset", "0")),  # it acts as a zone does
        (header_number(meta["latitude"]), header_number(meta["longitude"])),
        columns,
        winds,
        cells.lines(rows),
        instants=True,
        plane=plane,
    )


def _json(name: str, source: Any) -> WeatherRows:
    """PVGIS's and Open-Meteo's JSON hold the same tables as their CSV."""

    def table(names: Sequence[str], rows: Any) -> WeatherText:
        grid = CellGrid.of_rows([names, *([cell_text(cell) for cell in row] for row in rows)])
        return WeatherText(name, grid, numbered=False)

    if isinstance(source, list):
        if len(source) > 1 and "utc_offset_seconds" in source[0]:
            raise WeatherFileError(f"it holds {len(source)} places. Download it for one")
        source = source[0]
    if "utc_offset_seconds" in source:
        step = next((step for step in ("hourly", "minutely_15") if step in source), None)
        if step is None:
            raise WeatherFileError(_NO_OPEN_METEO_COLUMN)
        names = [f"{key} ({source[f'{step}_units'][key]})" for key in source[step]]
        cells = table(names, zip(*source[step].values(), strict=True))
        meta = {key: str(value) for key, value in source.items() if key != step}
        return _open_meteo(cells, meta, 0, np.arange(1, len(cells)), [*source[step]].index("time"))
    records = source["outputs"].get("tmy_hourly") or source["outputs"]["hourly"]
    names = sorted(records[0], key=lambda key: not key.startswith("time"))
    fixed = source["inputs"].get("mounting_system", {}).get("fixed", {})
    stated = source["inputs"]["location"] | {
        key: fixed[key]["value"] for key in ("slope", "azimuth") if key in fixed
    }
    meta = {key.replace("_", " "): str(value) for key, value in stated.items() if value is not None}
    return _pvgis(table(names, ([row[key] for key in names] for row in records)), meta, 0)


def _is_srw(row: list[str]) -> bool:
    names = {cell.lower() for cell in row}
    return bool(names & {"speed", "velocity"}) and bool(names & {"direction", "dir", "pressure"})


_READERS: list[tuple[Callable[[list[str]], object], Callable[[WeatherText, int], WeatherRows]]] = [
    (lambda row: row[0].upper() == "LOCATION" and len(row) >= 10 and "Latitude" not in row, _epw),
    (lambda row: row[0].lower() == "date (mm/dd/yyyy)", _tmy3),
    (lambda row: "utc_offset_seconds" in map(str.lower, row), _open_meteo_csv),
    (lambda row: row[0].upper().startswith("NASA/POWER"), _power),
    (lambda row: row[0].lower().startswith("latitude (decimal degrees)"), _pvgis_csv),
    (_stamp_columns, _sam),
    (_is_srw, _srw),
    (lambda row: any(re.match(r"(?i)(wind )?speed at \d", cell) for cell in row), _sam),
]
