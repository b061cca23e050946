"""Which model serves which time."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wind.core.work import Work
from wind.lake.models import ModelRegistry, WeatherCoverage
from wind.operations.ingest.files import ingest
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.inputs import covers_more
from wind.operations.models.promotion import Challenge
from wind.operations.models.retraining import train
from wind.operations.models.rollback import rollback

FUTURE = pd.Timestamp("2090-01-01", tz="UTC")


def day(number, clock="00:00"):
    return pd.Timestamp(f"2014-01-{number:02}T{clock}Z")


def trained(farm, as_of):
    ingest_sources(farm.lake, "hill", farm.config)
    site = farm.lake.site("hill", farm.config)
    return train(farm.lake, site, farm.lake.settings("hill", farm.config), farm.config, as_of=as_of)


def served(farm, time):
    return farm.refresh(time.tz_localize(None)).published.table["model_version"][0]


def registry(farm):
    return farm.lake.models.registry("hill", "power")


@pytest.mark.parametrize(("delay", "until"), [("6h", "06:00"), ("25min", "11:30")])
def test_training_learns_from_all_that_has_arrived_and_serves_no_earlier_time(farm, delay, until):
    farm.configure(measurement_delay=delay)
    model = trained(farm, day(12, "12:00"))
    assert model.trained_until == day(12, until)
    assert registry(farm).champion(day(12, "11:50")) is None
    assert served(farm, day(12, "12:00")) == model.version


def test_a_challenger_never_knows_less_than_the_champion(farm):
    farm.configure(measurement_delay="6h")
    champion = trained(farm, day(12))
    decision = farm.night(14).decision
    assert registry(farm).versions[decision.challenger].trained_until == champion.trained_until
    assert decision.judged_from == day(12, "00:10")


def test_a_rollback_serves_from_the_newest_forecast_on_and_leaves_the_past(farm):
    first = trained(farm, day(10)).version
    second = trained(farm, day(12)).version
    assert [served(farm, day(number)) for number in (11, 13, 15)] == [first, second, second]
    rollback(farm.lake, "hill", "power")
    assert [served(farm, day(number)) for number in (11, 13, 15, 16)] == [first, second, first, first]
    rollback(farm.lake, "hill", "power", second)
    assert [registry(farm).champion(day(number)) for number in (11, 13, 15, 16)] == [first, second, first, second]


def test_training_for_an_earlier_time_leaves_a_later_champion_in_its_place(farm):
    later = trained(farm, day(14)).version
    earlier = trained(farm, day(10))
    assert [registry(farm).champion(day(number)) for number in (9, 10, 14)] == [None, earlier.version, later]
    assert f"wind rollback --to {earlier.version}" in earlier.notes[-1]


def test_a_new_champion_does_not_take_the_times_that_another_has_served(farm):
    farm.deliver("first", farm.data[farm.data["time"] <= day(12)])
    first = trained(farm, day(10)).version
    assert served(farm, day(12, "00:10")) == first
    second = trained(farm, day(12, "00:20")).version
    assert [registry(farm).champion(day(12, clock)) for clock in ("00:00", "00:10")] == [first, second]


def test_a_released_registry_keeps_its_champion_after_a_rollback_that_repeated_a_promotion():
    promotions = [("a", 1, None), ("b", 5, "a"), ("a", 1, None)]
    reigns = [{"version": version, "since": day(since), "previous": before} for version, since, before in promotions]
    stored = ModelRegistry.model_validate({"reigns": reigns})
    assert stored.champions() == ["a"]
    stored.promote("c", day(9))
    assert (stored.champion(day(8)), stored.champions()) == ("a", ["c", "a"])


def test_training_stores_no_time_that_has_not_come(farm):

    trained(farm, FUTURE)
    site = farm.lake.site("hill", farm.config)
    settings = farm.lake.settings("hill", farm.config)
    result = Challenge(farm.lake, site.as_of(FUTURE), settings, farm.config, FUTURE, "run", Work()).run()
    assert result.decision.time <= pd.Timestamp.now("UTC")
    stored = [
        path.read_text() for folder in ("ledgers", "runs") for path in Path(farm.lake.url, folder).rglob("*.json")
    ]
    assert len(stored) == 2
    assert not any("2090-01-01" in text for text in stored)


@pytest.fixture
def with_weather(farm):
    """The farm with the weather source `vendor`, which knows the wind rather well."""
    speed = farm.data.set_index("time")["wind_speed_ms"].resample("1h").mean().interpolate()
    issued = speed.index[:-12:6].repeat(12)
    valid = issued + pd.to_timedelta(np.tile(np.arange(1, 13), len(issued) // 12), "h")
    runs = pd.DataFrame({"issue_time": issued, "valid_time": valid, "wind_speed_ms": speed[valid].to_numpy()})
    runs.to_csv(farm.folder / "vendor.csv", index=False)
    farm.configure("weather.source.vendor.sources = 'vendor.csv'")
    return farm


@pytest.mark.parametrize("released", [False, True])
def test_the_night_after_a_weather_source_is_removed_trains_without_it(with_weather, released):
    farm = with_weather
    farm.night(18)
    if released:
        for name, key in (("ledgers/hill/power.json", "inputs"), ("sites/hill.json", "configured")):
            path = Path(farm.lake.url, name)
            stored = json.loads(path.read_text(), object_hook=lambda table, key=key: table | {key: None})
            path.write_text(
                json.dumps(stored, default=str).replace(f', "{key}": null', "").replace(f'"{key}": null', "")
            )
    farm.configure()
    assert farm.lake.site("hill", farm.config).weather is None
    night = farm.night(19)
    assert night.decision.promoted
    assert "weather source vendor" in night.decision.reason
    assert (night.alerts, set(night.published.table["lacked"])) == ([], {""})
    assert farm.night(20).decision.champion_pinball is not None


def test_weather_that_was_ingested_by_hand_needs_no_config(with_weather):
    farm = with_weather
    ingest_sources(farm.lake, "hill", farm.config)
    farm.configure()
    assert trained(farm, day(18)).version
    assert next(iter(registry(farm).versions.values())).inputs == []
    ingest(farm.lake, "hill", [farm.folder / "vendor.csv"], config=farm.config, weather=True, source="vendor")
    assert set(farm.lake.site("hill", farm.config).weather["source"]) == {"vendor"}


def test_the_night_after_a_neighbour_is_removed_trains_without_it(farm):
    farm.configure("[sites.dale]\nsources = 'scada/first.csv'", neighbours=["dale"])
    farm.night(14)
    farm.configure()
    assert "neighbour dale, which the config no longer names" in farm.night(15).decision.reason


def test_a_model_that_was_trained_on_a_stub_of_the_weather_archive_does_not_stay(farm):
    speed = farm.data.set_index("time")["wind_speed_ms"].resample("1h").mean()
    weather = speed.rename("u100").rename_axis("valid_time").reset_index().assign(v100=0.0)

    def add_weather(rows):
        rows.to_csv(farm.folder / "weather.csv", index=False)
        ingest(farm.lake, "hill", [farm.folder / "weather.csv"], weather=True)

    ingest_sources(farm.lake, "hill", farm.config)
    add_weather(weather[weather["valid_time"] >= day(13)])
    stub = trained(farm, day(19, "02:00")).version
    add_weather(weather)
    # Nothing has been measured since, so no contest could replace it.
    decision = farm.night(19).decision
    assert (decision.promoted, decision.updated, decision.champion) == (True, False, stub)
    assert "history of weather source default" in decision.reason
    assert farm.night(20).decision.updated


@pytest.mark.parametrize(("days_then", "days_now", "is_due"), [(100, 130, False), (10, 40, True), (10, 18, False)])
def test_a_full_fit_is_due_once_a_source_covers_much_more_of_the_training_period(days_then, days_now, is_due):
    def coverage(length, days):
        return WeatherCoverage(start=day(1), end=day(1) + pd.Timedelta(days=length), days={"icon": days})

    assert covers_more(coverage(130, days_now), coverage(100, days_then)) == is_due
