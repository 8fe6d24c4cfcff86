import numpy as np
import pytest
from scipy.stats import qmc

from stochmg.uncertainty.sobol import sobol_point


@pytest.mark.parametrize("width", [1, 2, 5, 16, 17, 40])
@pytest.mark.parametrize("number", [0, 1, 2, 7, 100, 1023, 99_999, 2**20 + 12_345])
def test_the_points_are_scipys(width, number):
    engine = qmc.Sobol(width, rng=np.random.default_rng([width, number]))
    if number:
        engine.fast_forward(number)
    found = sobol_point(width, number, np.random.default_rng([width, number]))
    assert found.tolist() == engine.random(1)[0].tolist()
