"""What `Lake.site` makes of several weather sources, of other sites and of the config."""

import duckdb
import numpy as np
import pandas as pd
import pytest

from wind.config import load_config
from wind.core.errors import ConfigError, HistoryError, InputError
from wind.lake import Lake
from wind.operations.ingest.files import ingest
from wind.operations.publish.export import select_weather, to_csv

CONFIG = """
[sites.hill]
capacity_kw = 2050
hub_height_m = 80
measurement_delay = "20min"
like = ["dale"]
weather = { delay = "2h", source.vendor.delay = "30min" }
[sites.dale]
like = ["hill"]
"""
ISSUED = pd.to_datetime(["2014-01-30", "2014-01-31"], utc=True).repeat(48)
RUNS = pd.DataFrame({"issue_time": ISSUED, "valid_time": ISSUED + pd.to_timedelta([*range(48)] * 2, "h")})


class Folder:
    def __init__(self, path):
        (path / "wind.toml").write_text(CONFIG)
        self.path, self.lake, self.config = path, Lake(path / "lake"), load_config(path / "wind.toml")

    def add(self, site, table, **details):
        table.to_csv(self.path / "file.csv", index=False)
        return ingest(self.lake, site, [self.path / "file.csv"], config=self.config, **details)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, turbine):
    folder = Folder(tmp_path_factory.mktemp("sites"))
    for site in ("hill", "dale"):
        folder.add(site, turbine[4100:4600])
        folder.add(site, RUNS.assign(u100=3, v100=4), weather=True)
    folder.add("hill", RUNS.assign(u80=1, v80=2), weather=True, source="icon_eu")
    folder.add("hill", RUNS.assign(power_kw=700), weather=True, source="vendor")
    folder.add("hill", RUNS[:48][["valid_time"]].assign(u10=1, v10=1), weather=True, source="era5")
    return folder


def test_each_source_has_its_own_runs_columns_and_delay(folder):
    site = folder.lake.site("hill", folder.config)
    filled = site.weather.drop(columns="valid_time").groupby("source").count()
    assert {source: [*row.index[row > 0]] for source, row in filled.iterrows()} == {
        "default": ["issue_time", "u100", "v100"],
        "era5": ["u10", "v10"],
        "icon_eu": ["issue_time", "u80", "v80"],
        "vendor": ["issue_time", "power_kw"],
    }
    arrived = [
        set(site.as_of(f"2014-01-30T{time}Z").weather["source"]) for time in ("00:20", "00:30", "03:00", "03:10")
    ]
    assert [sorted(names - before) for before, names in zip([set(), *arrived], arrived, strict=False)] == [
        ["era5"],
        ["vendor"],
        ["default"],
        ["icon_eu"],
    ]


def test_other_readers_see_each_weather_row_once(folder):
    query = f"select source, count(*) from '{folder.lake.url}/weather/*/*.parquet' where site = 'hill' group by 1"
    assert dict(duckdb.sql(query).fetchall()) == {"default": 96, "icon_eu": 96, "vendor": 96, "era5": 48}
    assert len(pd.read_parquet(f"{folder.lake.url}/weather")) == 4 * 96 + 48


def test_exported_weather_can_be_ingested_again(folder, tmp_path):
    table = select_weather(folder.lake, "hill", None, None, latest=False)
    assert list(table)[:3] == ["source", "issue_time", "valid_time"]
    (tmp_path / "out.csv").write_text(to_csv(table))
    ingest(other := Lake(tmp_path / "lake"), "hill", [tmp_path / "out.csv"], weather=True)
    pd.testing.assert_frame_equal(select_weather(other, "hill", None, None, latest=False), table)
    assert set(select_weather(other, "hill", None, None, latest=True)["issue_time"].dropna().dt.day) == {31}


def test_settings_reach_the_site_and_can_be_overridden(folder):
    site = folder.lake.site("hill", folder.config)
    assert (site.measurement_delay, site.hub_height_m) == (pd.Timedelta("20min"), 80)
    assert (site.like[0].name, len(site.like[0].weather), site.like[0].like) == ("dale", 96, ())
    site = folder.lake.site("hill", folder.config, measurement_delay="1h", like=[])
    assert (site.measurement_delay, site.like) == (pd.Timedelta("1h"), ())
    with pytest.raises(ConfigError, match="'like' of site 'hill': Unknown site 'vale'"):
        folder.lake.site("hill", folder.config, like=["vale"])


def test_recent_rows_are_the_end_of_all_rows(folder):
    since = pd.Timestamp("2014-02-01T03:00Z")
    whole, recent = (folder.lake.site("hill", folder.config, since=start) for start in (None, since))
    pd.testing.assert_frame_equal(recent.measurements, whole.measurements[since:])
    later = whole.weather[whole.weather["valid_time"] >= since].dropna(axis=1, how="all").reset_index(drop=True)
    pd.testing.assert_frame_equal(recent.weather, later)
    with pytest.raises(HistoryError):
        folder.lake.site("hill", folder.config, since=since + pd.Timedelta("9D"))


def test_a_site_with_weather_needs_no_measurement(tmp_path, turbine):
    folder = Folder(tmp_path)
    folder.add("dale", turbine[4100:4200])
    folder.add("hill", RUNS.assign(u100=3, v100=4), weather=True)
    site = folder.lake.site("hill", folder.config)
    assert (site.step, site.observed("power").count()) == (pd.Timedelta("10min"), 0)
    folder.add("hill", turbine[4300:4301])
    np.testing.assert_array_equal(folder.lake.site("hill", folder.config).observed("power").count(), 1)


@pytest.mark.parametrize(
    ("details", "error", "told"),
    [
        ({"weather": True, "source": "Vendor"}, ConfigError, "only in case"),
        ({"weather": True, "source": "a/b"}, ConfigError, "cannot name a weather source"),
        ({"weather": True, "source": "era5"}, InputError, "cannot be mixed"),
        ({"weather": True, "latitude": 50}, ConfigError, "both latitude and longitude"),
        ({"source": "vendor"}, ConfigError, "give --weather too"),
        ({"weather": True, "availability": True}, ConfigError, "either"),
    ],
)
def test_what_cannot_be_stored_is_refused(folder, details, error, told):
    with pytest.raises(error, match=told):
        folder.add("hill", RUNS.assign(u10=1, v10=1), **details)
