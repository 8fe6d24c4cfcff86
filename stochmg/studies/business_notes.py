"""What a reader must know before quoting a business case."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from stochmg.case.case import CaseData
from stochmg.model.terms import NOT_MONEY
from stochmg.studies.last_year import ages

_OWN_FLOW = "So there is no NPV, IRR or payback, and the cash flow is the design's own."
_FIRMER = "For firmer figures, use `evaluate --scenarios 200`."
_FEW_SCENARIOS = 30


def notes(case: CaseData, found: dict[str, Any], choices: list[str], gap: float) -> list[str]:
    return [
        *_baseline(found["baseline"], choices, gap),
        *_not_money(case, found),
        *_terms(case, found),
        *_lifetime(case, found["lifetime"]["method"]),
    ]


def _baseline(baseline: dict[str, Any], choices: list[str], gap: float) -> Iterator[str]:
    failed = baseline["failed_scenarios"]
    more = f" and {len(failed) - 1} more" * (len(failed) > 1)
    where = f" in the scenario {failed[0]}{more}" if failed else ""
    if baseline["status"] == "infeasible":
        yield (
            f"Doing nothing is infeasible{where}: the site cannot meet its demands or its reserve "
            f"without new equipment. {_OWN_FLOW} For a comparison, add what the site has today "
            "as `existing`, or give shortages a price."
        )
    elif baseline["status"] == "unknown":
        yield f"No way was found to run the site with nothing new{where}. {_OWN_FLOW}"
    elif baseline["status"] == "not_run":
        yield f"The run ended before doing nothing was priced. {_OWN_FLOW} `evaluate` gives them."
    else:
        for figure, what in (("unserved", "of demand unserved"), ("missed", "of charging missed")):
            if (kwh := baseline[f"{figure}_kwh_per_year"]) > 1e-3:
                yield f"Doing nothing leaves {_amount(kwh)} kWh a year {what}."
        if choices:
            yield f"Doing nothing still chooses what needs no capital: {', '.join(choices)}."
        if baseline["gap"] is None or baseline["gap"] > gap:
            yield (
                "The cost of doing nothing is not proven within the gap asked, so the NPV may be "
                "too high. See finance.baseline.gap."
            )


def _not_money(case: CaseData, found: dict[str, Any]) -> Iterator[str]:
    if avoided := found["not_money"]:
        parts = ", ".join(f"{NOT_MONEY[item]} {_amount(npv)}" for item, npv in avoided.items())
        yield (
            f"{_amount(math.fsum(avoided.values()))} {case.site.currency} of the NPV is the value "
            f"put on avoided harm, not money ({parts}). In money alone the NPV is "
            f"{_amount(found['money_only']['npv'])}."
        )


def _terms(case: CaseData, found: dict[str, Any]) -> Iterator[str]:
    finance, last = case.base.finance, found["last_year"]
    if finance.loan and found["without_loan"]:
        yield "With the loan, IRR and payback are those of the owner's own money."
    if finance.loan and finance.loan.years > finance.horizon_years:
        yield "The loan outlasts the horizon, so what is still owed is repaid then."
    if (finance.loan or finance.tax_rate) and "inflation_rate" not in finance.model_fields_set:
        yield (
            "No finance.inflation_rate is given, so loan payments and depreciation keep their "
            "full value against the real discount rate."
        )
    if finance.depreciation and not finance.tax_rate:
        yield "finance.depreciation has no effect, since there is no tax_rate."
    if len(carriers := found["served_kwh_per_year"]) > 1:
        yield f"The levelised cost counts a kWh of {' and of '.join(carriers)} alike."
    if (each := found["each_year"]) and each["npv"] is None:
        years = [str(year) for year, gain in enumerate(each["net"]) if year and gain is None]
        yield (
            "Run year by year there is no NPV, since the design or doing nothing has no "
            f"operation in year {', '.join(years)}."
        )
    elif ages(case) and not finance.stand_in_year and not each:
        yield (
            "The cash flow repeats the levelised year, so growth and degradation do not show in "
            "its rows. NPV, IRR and payback can be off by several percent: "
            "finance.check_each_year = true measures that."
        )
    if last and last["chance_of_failure"]:
        yield (
            f"In year {last['year']} this design CANNOT serve the site, with a chance of "
            f"{last['chance_of_failure']:.3g}. To size for that year, set finance.stand_in_year = "
            f"{last['year']}."
        )
    elif last and (kwh := last["unserved_kwh_per_year"] + last["missed_kwh_per_year"]) > 1e-3:
        yield f"In year {last['year']} this design leaves {_amount(kwh)} kWh unserved or missed."


def _lifetime(case: CaseData, method: str) -> Iterator[str]:
    count = len(case.scenarios)
    if len(case.document.get("scenarios") or ()) > 1 and case.base.finance.scenarios_persist:
        yield (
            "Lifetime figures take each of the [[scenarios]] to hold for the project's life. If "
            "they are possible years, such as weather years, that overstates the spread: set "
            "finance.scenarios_persist = false."
        )
    if method == "repeated":
        yield (
            "Yearly sources cannot be told from persistent ones in these scenarios, so lifetime "
            f"figures repeat each scenario's year, which overstates their spread. {_FIRMER}"
        )
    elif case.sampler and count < _FEW_SCENARIOS:
        yield (
            f"Lifetime figures rest on {count} scenarios, so they are rough, and often too narrow. "
            f"{_FIRMER}"
        )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
