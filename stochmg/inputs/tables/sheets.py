"""A table file as named columns of text, without its titles, footers and empty rows."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stochmg.errors import suggest
from stochmg.inputs.context import Files
from stochmg.inputs.tables.cells import (
    ONE_COLUMN,
    CellGrid,
    Cells,
    TextColumn,
    check_size,
    from_text,
    from_workbook,
)
from stochmg.inputs.tables.keys import RowPatterns
from stochmg.inputs.tables.quantities import MISSING, is_number, mark_shown, parse_unit
from stochmg.inputs.tables.stamps import is_date, is_time
from stochmg.inputs.text import decode

TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|hour|heure|hora|fecha|stunde|epoch|unix|start")

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"%PDF": "a PDF document. Ask for the data as CSV or xlsx",
    b"\x1f\x8b": "compressed. Unpack it",
}


@dataclass(frozen=True, eq=False)
class DataSheet:
    """The rows of data in a file, without titles, footers and empty rows."""

    file: str
    layout: SheetLayout
    fetch: Callable[[int, slice], Cells]
    facts: dict[str, Any] = field(default_factory=dict)
    """How the file was saved, for `Context.describe`."""
    packed: Callable[[int], Any] | None = None
    """A column as an Arrow array, where the file is held so."""
    other_blocks: tuple[DataSheet, ...] = ()
    """The rows under other headers further down."""
    whole: DataSheet | None = None
    """The sheet that these rows were selected from, whose other rows may show the decimal mark."""

    @cached_property
    def names(self) -> list[str]:
        return [name or f"column {j}" for j, name in enumerate(self.layout.names, start=1)]

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        return self.layout.rows + 1

    def column(self, which: str | int) -> TextColumn:
        """A column by its name, in any case or spacing, or by its number from 1."""
        j = self.position(which)
        return TextColumn(
            self.file, self.names[j], self.fetch(j, slice(None)), self.rows, self.decimal_hint, j
        )

    def head(self, j: int) -> TextColumn:
        """The column at position j with only its first cell, where its name is what matters."""
        return TextColumn(self.file, self.names[j], self.fetch(j, slice(1)), self.rows, position=j)

    def sample(self, j: int) -> Cells:
        """Some cells from all over the column at position j."""
        if j not in self._samples:
            self._samples[j] = self.fetch(j, slice(None, None, len(self.layout.rows) // 40 + 1))
        return self._samples[j]

    @cached_property
    def _samples(self) -> dict[int, Cells]:
        return {}

    def find(self, name: str) -> list[int]:
        """The positions, from 0, of the columns that match a name best."""
        if exact := [j for j, own in enumerate(self.names) if own == name]:
            return exact
        wanted = {fold(name)} - {""}
        forms: list[Callable[[str, str], str]] = [
            lambda own, unit: own,
            lambda own, unit: own + unit,
            lambda own, unit: re.sub(r"[\[(].*?[\])]", "", own),
            lambda own, unit: re.split(r"[\[(]", own)[0],
            lambda own, unit: unit,
        ]
        for form in forms:
            pairs = enumerate(zip(self.names, self.layout.units, strict=True))
            if found := [j for j, pair in pairs if fold(form(*pair)) in wanted]:
                return found
        upper = self.layout.upper_names[: len(self.names)]
        found = [j for j, own in enumerate(upper) if fold(own) in wanted]
        if not found and self.facts.get("encoding") in ("cp1252", "latin-1") and not name.isascii():
            # Letters of other Windows code pages show as the wrong accented ones.
            letters = "".join(re.escape(c) if c.isascii() else r"[^\x00-\x7f]" for c in name)
            pattern = re.compile(letters + r"(?: ?[\[(].*)?", re.IGNORECASE)
            found = [j for j, own in enumerate(self.names) if pattern.fullmatch(own)]
        return found

    def holds_numbers(self, j: int) -> bool:
        """Whether the column at position j has numbers in it."""
        return any(map(is_number, self.sample(j)))

    def take(self, at: NDArray[np.intp]) -> DataSheet:
        """The sheet with only the rows of data at these places, which rise."""
        packed = self.packed
        return DataSheet(
            self.file,
            replace(self.layout, rows=self.layout.rows[at], empty_rows=self.layout.rows[:0]),
            cache_columns(lambda j: self.fetch(j, slice(None))[at]),
            self.facts,
            (lambda j: packed(j).take(at)) if packed else None,
            whole=self.whole or self,
        )

    def select(self, patterns: RowPatterns) -> DataSheet:
        """The rows whose cells match in any letter case. `*` is any text, and `?` one letter."""
        sheet = self
        for name, wanted in patterns:
            column = sheet.column(int(name) if name.isdigit() and not self.find(name) else name)
            codes, texts = pd.factorize(column.cells)
            globs = [pattern.strip().casefold().replace("[", "[[]") for pattern in wanted]
            bare = [re.sub(r'^="(.*)"$', r"\1", text).casefold() for text in texts]
            fits = np.array([any(fnmatchcase(text, glob) for glob in globs) for text in bare])
            if not fits.any():
                held = ", ".join(repr(text[:40]) for text in texts[:12]) + ", ..." * (
                    len(texts) > 12
                )
                raise ValueError(
                    f"{self.file}: no row has {' or '.join(map(repr, wanted))} in {column.name}, "
                    f"which holds {held}. Correct rows"
                )
            sheet = sheet.take(np.flatnonzero(fits[codes]))
        return sheet

    def position(self, which: str | int) -> int:
        if isinstance(which, int):
            if not 1 <= which <= len(self.names):
                raise ValueError(
                    f"{self.file} has no column {which}. Choose from 1 to {len(self.names)}, "
                    "or give delimiter"
                )
            return which - 1
        found = self.find(which)
        if len(found) > 1:
            numbers = " and ".join(str(j + 1) for j in found)
            raise ValueError(
                f"{self.file}: columns {numbers} are all named {which!r}. Give the number instead"
            )
        if not found:
            hint = suggest(which, self.names)
            if not any(self.layout.names):
                hint = "No header was found. Give the column's number, from 1, or header_row."
            hint = hint if len(hint) < 600 else hint[:600] + "..."
            raise ValueError(f"{self.file} has no column {which!r}. {hint}")
        return found[0]

    def decimal_hint(self, mark: str) -> str | None:
        if self.facts["format"] == "parquet":
            return "."
        if mark == "." and self.facts.get("delimiter") == ",":
            return self._mark_elsewhere or "."
        return self._mark_elsewhere

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        if self.whole:
            return self.whole._mark_elsewhere
        others = [j for j, name in enumerate(self.names) if not TIME_WORDS.search(name.lower())]
        marks = {mark_shown([*self.sample(j), *self.fetch(j, slice(8))]) for j in others[:200]} - {
            None
        }
        return marks.pop() if len(marks) == 1 and self.facts["format"] == "text" else None


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its letter case, accents, spacing and punctuation."""
    return re.sub(r"[^\w%$€£+]|_", "", unicodedata.normalize("NFKD", name).casefold())


def words_of(name: str) -> str:
    """A name as lower-case words, also where it is written as RealPower or real_power."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()


def cache_columns(column: Callable[[int], Cells]) -> Callable[[int, slice], Cells]:
    """A `DataSheet.fetch` that makes each column once."""
    made = cache(column)
    return lambda j, part: made(j)[part]


def read_sheet(
    files: Files,
    name: str,
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
) -> DataSheet:
    """A CSV, TSV, xlsx or Parquet file, told apart by content. Faults raise ValueError."""
    return files.parsed(
        name,
        ("sheet", name, sheet, header_row, delimiter),
        lambda: parse_sheet(name, files.read(name), sheet, header_row, delimiter),
    )


def parse_sheet(
    name: str,
    data: bytes,
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
) -> DataSheet:
    try:
        for start, what in _OTHER_FORMATS.items():
            if data.startswith(start):
                raise ValueError(f"it is {what}")
        if data.startswith(b"PK\x03\x04"):
            table, title = from_workbook(data, sheet)
            facts = {"format": "xlsx", "sheet": title}
            if {"200", "300"} <= set(table.column(0, np.arange(min(table.height, 4)))) and (
                table.lengths[:4].max() > 48 > table.widths()[0]
                and table.row(0)[0] in ("100", "200")
            ):
                raise ValueError("it is NEM12 in a workbook. Save it as CSV")
        elif sheet is not None:
            raise ValueError("it is not a workbook. Remove sheet")
        elif data.startswith(b"PAR1"):
            return _parquet(name, data)
        else:
            text, encoding = decode(data)
            if re.match(r'\s*(?:<[?!a-zA-Z]|\{\s*"|\[\s*[\[{])', text):
                raise ValueError("it holds HTML, XML or JSON, not a table. Save it as CSV or xlsx")
            table, delimiter = from_text(text, delimiter)
            facts = {"format": "text", "encoding": encoding}
            facts |= {} if delimiter == ONE_COLUMN else {"delimiter": delimiter}
        layout = find_layout(table, header_row, delimiter)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None

    def sheet_of(layout: SheetLayout) -> DataSheet:
        return DataSheet(
            name,
            layout,
            lambda j, part: table.column(j, layout.rows[part]),
            facts,
            lambda j: table.packed(j, layout.rows),
            tuple(map(sheet_of, layout.other_blocks)),
        )

    return sheet_of(layout)


def _parquet(name: str, data: bytes) -> DataSheet:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_size(file.metadata.num_rows, file.metadata.num_rows * file.metadata.num_columns)
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError):
        raise ValueError("it is a damaged Parquet file. Save it again") from None
    if not table.num_rows:
        raise ValueError("it holds no rows. Check that it is the right file")
    rows = np.arange(table.num_rows)

    def fetch(j: int, part: slice) -> Cells:
        values = table.column(j).take(rows[part])
        try:
            if getattr(values.type, "tz", None):
                values = values.cast(pa.timestamp(values.type.unit, "UTC"))
            elif pa.types.is_boolean(values.type):
                values = values.cast(pa.int8())
            texts = values.cast(pa.string()).fill_null("").to_numpy()
        except pa.ArrowException:  # lists and the like, which no reader takes for numbers
            texts = [str(value) for value in values.to_pylist()]
        return np.asarray(texts, dtype=object)

    layout = SheetLayout(table.column_names, [""] * table.num_columns, rows, [], 0, rows[:0])
    return DataSheet(name, layout, fetch, {"format": "parquet"})


_SEARCHED_ROWS = 300
_SEARCHED_COLUMNS = 40
_BAD_VALUE = re.compile(
    r"#[A-Z/0]+[!?]|#N/?[AV]|(?i:[-+]?inf(?:inity)?|err(?:or)?)|[^\d]{0,8}(?:\d+[.,]\d+)\W?"
)
"""Text that is a spoilt number, and so no header, comment or footer."""
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|gesamt\w*|average|mean|mittelwert|max(?:imum)?|"
    r"min(?:imum)?|count)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class SheetLayout:
    names: list[str]
    """Empty for a column with no header."""
    units: list[str]
    """From a row of units under the header."""
    rows: NDArray[np.int64]
    titles: list[str]
    footer_rows: int
    empty_rows: NDArray[np.int64]
    """Those between rows of data."""
    upper_names: tuple[str, ...] = ()
    """The row above the header, which may be a header too."""
    footers: tuple[str, ...] = ()
    fields: tuple[tuple[str, str], ...] = ()
    """Names and values above the table: side by side, one under the other, or as `Name: value`."""
    other_blocks: tuple[SheetLayout, ...] = ()
    """Rows under other headers further down, as where delivered and received energy alternate."""


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    """t for a date or time, n for a number, x for text, and a space for nothing."""
    if cell.lower() in MISSING:
        return " "
    return "n" if is_number(cell) else "t" if is_date(cell) or is_time(cell) else "x"


def find_layout(grid: CellGrid, header_row: int | None, delimiter: str | None) -> SheetLayout:
    """Where the table lies: below any titles and its header, and above any footer."""
    widths = grid.widths()
    filled = np.flatnonzero(widths)
    if header_row is None or header_row == 0:
        comments = grid.starting("#")
        if len(comments):
            errors = [i for i in comments if _BAD_VALUE.fullmatch(grid.row(i)[0])]
            comments = comments[~np.isin(comments, errors)]
        candidates = filled[~np.isin(filled, comments)] if len(comments) else filled
    else:
        candidates = filled[filled >= header_row]

    def kinds_of(row: list[str]) -> str:
        return "".join(map(_kind, row[:_SEARCHED_COLUMNS])).ljust(_SEARCHED_COLUMNS)

    @cache
    def kinds(i: int) -> str:
        return kinds_of(grid.row(i))

    shape = _usual_shape([*map(kinds_of, grid.rows(candidates[:: len(candidates) // 60 + 1]))])
    typed = [j for j, kind in enumerate(shape) if kind in "nt"]
    lead = shape.index("t") if "t" in shape else typed[0]

    def is_data(i: int) -> bool:
        own = [kinds(i)[j] for j in typed]
        if "t" in shape:
            return kinds(i)[lead] == "t"
        if len(typed) == 1 and kinds(i)[lead] == "x":
            return bool(_BAD_VALUE.fullmatch(grid.row(i)[lead]))
        return kinds(i)[lead] != "x" and own.count("n") >= own.count("x")

    first = 0
    if header_row is None:
        first = next(
            k for k, i in enumerate(candidates) if all(kinds(i)[j] == shape[j] for j in typed)
        )
        while first and is_data(candidates[first - 1]):
            first -= 1
    last = len(candidates) - 1
    while last > first and len(candidates) - last < _SEARCHED_ROWS:
        i = candidates[last]
        labelled = kinds(i)[0] == "x" and _SUMMARY.match(grid.row(i)[0])
        # A date alone below other text is the date of the export.
        attached = "n" in kinds(i) or is_data(candidates[last - 1])
        if is_data(i) and attached and not labelled:
            break
        if "t" in shape and _spoilt(grid.row(i), kinds(i), shape, lead):
            break
        last -= 1
    rows, above = candidates[first : last + 1], [int(i) for i in filled[filled < candidates[first]]]

    units: list[str] = []
    if header_row is None:
        above = [i for i in above if re.search(r"[^-=_+|* ]", "".join(grid.row(i)))]  # ruled lines
        while (
            above and "t" in shape and _spoilt(grid.row(above[-1]), kinds(above[-1]), shape, lead)
        ):
            rows = np.insert(rows, 0, above.pop())
        if len(above) > 1 and _is_units(grid.row(above[-1]), grid.row(above[-2])):
            units = grid.row(above.pop())
        header = above.pop() if above else None
    elif header_row > grid.height or (header_row and not widths[header_row - 1]):
        raise ValueError(f"row {header_row} is empty. Correct header_row")
    else:
        header = above.pop() if header_row else None
        if header is not None and len(rows) > 1 and _is_units(grid.row(rows[0]), grid.row(header)):
            units, rows = grid.row(rows[0]), rows[1:]

    names = [] if header is None else grid.row(header)[: widths[header]]
    if (
        header is not None
        and header_row is None
        and len(names) == 1
        and "t" in shape
        and lead < typed[-1]
    ):
        above, names = [*above, header], []  # a title over columns with no header
    blocks = {tuple(names): rows}
    if names and header is not None:
        if "t" in shape and (
            len(rows) < _SEARCHED_ROWS * 100
            or widths[rows].min() != widths[rows].max()
            or rows[-1] - rows[0] >= len(rows)
        ):
            blocks = _blocks(grid, rows, names, lead, is_data)
        alike = grid.starting(names[0]) if names[0] else rows[:0]  # files joined end to end
        if again := [i for i in alike[alike > header] if grid.row(i) == grid.row(header)]:
            blocks = {own: at[~np.isin(at, again)] for own, at in blocks.items()}
    if names and header is not None and header_row is None:
        _check_widths(grid, rows[widths[rows] > len(names)], header, len(names), delimiter)
    empty, below = np.flatnonzero(widths == 0), filled[filled > rows[-1]]

    def layout(names: tuple[str, ...], at: NDArray[np.int64]) -> SheetLayout:
        width = max(len(names), int(widths.take(at).max()))
        return SheetLayout(
            names=[" ".join(name.lstrip("#").split()) or name for name in names]
            + [""] * (width - len(names)),
            units=[unit.strip("[]()") for unit in (units + [""] * width)[:width]],
            rows=at,
            titles=[" ".join(filter(None, grid.row(i))) for i in above[:_SEARCHED_ROWS]],
            footer_rows=len(below),
            empty_rows=empty[(empty > at[0]) & (empty < at[-1])],
            upper_names=tuple(grid.row(above[-1])) if above and widths[above[-1]] == width else (),
            footers=tuple(
                " ".join(filter(None, grid.row(i))) for i in below[:50] if "n" not in kinds(i)
            ),
            fields=tuple(_fields([grid.row(i)[: widths[i]] for i in above[:_SEARCHED_ROWS]])),
        )

    top, *others = (layout(own, at) for own, at in blocks.items() if len(at))
    return replace(top, other_blocks=tuple(others))


def _blocks(
    grid: CellGrid,
    rows: NDArray[np.int64],
    names: list[str],
    lead: int,
    is_data: Callable[[int], bool],
) -> dict[tuple[str, ...], NDArray[np.int64]]:
    """The rows under each header that the table holds, without the titles above those headers."""
    wordy = pc.invert(pc.match_substring_regex(grid.packed(lead, rows), r"\d.*\d.*\d|^$"))
    owner, headers = np.zeros(len(rows), dtype=np.int64), {tuple(names): 0}
    for k in pc.indices_nonzero(wordy).to_numpy()[:10_000].astype(np.int64):
        cells = grid.row(rows[k])
        own = tuple(cells[: len(names)])
        if len(own) < max(len(names), 2) or any(
            _kind(c) != "x" for c, n in zip(own, names, strict=True) if n
        ):
            continue
        owner[k:] = headers.setdefault(own, len(headers))
        owner[k] = -1
        while (
            (k := k - 1) >= 0 and not is_data(rows[k]) and "n" not in map(_kind, grid.row(rows[k]))
        ):
            owner[k] = -1
    return {own: rows[owner == number] for own, number in headers.items()}


def _check_widths(
    grid: CellGrid, wide: NDArray[np.int64], header: int, named: int, delimiter: str | None
) -> None:
    """Rows may hold a remark past their header's end, but not a number that was cut in two."""
    for i in wide[grid.lengths[wide] > grid.lengths[header]][:10_000]:
        cells = grid.row(i)
        cut = delimiter == "," and any(
            re.fullmatch(r"-?[\d.]+,[\d.]+", f"{a},{b}") and "." not in a[-3:]
            for a, b in pairwise(cells)
        )
        if cut or any(map(is_number, cells[named:])):
            raise ValueError(
                f"row {i + 1} has {len(cells)} cells, and its header has {named}. "
                "Quote numbers that hold the delimiter, or name every column"
            )


def _fields(titles: list[list[str]]) -> Iterator[tuple[str, str]]:
    for row, below in zip(titles, [*titles[1:], []], strict=False):
        cells = [cell for cell in row if cell]
        if len(cells) > 2 and not any(_kind(cell) in "nt" for cell in cells) and len(below) > 2:
            yield from (
                (name, value) for name, value in zip(row, below, strict=False) if name and value
            )
        elif len(cells) > 1 and len(cells) % 2 == 0:
            yield from (
                (name.strip("#:= "), value)
                for name, value in zip(cells[::2], cells[1::2], strict=True)
            )
        for cell in cells:
            if pair := re.fullmatch(r"\W*([^\W\d][^:=]{0,30}?) *[:=] *(\S.*)", cell):
                yield pair[1], pair[2]


def _usual_shape(shapes: list[str]) -> str:
    """The kinds of cell in a typical row of data."""
    counts = Counter(shape for shape in reversed(shapes) if shape.strip(" x"))
    if not counts:
        raise ValueError("it holds no rows of numbers. Check the file, or give delimiter")
    return max(counts, key=lambda s: counts[s] * (s.count("n") + 3 * min(s.count("t"), 2)))


def _spoilt(row: list[str], kinds: str, shape: str, lead: int) -> bool:
    """Whether a row is data with a mistyped stamp, which must not pass for a title or footer."""
    return (
        kinds[lead] == "x"
        and row[lead][0].isdigit()
        and "n" in shape
        and all(own == "n" for own, usual in zip(kinds, shape, strict=True) if usual == "n")
    )


def _is_units(row: list[str], above: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    units = [cell for cell in cells if parse_unit(cell.strip("[]()"))]
    blanks = [
        cell
        for cell in cells
        if cell not in units
        and re.search(r"^[\[(-]|yy|jj|hh:|^(?:units?|einheit|utc|ts)\W*$", cell.lower())
    ]
    named = sum(map(bool, above)) >= len(cells) and not any(map(is_number, above))
    return bool(units) and len(units) + len(blanks) == len(cells) and named
