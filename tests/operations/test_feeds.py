"""Feeds as they come: many small files, in any order."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from wind.core.errors import InputError
from wind.lake import Lake
from wind.lake.store import Store
from wind.operations.ingest.files import ingest
from wind.operations.ingest.sources import ingest_sources
from wind.readers import ReaderOptions, read_frame

START = pd.Timestamp("2014-01-31T12:00Z")
TEN = pd.Timedelta("10min")


def export(rng, *, turbines=(), energy=False, intervals=False, steps=("10min",), rows=220, hours_missing=0):
    """An export over the end of a month, with gaps and blank cells, and perhaps several turbines or steps."""
    lengths = pd.to_timedelta(np.repeat(steps, rows // len(steps)))
    if intervals:
        lengths = lengths * np.where(rng.random(len(lengths)) < 0.03, 3, 1)
    ends = START + pd.to_timedelta(np.cumsum(lengths))
    ends += pd.to_timedelta(hours_missing * (np.arange(len(ends)) > len(ends) // 2), "h")
    tables = []
    for turbine in turbines or [None]:
        table = pd.DataFrame({"start": ends - lengths, "end": ends} if intervals else {"time": ends})
        table["Energy (kWh)" if energy else "power_kw"] = rng.uniform(0, 300, len(ends)).round(1)
        table["wind_direction_deg"] = rng.uniform(0, 360, len(ends)).round()
        table.iloc[rng.random(len(ends)) < 0.02, -2] = np.nan
        tables.append((table.assign(turbine=turbine) if turbine else table)[rng.random(len(ends)) > 0.03])
    return pd.concat(tables, ignore_index=True)


def cut(rng, table):
    """Pieces in a random order, among them some of one and two rows. Turbines are cut by time or one after another."""
    if rng.random() < 0.5:
        table = table.sort_values(table.columns[0], kind="stable")
    places = rng.integers(1, len(table) - 3, 3)
    edges = sorted({0, *places, places[0] + 1, places[1] + 2, len(table)})
    pieces = [table[first:last] for first, last in pairwise(edges)]
    return [pieces[number] for number in rng.permutation(len(pieces))]


def ingested(folder, name, pieces, capacity_kw=None, **options):
    """The measurements after each piece has been ingested as a file, and all that was said."""
    lake = Lake(folder / name)
    said = []
    for piece in pieces:
        piece.to_csv(path := folder / f"{name}-{len(list(folder.glob('*.csv')))}.csv", index=False)
        for result in ingest(lake, "hill", [path], ReaderOptions.parse(options), capacity_kw=capacity_kw):
            said += result.notices
    return lake.measurements.read("hill").set_index("time").sort_index(axis=1), " ".join(said)


FEEDS = {
    "plain": ({}, {}),
    "starts": ({}, {"stamps": "start"}),
    "hourly means": ({"hours_missing": 70}, {"resample": "1h"}),
    "quarter hours from starts": ({}, {"resample": "15min", "stamps": "start"}),
    "farm": ({"turbines": "ABC"}, {"turbines": "sum"}),
    "farm's hourly energy": ({"turbines": "AB", "energy": True}, {"turbines": "sum", "resample": "1h"}),
    "energy at two steps": ({"energy": True, "steps": ("1h", "15min")}, {}),
    "stated intervals": ({"intervals": True}, {}),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("feed", FEEDS)
def test_however_an_export_is_cut_and_ordered_the_lake_ends_as_from_the_whole(tmp_path, feed, seed):
    rng = np.random.default_rng([seed, list(FEEDS).index(feed)])
    shape, options = FEEDS[feed]
    table = export(rng, **shape)
    from_pieces, _ = ingested(tmp_path, "pieces", cut(rng, table), **options)
    table.to_csv(tmp_path / "whole.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        whole = read_frame(tmp_path / "whole.csv", **options).set_index("time").sort_index(axis=1)
    assert whole["power_kw"].count() > 25
    pd.testing.assert_frame_equal(from_pieces, whole, check_exact=False, rtol=0, atol=1e-6)


def series(values, first=START + TEN, step=TEN, **columns):
    return pd.DataFrame({"time": pd.date_range(first, periods=len(values), freq=step), "power_kw": values, **columns})


def test_a_sum_waits_for_a_turbine_that_a_file_lacks_and_names_it(tmp_path):
    first = pd.concat([series([100, 110], turbine="A"), series([200, 210], turbine="B")])
    later = START + 3 * TEN
    stored, said = ingested(tmp_path, "lake", [first, series([120], later, turbine="A")], turbines="sum")
    np.testing.assert_array_equal(stored["power_kw"], [300, 320, np.nan])
    assert "it lacks 'B'" in said
    stored, _ = ingested(tmp_path, "lake", [series([220], later, turbine="B"), series([111], later - TEN, turbine="A")])
    assert stored["power_kw"].tolist() == [300, 321, 340]


def test_a_skipped_turbine_leaves_every_sum_and_can_come_back(tmp_path):
    first = pd.concat([series([100, 110], turbine="A"), series([200, 210], turbine="B")])
    ingested(tmp_path, "lake", [first], turbines="sum")
    stored, _ = ingested(tmp_path, "lake", [series([120], START + 3 * TEN, turbine="A")], skip_turbines=["B"])
    assert stored["power_kw"].tolist() == [100, 110, 120]
    stored, _ = ingested(tmp_path, "lake", [series([220], START + 3 * TEN, turbine="B")], skip_turbines=[])
    assert stored["power_kw"].tolist() == [300, 320, 340]


def test_a_file_of_the_whole_farm_does_not_make_the_site_forget_its_turbines(tmp_path):
    first = pd.concat([series([100, 110], turbine="A"), series([200, 210], turbine="B")])
    pieces = [first, series([333], START + TEN), series([120], START + 3 * TEN, turbine="A")]
    np.testing.assert_array_equal(ingested(tmp_path, "lake", pieces, turbines="sum")[0]["power_kw"], [333, 320, np.nan])


def test_shares_of_turbines_in_files_of_their_own_add_up_to_the_capacity(tmp_path):
    pieces = [series([0.5, 1], turbine=name) for name in "AB"]
    stored, _ = ingested(tmp_path, "lake", pieces, 4000, turbines="sum", units={"power_kw": "share"})
    assert stored["power_kw"].tolist() == [2000, 4000]


def test_a_lone_row_waits_until_the_step_shows(tmp_path):
    lake = Lake(tmp_path / "lake")
    series([5.0], START).to_csv(tmp_path / "one.csv", index=False)
    [result] = ingest(lake, "hill", [tmp_path / "one.csv"], ReaderOptions(stamps="start"))
    assert (result.added, "waits for the next file" in " ".join(result.notices)) == (0, True)
    stored, _ = ingested(tmp_path, "lake", [series([6.0])])
    assert stored["power_kw"].to_dict() == {START + TEN: 5, START + 2 * TEN: 6}


def test_a_refused_first_file_of_a_resampled_feed_leaves_no_lake(tmp_path):
    with pytest.raises(InputError, match=r"lake-0\.csv: power reaches"):
        ingested(tmp_path, "lake", [series(np.arange(9e5, 9e5 + 30))], 2000, resample="1h")
    assert not (tmp_path / "lake").exists()


def test_a_short_file_loses_its_jitter_as_a_long_one_does(tmp_path):
    pieces = [series(range(30)), series([30], START + 31 * TEN + pd.Timedelta("7s"))]
    assert ingested(tmp_path, "lake", pieces)[0].index[-1] == START + 31 * TEN


@pytest.mark.parametrize("rows_a_file", [1, 7])
@pytest.mark.parametrize("options", [{}, {"stamps": "start"}])
def test_files_in_local_time_may_be_cut_inside_the_repeated_hour(tmp_path, rows_a_file, options):
    table = series(np.arange(49.0), pd.Timestamp("2014-10-25T18:00Z"))
    local = table.assign(time=table["time"].dt.tz_convert("Europe/Paris").dt.tz_localize(None))
    pieces = [local[:35], *(local[first : first + rows_a_file] for first in range(35, 49, rows_a_file))]
    stored, _ = ingested(tmp_path, "lake", pieces, timezone="Europe/Paris", **options)
    assert stored["power_kw"].to_dict() == dict(zip(table["time"] + len(options) * TEN, table["power_kw"], strict=True))


def test_blanks_over_stored_values_are_told(tmp_path):
    stored, said = ingested(tmp_path, "lake", [series([5, 0, 0, 8]), series([5, np.nan, np.nan, 8])])
    assert stored["power_kw"].tolist() == [5, 0, 0, 8]
    assert "blank where the lake has 2 values" in said


@pytest.fixture
def feed(farm):
    (farm.folder / "scada/first.csv").unlink()

    def power():
        assert ingest_sources(farm.lake, "hill", farm.config).errors == []
        return farm.lake.measurements.read("hill")["power_kw"].tolist()

    farm.power = power
    return farm


def test_a_correction_of_one_row_changes_its_mean_and_outlasts_the_old_file(feed):
    feed.configure(resample="30min")
    feed.deliver("01", series([10.0] * 15))
    assert feed.power() == [10] * 5
    feed.deliver("02", series([40.0], START + 2 * TEN))
    assert feed.power() == [20, 10, 10, 10, 10]
    feed.deliver("01", series([10.0] * 18))
    assert feed.power() == [20, 10, 10, 10, 10, 10]


def test_a_new_resampling_step_replaces_the_rows_of_the_old_one(feed):
    feed.deliver("01", series(np.arange(18.0)))
    assert len(feed.power()) == 18
    feed.configure(resample="30min")
    assert feed.power() == [1, 4, 7, 10, 13, 16]
    feed.configure(resample="1h")
    assert (feed.power(), feed.lake.site("hill").step) == ([2.5, 8.5, 14.5], pd.Timedelta("1h"))
    feed.configure()
    assert feed.power() == list(range(18))


def test_the_advice_for_a_changed_step_ends_the_problem(feed):
    feed.deliver("01", series([100.0] * 90))
    feed.power()
    feed.deliver("02", series([200.0, 500] * 8, START + 90 * TEN + 1.5 * TEN, "15min"))
    now = START + 114 * TEN
    [problem] = ingest_sources(feed.lake, "hill", feed.config, now).problems
    assert 'resample = "10min"' in problem.message
    feed.configure(resample="10min")
    assert ingest_sources(feed.lake, "hill", feed.config, now).problems == []
    assert feed.power() == [100] * 90 + [200, 350, 500] * 8


def test_a_farm_that_an_earlier_version_summed_reads_all_its_files_once(feed):
    feed.configure(turbines="sum")
    for name in "AB":
        feed.deliver(name, series([100.0] * 3, turbine=name))
    feed.power()
    record = feed.lake.record("hill")
    record.measurements.readings = None
    feed.lake.store.write({"sites/hill.json": record.model_dump_json().encode()})
    feed.lake.store.remove("readings")
    feed.deliver("A", series([100.0] * 4, turbine="A"))
    np.testing.assert_array_equal(feed.power(), [200, 200, 200, np.nan])


def test_power_far_above_the_capacity_is_a_problem_until_the_capacity_is_raised(feed):
    feed.deliver("01", series([*np.linspace(0, 2000, 1000), *np.linspace(3000, 3400, 8)]))
    now = START + 1008 * TEN
    result = ingest_sources(feed.lake, "hill", feed.config, now)
    assert "power stays near 3,200 kW in 8 rows" in " ".join(result.notes)
    assert [problem.identity for problem in result.problems] == [("ingest", "power_kw", "above capacity")]
    assert ingest_sources(feed.lake, "hill", feed.config, now).problems == result.problems
    assert ingest_sources(feed.lake, "hill", feed.config, now - 8 * TEN).problems == []
    feed.configure(f"capacity_changes = {{ '{now - 9 * TEN:%Y-%m-%dT%H:%MZ}' = 4100 }}")
    assert ingest_sources(feed.lake, "hill", feed.config, now).problems == []


def test_a_few_rows_from_before_a_change_of_step_get_their_step_from_rows_far_from_them(tmp_path):
    hours = series([100.0, 40] * 100, step="1h").rename(columns={"power_kw": "Energy (kWh)"})
    quarters = series([25.0, 10] * 10, START + pd.Timedelta(days=9), "15min").rename(
        columns={"power_kw": "Energy (kWh)"}
    )
    stored, _ = ingested(tmp_path, "lake", [hours[100:102], quarters, hours[:20], hours[150:152]])
    assert set(stored["power_kw"]) == {100, 40}


@pytest.mark.parametrize("files_written", [1, 2])
def test_repeating_a_killed_ingest_completes_it(tmp_path, monkeypatch, files_written):
    ingested(tmp_path, "lake", [series([100.0, 110], turbine="A")], turbines="sum")
    other = series([200.0], turbine="B")
    write = Store.write

    def killed(store, files):
        write(store, dict(list(files.items())[:files_written]))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write", killed)
        ingested(tmp_path, "lake", [other])
    np.testing.assert_array_equal(ingested(tmp_path, "lake", [other])[0]["power_kw"], [300, np.nan])
