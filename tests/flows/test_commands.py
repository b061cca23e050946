import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.cli.app import PANELS
from flows.plans import BacktestPlan, backtest_options, recent_seasons
from flows.runtime.service import Service
from flows.workspace import Workspace
from wind import Forecaster, demo, evaluate
from wind.config import Compute, Config, SiteConfig
from wind.core.errors import HistoryError, ModelError, WindError, WindWarning
from wind.core.times import parse_time
from wind.core.work import Work
from wind.lake import Lake
from wind.operations.ingest.files import ingest

pytestmark = pytest.mark.xdist_group("servers")
COMMANDS = [command.__name__ for commands in PANELS.values() for command in commands]
FOLD = ("--test", "2014-02-05/2014-02-07", "--horizon", "1h", "--budget", "quick")


@pytest.fixture(scope="module")
def stocked(tmp_path_factory, turbine):
    folder = tmp_path_factory.mktemp("stocked")
    turbine.iloc[:6000].to_csv(folder / "hill.csv", index=False)
    ingest(Lake(folder / "data_lake"), "hill", [folder / "hill.csv"], capacity_kw=2050)
    return folder


@pytest.fixture
def lake(stocked, tmp_path):
    """The default lake of the working folder, with six weeks of the site hill."""
    shutil.copytree(stocked, tmp_path, dirs_exist_ok=True)
    return Lake(tmp_path / "data_lake")


@pytest.fixture
def servers(api, scheduler, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", scheduler)


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from flows.cli import main\n"
        "try: main()\n"
        "except SystemExit: print({'torch', 'prefect', 'dask', 'distributed', 'numba', 'pandas'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True)
    assert all(command in done.stdout for command in COMMANDS)
    assert done.stdout.endswith("set()\n")


def test_small_commands_load_no_orchestrator_and_no_torch(lake, tmp_path):
    commands = [
        "status",
        "inspect hill.csv",
        "ingest hill.csv --site hill",
        f"backtest --model persistence {' '.join(FOLD)}",
        "train --model linear --horizon 20min",
        "forecast",
        "export",
    ]
    script = (
        "import sys; from flows.cli.app import app\n"
        "for command in sys.argv[1:]: app(command.split(), standalone_mode=False)\n"
        "print({'torch', 'prefect', 'dask', 'distributed'} & set(sys.modules))"
    )
    env = {**os.environ, "PYTHONPATH": str(Path(__file__).resolve().parents[2])}
    done = subprocess.run(
        [sys.executable, "-c", script, *commands], capture_output=True, text=True, cwd=tmp_path, env=env
    )
    assert done.stdout.endswith("set()\n"), done.stderr
    assert {(run["kind"], run["status"]) for run in lake.runs.list()} >= {
        ("backtest", "completed"),
        ("train", "completed"),
    }


@pytest.mark.parametrize(
    ("models", "changes", "scheduler", "expected"),
    [
        (["linear", "auto"], {}, None, False),
        (["issa-otdbo-bitcn-bilstm"], {"budget": "quick"}, None, False),
        (["issa-otdbo-bitcn-bilstm"], {}, None, True),
        (["linear"], {"tests": [FOLD[1], "2014-02-08/2014-02-09"]}, None, True),
        (["linear"], {"study": "noise"}, None, True),
        (["linear"], {}, "tcp://scheduler.example:8786", True),
    ],
)
def test_only_a_large_backtest_takes_a_cluster(lake, models, changes, scheduler, expected):
    space, plan = Workspace(lake, Config()), BacktestPlan()
    plan.add(space, "hill", backtest_options(space, "hill", models, {}, **{"tests": [FOLD[1]], **changes}))
    assert plan.needs_cluster(Compute(scheduler=scheduler)) == expected


def test_each_warning_is_one_plain_line(wind, monkeypatch):
    def open_lake():
        for text in ("The wind is late.", "The wind is late.", "It is\ncalm."):
            warnings.warn(text, WindWarning, stacklevel=1)
        raise WindError("Enough.")

    monkeypatch.setattr("flows.cli.common.open_lake", open_lake)
    assert wind("train").stderr == "Warning: The wind is late.\nWarning: It is calm.\nError: Enough.\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_takes_the_lake_and_the_config(wind, command):
    text = wind(command, "--help").stdout
    assert "--lake" in text
    assert "--config" in text
    assert not re.search(r"<\w+>", text)


def test_the_help_names_every_study(wind):
    assert all(name in wind("study", "--help").stdout for name in evaluate.STUDIES)


def test_the_lake_is_named_by_flag_then_environment_then_config(wind, tmp_path, monkeypatch):
    def used(*arguments):
        return Path(wind(*arguments).stdout.split()[2]).relative_to(tmp_path).as_posix()

    (tmp_path / "etc").mkdir()
    (tmp_path / "etc" / "other.toml").write_text('lake = "configured"')
    assert used("runs") == "data_lake"
    assert used("--config", "etc/other.toml", "runs") == used("runs", "--config", "etc/other.toml") == "etc/configured"
    monkeypatch.setenv("WIND_LAKE", "variable")
    assert used("runs", "--config", "etc/other.toml") == "variable"
    assert used("--lake", "flag", "runs") == used("runs", "--lake", "flag") == "flag"


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("backtest --site hil --test 2014-02", "Did you mean 'hill'"),
        ("backtest --model linaer --test 2014-02", "Did you mean 'linear'"),
        ("backtest --model linear --test 2014-02 --set learner.unit=3", "unit"),
        ("backtest --model linear --test 2014-02 --set learner", "KEY=VALUE"),
        ("backtest --model linear --test 2014-02 --horizon 25min", "25min"),
        ("backtest --model linear --test 2014-02 --target speed", "wind_speed"),
        ("backtest --model linear --test 2014-02 --budget cheap", "quick"),
        ("backtest --model linear --test 2014-02 --quantiles 5,95", "between 0 and 1"),
        ("backtest --model linear --test 2014-02 --quantiles half", "half"),
        ("backtest --model linear --test 2014-02 --out f.csv", "Parquet"),
        ("backtest --model linear --test 2014-01-01T05:00/2014-01-02", "hill"),
        ("backtest --model linear --seasons 2020", "2020"),
        ("backtest --model linear", "--test"),
        ("study ablations --test 2014-02", "Did you mean 'ablation'"),
        ("train --model linear --as-of 2014-01-01T05:00", "hill"),
        ("train --model linear --measurement-delay soon", "soon"),
        ("train --model linear --like dale", "dale"),
        ("backtest --model linear --test 2014-02 --against theirs.csv", "theirs.csv"),
        ("train --as-of yesterday", "yesterday"),
        ("train --site ../hill", "cannot name a site"),
        ("forecast --as-of 2013-01-01", "2013-01-01"),
        ("forecast --lake empty", "wind ingest"),
        ("ingest missing.csv --site hill", "missing.csv"),
        ("ingest hill.csv --site hill --capacity-kw -1", "capacity"),
        ("models nothing", "nothing"),
        ("runs 1999", "1999"),
        ("report", "wind backtest"),
        ("serve", "wind.toml"),
        ("runs --config missing.toml", "missing.toml"),
    ],
)
def test_a_bad_request_is_one_line_before_any_server_starts(wind, lake, monkeypatch, command, named):
    monkeypatch.setattr(Service, "__init__", None)
    result = wind(*command.split())
    assert (result.returncode, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    assert named in line


def test_ingest_train_and_forecast_start_nothing(wind, stocked, monkeypatch, tmp_path, turbine):
    monkeypatch.setattr(Service, "__init__", None)
    for expected in ("6,000 new rows", "0 new rows"):
        assert f": {expected}" in wind("ingest", stocked / "hill.csv", "--site", "hill", "--capacity-kw", 2050).stdout
    now = "2014-02-05T12:00Z"
    trained = wind("train", "--model", "linear", "--horizon", "1h", "--quantiles", "0.1,0.9", "--as-of", now)
    assert trained.returncode == 0, trained.stderr
    shown = wind("forecast", "--as-of", now)
    assert "had already published" in wind("forecast", "--as-of", now).stdout

    published = pd.read_parquet(tmp_path / "data_lake" / "forecasts")
    model = Forecaster("linear", target="power", horizon="1h", capacity_kw=2050, quantiles=(0.1, 0.9))
    direct = model.fit(turbine.iloc[:6000], now).predict(turbine.iloc[:6000], [parse_time(now)])
    np.testing.assert_array_equal(published[["point", "q10", "q90"]], direct[["point", "q10", "q90"]])
    assert "2014-02-05 13:00" in shown.stdout.splitlines()[-1]
    assert published["model_version"].iloc[0] in wind("models", "--site", "hill").stdout


def test_a_backtest_on_the_cluster_equals_a_serial_one_and_resumes(wind, lake, servers, api, tmp_path):
    changes = {"denoiser": "none", "learner": "ridge"}
    request = ("backtest", "--model", "ssa-tasma-vmd-scn", *FOLD, *(f"--set={k}={v}" for k, v in changes.items()))
    result = wind(*request, "--out", "f.parquet")
    assert result.returncode == 0, result.stderr
    assert "3 fits" in result.stderr
    assert "persistence" in result.stdout
    report = Path(result.stdout.splitlines()[-1].removeprefix("Report: "))
    assert "ssa-tasma-vmd-scn" in report.read_text()

    options = evaluate.Backtest(
        target="power", models=["ssa-tasma-vmd-scn"], horizon="1h", tests=[FOLD[1]], budget="quick", overrides=changes
    )
    job = evaluate.plan(lake.site("hill"), options)[0]
    serial = evaluate.run_job(job, lake.site("hill"), Work()).forecasts
    written = pd.read_parquet(tmp_path / "f.parquet").query("model == 'ssa-tasma-vmd-scn'")
    np.testing.assert_array_equal(written[["point", "q05", "q95"]], serial[["point", "q05", "q95"]])
    assert {"scores-hill", "backtest-hill"} <= {artifact.key for artifact in api.read_artifacts()}

    again = wind(*request)
    assert "3 fits, and 0 remain" in again.stderr
    assert again.stdout.splitlines()[:-1] == result.stdout.splitlines()[:-1]
    assert [run.name for run in api.read_flow_runs()].count(job.label) == 1
    assert json.loads(wind("runs", report.stem).stdout)["status"] == "completed"
    report.unlink()
    assert wind("report", report.stem).stdout == f"Report: {report}\n"
    assert report.exists()


def test_a_failed_variant_is_named_and_the_rest_of_the_study_is_reported(wind, lake, monkeypatch):
    monkeypatch.setattr(BacktestPlan, "needs_cluster", lambda *_: False)
    complete = evaluate.complete_job

    def failing(lake, job, *rest):
        if "uniform" in job.variant.name:
            raise ModelError("It diverged.")
        complete(lake, job, *rest)

    monkeypatch.setattr(evaluate, "complete_job", failing)
    result = wind("study", "noise", "--model", "linear", *FOLD)
    assert result.returncode == 1
    assert result.stderr.endswith("linear:uniform-noise failed. It diverged.\n")
    assert "linear:normal-noise" in result.stdout
    assert "Report: " in result.stdout
    assert "study noise  failed" in wind("runs").stdout


def test_a_sites_overrides_apply_to_its_own_model_only(lake):
    site = SiteConfig(model="linear", set={"features.lags": 3}, horizon="2h")
    space = Workspace(lake, Config(sites={"hill": site}))
    own, other = (backtest_options(space, "hill", models, {"seed": 4}) for models in (None, ["linear", "cgt-bf"]))
    assert (own.models, own.overrides, own.horizon, own.seed) == (("linear",), {"features.lags": 3}, "2h", 4)
    assert other.overrides == {}


def test_the_scheduled_backtest_takes_the_full_seasons_that_have_history_before_them(tmp_path):
    space = Workspace(Lake(tmp_path), Config(sites={"hill": SiteConfig(model="linear")}))
    ingest(space.lake, "hill", [demo.TURBINE])

    def starts(now):
        return [test[:7] for test in recent_seasons(space, "hill", parse_time(now)).tests]

    assert starts("2015-09-01T04:00") == ["2014-09", "2014-12", "2015-03", "2015-06"]
    assert starts("2014-08-15") == ["2014-03"]
    with pytest.raises(HistoryError):
        starts("2014-02-15")


def test_the_scheduled_backtest_goes_on_past_a_broken_site(lake, servers, tmp_path):
    from flows.backtest import seasonal_backtest  # Where earlier deployments look for it.

    (tmp_path / "wind.toml").write_text(
        '[seasons]\njanuary = [1]\nfebruary = [2]\n[sites.gone]\nsources = ["gone.csv"]\n'
        '[sites.hill]\nsources = ["more.csv"]\nmodel = "persistence"\nhorizon = "20min"\n'
    )
    pd.read_csv(demo.TURBINE, nrows=8600).to_csv(tmp_path / "more.csv", index=False)
    with pytest.raises(WindError, match="gone failed"):
        seasonal_backtest(str(tmp_path / "wind.toml"), lake.url)
    [run] = lake.runs.list("backtest")
    assert "2014-02-01/2014-03-01" in Path(lake.runs.report_path(run["id"])).read_text()


def test_models_lists_presets_and_parts_and_prints_a_recipe(wind):
    listed = wind("models").stdout
    assert all(word in listed for word in ("auto", "cgt-bf", "iceemdan", "no trained models"))
    assert 'learner.kind = "ridge"' in wind("models", "linear").stdout


def test_a_portfolio_goes_wherever_a_site_does(wind, lake, tmp_path):
    site = "sources = 'hill.csv'\ncapacity_kw = 2050\nmodel = 'linear'\nhorizon = '20min'\n"
    (tmp_path / "wind.toml").write_text(
        f"[sites.hill]\n{site}[sites.dale]\n{site}[portfolios.both]\nsites = ['hill', 'dale']"
    )
    for name in ("hill", "dale"):
        assert wind("train", "--site", name, "--as-of", "2014-02-05", "--measurement-delay", "10min").returncode == 0
    result = wind("forecast", "--site", "both", "--as-of", "2014-02-06", "--scenarios", 7, "--out", "paths.csv")
    assert "both: published the 20min power forecast" in result.stdout, result.stderr
    assert len(pd.read_csv(tmp_path / "paths.csv").query("site == 'both'")) == 7 * 2
    assert "drop --target" in wind("forecast", "--site", "both", "--target", "wind_speed").stderr


def test_a_backtest_obeys_the_measurement_delay(wind, lake, tmp_path, turbine):
    assert (
        wind("backtest", "--model", "persistence", *FOLD, "--measurement-delay", "1h", "--out", "f.parquet").returncode
        == 0
    )
    first = pd.read_parquet(tmp_path / "f.parquet").query("model == 'persistence'").iloc[0]
    arrived = turbine.set_index("time").loc[first["issue_time"] - pd.Timedelta("1h"), "power_kw"]
    assert first["point"] == pytest.approx(arrived)
