import re
import subprocess
import sys
import tempfile
from datetime import timedelta
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import wind
from flows.cli.app import app

OPTIONS = {"model": "linear", "horizon": "30min", "test": "2015-03-01/2015-03-02", "train_days": 7}


@pytest.fixture
def days(turbine):
    return turbine[turbine["time"].between("2015-02-20", "2015-03-03")]


def command(line):
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == 0, (result.output, result.exception)
    return result.stdout


def test_read_gives_the_table_that_inspect_prints_and_warns(tmp_path):
    file = tmp_path / "export.csv"
    file.write_text("Datum;Leistung\n13.03.2015 00:10;1,5\n13.03.2015 00:20;2,5\n13.03.2015 00:30;-9999\n")
    with pytest.warns(wind.WindWarning, match="-9999"):
        table = wind.read(file, timezone="Europe/Berlin", units={"power_kw": "MW"})
    assert table["power_kw"].tolist()[:2] == [1500, 2500]
    printed = pd.read_csv(StringIO(command(f"inspect {file} --csv --timezone Europe/Berlin --unit power_kw=MW")))
    assert table["time"].tolist() == pd.to_datetime(printed["time"]).tolist()
    assert table["power_kw"].equals(printed["power_kw"])


def test_backtest_gives_the_command_s_numbers_and_leaves_nothing_behind(days, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path))
        result = wind.backtest(days, capacity_kw=2050, **OPTIONS)
    assert not list(tmp_path.iterdir())

    days.to_csv("days.csv", index=False)
    command("ingest days.csv --site site --capacity-kw 2050")
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in OPTIONS.items())
    command(f"backtest --site site {flags} --out forecasts.parquet")
    pd.testing.assert_frame_equal(result.forecasts, pd.read_parquet("forecasts.parquet"))
    pd.testing.assert_frame_equal(result.scores, pd.read_parquet("data_lake/metrics")[result.scores.columns])

    assert result.summary["MAE"][0] in repr(result)
    assert result.summary["MAE"][0] in result._repr_html_()
    [theirs] = Path("data_lake/reports").glob("*.html")
    titles = [re.findall("<h[34].*", page.read_text()) for page in (result.report("new/report.html"), theirs)]
    assert titles[0] == titles[1]


def test_backtest_takes_a_table_to_score_against_and_warns(days):
    site = wind.Site(days, capacity_kw=2050, weather=pd.DataFrame({"valid_time": days["time"], "u": 1.0}))
    vendor = days.set_index("time")[["power_kw"]].clip(0, 2050) + 10
    with pytest.warns(wind.WindWarning, match="known in advance"):
        result = wind.backtest(site, **OPTIONS | {"horizon": timedelta(minutes=20)}, against=vendor)
    assert result.scores.query("model == 'outside'")["mae"].to_numpy() == pytest.approx(10)
    assert "outside" in set(result.comparisons["rival"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"test": []}, "No test period"), ({"model": "lineer"}, "Did you mean"), ({"against": "no.csv"}, "no.csv")],
)
def test_backtest_refuses_what_cannot_work(days, changes, cause):
    with pytest.raises(wind.WindError, match=cause):
        wind.backtest(days, **OPTIONS | changes)


def test_the_classes_load_without_the_machinery_of_backtests():
    heavy = {"wind.evaluate", "wind.report", "wind.lake", "torch", "prefect", "plotly", "sklearn", "lightgbm"}
    code = f"import sys; from wind import Site, Forecaster; sys.exit(', '.join({heavy} & set(sys.modules)) or None)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manual_s_example_runs(tmp_path, monkeypatch):
    root = Path(__file__).parent.parent
    example = re.search("```python\n(.*?)```", (root / "docs/python.md").read_text(), re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    exec(example.replace("wind/demo", str(root / "wind/demo")), names := {})
    assert names["paths"].groupby("valid_time")["value"].median().to_numpy() == pytest.approx(
        names["forecast"]["q50"].to_numpy(), abs=20
    )
    assert type(wind.Forecaster.load("turbine-model")) is wind.Forecaster
