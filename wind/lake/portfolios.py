"""A portfolio as one site: the total of its members' measured power and capacity."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from wind.config import Config, SiteConfig
from wind.core.errors import HistoryError
from wind.core.site import Site
from wind.core.times import parse_duration
from wind.lake.store import Damaged

if TYPE_CHECKING:
    from wind.products.totals import Total


def portfolio_settings(name: str, config: Config, **given: Any) -> SiteConfig:
    """The settings of the total: its first member's, with the shortest horizon and the portfolio's own keys."""
    portfolio = config.portfolios[name]
    members = [config.sites.get(member) or SiteConfig() for member in portfolio.sites]
    shared = ("model", "budget", "quantiles", "train_days", "seed", "southern")
    settings = {
        **{key: getattr(members[0], key) for key in shared},
        "target": "power",
        "horizon": min((member.horizon for member in members), key=parse_duration),
        "ramps": portfolio.ramps,
        "display_timezone": portfolio.display_timezone,
    }
    return SiteConfig.parse(settings | {key: value for key, value in given.items() if value is not None})


def portfolio_site(load_site: Callable[..., Site], name: str, config: Config, **options: Any) -> "Total":
    """The measured total of a portfolio, without members that were never measured. ``options`` are ``Lake.site``'s."""
    # This loads the engine, which a command that only browses the lake does without.
    from wind.products.totals import Total

    members = {member: partial(load_site, member, config, **options) for member in config.portfolios[name].sites}

    def measured() -> Iterator[Site]:
        for load in members.values():
            with suppress(HistoryError, Damaged):
                try:
                    site = load(neighbours=(), like=())
                except HistoryError:
                    # A member that has been silent for longer than ``since`` still counts.
                    site = load(neighbours=(), like=(), since=None)
                if site.observed("power").notna().any():
                    yield site

    return Total(name, members, measured())
