"""An infeasible case, explained by scenario, carrier and time."""

from __future__ import annotations

import numpy as np

from stochmg.errors import InfeasibleError
from stochmg.inputs.faults import show
from stochmg.model.carriers import ROUNDED, carrier_of_balance
from stochmg.model.folding import FoldedProgram
from stochmg.model.site import SiteModel
from stochmg.solvers.control import Control
from stochmg.solvers.diagnosis import Violation, diagnose

_SHOWN = 8


def explain(model: SiteModel, control: Control, headline: str) -> InfeasibleError:
    control.report("finding what cannot be served")
    violations = [v for v in diagnose(model.problem, control) if not v.rows.name.endswith(ROUNDED)]
    lines = [f"{model.case.path}: {headline}"]
    lines += [f"  {_describe(model, violation)}" for violation in violations[:_SHOWN]]
    if len(violations) > _SHOWN:
        lines.append(f"  There are {len(violations) - _SHOWN} more like these.")
    if control.stopped:
        lines.append("The search for the cause was cut short, so what it names may be avoidable.")
    lines += [*control.failures, *model.ledger(0).notes]
    control.failures.clear()
    if model.case.base.network is not None:
        lines.append("A node's shortfall can be due to a limit of a cable, a pipe or a voltage.")
    lines.append(
        "Allow larger sizes or limits, add an asset, or give the demand an unserved_cost_per_kwh."
    )
    return InfeasibleError("\n".join(lines))


def _describe(model: SiteModel, violation: Violation) -> str:
    rows, timeline = violation.rows, model.case.timeline
    if violation.scenario is None:
        return f"The sizes cannot meet the constraint {rows.name}."
    where = f"In scenario {show(model.case.names[violation.scenario])}"
    count, first = len(violation.positions), int(violation.positions[0])
    ledger = model.ledger(violation.scenario)
    program = ledger.program
    if rows.name in ledger.row_steps:
        first = int(ledger.row_steps[rows.name][first])
    elif isinstance(program, FoldedProgram) and rows.name in program.row_steps:
        where += ", on representative days"
        first = int(program.row_steps[rows.name][first])
    elif rows.size != timeline.steps:
        return f"{where}, the constraint {rows.name} fails in {count} rows, from row {first + 1}."
    when = f"at {timeline.label(first)}" + (f" and in {count - 1:,} later steps" * (count > 1))
    carrier = carrier_of_balance(rows.name)
    if carrier is None:
        return f"{where}, the constraint {rows.name} fails {when}."
    worst_kw = violation.shortfall[np.abs(violation.shortfall).argmax()]
    fault = "cannot be served" if worst_kw > 0 else "is made with nowhere to go"
    return f"{where}, {carrier} {fault} {when}, by up to {abs(worst_kw):,.6g} kW."
