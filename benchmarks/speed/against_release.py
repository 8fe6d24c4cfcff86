"""Time and memory against the last release, as whole processes; and the time limit's overrun."""

from __future__ import annotations

import argparse
import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

from benchmarks.common.measure import (
    HOSPITAL_DESIGN,
    ROOT,
    Run,
    compile_kernels,
    machine,
    median,
    reference_case,
    stochmg,
    verdict,
)

RELEASE, TAKEN = "354ca6b", ("stochmg", "scenarios")
EXAMPLES = ("office", "campus", "island", "network")
GAP, MOST_GB, POINTS = 1e-4, 1.5, 9
LIMIT_S, MOST_S, LONG_S = 5, 7.5, 60
REPEATS = int(os.environ.get("REPEATS", 3))

_scratch = tempfile.TemporaryDirectory()
SCRATCH = Path(_scratch.name)
OLD = SCRATCH / "release"


@cache
def hospital(years: int) -> Path:
    return reference_case(years, SCRATCH)


def unpack(release: Path | None) -> None:
    if release:
        for name in TAKEN:
            shutil.copytree(release / name, OLD / name, copy_function=shutil.copyfile)
    else:
        archive = SCRATCH / "release.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASE, *TAKEN], check=True, cwd=ROOT)
        shutil.unpack_archive(archive, OLD)


def warm_up() -> None:
    """Compile both versions' modules and our kernels, and check that each runs its own code."""
    for root in (OLD, ROOT):
        compileall.compile_dir(root / "stochmg", quiet=1)
        command = [sys.executable, "-c", "import stochmg; print(stochmg.__file__)"]
        found = subprocess.run(command, check=True, capture_output=True, text=True, cwd=root)
        if not Path(found.stdout.strip()).resolve().is_relative_to(root.resolve()):
            raise SystemExit(f"In {root}, Python imports {found.stdout.strip()}.")
    compile_kernels()


def as_released(argument: object) -> object:
    """A hospital without the keys that the release assumes, and does not know."""
    if not (isinstance(argument, Path) and argument.is_dir()):
        return argument
    copy = shutil.copytree(argument, OLD / argument.name, dirs_exist_ok=True)
    lines = (copy / "case.toml").read_text().splitlines(keepends=True)
    kept = (line for line in lines if not line.startswith(("shed_to_save", "outages_announced")))
    (copy / "case.toml").write_text("".join(kept))
    return copy


def race(
    label: str, least: float, *arguments: object, ours: tuple[str, ...] = ()
) -> tuple[Run, Run, list[bool]]:
    """Medians of `REPEATS` runs in turn, since a machine's speed drifts. A long one is run once."""
    released, olds, runs = [*map(as_released, arguments)], [], []
    for _ in range(REPEATS):
        if not olds or olds[0].seconds < LONG_S:
            olds.append(stochmg(*released, root=OLD))
        runs.append(stochmg(*arguments, *ours))
    old = median(olds)
    new = Run(median(runs).seconds, max(run.peak_gb for run in runs), runs[0].output)
    times = ", ".join(f"{run.seconds:.1f}" for run in runs)
    print(f"{label}: {times} s and {new.peak_gb:.2f} GB", end="; ")
    times = ", ".join(f"{run.seconds:.1f}" for run in olds)
    print(f"the release {times} s and {old.peak_gb:.2f} GB")
    ratio = old.seconds / new.seconds
    return old, new, [verdict("  Times as fast", ratio, ratio >= least, f"at least {least}")]


def same_cost(old: Run, new: Run) -> bool:
    apart = abs(new.output["npc"] / old.output["npc"] - 1)
    return verdict("  Difference in cost", apart, apart <= GAP, f"at most {GAP:g}")


def planned(label: str, case: object) -> bool:
    # The release plans for a chance constraint on its own scenarios alone.
    ours = ("--set=chance[1].holds=in_sample",) * (label == "island")
    old, new, met = race(label, 3, "plan", case, ours=ours)
    gap = new.output["gap"]
    met.append(verdict("  GB", new.peak_gb, new.peak_gb <= MOST_GB, f"at most {MOST_GB}"))
    met.append(verdict("  Gap", gap, gap <= GAP, f"at most {GAP:g}"))
    # A change to the model may move an example's optimum, so this has no verdict.
    print(f"  npc {new.output['npc']:,.0f}; the release {old.output['npc']:,.0f}")
    return all(met)


def tested() -> bool:
    """Ours with the test of the business case, which the release does not have."""
    old = stochmg("plan", "scenarios/campus", root=OLD)
    new = stochmg("plan", "scenarios/campus", test=True)
    print(f"campus, tested: {new.seconds:.1f} s; the release, untested, {old.seconds:.1f} s")
    ratio = old.seconds / new.seconds
    return verdict("  Times as fast", ratio, ratio >= 1, "at least 1")


def evaluate() -> bool:
    design = SCRATCH / "design.json"
    design.write_text(json.dumps(HOSPITAL_DESIGN))
    old, new, met = race("evaluate, 128 years", 4, "evaluate", hospital(128), "--design", design)
    return all([*met, same_cost(old, new)])


def front() -> bool:
    _, new, met = race("pareto, 8 years", 4, "pareto", hospital(8), "--points", POINTS)
    points = new.output["points"]
    for point in points:
        print(f"  {point['npc']:14,.0f} {point['co2_kg_per_year']:12,.0f} kg  {point['gap']:.1e}")
    worst = max(point["gap"] for point in points)
    met.append(verdict("  Points", len(points), len(points) == POINTS, str(POINTS)))
    met.append(verdict("  Widest gap", worst, worst <= GAP, f"at most {GAP:g}"))
    return all(met)


def time_limit() -> bool:
    """Each method with the kernels compiled, and as on a first run, with an empty cache."""
    met = []
    for method in ("auto", "benders", "ef", "ph"):
        for first in (False, True):
            command = [sys.executable, "-m", "stochmg", "plan", str(hospital(3)), "--json"]
            command += ["--method", method, "--time-limit", str(LIMIT_S)]
            empty = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=SCRATCH)} if first else {}
            began = time.perf_counter()
            done = subprocess.run(
                command, capture_output=True, text=True, cwd=ROOT, env=os.environ | empty
            )
            seconds = time.perf_counter() - began
            if done.returncode:
                said = done.stderr.strip()
                clear = "time" in said and "Traceback" not in said
            else:
                found, clear = json.loads(done.stdout), True
                said = f"{found['status']}, npc {found['npc']:,.0f}, gap {found['gap']}"
            print(f"--time-limit {LIMIT_S}, {method}{', first run' * first}: {said}")
            met.append(verdict("  Seconds", seconds, clear and seconds <= MOST_S, f"{MOST_S}"))
    return all(met)


PARTS: dict[str, Callable[[], bool]] = {
    "time-limit": time_limit,
    **{name: lambda name=name: planned(name, f"scenarios/{name}") for name in EXAMPLES},
    "evaluate": evaluate,
    "tested": tested,
    "plan": lambda: planned("plan, 128 years", hospital(128)),
    "front": front,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--release", type=Path, help=f"a checkout; by default {RELEASE} from git")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    sys.stdout.reconfigure(line_buffering=True)
    print(machine())
    unpack(options.release)
    warm_up()
    met = [PARTS[name]() for name in options.parts or PARTS]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
