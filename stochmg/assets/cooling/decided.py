"""A zone's temperature as a second-stage decision."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from stochmg.algebra import Expr, add
from stochmg.assets.base import Operation
from stochmg.assets.cooling.thermal import Thermal, lost_share
from stochmg.problem import Floats


def decide(stage: Operation, zone: Thermal) -> tuple[Expr, Expr]:
    """The temperature and the load in each step."""
    # Heating costs nothing here, so it must not be a way to choose the temperature: the zone is
    # never warmer than with the least cooling, and gets no more heat than holds it at min_c.
    warmest_c = zone.follow(zone.highest_c).temperature_c
    at_min_kw = zone.drive_kw + sum(zone.slopes) * zone.min_c
    temperature_c = stage.variable("temperature_c", lower=zone.min_c, upper=warmest_c)
    lagged = [temperature_c]
    for _ in zone.slopes[1:]:
        lagged.append(lagged[-1].previous())
    net_kw = add(
        [zone.drive_kw, *(c * slope for c, slope in zip(lagged, zone.slopes, strict=True))]
    )
    most_kw = np.maximum(stage.largest(net_kw), 0.0).round(9)
    load_kw = stage.variable("model_kw", upper=most_kw)
    heating_kw = stage.variable("heating_kw", upper=np.maximum(-at_min_kw, 0.0))
    stage.constrain("response", load_kw - heating_kw == net_kw)
    stage.exclusive(load_kw, heating_kw)
    if warmest_c.max() - zone.min_c > zone.change_c:
        unaided_c = np.roll(warmest_c, 1) - warmest_c
        stage.constrain("rise", lagged[0] - lagged[1] <= zone.change_c)
        stage.constrain("fall", lagged[1] - lagged[0] <= np.maximum(zone.change_c, unaided_c))
    return temperature_c, load_kw


def lost_work(
    stage: Operation, zone: Thermal, temperature_c: Expr, work: Floats, step_c: float
) -> Expr:
    """The value of `work` that is lost, on chords of Seppänen's curve `step_c` wide."""
    at = np.flatnonzero(work)
    highest_c = stage.largest(temperature_c)[at]
    count = max(math.ceil((highest_c.max() - zone.min_c) / step_c - 1e-9), 1)
    knots_c = zone.min_c + step_c * np.arange(count + 1)
    shares = lost_share(knots_c)
    bands = [
        stage.variable(f"band_{k}_c", upper=np.clip(highest_c - low_c, 0.0, step_c), steps=at)
        for k, low_c in enumerate(knots_c[:-1])
    ]
    stage.constrain("bands", temperature_c[at] == add([zone.min_c, *bands]))
    slopes = [(upper - lower) / step_c for lower, upper in pairwise(shares)]
    return add([shares[0], *(b * slope for b, slope in zip(bands, slopes, strict=True))]) * work[at]
