import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from wind.core.errors import ConfigError
from wind.decompose.kernels.eigen import leading_eigenvectors
from wind.decompose.registry import DECOMPOSERS, DENOISERS


def textbook(window, embedding):
    """Every elementary component, by a singular value decomposition and averaging of anti-diagonals."""
    left, values, right = np.linalg.svd(sliding_window_view(window, embedding).T, full_matrices=False)
    counts = np.convolve(np.ones(embedding), np.ones(right.shape[1]))
    return np.array([value * np.convolve(u, v) / counts for u, value, v in zip(left.T, values, right, strict=True)])


@pytest.mark.parametrize(("embedding", "rank"), [(2, 1), (3, 2), (24, 6), (24, 23), (128, 10)])
def test_the_denoiser_equals_the_textbook_form(windows, embedding, rank):
    found = DENOISERS.build({"kind": "ssa", "embedding": embedding, "rank": rank}).apply(windows, 256)
    assert_allclose(found, [textbook(window, embedding)[:rank].sum(axis=0) for window in windows], atol=1e-7)


def test_modes_are_groups_of_one_two_and_four(power):
    windows = sliding_window_view(power, 256)[::1000]
    expected = [np.add.reduceat(textbook(window, 24)[:7, -8:], [0, 1, 3]) for window in windows]
    assert_allclose(DECOMPOSERS.build("ssa").apply(windows, 8), expected, atol=1e-5)


def test_a_signal_of_low_rank_passes_unchanged_although_its_eigenvalues_repeat():
    time = np.arange(263)
    tones = np.sin(2 * np.pi * time / 12) + np.sin(2 * np.pi * time / 6)
    windows = np.array([tones, tones + 5, time * 1.0, np.sin(2 * np.pi * time / 8)])
    assert_allclose(DENOISERS.build("ssa").apply(windows, 263), windows, atol=1e-8)


@given(st.integers(0, 2**32), st.lists(st.sampled_from([0, 1e-9, 1e-4, 0.3, 1, 1 + 1e-12]), min_size=2, max_size=30))
def test_eigenvectors_of_matrices_with_a_known_spectrum(seed, spectrum):
    values = np.sort(spectrum)[::-1] / max(sum(spectrum), 1)
    size = len(values)
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]
    matrices = np.stack([rotation * values @ rotation.T, np.diag(values), np.diag(values[::-1])], axis=-1)
    vectors = leading_eigenvectors(matrices.copy(), size - 1)
    for matrix, found in zip(matrices.transpose(2, 0, 1), vectors.transpose(2, 0, 1), strict=True):
        assert_allclose(found @ found.T, np.eye(size - 1), atol=1e-10)
        assert_allclose(found @ matrix, values[:-1, None] * found, atol=1e-10)


@pytest.mark.parametrize(
    ("memory", "window", "embedding"), [(0.96, 256, 6), (0.0, 256, 4), (0.9999, 256, 48), (0.9999, 40, 20)]
)
def test_the_adaptive_embedding_is_the_first_lag_under_the_threshold_within_bounds(memory, window, embedding):
    series = 7 + lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=200_000))  # 0.96^6 = 0.78
    assert DECOMPOSERS.build("adaptive-ssa").fit(series, window).embedding == embedding


def test_a_short_adaptive_embedding_has_fewer_modes_and_survives_storage(windows):
    fitted = DECOMPOSERS.build("adaptive-ssa", "paper").fit(np.random.default_rng(0).normal(size=500), 256)
    stored = DECOMPOSERS.build(fitted.model_dump(mode="json"))
    assert stored.fit(np.arange(500.0), 256) == fitted
    assert stored.apply(windows, 8).shape == (len(windows), 2, 8)


def test_settings_that_cannot_work_are_refused(windows):
    with pytest.raises(ConfigError, match="removes nothing"):
        DENOISERS.build({"kind": "ssa", "rank": 24})
    with pytest.raises(ConfigError, match="embedding of 32"):
        DECOMPOSERS.build({"kind": "ssa", "modes": 5})
    with pytest.raises(ConfigError, match="fit it"):
        DECOMPOSERS.build("adaptive-ssa").apply(windows, 8)
