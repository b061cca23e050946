"""Training sites' models on request."""

from functools import partial

import pandas as pd

from flows.console import out, warn
from flows.runtime import flow_work, side_by_side
from flows.workspace import Workspace, raise_failures
from tasks import stages
from tasks.step import inner_flow, tag
from wind.config import SiteConfig
from wind.operations.models.retraining import not_in_future
from wind.operations.monitor.deadlines import note_schedules


@inner_flow("Train {site}")
def train_site(space: Workspace, site: str, settings: SiteConfig, now: pd.Timestamp) -> None:
    """Clean a site, train its model and store it."""
    lake = space.lake
    data = space.site(site)
    tag([site])
    stages.clean(lake, data)
    model = stages.train(lake, data, settings, space.config, now, flow_work(lake.cache, site))
    for note in model.notes:
        warn(f"{site}: {note}")
    out.print(
        f"{site}: stored {model.name} {model.version} for {model.target} up to {settings.horizon} ahead, "
        f"trained on {model.trained_from:%Y-%m-%d %H:%M} to {model.trained_until:%Y-%m-%d %H:%M} UTC"
    )


@inner_flow("Train {now:%Y-%m-%d %H:%M} UTC")
def train(space: Workspace, sites: dict[str, SiteConfig], now: pd.Timestamp) -> None:
    """Train sites side by side. One that fails does not stop the others."""
    tag(sites)
    note_schedules(space.lake, space.config, sites, not_in_future(now))
    calls = {name: partial(train_site, space, name, settings, now) for name, settings in sites.items()}
    raise_failures(side_by_side("Training", calls))
