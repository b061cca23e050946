import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import hilbert

from wind.decompose.fitness import analytic_signal, envelope_entropy, ncc, snr


@pytest.mark.parametrize("samples", [255, 256])
def test_the_analytic_signal_equals_scipy(windows, samples):
    assert_allclose(analytic_signal(windows[:, :samples]), hilbert(windows[:, :samples]), atol=1e-10)


def test_envelope_entropy_is_the_mean_over_modes_and_windows():
    angle = 2 * np.pi * np.arange(200) / 200
    tone, envelope = np.cos(40 * angle), 1 + 0.9 * np.cos(angle)
    flat, peaked = np.log(200), -np.sum(envelope / 200 * np.log(envelope / 200))
    assert envelope_entropy(np.array([tone, 0 * tone])) == pytest.approx(flat)
    assert envelope_entropy(np.array([tone, envelope * tone])) == pytest.approx((flat + peaked) / 2)
    assert envelope_entropy(np.array([[tone], [envelope * tone]])) == pytest.approx((flat + peaked) / 2)


def test_more_modes_of_the_same_kind_do_not_lower_the_entropy():
    modes = np.random.default_rng(0).normal(size=(200, 10, 64))
    assert envelope_entropy(modes) == pytest.approx(envelope_entropy(modes[:, :2]), abs=0.005)


def test_snr_and_ncc():
    series = np.array([1.0, 2, 3])
    assert snr(series, 0.9 * series) == pytest.approx(20)
    assert snr(series, series) == 300
    assert ncc(series, np.array([1.0, 3, 2])) == pytest.approx(0.5)
    assert np.isnan([snr(0 * series, series), ncc(series, np.ones(3))]).all()
