from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, spearmanr

from wind import Forecaster, Site
from wind.config.products import Ramps
from wind.core.errors import ConfigError
from wind.core.periods import Intervals
from wind.core.state import pack, unpack
from wind.products.outlook import Outlook, outlook_at
from wind.products.portfolios import total_forecast
from wind.products.ramps import with_ramps
from wind.products.regridding import mean_over, overlap
from wind.products.scenarios import Scenarios, quantiles_of, site_scenarios
from wind.products.totals import Total

NOW = pd.Timestamp("2026-01-10T10:00Z")
HOUR = pd.Timedelta("1h")


def drawn(*outlooks, count=1000):
    return list(Scenarios(outlooks, count).paths(NOW))


def total_of(*members, ramps=None):
    sites, outlooks = zip(*members, strict=True)
    total = Total("north", {}, sites)
    return total_forecast(total, outlooks, pd.DatetimeIndex([NOW]), (0.05, 0.5, 0.95), ramps)


@given(st.integers(1, 300), st.integers(0, 40))
def test_margins_are_the_forecasts_whatever_the_past(normal, count, rows):
    past = np.random.default_rng(rows).normal(3, 2, (rows, 6))
    past[past > 5] = np.nan
    [paths] = drawn(normal(past=past)[1], count=count)
    expected = norm.ppf((np.arange(count) + 0.5) / count, 500, 50)
    np.testing.assert_allclose(np.sort(paths), np.tile(expected, (6, 1)))


def test_scenarios_keep_to_their_bounds_and_to_the_availability_known_then(normal):
    declared = pd.DataFrame(
        {
            "start": [NOW + 2 * HOUR, NOW + 4 * HOUR],
            "end": [NOW + 3 * HOUR, NOW + 5 * HOUR],
            "available_kw": [300, 0],
            "known_from": [NOW, NOW + HOUR / 60],
        }
    )
    [paths] = drawn(normal(spread=400, availability=declared)[1])
    assert list(paths.max(axis=1)) == [1000, 1000, 300, 1000, 1000, 1000]
    assert paths.min() == 0


@pytest.mark.parametrize("truth", [-0.6, 0, 0.9])
def test_dependence_between_sites_is_learnt(normal, truth):
    past = np.random.default_rng(0).multivariate_normal([0, 0], [[1, truth], [truth, 1]], (1500, 6))
    hill, dale = drawn(normal(past=past[..., 0])[1], normal("dale", past=past[..., 1])[1])
    assert np.corrcoef(hill.ravel(), dale.ravel())[0, 1] == pytest.approx(truth, abs=0.1)


def test_dependence_over_leads_is_learnt(normal):
    past = np.random.default_rng(0).normal(size=(1500, 2))[:, [0, 1, 1, 1, 1, 0]]
    ranks = spearmanr(drawn(normal(past=past)[1])[0].T).statistic
    assert ranks[0, 5] > 0.95 and ranks[1, 4] > 0.95 and ranks[0, 1] < 0.35


def test_a_site_without_a_past_gets_the_default_dependence(normal):
    past = np.random.default_rng(0).normal(size=(300, 1)).repeat(6, axis=1)
    for first in (normal(past=past)[1], normal()[1]):
        hill, dale = drawn(first, normal("dale")[1])
        assert 0.4 < np.corrcoef(hill[3], dale[3])[0, 1] < 0.75
        assert np.corrcoef(dale[3], dale[4])[0, 1] > 0.8


def test_the_seed_decides_the_order_and_the_name_does_not(normal):
    outlook = normal()[1]
    table = site_scenarios(outlook, 5)
    assert list(table.columns) == ["site", "issue_time", "valid_time", "scenario", "value"]
    assert list(table["valid_time"][::5]) == list(outlook.table["valid_time"])
    assert table["value"].equals(site_scenarios(normal("dale")[1], 5)["value"])
    assert not table["value"].equals(site_scenarios(replace(outlook, seed=1), 5)["value"])


@pytest.mark.parametrize("count", [0, -1, 2.5, 10**6])
def test_a_bad_count_is_refused(normal, count):
    with pytest.raises(ConfigError, match="whole number"):
        site_scenarios(normal()[1], count)


def test_one_quantile_is_refused(normal):
    site, outlook = normal()
    with pytest.raises(ConfigError, match="more quantiles"):
        Outlook.of(site, outlook.table.drop(columns=list(outlook.levels)[1:]))


def test_quantiles_of_scenarios_are_hazens():
    paths, levels = np.random.default_rng(0).normal(size=(3, 17)), [0, 0.01, 0.3, 0.5, 1]
    np.testing.assert_allclose(quantiles_of(paths, levels), np.quantile(paths, levels, axis=1, method="hazen").T)


def test_ten_minutes_become_quarters_by_overlap():
    weights = overlap(np.array([0, 10, 20, 30]), np.array([0, 15, 30]))
    np.testing.assert_allclose([3, 6, 12] @ weights, [4, 10])
    series = pd.Series([3, 6, 12, 1, np.nan, 1], pd.date_range("2026-01-01T00:10Z", periods=6, freq="10min"))
    edges = pd.date_range("2025-12-31T23:45Z", periods=7, freq="15min")
    np.testing.assert_allclose(
        mean_over(series, HOUR / 6, Intervals.between(edges)), [np.nan, 4, 10, np.nan, np.nan, np.nan]
    )


def test_a_total_of_like_errors_is_the_sum_of_quantiles_and_of_unlike_ones_narrower(normal):
    first, second = np.random.default_rng(0).normal(size=(2, 1500, 6))
    alike = total_of(normal(past=first), normal("dale", past=first))
    unlike = total_of(normal(past=first), normal("dale", past=second))
    np.testing.assert_allclose(alike["q95"], norm.ppf(0.95, 1000, 100), atol=4)
    np.testing.assert_allclose(unlike["q95"], norm.ppf(0.95, 1000, np.hypot(50, 50)), atol=12)


def test_members_with_different_steps_add_up_on_the_longest(normal):
    fine = normal("dale", step="10min", leads=30, mean=np.arange(30) * 10.0 + 100, spread=0)
    table = total_of(fine, normal(spread=0))
    assert list(table["lead_minutes"]) == [60, 120, 180, 240, 300]
    np.testing.assert_allclose(table["point"], 500 + np.array([125, 185, 245, 305, 365]))


def test_a_total_is_marked_for_what_one_member_lacks(normal):
    site, outlook = normal("dale")
    changes = {
        "fallback": [False] * 5 + [True],
        "lacked": ["weather", *[""] * 5],
        "state": ["stopped", *["normal"] * 5],
    }
    table = total_of(normal(), (site, replace(outlook, table=outlook.table.assign(**changes))))
    assert list(table["fallback"]) == changes["fallback"]
    assert list(table["lacked"]) == ["dale: weather", "", "", "", "", "dale: model"]
    assert list(table["state"][:2]) == ["derated", "normal"]


def test_a_ramp_is_the_share_of_scenarios_that_have_it(normal):
    site, outlook = normal(spread=150)
    table = with_ramps(outlook.table, site, Ramps(size=0.1, window="2h"), None)
    paths = site_scenarios(outlook).pivot(index="valid_time", columns="scenario", values="value")
    change = paths - paths.shift(2, fill_value=500.0)
    change.iloc[0] -= 1
    np.testing.assert_allclose(table["ramp_up"], (change >= 100).mean(axis=1))
    np.testing.assert_allclose(table["ramp_down"], (change <= -100).mean(axis=1))
    assert table["ramp_up"][0] == pytest.approx(norm.sf(100 / 150), abs=0.005)
    assert list(table.columns[-4:]) == ["ramp_up", "ramp_down", "state", "lacked"]


def test_a_ramp_does_not_start_from_a_measurement_that_has_not_arrived(normal):
    site, outlook = normal(spread=0, measurement_delay="1h")
    site.measurements.iloc[-1] = 0
    assert not with_ramps(outlook.table, site, Ramps(window="2h"), None)["ramp_up"].any()
    site.measurement_delay = 0 * HOUR
    assert list(with_ramps(outlook.table, site, Ramps(window="2h"), None)["ramp_up"]) == [0, 1, 0, 0, 0, 0]


def test_a_totals_ramps_are_of_its_own_capacity(normal):
    rising = {"mean": [100, 100, 500, 500, 900, 100], "spread": 0}
    table = total_of(normal(**rising), normal("dale", spread=0), ramps=Ramps(window="1h"))
    assert not table["ramp_up"].any() and list(table["ramp_down"]) == [0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("options", "window", "cause"), [({"capacity_kw": None}, "1h", "capacity_kw"), ({}, "90min", "multiple")]
)
def test_ramps_that_cannot_be_told_are_refused(normal, options, window, cause):
    site, outlook = normal(**options)
    with pytest.raises(ConfigError, match=cause):
        with_ramps(outlook.table, site, Ramps(window=window), None)


@pytest.mark.parametrize("rejected_kw", [[900.0] * 50, [*np.linspace(450, 500, 49), 9999]], ids=["stuck", "impossible"])
def test_a_ramp_does_not_start_from_a_rejected_measurement(normal, rejected_kw):
    site, outlook = normal(spread=0)
    site.measurements["power_kw"] = rejected_kw
    assert not with_ramps(outlook.table, site, Ramps(window="2h"), None)["ramp_down"].any()


def test_a_member_in_a_declared_outage_needs_no_data(normal):
    outage = pd.DataFrame({"start": [NOW - 20 * HOUR], "end": [NOW + 4 * HOUR], "available_kw": [0]})
    site, outlook = normal("dale", availability=outage)
    site = site.with_measurements(site.measurements[: NOW - 20 * HOUR])
    stale = Outlook.of(site, outlook.table.assign(fallback=True, lacked="power"))
    hill = normal(spread=0)
    table = total_of(hill, (site, stale))
    assert list(table["fallback"]) == [False] * 4 + [True] * 2
    assert list(table["lacked"]) == [""] * 4 + ["dale: power"] * 2
    np.testing.assert_allclose(table["point"][:4], 500)
    assert Total.of_sites("north", [hill[0], site]).observed("power")[NOW] == 500


def test_a_total_is_known_only_once_each_members_step_has_ended(normal):
    quarters, tens, halves = (normal(step, step=step)[0] for step in ("15min", "10min", "30min"))
    assert Total.of_sites("north", [quarters, tens]).measurement_delay == pd.Timedelta("5min")
    assert Total.of_sites("north", [halves, tens]).measurement_delay == pd.Timedelta(0)


def test_the_dependence_between_leads_follows_the_recent_outcomes_live_as_in_a_backtest():
    """In training, the power is noise around a level. After it, each value lasts for half a day."""
    times = pd.date_range("2022-01-01", periods=24 * 130, freq="h", tz="UTC")
    trained_until, now = times[24 * 60], times[-1]
    noise = np.random.default_rng(0).normal(500, 100, len(times))
    lasting = noise[::12].repeat(12) + noise / 100
    site = Site(pd.DataFrame({"power_kw": np.where(times > trained_until, lasting, noise)}, times), capacity_kw=1000)
    model = Forecaster("linear", target="power", horizon="6h", budget="quick").fit(site, trained_until)

    def correlation(outlook, time):
        paths = next(Scenarios([outlook]).paths(time))
        return np.corrcoef(paths[2], paths[3])[0, 1]

    backtest, _ = outlook_at(model, site, pd.DatetimeIndex([trained_until, now]))
    assert correlation(backtest, trained_until) < 0.2
    assert correlation(backtest, now) > 0.35

    checkpoint = unpack(*pack(model.issue(site, now - 30 * HOUR).checkpoint))
    recent = Site(site.measurements.loc[model.reads_from(now, checkpoint) :], capacity_kw=1000)
    issued = model.issue(recent, now, checkpoint=checkpoint)
    live = Outlook.of(recent, issued.table, model, issued.recent_scores)
    pd.testing.assert_frame_equal(live.scores(0), backtest.scores(1))
