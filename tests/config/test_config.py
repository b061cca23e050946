import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind.config import Config, SiteConfig, check_site_name, load_config, safe_site_name
from wind.core.errors import ConfigError

FULL = """
lake = "lakes/main"

[sites.hill]
sources = "scada/*.csv"
timezone = "Europe/Paris"
columns = { wind_speed_ms = "WS80" }
capacity_kw = 2050
capacity_changes = { 2015-06-01 = 4100 }
exclusions = [{ start = 2015-03-01T06:00:00+01:00, end = "2015-03-02" }]
model = "mine"
set.features.lags = 5
quantiles = [0.9, 0.1, 0.5]

[sites.hill.weather]
sources = ["nwp"]
delay = "5h"
timezone = "UTC"

[recipes.mine]
base = "linear"

[seasons]
wet = [11, 12, 1, 2]

[alerts]
webhook = "http://127.0.0.1:1/secret"
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "wind.toml").write_text(text)
        return load_config(tmp_path / "wind.toml")

    return load


def test_a_full_file(load, tmp_path):
    config = load(FULL)
    hill = config.sites["hill"]
    assert config.lake == str(tmp_path / "lakes/main")
    assert (hill.sources, hill.timezone, hill.weather.timezone) == (("scada/*.csv",), "Europe/Paris", "UTC")
    assert hill.weather.columns == {}
    assert hill.quantiles == (0.1, 0.5, 0.9)
    assert hill.exclusions[0].start == "2015-03-01T06:00:00+01:00"
    assert config.recipe(hill).features.lags == 5
    assert config.season_months(southern=True) == {"wet": (5, 6, 7, 8)}
    assert "secret" not in str(config.record())


def test_without_a_file_the_defaults_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_config() == Config()
    with pytest.raises(ConfigError, match=r"other\.toml"):
        load_config("other.toml")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lak = 'x'", "Unknown key 'lak'. Did you mean 'lake'"),
        ("path = 'x'", "Unknown key 'path'"),
        ("[sites.a]\ncapacity = 1", "[sites.a]: Unknown key 'capacity'. Did you mean 'capacity_kw'"),
        ("[sites.a.weather]\ndelai = '1h'", "[sites.a.weather]: Unknown key 'delai'"),
        ("[sites.a]\nhorizon = 'soon'", "'soon' for 'horizon'"),
        ("[sites.a]\ncapacity_kw = -1", "'capacity_kw'"),
        ("[sites.a]\ncapacity_kw = nan", "'capacity_kw'"),
        ("[sites.a]\nquantiles = [5, 95]", "between 0 and 1"),
        ("[sites.a]\nlike = 'a'", "borrow from itself"),
        ("[sites.a]\nlatitude = 50", "both latitude and longitude"),
        ("[sites.a.weather]\nfetch = 'icon_eu'", "give the site's latitude"),
        ("[sites.a.weather]\nfetch = ['icon-eu']", "Did you mean 'icon_eu'"),
        ("[sites.a.weather]\nfetch = ['best_match']", "no issue time"),
        ("[sites.a.weather]\nsource = 'nwp.csv'", "files go under 'sources'"),
        ("[sites.a.weather.source.default]", "belong in the weather table itself"),
        ("[sites.a.availability]\nsource = 'x'", "[sites.a.availability]: Unknown key 'source'"),
        ("[sites.a]\nneighbours = ['a']", "its own neighbour"),
        ("[sites.a]\nexclusions = [{start = 2015-02-01, end = 2015-01-01}]", "end after its start"),
        ("[sites.a]\ndisplay_timezone = 'Mars/Olympus'", "'display_timezone'"),
        ("[sites.'../a']", "cannot name a site"),
        ("sites = 3", "A table of keys is expected"),
        ("[[sites]]\nname = 'a'", "A table of keys is expected"),
        ("[serve]\nnightly = 'at two'", "five fields"),
        ("[alerts]\nwebhook = 'hooks'", "starts with http"),
        ("[seasons]\nodd = [1, 3]", "must follow each other"),
        ("[recipes.mine]\nbase = 'linear'\nlerner = 'gru'", "[recipes.mine]"),
        ("[sites.a]\nsources = [x]", "not valid TOML"),
    ],
)
def test_a_fault_is_one_line_that_names_the_file(load, text, expected):
    with pytest.raises(ConfigError, match=re.escape(expected)) as caught:
        load(text)
    assert "wind.toml" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_one_sites_unknown_model_leaves_the_file_usable(load):
    config = load("[sites.a]\nmodel = 'linaer'\n[sites.b]\nmodel = 'linear'")
    config.check("b")
    with pytest.raises(ConfigError, match=r"\[sites.a\].*Did you mean 'linear'"):
        config.check()


@pytest.mark.parametrize(
    "name", ["", "..", "../x", "a/b", "a\\b", "/x", ".x", "_x", "x.", "a*", "a=b", "x\n", "é" * 61]
)
def test_unsafe_names_are_refused(name):
    with pytest.raises(ConfigError, match="cannot name a site"):
        check_site_name(name)


@given(st.text(max_size=80))
def test_any_text_can_be_made_a_name(text):
    assert Path("lake", check_site_name(safe_site_name(text))).parent == Path("lake")


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    sections = [Config().compute, Config().serve, Config().nightly, Config().alerts, Config().retention]
    keys = {key for table in (*sections, SiteConfig(), SiteConfig().weather) for key in type(table).model_fields}
    assert {key for key in keys if f"`{key}`" not in manual} == set()


def test_the_lake_loads_no_heavy_library():
    code = "import sys, wind.lake; print(*{'torch', 'numba', 'sklearn', 'prefect', 'dask', 's3fs'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
