"""Every input and default of a run, its notes, and what is needed to repeat it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from stochmg.inputs.series import is_number
from stochmg.reporting.page import words
from stochmg.reporting.page.blocks import Block, Bullets, Table, Text
from stochmg.reporting.page.run import Run

_NAMED = ("assets", "demand", "fuels")
_NUMBERS, _ENTRIES, _ROWS, _LETTERS = 24, 20, 1500, 400
"""The most that is written out of a series, a list, a table and a value."""
_REST = "more, which summary.json lists"


def assumptions(run: Run) -> Iterator[Block]:
    record, notes = run.record, run.summary["notes"]
    yield Bullets("Notes", notes[:200] + [f"{len(notes) - 200:,} {_REST}"] * (len(notes) > 200))
    defaults = set(record.get("defaults", ()))
    marked = "Those marked as defaults were not given, and took the program's own value."
    unmarked = "Defaults are among them, but this run does not record which they are."
    yield Text(f"These are the inputs of the study. {marked if defaults else unmarked}")
    for title, key, table in _tables(run):
        rows = [
            [name.removeprefix(f"{key}."), text, "default" * (name in defaults)]
            for name, text in _leaves(key, table)
        ]
        if len(rows) > _ROWS:
            rows[_ROWS:] = [["", f"{len(rows) - _ROWS:,} {_REST}"]]
        yield Table(title, [], rows, folded=True)
    rows = [[f"{n} (SHA-256)", digest] for n, digest in record["input_sha256"].items()][:_ROWS]
    for group, prefix in (("settings", ""), ("seeds", "seed: "), ("versions", "version: ")):
        rows += [[prefix + name, _shown(value)] for name, value in record.get(group, {}).items()]
    yield Table("Files, solver settings and versions", [], rows, folded=True)


def _tables(run: Run) -> Iterator[tuple[str, str, Any]]:
    for section, content in run.record["case"].items():
        if section in _NAMED:
            for name, table in content.items():
                kind = (
                    words.technology(table["type"]) if section == "assets" else section.capitalize()
                )
                yield f"{kind}: {name}", f"{section}.{name}", table
        elif section != "format":
            yield section.capitalize(), section, content


def _leaves(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping) and value:
        for name, own in value.items():
            yield from _leaves(f"{key}.{name}", own)
    elif isinstance(value, list) and value and all(isinstance(v, Mapping) for v in value):
        for n, own in enumerate(value[:_ENTRIES]):
            yield from _leaves(f"{key}.{n}", own)
        if len(value) > _ENTRIES:
            yield f"{key}.…", f"{len(value) - _ENTRIES:,} {_REST}"
    else:
        yield key, _shown(value)


def _shown(value: Any) -> str:
    if isinstance(value, list) and value and all(map(is_number, value)):
        if len(value) <= _NUMBERS:
            return ", ".join(f"{v:.10g}" for v in value)
        mean = sum(value) / len(value)
        return f"{len(value):,} values from {min(value):.6g} to {max(value):.6g}, mean {mean:.6g}"
    if is_number(value):
        return f"{value:.10g}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return "none" if value is None else text[:_LETTERS] + "…" * (len(text) > _LETTERS)
