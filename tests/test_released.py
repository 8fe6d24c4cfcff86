"""What released versions offered and stored keeps working. Add to released/, and change nothing."""

import inspect
import json

import pytest
import typer

import stochmg
import stochmg.generators
import stochmg.technology
from stochmg.cli.app import app
from tests.support import ROOT

FOLDER = ROOT / "tests" / "released"


def surface():
    """Each public name with its arguments or members, and each verb with its flags."""
    found = {}
    for module in (stochmg, stochmg.generators, stochmg.technology):
        for name in module.__all__:
            item = getattr(module, name)
            own = list(inspect.signature(item).parameters) if inspect.isfunction(item) else []
            if module is stochmg and inspect.isclass(item):
                ours = [cls for cls in item.__mro__ if cls.__module__.startswith("stochmg.")]
                members = [m for cls in ours for m in (*vars(cls), *inspect.get_annotations(cls))]
                own = sorted({member for member in members if member[0] != "_"})
            found[f"{module.__name__}.{name}"] = own
    for verb, command in typer.main.get_command(app).commands.items():
        found[verb] = [flag for p in command.params for flag in p.opts if flag.startswith("-")]
    return found


def test_no_released_name_argument_or_flag_is_gone():
    now = surface()
    for name, members in json.loads((FOLDER / "surface.json").read_text()).items():
        assert set(members) <= set(now[name]), name


def test_a_format_1_case_and_run_open_and_give_the_same_answer():
    saved = stochmg.open_run(FOLDER / "run")
    assert saved.dispatch("dull")["demand.electricity.load_kw"].tolist() == [100]
    for result in (stochmg.plan(FOLDER), stochmg.evaluate(FOLDER, FOLDER / "run")):
        assert set(saved.to_dict()) <= set(result.to_dict())
        assert (result.npc, result.co2_kg_per_year) == pytest.approx((25, 25), rel=1e-4)
