"""A portfolio's live total, and joint scenarios of sites and portfolios."""

from collections.abc import Sequence

import pandas as pd

from wind.core.errors import ConfigError, describe
from wind.core.problems import Problem
from wind.operations.publish.forecasts import SHOWN_HISTORY, SiteForecast
from wind.operations.publish.members import MemberForecasts, outlook_of
from wind.products.outlook import Outlook, without_data
from wind.products.portfolios import lead_edges, shared_leads, total_forecast
from wind.products.ramps import window_steps
from wind.products.scenarios import Scenarios, scenario_table
from wind.products.totals import Total


def _fallback_problem(name: str, forecasts: Sequence[SiteForecast]) -> list[Problem]:
    """Why a total is marked as a fallback. A member that is out as a whole is no reason."""
    reasons = []
    for forecast in forecasts:
        if outlook_of(forecast).ceiling.any():
            reasons += [problem.message for problem in forecast.problems if problem.kind == "fallback"]
    message = " ".join([f"The total of '{name}' is marked as a fallback.", *reasons[:1]])
    if len(reasons) > 1:
        message += f" (So it is for {len(reasons) - 1} more.)"
    return [Problem("fallback", "power", "member", message)]


def forecast_total(members: MemberForecasts, name: str) -> SiteForecast:
    """A portfolio's total, issued at the run's time rounded down to its grid. It is not stored."""
    issue_time = members.grid_of(name).floor(members.plan.now)
    forecasts = members.of_members(name, members.request(issue_time))
    outlooks = [outlook_of(forecast) for forecast in forecasts]
    total = Total.of_outlooks(name, outlooks)

    problems = [
        Problem("model", f"{forecast.site.name}: {problem.subject}", problem.cause, problem.message)
        for forecast in forecasts
        for problem in forecast.problems
        if problem.kind == "model"
    ]
    ramps = members.plan.config.portfolios[name].ramps
    if ramps:
        try:
            window_steps(total, ramps)
        except ConfigError as error:  # The forecast is due without them.
            problems.append(Problem("model", "ramps", type(error).__name__, describe(error)))
            ramps = None

    quantiles = tuple(outlooks[0].levels.values())
    table = total_forecast(total, outlooks, pd.DatetimeIndex([issue_time]), quantiles, ramps)
    if table["fallback"].any():
        problems += _fallback_problem(name, forecasts)
    observed = total.observed("power")
    return SiteForecast(
        table,
        without_data(total),
        problems,
        observed=observed[issue_time - SHOWN_HISTORY :].copy(),
        last_measured=observed.last_valid_index(),
    )


def joint_scenarios(members: MemberForecasts, names: Sequence[str], count: int) -> pd.DataFrame:
    """The scenario table of sites and portfolios, from one draw: a portfolio's scenario is the sum of its members'.

    All are issued at the last time on the grid of the portfolio with the longest step, or else at the run's time.
    """
    plan = members.plan
    grids = {name: members.grid_of(name) for name in names if name in plan.config.portfolios}
    time = min((grid.floor(plan.now) for grid in grids.values()), default=plan.now)
    request = members.request(time)
    outlooks: dict[str, Outlook] = {}
    for name in grids:
        for forecast in members.of_members(name, request):
            outlooks[forecast.site.name] = outlook_of(forecast)
    for name in names:
        if name not in grids and name not in outlooks:
            outlooks[name] = outlook_of(members.of_site(name, request, plan.target))
    paths = dict(zip(outlooks, Scenarios(list(outlooks.values()), count).paths(time), strict=True))

    tables = []
    for name in names:
        if name in grids:
            grid = grids[name]
            parts = [outlooks[member] for member in plan.config.members(name)]
            edges = lead_edges(grid.floor(time), grid.step, shared_leads(parts, grid.step))
            values = Scenarios(parts, count).add_up(time, edges, (paths[part.name] for part in parts))
        else:
            grid = outlooks[name].site
            values = paths[name]
        tables.append(scenario_table(name, pd.DatetimeIndex([grid.floor(time)]), grid.step, values[None]))
    return pd.concat(tables, ignore_index=True)
