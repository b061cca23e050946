"""What the UI shows of the sites' outcomes in a nightly run or a refresh."""

from collections.abc import Callable, Sequence
from logging import WARNING

import pandas as pd
from prefect.events import emit_event

from tasks import artifacts
from tasks.step import Result, flag, log, run_step
from wind.lake.models import Decision
from wind.operations.site_run import Outcome, SiteRun


def announce(outcomes: Sequence[Outcome], since: pd.Timestamp | None = None) -> None:
    """Log the alerts that stand, and flag the run for them.

    Each promotion decision becomes an event, and so does each alert, or with ``since`` each that was raised then.
    """
    alerts = [f"{alert.site}: {alert.message}" for outcome in outcomes for alert in outcome.alerts]
    for outcome in outcomes:
        resource = {"prefect.resource.id": f"wind.site.{outcome.site}", "prefect.resource.name": outcome.site}
        if decision := outcome.decision:
            emit_event(f"wind.model.{decision.verdict}", resource, payload=decision.model_dump(mode="json"))
        for alert in outcome.alerts:
            if since in (None, alert.since):
                payload = alert.model_dump(mode="json", exclude={"delivered"})
                emit_event(f"wind.alert.{alert.kind}", resource, payload=payload)
    if alerts:
        log("\n".join(alerts), WARNING)
    flag(*alerts)


def log_refresh(outcomes: Sequence[Outcome], now: pd.Timestamp) -> None:
    """Log what a batch of sites ingested and published, in one entry: a large fleet's would fill the database."""
    lines = [text for each in outcomes for text in (*each.notes, *(one.summary() for one in each.forecasts))]
    if lines:
        log("\n".join(lines))
    announce(outcomes, since=now)


def site_step(site_run: SiteRun, label: str, function: Callable[[], Result]) -> Result:
    """One step of a site's night as a task, with what it found in its log."""
    outcome = site_run.outcome

    def findings() -> list[str]:
        accuracy = outcome.accuracy
        skill = accuracy and accuracy.skill is not None and f"Recent skill over persistence: {accuracy.skill:+.1%}."
        published = [each.summary() for each in outcome.forecasts]
        return [text for text in (*outcome.notes, skill, *published) if text]

    def run() -> Result:
        before, result = findings(), function()
        said = [text for text in findings() if text not in before]
        if isinstance(result, Decision):
            said.append(result.reason)
        elif isinstance(result, dict):
            said.append(f"Flagged rows: {', '.join(f'{name} {count:,}' for name, count in result.items())}")
        for text in said:
            log(text)
        return result

    return run_step("site-step", label, run)


def show_site(outcome: Outcome) -> None:
    """Attach a site's promotion decision, recent scores and fan chart to the current run."""
    if decision := outcome.decision:
        losses = {
            f"challenger {decision.challenger}": decision.challenger_pinball,
            f"champion {decision.champion}": decision.champion_pinball,
            "persistence": decision.persistence_pinball,
        }
        rows = [f"| {model} | {loss:.5g} |" for model, loss in losses.items() if loss is not None]
        table = "\n".join(["| Model | Pinball loss on the held-out rows |", "|---|---:|", *rows]) if rows else ""
        text = f"**Model {decision.verdict}.** {decision.reason}\n\n{table}"
        artifacts.markdown(f"promotion-{outcome.site}", text, f"Promotion decision for {outcome.site}")
    if outcome.accuracy:
        scores = pd.DataFrame([outcome.accuracy.model_dump()])
        artifacts.table(f"accuracy-{outcome.site}", scores, f"Scores of the recent forecasts of {outcome.site}")
    if published := outcome.published:
        artifacts.fan_chart(f"forecast-{outcome.site}", published.table, outcome.observed, published.summary())
