"""What a run did for each site and portfolio, and the alerts that come of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import pandas as pd

from wind.core.errors import WindError, describe
from wind.core.problems import Kind, Problem
from wind.lake.models import Decision
from wind.operations.monitor import health
from wind.operations.monitor.alerts import Alert, HealthCheck, kinds
from wind.operations.monitor.scoring import Accuracy
from wind.operations.monitor.whole_runs import already_reported
from wind.operations.plan import RunPlan
from wind.operations.publish.forecasts import SiteForecast
from wind.operations.publish.schedules import DaySchedule

Result = TypeVar("Result")


class StepRunner(Protocol):
    """Runs a named step and returns its result. A flow passes one that makes each step a task."""

    def __call__(self, title: str, step: Callable[[], Result], /) -> Result: ...


def run_directly(title: str, step: Callable[[], Result], /) -> Result:
    return step()


class SitesFailed(WindError):
    """A run went through, but not for every site. Their own alerts tell of it."""


def failure(kind: Kind, subject: str, error: Exception) -> Problem:
    """The problem of a step that raised ``error``."""
    return Problem(kind, subject, type(error).__name__, describe(error))


@dataclass
class SiteOutcome:
    """What a run did for one site or portfolio."""

    site: str
    notes: list[str] = field(default_factory=list)
    failures: list[Problem] = field(default_factory=list)
    """The problems that fail the run."""
    alerts: list[Alert] = field(default_factory=list)
    """Those that stand after the run."""
    flagged_rows: dict[str, int] = field(default_factory=dict)
    """How many measurements carry each flag of quality control."""
    accuracy: Accuracy | None = None
    decision: Decision | None = None
    forecasts: list[SiteForecast] = field(default_factory=list)
    """One for each target. A scheduled run has one target."""
    schedules: list[DaySchedule] = field(default_factory=list)

    @property
    def published(self) -> SiteForecast | None:
        """The first of the forecasts."""
        return self.forecasts[0] if self.forecasts else None

    def raise_alerts(self, plan: RunPlan, check: HealthCheck) -> None:
        """Bring the alerts up to date with what ``check`` found, and tell the webhook. A preview only looks at them."""
        self.failures += check.failures
        if plan.is_preview:
            self.alerts = health.health_at(plan.lake, plan.config, self.site, plan.known_by).alerts
            return
        update = health.update_health(plan.lake, plan.config, self.site, check, live=plan.is_live)
        self.alerts = update.health.alerts
        if update.health.webhook_fault and update.health.webhook_fault not in self.notes:
            self.notes.append(update.health.webhook_fault)
        if update.storage_problem and update.storage_problem not in self.failures:
            self.failures.append(update.storage_problem)

    def record(self) -> dict[str, Any]:
        """What the run's record keeps."""
        return {
            "published": self.published.summary() if self.published else None,
            "decision": self.decision.model_dump(mode="json", exclude_none=True) if self.decision else None,
            "schedules": [schedule.summary() for schedule in self.schedules],
            "failures": [problem.message for problem in self.failures],
            "alerts": [alert.kind for alert in self.alerts],
        }


def overview(outcomes: Iterable[SiteOutcome]) -> pd.DataFrame:
    """A row per site."""
    rows = []
    for outcome in outcomes:
        row: dict[str, Any] = {"site": outcome.site, "result": "failed" if outcome.failures else "ok"}
        if outcome.published:
            first = outcome.published.table.iloc[0]
            row["target"] = first["target"]
            row["issued (UTC)"] = first["issue_time"]
            row["model"] = first["model"]
            row["version"] = first["model_version"]
            row["fallback"] = outcome.published.fallback
        if outcome.decision:
            row["decision"] = outcome.decision.verdict
        row["alerts"] = kinds(outcome.alerts) or None
        rows.append(row)
    return pd.DataFrame(rows)


def raise_failures(outcomes: Sequence[SiteOutcome]) -> None:
    """Raise an error that names the sites that failed, if any did."""
    failed = [outcome for outcome in outcomes if outcome.failures]
    if failed:
        names = ", ".join(outcome.site for outcome in failed)
        message = f"{len(failed)} of {len(outcomes)} sites failed: {names}. {failed[0].failures[0].message}"
        raise already_reported(SitesFailed(message))
