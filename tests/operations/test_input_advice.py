"""Following the advice of an alert about an input ends that alert."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

FAULT = pd.Timestamp("2014-01-18T00:00Z")
NOW = "2014-01-21T12:00Z"
LATER = "2014-01-21T12:10Z"
CONTEXT = "set.features.context = true\n"
WEATHER = 'set.features.weather = true\nset.backups = false\n[sites.hill.weather]\nsources = ["runs/*.csv"]\n'


def alert_of(farm, kind, now=NOW):
    return next((alert for alert in farm.refresh(now).alerts if alert.kind == kind), None)


def advised_command(alert):
    return shlex.split(re.search(r"`wind (.*?)`", alert.message)[1])


def runs_of(farm):
    wind = farm.data.set_index("time")["wind_speed_ms"].interpolate()
    issued = wind.index[::36].repeat(12)
    valid = issued + pd.to_timedelta(np.tile(np.arange(1, 13), len(issued) // 12), unit="h")
    speed = wind.reindex(valid).to_numpy() + np.random.default_rng(0).normal(0, 0.5, len(valid))
    (farm.folder / "runs").mkdir()
    return pd.DataFrame({"issue_time": issued, "valid_time": valid, "wind_speed_ms": np.abs(speed)}).dropna()


def test_declaring_a_stop(farm):
    farm.deliver("first", farm.data.assign(power_kw=farm.data["power_kw"].mask(farm.data["time"] > FAULT, 0)))
    farm.night(15)
    command = advised_command(alert_of(farm, "availability"))
    outage = farm.folder / "outage.csv"
    outage.write_text(f"start,end,available_kw,known_from\n{FAULT},2014-01-25T00:00Z,0,{NOW}\n")
    assert farm.wind(*(str(outage) if word == "FILE" else word for word in command)).exit_code == 0
    assert alert_of(farm, "availability", LATER) is None


def test_training_without_a_silent_neighbour(farm):
    farm.data[farm.data["time"] <= FAULT].to_csv(farm.folder / "dale.csv", index=False)
    dale = '[sites.dale]\nsources = "dale.csv"\ncapacity_kw = 2050\n'
    farm.configure(CONTEXT + dale, neighbours=["dale"])
    farm.night(15)
    command = advised_command(alert_of(farm, "neighbour"))
    farm.configure(CONTEXT)
    assert command == ["train", "--site", "hill"]
    assert farm.night(21).failures == []  # It trains as that command does, but without Prefect.
    assert alert_of(farm, "neighbour", LATER) is None


@pytest.mark.parametrize("cause", ["wrong unit", "missing"])
def test_mending_the_weather_in_the_table_that_is_named(farm, cause):
    runs = runs_of(farm)
    is_later = runs["issue_time"] > FAULT
    runs[~is_later].to_csv(farm.folder / "runs/first.csv", index=False)
    farm.configure(WEATHER)
    farm.night(17)
    (farm.folder / "runs/first.csv").unlink()
    later = runs[is_later].assign(wind_speed_ms=runs["wind_speed_ms"] * 3.6).rename(columns={"wind_speed_ms": "wind"})
    later.to_csv(farm.folder / ("runs/later.csv" if cause == "wrong unit" else "elsewhere.csv"), index=False)
    columns = 'columns.wind_speed_ms = "wind"\n'
    farm.configure(WEATHER + columns)
    alert = alert_of(farm, "weather")
    assert alert.cause == cause and "[sites.hill.weather]" in alert.message

    sources = WEATHER if cause == "wrong unit" else WEATHER.replace("runs/*.csv", "elsewhere.csv")
    farm.configure(sources + columns + 'units.wind_speed_ms = "km/h"\n')
    assert alert_of(farm, "weather", LATER) is None


def test_stating_the_unit_of_a_sensor(farm):
    is_later = farm.data["time"] > FAULT
    farm.deliver("first", farm.data[~is_later])
    farm.configure(CONTEXT)
    farm.night(17)
    (farm.folder / "scada/first.csv").unlink()
    farm.deliver("later", farm.data[is_later].assign(wind_speed_ms=farm.data["wind_speed_ms"] * 3.6))
    assert "`units` in [sites.hill]" in alert_of(farm, "sensor").message
    farm.configure(CONTEXT + 'units.wind_speed_ms = "km/h"')
    assert alert_of(farm, "sensor", LATER) is None
