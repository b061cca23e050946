"""The whole pipeline on the shipped data: ingest, seasonal backtests, training and a published forecast."""

from flows.backtest import backtest
from flows.ingest import ingest
from flows.plans import Plan, backtest_options, training_settings
from flows.train import forecast, train
from flows.workspace import Workspace
from tasks.sealed import Sealed
from tasks.step import inner_flow
from wind import demo as data
from wind.core.times import parse_time
from wind.operations import read_files

SITES = {
    "demo-turbine": (data.TURBINE, data.TURBINE_CAPACITY_KW, "wind_speed"),
    "demo-farm": (data.FARM, data.FARM_CAPACITY_KW, "power"),
}
MODELS = ("auto", "ssa-tasma-vmd-scn", "issa-otdbo-bitcn-bilstm", "linear", "persistence")
TESTS = tuple(f"2015-{month}-08/2015-{month}-22" for month in ("01", "04", "07", "10"))
"""The same fortnight in the middle month of each season."""
SETTINGS = {"horizon": "4h", "budget": "quick", "train_days": 120}
NOW = parse_time("2015-12-31T12:00Z")


@inner_flow("Demo")
def demo(space: Workspace, plan: Plan) -> None:
    """Backtest the turbine's wind speed and the farm's power, then train and publish a forecast for each."""
    given = {name: {**SETTINGS, "target": target} for name, (_, _, target) in SITES.items()}
    for name, (file, capacity_kw, _) in SITES.items():
        ingest(name, Sealed(read_files(space.lake, name, [file], capacity_kw=capacity_kw)))
        plan.add(space, name, backtest_options(space, name, MODELS, given[name], tests=TESTS))
    plan.announce()
    backtest(space, plan)
    train(space, {name: training_settings(space, name, NOW, given[name]) for name in SITES}, NOW)
    forecast(space, list(SITES), None, NOW, tables=False)
