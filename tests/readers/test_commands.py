import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli import reading
from flows.cli.app import app
from wind.config import load_config
from wind.core.errors import ConfigError, InputError
from wind.readers import ReaderOptions, expand, read_measurements

TEXT = "Turbine;Fecha;V80;Potencia\n" + "".join(
    f"{turbine};13/03/2024 01:{minute}0;{speed};1,5\n"
    for turbine in ("A", "B 2")
    for minute, speed in ((0, "5,5"), (1, "ice"), (2, "6"), (5, "7"))
)
FLAGS = ["--column", "wind_speed_ms=V80", "--unit", "power_kw=MW", "--timezone", "Europe/Madrid"]


@pytest.fixture
def wind(read, monkeypatch):
    monkeypatch.chdir(read.folder)
    read.write(TEXT, "scada/march.csv")
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_inspect_shows_how_the_file_was_read(wind):
    shown = " ".join(wind("inspect", "scada", "--turbine", "A", *FLAGS).stdout.split())
    for fact in (
        "semicolon-separated",
        "Europe/Madrid (from --timezone)",
        "Stamps as written",
        "power_kw Potencia MW --unit",
        "wind_speed_ms V80 m/s assumed",
        "2024-03-13 00:00 to 2024-03-13 00:50 UTC",
        "Step 10min",
        "the longest is 2 steps after 2024-03-13 00:20",
        "3 V80 'ice' not a number",
    ):
        assert fact in shown


def test_csv_is_the_canonical_table_and_notices_stay_out_of_it(wind):
    result = wind("inspect", "scada/*.csv", "--csv", "--turbine", "A", *FLAGS)
    assert result.stdout.splitlines()[:3] == [
        "time,power_kw,wind_speed_ms",
        "2024-03-13T00:00:00Z,1500.0,5.5",
        "2024-03-13T00:10:00Z,1500.0,",
    ]
    assert "1 value rejected" in result.stderr
    assert wind("inspect", "scada", "--csv", "--turbines", "each", *FLAGS).stdout.splitlines()[-1].startswith("B 2,")


def test_init_writes_a_config_that_reads_the_same(wind, read):
    wind("init", "scada/*.csv", "--turbines", "each", "--capacity-kw", 2000, *FLAGS)
    config = load_config(read.folder / "wind.toml")
    assert list(config.sites) == ["scada-A", "scada-B-2"]
    assert config.portfolios["scada"].sites == ("scada-A", "scada-B-2")
    site = config.sites["scada-B-2"]
    assert (site.sources, site.capacity_kw, site.target, site.date_order) == (("scada/*.csv",), 2000, "power", "dmy")
    table = read_measurements(expand(site.sources, config.base), site).tables[""]
    assert table.iloc[0].tolist() == [pd.Timestamp("2024-03-13T00:00Z"), 1500, 5.5]


def test_init_names_the_likely_columns_when_a_site_with_a_capacity_has_no_power(wind, read):
    read.write(
        "time,wind_speed_ms,Rotor speed,WTG_XP10\n2024-03-01 00:10,5,11,300\n2024-03-01 00:20,6,12,400\n", "odd.csv"
    )
    said = wind("init", "odd.csv", "--capacity-kw", 2000).stderr
    assert "If power is in 'WTG_XP10', give --column power_kw=HEADER" in said


def test_init_with_coordinates_fetches_weather_for_two_days(wind, read):
    said = wind("init", "scada", "--turbine", "A", "--latitude", 48.45, "--longitude", -5.59, *FLAGS).stdout
    config = load_config(read.folder / "wind.toml")
    site = config.sites["scada"]
    assert (site.latitude, site.longitude, site.weather.fetch) == (48.45, -5.59, ("ecmwf_ifs",))
    assert pd.Timedelta(site.horizon) == pd.Timedelta("48h")
    assert config.serve.login and "non-commercial" in said
    with pytest.raises(ConfigError, match="--longitude"):
        wind("init", "scada", "--force", "--latitude", 48.45)


def test_init_replaces_a_config_only_when_told_to(wind, read):
    path = read.write("# mine\n", "conf/site.toml")
    arguments = ["init", "scada", "--turbine", "A", "--site", "hill", "--config", path, *FLAGS]
    with pytest.raises(ConfigError, match="--force"):
        wind(*arguments)
    assert path.read_text() == "# mine\n"
    wind(*arguments, "--force")
    assert load_config(path).sites["hill"].sources == ("../scada",)


def test_every_option_has_a_flag(wind):
    assert list(reading._FLAGS) == list(ReaderOptions.model_fields)
    with pytest.raises(ConfigError, match="NAME=HEADER"):
        wind("inspect", "scada", "--column", "V80")


def test_inspect_loads_nothing_heavy(read):
    script = (
        "import sys; from flows.cli.app import app; app(['inspect', sys.argv[1]], standalone_mode=False); "
        "sys.exit(sorted({'prefect', 'dask', 'torch', 'numba', 'scipy', 'sklearn'} & set(sys.modules)) or 0)"
    )
    path = read.write("time,speed\n2024-03-01 00:00,5\n")
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("folder", ["formats", "formats/services"])
def test_real_exports(wind, shared, folder):
    for case in json.loads((shared / folder / "expected.json").read_text(encoding="utf-8")):
        arguments = ["inspect", shared / folder / case["file"], "--csv", *case.get("options", [])]
        if "refusal_names" in case:
            with pytest.raises(InputError, match=f": .*{case['refusal_names']}"):
                wind(*arguments)
            continue
        table = pd.read_csv(io.StringIO(wind(*arguments).stdout))
        first = table["time" if "time" in table else "valid_time"].min()
        assert pd.Timestamp(first) == pd.Timestamp(case["first_time"]), case
        assert not set(table) & set(case.get("absent", ())), case
        for column, (count, mean) in case["count_and_mean"].items():
            assert (table[column].count(), table[column].mean()) == (count, pytest.approx(mean, abs=0.01)), case
