"""The steps of the ingest, backtest, train and forecast flows. Each runs in the flow's process and fans out from it."""

from collections.abc import Callable, Mapping, Sequence
from logging import WARNING
from typing import TYPE_CHECKING

import pandas as pd

from tasks import artifacts
from tasks.step import log, recorded, step
from wind.config import Config, SiteConfig
from wind.core.site import Site
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.batch import BatchResult
from wind.operations.ingest.sources import clean_site
from wind.operations.models import retraining

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster
    from wind.evaluate import Job


@step("Store the new rows")
def store(merge: Callable[[], Sequence[BatchResult]]) -> Sequence[BatchResult]:
    """Merge what was read into the lake."""
    results = merge()
    for result in results:
        log(result.summary())
    return results


@step("Clean {site.name}")
def clean(lake: Lake, site: Site) -> None:
    """Flag a site's measurements and store the cleaned table."""
    counts = clean_site(lake, site)
    log(f"Flagged rows: {', '.join(f'{flag} {count:,}' for flag, count in counts.items())}")


@step("Score {site.name}")
def score(lake: Lake, run_id: str, site: Site, jobs: Sequence["Job"], failures: Mapping[str, str]) -> None:
    """Score a site's backtests, and show the table and the last forecast of its first model."""
    from wind.evaluate import score_site
    from wind.evaluate.running import stored_result

    summary = score_site(lake, run_id, site, jobs, failures)
    if not recorded.get():
        return
    artifacts.table(f"scores-{site.name}", summary, f"Backtest scores of {site.name}")
    finished = [job for job in jobs if job.key not in failures]
    shown = [job for job in finished if job.variant.role == "model" and job.explained] or finished[-1:]
    forecasts = stored_result(lake, shown[0]).forecasts
    artifacts.fan_chart(f"backtest-{site.name}", forecasts, site.observed(shown[0].options.target), shown[0].label)


@step("Write the report")
def report(lake: Lake, run_id: str) -> str:
    """Build a run's report from the lake, and return where it is."""
    from wind.report import build_report

    path = lake.runs.write_report(run_id, build_report(lake, run_id))
    log(f"Report: {path}")
    return path


@step("Fit and store {settings.model}")
def train(lake: Lake, site: Site, settings: SiteConfig, config: Config, now: pd.Timestamp, work: Work) -> "Forecaster":
    """Train a site's model on what was known at ``now`` and store it."""
    model = retraining.train(lake, site, settings, config, as_of=now, work=work)
    for note in model.notes:
        log(note, WARNING)
    return model
