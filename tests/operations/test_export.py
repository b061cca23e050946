import io

import pandas as pd
import pytest

from wind.core.errors import ConfigError
from wind.operations.publish import export


@pytest.fixture
def table():
    issued = pd.Timestamp("2015-10-25T00:00Z")
    times = {"issue_time": issued, "valid_time": issued + pd.to_timedelta([30, 90], "min")}
    texts = {"site": ["007", "Süd"], "target": "power", "model": ["=1+1", "linear"], "model_version": ["12e45", "ab12"]}
    return pd.DataFrame({**texts, **times, "point": [-0.5, 2.0]})


def test_text_stays_text_and_the_repeated_hour_stays_distinct(table, farm):
    farm.configure(display_timezone="Europe/Paris")
    local = export.in_zone(table, export.choose_zone("local", farm.config, ["hill"]))
    cells = pd.read_csv(io.StringIO(export.to_csv(local)), dtype=str)
    assert cells.loc[0, ["site", "model", "model_version", "point"]].tolist() == ["'007", "'=1+1", "'12e45", "-0.5"]
    assert cells.loc[1, ["site", "model", "model_version"]].tolist() == ["Süd", "linear", "ab12"]
    assert cells["valid_time"].tolist() == ["2015-10-25T02:30:00+02:00", "2015-10-25T02:30:00+01:00"]


def test_files(table, tmp_path):
    export.write_export(table, tmp_path / "new/out.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "new/out.parquet"), table)
    export.write_export(table, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbfsite,")
    with pytest.raises(ConfigError, match=r"end it in \.csv or \.parquet"):
        export.write_export(table, tmp_path / "out.xlsx")


@pytest.mark.parametrize("zone", ["local", "Paris"])
def test_an_unknown_zone(farm, zone):
    with pytest.raises(ConfigError, match="Europe/Paris"):
        export.choose_zone(zone, farm.config, ["hill"])
