"""What a run shows in the Prefect UI: text, tables, charts and the progress of searches.

Where no server records the run, nothing is drawn or sent.
"""

import base64
import io
import json
import re
import time
from collections.abc import Callable
from threading import Lock
from typing import TYPE_CHECKING, cast
from uuid import UUID

import pandas as pd

from tasks.step import recorded
from wind.core.schema import TARGET_UNITS, quantile_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TABLE_ROWS = 500
PROGRESS_SECONDS = 5.0
NOT_IN_NAMES = str.maketrans(dict.fromkeys("/%&><", "-"))
_DRAWING = Lock()


def slug(text: str) -> str:
    """``text`` as an artifact key, which takes only lower-case letters, digits and dashes."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-") or "artifact"


def escaped(text: str) -> str:
    """``text`` on one line, with nothing in it that Markdown would act on."""
    return re.sub(r"([\\`*_<\[|])", r"\\\1", " ".join(text.split()))


def markdown(key: str, text: str, description: str = "") -> None:
    """Attach text to the current run."""
    if recorded.get():
        from prefect.artifacts import create_markdown_artifact

        create_markdown_artifact(text, key=slug(key), description=description)


def table(key: str, frame: pd.DataFrame, description: str = "") -> None:
    """Attach a table to the current run."""
    if not recorded.get():
        return
    from prefect.artifacts import create_table_artifact

    rows = frame.head(MAX_TABLE_ROWS).to_json(orient="records", date_format="iso", double_precision=3)
    if len(frame) > MAX_TABLE_ROWS:
        description = f"{description} (the first {MAX_TABLE_ROWS} of {len(frame)} rows)"
    create_table_artifact(json.loads(rows), key=slug(key), description=description)


def chart(key: str, draw: Callable[["Axes"], None], description: str = "") -> None:
    """Attach the chart that ``draw`` draws to the current run."""
    if not recorded.get():
        return
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with _DRAWING:
        figure = Figure(figsize=(8, 3.2), dpi=90, layout="constrained")
        draw(figure.subplots())
        figure.savefig(buffer, format="png")
    markdown(key, f"![Chart](data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()})", description)


def fan_chart(key: str, forecasts: pd.DataFrame, observed: pd.Series | None = None, description: str = "") -> None:
    """Attach a chart of the latest forecast in ``forecasts``, with the measurements around it."""
    if not forecasts.empty:
        chart(key, lambda axes: _draw_fan(axes, forecasts, observed), description)


def _draw_fan(axes: "Axes", forecasts: pd.DataFrame, observed: pd.Series | None) -> None:
    """The latest forecast of one model, with a band for each pair of quantiles."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    issued = forecasts["issue_time"].max()
    fan = forecasts[forecasts["issue_time"] == issued].sort_values("valid_time")
    times, first = fan["valid_time"], fan.iloc[0]
    levels = quantile_levels(fan.dropna(axis="columns").columns)
    columns = list(levels)
    for rank in range(len(columns) // 2):
        low, high = columns[rank], columns[-1 - rank]
        label = f"up to {100 * (levels[high] - levels[low]):g}% interval" if rank == 0 else None
        axes.fill_between(times, fan[low], fan[high], color="#0072B2", alpha=0.13, linewidth=0, label=label)
    axes.plot(times, fan["point"], color="#0072B2", marker=".", label="forecast")
    if observed is not None:
        around = observed.loc[issued - 2 * (times.max() - issued) : times.max()]
        axes.plot(around.index, around, color="black", linewidth=1, label="measured")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set_title(f"{first['site']}: {first['model']}, issued {issued:%Y-%m-%d %H:%M} UTC", parse_math=False)
    axes.set(xlabel="Time (UTC)", ylabel=f"{first['target'].replace('_', ' ')} ({TARGET_UNITS[first['target']]})")
    axes.legend(loc="upper left", frameon=False)


class SearchProgress:
    """A progress bar in the UI for each search of one run, moved at most every few seconds."""

    def __init__(self) -> None:
        self._bars: dict[str, tuple[UUID, float]] = {}

    def __call__(self, label: str, done: int, total: int) -> None:
        if not recorded.get():
            return
        from prefect import artifacts

        percent, now = 100 * min(1.0, done / max(total, 1)), time.monotonic()
        if label not in self._bars:
            self._bars[label] = (cast(UUID, artifacts.create_progress_artifact(percent, description=label)), now)
        elif done >= total or now - self._bars[label][1] > PROGRESS_SECONDS:
            artifacts.update_progress_artifact(self._bars[label][0], percent, description=label)
            self._bars[label] = (self._bars[label][0], now)
        if done >= total:
            del self._bars[label]
