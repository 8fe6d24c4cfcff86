"""What 100 cars a day with vehicle-to-grid add to the time of planning the campus over 8 years."""

from __future__ import annotations

import argparse
import re
import sys
import tempfile
from pathlib import Path

from measure import ROOT, machine, stochmg, verdict

CAMPUS = ROOT / "benchmarks" / "campus"
# Times and distances are drawn freely, so no two cars are alike.
CARS = """
[uncertainty.cars]
type = "vehicles"
applies_to = "assets.lot.sessions"
cars_per_day = 100
cars_std = 0
arrival_hour = 8.5
stay_hours = 8.5
stay_std_hours = 1.5

[assets.lot]
type = "parking_lot"
mode = "vehicle_to_grid"
charger_kw = 7.2
chargers = { max = 120 }
capex_per_charger = 3000
life_years = 12
missed_cost_per_kwh = 0.5
min_soc = 0.2
wear_cost_per_kwh = 0.04
"""


def write_campus(path: Path, years: int, *, cars: bool) -> Path:
    """The example campus, with its first years as they are drawn and none reduced away."""
    site = (CAMPUS / "case.toml").read_text(encoding="utf-8")
    site = re.sub(r"(?m)^count = .*\nreduce_to = .*", f"count = {years}", site)
    site = site.replace('"../../', f'"{ROOT.as_posix()}/')
    path.write_text(site + CARS * cars, encoding="utf-8")
    return path


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(machine())
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        for cars in (False, True):
            case = write_campus(Path(folder, "case.toml"), 8, cars=cars)
            runs.append(run := stochmg("plan", case, "--gap", 0.001))
            print(
                f"{'with' if cars else 'without'} cars: {run.output['npc']:,.0f}, gap "
                f"{run.output['gap']:.3%}, {run.seconds:.1f} s, {run.peak_gb:.2f} GB, "
                f"{run.output['design']}",
                flush=True,
            )
    gap, ratio = runs[1].output["gap"], runs[1].seconds / runs[0].seconds
    met = [
        verdict("gap with cars", gap, gap <= 0.001, "at most 0.001"),
        verdict("time with cars over time without", ratio, ratio <= 5, "at most 5"),
    ]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
