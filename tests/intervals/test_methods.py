import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, stats

from wind.core.errors import ConfigError, HistoryError
from wind.core.schema import DEFAULT_QUANTILES
from wind.intervals import INTERVALS
from wind.intervals.kde import bandwidth, density

LEVELS = np.array(DEFAULT_QUANTILES)
PERCENTILES = np.arange(1, 100) / 100
KERNELS = {
    "gaussian": stats.norm(),
    "epanechnikov": stats.beta(2, 2, loc=-(5**0.5), scale=2 * 5**0.5),
    "triangular": stats.triang(0.5, loc=-(6**0.5), scale=2 * 6**0.5),
}
SPREADING = ["gaussian", "mixture", "conformal", "empirical", *({"kind": "kde", "kernel": name} for name in KERNELS)]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fit(spec, errors, levels=LEVELS):
    """The offsets for the errors of a single lead."""
    return INTERVALS.build(spec).fit(np.asarray(errors, dtype=float)[:, None], levels, 0)[0]


@pytest.fixture(scope="module")
def heavy():
    return np.random.default_rng(0).standard_t(3, 400)


@pytest.mark.parametrize("spec", SPREADING, ids=str)
def test_each_lead_covers_unseen_errors(spec):
    seen, unseen = np.random.default_rng(1).normal(size=(2, 5000, 3)) * [1, 10, 100]
    low, high = INTERVALS.build(spec).fit(seen, (0.05, 0.95), 0).T
    np.testing.assert_allclose(((unseen >= low) & (unseen <= high)).mean(axis=0), 0.9, atol=0.02)


@pytest.mark.parametrize("spec", SPREADING, ids=str)
@given(
    errors=arrays(
        float,
        st.tuples(st.integers(1, 60), st.integers(1, 3)),
        elements=st.floats(-1e6, 1e6) | st.sampled_from([0, 1e-9, np.nan, np.inf]),
    )
)
def test_offsets_are_finite_and_ordered_for_any_errors(spec, errors):
    errors[0, 0] = 0
    before = errors.copy()
    offsets = INTERVALS.build(spec).fit(errors, PERCENTILES, 0)
    assert offsets.shape == (errors.shape[1], 99)
    assert np.isfinite(offsets).all()
    assert (np.diff(offsets) >= 0).all()
    np.testing.assert_array_equal(errors, before)


@pytest.mark.parametrize("spec", SPREADING, ids=str)
def test_offsets_scale_with_the_unit_and_vanish_with_the_errors(spec, heavy):
    np.testing.assert_allclose(fit(spec, 1000 * heavy), 1000 * fit(spec, heavy), rtol=1e-6)
    assert not fit(spec, np.zeros(50)).any()


def test_a_lead_without_errors_borrows_from_its_neighbours():
    errors = np.array([[np.nan, -1, np.nan, -3], [np.nan, 1, np.nan, 3]])
    offsets = INTERVALS.build("empirical").fit(errors, (0.25, 0.75), 0)
    np.testing.assert_allclose(offsets[:, 1], [0.5, 0.5, 1, 1.5])


def test_refuses_no_errors_and_unknown_kernels():
    with pytest.raises(HistoryError, match="more days"):
        fit("kde", [np.nan])
    with pytest.raises(ConfigError, match="epanechnikov"):
        INTERVALS.build({"kind": "kde", "kernel": "box"})


def test_empirical_and_gaussian_match_numpy_and_scipy(heavy):
    np.testing.assert_array_equal(fit("empirical", [*heavy, np.nan]), np.quantile(heavy, LEVELS))
    np.testing.assert_allclose(fit("gaussian", heavy), stats.norm(heavy.mean(), heavy.std(ddof=1)).ppf(LEVELS))


def test_split_conformal_by_hand():
    # Of 9 scores, 80% takes the ceil(10 * 0.8) = 8th and 50% the 5th; 98% would need a 10th.
    offsets = fit("conformal", [1, -2, 3, -4, 5, -6, 7, -8, 9], (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99))
    assert list(offsets) == [-9, -8, -5, 0, 5, 8, 9]


def test_learner_quantiles_by_hand():
    errors = np.arange(1.0, 10)[:, None, None] + [10, 0, -10]
    assert INTERVALS.build("quantile").from_learner
    assert INTERVALS.build("quantile").fit(errors, (0.2, 0.5, 0.9), 0).tolist() == [[12, 5, -1]]
    assert not INTERVALS.build({"kind": "quantile", "conformalize": False}).fit(errors, (0.2, 0.5, 0.9), 0).any()


def test_overconfident_learner_quantiles_are_mended():
    observed = np.random.default_rng(2).normal(size=(20_000, 2)) * [1, 2]
    observed[::7, 0] = np.nan
    quantiles = 0.3 + 0.5 * stats.norm.ppf(LEVELS)
    offsets = INTERVALS.build("quantile").fit(observed[:, :, None] - quantiles, LEVELS, 0)
    np.testing.assert_allclose(stats.norm.cdf((quantiles + offsets) / [[1], [2]]), [LEVELS, LEVELS], atol=0.01)


def test_mixture_matches_scikit_learn():
    from sklearn.mixture import GaussianMixture

    rng = np.random.default_rng(3)
    errors = np.append(rng.normal(-2, 0.5, 600), rng.normal(3, 1.5, 400))
    reference = GaussianMixture(2, tol=1e-8, random_state=0).fit(errors[:, None])
    offsets = fit({"kind": "mixture", "components": 2}, errors)
    parts = stats.norm.cdf(offsets[:, None], reference.means_.ravel(), np.sqrt(reference.covariances_.ravel()))
    np.testing.assert_allclose(parts @ reference.weights_, LEVELS, atol=1e-3)


def test_bandwidth_matches_statsmodels(heavy):
    from statsmodels.nonparametric.bandwidths import bw_silverman

    assert bandwidth(heavy) == pytest.approx(bw_silverman(heavy))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("outliers", [[], [-1e9, 500, 501]])
def test_kde_quantiles_match_the_exact_distribution(kernel, outliers, heavy):
    errors = np.append(heavy, outliers)
    width = bandwidth(errors)

    def excess(value, level):
        return KERNELS[kernel].cdf((value - errors) / width).mean() - level

    exact = [optimize.brentq(excess, -600, 600, args=(level,)) for level in (*LEVELS, 0.999)]
    np.testing.assert_allclose(
        fit({"kind": "kde", "kernel": kernel}, errors, (*LEVELS, 0.999)), exact, atol=0.01 * width
    )


@pytest.mark.parametrize("spec", ["kde", "mixture"])
@pytest.mark.parametrize("calm", [0, 0.3, 0.7])
def test_heavy_tails_and_calms_do_not_widen_the_intervals(spec, calm):
    rng = np.random.default_rng(4)
    errors = 100 * rng.standard_t(2.5, 3000) * (rng.random(3000) >= calm)
    assert np.ptp(fit(spec, errors, (0.05, 0.95))) == pytest.approx(np.ptp(np.quantile(errors, (0.05, 0.95))), rel=0.07)


def test_density_matches_scipy(heavy):
    grid = np.linspace(-6, 6, 400)
    reference = stats.gaussian_kde(heavy, bandwidth(heavy) / heavy.std(ddof=1))
    np.testing.assert_allclose(density(np.append(heavy, np.nan), grid), reference(grid), atol=1e-3)


@pytest.mark.parametrize(("errors", "area"), [([0.3], 1), ([0] * 90 + [1, -2], 1), ([np.nan], 0)])
def test_density_keeps_the_area_of_a_spike(errors, area):
    grid = np.linspace(-5, 5, 50)
    assert np.trapezoid(density(np.array(errors), grid), grid) == pytest.approx(area)
