"""The ranking of a run's models, and its closing table."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from wind.core.errors import LakeError
from wind.core.schema import TARGET_UNITS
from wind.evaluate.request import REFERENCES
from wind.evaluate.scores import AGAINST, ALL, EVERY_LEAD, interval_column
from wind.lake import Lake

UNDEFINED = "undefined"
_CONTENDERS = ("model", "rival", *REFERENCES)
_GROUP = ["site", "target", "horizon", "periods", "fold", "season", "family", "role", "lead_minutes"]


def number(value: float, digits: int | None = None, *, signed: bool = False, unit: str = "") -> str:
    """``value`` as text, to ``digits`` decimals or else about four figures; "undefined" if it is not finite."""
    if pd.isna(value) or math.isinf(value):
        return UNDEFINED
    if digits is None:
        digits = max(0, min(4, 3 - math.floor(math.log10(abs(value))))) if value else 0
    return f"{value:{'+' if signed else ''}z,.{digits}f}{unit}"


def percent(value: float, *, signed: bool = False) -> str:
    """A share or a skill as text."""
    return number(value, 1, signed=signed, unit="%")


def counted(count: int, noun: str) -> str:
    """A number of things as text: "1 day", "1,200 days"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def over_seeds(metrics: pd.DataFrame) -> pd.DataFrame:
    """``metrics`` averaged over each model's repeats, with the spread of its two main skills."""
    groups = metrics.drop(columns="seed", errors="ignore").groupby(
        [key for key in _GROUP if key in metrics], sort=False
    )
    spreads = {f"{skill}_spread": groups[skill].std() for skill in ("skill_mae", "skill_pinball")}
    means = groups.mean(numeric_only=True)
    table = pd.concat([means, pd.DataFrame(spreads | {"seeds": groups.size()})], axis=1)
    return table.reset_index().rename(columns={"family": "model"})


def overall(scores: pd.DataFrame, periods: str = ALL) -> pd.DataFrame:
    """The rows over all folds and leads, by model."""
    wanted = (scores["periods"] == periods) & (scores["fold"] == ALL) & (scores["lead_minutes"] == EVERY_LEAD)
    return scores[wanted].set_index("model")


def rank(metrics: pd.DataFrame) -> pd.DataFrame:
    """The overall scores of the models that could run in operation, lowest pinball loss first.

    In a tie the reference comes first, as the simpler model.
    """
    scores = overall(over_seeds(metrics))
    scores = scores[scores["role"].isin(_CONTENDERS)]
    order = pd.DataFrame({"loss": scores["pinball"], "complex": scores["role"] != "persistence"})
    return scores.loc[order.sort_values(["loss", "complex"]).index]


def featured(metrics: pd.DataFrame) -> str:
    """The model that the charts show: the best that is not a reference, if there is one."""
    ranking = rank(metrics)
    models = ranking.index[~ranking["role"].isin(REFERENCES)]
    return str(models[0] if len(models) else ranking.index[0])


def coverages(scores: pd.DataFrame) -> list[float]:
    """The central intervals that were scored, in percent."""
    columns = [name for name in scores if name.startswith("picp") and scores[name].notna().any()]
    return sorted(float(name.removeprefix("picp").replace("_", ".")) for name in columns)


def main_coverage(scores: pd.DataFrame) -> float | None:
    """The interval that summaries speak of: 90%, or the nearest that was forecast."""
    return min(coverages(scores), key=lambda coverage: abs(coverage - 90), default=None)


def fold_titles(scores: pd.DataFrame) -> list[str]:
    """Each row's fold, after its season if its name does not say which that is."""
    pairs = zip(scores["fold"], scores["season"], strict=True)
    return [fold if season in fold else f"{season} {fold}" for fold, season in pairs]


def summarise(metrics: pd.DataFrame) -> pd.DataFrame:
    """Error, skill over persistence and coverage by site, fold and model, over all leads, as text."""
    scores = over_seeds(metrics[(metrics["lead_minutes"] == EVERY_LEAD) & (metrics["role"] != "climatology")])
    tables = []
    for (site, target), own in scores.groupby(["site", "target"], sort=False):
        folds = [fold for fold in own["fold"].unique() if fold != ALL]
        if len(folds) > 1:
            folds.append(ALL)
        against = own["periods"].str.startswith(AGAINST)
        unit = f" {TARGET_UNITS[target]}"
        rows = pd.concat([own[(own["fold"] == fold) & ~against] for fold in folds])
        rows = pd.concat([rows, own[(own["fold"] == folds[-1]) & against]])
        table = pd.DataFrame({"site": site, "fold": fold_titles(rows), "model": rows["model"]})
        if (scores["periods"] != ALL).any():
            table["periods"] = rows["periods"]
        for score in ("mae", "rmse"):
            table[score.upper()] = [number(value, 1 if target == "power" else 3, unit=unit) for value in rows[score]]
        for title, skill in (("MAE skill", "skill_mae"), ("pinball skill", "skill_pinball")):
            table[title] = list(map(with_spread, rows[skill], rows[f"{skill}_spread"]))
        if coverage := main_coverage(own):
            table[f"{coverage:g}% coverage"] = rows[interval_column("picp", coverage)].map(percent)
        # An outside forecast may lack quantiles, and then nothing is scored on them.
        tables.append(table.mask(table.eq(UNDEFINED).mul(rows["periods"].str.startswith(AGAINST), axis=0)))
    return pd.concat(tables, ignore_index=True).fillna("")


def with_spread(skill: float, spread: float) -> str:
    """A skill, with its standard deviation over seeds if it has one."""
    return percent(skill, signed=True) + ("" if pd.isna(spread) else f" ± {spread:.1f}")


def with_margin(test: Mapping[str, Any]) -> str:
    """The improvement in a row of the comparisons, with its 95% confidence interval if it has one."""
    return with_spread(test["improvement"], test["margin"])


def read_metrics(lake: Lake, run_id: str) -> pd.DataFrame:
    """A run's scores, with its sites in the order in which they were given."""
    record = lake.runs.get(run_id)
    metrics = lake.runs.read_table(record["id"], "metrics")
    if metrics.empty:
        raise LakeError(
            f"The {record['status']} {record['kind']} run {record['id']} has no scores; "
            "choose a finished backtest or study from wind runs."
        )
    order = {site: index for index, site in enumerate(record.get("sites", ()))}
    return metrics.sort_values("site", key=lambda sites: sites.map(order), kind="stable", ignore_index=True)


def summary_table(lake: Lake, run_id: str) -> pd.DataFrame:
    """The closing table of a run."""
    return summarise(read_metrics(lake, run_id))
