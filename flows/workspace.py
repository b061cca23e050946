"""The lake and the config that a flow works on, and what flows do about failed sites."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from flows.console import say, warn
from wind.core.errors import ConfigError, WindError

if TYPE_CHECKING:
    import pandas as pd

    from wind.config import Config
    from wind.core.site import Site
    from wind.lake import Lake
    from wind.products.prices import Prices


class Workspace:
    """A lake and a config. ``loading`` goes to ``Lake.site``: what the command line changes about every site."""

    def __init__(self, lake: "Lake", config: "Config", **loading: Any) -> None:
        self.lake = lake
        self.config = config
        self.loading = loading

    def for_backtests(self) -> "Workspace":
        """The same, but availability without a time of its own counts as known in advance."""
        return Workspace(self.lake, self.config, **self.loading | {"in_advance": True})

    def site(self, name: str) -> "Site":
        """Load a site from the lake."""
        return self.lake.site(name, self.config, **self.loading)

    def choose_sites(self, names: list[str] | None) -> list[str]:
        """The named sites; by default the config's, or else the lake's."""
        chosen = list(dict.fromkeys(names or self.config.sites or self.lake.sites()))
        if not chosen:
            raise ConfigError(f"The lake {self.lake.url} has no sites; add one with: wind ingest FILE --site NAME")
        return chosen

    def catch_up(self, name: str, now: "pd.Timestamp | None" = None) -> None:
        """Ingest what is new in the configured sources of a site, its neighbours and the sites that it is like."""
        from wind.operations.ingest.sources import ingest_with_related

        # Sites named with --like are not the config's, so they take their own turns.
        for site in [*(self.loading.get("like") or ()), name]:
            result = ingest_with_related(self.lake, self.config, site, now, like=True)
            for batch in result.ingested:
                for notice in batch.notices:
                    warn(notice)
                say(batch.summary())
            # One member's broken feed must not stop a portfolio's total.
            is_portfolio = site in self.config.portfolios
            if result.errors and not is_portfolio and not self.lake.record(site).measurements.columns:
                raise result.errors[0]
            for problem in result.problems:
                warn(problem.message)

    def prices(self, market: str | None) -> "Prices | None":
        """A market's prices, after ingesting what is new in its sources. None for no market."""
        from wind.operations.ingest.prices import ingest_market, market_prices

        if market is None:
            return None
        result = ingest_market(self.lake, self.config, market)
        for notice in result.notices:
            warn(notice)
        if result.changes:
            say(result.summary())
        if result.refusals and not self.lake.prices.record(market).columns:
            raise next(iter(result.refusals.values()))
        for problem in result.problems:
            warn(problem.message)
        return market_prices(self.lake, self.config, market)


def raise_failures(results: Mapping[str, object]) -> None:
    """Raise an error that names what failed, if anything did. A bug is raised as it is, with its traceback."""
    failed = {name: result for name, result in results.items() if isinstance(result, Exception)}
    for error in failed.values():
        if not isinstance(error, WindError):
            raise error
    if failed:
        name, first = next(iter(failed.items()))
        others = f" It also failed for: {'; '.join(list(failed)[1:])}." if len(failed) > 1 else ""
        raise WindError(f"{name} failed. {first}{others}") from first
