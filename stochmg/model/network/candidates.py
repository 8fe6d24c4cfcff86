"""Assets with candidate nodes: their parts must add up to a size that the case allows."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stochmg.algebra import Program, add, evaluate
from stochmg.assets.base import Asset
from stochmg.case.case import CaseData
from stochmg.case.placement import copies_of, nodes_of, sizes_of
from stochmg.model.investment import FirstStage
from stochmg.model.operation import Account, Ledger


def tie_candidates(case: CaseData, first: FirstStage) -> None:
    families = dict(_families(case))
    for name, asset in families.items():
        parts = list(copies_of(name, asset))
        _require_idle(case, name, parts[0])
        for key, size in sizes_of(asset).items():
            if key not in first.sizes[parts[0]]:
                raise case.error(
                    f"assets.{name} ({asset.type_name}) declares no size named {key}, so it cannot "
                    "be divided. Give it one node."
                )
            label, program = f"{name}.{key}", first.program
            total = add(first.sizes[part][key] for part in parts)
            if first.held is not None:
                amount = float(program.extent(total)[0][0])
                if not math.isclose(size.nearest(amount), amount, rel_tol=1e-6, abs_tol=1e-6):
                    first.notes.append(
                        f"The parts of {label} add up to {amount:g}, which the case does not "
                        "allow. They are priced all the same."
                    )
            elif size.options:
                options = np.unique(size.options)
                chosen = program.variable(f"{label}.option", len(options), upper=1.0, integer=True)
                program.constrain(f"{label}.one_option", chosen.sum() == 1)
                program.constrain(f"{label}.total", total == (chosen * options).sum())
            else:
                program.constrain(f"{label}.total.lower", total >= size.smallest)
                program.constrain(f"{label}.total.upper", total <= size.largest)
    if families:
        first.stage = first.program.compile(add(first.costs.values()))


def _families(case: CaseData) -> Iterator[tuple[str, Asset]]:
    for key, table in case.base.tables.items():
        if isinstance(table, Asset) and len(nodes_of(table)) > 1:
            yield key.partition(".")[2], table


def _require_idle(case: CaseData, name: str, part: str) -> None:
    """A load that comes with an asset, such as a lot's cars, would be counted at each node."""
    first, asset = FirstStage(case.base), case.base.assets[part]
    ledger = Ledger(case.timeline, Program(first.stage), 1)
    asset.operate(Account(ledger, f"assets.{part}", first.sizes.get(part, {})))
    stage = ledger.program.compile(0.0)
    own, zeros = slice(first.stage.width, None), np.zeros(stage.width)
    amounts = [flow.kw for flows in ledger.flows.values() for flow in flows]
    if (
        any(evaluate(amount, zeros).any() for amount in (*amounts, *ledger.costs_per_year.values()))
        or (np.append(stage.lower[own], stage.row_lower) > 0).any()
        or (np.append(stage.upper[own], stage.row_upper) < 0).any()
    ):
        raise case.error(
            f"assets.{name} ({asset.type_name}) has needs of its own even if nothing is built, so "
            "it cannot be divided among nodes. Give it one node."
        )
