"""A learner's inputs by name."""

from dataclasses import dataclass, field
from typing import Self

from wind.inputs.weather_columns import Columns


@dataclass(frozen=True)
class NamedInputs:
    """NaN stands for a missing value."""

    past: Columns = field(default_factory=dict)
    """(rows, lags), oldest first."""
    static: Columns = field(default_factory=dict)
    """(rows,): what describes the origin."""
    future: Columns = field(default_factory=dict)
    """(rows, leads): what is known in advance about each valid time."""

    @property
    def groups(self) -> dict[str, Columns]:
        return {"past": self.past, "static": self.static, "future": self.future}

    def add(self, other: Self) -> None:
        self.past.update(other.past)
        self.static.update(other.static)
        self.future.update(other.future)
