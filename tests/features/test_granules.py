import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from wind.features.granules import fic_mg, granulate


def test_a_granule_is_low_mean_and_high():
    assert granulate(np.array([[4, 1, 2, 9]])).tolist() == [[1, 4, 9]]


def test_centres_move_to_three_clear_clusters():
    assert_allclose(fic_mg(np.array([[0.8, 1, 1.2, 4.9, 5.1, 9.5, 10, 10.5]])), [[1, 5, 10]])


def test_a_sample_between_two_clusters_pulls_both_as_their_fringe():
    window = np.repeat([0.0, 5, 10, 20], [5, 1, 5, 5])
    assert_allclose(fic_mg(window[None]), [[0.3 * 5, 0.7 * 10 + 0.3 * 5, 20]])


def test_idle_and_no_windows():
    assert fic_mg(np.array([[0.0] * 36, [0.1] * 36])).tolist() == [[0] * 3, [0.1] * 3]
    assert fic_mg(np.empty((0, 36))).shape == granulate(np.empty((0, 36))).shape == (0, 3)


@given(arrays(float, (3, 36), elements=st.floats(0, 8200)))
def test_centres_rise_within_the_granule(windows):
    granules = granulate(windows)
    assert (np.diff(np.hstack([granules[:, :1], fic_mg(windows), granules[:, 2:]])) >= -1e-9).all()


def test_a_window_gives_the_same_bits_in_any_batch(turbine):
    windows = sliding_window_view(turbine["power_kw"].interpolate().to_numpy()[:700], 36)
    for function in (granulate, fic_mg):
        assert_array_equal(np.vstack([function(window[None]) for window in windows[::13]]), function(windows)[::13])
