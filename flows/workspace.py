"""The lake and the config that a flow works on, and what flows do about failed sites."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from flows.console import say, warn
from wind.core.errors import ConfigError, WindError

if TYPE_CHECKING:
    from wind.config import Config
    from wind.core.site import Site
    from wind.lake import Lake


class Workspace:
    """A lake and a config."""

    def __init__(self, lake: "Lake", config: "Config") -> None:
        self.lake, self.config = lake, config

    def site(self, name: str) -> "Site":
        """Load a site from the lake."""
        return self.lake.site(name, self.config)

    def choose_sites(self, names: list[str] | None) -> list[str]:
        """The named sites; by default the config's, or else the lake's."""
        chosen = list(dict.fromkeys(names or self.config.sites or self.lake.sites()))
        if not chosen:
            raise ConfigError(f"The lake {self.lake.url} has no sites; add one with: wind ingest FILE --site NAME")
        return chosen

    def catch_up(self, name: str) -> None:
        """Ingest what is new in the configured sources of a site and its neighbours."""
        from wind.operations import ingest_sources

        neighbours = self.config.sites[name].neighbours if name in self.config.sites else ()
        for site in (*neighbours, name):
            intake = ingest_sources(self.lake, site, self.config)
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
