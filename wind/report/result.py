"""A backtest in Python: run without a lake, and held in memory."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from wind import evaluate
from wind.core.errors import ConfigError
from wind.core.files import replacing
from wind.core.site import Site
from wind.evaluate.summary import read_metrics
from wind.lake import Lake
from wind.report.page import build_report


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """What ``wind.backtest`` found. In a notebook it shows as its verdict and summary."""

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


def run_in_memory(sites: Sequence[Site], options: evaluate.Backtest, tables: Sequence[pd.DataFrame]) -> BacktestResult:
    """Run a backtest as the command does, in a folder that is gone afterwards. ``tables`` are outside forecasts."""
    with TemporaryDirectory(prefix="windlake-") as folder:
        files = [Path(folder, f"outside{'' if len(tables) == 1 else f'-{n + 1}'}.parquet") for n in range(len(tables))]
        for table, file in zip(tables, files, strict=True):
            table.reset_index(drop=not any(table.index.names)).rename(columns=str).to_parquet(file)
        options = options.updated(against=[*options.against, *map(str, files)])
        lake = Lake(Path(folder, "lake"))
        plans = [evaluate.plan(site, options) for site in sites]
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
