"""Publishing portfolios and schedules as tasks, and the UI's picture of a schedule."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from tasks import artifacts
from tasks.step import recorded, step
from wind.config import Config
from wind.core.schema import quantile_levels
from wind.lake import Lake
from wind.operations.publish import schedules as scheduling
from wind.operations.publish.portfolios import publish_total
from wind.operations.site_run import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_schedule(axes: "Axes", table: pd.DataFrame) -> None:
    """One day's schedule in its own time zone: a band for each pair of quantiles, the mean and the bid."""
    from matplotlib.dates import DateFormatter, HourLocator

    rows, day = table.iloc[:-1], table.iloc[-1]
    edges, zone, levels = [*rows["start"], day["end"]], day["end"].tz, quantile_levels(table.columns)
    columns = list(levels)
    for rank, (low, high) in enumerate(zip(columns[: len(columns) // 2], columns[::-1], strict=False)):
        label = f"up to {100 * (levels[high] - levels[low]):g}% interval" if rank == 0 else None
        axes.stairs(rows[high], edges, baseline=rows[low], fill=True, color="#0072B2", alpha=0.13, lw=0, label=label)
    axes.stairs(rows["mean_mwh"], edges, baseline=None, color="#0072B2", linewidth=1.5, label="mean")
    if rows["bid_mwh"].notna().any():
        axes.stairs(rows["bid_mwh"], edges, baseline=None, color="#D55E00", linewidth=1.5, label="bid")
    axes.xaxis.set(major_locator=HourLocator(range(0, 24, 3), tz=zone), major_formatter=DateFormatter("%H:%M", zone))
    title = (
        f"{day['schedule']}, {day['delivery_day']}: {day['mean_mwh']:,.1f} MWh{' (fallback)' * int(day['fallback'])}"
    )
    axes.set_title(title, parse_math=False)
    axes.set(xlabel=f"Time ({zone})", ylabel="MWh per interval", xlim=(edges[0], edges[-1]))
    axes.set_ylim(0, 1.2 * rows[columns[-1]].max() or 1)
    axes.legend(loc="upper left", frameon=False, ncols=3)


def show_schedule(table: pd.DataFrame, description: str) -> None:
    """Attach the picture and the table of one day's schedule to the current run."""
    name = table["schedule"].iloc[0]
    artifacts.chart(f"schedule-{name}", lambda axes: draw_schedule(axes, table), description)
    shown = table[["start", "end", "period", "mean_mwh", "bid_mwh", "fallback"]].astype({"start": str, "end": str})
    artifacts.table(f"schedule-table-{name}", shown, description)


def _announce(outcome: Outcome, now: pd.Timestamp) -> None:
    if recorded.get():
        from tasks.operations import log_refresh

        log_refresh([outcome], now)


@step("Publish the total of {name}")
def portfolio(lake: Lake, config: Config, name: str, now: pd.Timestamp, nightly: bool = False) -> Outcome:
    """Publish a portfolio's forecast. At night, also tidy its files and draw it."""
    _announce(outcome := publish_total(lake, config, name, now, compact=nightly), now)
    if nightly and (published := outcome.published):
        artifacts.fan_chart(f"forecast-{name}", published.table, outcome.observed, published.summary())
    return outcome


@step("Keep schedule {name}")
def schedule(lake: Lake, config: Config, name: str, now: pd.Timestamp) -> Outcome:
    """Publish a schedule if it is waiting, and raise the alert for one that is missing or late."""
    outcome, handed = scheduling.keep_schedule(lake, config, name, now)
    _announce(outcome, now)
    if handed:
        show_schedule(handed.table, handed.summary())
    return outcome


def after_sites(lake: Lake, config: Config, sites: Sequence[str], now: pd.Timestamp, nightly: bool) -> list[Outcome]:
    """What a nightly run or a refresh of ``sites`` owes besides: their portfolios' totals, and their schedules.

    A schedule has an outcome only if it has something to tell.
    """

    def concerns(name: str) -> bool:
        return not set(config.members(name)).isdisjoint(sites)

    totals = [portfolio(lake, config, name, now, nightly) for name in config.portfolios if concerns(name)]
    kept = [schedule(lake, config, name, now) for name, each in config.schedules.items() if concerns(each.site)]
    return [*totals, *(each for each in kept if each.notes or each.failures or each.alerts)]
