"""The sections on how errors are distributed."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from wind.evaluate.scores import EVERY_LEAD
from wind.evaluate.summary import number, percent
from wind.evaluate.verdict import lead_text, p_text
from wind.intervals.cloud import Cloud
from wind.report.elements import GREY, PALETTE, Block, Figure, Section, Table, Trace, axes, dots, line
from wind.report.run_tables import Panel

KS_NOTE = (
    "The Kolmogorov-Smirnov test is against a normal of the same mean and spread; a small p says that it is not "
    "normal. Neighbouring values are not independent, so p is a guide only. Kurtosis is in excess of a normal's."
)
_DROPLETS = 600
_SYMBOLS = ("circle", "diamond", "square", "x", "triangle-up", "cross")


def shape_cells(moments: Mapping[str, Any]) -> dict[str, str]:
    """Skewness, kurtosis and the KS test."""
    cells = {name: number(moments[name], 2) for name in ("skewness", "kurtosis")}
    return cells | {"KS distance": number(moments["ks"], 3), "KS p": p_text(moments["ks_p"])}


def _cloud_cells(moments: Mapping[str, Any], unit: str) -> dict[str, str]:
    names = {"expectation": "Ex", "entropy": "En", "hyper_entropy": "He"}
    return {f"{name} ({unit})": number(moments[column]) for column, name in names.items()}


def qq_plot(title: str, series: Mapping[str, pd.DataFrame], unit: str) -> Figure:
    """The quantiles of each series against a normal's of the same mean and spread."""
    traces = []
    reach = []
    for index, (name, shapes) in enumerate(series.items()):
        rows = shapes[shapes["kind"] == "qq"]
        traces.append(dots(name, rows["x"], rows["y"], PALETTE[index], size=6, opacity=0.9, symbol=_SYMBOLS[index]))
        reach += [rows["x"].min(), rows["x"].max()]
    ends = [min(reach), max(reach)]
    traces.append(line("normal", ends, ends, line={"color": GREY, "dash": "dash", "width": 1}))
    return Figure(title, traces, axes(f"Normal quantile ({unit})", f"Observed quantile ({unit})"))


def _clouds(title: str, moments: Mapping[str, Mapping[str, Any]], unit: str) -> Figure:
    traces: list[Trace] = []
    for index, (name, row) in enumerate(moments.items()):
        droplets = Cloud(row["expectation"], row["entropy"], row["hyper_entropy"]).droplets(_DROPLETS)
        traces.append(dots(name, *droplets, PALETTE[index], symbol=_SYMBOLS[index]))
    note = "The centre Ex is the bias, the width En the usual error, and the thickness He how far it is from normal."
    return Figure(title, traces, axes(f"Error ({unit})", "Membership (0 to 1)", showlegend=True), note)


def errors(panel: Panel) -> Section:
    """Densities, the QQ plot, the cloud model and the test of normality."""
    moments = panel.table("moments")
    unit = panel.unit
    if moments.empty:
        return Section("Errors")
    traces = []
    for name, style in panel.styles.items():
        rows = panel.table("shapes", model=name, kind="density", lead_minutes=EVERY_LEAD)
        traces.append(line(panel.short(name), rows["x"], rows["y"], **style))
    axis = f"Forecast minus measured ({unit})"
    blocks: list[Block] = [Figure("Error density, all leads", traces, axes(axis, f"Density (per {unit})"))]
    own = moments[(moments["model"] == panel.featured) & (moments["lead_minutes"] != EVERY_LEAD)].to_dict("records")
    if leads := {lead_text(row["lead_minutes"]): row for row in own}:
        shapes = {
            name: panel.table("shapes", model=panel.featured, lead_minutes=row["lead_minutes"])
            for name, row in leads.items()
        }
        traces = [
            line(name, (rows := shape[shape["kind"] == "density"])["x"], rows["y"], line={"color": color})
            for (name, shape), color in zip(shapes.items(), PALETTE, strict=False)
        ]
        blocks += [
            Figure(f"Error density of {panel.featured} by lead", traces, axes(axis, f"Density (per {unit})")),
            qq_plot(f"QQ plot of the errors of {panel.featured}", shapes, unit),
            _clouds(f"Cloud droplets of {panel.featured}", leads, unit),
        ]
    table = [
        {"model": row["model"], "lead": lead_text(row["lead_minutes"])} | _cloud_cells(row, unit) | shape_cells(row)
        for row in moments.to_dict("records")
    ]
    return Section("Errors", [*blocks, Table("Cloud model and normality", table, KS_NOTE, folded=True, labels=2)])


def across_horizons(panels: Sequence[Panel]) -> Section:
    """How each model's error and its cloud change with the horizon."""
    rows = []
    clouds = {}
    unit = panels[0].unit
    for panel in panels:
        for moments in panel.table("moments", lead_minutes=EVERY_LEAD).to_dict("records"):
            score = panel.overall.loc[moments["model"]]
            row = {"model": moments["model"]} | {
                f"{name.upper()} ({unit})": number(score[name]) for name in ("mae", "rmse")
            }
            rows.append(row | {"MAE skill": percent(score["skill_mae"], signed=True)} | _cloud_cells(moments, unit))
            if moments["model"] == panel.featured:
                clouds[panel.featured] = moments
    table = Table("Error and cloud model by horizon", sorted(rows, key=lambda row: row["model"].rpartition("@")[0]))
    return Section("Horizons", [table, _clouds("Cloud droplets by horizon", clouds, unit)])
