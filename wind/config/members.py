"""Whether the sites that a portfolio or a schedule names can serve it."""

from collections.abc import Mapping

from wind.config.operator_file import energy_column
from wind.config.products import PortfolioConfig, Schedule
from wind.config.sites import SiteConfig
from wind.core.errors import ConfigError, unknown
from wind.core.schema import quantile_column
from wind.core.times import format_duration, parse_duration


def _check_member(name: str, sites: Mapping[str, SiteConfig]) -> None:
    if name not in sites:
        raise unknown("site", name, sites)
    if sites[name].target == "wind_speed":
        raise ConfigError(f"Site '{name}' forecasts wind speed, but this needs its power; set its target to power.")
    if len(sites[name].quantiles) < 2:
        raise ConfigError(f"Site '{name}' forecasts one quantile, which says nothing of the spread; give it more.")


def check_portfolio(
    name: str, portfolio: PortfolioConfig, sites: Mapping[str, SiteConfig], portfolios: Mapping[str, object]
) -> None:
    """Refuse a portfolio that cannot be forecast. In a file without sites, its members are the lake's."""
    if name in sites:
        raise ConfigError(f"A site is called '{name}' too; rename one of the two.")
    for member in portfolio.sites:
        if member in portfolios:
            raise ConfigError(f"'{member}' is a portfolio, which cannot be a member; name its sites instead.")
        if sites:
            _check_member(member, sites)


def check_schedule(
    schedule: Schedule, sites: Mapping[str, SiteConfig], portfolios: Mapping[str, PortfolioConfig]
) -> None:
    """Refuse a schedule that the forecasts of its sites cannot fill."""
    if not schedule.site:
        raise ConfigError("The key 'site' is required; give it a value.")
    if schedule.site not in {*sites, *portfolios}:
        raise unknown("site or portfolio", schedule.site, {*sites, *portfolios})
    reach = schedule.reach()
    members = portfolios[schedule.site].sites if schedule.site in portfolios else [schedule.site]
    for name in members:
        _check_member(name, sites)
        if parse_duration(sites[name].horizon) < reach:
            raise ConfigError(
                f"The horizon of site '{name}', {sites[name].horizon}, is too short: a delivery day ends up to "
                f"{format_duration(reach)} after the gate, {schedule.first.gate_text}. "
                f'In [sites.{name}], set horizon = "{format_duration(reach.ceil("h"))}" or more.'
            )
    _check_file_columns(schedule, sites[members[0]])


def _check_file_columns(schedule: Schedule, first_site: SiteConfig) -> None:
    """Refuse a column of the operator's file that the schedule would have no values for."""
    quantiles = [quantile_column(level) for level in first_site.quantiles]
    for key in schedule.file.columns if schedule.file else ():
        column = energy_column(key)
        if column == "change_mwh" and not schedule.revises:
            raise ConfigError(f"Its file has the column {key}, which only a schedule that revises another has.")
        if column in ("bid_mwh", "change_mwh") and not schedule.has_bid:
            raise ConfigError(f'Its file has the column {key}, but it has no bid; give it a market, or bid = "mean".')
        if column and column.startswith("q") and column not in quantiles:
            raise ConfigError(f"Its file has the column {key}, but its quantiles are {', '.join(quantiles)}.")
