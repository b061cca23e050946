"""Training sites' models and publishing their forecasts, on request."""

from functools import partial

import pandas as pd

from flows.console import out, print_table, say, warn
from flows.runtime import flow_work, side_by_side
from flows.workspace import Workspace, raise_failures
from tasks import stages
from tasks.step import inner_flow, tag
from wind.config import SiteConfig
from wind.core.schema import TARGET_UNITS, quantile_levels
from wind.core.work import Work
from wind.lake.cache import ReadOnlyCache

SHOWN_QUANTILES = (0.05, 0.5, 0.95)
MAX_CHARTS = 10
"""Drawing a chart for the UI costs more than the forecast does."""


@inner_flow("Train {site}")
def train_site(space: Workspace, site: str, settings: SiteConfig, now: pd.Timestamp) -> None:
    """Clean a site, train its model and store it."""
    lake, data = space.lake, space.site(site)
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
    calls = {name: partial(train_site, space, name, settings, now) for name, settings in sites.items()}
    raise_failures(side_by_side("Training", calls))


@inner_flow("Forecast {now:%Y-%m-%d %H:%M} UTC")
def forecast(space: Workspace, names: list[str], target: str | None, now: pd.Timestamp, tables: bool = True) -> None:
    """Publish each site's forecast of ``target`` or of each that it serves, then each portfolio's total.

    One that fails does not stop the others.
    """
    from wind.operations.site_run import Outcome, SiteRun

    def one(name: str) -> Outcome:
        return stages.publish(SiteRun(space.lake, space.config, name, now, work), target, len(names) <= MAX_CHARTS)

    tag(names)
    work = Work(cache=ReadOnlyCache(space.lake.store))
    totals = [name for name in names if name in space.config.portfolios]
    results = side_by_side("Forecasts", {name: partial(one, name) for name in names if name not in totals})
    if totals:
        from flows.products import publish_totals

        for name in totals:
            space.catch_up(name, now)
        for name, total in publish_totals(space, totals, now).items():
            results[name] = total if isinstance(total, Exception) else Outcome(name, forecasts=[total])
    for outcome in results.values():
        if isinstance(outcome, Exception):
            continue
        for note in outcome.notes:
            (warn if note in outcome.failures else say)(note)
        for published in outcome.forecasts:
            for warning in published.warnings:
                warn(warning)
            out.print(published.summary())
            if tables:
                print_table(_readable(published.table))
    if len(results) == 1 and isinstance(error := results[names[0]], Exception):
        raise error
    raise_failures(results)


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    """The point forecast and the quantiles that are nearest to the median and to the 90% interval."""
    levels, target = quantile_levels(table.dropna(axis="columns").columns), table["target"].iloc[0]
    nearest = [min(levels, key=lambda column: abs(levels[column] - shown)) for shown in SHOWN_QUANTILES]
    digits = 0 if target == "power" and table["point"].max() >= 100 else 2
    values = table[["point", *dict.fromkeys(nearest)]].map(lambda value: f"{value:.{digits}f}")
    values = values.rename(columns={"point": f"point ({TARGET_UNITS[target]})"})
    return pd.concat([table["valid_time"].rename("valid time (UTC)"), values], axis="columns")
