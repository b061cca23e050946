from itertools import accumulate

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import odeint
from scipy.spatial.distance import pdist

from wind.core.errors import HistoryError
from wind.features.phase_space import cc_method, cc_statistic, surrogates, wolf_exponent


def lorenz(sigma, rho, beta, samples):
    def flow(point, _):
        x, y, z = point
        return sigma * (y - x), x * (rho - z) - y, x * y - beta * z

    return odeint(flow, (1, 1, 1), 0.01 * np.arange(samples + 2000))[2000:, 0]


def logistic(samples):
    return np.array(list(accumulate(range(samples), lambda x, _: 4 * x * (1 - x), initial=0.3141)))


@pytest.mark.parametrize(("system", "least", "most"), [((10, 28, 8 / 3), 15, 19), ((16, 45.92, 4), 9, 12)])
def test_the_delay_of_the_lorenz_system(system, least, most):
    result = cc_method(lorenz(*system, 3000))
    assert result.found
    assert least <= result.delay <= most
    assert 2 <= result.dimension <= 8


def test_the_statistic_equals_a_count_of_pairs():
    series = np.random.default_rng(0).normal(size=120).cumsum()

    def share(part, dimension, radius):
        return np.mean(pdist(sliding_window_view(part, dimension), "chebyshev") <= radius * series.std())

    parts = [series[start::3] for start in range(3)]
    expected = [
        [np.mean([share(part, m, r) - share(part, 1, r) ** m for part in parts]) for r in (0.5, 1, 1.5, 2)]
        for m in (2, 3, 4, 5)
    ]
    assert_allclose(cc_statistic(series, 3), expected, atol=1e-12)


def test_white_noise_is_independent_at_every_lag():
    noise = np.random.default_rng(0).normal(size=3000)
    assert max(abs(cc_statistic(noise, lag).mean()) for lag in (1, 5, 40)) < 0.005


def test_bounds_on_the_reach_hold(turbine):
    result = cc_method(turbine["wind_speed_ms"].interpolate().to_numpy()[:1500], most_delay=12, most_dimension=3)
    assert result.delay <= 12
    assert result.dimension <= 3


def test_constant_and_short_series():
    assert cc_method(np.zeros(300)) == (1, 2, 1, False)
    assert np.isnan([wolf_exponent(np.zeros(300), 1, 2), wolf_exponent(np.arange(9.0), 4, 3)]).all()
    with pytest.raises(HistoryError, match="45 samples, not 44"):
        cc_method(np.arange(44.0))


def test_exponents_of_known_systems():
    henon = accumulate(range(3100), lambda p, _: (1 - 1.4 * p[0] ** 2 + p[1], 0.3 * p[0]), initial=(0.1, 0.1))
    assert wolf_exponent(logistic(3000), 1, 2) == pytest.approx(np.log(2), abs=0.05)
    assert wolf_exponent(np.array(list(henon))[100:, 0], 1, 2) == pytest.approx(0.419, abs=0.05)
    assert wolf_exponent(np.sin(np.arange(3000) / 6.3), 10, 2) == pytest.approx(0, abs=0.02)
    assert 0.6 < wolf_exponent(lorenz(10, 28, 8 / 3, 10_000), 11, 3, evolve=10, exclude=100) / 0.01 < 1.4
    assert 1.1 < wolf_exponent(lorenz(16, 45.92, 4, 10_000), 10, 3, exclude=100) / 0.01 < 1.9


@pytest.mark.parametrize("samples", [500, 501])
def test_surrogates_keep_the_spectrum_and_lose_the_dynamics(samples):
    series = logistic(samples - 1)
    copies = surrogates(series, 2, seed=1)
    assert_array_equal(copies, surrogates(series, 2, seed=1))
    for copy in copies:
        assert_allclose(np.abs(np.fft.rfft(copy)), np.abs(np.fft.rfft(series)), atol=1e-9)
        assert copy.mean() == pytest.approx(series.mean())
        assert np.std(copy[1:] - 4 * copy[:-1] * (1 - copy[:-1])) > 0.3
