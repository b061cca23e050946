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


class Workspace:
    """A lake and a config. ``loading`` goes to ``Lake.site``: what the command line changes about every site."""

    def __init__(self, lake: "Lake", config: "Config", **loading: Any) -> None:
        self.lake, self.config, self.loading = lake, config, loading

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
        from wind.operations.ingest.sources import ingest_sources

        if name in self.config.portfolios:  # One member's broken feed must not stop the total.
            from wind.operations.publish.portfolios import catch_up

            for note in catch_up(self.lake, self.config, name):
                say(note)
            return
        own = self.config.sites.get(name)
        like = self.loading.get("like") or (own.like if own else ())
        for site in dict.fromkeys([*(own.neighbours if own else ()), *like, name]):
            intake = ingest_sources(self.lake, site, self.config, now)
            for ingested in intake.ingested:
                for notice in ingested.notices:
                    warn(notice)
                say(ingested.summary())
            for error in intake.errors:
                if not self.lake.record(site).measurements.columns:
                    raise error
                warn(str(error))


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
