import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from wind.core.quantiles import KNOTS
from wind.engine.outages import mixed


@given(st.floats(0.02, 0.98), st.sampled_from([0, 0.3, 1]), st.sampled_from([0.45, np.inf]))
def test_a_mixture_has_the_quantiles_of_a_simulation(chance, share, limit):
    random = np.random.default_rng(0)
    free = random.normal(0.5, 0.1, 20_000)
    drawn = np.where(random.random(len(free)) < chance, np.minimum(share * free, limit), free)
    forecast = norm.ppf([0.5, *KNOTS], 0.5, 0.1)[None]
    [found] = mixed(forecast, KNOTS, *(np.array([each]) for each in (chance, share, limit)))
    for level, value in zip((0.5, *KNOTS), found, strict=True):
        assert np.mean(drawn < value - 0.005) - 0.02 <= level <= np.mean(drawn <= value + 0.005) + 0.02
    assert found[1:] == pytest.approx(np.sort(found[1:]))
