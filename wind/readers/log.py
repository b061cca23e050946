"""The account of what was left out, and the errors that the pipeline tells apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.state import Array
from wind.readers.outcome import REJECTED_COLUMNS

LONGEST_VALUE = 200
_REJECTED_TYPES = {name: "int64" if name == "line" else "str" for name in REJECTED_COLUMNS}
_NONE_REJECTED = pd.DataFrame(columns=list(REJECTED_COLUMNS)).astype(_REJECTED_TYPES)


class NoTableError(InputError):
    """The source holds something other than wind data. An archive or workbook may have such parts."""


class NoRowsError(NoTableError):
    """The source has no rows yet. It is skipped when it comes with others that have."""


class DateOrderError(InputError):
    """Days cannot be told from months. Other files with the same header may settle it."""


@dataclass
class Log:
    """Notices and rejections for one source."""

    name: str
    notices: list[str] = field(default_factory=list)
    rejections: list[pd.DataFrame] = field(default_factory=list)

    def notice(self, text: str) -> None:
        """Tell the user something once."""
        if text not in self.notices:
            self.notices.append(text)

    def reject(self, lines: Array | Sequence[int], values: Iterable[Any], reason: str, column: str = "") -> None:
        """Record values of ``column``, or whole rows, that were left out."""
        if len(lines):
            texts = ["" if value is None else str(value)[:LONGEST_VALUE] for value in values]
            columns = (self.name, np.asarray(lines, np.int64), column, texts, reason)
            self.rejections.append(pd.DataFrame(dict(zip(REJECTED_COLUMNS, columns, strict=True))))


def gather_rejections(logs: Sequence[Log]) -> pd.DataFrame:
    """Every rejection, by source and line."""
    frames = [pd.concat(log.rejections).sort_values("line", kind="stable") for log in logs if log.rejections]
    return pd.concat(frames, ignore_index=True).astype(_REJECTED_TYPES) if frames else _NONE_REJECTED.copy()


def gather_notices(logs: Sequence[Log]) -> list[str]:
    """Every notice once, after the name of its source; what many sources share names the first."""
    names: dict[str, list[str]] = {}
    for log in logs:
        for text in log.notices:
            names.setdefault(text, []).append(log.name)
    return [
        f"{files[0]}{f' and {len(files) - 1} more' if len(files) > 1 else ''}: {text}" for text, files in names.items()
    ]
