import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import gettempdir

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wind.core.errors import LakeError
from wind.lake import Lake, forecasts, store
from wind.lake.locks import lock
from wind.lake.store import Store

TIMES = pd.DatetimeIndex(["2015-06-29T23:50Z", "2015-06-30T00:00Z", "2015-06-30T23:50Z", "2015-07-01T00:00Z"])
swapping = pytest.mark.skipif(not store.can_exchange(gettempdir()), reason="no folder swap here")


def files(lake):
    return {path: path.read_bytes() for path in Path(lake.url, "forecasts").rglob("*.parquet")}


def versions(table):
    """Each forecast's version, after checking that it has its two rows once."""
    groups = table.groupby(["target", "issue_time"])["model_version"]
    assert set(groups.size()) == {2}
    return groups.first().to_dict()


publications = st.tuples(st.sampled_from(["power", "wind_speed"]), st.sampled_from(list(TIMES)), st.sampled_from("ab"))


@settings(max_examples=12)
@given(st.booleans(), publications, st.lists(st.none() | publications, min_size=4, max_size=7))
def test_publishing_and_merging_agree_with_a_dictionary(tmp_path_factory, make_forecast, swaps, first, steps):
    lake, expected = Lake(tmp_path_factory.mktemp("lake")), {}
    with pytest.MonkeyPatch.context() as patch:
        if not swaps:
            patch.setattr(Store, "swaps_folders", False)
        for step in [first, *steps]:
            if step is None:
                lake.forecasts.compact("hill")
                continue
            target, time, version = step
            new = lake.forecasts.publish(make_forecast(time=time, version=version).assign(target=target))[1]
            assert new == (expected.get((target, time)) != version)
            expected[target, time] = version
    assert versions(pd.read_parquet(f"{lake.url}/forecasts")) == versions(lake.forecasts.read()) == expected
    june = {key: version for key, version in sorted(expected.items()) if key[1] < TIMES[2]}
    latest = lake.forecasts.latest("hill", TIMES[2])
    assert dict(zip(latest["target"], latest["issue_time"], strict=True)) == dict(june.keys())
    assert len(lake.forecasts.read(["hill"], TIMES[1], TIMES[2])) == 2 * sum(time == TIMES[1] for _, time in june)


@swapping
def test_a_new_forecast_touches_no_file_and_the_night_leaves_one_a_month(lake, make_forecast):
    for time in TIMES:
        before = files(lake)
        lake.forecasts.publish(make_forecast(time=time))
        assert (before.items() <= files(lake).items(), len(files(lake))) == (True, len(before) + 1)
        lake.forecasts.compact("hill")
    left = [path.relative_to(lake.url).as_posix() for path in Path(lake.url).glob("forecasts/*/*")]
    assert sorted(left) == ["forecasts/month=2015-06/hill.parquet", "forecasts/month=2015-07/hill.parquet"]


@swapping
def test_parts_are_merged_where_no_night_comes(lake, make_forecast, monkeypatch):
    monkeypatch.setattr(forecasts, "MOST_PARTS", 2)
    for time in TIMES[:3]:
        lake.forecasts.publish(make_forecast(time=time))
    assert (len(files(lake)), len(lake.forecasts.read())) == (1, 6)


@swapping
def test_a_crash_at_any_step_of_an_upgrade_or_a_merge_shows_each_forecast_once(
    lake, make_forecast, read_unaided, monkeypatch
):
    lake.store.write({"format.json": b'{"format": 1}'})
    for site in ("dale", "hill"):
        lake.store.write({f"forecasts/month=2015-06/{site}.parquet": make_forecast(site, TIMES[0]).to_parquet()})
    lake, crashed, new = Lake(lake.url), [], make_forecast(time=TIMES[1]).assign(state="late", lacked="power_kw")

    def copying(step):
        def stepped(*arguments):
            step(*arguments)
            crashed.append(shutil.copytree(lake.url, f"{lake.url}-{len(crashed)}"))

        return stepped

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying(Path.replace))
        patch.setattr(store, "exchange", copying(store.exchange))
        lake.forecasts.publish(new)
        lake.forecasts.compact("hill")
    assert (len(crashed), lake.store.stored_format()) == (8, 2)
    assert [len(read_unaided(f"{copy}/forecasts")) for copy in crashed] == [4] * 4 + [6] * 4
    for copy in map(Lake, crashed):
        copy.forecasts.publish(new)
        assert not copy.forecasts.publish(make_forecast(time=TIMES[0]).assign(state="normal", lacked=""))[1]
        copy.forecasts.compact("hill")
        assert read_unaided(f"{copy.url}/forecasts")["state"].fillna("").tolist() == [""] * 4 + ["late"] * 2


@swapping
def test_a_reader_that_a_merge_overtakes_reads_again(lake, make_forecast, monkeypatch):
    lake.forecasts.publish(make_forecast())
    load = lake.forecasts.current.load

    def overtaken(*arguments):
        table = load(*arguments)
        Lake(lake.url).forecasts.compact("hill")
        return table

    monkeypatch.setattr(lake.forecasts.current, "load", overtaken)
    assert len(lake.forecasts.read()) == 2


def test_sites_do_not_queue_but_for_a_new_column(lake, make_forecast, monkeypatch):
    monkeypatch.setenv("WIND_LOCK_WAIT", "0s")
    lake.forecasts.publish(make_forecast("dale"))
    with lock(lake.store, "forecasts-dale"):
        with pytest.raises(LakeError, match="_locks/forecasts-dale"):
            lake.forecasts.publish(make_forecast(levels=(0.25,)))
        with lock(lake.store, "forecasts"):
            assert lake.forecasts.publish(make_forecast())[1]


def test_sites_that_add_columns_at_once_leave_one_schema(lake, make_forecast, read_unaided):
    together = threading.Barrier(3)

    def publish(number):
        together.wait()
        for step, time in enumerate(TIMES[:2]):
            Lake(lake.url).forecasts.publish(make_forecast(f"s{number}", time, ((1 + 2 * number + step) / 10,)))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(publish, range(3)))
    assert read_unaided(f"{lake.url}/forecasts").filter(regex="^q").count().tolist() == [2] * 6


@pytest.mark.parametrize("cut", [slice(-200, None), slice(-200, -8), slice(4, 60), slice(None)])
def test_a_damaged_file_stops_no_other_site_in_any_table(lake, make_forecast, cut):
    rows = pd.DataFrame({"time": TIMES, "power_kw": 1.0})
    lake.forecasts.publish(make_forecast("a"))
    lake.measurements.upsert("a", rows, ["time"])
    for path in Path(lake.url).rglob("*.parquet"):
        content = bytearray(path.read_bytes())
        content[cut] = bytes(len(content[cut]))
        path.write_bytes(content)
    lake.measurements.upsert("b", rows.assign(wind_speed_ms=2.0), ["time"])
    assert lake.forecasts.publish(make_forecast("b", levels=(0.25,)))[1]
    assert (len(lake.forecasts.read(["b"])), len(lake.measurements.read("b"))) == (2, 4)
    with pytest.raises(LakeError, match=r"/a\.parts/.*is damaged"):
        lake.forecasts.read()
