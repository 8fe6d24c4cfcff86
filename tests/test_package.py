"""The package as users install it."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import stochmg
from tests.support import ROOT


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_new_and_plan_outside_the_checkout(tmp_path, source):
    if source == "git":
        if not (shutil.which("git") and (ROOT / ".git").exists()):
            pytest.skip("this is not a git checkout")
        package = f"git+{ROOT.as_uri()}"
    else:
        python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
        [package] = tmp_path.glob("*.whl")
    lib = tmp_path / "lib"
    python("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", lib, package)
    data = [f"inputs/buildings/data/{n}" for n in ("reference_buildings.npz", "LICENSE", "NOTICE")]
    for name in ("py.typed", "inputs/catalogue/catalogue.toml", *data):
        assert (lib / "stochmg" / name).exists()
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(lib)}}
    assert python("-c", "import stochmg; print(stochmg.__file__)", **outside).startswith(str(lib))
    python(lib / "bin" / "stochmg", "new", "site", **outside)
    names = [file.parent.name for file in ROOT.glob("scenarios/*/case.toml")]
    python("-c", f"import stochmg; [stochmg.new(n, example=n) for n in {names}]", **outside)
    copied = {name: sorted(os.listdir(tmp_path / name)) for name in names}
    files = {name: os.listdir(ROOT / "scenarios" / name) for name in names}
    assert copied == {name: sorted(["case.schema.json", *files[name]]) for name in names}
    coarse = ["--set=uncertainty.count=1", "--set=time.steps=48", "--gap=0.05", "--json"]
    printed = python(lib / "bin" / "stochmg", "plan", "site", *coarse, **outside)
    assert json.loads(printed)["status"] == "optimal"


def test_the_command_starts_without_heavy_libraries():
    loaded = python("-c", "import sys, stochmg.cli.app; print(*sys.modules)", cwd=ROOT).split()
    assert not {"numpy", "pandas", "pyomo", "mpisppy", "highspy", "pydantic"} & set(loaded)


def test_a_plain_plan_loads_no_library_that_it_does_not_use():
    script = "import sys, stochmg; stochmg.plan('tests/released/case.toml'); print(*sys.modules)"
    scipy = {f"scipy.{name}" for name in ("optimize", "stats", "special", "ndimage", "linalg")}
    unused = scipy | {"pvlib", "pyomo", "mpisppy", "matplotlib"}
    assert not unused & set(python("-c", script, cwd=ROOT).split())


def test_every_public_name_is_there_and_documented():
    for name in stochmg.__all__:
        assert getattr(stochmg, name).__doc__, name


def test_drawing_scenarios_loads_neither_statistics_nor_reports():
    script = "import sys, stochmg; stochmg.load('scenarios/network'); print(*sys.modules)"
    loaded = set(python("-c", script, cwd=ROOT).split())
    assert not {"scipy.stats", "stochmg.reporting"} & loaded
