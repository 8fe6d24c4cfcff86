"""A search's bounds, step by step, as a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd


def history_table(history: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """From a run's `record.history`. What was not known yet is NaN."""
    numbers = {"seconds": float, "objective": float, "lower_bound": float}
    columns = ["seconds", "activity", "objective", "lower_bound"]
    table = pd.DataFrame(list(history), columns=columns).astype(numbers)
    table["gap"] = (table.objective - table.lower_bound) / table.objective.abs().clip(lower=1.0)
    return table
