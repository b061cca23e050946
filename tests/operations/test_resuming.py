import subprocess
import sys

import pandas as pd
import pytest

from wind.engine.forecaster import Forecaster
from wind.lake import Lake
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.retraining import train
from wind.operations.plan import RunPlan
from wind.operations.publish.forecasts import forecast
from wind.operations.run import run

TRAINED = "2014-01-07"


@pytest.fixture
def aged(farm):
    """A site whose champion is two weeks old."""
    ingest_sources(farm.lake, "hill", farm.config)
    site, settings = farm.lake.site("hill", farm.config), farm.lake.settings("hill", farm.config)
    farm.model = train(farm.lake, site, settings, farm.config, as_of=TRAINED)
    return farm


def test_a_refresh_reads_only_recent_data_and_forecasts_what_a_full_replay_does(aged, monkeypatch):
    issue, calls = Forecaster.issue, []

    def watched(model, site, times, *, work, checkpoint, declared_by):
        calls.append((checkpoint is not None, site.measurements.index[0] > aged.data["time"].iloc[0]))
        return issue(model, site, times, work=work, checkpoint=checkpoint)

    def resumed(time):
        with monkeypatch.context() as patch:
            patch.setattr(Forecaster, "issue", watched)
            table = aged.refresh(time).published.table
        replayed = aged.model.issue(aged.lake.site("hill", aged.config), time).table
        pd.testing.assert_frame_equal(table, replayed, rtol=1e-6)
        assert calls[-1][0] == calls[-1][1]
        return calls[-1][0]

    assert [resumed(f"2014-01-21T{time}") for time in ("10:00", "10:10", "14:00")] == [False, True, True]
    corrected = aged.data[aged.data["time"].between("2014-01-20T00:00Z", "2014-01-20T20:00Z")]
    aged.deliver("second", corrected.assign(power_kw=corrected["power_kw"] * 0.8))
    assert [resumed(f"2014-01-21T{time}") for time in ("14:10", "14:20", "08:00")] == [False, True, False]
    kept = aged.lake.cache.load_state("checkpoint hill power")
    aged.lake.cache.save_state("checkpoint hill power", kept | {"until": "nonsense"})
    assert [resumed(f"2014-01-21T{time}") for time in ("14:30", "14:40")] == [False, True]
    aged.configure(capacity_kw=2100)
    assert [resumed(f"2014-01-21T{time}") for time in ("15:00", "15:10")] == [False, True]


def test_ramps_and_totals_need_no_more_than_recent_data_either(farm, turbine, monkeypatch):
    farm.deliver("first", turbine[turbine["time"] < "2014-04-01"])
    farm.configure("ramps = { size = 0.1, window = '1h' }\n[portfolios.north]\nsites = ['hill']", train_days=20)
    ingest_sources(farm.lake, "hill", farm.config)
    whole = farm.lake.site("hill", farm.config)
    settings = farm.lake.settings("hill", farm.config)
    train(farm.lake, whole, settings, farm.config, as_of="2014-03-28")
    read = Lake.site
    starts = []

    def watched(lake, name, config, **options):
        starts.append(options.get("since"))
        return read(lake, name, config, **options)

    monkeypatch.setattr(Lake, "site", watched)
    hill, north = run(RunPlan.of_fleet(farm.lake, farm.config, "refresh", "2014-03-30")).outcomes
    assert len(starts) == 1 and starts[0] > whole.measurements.index[0] and north.published.new
    from_whole = forecast(farm.lake, whole, settings, as_of="2014-03-30").table
    pd.testing.assert_frame_equal(hill.published.table, from_whole, rtol=1e-6)
    assert from_whole["ramp_up"].notna().all()


def test_a_failure_on_recent_data_is_an_alert(aged, monkeypatch):
    monkeypatch.setattr(Forecaster, "reads_from", lambda *arguments: 1 / 0)
    alerts = {alert.kind: alert.message for alert in aged.refresh("2014-01-21T10:00").alerts}
    assert "ZeroDivisionError" in alerts["model"] and "fallback" in alerts


def test_a_refresh_does_not_load_scipy_for_the_products():
    code = "import sys, wind.operations.run; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
