import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.open_meteo import BROKEN, error, marked_wind
from wind.evaluate.conditions import assumptions, weather_sources
from wind.lake.locks import lock
from wind.operations.ingest import fetching
from wind.operations.ingest.weather_requests import MOST_FRUITLESS_REQUESTS
from wind.operations.upkeep.removal import RemovalRequest, remove
from wind.weather import allowance, open_meteo


def assert_true_to_their_runs(rows, model, latitude=48.45, height=100):
    issue, valid = (rows[key].dt.as_unit("s").astype("int64") for key in ("issue_time", "valid_time"))
    speed = marked_wind(model, latitude, issue, valid) * (height / 100) ** 0.14
    # From 240 degrees, it blows towards the east-north-east.
    np.testing.assert_allclose(rows[f"u{height}"], speed * np.sqrt(3) / 2, atol=0.006)
    np.testing.assert_allclose(rows[f"v{height}"], speed / 2, atol=0.006)


def leads(rows):
    return set((rows["valid_time"] - rows["issue_time"]) // pd.Timedelta("1h"))


def test_the_archive_reaches_as_far_as_the_measurements_and_later_nights_add_only_new_runs(fleet):
    times = pd.date_range("2026-05-07", "2026-05-10", freq="1h", tz="UTC")
    pd.DataFrame({"time": times, "power_kw": np.arange(len(times))}).to_csv(fleet.folder / "scada.csv", index=False)
    fleet.configure(more="sources = 'scada.csv'")
    notes = " ".join(fleet.fetch().notes)
    assert all(words in notes for words in ("73 new rows", "CC BY 4.0", "non-commercial", "14 runs of ecmwf_ifs"))
    assert (fleet.asked[0], fleet.asked[-1]) == ("05-09T18", "05-06T12")
    assert_true_to_their_runs(rows := fleet.rows(), "ecmwf_ifs")
    assert (leads(rows), set(rows["pressure_hpa"])) == (set(range(96)), {990})
    assert fleet.lake.site("hill", fleet.config).as_of("2026-05-10T01:00Z").weather["issue_time"].max().hour == 12
    assert (fleet.fetch().notes, fleet.asked) == ([], [])
    fleet.fetch(now="2026-05-11T02:00Z")
    assert fleet.asked == ["05-10T18", "05-10T12", "05-10T06", "05-10T00"]
    shutil.rmtree(f"{fleet.lake.url}/weather")
    assert fleet.fetch().runs == 18


def test_a_refresh_calls_only_when_a_run_is_due(fleet, server):
    fleet.fetch(archive=False)
    for now, asked in (("07:09", []), ("07:10", ["05-10T00"]), ("13:00", [])):
        fleet.fetch(now=f"2026-05-10T{now}Z", archive=False)
        assert fleet.asked == asked
    server.missing = {"2026-05-10T06:00"}
    assert "missing" in fleet.fetch(now="2026-05-10T13:20Z", archive=False).notes[0]
    assert fleet.problems() == ""
    fleet.fetch(now="2026-05-10T14:20Z", archive=False)
    assert "run of 2026-05-10T06:00Z is missing" in fleet.problems()
    server.missing = set()
    assert (fleet.fetch(archive=False).runs, fleet.problems()) == (1, "")


@pytest.mark.parametrize(
    ("model", "height", "hours"),
    [("icon_eu", 120, range(3)), ("gfs_global", 100, range(6)), ("gem_global", 80, (0, 3, 6, 9))],
)
def test_older_runs_come_in_slices_and_none_before_it_has_arrived(fleet, model, height, hours):
    fleet.configure([model])
    fleet.fetch("2026-01-20", now="2026-02-10T12:30Z")
    rows = fleet.rows(model)
    assert_true_to_their_runs(rows, model, height=height)
    assert leads(rows) == {day + hour for day in (24, 48, 72) for hour in hours}
    last = {"icon_eu": 9, "gfs_global": 0, "gem_global": 0}[model]
    assert (rows["issue_time"].min().day, rows["issue_time"].max()) == (20, pd.Timestamp(f"2026-02-10T{last:02}:00Z"))
    assert len(fleet.server.requests) <= 2
    assert rows.groupby("issue_time").size().nunique() == 1


def test_whole_runs_take_over_from_slices(fleet):
    fleet.configure(["gfs_global"])
    fleet.fetch("2026-04-01", now="2026-04-02T13:00Z")
    assert fleet.rows("gfs_global").groupby("issue_time").size().tolist() == [18] * 4 + [96] * 2


def test_sites_share_requests_and_one_outside_the_model_costs_the_others_nothing(fleet):
    fleet.configure(["icon_eu"], {"hill": (48.45, 5.59), "twin": (48.45, 5.59), "sea": (55, 352.5), "ohio": (40, -83)})
    fleet.fetch("2026-05-09T12:00")
    assert [query["longitude"] for query in fleet.server.requests[-3:]] == ["5.59000,-7.50000"] * 3
    for site, latitude in (("twin", 48.45), ("sea", 55)):
        assert_true_to_their_runs(rows := fleet.rows("icon_eu", site), "icon_eu", latitude, 80)
        assert rows["issue_time"].nunique() == 4
    assert (fleet.problems(), "does not cover" in fleet.problems("ohio")) == ("", True)
    fleet.fetch(archive=False)
    assert fleet.asked == []


@pytest.mark.parametrize(
    ("fault", "told", "kept"),
    [
        (lambda body: error(429, "Daily API request limit exceeded."), "429 (Daily", 1),
        (lambda body: error(429, "Minutely API request limit exceeded."), "429 (Minutely", 1),
        (lambda body: error(403, "Your plan lacks this API"), "OPEN_METEO_API_KEY", 1),
        (lambda body: error(503, "overloaded"), "503", 3),
        (lambda body: (502, "<html>Bad gateway</html>"), "502", 3),
        (lambda body: (200, body[:900] + BROKEN.format("timeoutReached")), "timeoutReached", 3),
        (lambda body: (200, body + BROKEN.format("timeoutReached")), "broken", 3),
        (lambda body: (200, BROKEN.format("modelRunUnavailable(model: x)")), "is missing", 3),
        (lambda body: (200, body.replace('"m/s"', '"bft"')), "unknown unit", 3),
        (lambda body: (200, body.replace("2026-05-09T12", "2026-05-08T12")), "before the run", 3),
        (lambda body: (200, json.dumps({"hourly": None})), "not understood", 3),
    ],
)
def test_a_fault_is_told_and_loses_nothing(fleet, server, fault, told, kept):
    server.fault = lambda query, body: fault(body) if query["run"] == "2026-05-09T12:00" else None
    assert fleet.fetch().runs == kept
    assert told in fleet.problems()
    server.fault = lambda query, body: None
    assert (fleet.fetch().runs, len(fleet.asked), fleet.problems()) == (4 - kept, 4 - kept, "")
    assert_true_to_their_runs(fleet.rows(), "ecmwf_ifs")


@pytest.mark.parametrize(
    ("reason", "wait"), [("Minutely API request limit exceeded", 51), ("Too many concurrent", 0.5)]
)
def test_a_passing_limit_is_waited_out(fleet, server, clock, reason, wait):
    began = clock.now
    server.fault = lambda query, body: error(429, reason) if clock.now == began else None
    assert (fleet.fetch().runs, fleet.problems(), clock.now - began) == (4, "", wait)


def test_a_service_that_is_down_or_busy_holds_up_no_refresh(fleet, server, clock):
    began, server.fault = clock.now, lambda query, body: error(429, "Minutely API request limit exceeded")
    assert (fleet.fetch(archive=False).failed, len(fleet.asked), clock.now) == (True, 1, began)
    server.shutdown()
    server.socket.close()
    fleet.fetch(archive=False)
    assert "127.0.0.1 cannot be reached" in fleet.problems()


def test_a_refresh_does_not_queue_behind_the_archive(fleet, monkeypatch):
    monkeypatch.setattr(fetching, "REFRESH_WAIT_S", 0.01)
    with lock(fleet.lake.store, "fetch"):
        assert (fleet.fetch(archive=False).runs, fleet.asked) == (0, [])


def test_blank_columns_are_told_and_filled_once_the_service_has_them(fleet, server):
    server.blank = {"wind_speed_100m", "surface_pressure"}
    fleet.fetch("2026-05-08")
    assert "all null in u100, v100, pressure_hpa" in fleet.problems()
    assert {"u10", "u100"} & set(fleet.rows()) == {"u10"}
    assert (fleet.fetch("2026-05-08").runs, len(fleet.asked)) == (0, MOST_FRUITLESS_REQUESTS)
    server.blank = {"surface_pressure"}
    assert "all null in pressure_hpa" in fleet.fetch("2026-05-08").notes[-1]
    assert_true_to_their_runs(fleet.rows(), "ecmwf_ifs")
    assert (fleet.fetch("2026-05-08").runs, fleet.asked, fleet.problems()) == (0, [], "")


def test_a_run_that_never_comes_is_given_up(fleet, server):
    pd.DataFrame({"time": ["2026-05-08T12:00Z", "2026-05-08T13:00Z"], "power_kw": 1}).to_csv(fleet.folder / "a.csv")
    fleet.configure(more="sources = 'a.csv'")
    server.missing = {"2026-05-08T06:00"}
    assert [(fleet.fetch(), "05-08T06" in fleet.asked)[1] for _ in range(4)] == [True, True, True, False]
    assert fleet.problems() == ""


def test_an_interrupted_fetch_goes_on_where_it_stopped(fleet, monkeypatch):
    stored = []

    def watch(done):
        stored.append(len(fleet.rows()) // 96)
        if done == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(fetching, "STORE_EVERY", 2)
    since, now = pd.Timestamp("2026-05-08T00:00Z"), pd.Timestamp(fleet.server.now)
    with pytest.raises(KeyboardInterrupt):
        fetching.fetch_weather(
            fleet.lake, fleet.config, ["hill"], now, since=since, progress=lambda *_: nullcontext(watch)
        )
    fleet.fetch("2026-05-08")
    assert (stored, fleet.asked) == ([0, 0, 2, 2, 4], ["05-08T12", "05-08T06", "05-08T00"])


def test_the_limits_hold_across_fetches_and_leave_calls_for_new_runs(fleet, server, clock, monkeypatch):
    monkeypatch.setattr(open_meteo, "has_call_limits", lambda: True)
    monkeypatch.setattr(allowance, "PER_MINUTE", 6)
    monkeypatch.setitem(allowance.LIMITS, "hour", ("%Y-%m-%dT%H", 25))
    fleet.configure(places={"hill": (48.45, 5.59), "dale": (50, 6)})
    calls = []
    server.fault = lambda query, body: calls.extend([clock.now] * 2)
    assert "6 runs must wait" in fleet.fetch("2026-05-06").notes[-1]
    assert (fleet.fetch("2026-05-06", now="2026-05-10T08:00Z").runs, fleet.problems()) == (1, "")
    assert (len(calls), min(np.subtract(calls[6:], calls[:-6])) > 60) == (22, True)
    clock.now += 3600
    assert fleet.fetch("2026-05-06").runs == 6


@pytest.mark.parametrize("change", [{"places": {"hill": (52, 5.59)}}, {"more": "horizon = '5d'"}])
def test_another_place_or_a_longer_horizon_is_fetched_anew(fleet, change):
    fleet.fetch()
    fleet.configure(**change)
    assert [fleet.fetch().runs, fleet.fetch().runs] == [4, 0]
    assert_true_to_their_runs(fleet.rows(), "ecmwf_ifs", fleet.config.sites["hill"].latitude)
    assert max(leads(fleet.rows())) == (167 if "more" in change else 95)


def test_the_key_is_sent_but_never_shown_or_stored(fleet, server, monkeypatch):
    monkeypatch.setenv("OPEN_METEO_API_KEY", "s3cret")
    server.fault = lambda query, body: error(400, "The API key s3cret is invalid") if server.requests[1:] else None
    assert "*** is invalid" in fleet.fetch().problems[0].message
    assert server.keys == ["s3cret"] * 2
    assert not any(b"s3cret" in path.read_bytes() for path in Path(fleet.lake.url).rglob("*") if path.is_file())


def test_nothing_is_fetched_unless_the_config_asks(fleet):
    fleet.configure(models=())
    assert (fleet.fetch().notes, fleet.asked, Path(fleet.lake.url).exists()) == ([], [], False)


def test_a_replay_neither_shows_nor_clears_the_problem_of_a_later_fetch(fleet, server):
    server.missing = {"2026-05-09T18:00"}
    fleet.fetch(now="2026-05-10T04:00Z")
    [problem] = fetching.weather_problems(fleet.lake, fleet.config, "hill")
    assert problem.identity == ("weather", "ecmwf_ifs", "run missing")
    fleet.fetch(now="2026-05-08T04:00Z")
    assert fetching.weather_problems(fleet.lake, fleet.config, "hill", pd.Timestamp(server.now)) == []
    assert fetching.weather_problems(fleet.lake, fleet.config, "hill") == [problem]


def test_no_run_is_asked_for_that_has_not_been_made(fleet, server):
    server.now = pd.Timestamp.now("UTC").isoformat()
    fetching.fetch_weather(fleet.lake, fleet.config, ["hill"], pd.Timestamp("2090-01-01", tz="UTC"))
    assert server.requests
    assert max(query["run"] for query in server.requests) < server.now
    assert fleet.lake.fetches.read("hill")["ecmwf_ifs"].holes == {}


def test_a_model_that_is_no_longer_fetched_is_no_longer_used(fleet):
    fleet.configure(models=("ecmwf_ifs", "icon_eu"))
    fleet.fetch()
    fleet.configure(models=("icon_eu",))
    assert fleet.lake.removed_weather_sources("hill", fleet.config) == ["ecmwf_ifs"]
    assert set(fleet.lake.site("hill", fleet.config).weather["source"]) == {"icon_eu"}


def test_one_s_own_server_has_no_call_limits(fleet, clock, monkeypatch):
    monkeypatch.setattr(allowance, "PER_MINUTE", 2)
    began = clock.now
    assert (fleet.fetch().runs, clock.now) == (4, began)
    for url in ("https://api.open-meteo.com", ""):
        monkeypatch.setenv("WIND_OPEN_METEO_URL", url)
        assert open_meteo.has_call_limits()


def test_a_night_waits_out_minutes_of_overload(fleet, server, clock):
    began = clock.now
    server.fault = lambda query, body: error(503, "busy") if server.requests[2:] and clock.now < began + 150 else None
    assert (fleet.fetch("2026-05-08").runs, fleet.problems()) == (8, "")


@pytest.mark.parametrize(("archive", "least_s", "most_s"), [(True, 180, 200), (False, 0, 3)])
def test_a_service_that_stays_down_is_waited_for_once_and_only_at_night(fleet, server, clock, archive, least_s, most_s):
    began = clock.now
    fleet.configure(["ecmwf_ifs", "icon_eu"] if archive else ["ecmwf_ifs"])
    server.fault = lambda query, body: error(503, "busy")
    assert fleet.fetch(archive=archive).failed
    assert least_s <= clock.now - began <= most_s


def cut_after(hours):
    def fault(query, body):
        reply = json.loads(body)
        for name, values in reply["hourly"].items():
            if name != "time":
                values[hours(query) + 1 :] = [None] * len(values[hours(query) + 1 :])
        return 200, json.dumps(reply)

    return fault


@pytest.mark.parametrize("later", [{"archive": False}, {"now": "2026-05-11T02:00Z"}])
def test_a_run_whose_first_hours_came_early_is_completed(fleet, server, later):
    pd.DataFrame({"time": ["2026-05-09T12:00Z", "2026-05-09T13:00Z"], "power_kw": 1}).to_csv(fleet.folder / "a.csv")
    fleet.configure(more="sources = 'a.csv'")
    server.fault = cut_after(lambda query: 72 if query["run"] == "2026-05-09T18:00" else 96)
    fleet.fetch()
    assert (fleet.fetch(archive=False).runs, fleet.asked) == (0, ["05-09T18"])
    server.fault = lambda query, body: None
    fleet.fetch(**later)
    assert set(fleet.rows().groupby("issue_time").size()) == {96}
    assert (fleet.fetch(**later).runs, fleet.asked) == (0, [])


def test_runs_that_are_short_by_design_are_not_asked_for_again(fleet, server):
    fleet.configure(["icon_eu"])
    server.fault = cut_after(lambda query: 30 if int(query["run"][11:13]) % 6 else 96)
    fleet.fetch()
    assert (fleet.fetch().runs, fleet.asked) == (0, [])


@pytest.mark.parametrize(("models", "is_told"), [(["icon_d2"], True), (["icon_d2", "icon_eu"], False)])
def test_weather_that_falls_short_of_the_horizon_is_told(fleet, models, is_told):
    fleet.configure(models, more="horizon = '48h'")
    assert ("reach only 43 h" in " ".join(fleet.fetch().notes)) == is_told


def test_gem_comes_in_slices_until_its_runs_were_archived_and_then_by_the_hour(fleet):
    fleet.configure(["gem_global"])
    fleet.fetch("2026-08-18", now="2026-08-19T07:00Z")
    assert fleet.rows("gem_global").groupby("issue_time").size().tolist() == [12, 12, 96]


def test_ecmwf_s_first_runs_are_flagged_as_hindcasts_and_nothing_earlier_is_asked_for(fleet):
    fleet.fetch("2024-01-01", now="2024-03-14T14:00Z")
    assert fleet.asked == ["03-14T06", "03-14T00"]
    site = fleet.lake.site("hill", fleet.config)
    for start, is_flagged in (("2024-11-01T00:00Z", True), ("2024-12-01T00:00Z", False)):
        told = assumptions(site, weather_sources(site), pd.Timestamp(start), pd.Timestamp("2025-01-01T00:00Z"))
        assert ("hindcast" in " ".join(told)) == is_flagged


def test_removed_runs_are_fetched_again_only_on_request_or_for_another_place(fleet):
    def remove_runs():
        remove(fleet.lake, fleet.config, RemovalRequest.of("hill", weather=True))

    fetched = fleet.fetch().runs
    remove_runs()
    assert (fleet.fetch().runs, fleet.fetch(archive=False).runs, fleet.asked) == (0, 0, [])
    assert fleet.fetch(since="2026-05-09").runs == fetched
    remove_runs()
    fleet.fetch(now="2026-05-10T08:00Z")
    assert fleet.asked == ["05-10T00"]
    fleet.configure(places={"hill": (48.0, 5.0)})
    assert fleet.fetch().runs == fetched
