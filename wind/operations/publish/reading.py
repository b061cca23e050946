"""Reading a site from the lake, no further back than a forecast needs."""

from functools import cached_property
from typing import Any

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import ConfigError, HistoryError, LakeError, describe
from wind.core.problems import Kind, Problem
from wind.core.schema import TARGET_COLUMNS
from wind.core.site import Site
from wind.lake import Lake
from wind.lake.records import TimeGrid

RECENT = pd.Timedelta(days=14)
"""Where a site's last measurement is looked for first. Chosen by hand."""


class SiteReader:
    """Reads one site, and reads it again only when it is asked for more of its history than it holds.

    Args:
        site: The site with all of its history, if the caller has that already.
    """

    def __init__(self, lake: Lake, config: Config | None, name: str, site: Site | None = None) -> None:
        self.lake = lake
        self.config = config
        self.name = name
        self.problems: list[Problem] = []
        """Why neighbours or donor sites had to be left out."""
        self._site = site
        self._since: pd.Timestamp | None = None
        self._left_out: dict[str, Any] = {}

    @property
    def holds_everything(self) -> bool:
        return self._site is not None and self._since is None

    @cached_property
    def grid(self) -> TimeGrid | None:
        """The grid of the stored measurements, if the site's record has it."""
        return self.lake.record(self.name).measurements.time_grid

    def floor(self, time: pd.Timestamp) -> pd.Timestamp:
        """``time`` rounded down to the site's grid, if possible without reading its data."""
        if self.grid is None:
            return self.read().floor(time)
        return time - pd.Timedelta((time.value - self.grid.first_ns) % self.grid.step_ns)

    def settings(self, target: str | None = None) -> SiteConfig:
        """The site's settings, without the other sites that could not be read."""
        return self.lake.settings(self.name, self.config, target=target, **self._left_out)

    def read(self, since: pd.Timestamp | None = None) -> Site:
        """The site from ``since`` on or from earlier, by default with all of its history."""
        if self._site is not None and (self._since is None or (since is not None and self._since <= since)):
            return self._site
        recent = None if since is None else self._read_recent(since)
        self._site = recent or self._read_everything(like=())
        self._since = since if recent else None
        return self._site

    def read_for_training(self) -> Site:
        """The site with all of its history, and with its donor sites."""
        self._site = self._read_everything()
        self._since = None
        return self._site

    def known(
        self,
        target: str,
        time: pd.Timestamp,
        since: pd.Timestamp | None,
        *,
        live: bool,
        declared_by: pd.Timestamp | None = None,
    ) -> Site:
        """The site as it was known at ``time``: from ``since`` on, or all of it if that has no value of the target."""
        known = self.read(since).as_delivered(time, live=live, declared_by=declared_by)
        values = known.measurements.get(TARGET_COLUMNS[target])
        if self.holds_everything or (values is not None and values.notna().any()):
            return known
        return self.read().as_delivered(time, live=live, declared_by=declared_by)

    def recently_known(self, target: str, time: pd.Timestamp, *, live: bool) -> Site:
        """Enough of the site to tell when the target had last been measured by ``time``."""
        return self.known(target, time, time - RECENT, live=live)

    def _read_recent(self, since: pd.Timestamp) -> Site | None:
        """None if that cannot stand for the site: it or a neighbour has too few rows, or is in other trouble."""
        try:
            site = self.lake.site(self.name, self.config, since=since)
        except (ConfigError, HistoryError, LakeError):
            return None  # Reading everything either does without the neighbour, or raises the error again.
        if self.grid is not None and site.step.value != self.grid.step_ns:
            return None
        return site

    def _read_everything(self, **given: Any) -> Site:
        """Another site's trouble must not stop this one, which does without as few of the others as it can."""
        try:
            return self.lake.site(self.name, self.config, **given)
        except (ConfigError, HistoryError, LakeError) as error:
            settings = self.lake.settings(self.name, self.config, **given)
            for keys in (["like"], ["neighbours"], ["like", "neighbours"]):
                if not all(getattr(settings, key) for key in keys):
                    continue
                left_out: dict[str, Any] = dict.fromkeys(keys, ())
                try:
                    site = self.lake.site(self.name, self.config, **given | left_out)
                except (ConfigError, HistoryError, LakeError):
                    continue
                self._left_out = left_out
                # Only a night reads donor sites, so their alert is of a kind that no refresh ends.
                kind: Kind = "training" if keys == ["like"] else "ingest"
                self.problems.append(Problem(kind, " and ".join(keys), "unreadable", describe(error)))
                return site
            raise
