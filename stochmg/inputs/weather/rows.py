"""What every kind of weather file is read into, and the steps that the kinds share."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC

import numpy as np
import pandas as pd

from stochmg.inputs.tables.cells import CellGrid, TextColumn
from stochmg.inputs.tables.quantities import conversion, mark_shown, scan_numbers, unit_in_name
from stochmg.inputs.tables.stamps import DAY_S, parse_stamps
from stochmg.problem import Floats, Ints

GHI, DNI, DHI = "ghi_w_per_m2", "dni_w_per_m2", "dhi_w_per_m2"
TEMPERATURE, WIND = "temperature_c", "wind_m_per_s"
RANGES = {
    GHI: (0.0, 1800.0),
    DNI: (0.0, 1500.0),
    DHI: (0.0, 1200.0),
    TEMPERATURE: (-90.0, 70.0),
    WIND: (0.0, 90.0),
}
"""What is possible. Every format's mark for a missing value lies outside."""

SENSOR_OFFSET_W_PER_M2 = 20
"""A pyranometer reads a little below zero at night."""

_UNITS = {GHI: "W/m2", DNI: "W/m2", DHI: "W/m2", TEMPERATURE: "°C", WIND: "m/s"}
_HEADER_ROWS = 80
_NAMES = {
    GHI: "ghi|gh|global|global horizontal( irradiance)?|g\\(h\\)|shortwave radiation"
    "|allsky sfc sw dwn",
    DNI: "dni|dn|beam|direct( \\(beam\\))? normal( irradiance)?|gb\\(n\\)|allsky sfc sw dni",
    DHI: "dhi|df|diffuse|diffuse (horizontal( irradiance)?|radiation)|gd\\(h\\)|allsky sfc sw diff",
    TEMPERATURE: "tdry|tamb|t|dry bulb( temp(erature)?)?|(air )?temperature|ambient( temp)?",
    WIND: "wspd|ws|windvel|(wind ?)?speed|velocity",
}
"""As TMY3, SAM, NSRDB, PVGIS, Open-Meteo and NASA POWER spell them, without unit and height."""
_HEIGHT = re.compile(r"(?i)[ _]?(?:at )?(\d+(?:\.\d+)?) ?m(?![a-z/])")


class WeatherFileError(ValueError):
    """A fault whose message names the place and a remedy."""


@dataclass(frozen=True)
class WeatherRows:
    """A file's rows as checked numbers, in W/m2, °C and m/s."""

    kind: str
    clock: pd.DatetimeIndex
    """Each row's time on the file's own clock."""
    zone_hours: float | None
    """That clock's lead over UTC; None where the file does not say."""
    place: tuple[float, float] | None
    """Latitude and longitude."""
    columns: Mapping[str, Floats]
    """Irradiance and temperature."""
    winds: Mapping[float, Floats]
    """Speeds by their height in metres."""
    lines: Sequence[int] = ()
    """Each row's line in the file, where it has lines."""
    instants: bool = False
    """The values hold at `clock`. Otherwise they are means of an interval that starts there."""
    plane: tuple[float, float] | None = None
    """The tilt and azimuth of the plane that `GHI` is on, unless it is level."""
    typical: bool = False
    """The file names no year."""
    usual_zone_hours: float | None = None
    """For a file with no zone: the one that its publisher uses, if that is not local time."""


@dataclass(frozen=True)
class Heading:
    """What one column holds."""

    position: int
    name: str
    key: str
    unit: str = ""
    """As the file states it. With none, the format prescribes the unit of `key`."""
    height_m: float | None = None


@dataclass(frozen=True)
class WeatherText:
    """A weather file's cells. Rows count from 0, and empty ones are skipped."""

    file: str
    grid: CellGrid
    delimiter: str = ","
    numbered: bool = True
    filled: Ints = field(init=False)
    widths: Ints = field(init=False)

    def __post_init__(self) -> None:
        widths = self.grid.widths()
        object.__setattr__(self, "filled", np.flatnonzero(widths))
        object.__setattr__(self, "widths", widths[widths > 0])

    def __len__(self) -> int:
        return len(self.filled)

    def row(self, n: int) -> list[str]:
        return self.grid.row(int(self.filled[n]))[: self.widths[n]]

    def text(self, n: int) -> str:
        """A line of prose, which a delimiter may have cut."""
        return re.sub(r"(?<=\d),(?=\d)", ".", " ".join(self.row(n))).replace("\u2212", "-")

    def find(self, test: Callable[[list[str]], object]) -> int | None:
        """The first of the header's rows that passes a test."""
        return next((n for n in range(min(len(self), _HEADER_ROWS)) if test(self.row(n))), None)

    def body(self, first: int, last: int | None = None) -> Ints:
        """The rows of data from `first`, without the lines of prose around them."""
        rows = np.arange(len(self))[first:last]
        starts = self.column(0, rows).cells
        start, end = 0, len(rows)
        while (
            start < end and self.widths[rows[start]] < 3 and re.match(r"#|[^\W\d]", starts[start])
        ):
            start += 1
        while end and not re.match(r"\W*\d", starts[end - 1]):
            end -= 1
        if end <= start:
            raise WeatherFileError("it has no rows of data. Download it again")
        return rows[start:end]

    def lines(self, rows: Ints) -> list[int]:
        return list((self.filled[rows] + 1).tolist()) if self.numbered else []

    def column(self, position: int, rows: Ints, name: str = "") -> TextColumn:
        cells = self.grid.column(position, self.filled[rows])
        return TextColumn(self.file, name or f"column {position + 1}", cells, self.filled[rows] + 1)

    def stamps(self, position: int, rows: Ints) -> tuple[Ints, Floats]:
        """A column of dates: seconds on their own clock, and its offset where cells state one.

        Day and month are in the order in which most rows follow each other.
        """
        column, readings = self.column(position, rows), []
        for order in ("mdy", "dmy"):
            with suppress(ValueError):
                readings.append(parse_stamps(column, UTC, order))
        stamps = min(
            readings or [parse_stamps(column, UTC)],
            key=lambda own: int(np.sum(np.abs(np.diff(own.clock_s)) > DAY_S)),
        )
        if stamps.missing.any():
            raise self._fault(column, int(stamps.missing.argmax()), "is no date. Correct it")
        return stamps.clock_s, stamps.offset_s

    def calendar(self, positions: Sequence[int], rows: Ints) -> pd.DatetimeIndex:
        """The time in columns of year, month, day, hour and perhaps minute."""
        parts = []
        for position in positions:
            column = self.column(position, rows)
            parts.append(scan_numbers(column, "," if self.delimiter == ";" else ".").values)
            if (bad := ~(np.abs(parts[-1]) < 10_000)).any():
                raise self._fault(column, int(bad.argmax()), "is no part of a date. Correct it")
        year, month, day, hour, *minute = parts
        days = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce")
        if days.isna().any():
            line = self.filled[rows[int(days.isna().to_numpy().argmax())]] + 1
            raise WeatherFileError(f"line {line} has an impossible date. Correct it")
        return pd.DatetimeIndex(days) + pd.to_timedelta(60 * hour + sum(minute), unit="min")

    def values(
        self,
        headings: Sequence[Heading],
        rows: Ints,
        clock: pd.DatetimeIndex,
        wind_height_m: float = 10.0,
    ) -> tuple[dict[str, Floats], dict[float, Floats]]:
        """`WeatherRows.columns` and `winds`. Of several temperatures, the lowest place's counts."""
        columns: dict[str, Floats] = {}
        winds: dict[float, Floats] = {}
        taken: set[tuple[str, float | None]] = set()
        for heading in sorted(headings, key=lambda heading: heading.height_m or 0):
            if (heading.key, heading.height_m) in taken:
                raise WeatherFileError(f"two columns hold {heading.name}. Remove one")
            taken.add((heading.key, heading.height_m))
            if heading.key in columns or (values := self.numbers(heading, rows, clock)) is None:
                continue
            if heading.key == WIND:
                winds[heading.height_m or wind_height_m] = values
            else:
                columns[heading.key] = values
        return columns, winds

    def numbers(self, heading: Heading, rows: Ints, clock: pd.DatetimeIndex) -> Floats | None:
        """One column in the unit of its key; None if the station did not measure it."""
        column, wanted = self.column(heading.position, rows, heading.name), _UNITS[heading.key]
        decimal = mark_shown(column.cells) or ("," if self.delimiter == ";" else ".")
        numbers = scan_numbers(column, decimal)
        stated = numbers.unit or heading.unit or wanted
        try:
            stated = unit_in_name(f"({stated})", wanted) or stated  # C is a unit only in brackets
            factors = conversion(stated, wanted, None, scaled=False)
        except ValueError as error:
            raise WeatherFileError(f"{heading.name}: {error}. Give it in {wanted}") from None
        values = numbers.values * factors.factor + factors.zero
        if factors.per_interval and len(clock) > 1:
            values *= 3600 / max(np.median((clock[1:] - clock[:-1]).total_seconds()), 1)
        least, most = RANGES[heading.key]
        slack = SENSOR_OFFSET_W_PER_M2 if wanted == "W/m2" else 0
        bad = ~((values >= least - slack) & (values <= most))
        if bad.all() and len(set(column.cells)) <= 1:
            return None
        if bad.any():
            more = f", and neither are {bad.sum() - 1:,} more" if bad.sum() > 1 else ""
            raise self._fault(
                column,
                int(bad.argmax()),
                f"is not from {least:g} to {most:g} {wanted}{more}. Fill it in, or use a complete "
                "file",
            )
        return np.maximum(values, least)

    def _fault(self, column: TextColumn, at: int, what: str) -> WeatherFileError:
        place = f"line {column.rows[at]}" if self.numbered else f"record {at + 1}"
        return WeatherFileError(f"{place}: {column.cells[at][:60]!r} in {column.name} {what}")


def headings_of(names: Sequence[str], units: Sequence[str] = ()) -> list[Heading]:
    """The columns that hold weather, known by their names. `units` is a row below the names."""
    found = []
    for position, name in enumerate(names):
        bare, unit = split_unit(name)
        plain = " ".join(re.sub(r"[-_]", " ", _HEIGHT.sub("", bare).lower()).split())
        below = units[position].strip("[]()-") if position < len(units) else ""
        for key, pattern in _NAMES.items():
            if re.fullmatch(pattern, plain):
                found.append(Heading(position, name, key, unit or below, height_in(bare)))
    return found


def split_unit(name: str) -> tuple[str, str]:
    """`GHI (W/m^2)` as its name and its unit. PVGIS's `G(h)` is all name."""
    found = re.fullmatch(r"(?!G[bdr]?\(.\)$)(.*?)\s*[\[(]([^\[\]()]*)[\])]", name, re.IGNORECASE)
    return (found[1], found[2].strip()) if found else (name, "")


def height_in(name: str) -> float | None:
    """The height in a column's name, as in `wind_speed_100m`, `WS50M` or `speed at 80m`."""
    found = _HEIGHT.search(name)
    return float(found[1]) if found else None


def header_number(text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        raise WeatherFileError(
            f"its header has {text[:40]!r} in place of a number, such as its latitude or its time "
            "zone. Download it again, and leave the lines above the data as they are"
        ) from None
