import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from wind import WindError
from wind.evaluate import plan, summary_table, verdicts
from wind.evaluate.outside import Outside, read_outside
from wind.evaluate.scores import Observations
from wind.report import build_report

START, STEP = pd.Timestamp("2015-03-01", tz="UTC"), pd.Timedelta("10min")
TIMES = pd.date_range(START, periods=150, freq=STEP)
DAY = {"target": "power", "tests": ["2015-03-01/2015-03-02"], "train_days": 7}


@pytest.fixture
def written(tmp_path):
    def write(table, name="acme.csv", **style):
        pd.DataFrame(table).to_csv(tmp_path / name, index=False, **style)
        return str(tmp_path / name)

    return write


def test_a_vendor_is_scored_and_tested_on_the_rows_that_it_has(lake, site, run, written):
    power = site.observed("power")
    guess = (power[TIMES] + np.random.default_rng(0).normal(0, 300, len(TIMES))).round()
    vendor = pd.DataFrame({"valid_time": TIMES, "forecast": guess, "P10": guess - 200, "P20": guess - 99})
    vendor = vendor.assign(P90=guess + 200).drop(TIMES[40:60])
    run_id, read = run(against=[written(vendor)], **DAY)

    ours = read("backtests").query("model == 'linear'")
    both = ours.merge(vendor, on="valid_time").assign(measured=lambda rows: rows["valid_time"].map(power))
    scores = (
        read("metrics").query("periods == 'against acme' and fold == 'all' and lead_minutes == 0").set_index("model")
    )
    assert scores["rows"].to_dict() == dict.fromkeys(["acme", "linear", "persistence", "climatology"], 432 - 60)
    errors = {}
    for name, (point, low, high) in {"linear": ("point", "q10", "q90"), "acme": ("forecast", "P10", "P90")}.items():
        errors[name] = (both[point] - both["measured"]).abs()
        misses = {0.1: both["measured"] - both[low], 0.9: both["measured"] - both[high]}
        pinball = np.mean([np.maximum(level * miss, (level - 1) * miss) for level, miss in misses.items()])
        assert scores.loc[name, ["mae", "pinball"]].tolist() == pytest.approx([errors[name].mean(), pinball])
    test = read("outside_tests").query("model == 'linear' and metric == 'mae' and lead_minutes == 10").iloc[0]
    first = both["lead_minutes"] == 10
    assert test["paired"] == pytest.approx(ttest_rel(errors["linear"][first], errors["acme"][first]).statistic)
    assert test["finding"] == "better"

    assert set(read("metrics").query("periods == 'all' and fold == 'all' and lead_minutes == 0")["rows"]) == {432}
    assert "acme" in set(summary_table(lake, run_id)["model"])
    told = " ".join(verdicts(lake, run_id)[0].answer)
    assert all(text in told for text in ("lacked 60 of the 432", "known in advance", "at 0.2 are not scored"))
    assert "On the rows of acme" in build_report(lake, run_id)


def test_a_point_forecast_that_is_persistence_ties_with_it(lake, site, run, written):
    rows = [(time, time + lead * STEP, site.observed("power")[time] / 1000) for time in TIMES for lead in (1, 2, 3)]
    run_id, read = run(against=[written(pd.DataFrame(rows, columns=["issue_time", "valid_time", "power_mw"]))], **DAY)
    scores = read("metrics").query("model == 'acme'")
    assert scores["skill_mae"].to_numpy() == pytest.approx(0, abs=1e-3)
    assert scores["pinball"].isna().all()
    assert "acme lacked 0 of" in build_report(lake, run_id)


@given(st.sets(st.tuples(st.integers(-30, 90), st.integers(1, 8)), min_size=1, max_size=25))
def test_each_forecast_meets_the_latest_that_was_issued_no_later(site, pairs):
    """The vendor's value is the minute at which it was issued."""
    rows = [(START + pd.Timedelta(minutes=minute), START + step * STEP, float(minute)) for minute, step in pairs]
    table = pd.DataFrame(rows, columns=["issue_time", "valid_time", "point"])
    table = table.astype(dict.fromkeys(["issue_time", "valid_time"], "datetime64[ns, UTC]"))
    values, _ = Outside("acme", "", table, (), (), STEP).matched(
        Observations.of(site, "power", {"": TIMES[:6].as_unit("ns")}, 3)
    )
    for issue, lead in np.ndindex(6, 3):
        known = [minute for minute, step in pairs if step == issue + lead + 1 and minute <= 10 * issue]
        np.testing.assert_equal(values[issue, lead, 0], max(known, default=np.nan))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Power (MW)": 0.5}, {"point": 500}),
        ({"whatever": 500}, {"point": 500}),
        ({"energy_kwh": 50}, {"point": 300}),
        ({"forecast (%)": 10}, {"point": 205}),
        ({"wind_speed_forecast": 7, "power_forecast": 500, "actual_power": 1}, {"point": 500}),
        ({"q05": 1, "q50": 2, "q97_5": 3, "spread": 9}, {"point": 2, "q05": 1, "q50": 2, "q97_5": 3}),
        ({"mean_mw": 2, "0.1": 1, "0.9": 3}, {"point": 2000, "q10": 1000, "q90": 3000}),
        ({"P90": 1, "P50": 2, "P25": 3}, {"point": 2, "q10": 1, "q50": 2, "q75": 3}),
    ],
)
def test_columns_and_units_are_understood(site, written, columns, expected):
    [found] = read_outside([written({"valid_time": TIMES, **columns})], site, "power")
    assert found.table.drop(columns="valid_time").iloc[0].to_dict() == pytest.approx(expected)


def test_a_file_may_hold_several_sites_and_models(site, written):
    names = [("hill", "a", 1), ("hill", "b", 2), ("dale", "a", 3)]
    table = pd.concat(pd.DataFrame({"time": TIMES, "site": at, "model": by, "point": kw}) for at, by, kw in names)
    found = read_outside([written(table, sep=";")], site, "power", taken=["acme:b"])
    assert {each.name: set(each.table["point"]) for each in found} == {"acme:a": {1}, "acme:b-outside": {2}}
    [other] = read_outside([written(table[table["site"] == "dale"])], site, "power")
    assert "Its site is 'dale', and it is scored against 'hill'." in other.notes


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"valid_time": TIMES + pd.Timedelta(days=40), "point": 900}, "none of the backtest's rows"),
        ({"issue_time": TIMES - STEP / 2, "valid_time": TIMES, "point": 900}, "none of the backtest's rows"),
        ({"valid_time": TIMES, "point": 0.9}, "put its unit in each header"),
        ({"valid_time": TIMES, "point": 900_000}, "put its unit in each header"),
        ({"valid_time": TIMES, "one": 900, "other": 800}, "name its column 'point'"),
        ({"valid_time": TIMES, "q10": 700, "q90": 800}, "no point forecast or median"),
        ({"valid_time": TIMES.repeat(2), "point": np.arange(300)}, "different forecasts for"),
        ({"valid_time": TIMES, "site": ["east", "west"] * 75, "point": 900}, "has no 'hill'"),
    ],
)
def test_a_file_that_cannot_be_scored_is_refused_before_any_fit(site, ask, written, table, cause):
    with pytest.raises(WindError, match=rf"acme\.csv: .*{cause}"):
        plan(site, ask(against=[written(table)], **DAY))


def test_times_without_a_zone_are_read_in_the_one_that_is_given(site, written):
    file = written({"valid_time": TIMES.tz_convert("Europe/Paris").tz_localize(None), "point": 100.0})
    [outside] = read_outside([file], site, "power", timezone="Europe/Paris")
    assert list(outside.table["valid_time"]) == list(TIMES)
    assert not any("UTC" in note for note in outside.notes)
