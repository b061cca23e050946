"""The steps of the ingest, backtest, train and forecast flows. Each runs in the flow's process and fans out from it."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd
from prefect import get_run_logger

from tasks import artifacts
from tasks.step import step
from wind import Forecaster, evaluate, operations
from wind.config import Config, SiteConfig
from wind.core.site import Site
from wind.core.work import Work
from wind.evaluate.jobs import stored_result
from wind.lake import Lake
from wind.operations import Ingested, Published


@step("Store the new rows")
def store(merge: Callable[[], Sequence[Ingested]]) -> Sequence[Ingested]:
    """Merge what was read into the lake."""
    results = merge()
    for result in results:
        get_run_logger().info("%s", result.summary())
    return results


@step("Clean {site.name}")
def clean(lake: Lake, site: Site) -> None:
    """Flag a site's measurements and store the cleaned table."""
    counts = operations.clean_site(lake, site)
    get_run_logger().info("Flagged rows: %s", ", ".join(f"{flag} {count:,}" for flag, count in counts.items()))


@step("Score {site.name}")
def score(lake: Lake, run_id: str, site: Site, jobs: Sequence[evaluate.Job], failures: Mapping[str, str]) -> str:
    """Score a site's backtests, and show the table and the last forecast of its first model."""
    summary = evaluate.score_site(lake, run_id, site, jobs, failures)
    artifacts.table(f"scores-{site.name}", summary, f"Backtest scores of {site.name}")
    finished = [job for job in jobs if job.key not in failures]
    shown = [job for job in finished if job.variant.role == "model" and job.explained] or finished[-1:]
    forecasts = stored_result(lake, shown[0]).forecasts
    artifacts.fan_chart(f"backtest-{site.name}", forecasts, site.observed(shown[0].options.target), shown[0].label)
    return site.name


@step("Write the report")
def report(lake: Lake, run_id: str) -> str:
    """Build a run's report from the lake, and return where it is."""
    from wind.report import build_report

    path = lake.runs.write_report(run_id, build_report(lake, run_id))
    get_run_logger().info("Report: %s", path)
    return path


@step("Fit and store {settings.model}")
def train(lake: Lake, site: Site, settings: SiteConfig, config: Config, now: pd.Timestamp, work: Work) -> Forecaster:
    """Train a site's model on what was known at ``now`` and store it."""
    model = operations.train(lake, site, settings, config, as_of=now, work=work)
    for note in model.notes:
        get_run_logger().warning("%s", note)
    return model


@step("Publish {site.name}, {settings.target}")
def publish(lake: Lake, site: Site, settings: SiteConfig, now: pd.Timestamp, work: Work) -> Published:
    """Publish a site's forecast and show it."""
    published = operations.forecast(lake, site, settings, as_of=now, work=work)
    get_run_logger().info("%s", published.summary())
    observed = site.as_of(now).observed(str(settings.target))
    artifacts.fan_chart(f"forecast-{site.name}", published.table, observed, published.summary())
    return published
