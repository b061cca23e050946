"""Running a job, and keeping its result so that it need not run again."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError, LakeError, WindError
from wind.core.files import replacing
from wind.core.schema import CONDITION_COLUMNS, FORECAST_COLUMNS, GRANULE_COLUMNS, quantile_column
from wind.core.site import Site
from wind.core.work import Work
from wind.engine.forecaster import Forecaster
from wind.evaluate.job import Job
from wind.evaluate.portfolios import adds_up, total_result
from wind.evaluate.studies.noise import with_noise
from wind.lake import Lake
from wind.products import ramps

_EXPLAINED_FORECASTS = 40
"""How many forecasts the report's SHAP values are of."""
_COMPONENT_STEPS = 432
"""How many steps of the components the report draws: three days of ten-minute data."""
_DETAILS = "details"


@dataclass(frozen=True)
class JobResult:
    """A job's forecasts, and what its model tells about itself."""

    forecasts: pd.DataFrame
    details: dict[str, Any]
    """JSON: the notes, findings, tuned settings, diagnostics, training period and times."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """``trials``, ``components`` and ``shap``, where there are any."""


def _explain(
    model: Forecaster, site: Site, forecasts: pd.DataFrame, details: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    times = pd.DatetimeIndex(forecasts.loc[~forecasts["fallback"], "issue_time"].unique())
    if times.empty:
        return {}
    sample = times[np.unique(np.linspace(0, len(times) - 1, _EXPLAINED_FORECASTS).astype(int))]
    tables = {}
    try:
        components = model.components(site, times[-1], _COMPONENT_STEPS)
        if not components.empty:
            tables["components"] = components.melt("time", var_name="component")
        tables["shap"] = model.explain(site, sample).select_dtypes("number").melt(var_name="input")
    except WindError as error:
        details["unexplained"] = str(error)
    return tables


@dataclass(frozen=True)
class TrainedModel:
    model: Forecaster
    seconds: float


def _training_end(job: Job, site: Site) -> pd.Timestamp:
    return job.fold.issue_times(site, job.every)[0] - site.step


def train_model(job: Job, site: Site, work: Work) -> TrainedModel:
    """Train on what had arrived one step before the fold's first issue time."""
    started = perf_counter()
    model = job.forecaster().fit(site, _training_end(job, site), job.options.train_days, work=work)
    return TrainedModel(model, perf_counter() - started)


def run_job(job: Job, site: Site, work: Work, trained: TrainedModel | None = None) -> JobResult:
    """Forecast at each of the fold's issue times. The job's model is trained first, unless it is given."""
    trained = trained or train_model(job, site, work)
    model = trained.model
    issue_times = job.fold.issue_times(site, job.every)
    seen = site
    if job.variant.noise:
        kind, level = job.variant.noise
        seen = with_noise(site, kind, level, _training_end(job, site), job.seed)
    started = perf_counter()
    issued = model.issue(seen, issue_times, work=work)
    details: dict[str, Any] = {
        "train_seconds": trained.seconds,
        "forecast_ms": 1000 * (perf_counter() - started) / len(issue_times),
        "trained_from": str(model.trained_from),
        "trained_until": str(model.trained_until),
        "notes": list(model.notes),
        "findings": [asdict(finding) for finding in issued.problems],
        "tuned": model.tuned,
        "diagnostics": model.diagnostics,
    }
    forecasts = ramps.with_ramps(issued.table, seen, job.options.ramps, model, issued.recent_scores)
    tables = {"trials": model.trials}
    if job.explained:
        tables |= _explain(model, site, forecasts, details)
    return JobResult(forecasts, details, {name: table for name, table in tables.items() if len(table)})


def is_done(lake: Lake, job: Job) -> bool:
    """Whether the lake holds the result of this job, from any run."""
    return lake.cache.has_tables(job.key)


def complete_job(lake: Lake, job: Job, site: Site, work: Work, trained: TrainedModel | None = None) -> None:
    """Run the job and store its result, unless the lake has it already."""
    if is_done(lake, job):
        return
    if adds_up(job):
        forecasts, details = total_result(lake, job, site, work)
        result = JobResult(forecasts, details)
    else:
        result = run_job(job, site, work, trained)
    details_table = pd.DataFrame({"json": [json.dumps(result.details)]})
    lake.cache.save_tables(job.key, {"forecasts": result.forecasts, _DETAILS: details_table, **result.tables})


def load_result(lake: Lake, job: Job) -> JobResult | None:
    """The stored result of a job, if it has one."""
    tables = lake.cache.load_tables(job.key)
    if tables is None:
        return None
    forecasts = tables.pop("forecasts")
    details = json.loads(tables.pop(_DETAILS)["json"].iloc[0])
    return JobResult(forecasts, details, tables)


def stored_result(lake: Lake, job: Job) -> JobResult:
    """The result of a job that must have finished."""
    result = load_result(lake, job)
    if result is None:
        raise LakeError(f"The lake has no forecasts for {job.label}; run the same command again to make them.")
    return result


def check_output(path: str | Path) -> None:
    """Refuse a place where the forecast table could not be written."""
    path = Path(path)
    if path.suffix != ".parquet" or path.is_dir():
        raise ConfigError(f"The output '{path}' is not a Parquet file's name; give one like forecasts.parquet.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ConfigError(f"The output '{path}' cannot be written, as '{folder}' is no writable folder; give another.")


def write_forecasts(lake: Lake, jobs: Sequence[Job], path: str | Path) -> None:
    """Write the forecasts of the finished jobs to one Parquet file, a job at a time.

    Where sites have different quantiles, each has empty values in the others' columns.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    check_output(path)
    path = Path(path)
    levels = sorted({level for job in jobs for level in job.options.quantiles})
    columns = [*FORECAST_COLUMNS, *map(quantile_column, levels)]
    if any(job.variant.recipe.granule_forecast for job in jobs):
        columns += GRANULE_COLUMNS
    if any(job.options.ramps and job.options.target == "power" for job in jobs):
        columns += ramps.COLUMNS
    columns += CONDITION_COLUMNS
    results = (result for job in jobs if (result := load_result(lake, job)))
    tables = (pa.Table.from_pandas(each.forecasts.reindex(columns=columns), preserve_index=False) for each in results)
    first = next(tables, None)
    if first is None:
        raise LakeError(f"No job has finished, so there is nothing to write to '{path}'; run the backtest again.")
    try:
        with replacing(path) as draft, pq.ParquetWriter(draft, first.schema) as writer:
            for table in chain([first], tables):
                writer.write_table(table.cast(first.schema))
    except OSError as error:
        raise LakeError(
            f"The output '{path}' could not be written ({error}); free some space or give another."
        ) from None
