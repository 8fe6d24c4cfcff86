"""What a page is made of. All text in here is plain, and `markup` alone turns it into HTML."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Spec: TypeAlias = dict[str, Any]
"""A Vega-Lite chart, as Altair's `to_dict` gives it."""


@dataclass(frozen=True)
class Text:
    text: str
    lead: str = ""
    """A few bold words before it."""
    style: Literal["plain", "aside", "warning"] = "plain"


@dataclass(frozen=True)
class Bullets:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Tiles:
    """Headline figures, each a label, a value and a unit."""

    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Table:
    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    right: Sequence[int] = ()
    """The columns of numbers."""
    total: bool = False
    """The last row is a sum."""
    folded: bool = False
    """Closed on screen until asked for. It is always printed."""


@dataclass(frozen=True)
class Figure:
    name: str
    """Also its file's name, so it never holds a user's text."""
    spec: Spec
    caption: str = ""


@dataclass(frozen=True)
class View:
    choices: tuple[str, ...]
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Chooser:
    """One view at a time, picked with a menu for each of `labels`."""

    labels: tuple[str, ...]
    views: Sequence[View]
    first: int = 0


Block: TypeAlias = Text | Bullets | Tiles | Table | Figure | Chooser


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]

    def figures(self) -> dict[str, Spec]:
        return {f.name: f.spec for s in self.sections for f in _figures(s.blocks)}


def sections(*parts: tuple[str, Iterable[Block]]) -> list[Section]:
    """Without empty tables and lists, and without the sections that have nothing else."""
    found = [Section(title, [b for b in blocks if not _empty(b)]) for title, blocks in parts]
    return [section for section in found if section.blocks]


def _empty(block: Block) -> bool:
    if isinstance(block, Table):
        return not block.rows
    return isinstance(block, Bullets | Tiles) and not block.items


def _figures(blocks: Iterable[Block]) -> Iterator[Figure]:
    for block in blocks:
        if isinstance(block, Figure):
            yield block
        elif isinstance(block, Chooser):
            for view in block.views:
                yield from _figures(view.blocks)
