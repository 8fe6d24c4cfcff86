"""Blocks as HTML. Every piece of text passes through `_text`, and every chart through `_json`."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Iterable
from importlib import resources

from stochmg.reporting.charts import specification
from stochmg.reporting.page.blocks import Block, Bullets, Chooser, Figure, Page, Table, Text, Tiles
from stochmg.reporting.page.library import vega_script
from stochmg.reporting.terminal import printable

FORMAT = 1


def document(page: Page) -> str:
    """The whole page. Its policy lets it run its own two scripts, and fetch nothing."""
    scripts = [vega_script(), _own("page.js")]
    allowed = " ".join(f"'sha256-{_digest(script)}'" for script in scripts)
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src {allowed}"
    numbered = list(enumerate(page.sections))
    links = "".join(f'<a href="#s{n}">{_text(s.title)}</a>' for n, s in numbered)
    body = "\n".join(
        f'<section id="s{n}"><h2>{_text(s.title)}</h2>\n{_blocks(s.blocks)}</section>'
        for n, s in numbered
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="stochmg-report-format" content="{FORMAT}">
<link rel="icon" href="data:,">
<title>{_text(page.title)}: {_text(page.subtitle)}</title>
<style>{_own("page.css")}</style>
</head>
<body>
<nav aria-label="Contents">{links}</nav>
<main>
<header><h1>{_text(page.title)}</h1><p>{_text(page.subtitle)}</p></header>
<noscript><p class="warning">The charts need JavaScript. Text and tables do not.</p></noscript>
{body}
</main>
<script type="module">{scripts[0]}</script>
<script type="module">{scripts[1]}</script>
</body>
</html>
"""


def fragment(title: str, blocks: Iterable[Block]) -> str:
    """Text and tables for a notebook, which styles them itself and may run no scripts."""
    shown = _blocks(b for b in blocks if isinstance(b, Text | Table))
    # The classes keep a notebook from reading "$ ... $" as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><h3>{_text(title)}</h3>\n{shown}</div>'


def framed(page: str) -> str:
    style = "width:100%;height:640px;border:1px solid #ccc"
    sandbox = "allow-scripts allow-downloads"
    return f'<iframe sandbox="{sandbox}" style="{style}" srcdoc="{html.escape(page)}"></iframe>'


def _blocks(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_block, blocks))


def _block(block: Block) -> str:
    if isinstance(block, Text):
        lead = f"<strong>{_text(block.lead)}</strong> " if block.lead else ""
        return f'<p class="{block.style}">{lead}{_text(block.text)}</p>'
    if isinstance(block, Bullets):
        items = "".join(f"<li>{_text(item)}</li>" for item in block.items)
        return f"<h3>{_text(block.title)}</h3><ul>{items}</ul>"
    if isinstance(block, Tiles):
        tiles = "".join(
            f"<div><dt>{_text(label)}</dt><dd>{_text(value)}<small>{_text(unit)}</small></dd></div>"
            for label, value, unit in block.items
        )
        return f'<dl class="tiles">{tiles}</dl>'
    if isinstance(block, Table):
        return _table(block)
    return _figure(block) if isinstance(block, Figure) else _chooser(block)


def _table(table: Table) -> str:
    width = max(map(len, [table.head, *table.rows]))

    def row(cells: Iterable[str], tag: str) -> str:
        opening = [f"<{tag} class=n>" if n in table.right else f"<{tag}>" for n in range(width)]
        padded = zip(opening, [*cells, *[""] * width], strict=False)
        return "<tr>" + "".join(f"{start}{_text(cell)}</{tag}>" for start, cell in padded) + "</tr>"

    head = f"<thead>{row(table.head, 'th')}</thead>" if table.head else ""
    body = "\n".join(row(cells, "td") for cells in table.rows)
    kind = " ".join(["total"] * table.total + ["wide"] * (width > 7) + ["keyed"] * (not head))
    grid = f'<div class="scroll"><table class="{kind}">{head}<tbody>{body}</tbody></table></div>'
    if table.folded:
        return f"<details><summary>{_text(table.title)}</summary>{grid}</details>"
    title = f"<h3>{_text(table.title)}</h3>" if table.title else ""
    return f'<div class="{"short" if len(table.rows) <= 14 else "long"}">{title}{grid}</div>'


def _figure(figure: Figure) -> str:
    return (
        f'<figure data-name="{_text(figure.name)}"><div class="chart"></div>'
        f'<script type="application/json">{_json(specification(figure.spec))}</script>'
        f"<figcaption>{_text(figure.caption)}"
        '<button type="button">Save as SVG</button></figcaption></figure>'
    )


def _chooser(chooser: Chooser) -> str:
    menus = "".join(f"<label>{_text(label)} <select></select></label>" for label in chooser.labels)
    views = "\n".join(
        f'<div class="view" data-choices="{html.escape(json.dumps([*map(printable, v.choices)]))}"'
        f"{' hidden' * (n != chooser.first)}>{_blocks(v.blocks)}</div>"
        for n, v in enumerate(chooser.views)
    )
    return f'<div class="chooser"><div class="menus">{menus}</div>{views}</div>'


def _text(text: str) -> str:
    return html.escape(printable(text))


def _json(value: object) -> str:
    """With no "<", nothing in it can end its script element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _own(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
