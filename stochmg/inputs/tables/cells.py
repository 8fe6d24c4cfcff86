"""Rows of trimmed text cells, from delimited text or a worksheet."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stochmg.errors import suggest

Cells: TypeAlias = NDArray[np.object_]
Ints: TypeAlias = NDArray[np.int64]

MAX_ROWS = 6_000_000
"""Eleven years of one-minute data."""
MAX_CELLS = 60_000_000

ONE_COLUMN = "\0"
"""A delimiter that no text holds."""

_LONG_TABLE = 2000
_QUOTED, _LIKE_DATA = re.compile(r'"[^"]*"'), re.compile(r"(?:^|[\t;|,])\W{0,3}\d[^a-z]*$")
_BLANKS = " \t\n\u00a0\u2007\u202f\u200b\u200e\u200f\ufeff\x1a"


@dataclass(frozen=True, eq=False)
class TextColumn:
    file: str
    name: str
    cells: Cells
    rows: NDArray[np.int64]
    """The row of each cell, counted from 1 as a spreadsheet does."""
    decimal_hint: Callable[[str], str | None] = lambda mark: None
    """The file's decimal mark, given the mark in a cell such as 1.022 that does not show it."""
    position: int = 0
    """Its place among the sheet's columns, from 0."""

    def fault(self, at: int, what: str) -> ValueError:
        """An error about one cell: `what` continues a sentence that starts with its text."""
        cell = self.cells[at] if len(self.cells[at]) <= 60 else self.cells[at][:57] + "..."
        return ValueError(f"{self.file}, row {self.rows[at]}: {cell!r} in {self.name} {what}")


class CellGrid:
    """Rows of any length, held compactly. Row i is row i + 1 of a spreadsheet."""

    def __init__(self, cells: Any, firsts: Ints, lengths: Ints, strides: Ints) -> None:
        """Cell j of row i is `cells[firsts[i] + j * strides[i]]`, for j below `lengths[i]`."""
        self._cells = cells
        self._firsts, self._strides, self.lengths = firsts, strides, lengths
        self.height = len(firsts)

    @classmethod
    def of_rows(cls, rows: Iterable[Sequence[str]]) -> CellGrid:
        chunks, cells, lengths, count = [], list[str](), [], 0
        for row in rows:
            cells += row or [""]
            lengths.append(len(row) or 1)
            if len(cells) > 500_000:
                count += len(cells)
                check_size(len(lengths), count)
                chunks.append(pa.array(cells, pa.large_string()))
                cells = []
        chunks.append(pa.array(cells, pa.large_string()))
        edges = np.cumsum([0, *lengths])
        return cls(
            pc.utf8_trim(pa.concat_arrays(chunks), _BLANKS),
            edges[:-1],
            np.diff(edges),
            np.ones_like(edges),
        )

    def row(self, i: int) -> list[str]:
        at = self._firsts[i] + self._strides[i] * np.arange(self.lengths[i])
        return list(self._cells.take(at).to_pylist())

    def rows(self, chosen: Ints) -> list[list[str]]:
        """As `row` for each, in one call to Arrow."""
        lengths = self.lengths[chosen]
        edges = np.append(0, np.cumsum(lengths))
        own, j = np.repeat(chosen, lengths), np.arange(edges[-1]) - np.repeat(edges[:-1], lengths)
        cells = self._cells.take(self._firsts[own] + self._strides[own] * j).to_pylist()
        return [cells[first:end] for first, end in pairwise(edges.tolist())]

    def column(self, j: int, rows: Ints) -> Cells:
        return np.asarray(self.packed(j, rows).to_numpy(zero_copy_only=False), dtype=object)

    def packed(self, j: int, rows: Ints) -> Any:
        """A column as an Arrow array. The rows must rise."""
        run = len(rows) > 0 and rows[-1] - rows[0] == len(rows) - 1
        own = slice(rows[0], rows[-1] + 1) if run else rows
        at, absent = self._strides[own] * j, self.lengths[own] <= j
        at += self._firsts[own]
        if absent.any():
            return self._cells.take(pa.array(at, mask=absent)).fill_null("")
        if run and (at[1:] - at[:-1] == 1).all():
            return self._cells[at[0] : at[-1] + 1]
        return self._cells.take(at)

    def widths(self) -> Ints:
        """Each row's length up to its last cell that is not empty."""
        empty = np.asarray(pc.equal(self._cells, "").to_numpy(zero_copy_only=False))
        widths, rows = self.lengths.copy(), np.arange(self.height if empty.any() else 0)
        while len(rows):
            rows = rows[empty[self._firsts[rows] + (widths[rows] - 1) * self._strides[rows]]]
            widths[rows] -= 1
            rows = rows[widths[rows] > 0]
        return widths

    def starting(self, prefix: str) -> Ints:
        """The rows whose first cell starts with `prefix`."""
        found = pc.starts_with(self._cells, prefix)
        if not found.true_count:
            return self._firsts[:0]
        return np.flatnonzero(found.to_numpy(zero_copy_only=False).take(self._firsts))


def check_size(rows: int, cells: int) -> None:
    """Raise ValueError for a table past the limits."""
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise ValueError(f"it passes the limit of {limit:,} {what}. Keep only what you need")


def from_text(text: str, delimiter: str | None) -> tuple[CellGrid, str]:
    """The grid, and the delimiter that was given or found."""
    if declared := re.match(r'"?sep=([ -~\t])"?.*', text, re.IGNORECASE):  # Excel's own hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or _find_delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$|(?<= ) +", "", text)
    text += "" if text.endswith("\n") else "\n"
    lines = text.count("\n")
    check_size(lines, lines + (text.count(delimiter) if len(text) > MAX_CELLS else 0))
    mark = "\x1f" if delimiter == ONE_COLUMN else delimiter
    grid = _by_arrow(text, mark, lines) or CellGrid.of_rows(_records(text, mark))
    check_size(grid.height, int(grid.lengths.sum()))
    return grid, delimiter


def _by_arrow(text: str, delimiter: str, lines: int) -> CellGrid | None:
    """The quick way for a long table. None unless Arrow reads each line as one row."""
    from pyarrow import csv as arrow_csv

    if lines < _LONG_TABLE or ('"' in text and f'{delimiter} "' in text):
        return None
    start = text.rfind("\n", 0, len(text) // 2) + 1
    width = len(next(_records(text[start : text.index("\n", start)], delimiter), [])) or 1
    names, others = [str(j) for j in range(width)], dict[int, str]()

    def set_aside(row: Any) -> str:  # titles, footers and other rows of another width
        others[row.number - 1] = row.text
        return "skip" if len(others) < _LONG_TABLE else "error"

    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(use_threads=False, column_names=names, block_size=2**18),
            arrow_csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    count, rest = table.num_rows, [next(_records(line, delimiter)) for line in others.values()]
    if count + len(rest) != lines:
        return None
    chunks = [chunk for column in table.columns for chunk in column.chunks]
    cells = pa.concat_arrays([*chunks, pa.array([c for row in rest for c in row], pa.string())])
    edges = count * width + np.cumsum([0, *map(len, rest)])
    at = np.array(list(others), dtype=np.int64) - np.arange(len(rest))

    def each_row(usual: Ints, odd: Ints | int) -> Ints:
        return np.insert(usual, at, odd) if rest else usual

    return CellGrid(
        pc.ascii_trim(cells, " \t\x1a") if text.isascii() else pc.utf8_trim(cells, _BLANKS),
        each_row(np.arange(count), edges[:-1]),
        each_row(np.broadcast_to(width, count), np.diff(edges)),
        each_row(np.broadcast_to(count, count), 1),
    )


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for record in reader:
            if reader.line_num - done > 20:
                raise csv.Error
            done = reader.line_num
            yield record
    except csv.Error:
        raise ValueError(
            f"line {done + 1} opens a quotation mark that is not closed, or is no row of a "
            "table. Correct that line"
        ) from None


def _find_delimiter(text: str) -> str:
    head = text[:200_000].split("\n", 200)[:200]
    lines = [_QUOTED.sub('"0"', line).strip(" ") for line in head if line.strip()]
    # Titles and footers hold any punctuation, so rows that look like data decide.
    data = [line for line in lines if _LIKE_DATA.search(line)]
    data = data if len(data) > len(lines) / 4 else lines
    for mark in "\t;|":
        if mark not in text or sum(mark in line for line in data) <= len(data) / 2:
            continue
        cell = rf'(?:^|[{mark}])[ "]*[^\w{mark}]?\d[^,{mark}]*(?:,\d*)?\W*(?:[{mark}]|$)'
        if any("," not in line or re.search(cell, line) for line in data):  # else it is in a note
            return mark
    if all(re.fullmatch(r"[-+]?\d[\d.,' \u00a0\u202f]*(?:[eE][-+]?\d+)?", x) for x in data):
        above = lines[: lines.index(data[0])] if data else []
        if not (above and "," in above[-1]) and _commas_in_numbers(data):
            return ONE_COLUMN
    if any("," in line for line in data):
        return ","
    spaced = Counter(len(line.split()) for line in data)
    plain = all(re.fullmatch(r"[-+\d.eE ]+", x) and not re.search(r"\d \d{3}\b", x) for x in data)
    if data and plain and len(spaced) == 1 and 1 not in spaced:
        return " "
    return "," if lines and "," in lines[0] and not data else ONE_COLUMN


def _commas_in_numbers(lines: list[str]) -> bool:
    """Whether lines such as 12,5 are single numbers, and not a row counter with a value."""
    one = r"[-+]?(?:\d+|\d{1,3}(?:[.' \u00a0\u202f]\d{3})+)(?:,\d+)?(?:[eE][-+]?\d+)?"
    grouped = r"[-+]?(?:\d+|\d{1,3}(?:,\d{3})+)(?:\.\d+)?"
    if not any("," in line for line in lines):
        return False
    if not any(all(re.fullmatch(form, line) for line in lines) for form in (one, grouped)):
        return False
    firsts = [int(found[1]) for line in lines if (found := re.match(r"(\d{1,18}),", line))]
    if len(firsts) < len(lines):
        return True
    counted = sum(b - a == 1 for a, b in pairwise(firsts)) > 0.9 * (len(lines) - 1)
    return not (counted and firsts[0] <= 1) and max(firsts) < 10**8  # larger ones are stamps


def cell_text(value: object) -> str:
    """A typed value as text that has only one reading."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.022 has two
    if isinstance(value, datetime) and value.year <= 1900:  # how Excel holds 24:00
        value = value - datetime(1899, 12, 31)
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


MAX_UNPACKED_BYTES = 1_000_000_000


def from_workbook(data: bytes, sheet: str | None) -> tuple[CellGrid, str]:
    """The grid of one worksheet, and its name."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        try:
            packed = zipfile.ZipFile(io.BytesIO(data)).infolist()
            too_large = sum(part.file_size for part in packed) > MAX_UNPACKED_BYTES
            if not too_large:
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        except Exception:  # openpyxl lets the errors of zipfile and of XML parsers through
            raise ValueError(
                "it is an archive, or a workbook that is damaged or not xlsx. "
                "Unpack it, or save it as xlsx or CSV"
            ) from None
        if too_large:
            limit = MAX_UNPACKED_BYTES // 10**6
            raise ValueError(f"unpacked, it passes the limit of {limit:,} MB. Save it as CSV")
        page = _worksheet(book.worksheets, sheet)
        return CellGrid.of_rows([cell_text(v) for v in row] for row in _values(page)), page.title


def _worksheet(pages: list[Any], wanted: str | None) -> Any:
    names = [page.title for page in pages]
    if wanted is not None:
        for page in pages:
            if page.title.strip().casefold() == wanted.strip().casefold():
                return page
        raise ValueError(f"it has no sheet {wanted!r}. {suggest(wanted, names)}")
    shown = [page for page in pages if page.sheet_state == "visible"]
    if len(shown) > 1:
        shown = [page for page in shown if _holds_numbers(page)]
    if len(shown) != 1:
        raise ValueError(f"it has the sheets {', '.join(names)}. Choose one with sheet = ...")
    return shown[0]


def _holds_numbers(page: Any) -> bool:
    rows = (row for row in _values(page, 300) if any(re.match(r"-?\d", str(v)) for v in row))
    return sum(1 for _ in rows) > 1


def _values(page: Any, rows: int | None = None) -> Iterator[list[object]]:
    page.reset_dimensions()  # some programs state a wrong size
    try:
        for row in page.iter_rows(max_row=rows):
            yield [_shown(cell) for cell in row]
    except Exception:
        raise ValueError(f"sheet {page.title} is damaged. Save the workbook again") from None


def _shown(cell: Any) -> object:
    """A cell's value, with any unit, currency or zone that its format shows beside it."""
    value = cell.value
    if value is None or cell.data_type not in "nd" or cell.number_format == "General":
        return value
    label, factor = _format_label(cell.number_format)
    if isinstance(value, datetime | time):
        return (
            f"{cell_text(value)} {label}" if re.fullmatch(r"[A-Z]{3,4}[-+:\d]*", label) else value
        )
    if not label or not isinstance(value, int | float):
        return value
    return f"{cell_text(float(f'{value * factor:.15g}'))} {label}"


@cache
def _format_label(number_format: str) -> tuple[str, float]:
    """The words in a format such as `#,##0.0 "kWh"`, and the factor on the value that it shows."""
    literal = r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|\[[^\]]*\]|[_*].|([$€£¥₹¢])'
    form = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', number_format)[0]
    label = "".join("".join(parts) for parts in re.findall(literal, form)).strip(" ()-/.:,")
    digits = re.sub(literal, "", form)
    if "%" in digits:
        return "%", 100.0
    thousands = re.search(r"[0#](,+)(?![0#,])", digits)  # each comma at the end divides by 1,000
    return label, 1000.0 ** -len(thousands[1]) if thousands else 1.0
