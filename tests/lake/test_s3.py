"""The lake and its leases on S3. Each test runs against a mock and, where it is installed, against SeaweedFS."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from tests.lake.s3_servers import bucket_on, moto, seaweed
from wind.config import Config
from wind.core.errors import LakeError
from wind.lake import Lake, leases
from wind.lake.leases import Lease
from wind.lake.locks import lock
from wind.lake.verify import verify
from wind.operations.ingest.files import ingest
from wind.operations.models.retraining import train
from wind.operations.publish.forecasts import forecast
from wind.operations.upkeep.removal import RemovalRequest, remove
from wind.operations.upkeep.renaming import rename
from wind.operations.upkeep.repair import Repair

pytestmark = pytest.mark.xdist_group("s3")
REAL = pytest.param(seaweed, marks=pytest.mark.servers)
only_real = pytest.mark.parametrize("bucket", [REAL], indirect=True)


@pytest.fixture(scope="module", params=[REAL, moto])
def bucket(request, tmp_path_factory):
    with bucket_on(request.param, tmp_path_factory.mktemp("s3")) as url:
        yield url


@pytest.fixture
def store(bucket, tmp_path):
    store = Lake(f"{bucket}/{tmp_path.name}").store
    store.create()
    return store


def test_s3_gives_the_same_forecast_as_a_disk(bucket, tmp_path, turbine):
    turbine[:1500].to_csv(tmp_path / "hill.csv", index=False)
    tables = []
    for lake in (Lake(f"{bucket}/lake"), Lake(tmp_path / "lake")):
        assert [ingest(lake, "hill", [tmp_path / "hill.csv"])[0].added for _ in range(2)] == [1500, 0]
        site, settings = lake.site("hill"), lake.settings("hill", model="persistence", horizon="1h")
        train(lake, site, settings, Config(), as_of="2014-01-10")
        assert [forecast(lake, site, settings, as_of="2014-01-11").new for _ in range(2)] == [True, False]
        lake.cache.save_state("key", {"a": 1})
        assert (lake.cache.prune(pd.Timedelta(0), 0), lake.runs.prune(0), lake.store.entries("_staging")) == (1, 1, [])
        tables.append(lake.forecasts.read())
    pd.testing.assert_frame_equal(*tables)
    assert not tables[0]["fallback"].any()
    assert len(pd.read_parquet("wind/lake/forecasts", filesystem=Lake(f"{bucket}/lake").store.fs)) == 6


def test_a_missing_bucket_is_one_line(bucket, make_forecast):
    with pytest.raises(LakeError, match=r"s3://ab_sent/lake.*Check the bucket"):
        Lake("s3://ab_sent/lake").forecasts.publish(make_forecast())


def test_a_lake_on_s3_is_checked_and_repaired(store, make_forecast):
    lake = Lake(store.url)
    for issued in ("2015-06-01T12:00Z", "2015-06-01T12:10Z", "2015-06-02T12:00Z"):
        lake.forecasts.publish(make_forecast(time=issued))
    lake.forecasts.compact("hill")
    assert (lake.forecasts.current.parts("2015-06", "hill"), verify(lake)) == (["01", "02"], (2, []))
    store.write({"forecasts/month=2015-06/hill.parts/02.parquet": b"spoilt"})
    assert len(list(Repair(lake, Config()).mend(verify(lake)[1]))) == 1
    assert (verify(lake), len(lake.forecasts.read())) == ((1, []), 4)
    assert [store.read(entry.path) for entry in store.entries("_damaged")] == [b"spoilt"]


def test_a_removal_that_was_cut_off_is_finished_and_the_site_renamed(store, tmp_path, turbine, make_forecast):
    lake = Lake(store.url)
    turbine[:288].to_csv(tmp_path / "hill.csv", index=False)
    ingest(lake, "hill", [tmp_path / "hill.csv"])
    lake.forecasts.publish(make_forecast())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lake.store, "move", lambda path, to: sys.exit())
        with pytest.raises(SystemExit):
            remove(lake, Config(), RemovalRequest.of("hill", start=str(turbine["time"].iloc[100])))
    rename(lake, Config(), "hill", "top")
    assert (lake.sites(), len(lake.measurements.read("top")), verify(lake)) == (["top"], 100, (3, []))
    assert set(lake.forecasts.read()["site"]) == {"top"}
    [kept] = store.entries("_removed")
    assert len(pd.read_parquet(store.full(kept.path), filesystem=store.fs)) == 188


def held_by(store, owner):
    lease = Lease(store.fs, store.full("_locks/table"), owner)
    assert lease.take(time.monotonic() + 60)
    return lease


def test_another_machines_lease_holds_while_it_lives_and_no_longer(store, monkeypatch):
    monkeypatch.setattr(leases, "LEASE_S", 3.0)
    order = []

    def ours():
        with lock(store, "table"):
            order.append("ours")

    with held_by(store, "another machine").kept():
        waiter = threading.Thread(target=ours)
        waiter.start()
        time.sleep(4)
        order.append("theirs")
    waiter.join()
    held_by(store, "a dead machine")
    ours()
    assert (order, store.read("_locks/table")) == (["theirs", "ours", "ours"], None)


def test_a_dead_lease_is_taken_at_once_by_its_own_machine_but_not_by_a_namesake(store, monkeypatch, tmp_path):
    monkeypatch.setenv("WIND_LOCK_WAIT", "0s")
    with lock(store, "table"):
        left_behind = store.read("_locks/table")
        with monkeypatch.context() as namesake, pytest.raises(LakeError, match="Another run has held"):
            namesake.setenv("HOME", str(tmp_path))
            ExitStack().enter_context(lock(store, "table"))
    store.write({"_locks/table": left_behind})
    with lock(store, "table"):
        assert store.read("_locks/table") != left_behind


@pytest.mark.parametrize("went_through", [False, True], ids=["conflict", "repeated request"])
def test_a_refusal_that_is_no_loss_is_got_over(store, monkeypatch, went_through):
    put, refused = leases._put, []

    def refusing_once(*arguments):
        if not refused:
            return put(*arguments)
        refused.pop()
        if went_through:
            put(*arguments)
        return None

    monkeypatch.setattr(leases, "_put", refusing_once)
    refused.append("the taking")
    with (lease := held_by(store, "us")).kept():
        refused.append("a renewal")
        lease.renew()
        store.read("file")
        refused.append("a write")
        store.write({"file": b"ours"})
    assert (refused, store.read("file"), store.read("_locks/table")) == ([], b"ours", None)


@pytest.mark.parametrize("noticed", [True, False])
def test_nothing_is_written_under_a_lost_lease(store, noticed):
    with (lease := held_by(store, "us")).kept():
        store.read("file")
        store.fs.pipe({store.full("_locks/table"): b"them\n0", store.full("file"): b"theirs"})
        if noticed:
            lease._renewed -= leases.LEASE_S
        with pytest.raises(LakeError, match="lost its turn"):
            store.write({"other" if noticed else "file": b"ours"})
    assert [store.read(path) for path in ("file", "other", "_locks/table")] == [b"theirs", None, b"them\n0"]


class Machines:
    """Processes that each take themselves for another machine. They publish the forecasts of ``s3_writer.py``."""

    def __init__(self, url, folder):
        self.url, self.folder, self.running = url, folder, []

    def start(self, target, count):
        environment = {**os.environ, "HOME": str(self.folder / f"{len(self.running)}")}
        command = [sys.executable, "-m", "tests.lake.s3_writer", self.url, target, str(count)]
        root = Path(__file__).parents[2]
        self.running.append(subprocess.Popen(command, cwd=root, env=environment, stdout=subprocess.PIPE, text=True))
        return self.running[-1]

    def stop_holding(self, process, store):
        """Stop a process at an instant at which it holds the site's lease."""
        while process.poll() is None:
            process.send_signal(signal.SIGSTOP)
            time.sleep(0.3)
            if store.read("_locks/forecasts-hill"):
                return
            process.send_signal(signal.SIGCONT)
            time.sleep(0.05)
        pytest.fail("It finished first.")

    def published(self):
        table = pd.read_parquet(f"{self.url[5:]}/forecasts", filesystem=Lake(self.url).store.fs)
        assert not table.duplicated(["target", "issue_time"]).any()
        return table.groupby("target").size().to_dict()


@pytest.fixture
def machines(store, tmp_path):
    yield (started := Machines(store.url, tmp_path))
    for process in started.running:
        with process:
            process.kill()


@only_real
def test_competing_machines_lose_no_forecast_and_publish_none_twice(machines):
    writers = [machines.start(target, 15) for target in ("power", "power", "wind_speed")]
    told = [writer.communicate()[0].split() for writer in writers]
    assert [writer.returncode for writer in writers] == [0, 0, 0]
    assert (machines.published(), sum(words.count("new") for words in told)) == ({"power": 15, "wind_speed": 15}, 30)


@only_real
@pytest.mark.parametrize("then", [signal.SIGKILL, signal.SIGCONT], ids=["killed", "woken"])
def test_a_machine_that_stops_under_its_lease_is_overtaken_and_undoes_nothing(machines, store, then):
    stopped = machines.start("power", 20)
    stopped.stdout.readline()
    machines.stop_holding(stopped, store)
    assert machines.start("wind_speed", 5).wait() == 0
    stopped.send_signal(then)
    stopped.wait()
    assert machines.published()["wind_speed"] == 5
    assert machines.start("power", 20).wait() == 0
    assert machines.published() == {"power": 20, "wind_speed": 5}


def test_a_server_that_ignores_conditions_is_refused(store, monkeypatch):
    store.create()
    call = store.fs.call_s3

    def careless(operation, **arguments):
        arguments.pop("IfNoneMatch", None)
        return call(operation, **arguments)

    monkeypatch.setattr(leases, "_proven", set())
    monkeypatch.setattr(store.fs, "call_s3", careless)
    with pytest.raises(LakeError, match="ignores conditional writes"), lock(store, "ingest"):
        pass


def test_a_removal_takes_only_its_own_files_and_fails_if_one_is_refused(store, monkeypatch):
    store.write({"a/b/1": b"1", "a/2": b"2", "ab": b"3", "abc": b"4"})
    for path in ("a", "ab", "missing"):
        store.remove(path)
    assert [store.read(path) for path in ("a/b/1", "a/2", "ab", "abc")] == [None, None, None, b"4"]
    refusal = {"Errors": [{"Key": "abc", "Code": "AccessDenied"}]}
    monkeypatch.setattr(store.fs, "call_s3", lambda operation, **arguments: refusal)
    with pytest.raises(LakeError, match="AccessDenied"):
        store.remove("abc")
