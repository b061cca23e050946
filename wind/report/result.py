"""A backtest in Python: run without a lake, and held in memory."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from wind import evaluate
from wind.config.products import Schedule
from wind.core.errors import ConfigError
from wind.core.files import replacing
from wind.core.site import Site
from wind.core.work import Work
from wind.evaluate.money import BID, money_text
from wind.evaluate.schedule_summary import ScheduleResults
from wind.evaluate.schedules import ScheduleTest
from wind.evaluate.settlement import exported
from wind.evaluate.summary import read_metrics
from wind.lake import Lake
from wind.products.outlook import CEILING, DECLARED_BY
from wind.products.prices import Prices
from wind.products.totals import Total
from wind.report.page import build_report


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """What ``wind.backtest`` found. In a notebook it shows as its verdict and summary.

    For a schedule, ``forecasts`` are those of its sites at the gates, ``scores`` has a row per fold and per what is
    handed in, and ``comparisons`` has the bid's gain in money over each alternative and each outside forecast.
    """

    forecasts: pd.DataFrame
    """The forecast table of every model, as ``wind backtest --out`` writes it."""
    scores: pd.DataFrame
    """A row per site, model, fold and lead. The fold ``all`` pools the folds, and the lead 0 the leads."""
    comparisons: pd.DataFrame
    """The improvement rates and significance tests of pairs of models."""
    summary: pd.DataFrame
    """The table that the command prints, as text."""
    verdict: list[str]
    notes: list[str]
    """What the run had to tell; each was a warning too."""
    _page: str
    schedules: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Of a schedule: every delivery day, as ``wind backtest --schedule --out`` writes it."""
    money: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Of a schedule: the revenue and imbalance cost of its bid, and of what else could have been handed in."""

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the HTML report, which needs no network, and return where it is."""
        try:
            with replacing(Path(path)) as draft:
                draft.write_text(self._page, encoding="utf-8")
        except OSError as error:
            raise ConfigError(f"The report '{path}' cannot be written ({error.strerror}); give another path.") from None
        return Path(path)

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False), "", *self.verdict])

    def _repr_html_(self) -> str:
        sentences = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.verdict)
        return f"{self.summary.to_html(index=False, border=0)}<ul>{sentences}</ul>"


def _with_tables(options: evaluate.Backtest, tables: Sequence[pd.DataFrame], folder: str) -> evaluate.Backtest:
    """The options with outside forecasts that were given as tables, which are written into ``folder``."""
    files = []
    for number, table in enumerate(tables, start=1):
        file = Path(folder, "outside.parquet" if len(tables) == 1 else f"outside-{number}.parquet")
        table.reset_index(drop=not any(table.index.names)).rename(columns=str).to_parquet(file)
        files.append(str(file))
    return options.updated(against=[*options.against, *files])


def _for_site(options: evaluate.Backtest, site: Site) -> evaluate.Backtest:
    """The options of a site, or of a portfolio, whose members all have the same."""
    if not isinstance(site, Total):
        return options
    if options.target != "power":
        raise ConfigError("A portfolio is a total of power; give target='power'.")
    return options.updated(members=dict.fromkeys(site.members, options))


def run_in_memory(sites: Sequence[Site], options: evaluate.Backtest, tables: Sequence[pd.DataFrame]) -> BacktestResult:
    """Run a backtest as the command does, in a folder that is gone afterwards. ``tables`` are outside forecasts."""
    with TemporaryDirectory(prefix="windlake-") as folder:
        options = _with_tables(options, tables, folder)
        lake = Lake(Path(folder, "lake"))
        plans = [evaluate.plan(site, _for_site(options, site)) for site in sites]
        run_id = evaluate.run_plans(lake, sites, plans)
        evaluate.write_forecasts(lake, [job for jobs in plans for job in jobs], Path(folder, "forecasts.parquet"))
        tests = [lake.runs.read_table(run_id, name) for name in ("comparisons", "outside_tests")]
        return BacktestResult(
            pd.read_parquet(Path(folder, "forecasts.parquet")),
            read_metrics(lake, run_id),
            pd.concat([table for table in tests if len(table)], ignore_index=True),
            evaluate.summary_table(lake, run_id),
            [text for verdict in evaluate.verdicts(lake, run_id) for text in (*verdict.sentences, *verdict.answer)],
            evaluate.notices(lake, run_id),
            build_report(lake, run_id).replace(f"{folder}/", ""),
        )


def _gains(results: ScheduleResults) -> pd.DataFrame:
    """The bid's gain over each alternative, from all the money tables."""
    if results.money.empty:
        return pd.DataFrame()
    money = pd.concat([results.money, *results.money_against.values()]).drop(BID)
    return money[["intervals", "gain", "gain_margin", "gain_per_mwh", "gain_margin_per_mwh"]].reset_index(names="rival")


def run_schedule_in_memory(
    name: str,
    schedule: Schedule,
    site: Site,
    options: evaluate.Backtest,
    tables: Sequence[pd.DataFrame],
    prices: Prices | None,
) -> BacktestResult:
    """``run_in_memory`` for the backtest of a schedule."""
    with TemporaryDirectory(prefix="windlake-") as folder:
        lake = Lake(Path(folder, "lake"))
        test = ScheduleTest.plan(name, schedule, site, _for_site(_with_tables(options, tables, folder), site), prices)
        run_id = test.start_run(lake, command="", config={})
        for fit in test.fits:
            fit.complete(lake, Work(cache=lake.cache))
        test.score(lake, run_id)
        lake.runs.finish(run_id)
        results = ScheduleResults(lake, run_id)
        forecasts = pd.concat([fit.outlook(lake).table for fold in test.folds for fit in fold.members])
        return BacktestResult(
            forecasts=forecasts.drop(columns=[CEILING, DECLARED_BY]).reset_index(drop=True),
            scores=results.scores.reset_index(),
            comparisons=_gains(results),
            summary=money_text(results.money) if results.has_prices and len(results.money) else results.buyers_table(),
            verdict=results.sentences(),
            notes=[*results.record["notes"], *results.unsettled()],
            _page=build_report(lake, run_id).replace(f"{folder}/", ""),
            schedules=exported(results.table, schedule),
            money=results.money.reset_index() if len(results.money) else results.money,
        )
