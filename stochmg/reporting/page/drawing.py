"""Pieces of Vega-Lite. A page has dozens of charts, and Altair's classes would take seconds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from stochmg.reporting.page.blocks import Spec

WIDTH = 620
INK = "#1C2733"


def chart(title: str, rows: Iterable[Mapping[str, Any]], height: int = 220, **rest: Any) -> Spec:
    return {"title": title, "width": WIDTH, "height": height, "data": data(rows), **rest}


def data(rows: Iterable[Mapping[str, Any]]) -> Spec:
    return {"values": list(rows)}


def layer(mark: str | Spec, **encoding: Any) -> Spec:
    for channel in encoding.keys() & {"text", "detail"}:  # Altair refuses an order for these
        encoding[channel] = {k: v for k, v in encoding[channel].items() if k != "sort"}
    return {"mark": mark, "encoding": encoding}


def amount(field: str, title: str | None = None, **rest: Any) -> Spec:
    return {"field": field, "type": "quantitative", "title": title, **rest}


def label(field: str, title: str | None = None, **rest: Any) -> Spec:
    """Categories, in the order of the data."""
    return {"field": field, "type": "nominal", "title": title, "sort": None, **rest}


def coloured(field: str, colours: Mapping[str, str], **rest: Any) -> Spec:
    return label(field, scale={"domain": [*colours], "range": [*colours.values()]}, **rest)


def given(field: str) -> Spec:
    """The field holds the colour itself."""
    return {"field": field, "type": "nominal", "scale": None}


def tips(**titles: str) -> list[Spec]:
    return [{"field": field, "type": "nominal", "title": title} for field, title in titles.items()]
