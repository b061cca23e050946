"""The sections that only a review has: its days, and what was published beside what was measured."""

import pandas as pd

from wind.evaluate.published import DAYS, days_text, worst_days
from wind.evaluate.published_schedule import ScheduleReview
from wind.evaluate.scores import interval_column
from wind.evaluate.summary import main_coverage
from wind.report.elements import GREY, PALETTE, Block, Figure, Section, Table, Trace, axes, guide, line
from wind.report.run_tables import Panel

_ALERTS_NOTE = (
    "States other than normal are given with their share of the rows. Alerts are those that stood at any time"
)


def _daily(days: pd.DataFrame, published: str, persistence: str) -> list[Trace]:
    """The columns of that name as two lines over the days."""
    looks = {
        "published": (published, {"color": PALETTE[0], "width": 2}),
        "persistence": (persistence, {"color": GREY, "dash": "dot", "width": 2}),
    }
    return [
        line(name, days[column], days[column], line=look, mode="lines+markers") | {"x": list(days["day"])}
        for name, (column, look) in looks.items()
    ]


def forecast_days(panel: Panel) -> Section:
    """Errors and coverage by day, and the worst days."""
    days = panel.site.table(DAYS)
    unit = panel.unit
    axis = f"Day of the valid time ({days['timezone'].iloc[0]})"
    note = f"By pinball loss. {_ALERTS_NOTE} on that day."
    blocks: list[Block] = [
        Table("The worst days", days_text(worst_days(days), unit).to_dict("records"), note, labels=3)
    ]
    layout = axes(axis, f"MAE ({unit})", xaxis={"type": "date"}, yaxis={"rangemode": "tozero"})
    blocks.append(Figure("Mean absolute error by day", _daily(days, "mae", "persistence_mae"), layout))
    if coverage := main_coverage(days):
        column = interval_column("picp", coverage)
        layout = axes(axis, "Measurements inside (%)", xaxis={"type": "date"}, shapes=[guide(coverage)])
        traces = _daily(days, column, f"persistence_{column}")
        blocks.append(Figure(f"Coverage of the {coverage:g}% interval by day", traces, layout))
    blocks.append(Table("Every day", days_text(days, unit).to_dict("records"), folded=True, labels=3))
    return Section("Days", blocks)


def schedule_days(review: ScheduleReview) -> Section:
    """The worst days of a schedule, and how each day was handed in."""
    note = (
        "A day's error is the sum of its intervals' absolute errors of the mean, and its sums are over the intervals "
        f"that have a value. {_ALERTS_NOTE} from the gate to the day's end."
    )
    layout = axes("Delivery day", "Error (MWh)", xaxis={"type": "date"}, yaxis={"rangemode": "tozero"})
    blocks: list[Block] = [
        Table("The worst days", review.days_text(review.worst_days).to_dict("records"), note, labels=4),
        Figure("Error by day", _daily(review.days, "error_mwh", "persistence_error_mwh"), layout, wide=True),
        Table("Every day", review.days_text(review.days).to_dict("records"), folded=True, labels=4),
    ]
    return Section("Days", blocks)
