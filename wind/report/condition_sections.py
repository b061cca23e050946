"""The sections on what the forecasts were made from and in, and on forecasts made elsewhere."""

import json
from collections.abc import Iterator

import pandas as pd

from wind.core.schema import STATES
from wind.evaluate.conditions import warnings_by_text
from wind.evaluate.scores import AGAINST, ALL, EVERY_LEAD, interval_column
from wind.evaluate.summary import main_coverage, number, overall, percent, with_margin
from wind.evaluate.verdict import FEWEST_ROWS, p_text
from wind.report.elements import INK, PALETTE, Block, Figure, Section, Table, Text, axes, bar_axes, label, line, pack
from wind.report.run_tables import Panel, SiteTables

_WEATHER_BEFORE_SOURCES = {
    "none": "The site has no forecast weather.",
    "issued": "Each forecast used only the weather runs that had arrived by its issue time.",
    "undated": "The weather has no issue times, so it counts as known in advance; skill from it may be optimistic.",
}
"""For runs that recorded one of these words in place of their sources."""


def inputs(site: SiteTables) -> Section:
    """When the measurements arrived, where the weather came from, and what the models had to tell."""
    delay = site.facts.get("measurement_delay", "0h")
    sources = site.recorded("sources")
    sentences = [
        "Measurements count as having arrived at their stamp; --measurement-delay shows what late ones cost."
        if delay == "0h"
        else f"Measurements arrived {delay} after their stamp, for the models and for persistence alike."
    ]
    if "weather" in site.facts or not sources:
        sentences.append(_WEATHER_BEFORE_SOURCES[site.facts.get("weather", "none")])
    rows = [{"source": each["name"], "what it is": each["kind"], "used after": each["delay"]} for each in sources]
    note = "A run counts from its issue time plus that delay." if any(each["delay"] for each in sources) else ""
    notes = [{"model": ", ".join(names), "note": text} for text, names in warnings_by_text(site.table("fits")).items()]
    blocks: list[Block] = [Text(" ".join([*sentences, *site.recorded("assumptions")]))]
    blocks += [Table("Weather sources", rows, note, labels=3), Table("Notes and findings", notes, labels=2)]
    return Section("Inputs", blocks)


def _coverage_by_state(panel: Panel, scores: pd.DataFrame, coverage: float) -> Figure:
    traces = []
    order = list(map(label, scores["state"].unique()))
    for name, color in zip(panel.models or [panel.persistence], PALETTE, strict=False):
        rows = scores[scores["family"] == name]
        symbols = ["circle" if count >= FEWEST_ROWS else "circle-open" for count in rows["rows"]]
        traces.append(
            {"type": "scatter", "mode": "markers", "name": label(panel.short(name)), "y": list(rows["state"])}
            | {"x": pack(rows[interval_column("picp", coverage)])}
            | {"marker": {"color": color, "size": 11, "symbol": symbols}}
        )
    promise = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": coverage, "x1": coverage}
    layout = bar_axes("Measurements inside (%)", len(order))
    layout["showlegend"] = True
    layout["shapes"] = [promise | {"line": {"color": INK, "width": 1, "dash": "dash"}}]
    layout["yaxis"] |= {"categoryorder": "array", "categoryarray": order, "showgrid": True}
    note = f"An open circle rests on fewer than {FEWEST_ROWS} forecasts."
    return Figure(f"Coverage of the {coverage:g}% interval by state", traces, layout, note, wide=True)


def states(panel: Panel) -> Section:
    """Coverage and loss by the state that each forecast was made in."""
    table = panel.table("states")
    if table.empty:
        return Section("States")
    scores = table.groupby(["family", "state"], sort=False).mean(numeric_only=True).reset_index()
    shown = {name: place for place, name in enumerate([*panel.models, panel.persistence])}
    scores = scores.assign(place=scores["family"].map(shown), rank=scores["state"].map(STATES.index))
    scores = scores.dropna(subset="place").sort_values(["rank", "place"])
    coverage = main_coverage(panel.overall)
    rows = []
    for row in scores.to_dict("records"):
        cells = {"state": row["state"], "model": row["family"], "forecasts": number(row["rows"], 0)}
        if coverage:
            cells[f"{coverage:g}% coverage"] = percent(row[interval_column("picp", coverage)])
        cells |= {f"pinball ({panel.unit})": number(row["pinball"]), f"MAE ({panel.unit})": number(row["mae"])}
        rows.append(cells | {"pinball skill": percent(row["skill_pinball"], signed=True)})
    note = "Each model names its own state, so their rows may differ. Skill is over persistence on the same rows."
    blocks: list[Block] = [Table("Coverage and pinball by state", rows, note, folded=len(rows) > 24, labels=2)]
    if coverage and scores["state"].nunique() > 1:
        blocks.insert(0, _coverage_by_state(panel, scores, coverage))
    return Section("States", blocks)


def _tested(test: pd.Series) -> str:
    p_value = "" if pd.isna(test["dm_p_holm"]) else f" (p {p_text(test['dm_p_holm'])})"
    return f"{with_margin(test)}, {test['finding']}{p_value}"


def _against(panel: Panel, facts: pd.Series) -> Iterator[Block]:
    name = facts["name"]
    levels = json.loads(facts["levels"])
    scope = f"on the quantiles {', '.join(f'{level:g}' for level in levels)}" if levels else "on the point forecast"
    yield Text(
        f"{name}, from {facts['file']}, had {facts['rows']:,} of the scored rows and lacked {facts['lacked']:,}. All "
        f"models are scored here on the rows that it had, {scope}. Each of our forecasts meets its latest one that "
        f"had been issued by then. {' '.join(json.loads(facts['notes']))}"
    )
    tests = panel.table("outside_tests", rival=name, lead_minutes=EVERY_LEAD).set_index(["model", "metric"])
    scores = overall(panel.scores, AGAINST + name).sort_values("pinball" if levels else "mae", kind="stable")
    losses = {"mae": "MAE", "rmse": "RMSE"} | ({"pinball": "pinball"} if levels else {})
    rows = []
    coverage = main_coverage(scores)
    for model, row in scores.iterrows():
        cells = {"model": model} | {f"{title} ({panel.unit})": number(row[loss]) for loss, title in losses.items()}
        if coverage:
            cells[f"{coverage:g}% coverage"] = percent(row[interval_column("picp", coverage)])
        cells["MAE skill"] = percent(row["skill_mae"], signed=True)
        if model != name:
            cells |= {f"gain in {losses[loss]}": _tested(tests.loc[model, loss]) for loss in losses if loss != "rmse"}
        rows.append(cells)
    note = f"Skill is over persistence. A gain is the share of {name}'s loss that the model saves, with its test."
    yield Table(f"On the rows of {name}", rows, note)
    shared = panel.scores[(panel.scores["periods"] == AGAINST + name) & (panel.scores["fold"] == ALL)]
    shared = shared[shared["lead_minutes"] != EVERY_LEAD]
    styles = {name: {"line": {"color": INK, "width": 3}, "marker": {"color": INK}}} | panel.styles
    drawn_losses = ("mae", "pinball") if levels else ("mae",)
    for loss in drawn_losses:
        traces = []
        for model, style in styles.items():
            own = shared[shared["model"] == model].dropna(subset=loss)
            traces.append(line(panel.short(model), panel.leads(own), own[loss], **style))
        layout = axes(panel.lead_axis, f"{losses[loss]} ({panel.unit})")
        yield Figure(f"Against {name}: {losses[loss]} by lead", traces, layout)


def outside(panel: Panel) -> Section:
    """Each outside forecast beside every model."""
    return Section(
        "Outside", [block for _, facts in panel.table("outside").iterrows() for block in _against(panel, facts)]
    )
