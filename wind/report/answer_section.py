"""The section that answers a study's question."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from wind.evaluate.request import NOISE_LEVELS, REFERENCES
from wind.evaluate.scores import interval_column
from wind.evaluate.studies.answers import SAVINGS, studied_pairs
from wind.evaluate.studies.catalogue import STUDIES
from wind.evaluate.summary import coverages, main_coverage, number, percent
from wind.report.elements import GREY, INK, PALETTE, Block, Figure, Section, Table, Trace, bar_axes, label, pack
from wind.report.run_tables import Panel

_LOSSES = {"pinball": "pinball loss", "mae": "MAE"}
_LOOKS = {
    "better": (PALETTE[0], "circle"),
    "worse": (PALETTE[1], "square"),
    "not significant": (GREY, "circle-open"),
}
_TITLES = {
    "challengers": "Against {}",
    "rivals": "{} against its rivals",
    "stages": "The stages of {}",
    "departures": "The departures of {} from its paper",
}


def _estimates(tests: pd.DataFrame) -> Iterator[Trace]:
    findings = tests["finding"].where(tests["finding"].isin(list(_LOOKS)), "not significant")
    for finding, (color, symbol) in _LOOKS.items():
        if len(rows := tests[findings == finding]):
            yield {
                "type": "scatter",
                "mode": "markers",
                "name": finding,
                "x": pack(rows["improvement"]),
                "y": list(map(label, rows["subject"])),
                "marker": {"color": color, "symbol": symbol, "size": 9},
                "error_x": {"array": pack(rows["margin"].fillna(0)), "color": color, "thickness": 1.5, "width": 0},
            }


def _gains(study: str, comparisons: pd.DataFrame) -> Iterator[Block]:
    wording = STUDIES[study].wording
    for anchor, own in studied_pairs(study, comparisons).groupby("anchor"):
        order = own[own["metric"] == "pinball"].sort_values("improvement", ascending=False)["subject"]
        for metric, loss in _LOSSES.items():
            layout = bar_axes(f"Improvement in {loss} (%)", len(order))
            layout["showlegend"] = True
            layout["yaxis"] |= {"categoryorder": "array", "categoryarray": list(map(label, order)), "showgrid": True}
            layout["xaxis"] |= {"rangemode": "tozero", "zerolinecolor": INK}
            note = (
                f"Each point is {SAVINGS[wording].format(loss)}. Lines are 95% confidence intervals before Holm's "
                "correction, so one that misses zero may still be not significant."
            )
            traces = list(_estimates(own[own["metric"] == metric]))
            yield Figure(f"{_TITLES[wording].format(anchor)}: {loss}", traces, layout, note)


def _searches(panel: Panel) -> Iterator[Block]:
    trials = panel.site.table("trials")
    if trials.empty:
        return
    families = panel.site.table("fits").drop_duplicates("model").set_index("model")["family"]
    runs = trials.groupby(["search", "model", "fold"], sort=False)["loss"].agg(["min", "size"]).reset_index()
    runs["min"] = runs["min"].replace(np.inf, np.nan)
    means = runs.groupby(["search", runs["model"].map(families)])[["min", "size"]].mean().sort_values(["search", "min"])
    rows = [
        {"search": search, "model": model, "evaluations": number(size, 0), "best fitness": f"{best:.5g}"}
        | {"pinball skill": percent(panel.overall.loc[model, "skill_pinball"], signed=True)}
        for (search, model), best, size in means.dropna().itertuples()
    ]
    note = "Means over folds and seeds; lower fitness is better. A better fitness need not give better forecasts."
    yield Table("What each search reached", rows, note, labels=2)


def _intervals(panel: Panel) -> Iterator[Block]:
    if (coverage := main_coverage(panel.overall)) is None:
        return
    picp, width, score = (interval_column(name, coverage) for name in ("picp", "width", "interval_score"))
    rows = [
        {"model": name, "coverage": percent(row[picp]), f"width ({panel.unit})": number(row[width])}
        | {f"interval score ({panel.unit})": number(row[score])}
        for name, row in panel.overall.sort_values(score).iterrows()
    ]
    yield Table(f"The {coverage:g}% interval", rows, "Lowest interval score first: width plus a penalty for misses.")


def _noise(panel: Panel) -> Iterator[Block]:
    """Each model under each noise. A variant is named ``MODEL:NOISE`` or ``MODEL:RIVAL+NOISE``."""
    levels = [level for level in (90.0, 80.0) if level in coverages(panel.overall)] or coverages(panel.overall)[-1:]
    rows = []
    for name, row in panel.overall[~panel.roles.isin(REFERENCES)].iterrows():
        model, noise = re.split(r"[:+](?=[^:+]*$)", name) if row["role"] == "noisy" else (name, "none")
        cells = {"noise": noise, "model": panel.short(model), f"MAE ({panel.unit})": number(row["mae"])}
        cells[f"pinball ({panel.unit})"] = number(row["pinball"])
        for level in levels:
            cells[f"{level:g}% coverage"] = percent(row[interval_column("picp", level)])
            for score, title in (("width", "width"), ("ais", "AIS")):
                cells[f"{level:g}% {title}"] = number(row[interval_column(score, level)])
        rows.append(cells)
    shares = ", ".join(f"{level:g}" for level in panel.site.options.get("noise_levels", NOISE_LEVELS))
    note = f"The noise's spread is {shares} of the measurements'. Models train on clean data, and are scored on it."
    rows.sort(key=lambda cells: (cells["noise"] != "none", cells["noise"]))
    yield Table("Each model under each noise", rows, note, labels=2)


def answer(panel: Panel) -> Section:
    """Each variant's gain with its confidence interval, and the scores that the study is about."""
    study = panel.site.options["study"]
    if study not in STUDIES:
        return Section("Answer")
    more = {"optimizers": _searches, "intervals": _intervals, "noise": _noise}.get(study)
    return Section("Answer", [*_gains(study, panel.table("comparisons")), *(more(panel) if more else ())])
