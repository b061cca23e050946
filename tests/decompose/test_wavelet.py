import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wind.core.errors import ConfigError
from wind.decompose.registry import DENOISERS


def wavelet(**settings):
    return DENOISERS.build({"kind": "wavelet", **settings})


def test_two_factor_values():
    shrunk = wavelet(alpha=1, beta=2).shrink(np.array([0, 0.5, 1, 1.25, -2]), np.array(1.0))
    assert_allclose(shrunk, [0, 0, 0, 0.764775, -1.816060], atol=1e-6)


@given(st.floats(0.1, 10), st.floats(0.1, 100), st.sampled_from([0, 1e-3, 1, 5000]))
def test_two_factor_is_odd_rising_and_between_soft_and_hard(alpha, beta, threshold):
    sizes = np.linspace(0, 10 * threshold + 1e-2, 500)
    part = wavelet(alpha=alpha, beta=beta)
    shrunk = part.shrink(sizes, np.array(threshold))
    assert (np.diff(shrunk) >= 0).all()
    assert (np.maximum(sizes - threshold, 0) - 1e-9 <= shrunk).all()
    assert (shrunk <= sizes * (sizes > threshold)).all()
    assert_allclose(part.shrink(-sizes, np.array(threshold)), -shrunk)


@pytest.mark.parametrize("rule", ["hard", "soft"])
def test_plain_rules_equal_pywavelets_on_an_odd_window(windows, rule):
    window = windows[2, 1:].copy()
    smooth, *details = pywt.wavedec(window, "db5", level=2)
    threshold = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(255))
    expected = pywt.waverec([smooth, *(pywt.threshold(detail, threshold, rule) for detail in details)], "db5")
    part = wavelet(rule=rule, level=2)
    assert_allclose(part.apply(window[None], 255)[0], expected[:255], atol=1e-12)
    assert part.search_space() == {}


def test_noise_is_removed():
    clean = np.sin(np.arange(256) / 12)
    noisy = clean + np.random.default_rng(0).normal(0, 0.3, (20, 256))
    assert (wavelet(level=3).apply(noisy, 256) - clean).std() < 0.15


def test_an_unknown_wavelet_is_refused():
    with pytest.raises(ConfigError, match="Unknown wavelet 'morl'"):
        wavelet(wavelet="morl").check(256)
