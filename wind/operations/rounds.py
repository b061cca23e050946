"""A nightly run or a refresh as a whole: its record, its retention and how it ends."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from wind.config import Config
from wind.core.errors import ConfigError, LakeError, WindError
from wind.core.times import parse_duration
from wind.lake import Lake
from wind.operations.ingest.fetching import Progress, fetch_weather, unseen
from wind.operations.models.retraining import moment
from wind.operations.monitor import alerts, webhook
from wind.operations.monitor.alerts import Findings
from wind.operations.publish.forecasts import describe
from wind.operations.site_run import Outcome, SiteRun

REPORTED = "An alert has been raised for this error."


class SitesFailed(WindError):
    """A run went through, but not for every site."""


def check_worthwhile(lake: Lake, config: Config, names: list[str]) -> None:
    """Refuse a night in which no site has either a champion or a model that can be trained."""
    for name in names:
        with suppress(ConfigError):
            return config.check(name)
    if not any(lake.models.targets(name) for name in names):
        config.check(*names)


def _review(config: Config, kind: str, findings: Findings, lake: Lake | None) -> None:
    alerts.review(lake, f"_{kind}", findings, moment(None), config.alerts)


def report(config: Config, kind: str, message: str, lake: Lake | None = None) -> None:
    """Raise the alert for a whole run that went wrong, which no site's alert would show.

    With a lake it stands, and is told once, until a run of that kind comes to its end.
    """
    _review(config, kind, {"run": [message]}, lake)


@contextmanager
def reporting(config: Config, kind: str, lake: Lake | None = None) -> Iterator[None]:
    """Report an error that stops a whole run, once however many of these blocks it leaves.

    With a lake, a block that ends well clears the alert of an earlier run.
    """
    try:
        yield
    except Exception as error:
        if not isinstance(error, SitesFailed) and REPORTED not in getattr(error, "__notes__", ()):
            report(config, kind, f"The {kind} run failed. {describe(error)}", lake)
            error.add_note(REPORTED)
        raise
    with suppress(LakeError):
        health = lake and alerts.read_health(lake, f"_{kind}")
        if health and (health.missed or any(alert.kind == "run" for alert in health.alerts)):
            _review(config, kind, {"run": []}, lake)


def _report_killed(lake: Lake, config: Config, kind: str) -> None:
    """A run that was killed could tell nobody, so the next one does."""
    with suppress(LakeError):
        if (last := lake.runs.last(kind)) and last["status"] == "killed":
            report(
                config, kind, f"The {kind} run {last['id']} was killed before its end; this one does its work.", lake
            )


def _beat(config: Config, outcomes: list[Outcome]) -> Findings:
    """Call the heartbeat if no site failed."""
    if not config.alerts.heartbeat:
        return {"heartbeat": []}
    if any(outcome.failures for outcome in outcomes):
        return {}
    reason = webhook.call(config.alerts.heartbeat)
    return {"heartbeat": [f"The heartbeat was not taken ({reason}); check its URL in [alerts]."] if reason else []}


def run_sites(
    lake: Lake,
    config: Config,
    kind: str,
    now: pd.Timestamp,
    work_through: Callable[[str], Mapping[str, Outcome | Exception]],
    names: Sequence[str] | None = None,
    progress: Progress = unseen,
) -> list[Outcome]:
    """Record a run around ``work_through(run_id)``, which does the sites ``names``, by default all.

    Their weather is fetched first, so that they share requests. After a nightly run, retention is applied.
    """
    with reporting(config, kind, lake):
        _report_killed(lake, config, kind)
        run_id = lake.runs.start(kind, config=config.record(), as_of=now)
        with lake.runs.watching(run_id):
            names = list(config.sites) if names is None else names
            fetched = fetch_weather(lake, config, names, now, archive=kind == "nightly", progress=progress)
            outcomes = [
                result if isinstance(result, Outcome) else SiteRun(lake, config, name, now).lost(result)
                for name, result in work_through(run_id).items()
            ]
        for outcome in outcomes:
            outcome.notes[:0] = fetched[outcome.site].notes if outcome.site in fetched else []
        lake.runs.finish(
            run_id,
            "failed" if any(outcome.failures for outcome in outcomes) else "completed",
            seed={outcome.site: config.sites[outcome.site].seed for outcome in outcomes},
            inputs={outcome.site: outcome.inputs for outcome in outcomes},
            sites={outcome.site: outcome.record() for outcome in outcomes},
        )
        if kind == "nightly":
            lake.runs.prune(config.retention.runs)
            lake.cache.prune(parse_duration(config.retention.cache_age), config.retention.cache_mb)
            lake.store.sweep()
    _review(config, kind, _beat(config, outcomes), lake)
    return outcomes


def overview(outcomes: list[Outcome]) -> pd.DataFrame:
    """A row per site."""
    rows = []
    for outcome in outcomes:
        row: dict[str, Any] = {"site": outcome.site, "result": "failed" if outcome.failures else "ok"}
        if published := outcome.published:
            first = published.table.iloc[0]
            row |= {"target": first["target"], "issued (UTC)": first["issue_time"], "model": first["model"]}
            row |= {"version": first["model_version"], "fallback": published.fallback}
        if outcome.decision:
            row["decision"] = outcome.decision.verdict
        rows.append(row | {"alerts": alerts.kinds(outcome.alerts) or None})
    return pd.DataFrame(rows)


def raise_failures(outcomes: list[Outcome]) -> None:
    """Raise an error that names the sites that failed, if any did."""
    failed = [outcome for outcome in outcomes if outcome.failures]
    if failed:
        names = ", ".join(outcome.site for outcome in failed)
        raise SitesFailed(f"{len(failed)} of {len(outcomes)} sites failed: {names}. {failed[0].failures[0]}")
