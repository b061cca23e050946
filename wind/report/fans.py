"""Fan charts: forecasts and their intervals beside the measurements."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from wind.core.times import parse_duration
from wind.evaluate.profile import EARLIEST, NEWEST
from wind.evaluate.published import PATHS
from wind.evaluate.verdict import lead_text
from wind.report.elements import INK, PALETTE, Block, Figure, Section, Trace, axes, dots, label, line, pack
from wind.report.run_tables import Panel

_FILLS = {"outer": "rgba(86,180,233,0.30)", "inner": "rgba(0,114,178,0.30)"}
_OPENING_POINTS = 432
_MOST_BUTTONS = 13
_SCATTERED = 1000
_MOST_STRETCHES = 400
"""Of forecasts with gaps between them. Each takes traces of its own, since a band cannot have a gap."""


def _stamp(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S}"


def _trace(rows: pd.DataFrame, name: str, column: str, **style: Any) -> Trace:
    """Evenly spaced rows, so that a start and a step can stand for their times."""
    times = rows["time"]
    step = (times.iloc[-1] - times.iloc[0]) / max(1, len(rows) - 1)
    start = {"x0": _stamp(times.iloc[0]), "dx": step / pd.Timedelta(milliseconds=1), "y": pack(rows[column])}
    look = {"mode": "lines" if len(rows) > 1 else "markers", "legendgroup": name}
    return {"type": "scatter", "name": name} | start | look | style


def _measured(rows: pd.DataFrame, in_legend: bool) -> Trace:
    return _trace(rows, "measured", "observed", line={"color": INK, "width": 1}, showlegend=in_legend)


def _fan(rows: pd.DataFrame, in_legend: bool) -> list[Trace]:
    trace = partial(_trace, rows, showlegend=in_legend)
    traces = []
    for band, fill in _FILLS.items():
        if band in rows and rows[band].notna().all():
            name = f"{rows[band].iloc[0]:g}% interval"
            edge = {"width": 0, "color": fill}
            traces.append(trace(name, f"{band}_low", line=edge, showlegend=False))
            traces.append(trace(name, f"{band}_high", line=edge, fill="tonexty", fillcolor=fill))
    return [*traces, trace("forecast", "point", line={"color": PALETTE[0], "width": 1.6})]


def _layout(panel: Panel, **more: Any) -> dict[str, Any]:
    xaxis = {"type": "date"} | more.pop("xaxis", {})
    return axes("Valid time (UTC)", panel.site.quantity, xaxis=xaxis, hovermode="x unified", height=360, **more)


def _through_time(panel: Panel, rows: pd.DataFrame, stride: int) -> Figure:
    folds = {name: fold.iloc[::stride] for name, fold in rows.groupby("fold", sort=False)}
    traces = []
    for index, fold in enumerate(folds.values()):
        traces += [*_fan(fold, index == 0), _measured(fold, index == 0)]
    spans = {"opening": next(iter(folds.values())).iloc[:_OPENING_POINTS], **folds}
    spans |= {"everything": rows} if len(folds) > 1 else {}
    ranges = {name: [_stamp(span["time"].iloc[end]) for end in (0, -1)] for name, span in spans.items()}
    opening = ranges.pop("opening")
    buttons = [{"label": label(name), "method": "relayout", "args": [{"xaxis.range": ranges[name]}]} for name in ranges]
    menu = {"buttons": buttons, "type": "buttons", "direction": "right", "showactive": False, "font": {"size": 11}}
    if len(buttons) > _MOST_BUTTONS or sum(map(len, ranges)) > 130:
        menu |= {"type": "dropdown", "direction": "down"}
    menu |= {"x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom"}
    layout = _layout(panel, xaxis={"range": opening}, updatemenus=[menu], margin={"t": 44})
    note = "Drag to zoom, or choose a period above." + (f" One forecast in {stride} is drawn." if stride > 1 else "")
    return Figure(f"{panel.featured}, {lead_text(rows['lead_minutes'].iloc[0])} ahead", traces, layout, note, wide=True)


def _side_by_side(panel: Panel) -> Iterator[Block]:
    table = panel.table("paths")
    for minutes, rows in table.groupby("lead_minutes") if len(panel.models) > 1 and len(table) else ():
        models = rows.groupby("model")
        ahead = f"{lead_text(minutes)} ahead"
        traces = [
            _trace(models.get_group(name), label(panel.short(name)), "point", **style)
            for name, style in panel.styles.items()
        ]
        own = models.get_group(panel.featured)
        note = "From the start of the last fold. Click a name in the legend to show or hide it."
        yield Figure(f"Every model: {ahead}", [*traces, _measured(own, True)], _layout(panel), note, wide=True)


def _scatter(panel: Panel, rows: pd.DataFrame) -> Figure:
    sample = rows.dropna(subset="observed").iloc[:: math.ceil(len(rows) / _SCATTERED)]
    ends = [0, rows[["observed", "point"]].max().max()]
    traces = [dots("forecasts", sample["observed"], sample["point"], PALETTE[0])]
    traces.append(line("no error", ends, ends, line={"color": INK, "dash": "dash", "width": 1}))
    layout = axes(f"Measured ({panel.unit})", f"Forecast ({panel.unit})", showlegend=False)
    return Figure(
        f"{panel.featured} against the measurements at {lead_text(rows['lead_minutes'].iloc[0])}", traces, layout
    )


def forecasts(panel: Panel, most_points: int) -> Section:
    """The featured model's forecasts, thinned to ``most_points`` if need be, and a stretch of every model's."""
    table = panel.table("fans")
    whole = table[table["lead_minutes"] == 0]
    fixed = table[table["lead_minutes"] > 0]
    blocks: list[Block] = []
    if len(whole):
        traces = [trace for issue, rows in whole.groupby("issue") for trace in _fan(rows, issue == 0)]
        measured = whole.set_index("time")[["observed"]].asfreq(parse_duration(panel.site.facts["step"]))
        traces.append(_measured(measured.reset_index(), True))
        note = f"Each fan is one forecast over its whole horizon, from the start of {whole['fold'].iloc[0]}."
        blocks.append(Figure(f"{panel.featured}, one forecast after another", traces, _layout(panel), note, wide=True))
    stride = math.ceil(len(fixed) / most_points)
    blocks += [_through_time(panel, rows, stride) for _, rows in fixed.groupby("lead_minutes")]
    blocks += [_scatter(panel, rows) for _, rows in fixed.groupby("lead_minutes")]
    return Section("Forecasts", [*blocks, *_side_by_side(panel)])


def _published_path(panel: Panel, rows: pd.DataFrame, title: str, stride: int) -> Figure:
    usual_lead = lead_text(rows["lead_minutes"].quantile(0.5, interpolation="lower"))
    note = f"The median lead of these forecasts is {usual_lead}. Drag to zoom."
    if stride > 1:
        note += f" One step in {stride} is drawn."
    rows = rows.iloc[::stride]
    has_forecast = rows["point"].notna()
    stretches = [stretch for _, stretch in rows[has_forecast].groupby((~has_forecast).cumsum())]
    if len(stretches) > _MOST_STRETCHES:
        note += f" Only the last {_MOST_STRETCHES} stretches of forecasts are drawn."
    traces = []
    for index, stretch in enumerate(stretches[-_MOST_STRETCHES:]):
        traces += _fan(stretch, in_legend=index == 0)
    return Figure(title, [*traces, _measured(rows, True)], _layout(panel), note, wide=True)


def published(panel: Panel, most_points: int) -> Section:
    """What was published for each time, thinned to ``most_points`` if need be, beside what was measured."""
    table = panel.table(PATHS)
    stride = math.ceil(len(table) / most_points)
    titles = {NEWEST: "The newest forecast for each time", EARLIEST: "The earliest forecast for each time"}
    paths = table.groupby("choice", sort=False)
    return Section("Forecasts", [_published_path(panel, rows, titles[str(choice)], stride) for choice, rows in paths])
