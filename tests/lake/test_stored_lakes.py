"""Lakes that earlier versions wrote must go on working."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from wind.config import Config
from wind.core.schema import CONDITION_COLUMNS
from wind.lake import Lake
from wind.lake.store import FORMAT
from wind.operations.monitor.status import site_status
from wind.operations.publish.forecasts import forecast


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_models_repeat_their_forecasts_and_make_new_ones(version, tmp_path):
    lake = Lake(shutil.copytree(Path(__file__).parents[1] / f"fixtures/lake-{version}", tmp_path / "lake"))
    site, published = lake.site("turbine"), lake.forecasts.read()
    published = published.drop(columns=list(CONDITION_COLUMNS), errors="ignore")
    assert (site.capacity_kw, lake.models.targets("turbine")) == (2050, ["power", "wind_speed"])
    assert {run["status"] for run in lake.runs.list()} == {"completed"}
    for target, expected in published.groupby("target"):
        model = lake.models.load("turbine", target, expected["model_version"].iloc[0])
        repeated = model.predict(site, expected["issue_time"].unique())
        pd.testing.assert_frame_equal(repeated[expected.columns], expected.reset_index(drop=True), rtol=1e-3, atol=0.01)
        later = forecast(lake, site, lake.settings("turbine", target=target), as_of="2014-01-13")
        assert (later.new, later.warnings) == (True, [])
    assert [state.alerts for state in site_status(lake, Config(), "turbine", pd.Timestamp("2014-01-13T00:00Z"))] == [
        [],
        [],
    ]
