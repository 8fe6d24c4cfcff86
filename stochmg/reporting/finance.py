"""A result's business case in the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from rich.console import Console

from stochmg.reporting.terminal import number, percent, section

SPREADS = {
    "persistent": "each scenario holds for the project's life",
    "redrawn": "yearly sources redrawn each year",
    "estimated": "yearly sources redrawn each year, told from persistent ones by regression",
    "repeated": "each scenario's year repeated, which overstates the spread",
}
_LIVES_FOR_PERCENTILES = 20
"""Of fewer equally likely lives, the 5th and 95th percentiles are the least and the most."""


def print_finance(out: Console, result: dict[str, Any]) -> None:
    if finance := result.get("finance"):
        title = f"Against doing nothing ({result['site']['currency']})"
        rows = [*return_rows(finance), *cost_rows(finance)]
        if len(result["scenarios"]) > 1:
            rows += lifetime_rows(finance["lifetime"], len(result["scenarios"]))
        section(out, title, rows, right=[1])
        section(out, "On the business case", [[note] for note in finance["notes"]])


def rate(irr: float | None) -> str:
    return "none" if irr is None else f"{irr:.1%}"


def years(payback_years: float | None) -> str:
    return "never" if payback_years is None else f"{payback_years:.1f}"


def return_rows(finance: dict[str, Any]) -> Iterator[list[str]]:
    if finance["npv"] is None:
        yield ["Net present value", "none", "doing nothing has no cost to compare with: see below"]
        return
    if not finance["cash_flow"]["lines"]:
        yield ["Net present value", "0", "this design is no different from doing nothing"]
        return
    before = number(finance["baseline"]["npc"])
    yield ["Net present value", number(finance["npv"]), f"doing nothing costs {before}"]
    others = {"  in money alone": finance["not_money"] and finance["money_only"]}
    others["  without the loan"] = finance["without_loan"]
    others["  run year by year"] = finance.get("each_year")
    for label, own in others.items():
        if own and own["npv"] is not None:
            payback = own["simple_payback_years"]
            remark = "no payback" if payback is None else f"payback {years(payback)} years"
            yield [label, number(own["npv"]), f"IRR {rate(own['irr'])}, {remark}"]
    several = len(finance["irr_candidates"]) > 1
    yield ["Internal rate of return", "several" if several else rate(finance["irr"]), "real"]
    for label, key in (("Simple payback", "simple"), ("Discounted payback", "discounted")):
        payback = finance[f"{key}_payback_years"]
        yield [label, years(payback), "within the horizon" if payback is None else "years"]


def cost_rows(finance: dict[str, Any]) -> Iterator[list[str]]:
    def against(before: float | None) -> str:
        return "" if before is None else f", against {number(before)}"

    if (cost := finance["levelised_cost_per_kwh"]) is not None:
        before = finance["baseline"]["levelised_cost_per_kwh"]
        yield ["Levelised cost", number(cost), "per kWh served" + against(before)]
    if after := finance["bill"]["after"]:
        before = (finance["bill"]["before"] or {}).get("total")
        yield ["Utility bill", number(after["total"]), "a year" + against(before)]


def too_few_lives(lifetime: dict[str, Any], scenarios: int) -> bool:
    """Each life is one scenario, and the percentiles would only name some of them."""
    return lifetime["method"] in ("persistent", "repeated") and scenarios < _LIVES_FOR_PERCENTILES


def lifetime_rows(lifetime: dict[str, Any], scenarios: int) -> Iterator[list[str]]:
    name, own = ("NPV", lifetime["npv"]) if lifetime["npv"] else ("cost", lifetime["npc"])
    how, few = SPREADS[lifetime["method"]], too_few_lives(lifetime, scenarios)
    if few:
        yield [f"Lowest lifetime {name}", number(own["min"]), f"of {scenarios} scenarios; {how}"]
        yield [f"Highest lifetime {name}", number(own["max"]), "of the same"]
    else:
        span = f"{number(own['p05'])} to {number(own['p95'])} in 9 lives of 10"
        yield [f"Median lifetime {name}", number(own["p50"]), f"{span}; {how}"]
    if (chance := lifetime["chance_of_loss"]) is not None:
        money = lifetime["chance_of_loss_money_only"]
        remarks = [f"in these {scenarios} scenarios only"] * few
        remarks += [f"{percent(money)} in money alone"] * (money != chance)
        yield ["Chance of a loss", percent(chance), "; ".join(remarks)]
