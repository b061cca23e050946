"""The sites' forecasts that a run's totals, schedules and scenarios are drawn from."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from wind.config import SiteConfig
from wind.core.errors import ConfigError, HistoryError, LakeError, WindError, describe
from wind.core.problems import Problem
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.times import Instant, parse_duration
from wind.core.work import Work
from wind.engine.fallback import fallback_forecast
from wind.lake.cache import ReadOnlyCache
from wind.operations.plan import RunPlan
from wind.operations.publish.forecasts import SiteForecast, forecast_site
from wind.operations.publish.issuing import ForecastRequest
from wind.operations.publish.reading import SiteReader
from wind.products.outlook import Outlook, without_data

LIVE_SPAN = pd.Timedelta(hours=1)
"""A live run's forecast for a time this shortly before its own, as a total's or a gate's, is live too."""
NO_CAPACITY_KW = 1e-9
"""Stands for a capacity of 0, which a site cannot have."""


def outlook_of(forecast: SiteForecast) -> Outlook:
    """The forecast's outlook, or the error that kept it from having one."""
    if forecast.outlook is None:
        raise ConfigError(" ".join(each.message for each in forecast.problems if each.subject == "scenarios"))
    return forecast.outlook


def _answers(forecast: SiteForecast, request: ForecastRequest) -> bool:
    """Whether a forecast that was made earlier in the run is the one that ``request`` asks for."""
    if forecast.outlook is None or forecast.issue_time != forecast.site.floor(request.time):
        return False
    if forecast.outlook.declared_by(0) != (request.declared_by or forecast.issue_time):
        return False
    return request.reach is None or request.reach - forecast.table["valid_time"].iloc[-1] < forecast.site.step


class MemberForecasts:
    """The forecasts that a run's sites have made. One for another issue time is made when it is first asked for."""

    def __init__(self, plan: RunPlan, made: Iterable[SiteForecast] = ()) -> None:
        self.plan = plan
        self._made: dict[tuple[str, str], list[SiteForecast]] = {}
        for forecast in made:
            self._made[forecast.site.name, forecast.target] = [forecast]

    def request(
        self, time: pd.Timestamp, declared_by: pd.Timestamp | None = None, reach: pd.Timestamp | None = None
    ) -> ForecastRequest:
        """The request for a forecast at ``time`` from what this run may know."""
        return ForecastRequest(
            time,
            known_by=self.plan.known_by,
            live=self.plan.is_live and time >= self.plan.known_by - LIVE_SPAN,
            declared_by=declared_by,
            reach=reach,
            with_outlook=True,
        )

    def of_site(self, name: str, request: ForecastRequest, target: str | None = "power") -> SiteForecast:
        """One site's forecast of ``target``, or with None of its usual one."""
        lake = self.plan.lake
        reader = SiteReader(lake, self.plan.config, name)
        made = self._made.setdefault((name, target or str(reader.settings().target)), [])
        for forecast in made:
            if _answers(forecast, request):
                return forecast
        forecast = forecast_site(reader, reader.settings(target), request, Work(cache=ReadOnlyCache(lake.store)))
        forecast.problems += reader.problems
        made.append(forecast)
        return forecast

    def of_members(self, name: str, request: ForecastRequest) -> list[SiteForecast]:
        """The forecasts of power that add up to a portfolio's, or a site's own. No member's trouble stops the rest."""
        if name not in self.plan.config.portfolios:
            return [self.of_site(name, request)]
        forecasts = []
        for member in self.plan.config.members(name):
            try:
                forecasts.append(self.of_site(member, request))
            except (HistoryError, LakeError) as error:
                forecasts.append(self._of_unmeasured(member, name, request, error))
        return forecasts

    def grid_of(self, portfolio: str) -> Site:
        """The member on whose grid a portfolio's total lies: the first of those with the longest step."""
        sites = []
        for member in self.plan.config.members(portfolio):
            if made := self._made.get((member, "power")):
                sites.append(made[0].site)
                continue
            with suppress(HistoryError, LakeError):
                reader = SiteReader(self.plan.lake, self.plan.config, member)
                sites.append(without_data(reader.recently_known("power", self.plan.known_by, live=self.plan.is_live)))
        if not sites:
            raise HistoryError(f"No site of portfolio '{portfolio}' has measured power; add some with wind ingest.")
        return max(sites, key=lambda site: site.step)

    def _of_unmeasured(self, name: str, portfolio: str, request: ForecastRequest, error: WindError) -> SiteForecast:
        """A member of which nothing is known may give any power up to its capacity."""
        settings = self.plan.config.sites.get(name) or SiteConfig()
        capacity_kw = settings.capacity_kw
        if capacity_kw is None:
            with suppress(LakeError):
                capacity_kw = self.plan.lake.record(name).capacity_kw
        grid = self.grid_of(portfolio)
        times = pd.date_range(end=grid.floor(request.time), periods=2, freq=grid.step)
        changes: dict[Instant, float] = dict(settings.capacity_changes.items())
        blank = Site(
            pd.DataFrame({POWER: np.nan}, times),
            name=name,
            capacity_kw=capacity_kw or NO_CAPACITY_KW,
            capacity_changes=changes,
        )
        horizon = parse_duration(settings.horizon).ceil(grid.step)
        table = fallback_forecast(blank, request.time, target="power", horizon=horizon, quantiles=settings.quantiles)
        treatment = "may give any power up to its capacity" if capacity_kw else "is left out, as it has no capacity_kw,"
        message = f"Site '{name}' {treatment} in the total of '{portfolio}'. {describe(error)}"
        problem = Problem("fallback", "power", "never measured", message)
        return SiteForecast(table, without_data(blank), [problem], Outlook.of(blank, table))
