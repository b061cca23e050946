"""Building totals and schedules as tasks, and the UI's picture of a schedule."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from tasks import artifacts
from tasks.operations import announce_alerts, logged_step, show_forecast
from wind.operations.outcome import SiteOutcome
from wind.operations.plan import RunPlan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BID_COLOUR = "#D55E00"
HEADROOM = 1.2
"""The chart is this much higher than the top quantile, which leaves room for its legend."""


def draw_schedule(axes: "Axes", table: pd.DataFrame) -> None:
    """One day's schedule in its own time zone: a band for each pair of quantiles, the mean and the bid."""
    from matplotlib.dates import DateFormatter, HourLocator

    intervals = table.iloc[:-1]
    day = table.iloc[-1]
    edges = [*intervals["start"], day["end"]]
    zone = day["end"].tz
    colour = artifacts.FORECAST_COLOUR
    bands = artifacts.quantile_bands(table)
    for band in bands:
        axes.stairs(
            intervals[band.high],
            edges,
            baseline=intervals[band.low],
            fill=True,
            color=colour,
            alpha=artifacts.BAND_OPACITY,
            linewidth=0,
            label=band.label,
        )
    axes.stairs(intervals["mean_mwh"], edges, baseline=None, color=colour, linewidth=1.5, label="mean")
    if intervals["bid_mwh"].notna().any():
        axes.stairs(intervals["bid_mwh"], edges, baseline=None, color=BID_COLOUR, linewidth=1.5, label="bid")
    axes.xaxis.set(major_locator=HourLocator(range(0, 24, 3), tz=zone), major_formatter=DateFormatter("%H:%M", zone))
    title = f"{day['schedule']}, {day['delivery_day']}: {day['mean_mwh']:,.1f} MWh"
    if day["fallback"]:
        title += " (fallback)"
    axes.set_title(title, parse_math=False)
    axes.set(xlabel=f"Time ({zone})", ylabel="MWh per interval", xlim=(edges[0], edges[-1]))
    axes.set_ylim(0, HEADROOM * intervals[bands[0].high].max() or 1)
    axes.legend(loc="upper left", frameon=False, ncols=3)


def show_schedule(table: pd.DataFrame, description: str) -> None:
    """Attach the picture and the table of one day's schedule to the current run."""
    name = table["schedule"].iloc[0]
    artifacts.chart(f"schedule-{name}", lambda axes: draw_schedule(axes, table), description)
    shown = table[["start", "end", "period", "mean_mwh", "bid_mwh", "fallback"]].astype({"start": str, "end": str})
    artifacts.table(f"schedule-table-{name}", shown, description)


def product_step(plan: RunPlan, title: str, outcome: SiteOutcome, step: Callable[[], None]) -> None:
    """Build a total or a schedule as a task, which shows what it made. Only a night draws a total."""

    def build_and_show() -> None:
        forecasts_before = len(outcome.forecasts)
        schedules_before = len(outcome.schedules)
        step()
        if plan.trains and len(outcome.forecasts) > forecasts_before:
            show_forecast(outcome)
        for schedule in outcome.schedules[schedules_before:]:
            show_schedule(schedule.table, schedule.summary())

    # The alerts that a site's own steps have announced need not be announced again.
    announced = [alert for alert in outcome.alerts if alert.kind != "schedule" and plan.kind != "schedule"]
    logged_step(outcome, title, build_and_show)
    announce_alerts([alert for alert in outcome.alerts if alert not in announced], since=plan.now)
