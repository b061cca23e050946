import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline, PchipInterpolator

from wind.core.errors import ConfigError
from wind.decompose.kernels.splines import mirrored_fit, monotone_curve
from wind.decompose.registry import DECOMPOSERS
from wind.decompose.windows import transform

TIME = np.arange(400)


def fastest_first(window, kind, **settings):
    return transform(window[None], None, DECOMPOSERS.build({"kind": kind, **settings}), len(window))[0, ::-1]


@pytest.fixture(scope="module")
def reference():
    from PyEMD import EMD

    return EMD(FIXE=10)


def test_emd_equals_emd_signal(windows, reference):
    for window in windows[:8]:
        assert_allclose(fastest_first(window, "emd", modes=4), reference.emd(window.copy(), max_imf=4), atol=1e-9)


def test_missing_oscillations_are_zero():
    tone = np.sin(2 * np.pi * TIME / 20)
    fastest, *others, trend = fastest_first(tone + 3, "emd", modes=4)
    assert_allclose([fastest, trend - 3, *others], [tone, *np.zeros((4, len(TIME)))], atol=1e-9)


def test_iceemdan_equals_its_definition_worked_with_emd_signal(windows, reference):
    residue = windows[1].copy()
    noise = np.array([reference.emd(row, max_imf=3) for row in np.random.default_rng(7).standard_normal((3, 256))])
    noise[:, 0] /= noise[:, 0].std(axis=1, keepdims=True)
    expected = []
    for mode in range(3):
        copies = residue + 0.2 * residue.std() * noise[:, mode]
        slower = np.mean([copy - reference.emd(copy, max_imf=1)[0] for copy in copies], axis=0)
        expected.append(residue - slower)
        residue = slower
    assert_allclose(fastest_first(windows[1], "iceemdan", modes=3, trials=3, seed=7), [*expected, residue], atol=1e-9)


def test_tvf_emd_parts_tones_too_close_for_emd_as_pysdkit_does():
    pytest.importorskip("pysdkit")
    fast = np.cos(2 * np.pi * (0.1 * TIME + 0.00002 * TIME**2))
    mixed = fast + 1.3 * np.cos(2 * np.pi * 0.075 * TIME)
    ours, theirs = (fastest_first(mixed, "tvf-emd", modes=1, engine=engine)[0] for engine in ("ours", "pysdkit"))
    assert (ours - fast)[60:-60].std() < 0.05
    assert (ours - theirs)[60:-60].std() < 0.05
    assert (fastest_first(mixed, "emd", modes=1)[0] - fast)[60:-60].std() > 0.5


def test_tvf_emd_keeps_a_burst_apart_from_the_tone_under_it():
    burst = 0.5 * np.cos(2 * np.pi * 0.25 * TIME) * np.exp(-(((TIME - 200) / 40) ** 4))
    mixed = burst + np.cos(2 * np.pi * 0.04 * TIME)
    assert (fastest_first(mixed, "tvf-emd", modes=1)[0] - burst)[30:-30].std() < 0.03


def test_the_pysdkit_engine_takes_idle_windows():
    pytest.importorskip("pysdkit")
    assert_array_equal(fastest_first(np.full(64, 2.0), "tvf-emd", modes=2, engine="pysdkit")[:, -1], [0, 0, 2])


def test_a_level_envelope_that_pysdkit_cannot_solve_for_is_one_oscillation(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(pytest.importorskip("pysdkit").TVF_EMD, "fit_transform", singular)
    assert_array_equal(fastest_first(TIME % 2, "tvf-emd", modes=1, engine="pysdkit")[:, -1], [0.5, 0.5])


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("wind.decompose.emd.find_spec", lambda name: None)
    with pytest.raises(ConfigError, match=r"\.\[pysdkit\]"):
        DECOMPOSERS.build({"kind": "tvf-emd", "engine": "pysdkit"}).check(256)


def test_the_monotone_curve_equals_scipy_between_its_inner_points(windows):
    series, places = windows[0].copy(), np.sort(np.random.default_rng(0).choice(256, 40, replace=False))
    inner = np.arange(places[1], places[-2])
    assert_allclose(monotone_curve(series, places)[inner], PchipInterpolator(places, series[places])(inner))


@pytest.mark.parametrize(("order", "pieces"), [(4, 1), (4, 30), (26, 3), (26, 60)])
def test_the_mirrored_fit_equals_a_periodic_spline_through_the_mirrored_series(windows, order, pieces):
    series, period = windows[0].copy(), 510
    phase = np.linspace(0, 1, 256) + 0.1 * np.sin(np.linspace(0, np.pi, 256))
    half = np.interp(np.linspace(0, 1, pieces + 1), phase, np.arange(256))
    lap = np.r_[half, period - half[-2:0:-1]]
    knots = (lap + period * np.arange(-order, order + 1)[:, None]).ravel()
    splines = BSpline.design_matrix(np.arange(period), knots, order - 1).toarray()
    design = splines @ np.eye(len(lap))[np.arange(splines.shape[1]) % len(lap)]
    expected = design @ np.linalg.lstsq(design, np.r_[series, series[-2:0:-1]])[0]
    assert_allclose(mirrored_fit(series, pieces * phase, order), expected[:256], atol=5e-3 if order > 4 else 1e-8)
