"""The opening of a plan's or an evaluation's page: what to build, its cost, and how sure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from stochmg.reporting.finance import rate, years
from stochmg.reporting.page import words
from stochmg.reporting.page.blocks import Block, Table, Text, Tiles
from stochmg.reporting.page.run import Run
from stochmg.reporting.requirements import requirements
from stochmg.reporting.sampling import span
from stochmg.reporting.terminal import number


def answer(run: Run) -> Iterator[Block]:
    summary = run.summary
    lead = "What to build." if summary["kind"] == "plan" else "The design."
    yield Text(" ".join(_design(summary)), lead)
    yield Text(" ".join(_costs(run)), "What it costs and saves.")
    yield Text(" ".join(_certainty(run)), "How sure that is.")
    if asked := " ".join(_required(run)):
        yield Text(asked, "What it must meet.")
    if short := words.listed(list(_shortfalls(summary))):
        yield Text(f"On average, {short}.", "What goes without.")
    yield from words.warnings(summary)
    for asked, verdict in requirements(summary):
        if verdict.startswith("NOT"):
            yield Text(f"The requirement of {words.spelt(asked)} is {verdict}.", style="warning")
    yield Tiles(list(_tiles(run)))
    yield _equipment(run)


def _design(summary: dict[str, Any]) -> Iterator[str]:
    design, existing = summary["design"], summary["existing"]
    new = words.listed(words.built(design, existing))
    sizes = {asset: words.scalars(own) for asset, own in design.items() if asset not in existing}
    unbuilt = words.listed([a for a, own in sizes.items() if own and not any(own.values())])
    if summary["kind"] == "plan":
        yield f"Build {new}." if new else "Build nothing new."
        if unbuilt:
            yield f"Considered, and left out: {unbuilt}."
    else:
        yield f"This report prices {new or 'the site with nothing new'}."
        yield "The sizes were given, and others may be cheaper."
    if existing:
        yield f"Already there: {words.listed(existing)}."


def _costs(run: Run) -> Iterator[str]:
    summary, money, finance = run.summary, run.money, run.summary.get("finance") or {}
    npc, horizon = summary["npc"], words.count(summary["horizon_years"], "year")
    expected = "expected " * (len(summary["scenarios"]) > 1)
    if summary["capital"]:
        yield f"The investment is {money(summary['capital'])}."
    total = f"Over {horizon}, the site's {expected}net present cost is {money(npc)}"
    total += " (a net income)" * (npc < 0)
    if (npv := finance.get("npv")) is None:
        yield f"{total}."
        if finance:
            yield "Doing nothing could not be priced, so no saving is stated."
    elif not finance["cash_flow"]["lines"]:
        yield f"{total}, the same as doing nothing."
    else:
        verdict = f"saves {money(npv)}" if npv >= 0 else f"costs {money(-npv)} MORE"
        before = money(finance["baseline"]["npc"])
        yield f"{total}, against {before} for doing nothing: the design {verdict}."
        if summary["capital"]:
            yield _payback(finance)
        if finance["not_money"]:
            what = words.listed(
                [words.item(i).replace("CO2 price", "CO2") for i in finance["not_money"]]
            )
            cash = finance["money_only"]["npv"]
            yield (
                f"These figures put a value on {what.lower().replace('co2', 'CO2')}. In money "
                f"alone, it {'saves' if cash >= 0 else 'LOSES'} {money(abs(cash))}."
            )


def _required(run: Run) -> Iterator[str]:
    for asked, verdict in requirements(run.summary):
        text = words.spelt(asked.strip())
        yield f"{text[0].upper()}{text[1:]}: {verdict.replace('met: ', 'met, at ')}."
    if hours := (run.summary.get("ride_through") or {}).get("required_hours"):
        yield f"Backup for {hours:g} hours is asked for: see Outages."


def _shortfalls(summary: dict[str, Any]) -> Iterator[str]:
    for key, what in (("unserved", "demand goes unserved"), ("missed", "charging is missed")):
        if (kwh := summary.get(f"{key}_kwh_per_year", 0.0)) > 1e-3:
            yield f"{number(kwh)} kWh a year of {what}"


def _payback(finance: dict[str, Any]) -> str:
    payback, irr = finance["simple_payback_years"], finance["irr"]
    if payback is None:
        return "It does not pay back in that time."
    earns = "" if irr is None else f", and returns {rate(irr)} a year after inflation"
    return f"It pays back in {years(payback)} years{earns}."


def _certainty(run: Run) -> Iterator[str]:
    summary, money = run.summary, run.money
    scenarios, spread = len(summary["scenarios"]), summary["npc_spread"]
    lifetime = (summary.get("finance") or {}).get("lifetime") or {}
    if scenarios == 1:
        yield "Only one scenario was used, so this says nothing of how other years would go."
    else:
        yield (
            f"Across {scenarios:,} scenarios, each a possible year repeated throughout, the cost "
            f"runs from {money(spread['min'])} to {money(spread['max'])}."
        )
        chance = lifetime.get("chance_of_loss")
        if chance is not None and summary["finance"]["cash_flow"]["lines"]:
            cash = lifetime["chance_of_loss_money_only"]
            yield (
                f"On these scenarios, the chance that it does worse than doing nothing is "
                f"{words.chance(chance)}"
                + ("." if cash in (None, chance) else f", or {words.chance(cash)} in money alone.")
            )
    if fresh := summary.get("fresh"):
        if None not in (interval := fresh["npc"]["interval"]):
            yield (
                f"These are fresh years, and the expected cost is {span(interval, money)} with "
                f"{fresh['confidence']:.0%} confidence."
            )
    elif (found := summary.get("confidence")) and found["gap_at_most"] is not None:
        yield (
            f"Tested on fresh years, it is within {money(found['gap_at_most'])} of the best "
            f"design for all years, with {found['level']:.0%} confidence."
        )
    elif scenarios > 1 and summary["kind"] == "plan":
        yield "The design was chosen on these same scenarios, so other years may cost more."
    if replay := summary.get("replay"):
        extra = replay["cost_of_not_knowing"]["npc"]
        how = {"rolling": "re-planning on a forecast", "rules": "fixed rules"}
        yield (
            f"The site was run without foresight, by {how.get(replay['dispatch'], 'a controller')}"
            f", which costs {money(abs(extra))} {'more' if extra >= 0 else 'less'} than with it."
        )
        return
    if summary["kind"] == "plan":
        yield _proof(run)
    yield words.FORESIGHT


def _proof(run: Run) -> str:
    summary = run.summary
    if summary["gap"] is None:
        return "There is no bound on how much better another design could be."
    aim = "has a lower risk-weighted cost" if "risk" in summary else "is cheaper"
    allowed = " that meets the requirements" * any(_required(run))
    margin = words.margin(summary["gap"])
    return f"It is proven that no design on offer{allowed} {aim} here{margin}."


def _tiles(run: Run) -> Iterator[tuple[str, str, str]]:
    summary, finance = run.summary, run.summary.get("finance") or {}
    yield "Investment", number(summary["capital"]), run.currency
    yield "Net present cost", number(summary["npc"]), run.currency
    if finance.get("npv") is not None and finance["cash_flow"]["lines"]:
        yield "Net present value", number(finance["npv"]), f"{run.currency}, against doing nothing"
        if summary["capital"]:
            payback = finance["simple_payback_years"]
            yield (
                "Simple payback",
                years(payback),
                "years" if payback is not None else "in the horizon",
            )
    before = finance.get("baseline", {}).get("co2_kg_per_year")
    if summary["co2_kg_per_year"] or before:
        against = "" if before is None else f"; {number(before / 1000)} doing nothing"
        yield "Emissions", number(summary["co2_kg_per_year"] / 1000), f"t CO2 a year{against}"


def _equipment(run: Run) -> Table:
    summary = run.summary
    capital = {c["table"]: c["npc"] for c in summary["costs"] if c["item"] == "capital"}
    rows, paid = [], []
    for asset, sizes in summary["design"].items():
        if own := words.scalars(sizes):
            there = any(own.values())
            state = "Existing" if asset in summary["existing"] else "New" if there else "Not built"
            size = words.size_text(own) if there else ""
            rows.append([asset, words.technology(run.type_of(asset)), state, size])
            paid.append(capital.get(f"assets.{asset}") or None)
    head = ["Equipment", "Type", "", "Size", f"Investment ({run.currency})"]
    cells = [[*row, cost] for row, cost in zip(rows, words.amounts(paid), strict=True)]
    return Table("", head, cells, right=[4])
