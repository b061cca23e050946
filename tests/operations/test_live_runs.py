"""What runs and commands publish, store and tell at the edges of time, through the command line where one exists."""

import io
import json
import re
import shlex
import shutil
from datetime import date

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from wind.config import load_config
from wind.core.problems import Problem
from wind.engine.forecaster import Forecaster
from wind.lake import Lake
from wind.operations.monitor.alerts import HealthCheck
from wind.operations.monitor.health import read_health, update_health
from wind.operations.plan import RunPlan
from wind.operations.run import run

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
GATE = pd.Timestamp("2014-02-01T11:00Z")
DELIVERY = date(2014, 2, 2)
TO_COME = pd.Timestamp.now("UTC").ceil("D") + DAY + 12 * HOUR
SITE = """
[sites.{0}]
sources = "{0}.csv"
availability.sources = "{0}-outages/*.csv"
capacity_kw = 2050
horizon = "{1}"
model = "persistence"
"""
NORTH = '[portfolios.north]\nsites = ["hill", "dale"]\n'


def schedule_of(site="hill", issue_at="11:00"):
    return f'[schedules.day]\nsite = "{site}"\ninterval = "60min"\nissue_at = "{issue_at}"\n'


class Project:
    """A folder with two hourly sites, whose files reach three days past the gate."""

    def __init__(self, folder, turbine, webhook):
        self.folder = folder
        self.webhook = webhook
        self.lake = Lake(folder / "lake")
        power = turbine.set_index("time")["power_kw"].resample("1h", closed="right", label="right").mean()
        self.power = power[: GATE + 3 * DAY]
        for site in ("hill", "dale"):
            (folder / f"{site}-outages").mkdir()
            self.deliver(site, self.power)
        self.configure()

    def deliver(self, site, power):
        power.to_csv(self.folder / f"{site}.csv")

    def declare_outage(self, site, start, end, known_from=None):
        table = pd.DataFrame({"start": [start], "end": [end], "available_kw": [0], "known_from": [known_from]})
        table.dropna(axis=1).to_csv(self.folder / f"{site}-outages/outage.csv", index=False)

    def configure(self, more="", horizon="44h"):
        sites = ["hill", "dale"] if "dale" in more else ["hill"]
        text = "".join(SITE.format(site, horizon) for site in sites)
        (self.folder / "wind.toml").write_text(f"{text}{more}{self.webhook.table}")
        self.config = load_config(self.folder / "wind.toml")

    def run(self, kind, now):
        return {each.site: each for each in run(RunPlan.of_fleet(self.lake, self.config, kind, now)).outcomes}

    def wind(self, command, now):
        words = shlex.split(command) + (["--as-of", now.isoformat()] if now else [])
        result = CliRunner().invoke(app, [*words, "--config", str(self.config.path), "--lake", self.lake.url])
        assert result.exception is None, result.exception
        return result

    def schedule(self, now):
        return pd.read_csv(io.StringIO(self.wind("schedule day", now).stdout), parse_dates=["start"])

    def status(self, now, site="hill"):
        return json.loads(self.wind(f"status --json --site {site}", now).stdout)["sites"][0]

    def alerts(self, now, kind):
        return [alert for alert in self.status(now)["alerts"] if alert["kind"] == kind]

    def follow_advice(self, message, now):
        return self.wind(re.search(r"(?:run:?|with:) wind (.*?)\.?$", message)[1], now)

    def posted(self, kind):
        return [alert["cause"] for post in self.webhook.received for alert in post["alerts"] if alert["kind"] == kind]

    def files(self):
        found = (path for path in self.folder.rglob("*") if path.is_file() and "_locks" not in path.parts)
        return {path: path.read_bytes() for path in found}


@pytest.fixture
def project(tmp_path, turbine, webhook):
    return Project(tmp_path, turbine, webhook)


def idle_hours(table):
    return table.query("period == 'interval' and mean_mwh < 1e-6")["start"].dt.hour.tolist()


def test_nothing_is_stored_or_sent_for_a_time_that_has_not_come(project):
    shift = pd.Timestamp.now("UTC").floor("h") - project.power.index[-1]
    for site in ("hill", "dale"):
        project.deliver(site, project.power.shift(freq=shift))
    project.configure(NORTH + schedule_of("north"))
    project.run("nightly", None)
    before = project.files(), list(project.webhook.received), list(project.webhook.fetched)

    night = project.run("nightly", TO_COME)
    assert [(each.failures, each.published.new, each.decision) for each in night.values()] == [([], None, None)] * 3
    assert "preview" in night["north"].schedules[0].status
    assert "a preview, not published" in project.wind("forecast", TO_COME).stdout
    said = project.wind("schedule day", TO_COME)
    assert "preview" in said.stderr and len(said.stdout.splitlines()) == 1 + 24 + 1
    project.wind("status", TO_COME)
    assert (project.files(), project.webhook.received, project.webhook.fetched) == before


def test_what_an_earlier_release_stored_for_the_future_hides_nothing(project):
    table = project.run("refresh", GATE)["hill"].published.table
    project.lake.forecasts.publish(table.assign(issue_time=TO_COME))
    project.lake.store.write({"status/hill.json": json.dumps({"checked": TO_COME.isoformat()}).encode()})
    exported = CliRunner().invoke(app, ["export", "--latest", "--lake", project.lake.url]).stdout
    assert set(pd.read_csv(io.StringIO(exported))["issue_time"]) == {GATE.isoformat()}
    project.run("refresh", GATE + 5 * DAY)
    assert project.posted("stale") == ["too old"]


def test_the_status_of_an_earlier_time_is_what_it_was_then(project):
    project.configure(horizon="2h")
    project.deliver("hill", project.power.drop(project.power[GATE - 2.3 * DAY : GATE - 1.9 * DAY].index))
    nights = pd.date_range(end=GATE, periods=5)
    then = []
    for night in nights:
        project.run("nightly", night)
        then.append(project.status(night))
    assert len({str(status["accuracy"]) for status in then}) > 2
    assert [bool(status["alerts"]) for status in then] == [False, False, True, False, False]
    assert [project.status(night) for night in nights] == then


def test_a_replay_leaves_the_standing_alerts_alone(project):
    project.run("nightly", GATE)
    project.run("nightly", GATE + 6 * DAY)
    standing = read_health(project.lake, "hill").alerts
    assert project.run("nightly", GATE + DAY)["hill"].alerts == []
    assert read_health(project.lake, "hill").alerts == standing != []


@pytest.mark.parametrize("site_is_new", [True, False])
def test_a_gate_from_before_the_site_or_the_schedule_is_neither_made_up_nor_missed(project, site_is_new):
    if not site_is_new:
        project.run("nightly", GATE - DAY)
    project.configure(schedule_of())
    evening = GATE + 10 * HOUR
    night = project.run("nightly", evening)["hill"]
    assert (night.schedules, night.alerts, project.alerts(evening + 5 * HOUR, "schedule")) == ([], [], [])
    preview = pd.read_csv(io.StringIO(project.follow_advice(night.notes[-1], evening).stdout))
    assert not preview["fallback"].any() and set(preview["issue_time"]) == {evening.isoformat()}
    assert not (project.folder / "schedules").exists()
    assert project.run("refresh", GATE + DAY)["hill"].schedules[0].new


@pytest.mark.parametrize(("minutes", "idle"), [(10, list(range(24))), (40, [])])
def test_an_outage_counts_if_it_is_known_by_a_gate_between_two_steps(project, minutes, idle):
    project.configure(schedule_of(issue_at="05:30"))
    last_step = GATE - 6 * HOUR
    project.declare_outage("hill", GATE, GATE + 2 * DAY, last_step + minutes * HOUR / 60)
    project.wind("train", last_step)
    assert idle_hours(project.schedule(last_step + HOUR / 2)) == idle


@pytest.mark.parametrize("name", ["hill", "north"])
@pytest.mark.parametrize("delay", [0 * HOUR, 3 * HOUR])
def test_a_schedule_obeys_the_outages_that_its_run_ingests(project, name, delay):
    project.configure('[portfolios.north]\nsites = ["hill"]\n' + schedule_of(name))
    project.wind("train --site hill", GATE - DAY)
    project.declare_outage("hill", "2014-02-02T06:00Z", "2014-02-02T09:00Z")
    table = project.schedule(GATE + delay)
    assert idle_hours(table) == [6, 7, 8] and set(table["issue_time"]) == {GATE.isoformat()}
    assert idle_hours(project.lake.schedules.read("day", DELIVERY)) == [6, 7, 8]


def test_a_member_that_is_declared_out_and_falls_silent_counts_as_zero(project):
    project.configure(NORTH)
    project.deliver("dale", project.power[: GATE - 3 * DAY])
    project.declare_outage("dale", GATE - 3 * DAY, GATE + 9 * DAY, GATE - 4 * DAY)
    project.run("nightly", GATE - 4 * DAY)
    outcomes = project.run("refresh", GATE)
    total = outcomes["north"].published.table
    assert (total["fallback"].any(), outcomes["north"].alerts, project.status(GATE, "north")["alerts"]) == (
        False,
        [],
        [],
    )
    assert total["q50"].tolist() == pytest.approx(outcomes["hill"].published.table["q50"].tolist(), abs=5)


def test_products_are_made_from_the_forecasts_of_the_sites(project, monkeypatch):
    project.configure(NORTH + schedule_of("north"))
    project.run("nightly", GATE - DAY)
    issue = Forecaster.issue
    issued = []

    def watched(model, site, times, **options):
        if list(times) == [GATE]:
            issued.append(site.name)
        return issue(model, site, times, **options)

    monkeypatch.setattr(Forecaster, "issue", watched)
    north = project.run("refresh", GATE)["north"]
    assert (north.published.new, north.schedules[0].new, issued) == (True, True, ["hill", "dale"])


def test_the_record_and_the_heartbeat_come_after_the_schedules(project):
    project.configure(schedule_of())
    (project.folder / "schedules").write_text("A file stands where the folder should be.")
    project.run("nightly", GATE)
    assert (project.webhook.fetched, project.lake.runs.last("nightly")["status"]) == ([], "failed")
    assert [alert["cause"] for alert in project.alerts(GATE + HOUR, "schedule")] == ["not published"]
    (project.folder / "schedules").unlink()
    project.run("refresh", GATE + HOUR / 6)
    assert project.webhook.fetched == ["/secret-beat"]
    assert "published to the lake" in project.lake.runs.last("refresh")["sites"]["hill"]["schedules"][0]


def test_two_runs_that_race_to_make_up_a_schedule_raise_one_alert(project):
    project.configure(schedule_of())
    project.run("nightly", GATE - 9 * HOUR)
    restart = GATE + 2 * HOUR
    other = shutil.copytree(project.lake.url, project.folder / "before")
    project.wind("schedule day", restart + pd.Timedelta(seconds=5))
    project.run("refresh", restart)
    assert project.posted("schedule") == ["late"]
    # The slower run may also look between the other's publishing and its alert.
    shutil.copy(other / "status/hill.json", f"{project.lake.url}/status")
    assert [alert.cause for alert in project.run("refresh", restart)["hill"].alerts] == ["late"]


def test_the_advice_for_a_missing_schedule_works_or_is_not_given(project):
    project.configure(schedule_of())
    project.run("nightly", GATE - 9 * HOUR)
    [too_late] = project.alerts(GATE + 14 * HOUR, "schedule")
    assert "can no longer be published" in too_late["message"] and "wind " not in too_late["message"]
    [missing] = project.alerts(GATE + HOUR, "schedule")
    project.follow_advice(missing["message"], GATE + HOUR)
    assert (project.folder / "schedules/day/2014-02-02.csv").exists()
    assert [alert.cause for alert in read_health(project.lake, "hill").alerts] == ["late"]


def test_the_advice_for_a_site_without_a_working_model_ends_its_alerts(project):
    [alert] = project.run("refresh", GATE)["hill"].alerts
    project.follow_advice(alert.message, GATE)
    assert project.run("refresh", GATE + HOUR)["hill"].alerts == []
    for file in (project.folder / "lake/models").rglob("*.json"):
        file.write_text("damaged")
    alerts = {alert.kind: alert for alert in project.run("refresh", GATE + 2 * HOUR)["hill"].alerts}
    project.follow_advice(alerts["fallback"].message, GATE + 2 * HOUR)
    assert (set(alerts), project.run("refresh", GATE + 3 * HOUR)["hill"].alerts) == ({"model", "fallback"}, [])


def test_the_advice_for_a_damaged_champion_or_forecast_file_ends_its_alert(project):
    for days in (3, 2):
        project.wind("train", GATE - days * DAY)
    project.run("refresh", GATE - DAY)
    project.lake.forecasts.compact("hill")
    champion = project.lake.models.registry("hill", "power").champion()
    (project.folder / "lake/models/hill/power" / champion / "model.json").write_text("damaged")
    (project.folder / "lake/forecasts/month=2014-01/hill.parquet").write_text("damaged")
    alerts = project.run("refresh", GATE - DAY + HOUR)["hill"].alerts
    assert sorted(alert.kind for alert in alerts) == ["lake", "model"]
    for alert in sorted(alerts, key=lambda alert: alert.kind, reverse=True):
        project.follow_advice(alert.message, None)
    assert project.run("refresh", GATE - DAY + 2 * HOUR)["hill"].alerts == []


def test_the_advice_for_a_model_that_falls_short_of_the_day_works(project):
    project.configure(schedule_of())
    project.wind("train --horizon 12h", GATE - DAY)
    plan = RunPlan.at(project.lake, project.config, "schedule", GATE - HOUR, schedules={"day": DELIVERY})
    project.follow_advice(run(plan).outcomes[0].schedules[0].warnings[-1], GATE - HOUR)
    assert not project.schedule(GATE)["fallback"].any()


def test_the_alert_of_a_schedule_ends_when_it_leaves_the_config(project):
    project.configure(schedule_of())
    project.run("nightly", GATE - 9 * HOUR)
    assert [alert.cause for alert in project.run("refresh", GATE + 15 * HOUR)["hill"].alerts] == ["missing"]
    project.configure()
    assert project.alerts(GATE + 16 * HOUR, "schedule") == []
    project.run("refresh", GATE + 16 * HOUR)
    assert read_health(project.lake, "hill").alerts == []


@pytest.mark.parametrize("command", ["forecast", "schedule day"])
def test_a_command_tells_the_state_and_the_alerts_and_calls_the_heartbeat(project, command):
    project.configure(schedule_of())
    project.deliver("hill", project.power[: GATE - 5 * HOUR])
    project.wind("train", GATE - DAY)
    said = project.wind(command, GATE).stderr
    assert "The state of 'hill' is 'late'" in said and "is 5h old; check the data feed" in said
    assert (project.webhook.fetched, project.posted("stale")) == (["/secret-beat"], ["too old"])


def test_a_feed_that_changes_its_step_raises_one_alert(farm, webhook, turbine):
    farm.configure(webhook.table, model="persistence")
    farm.night(21)
    quarters = turbine.set_index("time").loc["2014-01-22":"2014-01-24"].resample("15min").first()
    farm.deliver("quarters", quarters.reset_index())
    for time in ("2014-01-24T12:00", "2014-01-24T13:00"):
        assert ("ingest", "measurements", "step changed") in [alert.identity for alert in farm.refresh(time).alerts]
    assert sum("every 15min" in post["text"] for post in webhook.received) == 1


def test_a_night_that_refreshes_overtake_adds_its_failures_but_not_its_old_view(project):
    refresh = HealthCheck(GATE + HOUR)
    refresh.looked_for("stale", "run")
    night = HealthCheck(GATE)
    night.add(Problem("stale", "power", "too old", "Mended since."), Problem("drift", "power", "lower skill", "Drift."))
    night.fail(Problem("run", "hill", "lost", "The worker was lost."))
    for check in (refresh, night):
        update_health(project.lake, project.config, "hill", check, live=True)
    assert [alert.kind for alert in read_health(project.lake, "hill").alerts] == ["drift", "run"]
