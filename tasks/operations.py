"""What the UI shows of the sites' outcomes in a run."""

from collections.abc import Callable, Sequence
from logging import WARNING

import pandas as pd

from tasks import artifacts
from tasks.step import Result, flag, log, recorded, run_step
from wind.lake.models import Decision
from wind.operations.monitor.alerts import Alert
from wind.operations.outcome import SiteOutcome


def _emit(event: str, site: str, payload: dict[str, object]) -> None:
    if recorded.get():
        from prefect.events import emit_event

        emit_event(event, {"prefect.resource.id": f"wind.site.{site}", "prefect.resource.name": site}, payload=payload)


def announce_alerts(alerts: Sequence[Alert], since: pd.Timestamp | None = None) -> None:
    """Log alerts and flag the run for them. Each becomes an event, or with ``since`` each that was raised then."""
    for alert in alerts:
        if since is None or alert.since == since:
            _emit(f"wind.alert.{alert.kind}", alert.site, alert.payload())
    lines = [f"{alert.site}: {alert.message}" for alert in alerts]
    if lines:
        log("\n".join(lines), WARNING)
    flag(*lines)


def announce(outcomes: Sequence[SiteOutcome], since: pd.Timestamp | None = None) -> None:
    """Make an event of each promotion decision, and announce the sites' alerts.

    Those of schedules are left to the schedules' own steps, which come later and may end them.
    """
    for outcome in outcomes:
        if decision := outcome.decision:
            _emit(f"wind.model.{decision.verdict}", outcome.site, decision.model_dump(mode="json"))
    announce_alerts([alert for outcome in outcomes for alert in outcome.alerts if alert.kind != "schedule"], since)


def log_lines(outcome: SiteOutcome) -> list[str]:
    """What has been done for a site so far."""
    lines = list(outcome.notes)
    if outcome.flagged_rows:
        lines.append(f"Flagged rows: {', '.join(f'{flag} {rows:,}' for flag, rows in outcome.flagged_rows.items())}")
    if outcome.accuracy and outcome.accuracy.skill is not None:
        lines.append(f"Recent skill over persistence: {outcome.accuracy.skill:+.1%}.")
    if outcome.decision:
        lines.append(outcome.decision.reason)
    lines += [forecast.summary() for forecast in outcome.forecasts]
    for schedule in outcome.schedules:
        lines += [*schedule.warnings, schedule.summary()]
    return lines


def log_refresh(outcomes: Sequence[SiteOutcome], now: pd.Timestamp) -> None:
    """Log what a batch of sites ingested and published, in one entry: a large fleet's would fill the database."""
    lines = [line for outcome in outcomes for line in log_lines(outcome)]
    if lines:
        log("\n".join(lines))
    announce(outcomes, since=now)


def logged_step(outcome: SiteOutcome, title: str, step: Callable[[], Result], /) -> Result:
    """One step of a site's run as a task, with what it added to the outcome in its log."""

    def run() -> Result:
        before = log_lines(outcome)
        result = step()
        for line in log_lines(outcome):
            if line not in before:
                log(line)
        return result

    return run_step("site-step", title, run)


def _show_decision(site: str, decision: Decision) -> None:
    losses = {
        f"challenger {decision.challenger}": decision.challenger_pinball,
        f"champion {decision.champion}": decision.champion_pinball,
        "persistence": decision.persistence_pinball,
    }
    text = f"**Model {decision.verdict}.** {decision.reason}\n\n"
    rows = [f"| {model} | {loss:.5g} |" for model, loss in losses.items() if loss is not None]
    if rows:
        text += "\n".join(["| Model | Pinball loss on the held-out rows |", "|---|---:|", *rows])
    artifacts.markdown(f"promotion-{site}", text, f"Promotion decision for {site}")


def show_forecast(outcome: SiteOutcome) -> None:
    """Attach the fan chart of a site's published forecast to the current run."""
    forecast = outcome.published
    if forecast and forecast.new is not None:
        artifacts.fan_chart(f"forecast-{outcome.site}", forecast.table, forecast.observed, forecast.summary())


def show_site(outcome: SiteOutcome) -> None:
    """Attach a site's promotion decision, recent scores and fan chart to the current run."""
    if outcome.decision:
        _show_decision(outcome.site, outcome.decision)
    if outcome.accuracy:
        scores = pd.DataFrame([outcome.accuracy.model_dump()])
        artifacts.table(f"accuracy-{outcome.site}", scores, f"Scores of the recent forecasts of {outcome.site}")
    show_forecast(outcome)
