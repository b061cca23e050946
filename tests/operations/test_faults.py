import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from wind.core.errors import LakeError
from wind.lake import Lake
from wind.lake.store import Store
from wind.operations.ingest.files import ingest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /dev/full")
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
KEY = ["site", "issue_time", "valid_time"]


def assert_readable(url):
    for table in ("measurements", "cleaned", "forecasts", "scores", "trials"):
        if any(Path(url, table).rglob("*.parquet")):
            rows = duckdb.sql(f"select * from read_parquet('{url}/{table}/**/*.parquet', hive_partitioning = true)")
            assert len(rows.fetchall() if table == "forecasts" else rows.df()) == len(pd.read_parquet(f"{url}/{table}"))
    assert not pd.read_parquet(f"{url}/forecasts").duplicated(KEY).any()


def test_a_night_killed_before_any_of_its_writes_is_completed_by_a_rerun(farm, webhook):
    farm.deliver("first", farm.data[:1500])
    farm.configure(model="persistence")
    farm.night(11)
    farm.deliver("second", farm.data[1500:1700])
    farm.configure(model="persistence", quantiles=[0.01, 0.5, 0.99])
    script = Path(__file__).with_name("killed_nights.py")
    subprocess.run(
        [sys.executable, script, farm.config.path, farm.lake.url, "2014-01-12T02:04Z"], check=True, env=ENVIRONMENT
    )
    *killed, whole = sorted(farm.folder.glob("lake-*"), key=lambda path: int(path.name[5:]))
    expected = pd.read_parquet(whole / "forecasts")
    assert (len(killed) >= 10, len(expected), expected["fallback"].any()) == (True, 12, False)
    assert Lake(killed[1]).runs.list()[0]["status"] == "killed"
    farm.configure(webhook.table, model="persistence", quantiles=[0.01, 0.5, 0.99])
    unfinished = sum(Lake(copy).runs.list()[0]["status"] == "killed" for copy in killed)
    for copy in killed:
        assert_readable(copy)
        farm.lake = Lake(copy)
        assert farm.night(12).failures == []
        pd.testing.assert_frame_equal(pd.read_parquet(copy / "forecasts"), expected)
        assert len(farm.ledger.decisions) == 2
    assert ["was killed" in post["text"] for post in webhook.received] == [True] * unfinished


def test_a_table_that_was_being_widened_still_reads(farm, monkeypatch):
    for time in ("2014-01-20", "2014-02-01", "2014-03-01"):
        farm.refresh(time)
    farm.configure(quantiles=[0.01, 0.5])
    publish = Store._publish

    def publish_and_read(store, files):
        publish(store, files)
        assert_readable(store.url)

    monkeypatch.setattr(Store, "_publish", publish_and_read)
    assert farm.refresh("2013-12-31").failures == []
    assert pd.read_parquet(f"{farm.lake.url}/forecasts")["q01"].count() == 6


def test_two_runs_on_one_lake_train_and_publish_once(farm):
    with ThreadPoolExecutor(2) as pool:
        nights = list(pool.map(farm.night, [14, 14]))
    assert [night.failures for night in nights] == [[], []]
    assert sorted(night.published.new for night in nights) == [False, True]
    assert (len(farm.ledger.decisions), len(farm.lake.forecasts.read())) == (1, 6)


@pytest.fixture
def fill_disk(monkeypatch):
    """After ``room`` more files, each goes to /dev/full, where the kernel reports that no space is left."""
    stage = Store._stage

    def fill(room):
        def staging(store, path, content):
            nonlocal room
            if (room := room - 1) < 0:
                Path(path).symlink_to("/dev/full")
            stage(store, path, content)

        monkeypatch.setattr(Store, "_stage", staging)

    return fill


def test_a_disk_that_fills_during_an_ingest_changes_nothing(farm, turbine, fill_disk):
    ingest(farm.lake, "hill", [farm.deliver("first", farm.data)])
    before, two_years = farm.snapshot(), farm.deliver("more", turbine[52_500:52_700])
    fill_disk(1)
    with pytest.raises(LakeError, match=r"No space left.*free some disk space"):
        ingest(farm.lake, "hill", [two_years])
    assert farm.snapshot() == before
    assert list(Path(farm.lake.url, "_staging").iterdir()) == []


@pytest.mark.parametrize("room", [0, 3])
def test_a_full_disk_reaches_the_webhook_and_the_next_night_recovers(farm, webhook, fill_disk, room):
    farm.configure(webhook.table)
    farm.night(14)
    fill_disk(room)
    with pytest.raises(LakeError, match="No space left"):
        farm.night(15)
    assert "No space left" in webhook.received[0]["text"]
    assert_readable(farm.lake.url)
    fill_disk(1000)
    assert farm.night(15).failures == []
