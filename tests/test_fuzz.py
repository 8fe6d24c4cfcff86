"""A few seeded rounds of the fuzzer, in a process of its own because of its caps."""

import re
import sys

import pytest

from stochmg.finance.purchases import straight_line
from tests.support import ROOT, faults_of, run
from tests.test_package import python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the caps need POSIX")


def test_every_damaged_input_gives_a_result_or_a_clear_error():
    kinds = ["tables", "tariffs", "smps", "cases"]
    printed = python("-m", "tests.fuzz", "--rounds", 40, *kinds, cwd=ROOT)
    assert re.findall(r"(\w+): [1-9]\d* results, [1-9]\d* refused", printed) == kinds


@pytest.mark.parametrize("price", [-1e308, [0.1, 1e31], 10**400], ids=["one", "list", "whole"])
def test_a_number_that_would_overflow_is_refused(price):
    [fault] = faults_of(2, assets={"grid": {"type": "grid", "import_price_per_kwh": price}})
    assert "assets.grid.import_price_per_kwh" in fault
    assert "too large" in fault


def test_an_endless_life_is_written_off_in_finite_time():
    assert sum(straight_line(1e20)) == pytest.approx(1)
    assert straight_line(2000)[:200] == (1 / 2000,) * 200


def test_a_divisor_near_zero_is_refused():
    store = {"type": "battery", "size_kwh": 1, "size_kw": 1, "discharge_efficiency": 1e-320}
    [fault] = faults_of(2, assets={"store": store})
    assert "discharge_efficiency" in fault
    assert "too near zero" in fault


def test_brackets_without_end_on_the_command_line():
    ran = run("check", ROOT / "tests/released/case.toml", "--set", "time.steps=" + "[" * 3000)
    assert ran.status == 2
    assert "time.steps" in ran.err


def test_an_endless_word_is_cut_short():
    [fault] = faults_of(2, assets={"grid": {"type": "grid", "x" * 200_000: 1}})
    assert len(fault) < 2000
    assert "is not a grid setting" in fault
