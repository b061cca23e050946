"""A fortnight across a clock change is replayed night by night. Its review is checked against the exported files."""

import io
import shlex
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from flows.review import review_past_week
from flows.workspace import Workspace
from tests.operations.test_live_runs import GATE, NORTH, Project, schedule_of
from wind.config import load_config
from wind.core.errors import WindError
from wind.evaluate.published_schedule import ScheduleReview
from wind.lake import Lake
from wind.operations.plan import RunPlan
from wind.operations.review.deliveries import forecast_deliveries
from wind.operations.review.forecasts import review_forecasts
from wind.operations.review.request import ReviewRequest
from wind.operations.run import run

HOUR = pd.Timedelta(hours=1)
NIGHTS = [date(2014, 3, 22) + timedelta(days=number) for number in range(14)]
SKIPPED = date(2014, 3, 25)
LATE = date(2014, 4, 2)
GAP = slice("2014-03-27T06:00Z", "2014-03-27T14:00Z")
CAPACITY_KW = 2050
CONFIG = f"""
[sites.hill]
sources = "hill.csv"
capacity_kw = {CAPACITY_KW}
horizon = "44h"
model = "climatology"
quantiles = [0.05, 0.5, 0.95]

[markets.fr]
sources = "prices/*.csv"
currency = "EUR"

[schedules.day]
site = "hill"
market = "fr"
timezone = "Europe/Paris"
issue_at = "11:00"
bid = 0.4

[schedules.noon]
revises = "day"
days_ahead = 0
bid = "mean"
"""


class Fortnight:
    """An hourly site, hourly prices of which many are negative, and quarter-hourly schedules."""

    def __init__(self, folder, turbine):
        self.folder = folder
        power = turbine.set_index("time")["power_kw"].resample("1h", closed="right", label="right").mean()[: 40 * 24]
        power.index = pd.date_range(end="2014-04-05T12:00Z", periods=len(power), freq="h", name="time")
        power[GAP] = np.nan
        power.to_csv(folder / "hill.csv")
        self.power = power.clip(0, CAPACITY_KW)

        random = np.random.default_rng(0)
        prices = pd.DataFrame({"day_ahead_price": random.normal(20, 30, len(power))}, power.index)
        prices["intraday_price"] = prices["day_ahead_price"] + random.normal(0, 10, len(power))
        prices["surplus_price"] = prices["day_ahead_price"] - random.exponential(20, len(power))
        prices["shortfall_price"] = prices["day_ahead_price"] + random.exponential(40, len(power))
        self.prices = prices.round(2).drop(pd.Timestamp("2014-04-01T12:00Z"))
        (folder / "prices").mkdir()
        self.prices.to_csv(folder / "prices/all.csv")

        (folder / "wind.toml").write_text(CONFIG)
        self.lake = Lake(folder / "lake")
        config = load_config(folder / "wind.toml")
        run(RunPlan.of_fleet(self.lake, config, "nightly", "2014-03-21T23:00Z"))
        for night in NIGHTS:
            gate = pd.Timestamp(f"{night} 11:00", tz="Europe/Paris")
            if night != SKIPPED:
                run(RunPlan.of_fleet(self.lake, config, "nightly", gate + HOUR if night == LATE else gate))

    def wind(self, command):
        places = ["--config", str(self.folder / "wind.toml"), "--lake", self.lake.url]
        return CliRunner().invoke(app, [*shlex.split(command), *places], catch_exceptions=False).stdout

    def review(self, options):
        """What is printed, the rows of ``--out``, and the run."""
        text = self.wind(f"review {options} --out {self.folder / 'out.csv'}")
        return text, pd.read_csv(self.folder / "out.csv"), self.lake.runs.last("review")["id"]

    def handed_in(self, name):
        """The intervals in a schedule's files, by their end, with what was delivered and the prices."""
        rows = pd.concat(map(pd.read_csv, sorted((self.folder / "schedules" / name).glob("*.csv"))))
        rows = rows[rows["period"] == "interval"]
        rows = rows.set_index(pd.DatetimeIndex(pd.to_datetime(rows["end"], utc=True)))
        hours = rows.index.ceil("h")
        rows["delivered"] = self.power.reindex(hours).to_numpy() / 4000
        return rows.join(self.prices.reindex(hours).set_axis(rows.index))


@pytest.fixture(scope="module")
def fortnight(tmp_path_factory, turbine):
    return Fortnight(tmp_path_factory.mktemp("fortnight"), turbine)


def imbalance_revenue(rows, bid):
    surplus = rows["delivered"] - bid
    return surplus * rows["surplus_price"].where(surplus > 0, rows["shortfall_price"])


def test_the_scores_are_those_of_the_exported_forecasts(fortnight):
    before = fortnight.wind("export")
    exported = pd.read_csv(io.StringIO(before), parse_dates=["issue_time", "valid_time"])
    exported["measured"] = fortnight.power.reindex(exported["valid_time"]).to_numpy()
    vendor = (0.9 * fortnight.power / 1000).rename("point_mw").rename_axis("valid_time")
    vendor.to_csv(fortnight.folder / "vendor.csv")
    text, rows, run_id = fortnight.review(f"--against {fortnight.folder / 'vendor.csv'}")
    assert fortnight.wind("export") == before
    assert list(rows) == list(exported)
    np.testing.assert_allclose(rows["measured"], exported["measured"])

    scored = exported.dropna(subset="measured")
    measured = scored["measured"]
    misses = {level: measured - scored[f"q{100 * level:02.0f}"] for level in (0.05, 0.5, 0.95)}
    expected = pd.DataFrame(
        {
            "mae": (scored["point"] - measured).abs(),
            "bias": scored["point"] - measured,
            "pinball": sum(np.maximum(level * miss, (level - 1) * miss) for level, miss in misses.items()) / 3,
            "picp90": 100.0 * measured.between(scored["q05"], scored["q95"]),
        }
    )
    metrics = fortnight.lake.runs.read_table(run_id, "metrics").query("fold == 'all'")
    metrics = metrics.set_index(["periods", "model", "lead_minutes"]).sort_index()
    own = metrics.loc["all", "published"][list(expected)]
    np.testing.assert_allclose(own.loc[0], expected.mean())
    np.testing.assert_allclose(own.drop(0), expected.groupby(scored["lead_minutes"]).mean())
    days = fortnight.lake.runs.read_table(run_id, "review_days").set_index("day")
    np.testing.assert_allclose(days[list(expected)], expected.groupby((scored["valid_time"] - HOUR).dt.date).mean())

    # The forecast of 27 March had no recent measurement, so persistence is checked on days that it does not reach.
    held = (fortnight.power.reindex(scored["issue_time"]).to_numpy() - measured).abs()
    held_by_day = held.groupby((scored["valid_time"] - HOUR).dt.strftime("%Y-%m-%d")).mean()
    np.testing.assert_allclose(days.loc["2014-03-30":, "persistence_mae"], held_by_day["2014-03-30":], rtol=1e-5)
    assert metrics.loc[("against vendor", "vendor", 0), "mae"] == pytest.approx(0.1 * measured.mean())

    assert "stale" in days.loc["2014-03-27", "alerts"] and "stale" not in days.loc["2014-03-30", "alerts"]
    assert f"{exported['measured'].isna().sum()} lacked a measurement" in text
    assert "1 was missed" in text
    report = (fortnight.folder / f"lake/reports/{run_id}.html").read_text()
    assert all(title in report for title in ("The worst days", "The newest forecast", "Against vendor"))


def test_the_revenue_is_that_of_the_published_files_to_the_cent(fortnight):
    rows = fortnight.handed_in("day")
    assert (rows["delivery_day"] == "2014-03-30").sum() == 92 and (rows["day_ahead_price"] < 0).mean() > 0.1
    text, out, run_id = fortnight.review("--schedule day")
    money = ScheduleReview(fortnight.lake, run_id).money
    bids = {"bid": "bid_mwh", "mean": "mean_mwh", "median": "q50", "perfect forecast": "delivered"}
    for entry, column in bids.items():
        revenue = rows[column] * rows["day_ahead_price"] + imbalance_revenue(rows, rows[column])
        cost = rows["delivered"] * rows["day_ahead_price"] - revenue
        assert money.loc[entry, "revenue"] == pytest.approx(revenue.sum(), abs=0.005)
        assert money.loc[entry, "imbalance_cost"] == pytest.approx(cost.sum(), abs=0.005)
        if entry == "bid":
            np.testing.assert_allclose(out.query("period == 'interval'")["revenue"], revenue, atol=1e-6)
            assert f"The bid earned {revenue.sum():,.2f} EUR" in text
    assert money.loc["persistence", "gain_margin"] > 0
    assert "76 lacked a measurement and 4 lacked a price" in text
    assert "12 came on time; 1 late: 2014-04-03 (1h late); 1 missed: 2014-03-26" in text


def test_a_revision_trades_its_change_at_the_intraday_price(fortnight):
    rows = fortnight.handed_in("noon")
    sold = fortnight.handed_in("day")["bid_mwh"].reindex(rows.index)
    sales = sold * rows["day_ahead_price"] + (rows["bid_mwh"] - sold) * rows["intraday_price"]
    _, out, _ = fortnight.review("--schedule noon")
    revenue = out.query("period == 'interval'")["revenue"]
    assert revenue.count() > 400
    np.testing.assert_allclose(revenue, sales + imbalance_revenue(rows, rows["bid_mwh"]), atol=1e-6)


def test_a_review_as_of_a_time_knows_nothing_later(fortnight):
    as_of = pd.Timestamp("2014-03-30T08:30Z")
    _, rows, _ = fortnight.review(f"--as-of {as_of.isoformat()} --start 2014-03-29")
    assert pd.to_datetime(rows["issue_time"]).unique().tolist() == [pd.Timestamp("2014-03-29T10:00Z")]
    assert pd.to_datetime(rows.dropna(subset="measured")["valid_time"]).max() == as_of.floor("h")

    _, rows, _ = fortnight.review(f"--schedule day --as-of {as_of.isoformat()} --start 2014-03-30")
    assert set(rows["delivery_day"]) == {"2014-03-30"}
    ends = pd.to_datetime(rows["end"], utc=True)
    assert ends[rows["delivered_mwh"].notna()].max() == as_of.floor("h")
    assert ends[rows["revenue"].notna()].max() == as_of.floor("h") - HOUR


def test_each_week_the_past_seven_days_are_reviewed_and_shown(fortnight, monkeypatch):
    shown = {}
    monkeypatch.setattr("tasks.artifacts.markdown", lambda key, text, description: shown.update({key: text}))
    space = Workspace(fortnight.lake, load_config(fortnight.folder / "wind.toml"))
    review_past_week(space, "2014-03-31T06:00Z")
    assert "6 forecasts were published from 2014-03-24" in shown["review-hill"]
    assert "6 delivery days, 2014-03-24 to 2014-03-30" in shown["review-schedule-day"]
    review_past_week(space, "2014-03-10T06:00Z")
    assert "Nothing was published" in shown["review-forecasts"]


@pytest.mark.parametrize(
    ("minutes", "end", "told"),
    [
        ([0, 10, 20, 30], "2020-01-01T00:40Z", "None was missed"),
        ([0, 10, 20, 60, 70], None, "3 were missed"),
        ([0, 10, 20], "2020-01-01T00:45Z", "2 were missed"),
        ([0, 60, 1440, 1500, 2880], None, "irregular times; the longest gap was 23h"),
    ],
)
def test_missed_forecasts_are_counted_at_their_usual_rate(minutes, end, told):
    issue_times = pd.Timestamp("2020-01-01T00:00Z") + pd.to_timedelta(minutes, "min")
    assert told in forecast_deliveries(issue_times, ReviewRequest(end=end))


def test_without_a_start_very_many_rows_are_cut_to_the_last_months(fortnight, monkeypatch):
    monkeypatch.setattr("wind.operations.review.forecasts.ENOUGH_ROWS", 100)
    text, rows, _ = fortnight.review("")
    assert len(rows) == 4 * 44 and "from before 2014-04-01 are left out" in text


def test_a_period_that_is_not_measured_yet_says_so(fortnight):
    text, rows, _ = fortnight.review("--start 2014-03-29 --as-of 2014-03-29T10:00Z")
    assert "has been measured yet" in text and rows["measured"].isna().all()
    text, rows, _ = fortnight.review("--schedule day --start 2014-03-30 --as-of 2014-03-29T10:00Z")
    assert "has been measured yet" in text and rows["revenue"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--start 2015-01-01", "Nothing was published for 'hill' from 2015-01-01.*issued 2014-04-04"),
        ("--schedule day --start 2014-03-26 --end 2014-03-27", "Nothing was published.*1 missed.*from 2014-03-23"),
        ("--start 2014-04-01 --end 2014-03-01", "not after --start"),
        ("--site hil", "hill"),
    ],
)
def test_a_period_with_nothing_published_is_refused_in_plain_words(fortnight, options, message):
    with pytest.raises(WindError, match=message):
        fortnight.wind(f"review {options}")


def test_a_portfolio_and_a_site_are_reviewed_across_a_change_of_horizon_and_quantiles(tmp_path, turbine, webhook):
    project = Project(tmp_path, turbine, webhook)
    project.configure(NORTH + schedule_of("north"))
    project.run("refresh", GATE)
    project.configure(NORTH, horizon='6h"\nquantiles = [0.05, 0.3, 0.95]\n#')
    project.run("refresh", GATE + HOUR)
    project.configure(NORTH + schedule_of("north"))

    out = tmp_path / "out.parquet"
    text = project.wind(f"review --site north --site dale --out {out}", GATE + 30 * HOUR).stdout
    rows = pd.read_parquet(out).query("site == 'north'")
    assert len(rows) == 44 + 6 and rows["measured"].count() == 30 + 6
    metrics = project.lake.runs.read_table(project.lake.runs.last("review")["id"], "metrics", "north").iloc[0]
    assert (metrics["rows"], metrics["fallback"]) == (36, 100)
    assert metrics["mae"] == pytest.approx((rows["point"] - rows["measured"]).abs().mean())
    assert "so these quantiles are not scored" in text and "no model 100%" in text

    text = project.wind(f"review --schedule day --out {out}", GATE + 30 * HOUR).stdout
    delivered = pd.read_parquet(out)["delivered_mwh"].dropna()
    np.testing.assert_allclose(delivered, 2 * project.power[GATE + 14 * HOUR :][:17].clip(0, CAPACITY_KW) / 1000)
    assert "no bid" in text

    for path in (tmp_path / "lake/measurements").rglob("dale.parquet"):
        path.write_text("damaged")
    review = review_forecasts(project.lake, project.config, ["dale", "hill"], ReviewRequest())
    assert review.scored == ["hill"] and list(review.failures) == ["The review of dale"]
