"""The run that publishes a schedule at its issue time."""

from functools import partial
from typing import Any

from prefect import flow

from flows.ending import conclude
from flows.unattended import named, unattended
from flows.workspace import Workspace
from tasks.products import product_step
from tasks.step import tag
from wind.operations.plan import RunPlan
from wind.operations.publish.schedules import choose_schedule
from wind.operations.run import run


@flow(name="schedule", flow_run_name=named("Schedule {name}"))
def schedule(config: str, lake: str, name: str, as_of: str | None = None) -> Any:
    """Publish a schedule of the config file for its next delivery day, unless that has been done."""

    def publish(space: Workspace) -> None:
        site = choose_schedule(space.config, name).site
        plan = RunPlan.at(space.lake, space.config, "schedule", as_of, schedules={name: None})
        tag([site, *plan.members])
        conclude(plan, run(plan, product_step=partial(product_step, plan)).outcomes)

    return unattended("schedule", config, lake, publish, as_of)
