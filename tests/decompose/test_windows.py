"""What holds for every denoiser and decomposer."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from wind.core.errors import ConfigError
from wind.decompose.registry import DECOMPOSERS, DENOISERS
from wind.decompose.windows import transform

KINDS = [(registry, kind) for registry in (DENOISERS, DECOMPOSERS) for kind in registry.entries]


@pytest.fixture(params=KINDS, ids=lambda entry: f"{entry[0].stage}-{entry[1]}")
def part(request, speed):
    registry, kind = request.param
    return registry.build(kind, "quick").fit(speed, 256)


def run(part, windows, tail):
    denoises = isinstance(part, tuple(entry.part for entry in DENOISERS.entries.values()))
    return transform(windows, part, None, tail) if denoises else transform(windows, None, part, tail)


@pytest.mark.parametrize("samples", [64, 255, 256])
def test_components_add_up_and_a_tail_is_the_end_of_the_whole(part, windows, samples):
    windows = windows[:3, -samples:]
    whole = run(part, windows, samples)
    assert whole.shape == (3, getattr(part, "modes", 1) + 1, samples)
    assert_allclose(whole.sum(axis=1), windows, atol=1e-10)
    assert 0 < whole[:, -1].std() < 0.5 * windows.std()
    for tail in (1, 8, 40):
        assert_array_equal(run(part, windows, tail), whole[:, :, -tail:])


def test_a_window_gives_the_same_bits_in_any_batch(part, power):
    windows = sliding_window_view(power, 97)[::300][:300].copy()
    windows[5] = 0
    before = windows.copy()
    together = run(part, windows, 8)
    assert_array_equal(windows, before)
    for row in (0, 5, 6, 37, 255, 256, 299):
        assert_array_equal(run(part, windows[row : row + 1], 8)[0], together[row])
    assert_array_equal(run(part, windows[44:3:-1], 8), together[44:3:-1])


@pytest.mark.parametrize("level", [0.0, 0.1, 2050.0])
def test_a_constant_window_is_all_trend(part, level):
    result = run(part, np.full((2, 256), level), 8)
    assert_allclose(result[:, 0], level, atol=1e-9)
    assert_allclose(result[:, 1:], 0, atol=1e-9)


def test_an_idle_turbine_that_starts_or_stops_stays_in_scale(part):
    time = np.arange(256)
    windows = 500.0 * np.array([time == 255, time == 0, time == 100, time > 250, time < 9, time % 2, time / 255])
    assert np.abs(run(part, windows, 256)).max() < 1000


def test_a_whole_series_takes_memory_in_proportion(part, power):
    series = power[None, :20_001]
    run(part, series[:, :256], 8)
    tracemalloc.start()
    result = run(part, series, series.size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150 * series.nbytes
    assert np.corrcoef(result[0, 0], series[0])[0, 1] > 0.8


def test_the_ends_of_the_search_space_run(part, windows):
    space = part.search_space()
    assert space
    for end in ("low", "high"):
        tried = part.updated(**{key: getattr(limits, end) for key, limits in space.items()})
        assert np.isfinite(run(tried, windows[:1], 8)).all()


def test_a_short_window_is_refused_with_the_length_it_needs(part):
    with pytest.raises(ConfigError, match=r"needs a window of \d+ samples or more, not 7; raise window"):
        part.check(7)


def test_the_decomposer_sees_the_denoised_window_and_the_remainder_restores_the_raw_one(windows):
    denoiser, decomposer = DENOISERS.build("ssa"), DECOMPOSERS.build("vmd")
    result = transform(windows, denoiser, decomposer, 8)
    assert_array_equal(result[:, :-1], decomposer.apply(denoiser.apply(windows, 256), 8))
    assert_allclose(result.sum(axis=1), windows[:, -8:], atol=1e-10)


def test_no_parts_and_no_windows():
    assert transform(np.array([[1, 2, 3]]), None, None, 2).tolist() == [[[2, 3], [0, 0]]]
    assert transform(np.empty((0, 64)), None, DECOMPOSERS.build("vmd"), 8).shape == (0, 7, 8)


@pytest.mark.parametrize(("window", "tail"), [([1, np.nan], 1), ([1, 2], 0), ([1, 2], 3)])
def test_gaps_and_impossible_tails_are_refused(window, tail):
    with pytest.raises(ValueError, match=r"missing|does not fit"):
        transform(np.array([window]), None, None, tail)


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, wind.decompose.registry, wind.decompose.windows, wind.decompose.fitness;"
        "import wind.features.granules, wind.features.phase_space, wind.features.fitting.selection;"
        "print({'numba', 'scipy', 'sklearn', 'pywt', 'vmdpy', 'pysdkit'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
