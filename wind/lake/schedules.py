"""Published schedules: one per name and delivery day, never replaced."""

from contextlib import AbstractContextManager
from datetime import date

import pandas as pd

from wind.config import check_site_name
from wind.lake.dataset import Dataset, to_arrow
from wind.lake.store import Store

PUBLISHED = "published"
"""The column that says when a schedule was published."""


class Schedules:
    """The table ``schedules``, in a file per delivery day and name."""

    def __init__(self, store: Store) -> None:
        self.store, self.dataset = store, Dataset(store, "schedules", "day")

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
