import io

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from tests.open_meteo import error
from wind.core.errors import ConfigError, WindError
from wind.operations.plan import RunPlan
from wind.operations.run import run


@pytest.fixture
def wind(fleet, monkeypatch):
    monkeypatch.chdir(fleet.folder)
    return lambda line: CliRunner().invoke(app, [*line.split(), "--lake", fleet.lake.url], catch_exceptions=False)


def test_fetched_and_ingested_weather_is_exported(fleet, server, wind):
    fetch = f"weather --since 2026-05-09 --as-of {server.now}"
    assert "fetched 4 runs" in wind(fetch).stderr
    assert ((again := wind(fetch)).stdout, "non-commercial" in again.stderr) == ("No new runs.\n", True)
    lines = [f"2026-05-09T12:00Z,2026-05-09T{hour}:00Z,{hour}0\n" for hour in range(13, 20)]
    (fleet.folder / "vendor.csv").write_text("".join(["issue_time,valid_time,power_kw\n", *lines]))
    assert "7 new weather rows of vendor" in wind("ingest vendor.csv --site hill --weather --source vendor").stdout
    exported = wind("export --site hill --weather")
    table = pd.read_csv(io.StringIO(exported.stdout))
    assert table.groupby("source")[["u100", "power_kw"]].count().values.tolist() == [[4 * 96, 0], [0, 7]]
    assert "Open-Meteo" in exported.stderr


def test_a_fetch_that_fails_or_is_not_asked_for_is_an_error(fleet, server, wind):
    server.fault = lambda query, body: error(429, "Daily API request limit exceeded")
    with pytest.raises(WindError, match="could not be fetched"):
        wind(f"weather --as-of {server.now}")
    fleet.configure(models=())
    with pytest.raises(ConfigError, match="Nothing is fetched unless"):
        wind("weather")


def test_a_failed_fetch_is_an_alert_until_one_succeeds_and_stops_no_forecast(fleet, server):
    times = pd.date_range("2026-05-08", server.now[:-1], freq="1h", tz="UTC")
    pd.DataFrame({"time": times, "power_kw": range(len(times))}).to_csv(fleet.folder / "scada.csv", index=False)
    fleet.configure(more="sources = 'scada.csv'")
    now = pd.Timestamp(server.now)

    def refresh():
        [outcome] = run(RunPlan.of_fleet(fleet.lake, fleet.config, "refresh", now)).outcomes
        assert (outcome.published is not None, outcome.failures) == (True, [])
        return [alert.message for alert in outcome.alerts if alert.kind == "weather"]

    server.fault = lambda query, body: error(500, "fault")
    assert "answered 500" in refresh()[0]
    server.fault = lambda query, body: None
    assert refresh() == []
