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
from typing import TYPE_CHECKING, NamedTuple, cast
from uuid import UUID

import pandas as pd

from tasks.step import recorded
from wind.core.schema import TARGET_UNITS, quantile_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TABLE_ROWS = 500
PROGRESS_SECONDS = 5.0
FORECAST_COLOUR = "#0072B2"
BAND_OPACITY = 0.13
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


class QuantileBand(NamedTuple):
    """The columns of two quantiles that lie equally far from the ends of a forecast's list."""

    low: str
    high: str
    label: str | None


def quantile_bands(table: pd.DataFrame) -> list[QuantileBand]:
    """A table's bands, the widest first. Only that one has a label for the legend."""
    levels = quantile_levels(table.columns)
    columns = list(levels)
    bands: list[QuantileBand] = []
    for rank in range(len(columns) // 2):
        low = columns[rank]
        high = columns[-1 - rank]
        label = None if bands else f"up to {100 * (levels[high] - levels[low]):g}% interval"
        bands.append(QuantileBand(low, high, label))
    return bands


def _draw_fan(axes: "Axes", forecasts: pd.DataFrame, observed: pd.Series | None) -> None:
    """The latest forecast of one model, with a band for each pair of quantiles."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    issued = forecasts["issue_time"].max()
    fan = forecasts[forecasts["issue_time"] == issued].sort_values("valid_time")
    times = fan["valid_time"]
    first = fan.iloc[0]
    for low, high, label in quantile_bands(fan.dropna(axis="columns")):
        axes.fill_between(times, fan[low], fan[high], color=FORECAST_COLOUR, alpha=BAND_OPACITY, lw=0, label=label)
    axes.plot(times, fan["point"], color=FORECAST_COLOUR, marker=".", label="forecast")
    if observed is not None:
        around = observed.loc[issued - 2 * (times.max() - issued) : times.max()]
        axes.plot(around.index, around, color="black", linewidth=1, label="measured")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set_title(f"{first['site']}: {first['model']}, issued {issued:%Y-%m-%d %H:%M} UTC", parse_math=False)
    axes.set(xlabel="Time (UTC)", ylabel=f"{first['target'].replace('_', ' ')} ({TARGET_UNITS[first['target']]})")
    axes.legend(loc="upper left", frameon=False)


class _ProgressBar(NamedTuple):
    artifact: UUID
    moved_at: float
    """In the seconds of ``time.monotonic``."""


class SearchProgress:
    """A progress bar in the UI for each search of one run, moved at most every few seconds."""

    def __init__(self) -> None:
        self._bars: dict[str, _ProgressBar] = {}

    def __call__(self, label: str, done: int, total: int) -> None:
        if not recorded.get():
            return
        from prefect import artifacts

        percent = 100 * min(1.0, done / max(total, 1))
        now = time.monotonic()
        bar = self._bars.get(label)
        if bar is None:
            artifact = cast(UUID, artifacts.create_progress_artifact(percent, description=label))
            self._bars[label] = _ProgressBar(artifact, now)
        elif done >= total or now - bar.moved_at > PROGRESS_SECONDS:
            artifacts.update_progress_artifact(bar.artifact, percent, description=label)
            self._bars[label] = _ProgressBar(bar.artifact, now)
        if done >= total:
            del self._bars[label]
