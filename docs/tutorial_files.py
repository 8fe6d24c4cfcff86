"""Write made-up files for the tutorial: `python docs/tutorial_files.py FOLDER`.

They have the layouts of real exports, and describe no real site or tariff.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

LATITUDE, LONGITUDE, ZONE = 37.6, -122.4, "America/Los_Angeles"


def meter(rng: np.random.Generator) -> str:
    """Quarter hours of 2019 on the local clock."""
    times = pd.date_range("2019-01-01", "2020-01-01", freq="15min", tz=ZONE, inclusive="left")
    times = times.tz_localize(None)
    hour = np.asarray(times.hour + times.minute / 60)
    busy = np.exp(-(((hour - 14) / 5) ** 2)) * np.where(times.day_of_week < 5, 1.0, 0.4)
    kw = 400 + 250 * busy + rng.normal(0, 12, len(times))
    table = pd.DataFrame({"DateTime": times, "RealPower": kw, "ReactivePower": 0.2 * kw})
    return table.to_csv(index=False, float_format="%.1f")


def weather(rng: np.random.Generator) -> str:
    """An EPW year: a clear sky, dimmed day by day."""
    times = pd.date_range("2019-01-01", periods=8760, freq="h")
    middles = (times + pd.Timedelta(hours=8.5)).tz_localize("UTC")
    zenith = pvlib.solarposition.ephemeris(middles, LATITUDE, LONGITUDE)["apparent_zenith"]
    height = np.maximum(np.cos(np.radians(zenith.to_numpy())), 0)
    dni = 900 * height**0.4 * np.repeat(rng.beta(2, 1, 365), 24) * rng.uniform(0.8, 1, 8760)
    dhi = 120 * height**0.7
    columns = times, 11 + 9 * height, dni * height + dhi, dni, dhi, 5 * rng.weibull(2, 8760)
    rows = [
        f"{t.year},{t.month},{t.day},{t.hour + 1},60,?,{air:.1f},0,50,101000,0,0,0,"
        f"{total:.0f},{direct:.0f},{diffuse:.0f},0,0,0,0,0,{wind:.1f}{',0' * 13}\n"
        for t, air, total, direct, diffuse, wind in zip(*columns, strict=True)
    ]
    return (
        f"LOCATION,Made up,CA,USA,-,1,{LATITUDE},{LONGITUDE},-8.0,2\n"
        + "COMMENTS,none\n" * 6
        + f"DATA PERIODS,1,1,Data,Tuesday,1/1,12/31\n{''.join(rows)}"
    )


def tariff() -> dict[str, object]:
    """A URDB record with dear weekday evenings and two demand charges."""
    weekdays, weekends = [[int(16 <= hour < 21) for hour in range(24)]] * 12, [[0] * 24] * 12
    return {
        "name": "Made-up time of use",
        "energyratestructure": [[{"rate": 0.11}], [{"rate": 0.2}]],
        "energyweekdayschedule": weekdays,
        "energyweekendschedule": weekends,
        "demandratestructure": [[{"rate": 0}], [{"rate": 15}]],
        "demandweekdayschedule": weekdays,
        "demandweekendschedule": weekends,
        "flatdemandstructure": [[{"rate": 20}]],
        "flatdemandmonths": [0] * 12,
        "fixedchargefirstmeter": 400,
        "fixedchargeunits": "$/month",
    }


def charging(rng: np.random.Generator) -> str:
    """About five cars on each weekday of a quarter."""
    days = pd.bdate_range("2019-03-04", periods=65)
    days = days.repeat(rng.poisson(5, len(days)))
    start = days + pd.to_timedelta(rng.integers(7 * 60, 12 * 60, len(days)), unit="min")
    end = start + pd.to_timedelta(rng.integers(3 * 60, 9 * 60, len(days)), unit="min")
    kwh = rng.uniform(4, 16, len(days)).round(1)
    table = pd.DataFrame({"Start Time": start, "End Time": end, "Energy (kWh)": kwh})
    return table.to_csv(index=False)


def files() -> dict[str, str]:
    rng = np.random.default_rng(0)
    return {
        "meter.csv": meter(rng),
        "weather.epw": weather(rng),
        "tariff.json": json.dumps(tariff()),
        "charging.csv": charging(rng),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, made = parser.parse_args().folder, files()
    if taken := [name for name in made if (folder / name).exists()]:
        parser.error(f"{folder} already holds {', '.join(taken)}. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in made.items():
        (folder / name).write_text(text, encoding="utf-8", newline="")
    print(f"Wrote {', '.join(made)} in {folder}")
