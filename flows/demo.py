"""The whole pipeline on the shipped data: ingest, seasonal backtests, training and a published forecast."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from flows.backtesting import backtest
from flows.ingest import ingest
from flows.on_request import forecast, plan_forecasts
from flows.plans import BacktestPlan, backtest_options, training_settings
from flows.train import train
from flows.workspace import Workspace
from tasks.step import inner_flow
from wind import demo as data
from wind.core.times import parse_time
from wind.evaluate import summary_table
from wind.evaluate.scores import ALL
from wind.lake import Lake
from wind.operations.ingest.files import read_files


class DemoSite(NamedTuple):
    file: Path
    capacity_kw: float
    target: str


SITES = {
    "demo-farm": DemoSite(data.FARM, data.FARM_CAPACITY_KW, "power"),
    "demo-turbine": DemoSite(data.TURBINE, data.TURBINE_CAPACITY_KW, "wind_speed"),
}
SYSTEMS = ("woa-cnn-bilstm", "ssa-tasma-vmd-scn", "noa-wt-bitcn-bigru", "issa-otdbo-bitcn-bilstm", "cgt-bf")
"""The published ones. The short demo shows the first, which has no kernels to compile, on the first site."""
TESTS = tuple(f"2015-{month}-01/2015-{month}-15" for month in ("01", "04", "07", "10"))
"""The same fortnight in the middle month of each season."""
SETTINGS = {"horizon": "4h", "budget": "quick", "train_days": 60, "set": {"features.weather": False}}
"""The shipped data has no weather forecasts."""
NOW = parse_time("2015-12-31T12:00Z")


@inner_flow("Demo")
def demo(space: Workspace, plan: BacktestPlan, full: bool = False) -> None:
    """Backtest the farm's power, and with ``full`` the turbine's wind speed, then train and publish for each."""
    models = ("auto", *(SYSTEMS if full else SYSTEMS[:1]), "persistence")
    names = list(SITES) if full else list(SITES)[:1]
    given = {name: {**SETTINGS, "target": SITES[name].target} for name in names}
    for name in names:
        site = SITES[name]
        ingest(name, read_files(space.lake, name, [site.file], capacity_kw=site.capacity_kw))
        plan.add(space, name, backtest_options(space, name, models, given[name], tests=TESTS, issue_every="1h"))
    plan.announce()
    backtest(space, plan)
    train(space, {name: training_settings(space, name, NOW, given[name]) for name in names}, NOW)
    forecast(plan_forecasts(space, names, NOW), tables=False)


def closing_table(lake: Lake, run_id: str) -> pd.DataFrame:
    """A row per site and model: its scores over all folds, and its pinball skill in each season."""
    rows = summary_table(lake, run_id)
    if "periods" in rows:
        rows = rows[rows["periods"] == ALL]
    rows = rows.set_index(["site", "model"])
    whole = (rows["fold"] == ALL).to_numpy()
    table = rows.loc[whole, ["MAE", "90% coverage", "pinball skill"]]
    for fold, scores in rows[~whole].groupby("fold", sort=False):
        table[str(fold).split()[0]] = scores["pinball skill"]
    return table.reset_index()
