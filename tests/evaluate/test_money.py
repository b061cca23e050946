"""Schedules, portfolios and prices in Python, with the money worked out again from the inputs."""

import numpy as np
import pandas as pd
import pytest

import wind
from wind.evaluate.money import margin_of_total

pytestmark = pytest.mark.filterwarnings("ignore::wind.WindWarning")

DAY_AHEAD = wind.Schedule(timezone="Europe/Paris", issue_at="09:20", issue_timezone="Europe/London", interval="1h")
MORNING = wind.Schedule(revises=DAY_AHEAD, days_ahead=0, issue_at="09:30", interval="15min")
WEEK = {"model": "linear", "budget": "quick", "train_days": 60, "test": "2014-03-26/2014-04-02"}


@pytest.fixture(scope="module")
def power(turbine):
    return turbine.set_index("time").loc["2014-01-15":"2014-04-05", "power_kw"].clip(0, 2050).interpolate()


@pytest.fixture(scope="module")
def portfolio(power):
    hourly, halves = (power.resample(step, closed="right", label="right").mean() for step in ("1h", "30min"))
    halves = halves.drop(pd.Timestamp("2014-03-28T15:00Z"))
    sites = {"hill": hourly, "dale": halves}
    return wind.Portfolio([wind.Site(each.to_frame(), name=name, capacity_kw=2050) for name, each in sites.items()])


@pytest.fixture(scope="module")
def prices():
    times = pd.date_range("2014-02-01T00:00Z", "2014-04-05T00:00Z", freq="h", name="time")
    random = np.random.default_rng(0)
    day_ahead = random.normal(20, 40, len(times))
    table = {
        "day_ahead_price": day_ahead,
        "intraday_price": day_ahead + random.normal(0, 9, len(times)),
        "surplus_price": day_ahead - random.exponential(10, len(times)),
        "shortfall_price": day_ahead + random.exponential(30, len(times)),
    }
    return pd.DataFrame(table, times).drop(pd.Timestamp("2014-03-29T18:00Z"))


@pytest.fixture(scope="module")
def day_ahead(portfolio, prices, power):
    vendor = power["2014-03-28":].resample("1h", closed="right", label="right").mean().rename("point_mw") / 500
    early = vendor.rename_axis("valid_time").reset_index()
    early["issue_time"] = early["valid_time"] - pd.Timedelta("48h")
    late = early.assign(issue_time=early["valid_time"] - pd.Timedelta("2h"), point_mw=0.0)
    return wind.backtest(portfolio, schedule=DAY_AHEAD, prices=prices, against=pd.concat([early, late]), **WEEK)


def by_hand(rows, portfolio, prices, sold):
    """Delivery, revenue and cost of intervals that lie within one hour, from the inputs."""
    ends = rows["end"].dt.tz_convert("UTC")
    hours = (rows["end"] - rows["start"]) / pd.Timedelta("1h")
    hill, dale = (site.measurements["power_kw"] for site in portfolio.sites)
    halves = [(ends - pd.Timedelta(hours=1) * hours * part).dt.ceil("30min").map(dale) for part in (0, 0.5)]
    energy = (ends.dt.ceil("h").map(hill) + sum(halves) / 2) * hours / 1000
    price = prices.reindex(ends.dt.ceil("h")).set_axis(rows.index)
    deviation = energy - rows["bid_mwh"]
    revenue = sold * price["day_ahead_price"] + (rows["bid_mwh"] - sold) * price["intraday_price"]
    revenue += deviation * price["surplus_price"].where(deviation > 0, price["shortfall_price"])
    return pd.DataFrame(
        {"delivered_mwh": energy, "revenue": revenue, "imbalance_cost": energy * price["day_ahead_price"] - revenue}
    )


def test_a_week_with_a_clock_change_is_settled_to_the_cent(day_ahead, portfolio, prices, tmp_path):
    table = day_ahead.schedules
    rows = table[table["period"] == "interval"]
    expected = by_hand(rows, portfolio, prices, rows["bid_mwh"])
    pd.testing.assert_frame_equal(rows[list(expected)], expected, atol=1e-6)
    assert list(table.columns[-5:]) == ["state", "lacked", *expected]
    assert rows.groupby("delivery_day").size()["2014-03-30"] == 23
    assert set(table["issue_time"].dt.tz_convert("Europe/London").dt.strftime("%H:%M")) == {"09:20"}
    days = table[table["period"] == "day"].set_index("delivery_day")["revenue"]
    assert list(days.index[days.isna()]) == ["2014-03-28", "2014-03-29"]
    assert days["2014-03-30"] == pytest.approx(expected["revenue"][rows["delivery_day"] == "2014-03-30"].sum())

    money = day_ahead.money.set_index("handed_in")
    assert list(money.index) == ["bid", "median", "mean", "persistence", "perfect forecast"]
    assert money.loc["bid", "revenue"] == pytest.approx(expected["revenue"].sum())
    assert money.loc["perfect forecast", "imbalance_cost"] == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(money["gain"], money.loc["bid", "revenue"] - money["revenue"], atol=1e-6)
    assert (money["gain_margin"][1:] > 0).all()
    assert any("1 lacked a measurement and 1 lacked a price" in note for note in day_ahead.notes)
    assert "What it earned" in day_ahead.report(tmp_path / "report.html").read_text()
    assert rows["bid_mwh"].to_numpy() == pytest.approx(rows["q25"], abs=0.08)


def test_an_outside_forecast_counts_as_it_stood_at_the_gate(day_ahead):
    scores = day_ahead.scores.set_index(["fold", "handed_in"]).loc["against outside"]
    assert scores.loc["outside", "nmae"] < 0.1 < scores.loc["mean", "nmae"]
    gains = day_ahead.comparisons.set_index("rival")
    assert gains.loc["outside", "intervals"] < gains.loc["mean", "intervals"] and gains.loc["outside", "gain"] < 0


def test_a_revision_trades_its_change_at_the_intraday_price(day_ahead, portfolio, prices):
    result = wind.backtest(portfolio, schedule=MORNING, prices=prices, **WEEK)
    rows = result.schedules.query("period == 'interval'")
    assert (rows.groupby("delivery_day")["start"].min().dt.strftime("%H:%M") == "10:30").all()
    first = day_ahead.schedules.query("period == 'interval'")
    sold = rows["end"].dt.tz_convert("UTC").dt.ceil("h").map(first.set_index("end")["bid_mwh"].tz_convert("UTC")) / 4
    np.testing.assert_allclose(rows["change_mwh"], rows["bid_mwh"] - sold, atol=1e-6)
    expected = by_hand(rows, portfolio, prices, sold)
    pd.testing.assert_frame_equal(rows[list(expected)], expected, atol=1e-4)
    assert "no revision" in list(result.money["handed_in"])


def test_a_saved_portfolio_model_gives_the_backtests_schedule(day_ahead, portfolio, prices, tmp_path):
    model = wind.Forecaster("linear", target="power", horizon="39h", budget="quick")
    model.fit(portfolio, "2014-03-26T08:00Z", 60).save(tmp_path)
    loaded = wind.Forecaster.load(tmp_path)
    table = loaded.schedule(portfolio, DAY_AHEAD, "2014-03-30", prices=prices)
    past = day_ahead.schedules.query("delivery_day == '2014-03-30'")
    assert list(table.columns) == list(past.columns[:-3]) and list(table["start"]) == list(past["start"])
    np.testing.assert_allclose(table["mean_mwh"], past["mean_mwh"], rtol=0.1)

    again = loaded.schedule(portfolio, MORNING, "2014-03-30", prices=prices)
    pd.testing.assert_frame_equal(again, model.schedule(portfolio, MORNING, "2014-03-30", prices=prices, earlier=table))
    total = loaded.predict(portfolio, "2014-03-29T10:30Z")
    paths = loaded.scenarios(portfolio, "2014-03-29T10:30Z", 1000)
    assert set(total["site"]) == {"portfolio"} and total["model_version"][0] == model.version
    np.testing.assert_allclose(paths.groupby("valid_time")["value"].median(), total["point"])
    with pytest.raises(wind.WindError, match="Portfolio of those sites"):
        loaded.predict(portfolio.sites[0])


def test_a_portfolios_persistence_obeys_an_outage_that_is_declared_just_before_the_gate(portfolio):
    outage = {"start": ["2014-03-30T06:20Z"], "end": ["2014-03-30T09:00Z"], "known_from": ["2014-03-29T09:10Z"]}
    declared = pd.DataFrame(outage).assign(available_kw=0)
    sites = [
        wind.Site(site.measurements + 50, name=site.name, capacity_kw=2100, availability=declared)
        for site in portfolio.sites
    ]
    schedule = DAY_AHEAD.updated(interval="20min", surplus_cost=1, shortfall_cost=1)
    result = wind.backtest(wind.Portfolio(sites), "persistence", schedule=schedule, test="2014-03-29/2014-03-30")
    idle = result.schedules.query("mean_mwh == 0")
    assert list(idle["start"]) == list(pd.date_range("2014-03-30T06:20Z", periods=8, freq="20min"))
    costs = result.money.set_index("handed_in")["imbalance_cost"]
    rows = result.schedules.query("period == 'interval'")
    held_mwh = sum(site.measurements["power_kw"]["2014-03-29T09:00Z"] for site in sites) / 3000
    assert costs["persistence"] == pytest.approx(
        (rows["delivered_mwh"] - held_mwh * (rows["mean_mwh"] > 0)).abs().sum()
    )


def test_a_portfolio_is_backtested_like_a_site(portfolio):
    result = wind.backtest(portfolio, "linear", horizon="2h", budget="quick", test="2014-03-30/2014-03-31")
    assert result.forecasts.groupby(["site", "model"]).size()["portfolio", "linear"] == 48


def test_the_margin_of_a_total_holds_it_despite_spikes():
    months = np.random.default_rng(0).standard_t(2.5, (400, 30))
    held = [abs(days.sum()) <= margin_of_total(days) for days in months]
    assert 0.92 <= np.mean(held) <= 0.98


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda site: wind.Portfolio([site, site]), "same name"),
        (lambda site: wind.Portfolio(site), "list of one or more sites"),
        (lambda site: wind.Schedule(bid=40), "between 0 and 1"),
        (lambda site: wind.Schedule(zone="UTC"), "Unknown key 'zone'"),
        (lambda site: wind.Schedule(revises="day-ahead"), "the earlier one itself"),
        (lambda site: wind.Schedule(revises=DAY_AHEAD, issue_at="08:00"), "comes after"),
        (lambda site: wind.Schedule(days_ahead=0, issue_at="23:50"), "No interval"),
        (lambda site: wind.backtest(site, test="2014-03", prices=pd.DataFrame()), "settle a schedule"),
        (lambda site: wind.backtest(site, test="2014-03", schedule=DAY_AHEAD, horizon="24h"), "too short"),
    ],
)
def test_what_cannot_work_is_refused(portfolio, make, cause):
    with pytest.raises(wind.WindError, match=cause):
        make(portfolio.sites[0])
