"""What an ingest hands to the lake, and what it gets back."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wind.core.schema import DEFAULT_SOURCE
from wind.lake.admission import FUTURE
from wind.lake.records import FeedKind
from wind.lake.removed import RowSelection
from wind.readers.aggregation import Aggregation

FILES_NAMED = 3
"""How many of a batch's files a message names."""


@dataclass(frozen=True)
class SourceScan:
    """What a look at a feed's configured sources found about the files of one batch."""

    signatures: Mapping[str, str]
    """Of the batch's files, by path."""
    present: Collection[str]
    """All the files that the sources name at present."""
    former_paths: Mapping[str, str]
    """For each file that has been moved, the path under which it was last read."""
    read_before: bool = False
    """Whether the files have been read before, so that their old values must not undo later corrections."""
    options_changed: bool = False
    """Whether they are read again because the reader options have changed."""
    removed: Sequence[RowSelection] = ()
    """What has been removed since the files were last read. They have not changed, so it stays out."""


@dataclass
class Batch:
    """One site's share of some files or of a fetch, and what the site is to remember of them."""

    site: str
    kind: FeedKind
    table: pd.DataFrame
    source: str = DEFAULT_SOURCE
    files: Sequence[str] = ()
    """The files' names as ``rejected`` gives them. Their earlier rejected rows are replaced."""
    rejected: pd.DataFrame | None = None
    notices: list[str] = field(default_factory=list)
    options: Mapping[str, Any] | None = None
    capacity_kw: float | None = None
    date_order: str | None = None
    aggregation: Aggregation | None = None
    """What is still to be done with rows that are not measurements yet, but ``readings``."""
    check_power: Callable[[pd.DataFrame], list[str]] | None = None
    """Takes the measurements that such rows give, and refuses them or returns notices."""
    configured: bool = True
    """Whether the config names the feed."""
    now: pd.Timestamp | None = None
    """The time of the run that ingests it, if that is not the clock's."""
    scan: SourceScan | None = None
    """None for files that were named on the command line, and for fetched weather."""
    author: str = ""
    """What the batch's corrections are put down to, usually its one file. Only the same can take them back."""
    overruled: Sequence[pd.DataFrame] = ()
    """Values in the files that lost to those of another file."""

    @property
    def label(self) -> str:
        """What messages call it."""
        return ", ".join(self.files[:FILES_NAMED]) or self.source

    def former_path(self, file: str) -> str:
        """The path under which a file was last read."""
        return self.scan.former_paths.get(file, file) if self.scan else file

    def future_files(self) -> list[str]:
        """The files of which rows were rejected for timestamps in the future."""
        if self.rejected is None or self.rejected.empty:
            return []
        return sorted(set(self.rejected["file"][self.rejected["reason"] == FUTURE]))


@dataclass
class BatchResult:
    """What a batch changed, in rows."""

    site: str
    kind: FeedKind
    source: str
    added: int
    corrected: int
    unchanged: int
    rejected: int
    outdated: int
    """Rows with a value that a later file has corrected."""
    notices: list[str]

    def summary(self) -> str:
        """One line for the user."""
        rows = "rows" if self.kind == "measurements" else f"{self.kind} rows"
        if self.source != DEFAULT_SOURCE:
            rows += f" of {self.source}"
        line = (
            f"{self.site}: {self.added:,} new {rows}, {self.corrected:,} corrected, "
            f"{self.unchanged:,} unchanged, {self.rejected:,} rejected"
        )
        if self.outdated:
            line += f"; {self.outdated:,} stay as another file corrected them"
        return line
