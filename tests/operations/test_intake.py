import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wind.core.errors import ConfigError, HistoryError, InputError
from wind.core.state import fingerprint
from wind.operations.ingest.files import ingest
from wind.operations.ingest.sources import clean_site, ingest_sources
from wind.readers import ReaderOptions


def counts(results):
    return [(result.added, result.corrected, result.unchanged) for result in results]


def test_ingesting_twice_changes_nothing_and_new_rows_merge(farm):
    lake, first = farm.lake, farm.deliver("a", farm.data[:100])
    assert counts(ingest(lake, "hill", [first], capacity_kw=2050)) == [(100, 0, 0)]
    before = farm.snapshot()
    assert counts(ingest(lake, "hill", [first])) == [(0, 0, 100)]
    assert farm.snapshot() == before
    later = farm.data.loc[90:119, ["time", "power_kw"]].copy()
    later.loc[95, "power_kw"] = 1234.5
    assert counts(ingest(lake, "hill", [farm.deliver("b", later)])) == [(20, 1, 9)]
    stored = pd.read_parquet(f"{lake.url}/measurements")
    assert (len(stored), stored["power_kw"][95]) == (120, 1234.5)
    np.testing.assert_array_equal(stored["wind_speed_ms"][:100], farm.data["wind_speed_ms"][:100])
    assert lake.site("hill").capacity_kw == 2050


def test_a_failed_ingest_leaves_the_lake_as_it_was(farm):
    (bad := farm.folder / "bad.csv").write_text("no,wind\nhere,either\n")
    with pytest.raises(InputError):
        ingest(farm.lake, "hill", [bad])
    assert not Path(farm.lake.url).exists()
    ingest(farm.lake, "hill", [farm.deliver("a", farm.data[:100])])
    before, good = farm.snapshot(), farm.deliver("b", farm.data[100:200])
    with pytest.raises(InputError, match=r"bad\.csv"):
        ingest(farm.lake, "hill", [good, bad], capacity_kw=2050)
    with pytest.raises(ConfigError, match="differ only in case"):
        ingest(farm.lake, "Hill", [good])
    with pytest.raises(ConfigError, match="positive"):
        ingest(farm.lake, "hill", [good], capacity_kw=float("nan"))
    assert farm.snapshot() == before


def test_a_site_remembers_its_reader_options(farm):
    local = farm.data.assign(time=farm.data["time"].dt.tz_convert("Asia/Kolkata").dt.tz_localize(None))
    local = local.rename(columns={"wind_speed_ms": "X7"})
    options = ReaderOptions(timezone="Asia/Kolkata", columns={"wind_speed_ms": "X7"})
    ingest(farm.lake, "hill", [farm.deliver("a", local[:100])], options)
    [second] = ingest(farm.lake, "hill", [farm.deliver("b", local[100:200])])
    ingest(farm.lake, "hill", [farm.deliver("canonical", farm.data[200:300])])
    assert any("remembers" in notice and "Asia/Kolkata" in notice for notice in second.notices)
    stored = farm.lake.measurements.read("hill")
    assert stored["time"].tolist() == farm.data["time"][:300].tolist()
    np.testing.assert_array_equal(stored["wind_speed_ms"], farm.data["wind_speed_ms"][:300])
    with pytest.raises(InputError, match="The site remembers"):
        ingest(farm.lake, "hill", [farm.deliver("c", local[300:400].rename(columns={"X7": "Wind speed 40m"}))])


def test_rejected_rows_are_kept_until_their_file_is_mended(farm):
    rows = farm.data[:100].astype({"power_kw": object})
    rows.loc[40, "power_kw"] = "12x4"
    assert ingest(farm.lake, "hill", [farm.deliver("a", rows)])[0].rejected == 1
    rejected = pd.read_parquet(f"{farm.lake.url}/rejected")
    assert rejected[["site", "line", "value"]].values.tolist() == [["hill", 42, "12x4"]]
    assert ingest(farm.lake, "hill", [farm.deliver("a", farm.data[:100])])[0].corrected == 1
    assert pd.read_parquet(f"{farm.lake.url}/rejected").empty


def test_each_turbine_becomes_a_site_that_remembers_its_id(farm):
    both = pd.concat([farm.data[:50].assign(turbine="T/1"), farm.data[:60].assign(turbine="T2")])
    path = farm.deliver("a", both)
    ingest(farm.lake, "park", [path], ReaderOptions(turbines="each"))
    assert farm.lake.sites() == ["park-T-1", "park-T2"]
    assert counts(ingest(farm.lake, "park-T2", [path])) == [(0, 0, 60)]


def test_rows_off_the_grid_are_reported(farm):
    ingest(farm.lake, "hill", [farm.deliver("a", farm.data[:100])])
    shifted = farm.data[100:110].assign(time=lambda rows: rows["time"] + pd.Timedelta("3min"))
    [result] = ingest(farm.lake, "hill", [farm.deliver("b", shifted)])
    assert any("10 rows" in notice and "not used" in notice for notice in result.notices)


def test_the_config_completes_a_site(farm):
    issued = pd.date_range("2014-01-01", periods=4, freq="12h", tz="UTC").repeat(6)
    weather = pd.DataFrame({"issue_time": issued, "valid_time": issued + pd.to_timedelta([*range(6)] * 4, "h")})
    weather.assign(u100=3.0, v100=4.0).to_csv(farm.folder / "nwp.csv", index=False)
    farm.configure(
        "neighbours = ['dale']\ncapacity_changes = {2014-01-10 = 1000}\n"
        "exclusions = [{start = 2014-01-03, end = 2014-01-04}]\n[sites.hill.weather]\nsources = 'nwp.csv'\ndelay = '5h'"
    )
    assert counts(ingest_sources(farm.lake, "hill", farm.config).ingested) == [(len(farm.data), 0, 0), (24, 0, 0)]
    with pytest.raises(ConfigError, match="neighbours of site 'hill': Unknown site 'dale'"):
        farm.lake.site("hill", farm.config)
    ingest(farm.lake, "dale", [farm.deliver("dale", farm.data[["time", "wind_speed_ms"]])])
    site, times = farm.lake.site("hill", farm.config), pd.DatetimeIndex(["2014-01-04", "2014-01-11"], tz="UTC")
    assert (site.capacity(times).tolist(), site.excluded(times).tolist()) == ([2050, 1000], [True, False])
    assert len(site.as_of("2014-01-01T16:59Z").weather) == 6
    assert (site.neighbours[0].name, farm.lake.settings("dale").target) == ("dale", "wind_speed")
    undated = farm.deliver("undated", weather[["valid_time"]].assign(u100=1.0))
    with pytest.raises(InputError, match="cannot be mixed"):
        ingest(farm.lake, "hill", [undated], weather=True)


def test_only_new_sources_are_read_and_a_bad_one_holds_back_no_other(farm, turbine):
    with pytest.raises(HistoryError, match="wind ingest"):
        farm.lake.site("hill", farm.config)
    ingest_sources(farm.lake, "hill", farm.config)
    (farm.folder / "scada/bad.csv").write_bytes(b"\0\1\2")
    farm.deliver("next", turbine[len(farm.data) :][:144])
    intake = ingest_sources(farm.lake, "hill", farm.config)
    assert counts(intake.ingested) == [(144, 0, 0)]
    assert ["bad.csv" in str(error) for error in intake.errors] == [True]
    for path in (farm.folder / "scada").iterdir():
        path.unlink()
    intake = ingest_sources(farm.lake, "hill", farm.config)
    assert (intake.ingested, intake.errors) == ([], [])


def power(farm, *rows):
    """Take the sources in, and give the stored power of some rows."""
    assert ingest_sources(farm.lake, "hill", farm.config).errors == []
    return farm.lake.measurements.read("hill")["power_kw"][list(rows)].tolist()


@pytest.fixture
def rows(farm):
    (farm.folder / "scada/first.csv").unlink()
    return farm.data[:300].assign(power_kw=np.arange(300.0))


@pytest.mark.parametrize("correction", ["later", "at once", "by hand"])
def test_a_correction_stands_whatever_happens_to_the_old_file(farm, rows, correction):
    old = farm.deliver("01", rows[:200])
    if correction != "at once":
        assert power(farm, 5) == [5]
    fix = farm.deliver("02", rows[5:7].assign(power_kw=[500, 600]))
    if correction == "by hand":
        ingest(farm.lake, "hill", [fix := fix.rename(farm.folder / "fix.csv")])
    assert power(farm, 5, 6) == [500, 600]
    fix.unlink()
    farm.deliver("01", rows[:210])
    assert "2 stay as another file corrected" in ingest_sources(farm.lake, "hill", farm.config).ingested[0].summary()
    assert power(farm, 5, 6, 209) == [500, 600, 209]
    old.rename(old.with_name("rotated.csv"))
    assert power(farm, 5, 6) == [500, 600]
    farm.configure(missing=["OFFLINE"])
    assert power(farm, 5, 6) == [500, 600]


def test_a_correction_that_an_earlier_version_made_stands(farm, rows):
    files = [farm.deliver("01", rows[:200]), farm.deliver("02", rows[5:7].assign(power_kw=[500, 600]))]
    ingest(farm.lake, "hill", files)
    shutil.rmtree(f"{farm.lake.url}/corrections")
    record = farm.lake.record("hill")
    record.measurements.files = {str(f): fingerprint(f.stat().st_size, f.stat().st_mtime_ns, {}) for f in files}
    farm.lake.store.write({"sites/hill.json": record.model_dump_json().encode()})
    assert ingest_sources(farm.lake, "hill", farm.config).ingested == []
    for end in (210, 220):
        farm.deliver("01", rows[:end].replace({"power_kw": {8: 88}}))
        assert power(farm, 5, 6, 8, end - 1) == [500, 600, 88, end - 1]


def test_a_file_can_still_correct_itself_and_take_that_back(farm, rows):
    farm.deliver("01", rows[:200])
    power(farm)
    farm.deliver("02", rows[5:7].assign(power_kw=[500, 600]))
    power(farm)
    farm.deliver("01", rows[:200].replace({"power_kw": {6: 66, 8: 88}}))
    assert power(farm, 5, 6, 8) == [500, 66, 88]
    farm.deliver("02", rows[5:7].assign(power_kw=[500, 600]))
    farm.deliver("01", rows[:200].replace({"power_kw": {6: 66}}))
    assert power(farm, 5, 6, 8) == [500, 66, 8]
    farm.deliver("03", rows[4:6])
    assert power(farm, 5) == [5]


def test_new_reader_options_reach_old_files_and_can_be_taken_back(farm, rows):
    farm.deliver("01", rows[:200])
    farm.deliver("02", rows[200:])
    speeds = []
    for more in ("", "units.wind_speed_ms = 'kn'", ""):
        farm.configure(more)
        power(farm)
        speeds.append(farm.lake.measurements.read("hill")["wind_speed_ms"].mean())
    assert speeds == pytest.approx(rows["wind_speed_ms"].mean() * np.array([1, 1852 / 3600, 1]))


def test_a_correction_of_weather_stands_too(farm):
    run = pd.DataFrame({"issue_time": "2014-01-01T00:00Z", "valid_time": farm.data["time"][:30], "u100": 3, "v100": 4})
    farm.configure("[sites.hill.weather.source.vendor]\nsources = 'nwp*.csv'")
    for name, table in (("nwp1", run[:20]), ("nwp2", run[:2].assign(u100=9)), ("nwp1", run)):
        table.to_csv(farm.folder / f"{name}.csv", index=False)
        power(farm)
    assert farm.lake.weather.of_source("hill", "vendor")["u100"].tolist() == [9] * 2 + [3] * 28


def test_odd_files_are_reported_and_hold_back_no_sound_one(farm, turbine):
    ingest_sources(farm.lake, "hill", farm.config)
    days = [turbine[len(farm.data) + 144 * day :][:144] for day in range(12)]
    farm.deliver("a-ambiguous", days[11][10:100].assign(time=lambda day: day["time"].dt.strftime("01/%m/%Y %H:%M")))
    farm.deliver("b-export", days[0])
    farm.deliver("c-export", days[0].assign(power_kw=days[0]["power_kw"] + 7))
    for day in (1, 2):
        farm.deliver(f"d-{day}", days[day])
        intake = ingest_sources(farm.lake, "hill", farm.config)
        assert counts(intake.ingested) == [(144, 0, 0)]
        told = [[name for name in ("a-amb", "b-exp", "c-exp") if name in str(error)] for error in intake.errors]
        assert told == [["b-exp", "c-exp"], ["a-amb"]]
    (farm.folder / "scada/c-export.csv").unlink()
    farm.deliver("e-day-first", days[3].assign(time=lambda day: day["time"].dt.strftime("%d/%m/%Y %H:%M")))
    intake = ingest_sources(farm.lake, "hill", farm.config)
    assert (sum(result.added for result in intake.ingested), intake.errors) == (144 + 144 + 90, [])


@pytest.mark.parametrize(("year", "sound"), [(2099, 0), (2099, 50), (1970, 0), (2000, 0)])
def test_stamps_of_a_wrong_clock_stay_out_and_the_forecast_goes_on(farm, turbine, year, sound):
    ingest_sources(farm.lake, "hill", farm.config)
    later = turbine[len(farm.data) :][:100]
    wrong = later[sound:].assign(time=later["time"] + pd.DateOffset(years=year - 2014))
    farm.deliver("odd", pd.concat([later[:sound], wrong]))
    outcome = farm.refresh("2014-01-22T00:00")
    assert outcome.published is not None
    assert str(year) in " ".join([*outcome.notes, *outcome.failures])
    assert len(farm.lake.measurements.read("hill")) == len(farm.data) + sound


def test_future_stamps_that_an_earlier_version_stored_are_not_used(farm):
    ingest_sources(farm.lake, "hill", farm.config)
    farm.lake.measurements.upsert(
        "hill", farm.data[:5].assign(time=farm.data["time"] + pd.DateOffset(years=85)), ["time"]
    )
    assert farm.lake.site("hill").measurements.index[-1] == farm.data["time"].iloc[-1]


def test_a_run_of_the_future_is_rejected(farm):
    issued = pd.to_datetime(["2014-01-01", "2014-01-02", "2060-01-01"], utc=True).repeat(30)
    valid = issued + pd.to_timedelta([*range(30)] * 3, "h")
    path = farm.deliver("nwp", pd.DataFrame({"issue_time": issued, "valid_time": valid, "u100": 3, "v100": 4}))
    [result] = ingest(farm.lake, "hill", [path], weather=True)
    assert (result.added, result.rejected, farm.lake.weather.partitions()) == (60, 30, ["2014"])
    assert pd.read_parquet(f"{farm.lake.url}/rejected")["file"].unique().tolist() == [str(path)]


def test_unchanged_sources_are_not_opened(farm, monkeypatch):
    ingest_sources(farm.lake, "hill", farm.config)
    monkeypatch.delattr("wind.operations.ingest.files.read_measurements")
    before = farm.snapshot()
    assert ingest_sources(farm.lake, "hill", farm.config).ingested == []
    assert farm.snapshot() == before


def test_cleaning_twice_changes_nothing(farm):
    ingest(farm.lake, "hill", [farm.deliver("a", farm.data[:500].drop(index=[200, 201]))])
    assert clean_site(farm.lake, farm.lake.site("hill"))["gap"] == 2
    before = farm.snapshot()
    clean_site(farm.lake, farm.lake.site("hill"))
    assert farm.snapshot() == before
    assert len(pd.read_parquet(f"{farm.lake.url}/cleaned")) == 500


def test_a_loggers_new_file_may_be_empty_or_ambiguous(farm, turbine):
    day_first = turbine[:4800].assign(time=lambda rows: rows["time"].dt.strftime("%d/%m/%Y %H:%M"))
    farm.deliver("first", day_first[:4600])
    ingest_sources(farm.lake, "hill", farm.config)
    for rows in (day_first[:0], day_first[4760:]):
        farm.deliver("today", rows)
        assert ingest_sources(farm.lake, "hill", farm.config).errors == []
    assert farm.lake.measurements.read("hill")["time"].tolist()[-40:] == turbine["time"][4760:4800].tolist()


@pytest.mark.parametrize(
    ("step", "first", "told"),
    [
        ("15min", "00:00", "every 15min, not every 10min"),
        ("5min", "00:00", "every 5min, not every 10min"),
        ("30min", "00:00", "every 30min, not every 10min"),
        ("10min", "00:03", "moved off its 10min grid"),
    ],
)
def test_a_changed_step_is_a_problem_for_as_long_as_it_lasts(farm, step, first, told):
    def problems(time):
        return ingest_sources(farm.lake, "hill", farm.config, pd.Timestamp(time, tz="UTC")).problems

    def deliver(name, start, step):
        times = pd.date_range(start, periods=30, freq=step, tz="UTC")
        farm.deliver(name, pd.DataFrame({"time": times, "power_kw": np.arange(900.0, 930)}))

    assert problems("2014-01-22") == []
    deliver("changed", f"2014-01-22T{first}", step)
    [problem] = problems("2014-01-22T16:00")
    assert (problem.identity, told in problem.message) == (("ingest", "measurements", "step changed"), True)
    assert (problems("2014-01-22T17:00"), problems("2014-01-21T23:00")) == ([problem], [])
    deliver("restored", "2014-01-22T18:00", "10min")
    assert problems("2014-01-22T23:00") == []


def test_gaps_are_no_change_of_step(farm):
    farm.deliver("first", farm.data.sample(frac=0.5, random_state=0).sort_index())
    for now in pd.date_range("2014-01-10", "2014-01-21", freq="7h", tz="UTC"):
        assert ingest_sources(farm.lake, "hill", farm.config, now).problems == []


def test_rows_of_the_future_are_a_problem_until_a_file_without_any_comes(farm, turbine):
    later = turbine[len(farm.data) :][:100]
    wrong = later[50:].assign(time=later["time"] + pd.DateOffset(years=85))
    path = farm.deliver("odd", pd.concat([later[:50], wrong]))
    for _ in range(2):
        result = ingest_sources(farm.lake, "hill", farm.config)
        assert [problem.identity for problem in result.problems] == [("ingest", str(path), "future timestamps")]
        assert result.failures == []
    farm.deliver("right", later[50:])
    assert ingest_sources(farm.lake, "hill", farm.config).problems == []


def test_a_moved_file_can_still_take_back_its_correction_and_its_rejected_rows(farm, rows):
    farm.deliver("01", rows[:200])
    power(farm)
    farm.deliver("01", rows[:200].astype({"power_kw": object}).replace({"power_kw": {6: 66, 8: "8x"}}))
    assert (power(farm, 6), len(pd.read_parquet(f"{farm.lake.url}/rejected"))) == ([66], 1)
    (moved := farm.folder / "moved").mkdir()
    (farm.folder / "scada").rename(moved / "scada")
    farm.folder = moved
    farm.configure()
    farm.deliver("01", rows[:200])
    assert (power(farm, 6), len(pd.read_parquet(f"{farm.lake.url}/rejected"))) == ([6], 0)


def test_a_site_that_is_started_afresh_keeps_its_outages_and_its_weather(farm):
    (outages := farm.folder / "outages.csv").write_text("start,end,available_kw\n2014-01-25,2014-01-26,0\n")
    run = pd.DataFrame({"issue_time": "2014-01-01T00:00Z", "valid_time": farm.data["time"][:30], "u100": 3, "v100": 4})
    run.to_csv(weather := farm.folder / "nwp.csv", index=False)
    scada = farm.folder / "scada/first.csv"
    ingest(farm.lake, "hill", [scada])
    ingest(farm.lake, "hill", [outages], availability=True)
    for source in (None, "vendor"):
        ingest(farm.lake, "hill", [weather], weather=True, source=source)
    before = farm.lake.site("hill")
    for path in (Path(farm.lake.url, "sites/hill.json"), *Path(farm.lake.url).glob("measurements/*/hill.parquet")):
        path.unlink()
    ingest(farm.lake, "hill", [scada])
    after = farm.lake.site("hill")
    assert (len(after.availability), len(after.weather), after.fingerprint()) == (1, 60, before.fingerprint())


def test_a_replay_cannot_make_a_new_list_of_outages_known_before_the_newest_forecast(farm):
    farm.configure("availability.sources = 'outages*.csv'")
    farm.refresh("2014-01-20")
    (farm.folder / "outages.csv").write_text("start,end,available_kw\n2014-01-10,2014-01-26,0\n")
    ingest_sources(farm.lake, "hill", farm.config, pd.Timestamp("2014-01-15", tz="UTC"))
    known_from = farm.lake.site("hill", farm.config).availability["known_from"]
    assert known_from.tolist() == [pd.Timestamp("2014-01-20", tz="UTC")]


@pytest.mark.parametrize(("resample", "minutes"), [("15min", 5), ("30min", 0)])
def test_a_resampled_step_counts_only_once_its_last_row_has_ended(farm, resample, minutes):
    farm.configure(resample=resample, measurement_delay="2min")
    ingest_sources(farm.lake, "hill", farm.config)
    assert farm.lake.site("hill", farm.config).measurement_delay == pd.Timedelta(minutes=2 + minutes)
