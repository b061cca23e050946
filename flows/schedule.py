"""The run that publishes a schedule at its issue time."""

from typing import Any

from prefect import flow

from flows.ending import conclude
from flows.ingest import fetch
from flows.unattended import named, unattended
from flows.workspace import Workspace
from tasks import products
from tasks.step import tag
from wind.operations.models.retraining import moment
from wind.operations.publish.schedules import choose_schedule


@flow(name="schedule", flow_run_name=named("Schedule {name}"))
def schedule(config: str, lake: str, name: str, as_of: str | None = None) -> Any:
    """Publish a schedule of the config file for its next delivery day, unless that has been done."""

    def publish(space: Workspace) -> None:
        site, now = choose_schedule(space.config, name).site, moment(as_of)
        tag([site, *space.config.members(site)])
        fetch(space, space.config.members(site), now, archive=False)
        conclude(space, "schedule", [products.schedule(space.lake, space.config, name, now)], now)

    return unattended("schedule", config, lake, publish)
