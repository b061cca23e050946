"""The steps of a review, and what the UI shows of it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from tasks import artifacts
from tasks.step import step
from wind.config import Config
from wind.core.schema import TARGET_UNITS
from wind.evaluate.profile import NEWEST
from wind.evaluate.published import DAYS, PATHS, days_text
from wind.evaluate.published_schedule import ScheduleReview
from wind.evaluate.settlement import DELIVERED
from wind.evaluate.summary import summary_table
from wind.evaluate.verdict import verdicts
from wind.lake import Lake
from wind.operations.review.forecasts import ForecastReview, review_forecasts
from wind.operations.review.request import ReviewRequest
from wind.operations.review.schedules import review_schedule
from wind.products.schedules import INTERVAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _show_verdict(key: str, sentences: Iterable[str]) -> None:
    headline, *others = map(artifacts.escaped, sentences)
    artifacts.markdown(key, "\n".join([f"**{headline}**", "", *(f"- {sentence}" for sentence in others)]), headline)


def _draw_beside(axes: "Axes", times: pd.Series, published: pd.Series, measured: pd.Series, unit: str) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axes.plot(times, published, color=artifacts.FORECAST_COLOUR, label="published")
    axes.plot(times, measured, color="black", linewidth=1, label="measured")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set(xlabel="Time (UTC)", ylabel=unit)
    axes.ticklabel_format(axis="y", style="plain")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, ncols=3)


def _show_site(lake: Lake, run_id: str, site: str) -> None:
    unit = TARGET_UNITS[lake.runs.read_table(run_id, "sites", site)["target"].iloc[0]]
    days = lake.runs.read_table(run_id, DAYS, site)
    artifacts.table(f"review-days-{site}", days_text(days, unit), f"Each day of {site}")
    paths = lake.runs.read_table(run_id, PATHS, site)
    path = paths[paths["choice"] == NEWEST]

    def draw(axes: "Axes") -> None:
        if "outer" in path:
            axes.fill_between(
                path["time"],
                path["outer_low"],
                path["outer_high"],
                color=artifacts.FORECAST_COLOUR,
                alpha=artifacts.BAND_OPACITY,
                lw=0,
                label=f"{path['outer'].max():g}% interval",
            )
        _draw_beside(axes, path["time"], path["point"], path["observed"], unit)

    artifacts.chart(f"review-chart-{site}", draw, f"The newest forecast for each time at {site}")


@step("Score the published forecasts")
def score_forecasts(
    lake: Lake, config: Config, names: Sequence[str], request: ReviewRequest, keep_rows: bool
) -> ForecastReview:
    """Review some sites, and show each one's verdict, days and picture."""
    review = review_forecasts(lake, config, names, request, keep_rows=keep_rows)
    if review.remarks:
        artifacts.markdown("review-remarks", artifacts.escaped(" ".join(review.remarks)), "What the review left out")
    if review.scored:
        artifacts.table("review-scores", summary_table(lake, review.run_id), "Scores of the published forecasts")
        for verdict in verdicts(lake, review.run_id):
            _show_verdict(f"review-{verdict.site}", [*verdict.sentences, *verdict.answer])
            _show_site(lake, review.run_id, verdict.site)
    return review


@step("Settle schedule {name}")
def settle_schedule(lake: Lake, config: Config, name: str, request: ReviewRequest) -> ScheduleReview:
    """Review a schedule, and show its verdict, money, days and picture."""
    review = review_schedule(lake, config, name, request)
    _show_verdict(f"review-schedule-{name}", review.sentences())
    for title, table in review.money_tables().items():
        artifacts.table(f"review-{name}-{title}", table, f"Schedule {name}: {title}")
    artifacts.table(f"review-schedule-days-{name}", review.days_text(review.days), f"Each day of schedule {name}")
    rows = review.table[review.table["period"] == INTERVAL]
    handed_in = rows["bid_mwh"].fillna(rows["mean_mwh"])
    artifacts.chart(
        f"review-schedule-chart-{name}",
        lambda axes: _draw_beside(axes, rows["end"], handed_in, rows[DELIVERED], "MWh per interval"),
        f"What schedule {name} handed in",
    )
    return review
