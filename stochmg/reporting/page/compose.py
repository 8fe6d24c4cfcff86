"""Which sections a run's page has, and in what order."""

from __future__ import annotations

from collections.abc import Sequence

from stochmg.reporting.page import certainty, money, weeks
from stochmg.reporting.page.answer import answer
from stochmg.reporting.page.assumptions import assumptions
from stochmg.reporting.page.blocks import Page, sections
from stochmg.reporting.page.comparison import comparison
from stochmg.reporting.page.energy import energy
from stochmg.reporting.page.front import front
from stochmg.reporting.page.markup import fragment
from stochmg.reporting.page.operation import operation
from stochmg.reporting.page.parking import parking
from stochmg.reporting.page.run import Run
from stochmg.reporting.page.swept import swept
from stochmg.reporting.page.wiring import wiring

KINDS = {
    "plan": "What to build, and what it costs",
    "evaluate": "What a given design costs",
    "compare": "What planning for uncertainty is worth",
    "pareto": "Cost against emissions",
    "sweep": "How the result depends on its inputs",
}
STUDIES = {"compare": comparison, "pareto": front, "sweep": swept}


def compose(
    run: Run, scenarios: Sequence[int | str] | None = None, asked: Sequence[str] | None = None
) -> Page:
    kind = run.summary["kind"]
    if kind in STUDIES:
        found = STUDIES[kind](run)
    else:
        found = sections(
            ("The answer", answer(run)),
            ("Where the money goes", money.costs(run)),
            ("Cost over scenarios", certainty.spread(run)),
            ("Cash flow", money.cash_flow(run)),
            ("The utility's bill", money.bill(run)),
            ("The cost of not knowing", certainty.foresight(run)),
            ("Energy flows", energy(run)),
            ("Operation", operation(run, scenarios, asked)),
            ("Parking", parking(run, next(iter(weeks.scenarios(run, scenarios))))),
            ("Outages", certainty.outages(run)),
            ("Network", wiring(run)),
            ("Proof and convergence", certainty.proof(run)),
        )
    return Page(_title(run), KINDS[kind], found + sections(("Assumptions", assumptions(run))))


def for_notebook(run: Run) -> str:
    """The answer and the main table. It reads no dispatch, so one rank may call it alone."""
    kind = run.summary["kind"]
    found = STUDIES[kind](run)[:2] if kind in STUDIES else sections(("", answer(run)))
    return fragment(_title(run), (block for section in found for block in section.blocks))


def _title(run: Run) -> str:
    return str(run.summary["site"]["name"] or "Site study")
