"""The look that every chart shares, and charts as files.

Put users' names in cells, never in column names, which Vega reads as expressions.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from stochmg.reporting.terminal import printable

if TYPE_CHECKING:
    import altair as alt

Kind: TypeAlias = Literal["svg", "pdf", "png"]
KINDS: tuple[Kind, ...] = ("svg", "pdf", "png")

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#000000")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
MORE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99")
"""From Tol's muted palette, for sites with much equipment."""
GREY = "#8A8A8A"
BEFORE, AFTER = "#A9B1B9", COLOURS[0]
"""Doing nothing, and the design."""
WIDTH, HEIGHT = 560, 220

_LOOK_ALIKES = str.maketrans(
    {"\\": "\N{SET MINUS}", '"': "\N{DOUBLE PRIME}", "\u2028": " ", "\u2029": " "}
)
_THEME: dict[str, Any] = {
    "background": "white",
    "font": "Liberation Sans, Arial, sans-serif",
    "padding": 12,
    "view": {"stroke": None, "continuousWidth": WIDTH, "continuousHeight": HEIGHT},
    "title": {"anchor": "start", "fontSize": 13, "subtitleColor": "#555555"},
    "axis": {"gridColor": "#E8E8E8", "titleFontWeight": "normal", "labelFontSize": 11},
    "legend": {"titleFontWeight": "normal", "labelFontSize": 11, "labelLimit": 300},
    "range": {"category": list(COLOURS)},
    "mark": {"color": COLOURS[0]},
}


def as_dict(figure: alt.TopLevelMixin | dict[str, Any]) -> dict[str, Any]:
    if isinstance(figure, dict):
        return figure
    import altair as alt

    # Validation takes longer than drawing, and drawing refuses a faulty chart too.
    with alt.data_transformers.enable("default", max_rows=None):
        return figure.to_dict(validate=False)


def specification(figure: alt.TopLevelMixin | dict[str, Any]) -> dict[str, Any]:
    """Vega-Lite in the shared theme. Altair's own theme is left as the user has it."""
    return {**_as_text(as_dict(figure)), "config": _THEME}


def render(figure: alt.TopLevelMixin | dict[str, Any], kind: Kind = "png") -> bytes:
    """The content of an image file. Nothing is fetched from the network."""
    import vl_convert

    spec = specification(figure)
    if kind == "svg":
        return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]).encode()
    if kind == "pdf":
        return vl_convert.vegalite_to_pdf(spec, allowed_base_urls=[])
    return vl_convert.vegalite_to_png(spec, scale=1.5, allowed_base_urls=[])


def _as_text(part: Any, key: str = "") -> Any:
    """SVG holds no control characters, and Vega-Lite copies titles into its expressions."""
    if isinstance(part, dict):
        return {name: _as_text(value, name) for name, value in part.items()}
    if isinstance(part, list):
        return [_as_text(value, key) for value in part]
    if not isinstance(part, str):
        return part
    text = printable(part).replace("\n", " ")
    return text.translate(_LOOK_ALIKES) if key == "title" else text
