from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wind.config.sections import Alerts
from wind.core.errors import ModelError
from wind.core.schema import quantile_levels
from wind.engine.forecaster import Forecaster
from wind.operations import site_run
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.retraining import train
from wind.operations.models.rollback import rollback, unpin
from wind.operations.monitor.scoring import Accuracy, judge
from wind.operations.monitor.status import site_status
from wind.operations.outcome import SitesFailed, raise_failures
from wind.operations.publish.forecasts import forecast

SEARCH = """[sites.hill.set.tuning.learner]
optimizer = "random"
agents = 2
iterations = 1
space.l2 = { low = 0.01, high = 10 }"""
TUNED = f"set.learner.l2 = 1\n{SEARCH}"


def kinds(outcome):
    return {alert.kind for alert in outcome.alerts}


def served(outcome):
    return outcome.published.table["model_version"][0]


def pinball(table, data):
    observed = data.set_index("time")["power_kw"].clip(0, 2050).reindex(table["valid_time"]).to_numpy()
    misses = [(observed - table[column], level) for column, level in quantile_levels(table.columns).items()]
    return np.nanmean([np.where(miss > 0, level * miss, (level - 1) * miss) for miss, level in misses])


def test_both_models_are_judged_on_rows_that_neither_has_seen(farm):
    first, second = farm.night(14), farm.night(15)
    assert (first.decision.promoted, first.failures, second.failures) == (True, [], [])
    assert second.published.table["issue_time"][0] == pd.Timestamp("2014-01-15T02:00Z")
    decision, known = second.decision, farm.data[farm.data["time"] <= "2014-01-15T02:00Z"]
    times = pd.date_range(decision.judged_from, "2014-01-15T01:50Z", freq="10min")
    for role in ("challenger", "champion"):
        model = farm.lake.models.load("hill", "power", getattr(decision, role))
        assert model.trained_until < decision.judged_from
        assert getattr(decision, f"{role}_pinball") == pytest.approx(pinball(model.predict(known, times), known))
    assert decision.promoted == (decision.challenger_pinball <= decision.champion_pinball)
    scores = pd.read_parquet(f"{farm.lake.url}/scores")
    assert scores["pinball"].tolist() == pytest.approx([pinball(first.published.table, known)])
    record = farm.lake.runs.list()[0]
    assert (record["status"], record["seed"], record["inputs"]) == (
        "completed",
        {"hill": 0},
        {"hill": second.published.inputs},
    )


def test_a_worse_challenger_is_kept_out_and_a_better_one_gets_in(farm):
    farm.configure(model="climatology")
    weak = served(farm.night(14))
    farm.configure(model="linear")
    strong = served(farm.night(15))
    farm.configure(model="climatology")
    third = farm.night(16)
    assert weak != strong == served(third)
    assert (third.decision.promoted, "is worse than" in third.decision.reason) == (False, True)


def test_a_rerun_trains_and_publishes_nothing(farm, monkeypatch):
    first = farm.night(14)
    monkeypatch.setattr(Forecaster, "fit", None)
    again = farm.night(14)
    assert (again.failures, again.published.new, again.decision) == ([], False, first.decision)
    assert len(farm.ledger.decisions) == 1


def test_no_challenger_is_trained_on_rows_without_measurements(farm):
    farm.data.loc[farm.data["time"] > "2014-01-13", "power_kw"] = np.nan
    farm.deliver("first", farm.data)
    assert [farm.night(day).decision.challenger is None for day in (14, 15)] == [False, True]


def test_later_data_and_later_models_do_not_reach_an_earlier_night(farm, tmp_path):
    farm.night(20)
    latest = farm.ledger.champion()
    assert farm.refresh("2014-01-19").published.fallback
    with_future = farm.night(14).published.table
    assert farm.ledger.champion() == latest
    farm.lake = type(farm.lake)(tmp_path / "other")
    farm.deliver("first", farm.data[farm.data["time"] <= "2014-01-14T02:00Z"])
    pd.testing.assert_frame_equal(farm.night(14).published.table, with_future)


def test_searches_are_repeated_on_schedule_and_on_drift(farm, monkeypatch):
    farm.configure(f"{TUNED}\n[nightly]\nretune_every = '5d'")
    assert [farm.night(day).decision.searched for day in (12, 13, 17)] == [True, False, True]
    assert len(pd.read_parquet(f"{farm.lake.url}/trials")["run"].unique()) == 2
    drifted = Accuracy(
        forecasts=9, skill=-1, earlier_skill=0, coverage=0.5, level=0.9, drifted=True, coverage_lost=True
    )
    monkeypatch.setattr(site_run, "score_published", lambda *arguments: drifted)
    nights = [farm.night(day) for day in (18, 20)]
    assert [night.decision.searched for night in nights] == [False, True]
    assert kinds(farm.refresh("2014-01-20T06:00")) == {"drift", "coverage"}


def test_between_searches_the_latest_challenger_is_updated_unless_it_is_damaged(farm):
    farm.configure(f'set.learner = "scn"\n{SEARCH}', target="wind_speed")

    def begins_anew(day):
        decision = farm.night(day).decision
        return "curves" in farm.lake.models.load("hill", "wind_speed", decision.challenger).diagnostics, decision

    (first, _), (second, decision) = begins_anew(14), begins_anew(15)
    Path(farm.lake.url, "models/hill/wind_speed", decision.challenger, "model.safetensors").write_bytes(b"")
    assert (first, second, begins_anew(16)[0]) == (True, False, True)


def test_a_recipe_without_a_search_is_updated_until_a_full_fit_is_due_or_its_history_has_grown(farm, monkeypatch):
    fit, starts = Forecaster.fit, []

    def watched(model, site, until, *more, start=None, **options):
        starts.extend([(start.trained_until, until)] if start else [])
        return fit(model, site, until, *more, start=start, **options)

    monkeypatch.setattr(Forecaster, "fit", watched)
    farm.configure("[nightly]\nretune_every = '4d'", model="persistence")
    decisions = [farm.night(day).decision for day in (10, 11, 13, 18, 19, 22)]
    assert [decision.updated for decision in decisions] == [False, True, False, False, True, False]
    assert (len(starts), all(older <= until for older, until in starts)) == (2, True)
    assert not any(decision.searched for decision in decisions)


def test_a_sensor_that_turns_noisy_loses_coverage(farm):
    later = farm.data["time"] > "2014-01-13"
    farm.data.loc[later, "power_kw"] = np.random.default_rng(0).uniform(0, 2050, later.sum())
    farm.deliver("first", farm.data)
    farm.configure("set.adaptive = false")
    farm.night(12)
    rollback(farm.lake, "hill", "power", farm.ledger.champion(), pin=True)
    for time in pd.date_range("2014-01-14", "2014-01-20", freq="12h"):
        farm.refresh(time)
    assert "coverage" in kinds(farm.night(21))


@pytest.mark.parametrize(
    ("days", "loss", "scatter", "drifted"),
    [(10, 0.9, 0.1, False), (10, 1.3, 0.1, True), (4, 2, 0, False), (10, 1.3, 1.2, False)],
)
def test_drift_needs_size_and_evidence(days, loss, scatter, drifted):
    def scores(start, days, pinball):
        times = pd.date_range(start, periods=days, tz="UTC")
        fixed = {"fallback": False, "persistence_pinball": 1.0, "level": 0.9, "coverage": 0.88}
        return pd.DataFrame({"issue_time": times, "pinball": pinball, **fixed})

    recent = scores("2015-06-01", days, loss + scatter * (-1) ** np.arange(days))
    accuracy = judge(recent, scores("2015-05-01", 30, 0.9), Alerts())
    assert (accuracy.skill, accuracy.earlier_skill) == pytest.approx((1 - loss, 0.1))
    assert (accuracy.drifted, accuracy.coverage_lost) == (drifted, False)
    calm = recent.assign(pinball=recent["pinball"] / 3, persistence_pinball=1 / 3)
    assert not judge(calm, scores("2015-05-01", 30, 0.9), Alerts()).drifted


def test_when_training_fails_the_champion_forecasts(farm, monkeypatch):
    champion = served(farm.night(14))
    fit = Forecaster.fit

    def failing(self, *arguments, **options):
        return fit(self, *arguments, **options) if self.name == "persistence" else 1 / 0

    monkeypatch.setattr(Forecaster, "fit", failing)
    night = farm.night(15)
    assert (served(night), kinds(night)) == (champion, {"training"})
    assert "ZeroDivisionError" in farm.ledger.decisions[-1].reason
    with pytest.raises(SitesFailed, match="1 of 1 sites failed: hill"):
        raise_failures([night])


def test_a_young_site_gets_a_marked_fallback_and_is_not_broken(farm):
    night = farm.night(1)
    assert (night.failures, kinds(night)) == ([], {"training", "fallback"})
    assert night.published.table["fallback"].all() and set(night.published.table["state"]) == {"no model"}


def test_stale_data_is_marked_told_once_and_cleared(farm, webhook, turbine):
    farm.configure(webhook.table)
    farm.night(20)
    webhook.code = 500
    night = farm.night(25)
    assert (night.failures, kinds(night), night.published.fallback) == ([], {"stale", "fallback"}, True)
    assert "webhook" in night.notes[-1]
    webhook.code = 200
    farm.refresh("2014-01-25T03:00")
    farm.refresh("2014-01-25T04:00")
    assert [{alert["kind"] for alert in post["alerts"]} for post in webhook.received] == [{"stale", "fallback"}]
    assert kinds(site_status(farm.lake, farm.config, "hill", pd.Timestamp("2014-01-25T04:00Z"))[0]) == kinds(night)
    farm.deliver("late", turbine[len(farm.data) :][:600])
    assert kinds(farm.refresh("2014-01-25T05:00")) == set()


def test_a_corrupt_champion_gives_way_to_the_one_before_then_to_the_fallback(farm):
    farm.configure(model="climatology")
    older = served(farm.night(14))
    farm.configure()
    newer = served(farm.night(15))
    for version, hour, stand_in in ((newer, 6, older), (older, 7, "none")):
        file = Path(farm.lake.url, "models/hill/power", version, "model.safetensors")
        file.write_bytes(file.read_bytes()[:-1] + b"\1")
        outcome = farm.refresh(f"2014-01-15T{hour}:00")
        assert (served(outcome), "model" in kinds(outcome)) == (stand_in, True)
    with pytest.raises(ModelError, match="corrupt"):
        rollback(farm.lake, "hill", "power")
    healed = farm.night(16)
    assert (healed.decision.promoted, kinds(healed)) == (True, set())


def test_a_changed_horizon_replaces_the_champion(farm):
    farm.night(14)
    farm.configure(horizon="2h")
    assert len(farm.night(15).published.table) == 12


def test_a_neighbour_without_data_does_not_stop_the_forecast(farm):
    farm.configure("[sites.dale]\nsources = 'dale.csv'", neighbours=["dale"])
    night = farm.night(14)
    assert ("dale" in night.failures[0].message, night.published.fallback) == (True, False)


def test_rollback_pin_and_retention(farm):
    farm.configure("[retention]\nmodels = 1\nruns = 2")
    ingest_sources(farm.lake, "hill", farm.config)
    lake, site, settings = farm.lake, farm.lake.site("hill", farm.config), farm.lake.settings("hill", farm.config)
    a, b, c = (train(lake, site, settings, farm.config, as_of=f"2014-01-{day}").version for day in (10, 11, 12))
    assert forecast(lake, site, settings, as_of="2014-01-11T12:00").table["model_version"][0] == b
    assert rollback(lake, "hill", "power").challenger == b
    assert rollback(lake, "hill", "power", pin=True).challenger == a
    with pytest.raises(ModelError, match="no earlier champion"):
        rollback(lake, "hill", "power")
    assert "pinned" in train(lake, site, settings, farm.config, as_of="2014-01-13").notes[-1]
    assert [served(farm.night(day)) for day in (14, 15, 16)] == [a] * 3
    stored = {path.name for path in Path(lake.url, "models/hill/power").iterdir()}
    assert (len(stored), a in stored, c in stored) == (2, True, False)
    assert (len(lake.runs.list("nightly")), lake.forecasts.read()["issue_time"].nunique()) == (2, 4)
    assert unpin(lake, "hill", "power")
    assert farm.night(17).decision.challenger is not None
