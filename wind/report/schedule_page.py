"""The report of a schedule's backtest."""

from typing import Any

import numpy as np
import pandas as pd

from wind.core.schema import quantile_levels
from wind.evaluate.metrics import central_intervals
from wind.evaluate.schedule_summary import ScheduleResults
from wind.products.schedules import INTERVAL, WHOLE_DAY
from wind.report.elements import GREY, INK, PALETTE, Figure, Section, Table, Trace, axes, line, pack, stroke

_FILLS = {90: "rgba(86,180,233,0.30)", 50: "rgba(0,114,178,0.25)"}
_LOOKS = {
    "mean_mwh": ("mean", {"color": PALETTE[0], "width": 2}),
    "bid_mwh": ("bid", {"color": PALETTE[1], "width": 2, "dash": "dash"}),
    "observed_mwh": ("delivered", {"color": INK, "width": 1.4}),
}
_MOST_DAYS = 14


def _fan(rows: pd.DataFrame, x: Any, columns: list[str], shape: str = "linear") -> list[Trace]:
    """The intervals nearest to 90% and 50%, under the lines of ``columns``."""
    levels = quantile_levels(rows.columns)
    names = list(levels)
    intervals = central_intervals(list(levels.values()))
    traces = []

    def trace(name: str, column: str, look: dict[str, Any], **more: Any) -> Trace:
        drawn = {"type": "scatter", "mode": "lines" if len(rows) > 1 else "markers", "name": name, "legendgroup": name}
        return drawn | {"x": x, "y": pack(rows[column]), "line": look | {"shape": shape}} | more

    nearest = {
        min(intervals, key=lambda each: abs(each - wanted)): fill for wanted, fill in _FILLS.items() if intervals
    }
    for coverage, fill in nearest.items():
        (low, high) = intervals[coverage]
        name = f"{coverage:g}% interval"
        edge = {"width": 0, "color": fill}
        traces.append(trace(name, names[low], edge, showlegend=False))
        traces.append(trace(name, names[high], edge, fill="tonexty", fillcolor=fill))
    return traces + [trace(_LOOKS[name][0], name, _LOOKS[name][1]) for name in columns if rows[name].notna().any()]


def _one_day(results: ScheduleResults) -> Figure:
    """The last days' schedules, one at a time. Time runs in elapsed hours, so that a clock change folds nothing."""
    intervals = results.table[results.table["period"] == INTERVAL]
    zone = results.schedule.timezone
    days = list(intervals["delivery_day"].unique()[::-1][:_MOST_DAYS])
    traces = []
    owners = []
    clocks = {}
    for day in days:
        rows = intervals[intervals["delivery_day"] == day]
        edges = pd.DatetimeIndex([*rows["start"], rows["end"].iloc[-1]])
        hours = np.asarray((edges - edges[0]) / pd.Timedelta(hours=1))
        ticks = pd.date_range(edges[0], edges[-1], freq="3h").tz_convert(zone)
        clocks[day] = {"tickvals": list(range(0, 3 * len(ticks), 3)), "ticktext": list(ticks.strftime("%H:%M"))}
        fan = _fan(pd.concat([rows, rows.tail(1)]), pack(hours), list(_LOOKS), "hv")
        traces += [each | {"visible": day == days[0]} for each in fan]
        owners += [day] * len(fan)
    buttons = [
        {
            "label": day,
            "method": "update",
            "args": [
                {"visible": [owner == day for owner in owners]},
                {f"xaxis.{k}": v for k, v in clocks[day].items()},
            ],
        }
        for day in days
    ]
    menu = {"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom", "font": {"size": 11}}
    layout = axes(
        f"Time ({zone})", f"MWh per {results.schedule.interval}", xaxis=clocks[days[0]], yaxis={"rangemode": "tozero"}
    )
    # The legend is as long as one day's, whatever the number of days.
    layout |= {"updatemenus": [menu], "margin": {"t": 44}, "hovermode": "x unified", "height": 300}
    note = f"As issued at {results.schedule.issue_at} on the day before. Choose one of the last days above."
    return Figure("Tomorrow's schedule", traces, layout, note, wide=True)


def _days(results: ScheduleResults) -> Figure:
    rows = results.table[results.table["period"] == WHOLE_DAY]
    traces = _fan(rows, list(rows["delivery_day"]), ["mean_mwh", "observed_mwh"])
    layout = axes("Delivery day", "MWh", xaxis={"type": "date"}, hovermode="x unified")
    return Figure("Each day's energy", traces, layout, wide=True)


def _costs(results: ScheduleResults) -> Figure:
    traces = []
    for index, entry in enumerate(name for name in results.entries if name != "mean"):
        paid = results.daily_cost(entry).cumsum()
        look = {"color": GREY, "dash": "dot"} if entry == "persistence" else stroke(index)
        traces.append(line(entry, paid, paid, line=look) | {"x": list(paid.index)})
    layout = axes("Delivery day", "Cost so far", xaxis={"type": "date"}, hovermode="x unified")
    return Figure("The cost of deviations", traces, layout, "Perfect foresight would cost nothing.", wide=True)


def sections(results: ScheduleResults) -> list[Section]:
    """The schedules, the buyers' scores and the scores of the scenarios."""
    schedule = results.schedule
    buyers = Table(
        "By what is handed in",
        results.buyers_table().to_dict("records"),
        "Errors are shares of the available capacity. Accuracy is one less a day's NRMSE, and an interval qualifies "
        f"within {100 * schedule.tolerance:g}% of capacity; both are means over the days, without curtailments. Costs "
        "are per MWh delivered. Persistence holds the last measurement. No regulation's compliance is claimed.",
        labels=2,
    )
    methods = Table(
        "By how the forecasts are added up",
        results.methods_table().to_dict("records"),
        "Independent draws and summed quantiles use the same forecasts as the scenarios. The energy and variogram "
        "scores judge a day's intervals as one path, in MWh. Lower is better, but for coverage.",
    )
    return [
        Section("Schedules", [_one_day(results), _days(results)]),
        Section("Scores", [buyers, *([_costs(results)] if "bid" in results.entries else [])]),
        Section("Scenarios", [methods]),
    ]
