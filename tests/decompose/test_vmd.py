import numpy as np
import pytest
from numpy.testing import assert_allclose
from vmdpy import VMD

from wind.core.errors import ConfigError
from wind.decompose.registry import DECOMPOSERS


def vmd(**settings):
    return DECOMPOSERS.build({"kind": "vmd", **settings})


@pytest.mark.parametrize(("modes", "alpha", "samples"), [(2, 100, 64), (6, 2000, 256), (10, 5000, 130)])
def test_equals_vmdpy_at_equal_sweeps(windows, modes, alpha, samples):
    window = windows[3, -samples:]
    expected, _, centres = VMD(window, alpha, 0, modes, 0, 1, 1e-7)
    found = vmd(modes=modes, alpha=alpha, sweeps=len(centres) - 1, tolerance=0).apply(window[None], samples)[0]
    difference = found - expected[np.argsort(centres[-1])]
    assert_allclose(difference, 0, atol=0.02)
    # vmdpy's fault in the Nyquist bin alternates in sign, and is the whole of the difference.
    assert_allclose(difference[:, 1:] + difference[:, :-1], 0, atol=1e-9)


def test_separates_three_tones():
    time = np.arange(1, 1001) / 1000
    tones = np.cos(2 * np.pi * np.outer([2, 24, 288], time)) / [[1], [4], [16]]
    modes = vmd(modes=3, sweeps=100, tolerance=0).apply(tones.sum(axis=0)[None], 1000)[0]
    power = np.abs(np.fft.rfft(np.hstack([modes, modes[:, ::-1]]))) ** 2
    assert_allclose(power @ np.arange(1001) / 2 / power.sum(axis=1), [2.000, 23.999, 287.986], atol=1e-3)
    assert_allclose(modes[:, 50:-50], tones[:, 50:-50], atol=2e-3)


@pytest.mark.parametrize("engine", ["ours", "vmdpy"])
def test_an_odd_window_keeps_its_newest_sample(engine):
    window = np.zeros((1, 65))
    window[0, -1] = 1
    total = vmd(modes=4, alpha=10, engine=engine).apply(window, 65).sum(axis=1)
    assert_allclose(total, window, atol=0.05)


@pytest.mark.parametrize("engine", ["ours", "vmdpy"])
def test_the_unit_does_not_matter(windows, engine):
    part = vmd(engine=engine)
    assert_allclose(part.apply(windows[:1] * 1e-6, 8) * 1e6, part.apply(windows[:1], 8), atol=1e-8)


def test_the_engines_agree_also_on_idle_windows(windows):
    batch = np.vstack([windows[:2], np.zeros(256), np.full(256, 3.0)])
    assert_allclose(vmd(engine="vmdpy").apply(batch, 8), vmd(sweeps=499).apply(batch, 8), atol=0.02)


def test_vmdpy_is_refused_where_it_would_exhaust_memory():
    vmd().check(100_000)
    with pytest.raises(ConfigError, match=r"11.2 GB.*engine=ours"):
        vmd(engine="vmdpy").check(100_000)
