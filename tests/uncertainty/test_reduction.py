"""Fast forward selection, fresh scenarios and the mean-value year."""

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

import stochmg
from stochmg.case.case import data_of
from stochmg.case.mean_year import mean_year
from stochmg.case.variants import out_of_sample, unreduced
from stochmg.generators import fast_forward
from tests.support import make_case
from tests.uncertainty.test_tree import LOAD, PRICE, SITE, discrete, drawn, factor, generated

UP = "assets.grid.availability"


def test_fast_forward_by_hand():
    # Alone, 0, 1, 3 and 10 leave 2.0, 1.8, 2.6 and 8.0. Beside 1, they leave 1.4, -, 1.1 and 0.9.
    found = fast_forward([0, 1, 3, 10], 2, probabilities=[0.4, 0.25, 0.25, 0.1])
    assert found.kept.tolist() == [1, 3]
    assert found.probabilities == pytest.approx([0.9, 0.1])
    assert (found.distance, found.relative_distance) == pytest.approx((0.9, 0.5))


@pytest.mark.parametrize("seed", range(5))
def test_the_distance_is_kantorovichs_and_each_choice_is_the_best(seed):
    rng = np.random.default_rng(seed)
    points, weights = rng.lognormal(size=300), rng.dirichlet(np.ones(300))
    five, six = (fast_forward(points, n, probabilities=weights) for n in (5, 6))
    true = wasserstein_distance(points, points[six.kept], weights, six.probabilities)
    assert six.distance == pytest.approx(true)
    left = [
        weights @ abs(points[:, None] - points[[*five.kept, k]]).min(axis=1) for k in range(300)
    ]
    assert six.distance == pytest.approx(min(left))


def test_twins_keep_a_probability_and_groups_keep_theirs():
    assert fast_forward([1, 1, 1], 2).probabilities == pytest.approx([2 / 3, 1 / 3])
    found = fast_forward(
        [0, 5, 9, 0], 2, probabilities=[0.3, 0.3, 0.399, 0.001], groups=list("aaab")
    )
    assert found.kept.tolist() == [1, 3]
    assert found.distance == pytest.approx(0.3 * 5 + 0.399 * 4)


def test_reduction_keeps_the_longest_outage_and_the_highest_peak():
    storms = {"type": "outages", "applies_to": UP, "rate_per_year": 3, "mean_hours": 5}
    case = generated(24 * 60, count=60, reduce_to=8, growth=factor(std=0.2), storms=storms)
    data = data_of(case)
    assert len(data.names) == 8
    assert sum(data.probabilities) == pytest.approx(1)
    assert drawn(data).max() == drawn(unreduced(data)).max()

    def longest(case):
        runs = ("".join("x" if a == 0 else " " for a in up).split() for up in drawn(case, UP))
        return max(len(run) for year in runs for run in year)

    assert longest(data) == longest(unreduced(data)) > 5
    error = data.reduction.summary()["errors"][0]
    assert error["all"] == pytest.approx(drawn(unreduced(data)).mean())
    assert error["reduced"] == pytest.approx(drawn(data)[:, 0] @ data.probabilities)
    assert any("stand for 60" in note for note in stochmg.check(case)["notes"])


def test_an_explicit_scenario_keeps_its_probability_through_reduction():
    listed = [{"name": "usual", "probability": 0.999}, {"name": "rare", "probability": 0.001}]
    case = generated(scenarios=listed, count=40, reduce_to=4, a=factor(std=0.2))
    rare = [p for name, p in case.probabilities.items() if name.startswith("rare")]
    assert sum(rare) == pytest.approx(0.001)
    with pytest.raises(stochmg.InputError, match="2 kinds"):
        case.replace({"uncertainty.reduce_to": 1})


def test_explicit_scenarios_alone_can_be_reduced():
    listed = [{"name": f"at {kw}", "set": {LOAD: kw}} for kw in (10, 11, 12, 50)]
    case = generated(scenarios=listed, reduce_to=2)
    assert case.probabilities == pytest.approx({"at 11": 0.75, "at 50": 0.25})
    assert set(drawn(out_of_sample(data_of(case), 60))) == {10, 11, 12, 50}


def test_fresh_scenarios_are_new_independent_and_repeatable():
    data = data_of(generated(count=16, reduce_to=4, sampling="sobol", a=factor(std=0.2)))
    first, second = out_of_sample(data, 200), out_of_sample(data, 200, batch=1)
    loads = [drawn(case)[:, 0] for case in (unreduced(data), first, second)]
    assert len(np.unique(np.concatenate(loads))) == 416
    assert np.array_equal(drawn(out_of_sample(data, 5))[:, 0], loads[1][:5])
    assert first.probabilities == (1 / 200,) * 200
    assert first.reduction is None
    assert second.seeds == {"uncertainty": 0, "fresh_batch": 1}
    # Batch means scatter as those of independent draws do, and Sobol points would not.
    means = [drawn(out_of_sample(data, 16, batch)).mean() for batch in range(60)]
    assert np.std(means) == pytest.approx(2 / 4, rel=0.25)


@pytest.mark.parametrize("sources", [{}, {"count": 2, "a": factor(PRICE, std=0.1)}])
def test_fresh_scenarios_follow_the_explicit_probabilities(sources):
    listed = [
        {"name": "low", "probability": 0.8, "set": {LOAD: 1}},
        {"name": "high", "probability": 0.2, "set": {LOAD: 2}},
    ]
    case = make_case(**SITE, scenarios=listed, **({"uncertainty": sources} if sources else {}))
    sample = out_of_sample(data_of(case), 1000)
    assert len(set(sample.names)) == 1000
    assert (drawn(sample) == 2).mean() == pytest.approx(0.2, abs=0.04)


def test_fresh_scenarios_of_a_product_follow_its_probabilities():
    data = data_of(generated(join="product", a=discrete(LOAD, [1, 2], probabilities=[0.9, 0.1])))
    assert drawn(out_of_sample(data, 600)).mean() == pytest.approx(11, abs=0.4)


def test_the_mean_year_weighs_series_numbers_and_defaults():
    listed = [
        {"name": "a", "probability": 0.75, "set": {LOAD: [4, 8], "finance.co2_price_per_kg": 1}},
        {"name": "b", "probability": 0.25, "set": {UP: [1, 0]}},
    ]
    case = make_case(2, **SITE, scenarios=listed, changes={"assets.grid.limit_kw": 50})
    mean = mean_year(data_of(case))
    inputs = mean.inputs(0)
    assert (mean.names, mean.probabilities) == (("mean",), (1.0,))
    assert inputs.demand["electricity"].load_kw.tolist() == [5.5, 8.5]
    assert inputs.assets["grid"].availability.tolist() == [1, 0.75]
    assert inputs.finance.co2_price_per_kg == 0.75
    assert not mean.context.notes


def test_an_input_with_no_usable_mean_takes_a_typical_value_and_says_so():
    listed = [
        {"name": "storm", "probability": 0.4, "set": {UP: [1, 0], LOAD: 20}},
        {"name": "calm", "probability": 0.3},
        {"name": "selling", "probability": 0.3, "set": {"assets.grid.export_price_per_kwh": 0.1}},
    ]
    data = data_of(make_case(2, **SITE, scenarios=listed))
    mean = mean_year(data)
    grid = mean.inputs(0).assets["grid"]
    assert (grid.availability.tolist(), grid.export_price_per_kwh) == ([1, 1], None)
    assert mean.inputs(0).demand["electricity"].load_kw == pytest.approx([14, 14])
    assert [note.kind for note in mean.context.notes] == ["no_mean"]
    assert not data.context.notes


def test_the_mean_year_of_generated_scenarios():
    data = data_of(generated(count=7, a=factor(std=0.3)))
    assert drawn(mean_year(data))[0] == pytest.approx(drawn(data).mean(axis=0))
