"""The report of a schedule's backtest."""

from typing import Any

import numpy as np
import pandas as pd

from wind.core.schema import quantile_levels
from wind.evaluate.metrics import central_intervals
from wind.evaluate.schedule_summary import ScheduleResults, SettledSchedule
from wind.evaluate.settlement import DELIVERED
from wind.products.schedules import INTERVAL, WHOLE_DAY
from wind.report.elements import GREY, INK, PALETTE, Block, Figure, Section, Table, Trace, axes, line, pack, stroke

_FILLS = {90: "rgba(86,180,233,0.30)", 50: "rgba(0,114,178,0.25)"}
_LOOKS = {
    "mean_mwh": ("mean", {"color": PALETTE[0], "width": 2}),
    "bid_mwh": ("bid", {"color": PALETTE[1], "width": 2, "dash": "dash"}),
    DELIVERED: ("delivered", {"color": INK, "width": 1.4}),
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


def _one_day(results: SettledSchedule) -> Figure:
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
    note = f"As issued at {results.schedule.gate_text}. Choose one of the last days above."
    title = "Tomorrow's schedule" if results.schedule.days_ahead == 1 else "A day's schedule"
    return Figure(title, traces, layout, note, wide=True)


def _days(results: SettledSchedule) -> Figure:
    rows = results.table[results.table["period"] == WHOLE_DAY]
    traces = _fan(rows, list(rows["delivery_day"]), ["mean_mwh", DELIVERED])
    layout = axes("Delivery day", "MWh", xaxis={"type": "date"}, hovermode="x unified")
    return Figure("Each day's energy", traces, layout, wide=True)


def _costs(results: SettledSchedule) -> Figure:
    traces = []
    for index, entry in enumerate(results.entries):
        paid = results.daily_cost(entry).cumsum()
        look = {"color": GREY, "dash": "dot"} if entry == "persistence" else stroke(index)
        traces.append(line(entry, paid, paid, line=look) | {"x": list(paid.index)})
    unit = f" ({results.currency})" if results.currency else ""
    layout = axes("Delivery day", f"Cost so far{unit}", xaxis={"type": "date"}, hovermode="x unified")
    note = "Against selling exactly what was delivered, a day ahead."
    if results.has_prices:
        note += " It falls where a deviation earned more than the day-ahead price."
    return Figure("The cost of deviations", traces, layout, note, wide=True)


def _money(results: SettledSchedule) -> Section:
    note = (
        "The bid's gain is how much more it earned than that row, with its 95% margin: a gain that is smaller than its "
        "margin could be chance. Amounts per MWh are per MWh delivered."
    )
    blocks: list[Block] = [
        Table(title, text.to_dict("records"), note) for title, text in results.money_tables().items()
    ]
    if "bid" in results.entries and (blocks or results.schedule.bands):
        blocks.append(_costs(results))
    return Section("Money", blocks)


def settled_sections(results: SettledSchedule) -> list[Section]:
    """The money, the schedules and the buyers' scores."""
    buyers = Table(
        "By what is handed in",
        results.buyers_table().to_dict("records"),
        "Errors are shares of the available capacity. Accuracy is one less a day's NRMSE, and an interval qualifies "
        f"within {100 * results.schedule.tolerance:g}% of capacity; both are means over the days, without "
        "curtailments. Persistence holds the last measurement. No regulation's compliance is claimed.",
        labels=2,
    )
    return [_money(results), Section("Schedules", [_one_day(results), _days(results)]), Section("Scores", [buyers])]


def sections(results: ScheduleResults) -> list[Section]:
    """The sections of a backtest, which also has the scores of the scenarios."""
    methods = Table(
        "By how the forecasts are added up",
        results.methods_table().to_dict("records"),
        "Independent draws and summed quantiles use the same forecasts as the scenarios. The energy and variogram "
        "scores judge a day's intervals as one path, in MWh. Lower is better, but for coverage.",
    )
    return [*settled_sections(results), Section("Scenarios", [methods])]
