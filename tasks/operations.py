"""The steps of a site's nightly run as Prefect tasks, and what the UI shows of their outcome."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from prefect import get_run_logger
from prefect.events import emit_event

from tasks import artifacts
from tasks.step import run_step, step
from wind.operations.alerts import Alert
from wind.operations.site_run import Outcome, SiteRun


def site_step(label: str, function: Callable[[], Any]) -> Any:
    """One step of a site's night."""
    return run_step("site-step", label, function)


@step("Refresh: {name}")
def refresh_site(name: str, site_run: SiteRun) -> Outcome:
    """Ingest one site's new files and publish its forecast."""
    outcome = site_run.refresh()
    announce(outcome, [alert for alert in outcome.alerts if alert.since == site_run.now])
    return outcome


def announce(outcome: Outcome, alerts: list[Alert]) -> None:
    """Log a site's outcome, and emit an event for each of ``alerts`` and for the promotion decision."""
    logger = get_run_logger()
    resource = {"prefect.resource.id": f"wind.site.{outcome.site}", "prefect.resource.name": outcome.site}
    for note in outcome.notes:
        logger.info("%s", note)
    if decision := outcome.decision:
        logger.info("%s", decision.reason)
        emit_event(f"wind.model.{decision.verdict}", resource, payload=decision.model_dump(mode="json"))
    if outcome.published:
        logger.info("%s", outcome.published.summary())
    for alert in alerts:
        logger.warning("%s: %s", outcome.site, alert.message)
        emit_event(f"wind.alert.{alert.kind}", resource, payload=alert.model_dump(mode="json", exclude={"delivered"}))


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
