"""The sections on scores: by model, lead and fold, the tests between models, and the intervals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wind.evaluate.scores import EVERY_LEAD, OPERATING, interval_column
from wind.evaluate.significance import LEVEL
from wind.evaluate.summary import (
    coverages,
    main_coverage,
    number,
    over_seeds,
    overall,
    percent,
    with_margin,
    with_spread,
)
from wind.evaluate.verdict import lead_text, p_text
from wind.report.elements import PALE, PALETTE, Block, Figure, Section, Table, Text, axes, bar_axes, bars, guide, line
from wind.report.run_tables import Panel

_METRICS = {"mae": "MAE", "rmse": "RMSE", "r2": "R²", "mape_floored": "floored MAPE", "pinball": "pinball"}
_INTERVAL_METRICS = ("coverage", "width")
_EVERY_SCORE = {
    "mae": "MAE ({unit})",
    "mse": "MSE (({unit})²)",
    "rmse": "RMSE ({unit})",
    "mape": "MAPE (%)",
    "mape_floored": "floored MAPE (%)",
    "nmae": "MAE (% of capacity)",
    "nrmse": "RMSE (% of capacity)",
    "bias": "bias ({unit})",
    "max_error": "largest error ({unit})",
    "r2": "R²",
    "nmse": "NMSE",
    "theil_u1": "Theil U1",
    "agreement": "agreement",
    "agreement_absolute": "absolute agreement",
    "ncc": "NCC",
    "snr": "SNR (dB)",
    "pinball": "pinball ({unit})",
    "crps": "CRPS ({unit})",
    "skill_rmse": "RMSE skill (%)",
    "skill_crps": "CRPS skill (%)",
    "skill_mae_climatology": "MAE skill over climatology (%)",
    "skill_pinball_climatology": "pinball skill over climatology (%)",
    "fallback": "fallbacks (%)",
}


def _main_scores(panel: Panel, row: pd.Series) -> dict[str, str]:
    cells = {f"{_METRICS[name]} ({panel.unit})": number(row[name]) for name in ("mae", "rmse", "pinball")}
    cells |= {
        f"{_METRICS[name]} skill": with_spread(row[f"skill_{name}"], row[f"skill_{name}_spread"])
        for name in ("mae", "pinball")
    }
    if coverage := main_coverage(panel.overall):
        cells[f"{coverage:g}% coverage"] = percent(row[interval_column("picp", coverage)])
    return cells | {"forecasts": number(row["rows"], 0)}


def _ranking(panel: Panel, title: str, scores: pd.DataFrame, note: str) -> Table:
    return Table(title, [{"model": name} | _main_scores(panel, row) for name, row in scores.iterrows()], note)


def _by_lead(panel: Panel, title: str, column: str, axis: str, note: str = "", **layout: object) -> Figure:
    models = panel.by_lead.groupby("model")
    traces = [
        line(panel.short(name), panel.leads(rows := models.get_group(name)), rows[column], **style)
        for name, style in panel.styles.items()
    ]
    return Figure(title, traces, axes(panel.lead_axis, axis, **layout), note)


def _by_period(panel: Panel, scores: pd.DataFrame, period: str) -> Iterator[Block]:
    """``period`` is the column of ``scores`` that names the fold or the season."""
    count = scores[period].nunique()
    if count < 2:
        return
    if shown := panel.models[: len(PALETTE)]:
        for metric in ("mae", "pinball"):
            groups = (scores[scores["model"] == name] for name in shown)
            traces = [
                bars(panel.short(name), rows[period], rows[f"skill_{metric}"], color)
                for name, rows, color in zip(shown, groups, PALETTE, strict=False)
            ]
            layout = bar_axes("Skill over persistence (%)", count * max(1, len(shown) // 2)) | {"showlegend": True}
            yield Figure(f"Skill by {period}: {_METRICS[metric]}", traces, layout)
    table = [{"model": row["model"], period: row[period]} | _main_scores(panel, row) for _, row in scores.iterrows()]
    yield Table(f"Scores by {period}", table, folded=True, labels=2)


def _by_season(panel: Panel) -> Iterator[Block]:
    """Only where the folds are not a season each already."""
    table = panel.table("seasons")
    folds = panel.by_fold.drop_duplicates("fold")["season"]
    if table.empty or (folds.is_unique and (folds != "").all()):
        return
    reference = table[table["model"] == panel.persistence].set_index("season")
    for metric in ("mae", "pinball"):
        losses = table["season"].map(reference[metric])
        table = table.assign(**{f"skill_{metric}": 100 * (1 - table[metric] / losses.where(losses > 0))})
    yield from _by_period(panel, over_seeds(table), "season")


def _granules(panel: Panel) -> Iterator[Block]:
    table = panel.table("granules")
    if table.empty:
        return
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for (model, part, rival), own in table.groupby(["family", "part", "rival"], sort=False):
        row = rows.setdefault((model, part), {"model": model, "part": part, "forecasts": number(own["rows"].mean(), 0)})
        row |= {f"{_METRICS[name]} ({panel.unit})": number(own[name].mean()) for name in ("mae", "rmse")}
        gain = with_spread(own["improvement"].mean(), own["improvement"].std())
        row[f"gain over {rival}"] = f"{gain} (p {p_text(own['dm_p'].max())})"
    note = (
        "The low, mean and high of the coming horizon. A gain is the share of the reference's MAE that is saved. "
        "p is of the Diebold-Mariano test, without correction, and the largest over the seeds."
    )
    yield Table("The granule forecast", list(rows.values()), note, labels=2)


def scores(panel: Panel) -> Section:
    """The ranking, and the scores by lead and fold."""
    note = (
        "Over all folds and leads, lowest pinball loss first. Skill is the share of persistence's loss that is saved."
    )
    if (seeds := panel.overall["seeds"].max()) > 1:
        note += f" Scores are means over {seeds} seeds, ± their standard deviation."
    if (panel.roles == "unattainable").any():
        note += " A model marked unattainable saw the future; no forecast in operation can match it."
    blocks: list[Block] = [_ranking(panel, "Ranking", panel.overall, note)]
    if len(operating := overall(panel.scores, OPERATING)):
        note = "Forecasts issued in, or valid in, an excluded period are left out here."
        blocks.append(_ranking(panel, "Without curtailments and outages", operating.loc[panel.overall.index], note))
    blocks += [
        _by_lead(panel, "Mean absolute error by lead", "mae", f"MAE ({panel.unit})"),
        _by_lead(panel, "Pinball loss by lead", "pinball", f"Pinball loss ({panel.unit})"),
        _by_lead(panel, "Skill by lead: MAE", "skill_mae", "Skill over persistence (%)"),
        _by_lead(panel, "Skill by lead: pinball", "skill_pinball", "Skill over persistence (%)"),
        *_by_season(panel),
        *_by_period(panel, panel.by_fold, "fold"),
    ]
    rows = [
        {"lead": lead_text(row["lead_minutes"])} | _main_scores(panel, row)
        for _, row in panel.by_lead[panel.by_lead["model"] == panel.featured].iterrows()
    ]
    blocks.append(Table(f"Scores of {panel.featured} by lead", rows, folded=True))
    titles = {score: title.format(unit=panel.unit) for score, title in _EVERY_SCORE.items() if score in panel.overall}
    rows = [
        {"model": name} | {title: number(row[score]) for score, title in titles.items()}
        for name, row in panel.overall.iterrows()
    ]
    blocks.append(Table("Every score", rows, "A score is undefined where it would divide by zero.", folded=True))
    return Section("Scores", [*blocks, *_granules(panel)])


def _findings(tests: pd.DataFrame) -> list[dict[str, str]]:
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for test in tests[tests["metric"].isin(["mae", "rmse", "r2", "pinball"])].itertuples():
        row = rows.setdefault((test.model, test.rival), {"model": test.model, "against": test.rival})
        row[_METRICS[test.metric]] = f"{percent(test.improvement, signed=True)}, {test.finding}"
    return list(rows.values())


def _details(tests: pd.DataFrame) -> list[dict[str, str]]:
    names = {"dm": "Diebold-Mariano", "paired": "paired t", "two_sample": "two-sample t", "seeds": "t over seeds"}
    names = {test: name for test, name in names.items() if test != "seeds" or tests["seeds_p"].notna().any()}
    rows = []
    for test in tests.to_dict("records"):
        row = {"model": test["model"], "against": test["rival"], "score": _METRICS.get(test["metric"], test["metric"])}
        if test["metric"] in _INTERVAL_METRICS:
            row |= {"its value": number(test["score"]), "the other's": number(test["rival_score"])}
        else:
            row |= {"lead": lead_text(test["lead_minutes"]), "improvement": with_margin(test)}
        for key, name in names.items():
            row[name] = number(test[key], 2) + ("" if pd.isna(test[key]) else f" (p {p_text(test[f'{key}_p_holm'])})")
        rows.append(row | {"finding": test["finding"]})
    return rows


def comparisons(panel: Panel) -> Section:
    """Improvement rates with their tests."""
    tests = panel.table("comparisons")
    pooled = tests[tests["lead_minutes"] == EVERY_LEAD]
    blocks: list[Block] = [
        Text(
            "An improvement is the share of the other model's loss that the first one saves. It is called better or "
            f"worse only if the Diebold-Mariano test, allowing for overlapping horizons, gives p < {LEVEL:g} after "
            "Holm's correction for the number of pairs. Otherwise it is not significant: these data cannot tell the "
            "two apart. That of R² is the rise over the other model's, as a share of the first one's R²."
        )
    ]
    if len(panel.models) > 2:
        shown = pooled[(pooled["metric"] == "pinball") & (pooled["rival"] == panel.persistence)]
        shown = shown[shown["model"].isin(panel.models)].sort_values("improvement", ascending=False)
        clear = shown["finding"].isin(["better", "worse"])
        traces = [
            bars(name, shown["model"].map(panel.short), shown["improvement"].where(rows), color)
            for name, rows, color in (("significant", clear, PALETTE[0]), ("not significant", ~clear, PALE))
        ]
        layout = bar_axes("Pinball skill over persistence (%)", len(shown)) | {"barmode": "overlay"}
        blocks.append(Figure("Every model against persistence", traces, layout, wide=True))
    against_persistence = pooled["rival"] == panel.persistence
    blocks.append(Table("Improvement between models", _findings(pooled[~against_persistence]), labels=2))
    blocks.append(Table("Improvement over persistence", _findings(pooled[against_persistence]), labels=2))
    note = (
        "± is the 95% confidence interval, before correction. Each test has the statistic, negative where the "
        "first model is better, and the corrected p-value. The paired and two-sample t-tests take forecasts to be "
        "independent, which they are not; the findings do not use them."
    )
    blocks.append(Table("Every test", _details(tests[tests["metric"].isin(list(_METRICS))]), note, True, labels=4))
    if len(rows := pooled[pooled["metric"].isin(_INTERVAL_METRICS)]):
        note = (
            f"Of the {main_coverage(panel.overall):g}% interval over all leads: coverage in percent, width in "
            f"{panel.unit}. A statistic is negative where the first model's value is lower."
        )
        blocks.append(Table("Tests of coverage and width", _details(rows), note, folded=True, labels=3))
    return Section("Comparisons", blocks)


def intervals(panel: Panel) -> Section:
    """Reliability, and the coverage and width of the intervals."""
    traces = []
    for name, style in panel.styles.items():
        rows = panel.table("reliability", model=name)
        found = np.clip(rows["level"], rows["under"], rows["at_or_under"])
        traces.append(line(panel.short(name), rows["level"], found - rows["level"], **style, mode="lines+markers"))
    layout = axes("Quantile level (%)", "Share under it, minus level (points)", shapes=[guide(0)])
    note = "Zero is perfect. A measurement equal to the quantile, as at zero power, may count on either side."
    blocks: list[Block] = [Figure("Reliability", traces, layout, note)]
    coverage = main_coverage(panel.overall)
    if coverage is None:
        return Section("Intervals", blocks)
    name = f"{coverage:g}% interval"
    unit = panel.unit
    picp, width, score = (interval_column(score, coverage) for score in ("picp", "width", "interval_score"))
    blocks += [
        _by_lead(panel, f"Coverage of the {name}", picp, "Measurements inside (%)", shapes=[guide(coverage)]),
        _by_lead(panel, f"Width of the {name}", width, f"Mean width ({unit})"),
        _by_lead(panel, f"Score of the {name}", score, f"Interval score ({unit})", "Width plus a penalty for misses."),
    ]
    titles = {"picp": "coverage (%)", "width": f"width ({unit})", "pinaw": "PINAW (%)"}
    titles |= {"interval_score": f"interval score ({unit})", "ais": f"AIS ({unit})"}
    levels = coverages(panel.overall)
    table = [
        {"model": model, "interval": f"{level:g}%"}
        | {title: number(row[interval_column(score, level)]) for score, title in titles.items()}
        for level in (levels if len(levels) < 10 else [level for level in levels if level % 10 == 0])
        for model, row in panel.overall.iterrows()
    ]
    return Section("Intervals", [*blocks, Table("Every interval", table, folded=True, labels=2)])
