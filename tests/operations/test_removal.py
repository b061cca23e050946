"""wind remove and wind rename. A mended lake is compared with one that never saw the mistake."""

import shlex
import shutil
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from tests.operations.farm import Farm
from wind.config import load_config
from wind.core.errors import LakeError, WindError
from wind.engine.forecaster import Forecaster
from wind.lake import Lake
from wind.lake.locks import lock
from wind.lake.store import Store
from wind.lake.verify import verify
from wind.operations.ingest.files import ingest
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.retraining import train
from wind.operations.upkeep.removal import RemovalRequest, remove
from wind.operations.upkeep.renaming import rename
from wind.readers import ReaderOptions

DALE = '[sites.dale]\nsources = ["scada/*.csv"]\ncapacity_kw = 2050\nhorizon = "1h"\nmodel = "persistence"\n'
SCHEDULE = '[schedules.day]\nsite = "hill"\n'
WEEK = {"start": "2014-01-08", "end": "2014-01-15"}


def wind(farm, command):
    result = farm.wind(*shlex.split(command))
    assert result.exception is None, result.exception
    return result.stdout


def take_out(farm, **options):
    return remove(farm.lake, farm.config, RemovalRequest.of("hill", **options))


def add(farm, frame, options=None, **details):
    frame.to_csv(path := farm.folder / "by_hand.csv", index=False)
    return ingest(farm.lake, "hill", [path], ReaderOptions.parse(options or {}), config=farm.config, **details)


def restore(farm, removal):
    for rows in removal.rows:
        file = Path(farm.lake.url, removal.folder, rows.file_name)
        flags = {"weather": rows.kind == "weather", "availability": rows.kind == "availability"}
        ingest(farm.lake, "hill", [file], config=farm.config, **flags)


def trained(farm, site="hill", as_of=None, **given):
    ingest_sources(farm.lake, site, farm.config)
    settings = farm.lake.settings(site, farm.config, **given)
    return train(farm.lake, farm.lake.site(site, farm.config, **given), settings, farm.config, as_of=as_of).version


def files_of(lake):
    """The content of each file that readers see."""
    folders = [name for name in lake.store.names() if name != "format.json"]
    return {entry.path: lake.store.read(entry.path) for name in folders for entry in lake.store.entries(name)}


def measured(farm):
    return farm.lake.measurements.read("hill")


def outside_the_week(rows):
    return rows[(rows["time"] < WEEK["start"]) | (rows["time"] >= WEEK["end"])].reset_index(drop=True)


def test_a_lake_that_has_lost_its_wrong_zone_forecasts_as_if_it_had_never_seen_it(farm, tmp_path, turbine):
    (tmp_path / "sound").mkdir()
    sound = Farm(tmp_path / "sound", turbine)
    export = farm.data.assign(time=farm.data["time"].dt.tz_localize(None))
    for each in (farm, sound):
        each.configure(sources=[])
    add(farm, export, {"timezone": "Asia/Kathmandu"})
    trained(farm, as_of="2014-01-15")
    farm.night(20)
    published = farm.lake.forecasts.read()

    before = farm.snapshot()
    said = wind(farm, "remove --site hill")
    assert f"{len(export):,} rows of measurements" in said
    assert farm.ledger.champion() in said
    assert farm.snapshot() == before

    wind(farm, "remove --site hill --yes")
    assert {path.split("/")[0] for path in files_of(farm.lake)} == {"sites", "forecasts", "runs", "status"}
    pd.testing.assert_frame_equal(farm.lake.forecasts.read(), published)
    for each in (farm, sound):
        add(each, export)
        assert not each.night(21).decision.updated
    ours, theirs = (each.lake.forecasts.latest("hill") for each in (farm, sound))
    assert not ours["fallback"].any()
    pd.testing.assert_frame_equal(ours, theirs)
    assert verify(farm.lake)[1] == []


def test_a_mistake_in_the_latest_days_leaves_no_trace_in_the_next_night(farm, tmp_path, turbine):
    (tmp_path / "sound").mkdir()
    sound = Farm(tmp_path / "sound", turbine)
    is_late = farm.data["time"] >= "2014-01-19"
    for each in (farm, sound):
        each.configure("[nightly]\nholdout = '1d'", sources=[])
        add(each, each.data[~is_late])
        each.night(19)
    add(farm, farm.data[is_late].assign(power_kw=farm.data["power_kw"] / 2))
    trained(farm)
    take_out(farm, start="2014-01-19")
    for each in (farm, sound):
        add(each, each.data[is_late])
        assert each.night(21).decision.updated
    pd.testing.assert_frame_equal(farm.lake.forecasts.latest("hill"), sound.lake.forecasts.latest("hill"))


def test_only_models_that_may_have_learnt_from_the_rows_go(farm):
    farm.configure(model="persistence")
    early = trained(farm, as_of="2014-01-12")
    early_full_fit = farm.ledger.tuning
    trained(farm, as_of="2014-01-20")
    wind(farm, "rollback --site hill --to " + farm.ledger.champion() + " --pin")
    assert take_out(farm, start="2014-01-21").models == []
    assert farm.ledger.pinned
    take_out(farm, start="2014-01-13")
    assert (list(farm.ledger.versions), farm.ledger.champion()) == ([early], early)
    assert (farm.ledger.tuning, farm.ledger.pinned) == (early_full_fit, False)
    assert verify(farm.lake)[1] == []


@pytest.mark.parametrize("role", ["neighbours", "like"])
def test_sites_that_learnt_from_the_rows_lose_their_models_even_if_the_config_no_longer_says_so(farm, role):
    farm.configure(DALE + DALE.replace("dale", "moor"))
    ingest_sources(farm.lake, "hill", farm.config)
    trained(farm, "dale", **{role: ["hill"]})
    unrelated = trained(farm, "moor")
    take_out(farm, **WEEK)
    assert list(farm.lake.models.table()["version"]) == [unrelated]


def test_a_training_that_a_removal_overtakes_stores_nothing(farm, monkeypatch):
    fit = Forecaster.fit
    monkeypatch.setattr(Forecaster, "fit", lambda *given, **named: (take_out(farm, **WEEK), fit(*given, **named))[1])
    with pytest.raises(LakeError, match="removed or renamed during the training"):
        trained(farm, model="persistence")
    assert not farm.ledger.versions


def test_scores_go_if_they_were_measured_against_the_rows(farm):
    ingest_sources(farm.lake, "hill", farm.config)
    times = pd.to_datetime(["2014-01-07T22:00Z", "2014-01-07T23:30Z", "2014-01-10T00:00Z"])
    farm.lake.scores.upsert("hill", pd.DataFrame({"issue_time": times, "pinball": 1.0}), ["issue_time"])
    take_out(farm, **WEEK)
    assert list(farm.lake.scores.read("hill")["issue_time"]) == [times[0]]


@pytest.mark.parametrize("options", [{}, {"resample": "15min"}, {"stamps": "start"}])
def test_a_source_file_brings_its_rows_back_only_when_it_changes(farm, turbine, options):
    farm.configure(**options)
    ingest_sources(farm.lake, "hill", farm.config)
    whole = measured(farm)
    take_out(farm, **WEEK)
    pd.testing.assert_frame_equal(measured(farm), outside_the_week(whole))

    (farm.folder / "scada/first.csv").rename(farm.folder / "scada/moved.csv")
    farm.deliver("late", farm.data[farm.data["time"].dt.day == 7][:-6])
    assert not ingest_sources(farm.lake, "hill", farm.config).refusals
    assert not measured(farm)["time"].between(*WEEK.values(), inclusive="left").any()

    farm.deliver("moved", farm.data)
    ingest_sources(farm.lake, "hill", farm.config)
    pd.testing.assert_frame_equal(measured(farm), whole)


@pytest.mark.parametrize("everything", [False, True])
def test_a_new_file_brings_no_rows_of_an_emptied_feed_back(farm, turbine, everything):
    farm.configure(resample="30min")
    ingest_sources(farm.lake, "hill", farm.config)
    take_out(farm, everything=everything)
    ingest_sources(farm.lake, "hill", farm.config)
    assert farm.lake.sites() == ([] if everything else ["hill"])
    farm.deliver("next", turbine[turbine["time"] > "2014-01-23"][:144])
    ingest_sources(farm.lake, "hill", farm.config)
    assert len(measured(farm)) == 48


def test_a_corrected_zone_in_the_config_has_the_files_read_again(farm):
    farm.deliver("first", farm.data.assign(time=farm.data["time"].dt.tz_localize(None)))
    farm.configure(timezone="Asia/Tokyo")
    ingest_sources(farm.lake, "hill", farm.config)
    take_out(farm)
    assert not ingest_sources(farm.lake, "hill", farm.config).ingested
    farm.configure(timezone="UTC")
    ingest_sources(farm.lake, "hill", farm.config)
    assert list(measured(farm)["time"]) == list(farm.data["time"])


def test_the_turbines_rows_behind_a_removed_sum_are_kept(farm):
    turbines = pd.concat([farm.data[["time", "power_kw"]].assign(turbine=name) for name in "AB"])
    add(farm, turbines.assign(power_kw=turbines["power_kw"] / 2), {"turbines": "sum"})
    removal = take_out(farm, **WEEK)
    kept = pd.read_parquet(f"{farm.lake.url}/{removal.as_stored}/readings.parquet")
    assert kept["turbine"].value_counts().to_dict() == {"A": 7 * 144, "B": 7 * 144}


def test_a_value_that_the_mistake_had_corrected_can_return(farm):
    ingest_sources(farm.lake, "hill", farm.config)
    right = measured(farm)
    add(farm, farm.data[farm.data["time"].dt.day == 9].assign(power_kw=7.0))
    take_out(farm, **WEEK)
    farm.deliver("first", farm.data)
    ingest_sources(farm.lake, "hill", farm.config)
    pd.testing.assert_frame_equal(measured(farm), right)


def test_kept_rows_are_read_back_whatever_options_the_site_remembers(farm):
    farm.configure(sources=[])
    add(farm, farm.data.assign(power_kw=farm.data["power_kw"] / 1000), {"stamps": "start", "units": {"power_kw": "MW"}})
    whole = measured(farm)
    assert "still remembers" in wind(farm, "remove --site hill --start 2014-01-08")
    restore(farm, take_out(farm, **WEEK))
    pd.testing.assert_frame_equal(measured(farm), whole)


def weather_runs(days):
    rows = [(f"2014-01-{day:02}T00:00Z", f"2014-01-{day + 1:02}T{hour:02}:00Z") for day in days for hour in range(24)]
    return pd.DataFrame(rows, columns=["issue_time", "valid_time"]).assign(u100=5.0, v100=range(len(rows)))


def test_weather_goes_by_source_and_issue_time(farm):
    farm.configure(model="persistence")
    add(farm, weather_runs([7, 8]), weather=True)
    champion = trained(farm)
    add(farm, weather_runs([7, 8]), weather=True, source="vendor")
    whole = farm.lake.weather.of_sources("hill", ["default", "vendor"])

    removal = take_out(farm, weather=True, source="vendor", **WEEK)
    assert set(farm.lake.weather.of_source("hill", "vendor")["issue_time"].dt.day) == {7}
    assert (len(farm.lake.weather.of_source("hill", "default")), farm.ledger.champion()) == (48, champion)
    restore(farm, removal)

    removal = take_out(farm, weather=True)
    assert (farm.lake.site("hill").weather, farm.ledger.champion()) == (None, None)
    restore(farm, removal)
    pd.testing.assert_frame_equal(farm.lake.weather.of_sources("hill", ["default", "vendor"]), whole)


def test_an_outage_goes_with_every_revision_of_its_notice(farm):
    ingest_sources(farm.lake, "hill", farm.config)
    rows = [
        ("2014-01-02T00:00Z", "2014-01-03T00:00Z", "A", 1, "2014-01-01T00:00Z"),
        ("2014-01-09T00:00Z", "2014-01-10T00:00Z", "A", 2, "2014-01-01T06:00Z"),
        ("2014-01-07T00:00Z", "2014-01-08T00:00Z", "B", 1, "2014-01-01T00:00Z"),
    ]
    notices = pd.DataFrame(rows, columns=["start", "end", "notice", "revision", "known_from"]).assign(available_kw=0)
    add(farm, notices, availability=True)
    removal = take_out(farm, availability=True, **WEEK)
    assert list(farm.lake.site("hill").availability["notice"]) == ["B"]
    restore(farm, removal)
    assert sorted(farm.lake.site("hill").availability["notice"]) == ["A", "A", "B"]


def test_a_shortened_outage_goes_with_its_correction_and_stays_out_when_its_list_moves(farm):
    farm.configure('availability.sources = "*.outages.csv"')
    outages = pd.DataFrame({"start": ["2014-01-09T00:00Z", "2014-01-02T00:00Z"], "available_kw": 0})
    for end in ("2014-01-20T00:00Z", "2014-01-10T00:00Z"):
        outages.assign(end=[end, "2014-01-03T00:00Z"]).to_csv(farm.folder / "a.outages.csv", index=False)
        ingest_sources(farm.lake, "hill", farm.config)
    take_out(farm, availability=True, **WEEK)
    (farm.folder / "a.outages.csv").rename(farm.folder / "b.outages.csv")
    ingest_sources(farm.lake, "hill", farm.config)
    assert list(farm.lake.site("hill").availability["start"].dt.day) == [2]


@pytest.fixture
def busy(farm):
    """Two sites with models and forecasts, of which dale has hill as its neighbour, and a schedule of hill's."""
    farm.configure(DALE + 'neighbours = ["hill"]\n', model="persistence")
    for site in ("hill", "dale"):
        farm.night(20, site)
    farm.refresh("2014-01-20T03:00Z")
    farm.configure(DALE + 'neighbours = ["hill"]\n' + SCHEDULE, model="persistence", horizon="37h")
    gate = pd.Timestamp("2014-01-20T11:00Z")
    farm.lake.schedules.add("day", gate.date(), pd.DataFrame({"bid_mwh": [1.0]}), gate)
    return farm


def test_everything_leaves_nothing_of_the_site_and_keeps_it_all_aside(busy):
    before = files_of(busy.lake)
    said = wind(busy, "remove --site hill --everything --yes")
    assert all(place in said for place in ("[sites.hill]", "neighbours in [sites.dale]", "[schedules.day]"))
    after = files_of(busy.lake)
    assert not [path for path in after if "hill" in path or path.startswith(("schedules", "models"))]
    assert all(after[path] == content for path, content in before.items() if path.endswith("dale.parquet"))
    [kept] = Path(busy.lake.url).glob("_removed/hill/*/_as_stored")
    assert all((kept / path).read_bytes() == content for path, content in before.items() if "hill" in path)
    assert verify(busy.lake)[1] == []
    assert "nothing to remove" in wind(busy, "remove --site hill --everything --yes")


def test_a_renamed_site_and_its_neighbour_go_on_as_before(busy):
    take_out(busy, start="2014-01-21T12:00Z")
    rows = measured(busy)
    forecasts = busy.lake.forecasts.read(["hill"])
    champions = list(busy.lake.models.table()["version"])
    said = wind(busy, "rename hill 'hill top'")
    assert all(place in said for place in ("[sites.hill]", "neighbours in [sites.dale]", "site in [schedules.day]"))
    assert wind(busy, "rename hill 'hill top'") == said
    assert [path.name for path in Path(busy.lake.url).glob("[!_]*/**/hill*") if "hill top" not in path.name] == []
    pd.testing.assert_frame_equal(busy.lake.forecasts.read(["hill top"]), forecasts.assign(site="hill top"))
    assert set(pd.read_parquet(f"{busy.lake.url}/measurements")["site"]) == {"hill top", "dale"}
    assert (list(busy.lake.models.table()["version"]), verify(busy.lake)[1]) == (champions, [])

    text = busy.config.path.read_text().replace("sites.hill", 'sites."hill"').replace('"hill"', '"hill top"')
    busy.config.path.write_text(text.partition("[schedules")[0].replace("37h", "1h"))
    busy.config = load_config(busy.config.path)
    (busy.folder / "scada/first.csv").rename(busy.folder / "scada/moved.csv")
    for site in ("hill top", "dale"):
        assert busy.night(21, site).decision.champion_pinball is not None
    pd.testing.assert_frame_equal(busy.lake.measurements.read("hill top"), rows)


class Killed(BaseException):
    pass


def die_at(step, patch):
    """Make the store's writes, moves and removals fail from the one of that number on."""
    steps = count()

    def mortal(real):
        def act(*arguments):
            if next(steps) >= step:
                raise Killed
            return real(*arguments)

        return act

    for name in ("_publish", "move", "remove"):
        patch.setattr(Store, name, mortal(getattr(Store, name)))


@pytest.mark.parametrize(
    "command",
    [
        lambda lake, config: remove(lake, config, RemovalRequest.of("hill", **WEEK)),
        lambda lake, config: remove(lake, config, RemovalRequest.of("hill", everything=True)),
        lambda lake, config: rename(lake, config, "hill", "top"),
    ],
    ids=["remove", "everything", "rename"],
)
def test_after_a_kill_at_any_step_the_lake_is_as_before_or_as_after(busy, tmp_path, monkeypatch, command):
    before = files_of(busy.lake)
    whole = Lake(shutil.copytree(busy.lake.url, tmp_path / "whole"))
    command(whole, busy.config)
    after = files_of(whole)
    took_effect = []
    for step in count():
        lake = Lake(shutil.copytree(busy.lake.url, tmp_path / f"killed-{step}"))
        try:
            with monkeypatch.context() as patch:
                die_at(step, patch)
                command(lake, busy.config)
            break
        except Killed:
            pass
        # A new command opens the lake, and one that is running already takes a lock.
        if step % 2:
            Lake(lake.url)
        else:
            with lock(lake.store, "ingest"):
                pass
        took_effect.append(files_of(lake) != before)
        if not took_effect[-1]:
            command(lake, busy.config)
        assert files_of(lake) == after
        assert len(lake.store.entries("_removed")) == len(whole.store.entries("_removed"))
    assert took_effect == sorted(took_effect)
    assert set(took_effect) == {False, True}


@pytest.mark.parametrize("held", ["nightly-hill", "nightly-dale", "ingest", "ledgers-hill", "forecasts-hill"])
def test_both_commands_wait_for_the_sites_locks(farm, monkeypatch, held):
    farm.configure(DALE + 'like = ["hill"]')
    add(farm, farm.data[:10])
    monkeypatch.setenv("WIND_LOCK_WAIT", "0s")
    before = files_of(farm.lake)
    with lock(farm.lake.store, held):
        for command in ("remove --site hill --yes", "rename hill top"):
            assert f"_locks/{held}" in str(farm.wind(*command.split()).exception)
    assert files_of(farm.lake) == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("remove --site hil --yes", "Did you mean 'hill'"),
        ("remove --site dale --yes", "holds nothing of site 'dale'"),
        ("remove --site ../hill --everything --yes", "cannot name a site"),
        ("remove --site hill --start yesterday --yes", "is not a time"),
        ("remove --site hill --start 2014-02-01 --end 2014-01-01 --yes", "is not after --start"),
        ("remove --site hill --everything --end 2014-01-01 --yes", "removes the whole site"),
        ("remove --site hill --weather --availability --yes", "give one of"),
        ("remove --site hill --source vendor --yes", "give --weather too"),
        ("remove --site hill --weather --source vendor --yes", "Unknown weather source 'vendor'"),
        ("rename hil top", "Did you mean 'hill'"),
        ("rename hill hill", "both 'hill'"),
        ("rename hill Hill", "differ only in case"),
        ("rename hill MOOR", "differ only in case"),
        ("rename hill moor", "already has a site 'moor'"),
        ("rename hill a/b", "cannot name a site"),
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(farm, command, message):
    farm.configure(DALE)
    add(farm, farm.data[:10])
    ingest(farm.lake, "moor", [farm.folder / "by_hand.csv"])
    before = farm.snapshot()
    error = farm.wind(*command.split()).exception
    assert isinstance(error, WindError)
    assert message in str(error)
    assert farm.snapshot() == before
