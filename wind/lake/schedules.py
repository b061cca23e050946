"""Published schedules: one per name and delivery day, never replaced."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from datetime import date

import pandas as pd

from wind.config import check_site_name
from wind.lake.dataset import Dataset, to_arrow
from wind.lake.store import Damaged, Store, to_json

PUBLISHED = "published"
"""The column that says when a schedule was published."""
CONFIGURED = "status/schedules"
"""The folder that has, for each site and portfolio, since when the config has had each of its schedules."""


class Schedules:
    """The table ``schedules``, in a file per delivery day and name."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.dataset = Dataset(store, "schedules", "day")

    def _path(self, name: str, day: date) -> str:
        return self.dataset.path(day.isoformat(), check_site_name(name))

    def locked(self) -> AbstractContextManager[None]:
        """The lock that a writer holds from looking for a day's schedule until it has added it."""
        return self.dataset.locked()

    def read(self, name: str, day: date) -> pd.DataFrame:
        """A day's schedule; empty if it has not been published."""
        return self.dataset.read_files([self._path(name, day)])

    def add(self, name: str, day: date, table: pd.DataFrame, now: pd.Timestamp) -> None:
        """Store a day's schedule as published at ``now``."""
        rows = to_arrow(table.assign(**{PUBLISHED: now}))
        self.store.write(self.dataset.prepare({self._path(name, day): rows}))

    def published_at(self, name: str, day: date) -> pd.Timestamp | None:
        """When a day's schedule was published, if it was."""
        table = self.dataset.read_files([self._path(name, day)], [PUBLISHED])
        return table[PUBLISHED].iloc[0] if len(table) else None

    def published_days(self, name: str) -> dict[date, pd.Timestamp]:
        """Each delivery day that has been published, with when it was."""
        days = map(date.fromisoformat, self.dataset.partitions())
        return {day: time for day in days if (time := self.published_at(name, day)) is not None}

    def _configured(self, site: str) -> dict[str, pd.Timestamp] | None:
        """None for a site without such a record, or with a damaged one."""
        try:
            record = self.store.read_json(f"{CONFIGURED}/{check_site_name(site)}.json")
            return None if record is None else {name: pd.Timestamp(time) for name, time in record.items()}
        except (Damaged, AttributeError, TypeError, ValueError):
            return None

    def noted_for(self, site: str) -> list[str]:
        """The schedules that a site had in the config at its last run."""
        return list(self._configured(site) or ())

    def configured_since(self, site: str, name: str) -> pd.Timestamp | None:
        """Since when a site's schedule has been in the config; None if no run has seen it.

        A lake of version 0.1 has no record of that, so the first published day stands in.
        """
        configured = self._configured(site)
        if configured is not None:
            return configured.get(name)
        for day in self.dataset.partitions():
            if name in self.dataset.names(day):
                return self.published_at(name, date.fromisoformat(day))
        return None

    def note_configured(self, schedules: Mapping[str, Collection[str]], now: pd.Timestamp) -> None:
        """Record that at ``now`` each of these sites has just these schedules."""
        recorded = set(self.store.names(CONFIGURED))
        files = {}
        for site, names in schedules.items():
            if not names and f"{site}.json" not in recorded:
                continue
            since = {name: min(self.configured_since(site, name) or now, now) for name in names}
            if since != self._configured(site):
                files[f"{CONFIGURED}/{site}.json"] = to_json(since)
        if files:
            self.store.write(files)
