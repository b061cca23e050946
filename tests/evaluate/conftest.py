import pytest

from wind import Site
from wind.evaluate import Backtest, run_backtest
from wind.lake import Lake


@pytest.fixture(scope="session")
def spring(turbine):
    return turbine[turbine["time"].between("2015-02-01", "2015-04-10")]


@pytest.fixture(scope="session")
def site(spring):
    return Site(spring, name="hill", capacity_kw=2050)


@pytest.fixture(scope="session")
def ask():
    """Options for a small backtest, with some changed."""

    def options(**changes):
        small = {"target": "wind_speed", "models": ["linear"], "horizon": "30min", "train_days": 20, "budget": "quick"}
        return Backtest.parse(small | {"tests": ["2015-03-01/2015-03-04"]} | changes)

    return options


@pytest.fixture
def lake(tmp_path):
    return Lake(str(tmp_path / "lake"))


@pytest.fixture
def run(lake, site, ask):
    """Runs a small backtest and gives a reader of its tables."""

    def start(on=site, **changes):
        run_id = run_backtest(lake, [on], ask(**changes))
        return run_id, lambda name: lake.runs.read_table(run_id, name)

    return start
