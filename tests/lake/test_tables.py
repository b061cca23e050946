import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind.core.errors import ConfigError, LakeError
from wind.lake import Lake


def test_reading_creates_nothing(lake):
    assert (lake.sites(), lake.runs.list(), len(lake.forecasts.read()), len(lake.models.table())) == ([], [], 0, 0)
    assert not Path(lake.url).exists()
    assert pickle.loads(pickle.dumps(lake)).url == lake.url


def test_sites_named_like_numbers_and_differing_quantiles_read_unaided(lake, make_forecast, read_unaided):
    lake.forecasts.publish(make_forecast("1"))
    lake.forecasts.publish(make_forecast("001", "2015-07-01T00:00Z", (0.05, 0.5)))
    lake.forecasts.publish(make_forecast("1", "2015-05-01T00:00Z", (0.25,)))
    table = read_unaided(f"{lake.url}/forecasts")
    assert table.groupby("site").size().to_dict() == {"001": 2, "1": 4}
    assert table[["q05", "q10", "q25", "q50", "q90"]].count().tolist() == [2, 2, 2, 4, 2]
    assert list(lake.forecasts.read(["001"]).columns[-3:]) == ["fallback", "q05", "q50"]


def test_an_issue_time_is_published_once(lake, make_forecast, read_unaided):
    attempts = [{"fallback": True}, {}, {}, {"fallback": True}, {"version": "v2"}]
    assert [lake.forecasts.publish(make_forecast(**attempt))[1] for attempt in attempts] == [1, 1, 0, 0, 1]
    assert read_unaided(f"{lake.url}/forecasts")["model_version"].tolist() == ["v2", "v2"]
    assert sorted(read_unaided(f"{lake.url}/superseded")["fallback"]) == [False, False, True, True]


def test_threads_lose_no_forecast(lake, make_forecast):
    times = pd.date_range("2015-06-01", periods=6, freq="h", tz="UTC")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda time: Lake(lake.url).forecasts.publish(make_forecast(time=time)), [*times, *times]))
    assert lake.forecasts.read()["issue_time"].tolist() == list(times.repeat(2))
    assert lake.forecasts.latest("hill", times[3])["issue_time"].unique().tolist() == [times[2]]


@given(st.lists(st.dictionaries(st.integers(0, 8), st.sampled_from([None, 1.0, 2.0]), min_size=1), max_size=3))
def test_merging_agrees_with_a_dictionary(tmp_path_factory, batches):
    lake, expected = Lake(tmp_path_factory.mktemp("lake")), {}
    times = pd.date_range("2014-12-31T20:00Z", periods=9, freq="h")
    for batch in batches:
        frame = pd.DataFrame({"time": times[list(batch)], "power_kw": np.array(list(batch.values()), float)})
        merge = lake.measurements.merge("hill", frame, ["time"])
        assert merge.added == len(batch.keys() - expected.keys())
        assert merge.corrected == sum(batch[at] not in (None, expected[at]) for at in batch.keys() & expected.keys())
        lake.measurements.upsert("hill", frame, ["time"])
        expected |= {at: value or expected.get(at) for at, value in batch.items()}
        stored = lake.measurements.read("hill")
        assert stored["time"].tolist() == list(times[sorted(expected)])
        np.testing.assert_array_equal(stored["power_kw"], np.array([expected[at] for at in sorted(expected)], float))


def test_a_newer_format_is_refused_by_name(lake, make_forecast):
    lake.forecasts.publish(make_forecast())
    Path(lake.url, "format.json").write_text(json.dumps({"format": 7}))
    with pytest.raises(LakeError, match=r"format version 7, newer than version 2.*upgrade"):
        Lake(lake.url)


def test_a_lake_that_cannot_be_one(tmp_path, make_forecast):
    (tmp_path / "file").write_text("")
    with pytest.raises(LakeError, match="Check that it is a folder"):
        Lake(tmp_path / "file").forecasts.publish(make_forecast())
    with pytest.raises(LakeError, match="neither a folder nor"):
        Lake("memory://lake")


def test_names_stay_inside_the_lake(lake, make_forecast, tmp_path):
    for attempt in (lake.site, lake.models.targets, lambda name: lake.forecasts.publish(make_forecast(name))):
        with pytest.raises(ConfigError, match="cannot name a site"):
            attempt("../../outside")
    with pytest.raises(LakeError, match="not a path inside"):
        lake.runs.write_report("../../outside", "text")
    assert not list(tmp_path.rglob("outside*"))


def test_run_records_tables_and_retention(lake, read_unaided):
    first = lake.runs.start("backtest", config={"model": "linear"}, seed=np.int64(3), inputs={"hill": "abc"})
    lake.runs.write_table(first, "metrics", pd.DataFrame({"mae": [1]}), "hill/winter")
    lake.runs.write_table(first, "metrics", pd.DataFrame({"mae": [2.5]}), "hill:winter")
    lake.runs.write_report(first, "<p>")
    with pytest.raises(ZeroDivisionError), lake.runs.watching(second := lake.runs.start("backtest")):
        lake.runs.write_table(second, "metrics", pd.DataFrame({"crps": [4.0]}))
        raise ZeroDivisionError("why")
    other = lake.runs.start("train")
    assert [(run["id"], run["status"]) for run in lake.runs.list("backtest")] == [
        (second, "failed"),
        (first, "running"),
    ]
    assert lake.runs.get(first[:-1])["seed"] == 3
    assert lake.runs.get(first)["versions"]["pandas"] == pd.__version__
    assert sorted(lake.runs.read_table(first, "metrics").to_dict("list").pop("mae")) == [1.0, 2.5]
    assert list(lake.runs.read_table(second, "metrics")) == ["crps"]
    assert set(read_unaided(f"{lake.url}/metrics")) == {"mae", "crps", "run"}
    assert lake.runs.prune(1) == 1
    assert (lake.runs.ids(), lake.runs.tables(first), lake.runs.report_path(first)) == ([other, second], [], None)


def test_the_cache_forgets_damaged_old_and_excess_entries(lake):
    block = pd.DataFrame({"time": pd.date_range("2015", periods=2, tz="UTC", unit="ns"), "lag0": np.float32([1, 2])})
    lake.cache.save_components("block", block)
    lake.cache.save_state("state", {"weights": np.arange(300.0)})
    lake.cache.save_tables("job", {"block": block})
    pd.testing.assert_frame_equal(lake.cache.load_components("block"), block)
    pd.testing.assert_frame_equal(lake.cache.load_tables("job")["block"], block)
    assert lake.cache.load_state("state")["weights"].sum() == 44850
    [file] = Path(lake.url, "cache").glob("state-*")
    file.write_bytes(file.read_bytes().replace(np.float64(7).tobytes(), np.float64(8).tobytes()))
    assert lake.cache.load_state("state") is None
    os.utime(file, (0, 0))
    Path(lake.url, "cache/notes.txt").write_text("not ours")
    assert lake.cache.prune(timedelta(days=1), 100) == 1
    assert lake.cache.prune(timedelta(days=1), 0) == 2
    assert list(Path(lake.url, "components").iterdir()) == []
