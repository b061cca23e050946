import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.operations.farm import Farm
from wind.core.errors import LakeError
from wind.lake import Lake
from wind.lake.verify import verify
from wind.operations.ingest.files import ingest
from wind.operations.ingest.sources import ingest_sources


@pytest.fixture(scope="module")
def sound(tmp_path_factory, turbine):
    """A farm after two nights and a refresh."""
    farm = Farm(tmp_path_factory.mktemp("farm"), turbine)
    farm.configure(model="climatology")
    farm.night(14)
    farm.configure(model="persistence")
    farm.night(15)
    farm.refresh("2014-01-15T03:00")
    return farm


@pytest.fixture
def copied(sound, farm):
    farm.configure(model="persistence")
    farm.lake = Lake(shutil.copytree(sound.lake.url, farm.folder / "lake"))
    return farm


def spoil(farm, pattern):
    """Change a byte in the middle of a Parquet file or a model, or cut a JSON file short."""
    path = sorted(Path(farm.lake.url).glob(pattern))[0]
    content = bytearray(path.read_bytes())
    if path.suffix == ".json":
        del content[-9:]
    else:
        content[len(content) // 2 if len(content) > 20_000 else -6] ^= 0xFF
    path.write_bytes(content)
    return path.relative_to(farm.lake.url).as_posix(), bytes(content)


def repaired(farm):
    result = farm.wind("check", "--repair")
    assert (result.exception, "is sound" in result.output) == (None, True)
    return result.output


def test_a_check_changes_nothing_and_an_absent_lake_is_not_sound(sound, farm):
    before = sound.snapshot()
    assert ("is sound" in sound.wind("check", "--repair").output, sound.snapshot()) == (True, before)
    assert "There is no lake" in str(farm.wind("check").exception)


def test_what_can_be_derived_is_rebuilt_and_nothing_is_deleted(copied, sound):
    tables = ("measurements", "cleaned", "scores")
    patterns = [*(f"{table}/*/*" for table in tables), "sites/*", "ledgers/*/*", "status/hill.json", "runs/*"]
    spoilt = dict(spoil(copied, pattern) for pattern in patterns)
    before, result = copied.snapshot(), copied.wind("check")
    assert (type(result.exception), copied.snapshot()) == (LakeError, before)
    assert sorted(result.output.splitlines()) == sorted(f"{path} is damaged." for path in spoilt)
    spoilt |= dict([spoil(copied, "format.json")])
    repaired(copied)
    kept = {path.read_bytes() for path in Path(copied.lake.url, "_damaged").rglob("*.damaged")}
    assert kept == set(spoilt.values())
    for table in tables[:2]:
        pd.testing.assert_frame_equal(*(pd.read_parquet(f"{farm.lake.url}/{table}") for farm in (copied, sound)))
    assert copied.lake.scores.read("hill")["pinball"][0] == sound.lake.scores.read("hill")["pinball"][0]
    assert copied.ledger.champions() == sound.ledger.champions()
    assert copied.refresh("2014-01-15T04:00").alerts == []


@pytest.mark.parametrize("harm", [spoil, lambda farm, pattern: next(Path(farm.lake.url).glob(pattern)).unlink()])
def test_measurements_whose_sources_are_gone_come_back_from_the_cleaned_table(copied, sound, harm):
    (copied.folder / "scada/first.csv").unlink()
    harm(copied, "measurements/*/*")
    repaired(copied)
    pd.testing.assert_frame_equal(copied.lake.measurements.read("hill"), sound.lake.measurements.read("hill").dropna())


@pytest.mark.parametrize("pattern", ["measurements/*/*", "sites/*"])
def test_a_repair_undoes_no_correction(farm, pattern):
    farm.configure(model="persistence")
    farm.deliver("first", farm.data[:300])
    ingest_sources(farm.lake, "hill", farm.config)
    farm.deliver("corrected", farm.data[100:110].assign(power_kw=7.0))
    ingest_sources(farm.lake, "hill", farm.config)
    before = farm.lake.measurements.read("hill")
    spoil(farm, pattern)
    repaired(farm)
    ingest_sources(farm.lake, "hill", farm.config)
    assert (before["power_kw"] == 7).sum() == 10
    pd.testing.assert_frame_equal(farm.lake.measurements.read("hill"), before)


def test_what_cannot_be_brought_back_stays_a_problem(farm):
    ingest(farm.lake, "dale", [farm.deliver("first", farm.data[:50])])
    spoil(farm, "measurements/*/*")
    result = farm.wind("check", "--repair")
    assert ("dale.parquet is gone" in result.output, type(result.exception)) == (True, LakeError)


def test_a_damaged_champion_gives_way_to_the_one_before(copied):
    champion, before = copied.ledger.champions()
    spoil(copied, f"models/hill/power/{champion}/model.safetensors")
    assert f"Version {before} serves" in repaired(copied)
    assert copied.refresh("2014-01-15T04:00").alerts == []


def test_a_damaged_month_stops_no_forecast_and_is_told_until_it_is_set_aside(copied):
    path, _ = spoil(copied, "forecasts/*/hill.parquet")
    outcome = copied.refresh("2014-01-15T04:00")
    assert (outcome.published.new, [path in alert.message for alert in outcome.alerts]) == (True, [True])
    assert "restore it from a backup" in repaired(copied)
    assert copied.refresh("2014-01-15T05:00").alerts == []
    assert pd.read_parquet(f"{copied.lake.url}/forecasts")["issue_time"].dt.hour.unique().tolist() == [3, 4, 5]


def test_files_from_an_older_backup_are_fitted_in(copied, sound):
    folder = Path(copied.lake.url, "forecasts/month=2014-01")
    copied.lake.forecasts.read().drop(columns="state").to_parquet(folder / "hill.parquet", index=False)
    assert {problem.kind for problem in verify(copied.lake)[1]} == {"columns", "repeated"}
    repaired(copied)
    table = pd.read_parquet(folder)
    assert (len(table), table["state"].count()) == (len(sound.lake.forecasts.read()), 6)
