"""A portfolio as one site: the total of its members' measured power and capacity."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from wind.config import Config, SiteConfig
from wind.core.errors import HistoryError
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.times import parse_duration
from wind.products.totals import total_site

if TYPE_CHECKING:
    from wind.lake.lake import Lake


def portfolio_settings(lake: "Lake", name: str, config: Config, **given: Any) -> SiteConfig:
    """The settings of the total: its first member's, with the shortest horizon and the portfolio's own keys."""
    portfolio = config.portfolios[name]
    members = [config.sites.get(member) or SiteConfig() for member in portfolio.sites]
    shared = {key: getattr(members[0], key) for key in ("budget", "quantiles", "train_days", "seed", "southern")}
    models = {member.model for member in members}
    settings = {
        **shared,
        "target": "power",
        "model": models.pop() if len(models) == 1 else "auto",
        "horizon": min((member.horizon for member in members), key=parse_duration),
        "ramps": portfolio.ramps,
        "display_timezone": portfolio.display_timezone,
    }
    return SiteConfig.parse(settings | {key: value for key, value in given.items() if value is not None})


def measured_members(lake: "Lake", name: str, config: Config, **options: Any) -> Iterator[Site]:
    """One after another, the members whose power has ever been measured."""
    for member in config.portfolios[name].sites:
        with suppress(HistoryError):
            if POWER in (site := lake.site(member, config, **options)).measurements:
                yield site


def portfolio_site(lake: "Lake", name: str, config: Config, **options: Any) -> Site:
    """The measured total of a portfolio. ``options`` are those of ``Lake.site``."""
    return total_site(name, measured_members(lake, name, config, **options))
