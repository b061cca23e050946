import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from wind.core.errors import LakeError, WindError
from wind.core.problems import Problem
from wind.engine.forecaster import Forecaster
from wind.lake.locks import lock
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.retraining import train
from wind.operations.monitor.status import fleet_health, site_status
from wind.operations.monitor.whole_runs import report, reporting, run_health
from wind.operations.plan import RunPlan
from wind.operations.run import one_by_one, run

NOW = pd.Timestamp("2014-01-20T06:00Z")


@pytest.fixture
def trained(farm, webhook):
    farm.configure(webhook.table, model="persistence")
    ingest_sources(farm.lake, "hill", farm.config)
    site, settings = farm.lake.site("hill", farm.config), farm.lake.settings("hill", farm.config)
    train(farm.lake, site, settings, farm.config, as_of="2014-01-20")
    return farm


@pytest.fixture
def found(monkeypatch):
    """The findings that every model will give."""
    issue, findings = Forecaster.issue, []
    monkeypatch.setattr(
        Forecaster, "issue", lambda *given, **more: replace(issue(*given, **more), problems=findings[:])
    )
    return findings


def told(webhook):
    return [[alert["message"] for alert in post["alerts"]] for post in webhook.received]


def refresh_all(farm, result=None, kind="refresh", now=NOW):
    plan = RunPlan.of_fleet(farm.lake, farm.config, kind, now)
    return run(plan, (lambda plan: {"hill": result}) if result else one_by_one).outcomes[0]


def test_an_alert_is_the_same_whatever_its_words_and_another_with_another_subject_or_cause(trained, webhook, found):
    problems = [
        Problem("sensor", "wind_speed_ms", "stuck", "The anemometer is frozen."),
        Problem("sensor", "wind_speed_ms", "stuck", "Quite other words."),
        Problem("sensor", "wind_speed_ms", "missing", "Quite other words."),
        Problem("sensor", "temperature_c", "missing", "Quite other words."),
    ]
    posts = []
    for hour, problem in enumerate(problems, 1):
        found[:] = [problem]
        assert [alert.message for alert in trained.refresh(f"2014-01-20T0{hour}:00").alerts] == [problem.message]
        posts.append(len(webhook.received))
    assert posts == [1, 1, 2, 3]


def test_alerts_of_an_earlier_release_are_not_sent_again(trained, webhook, found):
    old = {"site": "hill", "since": "2014-01-19T00:00:00Z", "delivered": True}
    stored = [{"kind": "weather", "message": "Old words.", **old}, {"kind": "sensor", "message": "Over.", **old}]
    trained.lake.store.write({"status/hill.json": json.dumps({"alerts": stored, "checked": old["since"]}).encode()})
    found += [Problem("weather", "a", "stopped", "New words."), Problem("weather", "b", "stopped", "A second cause.")]
    trained.refresh("2014-01-20T01:00")
    alerts = trained.refresh("2014-01-20T02:00").alerts
    assert [(alert.subject, alert.since.day) for alert in alerts] == [("a", 19), ("b", 20)]
    assert told(webhook) == [["A second cause."]]


def test_each_cause_is_told_once_and_clears_when_it_is_gone(trained, webhook, found):
    found += [
        Problem("weather", "u100", "faulty", "u100 stopped 2h ago."),
        Problem("weather", "v100", "faulty", "v100 is in km/h."),
    ]
    assert trained.refresh("2014-01-20T01:00").published.warnings == [finding.message for finding in found]
    found[0] = Problem("weather", "u100", "faulty", "u100 stopped 3h ago.")
    trained.refresh("2014-01-20T02:00")
    found[1] = Problem("weather", "t2", "faulty", "t2 is missing.")
    trained.refresh("2014-01-20T03:00")
    assert told(webhook) == [["u100 stopped 2h ago.", "v100 is in km/h."], ["t2 is missing."]]
    assert (
        "weather: u100 stopped 3h ago.\n  weather: t2 is missing.\n"
        in trained.wind("status", "--as-of", str(NOW)).output
    )
    assert fleet_health(trained.lake, ["hill"]).loc[0, ["last forecast", "alerts"]].tolist() == [
        pd.Timestamp("2014-01-20T03:00Z"),
        "weather",
    ]
    found.clear()
    assert (trained.refresh("2014-01-20T04:00").alerts, len(webhook.received)) == ([], 2)


def test_a_forecast_on_request_raises_alerts_unless_it_looks_back(trained, webhook, found):
    found.append(Problem("sensor", "anemometer", "faulty", "The anemometer is frozen."))
    refresh_all(trained, kind="forecast")
    found.clear()
    assert refresh_all(trained, kind="forecast", now=NOW - pd.Timedelta("1h")).alerts == []
    [state] = site_status(trained.lake, trained.config, "hill", NOW)
    assert [[alert.message for alert in state.alerts]] == told(webhook) == [["The anemometer is frozen."]]


def test_a_failed_delivery_is_shown_and_made_up_for_even_after_its_cause_is_gone(trained, webhook, found):
    webhook.code = 500
    found.append(Problem("sensor", "anemometer", "faulty", "The anemometer is frozen."))
    trained.refresh("2014-01-20T01:00")
    found.clear()
    trained.refresh("2014-01-20T02:00")
    assert "webhook did not take the alert (it answered 500)" in trained.wind("status").output
    webhook.code = 200
    trained.refresh("2014-01-20T03:00")
    trained.refresh("2014-01-20T04:00")
    assert (told(webhook), "now over" in webhook.received[0]["text"]) == ([["The anemometer is frozen."]], True)
    assert "webhook" not in trained.wind("status").output


def test_rows_of_the_future_are_told_and_stop_nothing(trained, webhook):
    rows = trained.data[-40:].copy()
    rows.loc[rows.index[-1], "time"] = pd.Timestamp("2099-01-01T00:00Z")
    trained.deliver("odd", rows)
    outcome = trained.refresh("2014-01-21T01:00")
    assert (outcome.failures, outcome.published.fallback) == ([], False)
    assert "odd.csv are stamped in the future" in webhook.received[0]["text"]


def test_a_declared_delay_is_not_staleness_and_holds_back_only_a_replay(farm):
    farm.configure(measurement_delay="6h")
    stale = ["stale" in {alert.kind for alert in farm.refresh(f"2014-01-22T{hour}:00").alerts} for hour in ("08", "09")]
    assert stale == [False, True]
    newest = [farm.refresh(now).published.last_measured for now in ("2014-01-22T01:00Z", NOW)]
    assert newest == [pd.Timestamp("2014-01-21T23:50Z"), NOW - pd.Timedelta("6h")]


def test_the_heartbeat_follows_good_runs_only_and_no_url_is_stored(trained, webhook):
    refresh_all(trained)
    assert (webhook.fetched, webhook.received) == (["/secret-beat"], [])
    lost = refresh_all(trained, OSError("the worker died"))
    assert ([each.message for each in lost.failures], len(webhook.fetched)) == (*told(webhook), 1)
    webhook.moved = {"/secret-beat": (404, None)}
    assert refresh_all(trained).alerts == []
    assert "heartbeat was not taken (it answered 404)" in webhook.received[1]["text"]
    assert not [path for path in Path(trained.lake.url).rglob("*.json") if "secret-" in path.read_text()]


def test_a_failed_run_is_told_once_and_stands_until_one_ends(trained, webhook):
    for _ in range(2):
        with (
            pytest.raises(ZeroDivisionError),
            reporting(trained.config, "refresh"),
            reporting(trained.config, "refresh", trained.lake),
        ):
            raise ZeroDivisionError("why")
    report(trained.config, "refresh", "killed", "It was killed.", trained.lake)
    assert told(webhook) == [["The refresh run failed. ZeroDivisionError: why"], ["It was killed."]]
    assert "The refresh run\n  run: It was killed." in trained.wind("status").output
    refresh_all(trained)
    report(trained.config, "schedule", "killed", "It was killed.", trained.lake)
    assert [kind for kind, health in run_health(trained.lake, trained.config).items() if health.alerts] == ["schedule"]
    with reporting(trained.config, "schedule", trained.lake):
        pass
    assert run_health(trained.lake, trained.config)["schedule"].alerts == []


def test_a_lake_that_cannot_be_opened_reaches_the_webhook(trained, webhook):
    Path(trained.lake.url, "format.json").write_text("")
    assert isinstance(trained.wind("nightly").exception, LakeError)
    assert "format.json is damaged" in webhook.received[0]["text"]


@pytest.mark.parametrize(
    ("name", "published"), [("forecasts-hill", False), ("status-hill", True), ("nightly-hill", True)]
)
def test_a_stuck_lock_times_out_with_an_alert(trained, webhook, monkeypatch, name, published):
    monkeypatch.setenv("WIND_LOCK_WAIT", "0s")
    with lock(trained.lake.store, name):
        outcome = trained.night(21) if name == "nightly-hill" else trained.refresh(NOW.tz_localize(None))
    assert (f"_locks/{name}" in webhook.received[0]["text"], len(outcome.failures)) == (True, 1)
    assert bool(outcome.published) == published
    assert trained.refresh("2014-01-21T03:00").failures == []


def test_status_tells_a_monitor_of_an_overdue_forecast(trained):
    trained.refresh(NOW.tz_localize(None))
    fresh, late = (trained.wind("status", "--check", "--json", "--as-of", f"2014-01-20T07:{at}") for at in (10, 11))
    assert (fresh.exception, type(late.exception)) == (None, WindError)
    assert [json.loads(result.stdout)["overdue"] for result in (fresh, late)] == [[], ["hill"]]
    assert json.loads(fresh.stdout)["sites"][0]["last_issued"] == "2014-01-20T06:00:00+00:00"
    assert trained.wind("status", "--as-of", "2015-01-01").exit_code == 0
