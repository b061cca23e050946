"""The sections on what is inside the models, and on how to run them again."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wind.evaluate.summary import number
from wind.report.elements import (
    PALE,
    PALETTE,
    Block,
    Code,
    Figure,
    Section,
    Table,
    Text,
    axes,
    bar_axes,
    bars,
    label,
    line,
    pack,
    stroke,
)
from wind.report.run_tables import SiteTables

_TOP_INPUTS = 15
Fit = dict[str, Any]


def _left_out(site: SiteTables) -> Iterator[Block]:
    left_out = json.loads(site.facts["left_out"])
    yield Table("Left out", [{"variant": name, "because": reason} for name, reason in left_out.items()], labels=2)


def _components(site: SiteTables, fit: Fit) -> Iterator[Block]:
    table = site.table("components", model=fit["model"])
    if table.empty:
        return
    groups = table.groupby("component", sort=False)
    traces = []
    count = groups.ngroups
    layout = axes("Time (UTC)", "", xaxis={"type": "date", "anchor": f"y{count}" if count > 1 else "y"})
    layout |= {"height": 110 + 58 * count, "showlegend": False, "annotations": []}
    for index, (name, rows) in enumerate(groups):
        suffix = str(index + 1) if index else ""
        top = 1 - index / count
        times = {
            "x0": f"{rows['time'].iloc[0]:%Y-%m-%d %H:%M:%S}",
            "dx": rows["time"].diff().mean().total_seconds() * 1000,
        }
        look = {"type": "scatter", "mode": "lines", "line": {"color": PALETTE[0], "width": 1.2}, "yaxis": f"y{suffix}"}
        traces.append({"name": label(name), "y": pack(rows["value"])} | times | look)
        layout[f"yaxis{suffix}"] = {
            "domain": [max(0, top - 0.85 / count), top],
            "tickvals": [float(f"{tick:.2g}") for tick in rows["value"].quantile([0.03, 0.97]).fillna(0)],
            "title": {"text": site.unit},
        }
        place = {
            "xref": "paper",
            "yref": "paper",
            "x": 1,
            "y": top - 0.42 / count,
            "xanchor": "left",
            "yanchor": "middle",
        }
        layout["annotations"].append({"text": label(name), "showarrow": False} | place)
    note = "Each value is the newest of its own trailing window, as the model saw it then. They add up to the series."
    yield Figure(f"Components of {fit['model']}", traces, layout | {"margin": {"r": 110}}, note, wide=True)


def _inputs(site: SiteTables, fit: Fit) -> Iterator[Block]:
    name = fit["model"]
    if selection := fit["diagnostics"].get("selection"):
        table = pd.DataFrame(selection).T.sort_values("importance", ascending=False)
        kept = table["kept"].astype(bool)
        for column, title, axis in (
            ("importance", "Forest importance", "Out-of-bag importance (no unit)"),
            ("correlation", "Correlation", "Correlation with the target (-1 to 1)"),
        ):
            traces = [
                bars(group, table.index, table[column].astype(float).where(rows), color)
                for group, rows, color in (("kept", kept, PALETTE[0]), ("dropped", ~kept, PALE))
            ]
            yield Figure(
                f"{title} of the inputs of {name}", traces, bar_axes(axis, len(table)) | {"barmode": "overlay"}
            )
    if isinstance(reason := fit.get("unexplained"), str):
        yield Text(f"No SHAP values are shown for {name}. {reason}")
    shap = site.table("shap", model=name)
    if len(shap) and (sizes := shap["value"].abs().groupby(shap["input"]).mean().nlargest(_TOP_INPUTS)).any():
        layout = bar_axes(f"Mean absolute SHAP value ({site.unit})", len(sizes))
        note = f"How far each input moves the forecast, in a sample of {fit['fold']}. The largest are shown."
        yield Figure(f"SHAP values of {name}", [bars("SHAP", sizes.index, sizes, PALETTE[0])], layout, note)


def _learning(fit: Fit) -> Iterator[Block]:
    traces = []
    for index, (name, curves) in enumerate(fit["diagnostics"].get("curves", {}).items()):
        color = stroke(index)["color"]
        group = {"legendgroup": str(index)}
        for part, dash in (("valid", "solid"), ("train", "dot")):
            if losses := curves.get(part):
                look = {"line": {"color": color, "dash": dash}, "showlegend": part == "valid"} | group
                traces.append(line(name or "learner", np.arange(len(losses)) + 1, losses, **look))
    if traces:
        note = "Solid on the validation block, dotted on the training block."
        yield Figure(f"Loss curves of {fit['model']}", traces, axes("Epoch or round", "Loss (scaled, no unit)"), note)
    if blend := fit["diagnostics"].get("blend"):
        weights = np.atleast_2d(blend["weights"])
        traces = [
            line(member, np.arange(len(weights)) + 1, weights[:, index], line=stroke(index))
            for index, member in enumerate(blend["members"])
        ]
        yield Figure(f"Blend weights of {fit['model']}", traces, axes("Lead (steps)", "Weight (no unit)"))


def _searches(site: SiteTables) -> Iterator[Block]:
    fits = site.last_fits
    trials = site.table("trials", fold=fits[0]["fold"])
    if len(trials):
        trials = trials[trials["model"].isin([fit["model"] for fit in fits])]
        systems = trials["model"].str.partition(":")[0].rename("system")
        for (system, search), rows in trials.groupby([systems, "search"], sort=False):
            traces = []
            for index, (model, own) in enumerate(rows.groupby("model", sort=False)):
                best = own["loss"].replace(np.inf, np.nan).cummin().ffill()
                name = model.removeprefix(f"{system}:")
                traces.append(line(name, np.arange(len(own)) + 1, best, line=stroke(index) | {"shape": "hv"}))
            failed = rows["status"].isin(["diverged", "failed", "lost"]).sum()
            note = f"{failed} of {len(rows)} trials failed or diverged." if failed else ""
            layout = axes("Evaluations", "Best fitness so far (lower is better)", showlegend=True)
            yield Figure(f"Convergence of {system}: {search}", traces, layout, note)
    fronts = {fit["model"]: front for fit in fits if (front := fit["diagnostics"].get("blend", {}).get("front"))}
    traces = [
        line(model, *np.transpose(front), line=stroke(index), mode="lines+markers")
        for index, (model, front) in enumerate(fronts.items())
    ]
    if traces:
        layout = axes("MAPE (%)", "MSE ((m/s)², or of power over capacity)", showlegend=True)
        yield Figure(
            "Pareto fronts of the blend weights", traces, layout, "At the first lead, on the validation block."
        )


def _settings(site: SiteTables) -> Iterator[Block]:
    rows = []
    for fit in site.last_fits:
        found = fit["tuned"] | {key: fit["diagnostics"].get(key) for key in ("denoising", "phase_space")}
        for stage, values in found.items():
            if values:
                shown = (
                    f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
                    for key, value in values.items()
                )
                rows.append({"model": fit["model"], "stage": stage.replace("_", " "), "found": ", ".join(shown)})
    yield Table("Tuned and measured settings", rows, "SNR is in dB.", folded=True, labels=3)
    times = site.table("fits").groupby("family", sort=False)[["train_seconds", "forecast_ms"]].mean()
    rows = [
        {"model": name, "training (s a fold)": number(training, 1), "inference (ms a forecast)": number(inference, 2)}
        for name, training, inference in times.itertuples()
    ]
    note = "Wall-clock time beside the other jobs. A stage that was shared, or found in the lake, is not counted again."
    yield Table("Training and inference time", rows, note)


def models(site: SiteTables) -> Section:
    """Variants left out, components, inputs, learning curves, searches and times."""
    blocks: list[Block] = [
        *_left_out(site),
        Text(f"The figures below are of the fits for {site.last_fits[0]['fold']}."),
    ]
    blocks += [block for fit in site.requested for block in _components(site, fit)]
    blocks += [block for fit in site.requested for block in (*_inputs(site, fit), *_learning(fit))]
    blocks += [*_searches(site), *_settings(site)]
    recipes = {fit["model"]: fit["recipe"] for fit in site.last_fits}
    blocks.append(Code("Options", json.dumps(site.options, indent=1), folded=True))
    blocks.append(Code("Recipes", json.dumps(recipes, indent=1), folded=True))
    return Section("Models", blocks)
