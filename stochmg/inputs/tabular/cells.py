"""A table file as named columns of text cells, however it was saved."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stochmg.errors import suggest
from stochmg.inputs.context import Files
from stochmg.inputs.tabular import grid
from stochmg.inputs.tabular.grid import Cells
from stochmg.inputs.tabular.layout import Layout, find_layout
from stochmg.inputs.tabular.numbers import mark_shown
from stochmg.inputs.tabular.workbook import from_workbook
from stochmg.inputs.text import decode, other_readings

TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|hour|heure|hora|fecha|stunde|epoch|unix|start")

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"%PDF": "a PDF document. Ask for the data as CSV or xlsx",
    b"\x1f\x8b": "compressed. Unpack it",
}


@dataclass(frozen=True, eq=False)
class Column:
    file: str
    name: str
    cells: Cells
    rows: NDArray[np.int64]
    """The row of each cell, counted from 1 as a spreadsheet does."""
    decimal_hint: Callable[[str], str | None] = lambda mark: None
    """The file's decimal mark, given the mark in a cell such as 1.022 that does not show it."""

    def fault(self, at: int, what: str) -> ValueError:
        """An error about one cell: `what` continues a sentence that starts with its text."""
        cell = self.cells[at] if len(self.cells[at]) <= 60 else self.cells[at][:57] + "..."
        return ValueError(f"{self.file}, row {self.rows[at]}: {cell!r} in {self.name} {what}")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of data in a file, without titles, footers and empty rows."""

    file: str
    layout: Layout
    fetch: Callable[[int, slice], Cells]
    facts: dict[str, Any] = field(default_factory=dict)
    """How the file was saved, for `Context.describe`."""
    packed: Callable[[int], Any] | None = None
    """A column as an Arrow array, where the file is held so."""

    @cached_property
    def names(self) -> list[str]:
        return [name or f"column {j}" for j, name in enumerate(self.layout.names, start=1)]

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        return self.layout.rows + 1

    def column(self, which: str | int) -> Column:
        """A column by its name, in any case or spacing, or by its number from 1."""
        j = self.position(which)
        return Column(
            self.file, self.names[j], self.fetch(j, slice(None)), self.rows, self.decimal_hint
        )

    def sample(self, j: int) -> Cells:
        """Some cells from all over the column at position j."""
        return self.fetch(j, slice(None, None, len(self.layout.rows) // 40 + 1))

    def find(self, name: str) -> list[int]:
        """The positions, from 0, of the columns that match a name best."""
        if exact := [j for j, own in enumerate(self.names) if own == name]:
            return exact
        spellings = [name]
        if self.facts.get("encoding", "").startswith("cp"):  # the page cannot be told from bytes
            spellings += other_readings(name, self.facts["encoding"])
        wanted = {fold(spelling) for spelling in spellings} - {""}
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
        return [j for j, own in enumerate(upper) if fold(own) in wanted]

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
        others = [j for j, name in enumerate(self.names) if not TIME_WORDS.search(name.lower())]
        marks = {mark_shown(self.sample(j)) for j in others[:200]} - {None}
        return marks.pop() if len(marks) == 1 and self.facts["format"] == "text" else None


def fold(name: str) -> str:
    """A name without its letter case, accents, spacing and punctuation."""
    return re.sub(r"[^\w%$€£+]|_", "", unicodedata.normalize("NFKD", name).casefold())


def read_sheet(
    files: Files,
    name: str,
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
) -> Sheet:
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
) -> Sheet:
    try:
        for start, what in _OTHER_FORMATS.items():
            if data.startswith(start):
                raise ValueError(f"it is {what}")
        if data.startswith(b"PK\x03\x04"):
            table, title = from_workbook(data, sheet)
            facts = {"format": "xlsx", "sheet": title}
        elif sheet is not None:
            raise ValueError("it is not a workbook. Remove sheet")
        elif data.startswith(b"PAR1"):
            return _parquet(name, data)
        else:
            text, encoding = decode(data)
            if re.match(r'\s*(?:<[?!a-zA-Z]|\{\s*"|\[\s*[\[{])', text):
                raise ValueError("it holds HTML, XML or JSON, not a table. Save it as CSV or xlsx")
            table, delimiter = grid.from_text(text, delimiter)
            facts = {"format": "text", "encoding": encoding}
            facts |= {} if delimiter == grid.ONE_COLUMN else {"delimiter": delimiter}
        layout = find_layout(table, header_row)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return Sheet(
        name,
        layout,
        lambda j, part: table.column(j, layout.rows[part]),
        facts,
        lambda j: table.packed(j, layout.rows),
    )


def _parquet(name: str, data: bytes) -> Sheet:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        grid.check_size(file.metadata.num_rows, file.metadata.num_rows * file.metadata.num_columns)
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

    layout = Layout(table.column_names, [""] * table.num_columns, rows, [], 0, rows[:0])
    return Sheet(name, layout, fetch, {"format": "parquet"})
