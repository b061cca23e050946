"""What reading some files gave."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from wind.readers.aggregation import Aggregation

REJECTED_COLUMNS = ("file", "line", "column", "value", "reason")


@dataclass(frozen=True)
class ColumnSource:
    """A column of the canonical table, the header that it came from, and the unit that it had there."""

    name: str
    header: str
    unit: str = ""
    unit_source: str = ""


@dataclass
class FileSummary:
    """How one file, archive member or sheet was understood."""

    name: str
    layout: str = ""
    rows: int = 0
    columns: list[ColumnSource] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    timezone: str = "UTC"
    timezone_source: str = "assumed"
    date_order: str = ""
    stamps: str = "as written"
    """Which moment of a row its time is."""
    starts: bool = False
    """Whether its timestamps mark the start of their intervals, and are moved to the end."""
    repeated_hour_ms: int = 0
    """If all its rows lie in one pass of an hour that the clocks repeat, how much later the second pass is."""


@dataclass(frozen=True)
class Reading:
    """Canonical tables, and an account of everything that did not go into them as written.

    Attributes:
        tables: One table under ``""``, or with ``turbines = "each"`` one for each turbine id. Rows are sorted and
            distinct, times are UTC in nanoseconds, values are float64, and gaps are not filled with rows.
        rejected: ``file``, ``line``, ``column`` (empty for a whole row), ``value`` and ``reason``.
        notices: Sentences for the user.
        files: How each file was understood.
        aggregation: What is still to be done with the rows, if they were left as written for the lake to finish.
    """

    tables: dict[str, "pd.DataFrame"]
    rejected: "pd.DataFrame"
    notices: list[str]
    files: list[FileSummary]
    aggregation: "Aggregation | None" = None

    def frame(self) -> "pd.DataFrame":
        """The one table, or the turbines' tables under each other with a ``turbine`` column."""
        import pandas as pd

        if "" in self.tables:
            return self.tables[""]
        return pd.concat(self.tables, names=["turbine"]).reset_index("turbine").reset_index(drop=True)
