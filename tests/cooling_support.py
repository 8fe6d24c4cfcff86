"""Small sites with a zone, and logs simulated from known coefficients."""

from datetime import datetime

import numpy as np
import pandas as pd

import stochmg
from tests.support import make_case

HOUR = np.arange(24)
OUTDOOR_C = 27 + 6 * np.sin((HOUR - 9) * np.pi / 12)
PEOPLE = 20.0 * ((HOUR >= 8) & (HOUR < 18))
PRICE = np.where((HOUR >= 13) & (HOUR < 18), 0.4, 0.08) + 0.001 * HOUR
RC = {"resistance_c_per_kw": 0.25, "capacitance_kwh_per_c": 30, "cop": 3}
SLOPES = (-14.0, 7.0, 3.5, 1.5)
OUTDOOR, GAINS, OTHERS = 1.6, 0.3, 0.4
BY_HOUR = 8 + 3 * np.sin(HOUR * np.pi / 12)


def site(zone, steps=24, *, price=PRICE, **more):
    """A zone on a grid. A setting of None is left out."""
    own = {"type": "cooling_zone", "outdoor_c": np.resize(OUTDOOR_C, steps)}
    own |= {"occupants": np.resize(PEOPLE, steps)} | zone
    assets = {
        "grid": {"type": "grid", "import_price_per_kwh": np.resize(price, steps)},
        "z": {key: value for key, value in own.items() if value is not None},
    }
    return make_case(steps, assets=assets, **more)


def operated(case, scenario=0):
    result = stochmg.plan(case, gap=1e-9, workers=1)
    return result, result.dispatch(scenario).rename(columns=lambda name: name.removeprefix("z."))


def lost(t):
    return 1 - (0.1647524 * t - 0.0058274 * t**2 + 0.0000623 * t**3 - 0.4685328)


def simulated_log(days=28, noise_kw=0.0, seed=0, slopes=SLOPES, setpoints=None):
    """A thermostat that is moved every three hours. With the cooling off, the zone floats."""
    rng, steps = np.random.default_rng(seed), 24 * days
    outdoor = np.resize(OUTDOOR_C, steps) + np.repeat(rng.normal(0, 3, days), 24)
    gains, others = rng.uniform(10, 50, steps), rng.uniform(22, 26, steps)
    if setpoints is None:
        setpoints = np.repeat(rng.uniform(21, 28, steps // 3), 3)
    drive = np.resize(BY_HOUR, steps) + OUTDOOR * outdoor + GAINS * gains + OTHERS * others
    drive += rng.normal(0, noise_kw, steps)
    zone, power = [24.0] * 3, []
    for t in range(steps):
        rest = drive[t] + np.dot(slopes[1:], zone[:-4:-1])
        zone.append(min(setpoints[t], rest / -slopes[0]))
        power.append(max(rest + slopes[0] * zone[-1], 0.0))
    columns = {"electricity_kw": power, "zone_c": zone[3:], "outdoor_c": outdoor}
    index = pd.date_range(datetime(2022, 7, 1), periods=steps, freq="h", name="time")
    return pd.DataFrame(columns | {"gains_kw": gains, "other_c": others}, index=index)


def logged(folder, log=None, keys=None, steps=24, more=None, **zone):
    (simulated_log() if log is None else log).to_csv(folder / "log.csv")
    spec = {"file": "log.csv", "gains_kw": "gains_kw", "other_zones_c": "other_c"} | (keys or {})
    own = {"log": spec, "gains_kw": 30, "other_zones_c": 24} | zone
    return site(own, steps, folder=folder, **(more or {}))
