"""The lagged regression of cooling electricity (Nazemi et al., equation 3), and its score."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stochmg.problem import Floats, Ints

LAGS = 3
LEAST_DAYS = 14

_HELD_OUT = 4  # every fourth day, which goes round the days of the week
_LEAST_SWING_C = 0.05
_ZONE = ["zone_c", *(f"zone_c_lag_{lag}" for lag in range(1, LAGS + 1))]
_OR_ELSE = "or give resistance_c_per_kw and capacitance_kwh_per_c instead of the log"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Electricity in kW is the hour's constant plus each coefficient times its input."""

    coefficients: dict[str, float]
    by_hour_kw: tuple[float, ...]
    zone_range_c: tuple[float, float]
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def slopes(self) -> tuple[float, ...]:
        """The coefficients of the zone's own temperature, from now back."""
        return tuple(self.coefficients[name] for name in _ZONE)

    def drive_kw(self, hour: Ints, **inputs: Floats | None) -> Floats:
        """The terms that the zone's own temperature has no part in."""
        total = np.array(self.by_hour_kw)[hour]
        for name, values in inputs.items():
            if name in self.coefficients and values is not None:
                total = total + self.coefficients[name] * values
        return total


def fit(log: pd.DataFrame, hours: Ints, step_minutes: int) -> Fit:
    """Least squares on the days with cooling, for a case whose steps start in these `hours`.

    The score is that of a fit without the held-out days. The coefficients then use every day.
    """
    rows = _usable(log, step_minutes)
    index = pd.DatetimeIndex(rows.index)
    day, hour = pd.factorize(index.date)[0], np.asarray(index.hour)
    kept = day % _HELD_OUT != _HELD_OUT - 1
    for lacking in np.setdiff1d(np.union1d(hours, hour), hour[kept])[:1]:
        raise ValueError(
            f"the log is too short to fit: it has too few rows at {lacking:02}:00. Add them"
        )
    names = [*_ZONE, *(name for name in log.columns if name not in ("electricity_kw", "zone_c"))]
    inputs, target_kw = rows[names].to_numpy(), rows["electricity_kw"].to_numpy()
    clock = (hour[:, None] == np.unique(hour)).astype(np.float64)
    matrix = np.column_stack([inputs, clock])
    _refuse_flat(names, matrix[kept], target_kw[kept])
    trial = _solve(matrix[kept], target_kw[kept])
    solution = _solve(matrix, target_kw)
    coefficients = dict(zip(names, solution.tolist(), strict=False))
    _refuse_unphysical(coefficients)
    by_hour_kw = np.zeros(24)
    by_hour_kw[np.unique(hour)] = solution[len(names) :]
    facts = {
        "fit_step_minutes": step_minutes,
        "days": int(day.max()) + 1,
        "rows": len(rows),
        "held_out": {"days": len(np.unique(day[~kept]))}
        | _score(np.maximum(matrix[~kept] @ trial, 0.0), target_kw[~kept]),
        "coefficients": coefficients,
        "constant_by_hour_kw": {str(h): float(by_hour_kw[h]) for h in np.unique(hour)},
    }
    span_c = float(rows["zone_c"].min()), float(rows["zone_c"].max())
    return Fit(coefficients, tuple(by_hour_kw.tolist()), span_c, facts)


def _usable(log: pd.DataFrame, step_minutes: int) -> pd.DataFrame:
    """Whole rows of days with cooling. On other days heating would hide in the temperature."""
    lagged = {name: log["zone_c"].shift(lag) for lag, name in enumerate(_ZONE)}
    rows = log.assign(**lagged).dropna()
    cooled = rows["electricity_kw"] > 0.02 * rows["electricity_kw"].quantile(0.99)  # not standby
    rows = rows[cooled.groupby(pd.DatetimeIndex(rows.index).date).transform("any").astype(bool)]
    days = len(set(pd.DatetimeIndex(rows.index).date))
    needed = max((LEAST_DAYS - 1) * 1440 // step_minutes, 100)
    if days < LEAST_DAYS or len(rows) < needed:
        raise ValueError(
            f"the log is too short to fit: it has {len(rows):,} whole steps on {days} days with "
            f"cooling, and needs {needed:,} on {LEAST_DAYS} days or more. Log longer, {_OR_ELSE}"
        )
    return pd.DataFrame(rows)


def _solve(matrix: Floats, target: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(matrix, target, rcond=None)[0], dtype=np.float64)


def _refuse_flat(names: list[str], matrix: Floats, target_kw: Floats) -> None:
    """Each input must vary in a way that the hour and the other inputs do not explain."""
    if target_kw.std() <= 1e-3 * target_kw.mean():
        raise ValueError(
            "the log is too flat to fit: electricity_kw hardly varies. Check its column"
        )
    for column, name in enumerate(names):
        values, others = matrix[:, column], np.delete(matrix, column, axis=1)
        swing = float((values - others @ _solve(others, values)).std())
        least = 1e-3 * np.abs(values).mean() if name == "gains_kw" else _LEAST_SWING_C
        if name in _ZONE:  # over short steps each lag is much like its neighbours
            rest = matrix[:, len(_ZONE) :]
            apart = float((values - rest @ _solve(rest, values)).std())
            swing = min(apart, 10 * swing)
        if swing <= least:
            remedy = {
                "zone_c": f"Log days with different set-points, {_OR_ELSE}",
                "outdoor_c": "Check its column, or log days with different weather",
            }.get("zone_c" if name in _ZONE else name, f"Remove {name} from the log")
            raise ValueError(
                f"the log is too flat to fit: {'zone_c' if name in _ZONE else name} hardly varies "
                f"beyond what the hour of the day and the other columns explain. {remedy}"
            )


def _refuse_unphysical(coefficients: dict[str, float]) -> None:
    """A controller would exploit a fit in which cold is free, and a floating zone would run off."""
    slopes = [coefficients[name] for name in _ZONE]
    if slopes[0] >= 0 or sum(slopes) >= 0:
        fault = "a colder zone would take less electricity"
    elif np.abs(np.roots(slopes)).max() >= 1:
        fault = "the temperature would never settle with the cooling off"
    else:
        return
    raise ValueError(
        f"by the fit {fault} (the coefficients of zone_c and its lags are "
        f"{', '.join(f'{slope:.3g}' for slope in slopes)} kW/°C). Check the columns, add gains_kw, "
        f"log days with different set-points, {_OR_ELSE}"
    )


def _score(predicted_kw: Floats, logged_kw: Floats) -> dict[str, float]:
    error_kw = predicted_kw - logged_kw
    rmse_kw = float(np.sqrt(np.mean(error_kw**2)))
    return {
        "r2": 1 - rmse_kw**2 / max(float(logged_kw.var()), 1e-12),
        "rmse_kw": rmse_kw,
        "cv_rmse": rmse_kw / float(logged_kw.mean()),
        "bias": float(error_kw.mean() / logged_kw.mean()),
    }
