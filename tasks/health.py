"""The fleet's health in the Prefect UI: one table, and one red run for as long as any alert stands."""

from contextlib import suppress

import pandas as pd
from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.states import Failed, Running

from tasks import artifacts
from tasks.step import MAX_TAGS

NEEDS_ATTENTION = "NeedsAttention"
SITES_NAMED = 3


def _standing_alerts() -> None:
    """Stands among the failed runs while a site has an alert, and goes when none has."""


def _cell(column: str, value: object) -> str:
    if pd.isna(value) or value == "":
        return "-"
    if column.startswith("last"):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, float):
        return f"{value:+.1%}" if column == "skill" else f"{value:.0%}"
    return artifacts.escaped(str(value))


def _as_markdown(health: pd.DataFrame) -> str:
    """The table, and under it the messages, which would squeeze its other columns."""
    table = health.drop(columns="messages")
    rows = [list(table.columns), ["---"] * len(table.columns)]
    for record in table.to_dict("records"):
        rows.append([_cell(str(column), value) for column, value in record.items()])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines.append("")
    for site, messages in zip(health["site"], health["messages"], strict=True):
        if messages:
            lines.append(f"- {artifacts.escaped(f'{site}: {messages}')}")
    return "\n".join(lines)


def _add_red_run(client: SyncPrefectClient, key: str, ailing: pd.DataFrame, summary: str) -> None:
    """A failed run that is named after the first of the sites with alerts."""
    named = ailing.head(SITES_NAMED)
    title = "; ".join(named["site"] + ": " + named["alerts"])
    if len(ailing) > len(named):
        title += f"; {len(ailing) - len(named)} more"
    flow = Flow(_standing_alerts, name="standing-alerts")
    tags = [key, *ailing["site"].head(MAX_TAGS)]
    run = client.create_flow_run(flow, title.translate(artifacts.NOT_IN_NAMES), tags=tags, state=Running())
    message = " ".join([summary, *(named["site"] + ": " + named["messages"])])
    client.set_flow_run_state(run.id, Failed(name=NEEDS_ATTENTION, message=message), force=True)


def show_health(fleet: str, health: pd.DataFrame, now: pd.Timestamp) -> None:
    """Replace what the UI shows of ``fleet`` with ``health``, a row a site.

    The dashboard counts every completed run as good, whatever its state is called. Hence the red run.
    """
    key = artifacts.slug(f"fleet-health-{fleet}")
    ailing = health[health["alerts"] != ""]
    summary = f"{len(ailing)} of {len(health)} sites have alerts at {now:%Y-%m-%d %H:%M} UTC."
    with get_client(sync_client=True) as client:
        old_tables = client.read_artifacts(artifact_filter=ArtifactFilter.model_validate({"key": {"any_": [key]}}))
        old_runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate({"tags": {"all_": [key]}}))
        artifacts.markdown(key, f"{summary}\n\n{_as_markdown(health)}", "The fleet's health")
        if len(ailing):
            _add_red_run(client, key, ailing, summary)
        # A night and a refresh may end together, and the other may have deleted these already.
        for table in old_tables:
            with suppress(ObjectNotFound):
                client.delete_artifact(table.id)
        for run in old_runs:
            with suppress(ObjectNotFound):
                client.delete_flow_run(run.id)
