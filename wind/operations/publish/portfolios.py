"""Live forecasts of several sites at once: their outlooks, their scenarios, and a portfolio's published total."""

from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import ConfigError, HistoryError, LakeError, WindError
from wind.core.problems import Problem
from wind.core.schema import POWER, quantile_levels
from wind.core.site import Site
from wind.core.times import Instant, format_duration, parse_duration
from wind.core.work import Cache, Work
from wind.engine.fallback import fallback_forecast
from wind.lake import Lake
from wind.lake.cache import ReadOnlyCache
from wind.operations.ingest.sources import ingest_sources
from wind.operations.monitor import alerts
from wind.operations.publish.forecasts import Published, describe, draft
from wind.operations.site_run import SHOWN_HISTORY, Outcome
from wind.products.outlook import Outlook
from wind.products.portfolios import lead_edges, shared_leads, total_forecast
from wind.products.ramps import window_steps
from wind.products.scenarios import Scenarios, scenario_table


@dataclass
class Gathering:
    """Collects what the champions forecast for one issue time. A member that fails does not stop the others."""

    lake: Lake
    config: Config
    now: pd.Timestamp | None = None
    """For a preview of a later issue time: nothing after this is known."""
    faults: list[str] = field(default_factory=list)
    findings: list[Problem] = field(default_factory=list)
    fallbacks: list[str] = field(default_factory=list)
    """Why a member's forecast is not its model's."""

    @property
    def warnings(self) -> list[str]:
        """Sentences for the user."""
        return [*self.faults, *(finding.message for finding in self.findings), *self.fallbacks]

    def of_site(self, name: str, time: pd.Timestamp, target: str | None, until: pd.Timestamp | None = None) -> Outlook:
        """One site's outlook. If its model does not reach ``until``, the fallback forecasts the rest."""
        settings = self.lake.settings(name, self.config, target=target)
        try:
            site = self.lake.site(name, self.config, like=())
        except (ConfigError, HistoryError, LakeError) as error:
            site = self.lake.site(name, self.config, like=(), neighbours=())
            self.faults.append(describe(error))
        lake, work = self.lake, Work(cache=ReadOnlyCache(self.lake.store))
        if self.now is not None and self.now < time:
            # What the calibration makes of outcomes that have not come yet must not be kept.
            site, lake = site.as_of(self.now), copy(lake)
            lake.cache = Cache()  # type: ignore[assignment]
        drafted = draft(lake, site, settings, as_of=time, work=work)
        self.faults += drafted.faults
        self.findings += drafted.findings
        self.fallbacks += filter(None, [drafted.fallback_reason])
        table, known = drafted.table, site.as_of(time)
        if until is not None and until - table["valid_time"].iloc[-1] >= site.step:
            levels = quantile_levels(table.columns).values()
            longer = fallback_forecast(known, time, target="power", horizon=settings.horizon, quantiles=levels)
            self.fallbacks.append(
                f"The model of site '{name}' forecasts only {format_duration(len(table) * site.step)} ahead, so the "
                f"fallback stands in for the rest; train it with the config's horizon: wind train --site {name}"
            )
            table = pd.concat([table, longer.iloc[len(table) :]], ignore_index=True)
        return Outlook.of(known, table, drafted.model, work)

    def _unmeasured(self, name: str, total: Site, time: pd.Timestamp, error: WindError) -> Outlook:
        """A member of which nothing is known may give any power up to its capacity."""
        settings = self.config.sites.get(name) or SiteConfig()
        capacity = settings.capacity_kw
        with suppress(LakeError):
            capacity = capacity or self.lake.record(name).capacity_kw
        what = "may give any power up to its capacity" if capacity else "is left out, as it has no capacity_kw"
        self.fallbacks.append(f"Site '{name}' {what} in the total of '{total.name}'. {describe(error)}")
        times = pd.date_range(end=total.floor(time), periods=2, freq=total.step)
        changes: dict[Instant, float] = dict(settings.capacity_changes.items())
        blank = Site(
            pd.DataFrame({POWER: np.nan}, times), name=name, capacity_kw=capacity or 1e-9, capacity_changes=changes
        )
        horizon = -(-parse_duration(settings.horizon) // total.step) * total.step
        table = fallback_forecast(blank, time, target="power", horizon=horizon, quantiles=settings.quantiles)
        return Outlook.of(blank, table)

    def of_members(self, total: Site, time: pd.Timestamp, until: pd.Timestamp | None = None) -> list[Outlook]:
        """The outlooks of power that add up to a portfolio's, or a site's own."""
        outlooks = []
        for name in self.config.members(total.name):
            try:
                outlooks.append(self.of_site(name, time, "power", until))
            except (HistoryError, LakeError) as error:
                if name == total.name:
                    raise
                outlooks.append(self._unmeasured(name, total, time, error))
        return outlooks


def catch_up(lake: Lake, config: Config, name: str, now: pd.Timestamp | None = None) -> list[str]:
    """Ingest the new files of a site or a portfolio, and of their neighbours. Returns what there is to tell."""
    members, notes = config.members(name), []
    neighbours = [other for member in members if member in config.sites for other in config.sites[member].neighbours]
    for site in dict.fromkeys([*neighbours, *members]):
        try:
            intake = ingest_sources(lake, site, config, now)
            notes += [text for each in intake.ingested for text in (*each.notices, each.summary())]
            notes += map(describe, intake.errors)
        except WindError as error:
            notes.append(describe(error))
    return notes


def _publish(lake: Lake, config: Config, total: Site, now: pd.Timestamp) -> Published:
    settings, gathering, time = lake.settings(total.name, config), Gathering(lake, config), total.floor(now)
    outlooks, ramps = gathering.of_members(total, time), settings.ramps
    try:
        if ramps:
            window_steps(total, ramps)
    except ConfigError as error:  # The forecast is due without them.
        ramps = None
        gathering.faults.append(describe(error))
    quantiles = tuple(outlooks[0].levels.values())
    table = total_forecast(total.as_of(time), outlooks, pd.DatetimeIndex([time]), quantiles, ramps)
    published = Published(*lake.forecasts.publish(table), gathering.faults, findings=gathering.findings)
    if published.fallback and gathering.fallbacks:
        more = f" So it is for {len(gathering.fallbacks) - 1} more." if gathering.fallbacks[1:] else ""
        published.fallback_reason = (
            f"The total of '{total.name}' is marked as a fallback. {gathering.fallbacks[0]}{more}"
        )
    return published


def publish_total(lake: Lake, config: Config, name: str, now: pd.Timestamp, compact: bool = False) -> Outcome:
    """Publish a portfolio's total, issued at ``now`` rounded down to its grid, and revise its alerts."""
    outcome, facts = Outcome(name), {}
    findings: alerts.Findings = {"forecast": []}
    try:
        total = lake.site(name, config)
        published = _publish(lake, config, total, now)
        outcome.forecasts.append(published)
        measured = total.as_of(now).observed("power")
        outcome.observed = measured[now - SHOWN_HISTORY :].copy()
        facts = {"last_measured": measured.last_valid_index(), "last_issued": total.floor(now)}
        findings |= {"fallback": list(filter(None, [published.fallback_reason])), "model": published.faults}
        if compact:
            lake.forecasts.compact(name)
    except Exception as error:  # noqa: BLE001 - nobody is watching, and other portfolios are due
        outcome.failures.append(describe(error))
        findings["forecast"].append(describe(error))
    return reviewed(lake, config, outcome, findings, now, facts)


def reviewed(
    lake: Lake,
    config: Config,
    outcome: Outcome,
    findings: alerts.Findings,
    now: pd.Timestamp,
    facts: dict | None = None,
) -> Outcome:
    """``outcome`` with the alerts that stand after these findings. A look at an earlier time leaves them alone."""
    checked = None
    with suppress(LakeError):
        checked = alerts.read_health(lake, outcome.site).checked
    if checked is None or checked <= now + pd.Timedelta(hours=1):
        review = alerts.review(lake, outcome.site, findings, now, config.alerts, facts)
        outcome.alerts = review.health.alerts
        outcome.notes += filter(None, [review.health.webhook_fault])
        outcome.failures += [describe(review.unstored)] if review.unstored else []
    return outcome


def joint_scenarios(
    gathering: Gathering, names: Iterable[str], now: pd.Timestamp, count: int, target: str | None = None
) -> pd.DataFrame:
    """The scenario table of sites and portfolios, from one draw: a portfolio's scenario is the sum of its members'.

    All are issued at the last time on the grid of the portfolio with the longest step, or without one at ``now``.
    """
    lake, config, names = gathering.lake, gathering.config, list(names)
    totals = {name: lake.site(name, config) for name in names if name in config.portfolios}
    time = min((total.floor(now) for total in totals.values()), default=now)
    outlooks = {each.name: each for total in totals.values() for each in gathering.of_members(total, time)}
    outlooks |= {name: gathering.of_site(name, time, target) for name in names if name not in {*totals, *outlooks}}
    paths, tables = dict(zip(outlooks, Scenarios(list(outlooks.values()), count).paths(time), strict=True)), []
    for name in names:
        if name in totals:
            members, step, issued = (
                [outlooks[each] for each in config.members(name)],
                totals[name].step,
                totals[name].floor(time),
            )
            edges = lead_edges(issued, step, shared_leads(members, step))
            values = Scenarios(members, count).add_up(time, edges, (paths[each.name] for each in members))
        else:
            values, step, issued = paths[name], outlooks[name].step, outlooks[name].issue_times[0]
        tables.append(scenario_table(name, pd.DatetimeIndex([issued]), step, values[None]))
    return pd.concat(tables, ignore_index=True)
