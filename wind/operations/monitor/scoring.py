"""Scores of published forecasts against what has been measured since, beside those of persistence."""

from datetime import timedelta

import numpy as np
import pandas as pd
from pydantic import BaseModel

from wind.config.sections import Alerts
from wind.core.problems import Problem
from wind.core.schema import quantile_levels
from wind.core.site import Site
from wind.core.times import parse_duration
from wind.lake import Lake

INTERVAL_PERCENT = 90
"""Coverage is judged on the forecast's central interval nearest to this level."""
LEAST_DAYS = 5
"""Of forecasts, before drift or coverage is judged. Chosen by hand."""
REFERENCE = timedelta(days=90)
"""What recent skill is compared with. Chosen by hand."""
STANDARD_ERRORS = 3.5
"""The check is repeated every night. With two weeks of days, chance passes this once in 500 windows."""
ROW = ["issue_time", "valid_time"]


class Accuracy(BaseModel):
    """How the recent published forecasts did."""

    forecasts: int
    skill: float | None
    """One minus the ratio of their pinball loss to that of probabilistic persistence."""
    earlier_skill: float
    """The same for the 90 days before them; 0 if there are too few."""
    coverage: float | None
    level: float | None
    drifted: bool
    coverage_lost: bool


def row_losses(forecasts: pd.DataFrame, site: Site, target: str) -> pd.Series:
    """Each row's pinball loss by issue and valid time; NaN where nothing was measured or the period is excluded."""
    from wind.evaluate.metrics import quantile_losses

    levels = quantile_levels(forecasts.columns)
    quantiles = forecasts[list(levels)].to_numpy()
    losses = quantile_losses(_observed(forecasts, site, target), quantiles, list(levels.values()))
    return pd.Series(losses["pinball"], pd.MultiIndex.from_frame(forecasts[ROW]))


def persistence_losses(forecasts: pd.DataFrame, site: Site, target: str) -> pd.Series:
    """The losses of probabilistic persistence on the same rows and quantiles."""
    from wind.evaluate.published import persistence_forecast

    times = pd.DatetimeIndex(forecasts["issue_time"].unique()).sort_values()
    horizon = (forecasts["valid_time"] - forecasts["issue_time"]).max()
    levels = tuple(quantile_levels(forecasts.columns).values())
    reference = persistence_forecast(site, target, times, horizon, levels)
    return row_losses(reference, site, target).reindex(pd.MultiIndex.from_frame(forecasts[ROW]))


def _observed(forecasts: pd.DataFrame, site: Site, target: str) -> np.ndarray:
    times = pd.DatetimeIndex(forecasts["valid_time"])
    return np.where(site.excluded(times), np.nan, site.observed(target).reindex(times).to_numpy())


def _score(forecasts: pd.DataFrame, site: Site, target: str) -> pd.DataFrame:
    """A row per issue time, for forecasts with the same quantiles."""
    from wind.evaluate.metrics import central_intervals

    observed = _observed(forecasts, site, target)
    levels = quantile_levels(forecasts.columns)
    rows = forecasts[["target", "issue_time", "fallback"]].assign(
        pinball=row_losses(forecasts, site, target).to_numpy(),
        persistence_pinball=persistence_losses(forecasts, site, target).to_numpy(),
        mae=np.abs(observed - forecasts["point"]),
        level=np.nan,
        coverage=np.nan,
    )
    if intervals := central_intervals([*levels.values()]):
        percent = min(intervals, key=lambda percent: abs(percent - INTERVAL_PERCENT))
        columns = list(levels)
        low, high = (forecasts[columns[position]] for position in intervals[percent])
        is_covered = (low <= observed) & (observed <= high)
        rows = rows.assign(level=percent / 100, coverage=is_covered.astype(float))
    groups = rows.groupby(["target", "issue_time"])
    return groups.mean().assign(fallback=groups["fallback"].any(), rows=groups.size()).reset_index()


def score_period(lake: Lake, known: Site, target: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame | None:
    """Score the forecasts issued from ``start`` up to ``end`` against ``known``, and store their scores."""
    forecasts = lake.forecasts.read([known.name], start, end)
    forecasts = forecasts[forecasts["target"] == target]
    if len(forecasts):
        forecasts = forecasts[np.isfinite(_observed(forecasts, known, target))]
    if forecasts.empty:
        return None
    quantile_sets = forecasts.groupby([forecasts[column].isna() for column in quantile_levels(forecasts.columns)])
    scores = pd.concat([_score(group.dropna(axis=1), known, target) for _, group in quantile_sets], ignore_index=True)
    lake.scores.upsert(known.name, scores, ["target", "issue_time"])
    return scores


def score_published(lake: Lake, known: Site, target: str, now: pd.Timestamp, limits: Alerts) -> Accuracy | None:
    """Score the forecasts of the recent window, and judge them beside those before."""
    start = now - parse_duration(limits.window)
    recent = score_period(lake, known, target, start, now)
    if recent is None:
        return None
    stored = lake.scores.read(known.name, since=start - REFERENCE)
    earlier = stored[(stored["target"] == target) & (stored["issue_time"] < start)]
    return judge(recent, earlier, limits)


def _by_day(scores: pd.DataFrame) -> pd.DataFrame:
    """Daily means of the models' forecasts. Errors within a day are too alike to count as separate evidence."""
    scores = scores[~scores["fallback"]]
    return scores.groupby(scores["issue_time"].dt.floor("D")).mean(numeric_only=True)


def _skill(days: pd.DataFrame) -> float | None:
    reference = days["persistence_pinball"].sum()
    return float(1 - days["pinball"].sum() / reference) if reference > 0 else None


def _clearly_positive(values: pd.Series) -> bool:
    return bool(values.count() >= LEAST_DAYS and values.mean() > STANDARD_ERRORS * values.sem())


def judge(recent: pd.DataFrame, earlier: pd.DataFrame, limits: Alerts) -> Accuracy:
    """Whether skill or coverage has fallen by more than its limit, and by more than the days' scatter explains."""
    days = _by_day(recent)
    earlier_days = _by_day(earlier)
    skill = _skill(days)
    earlier_skill = 0.0
    loss_has_risen = True
    if len(earlier_days) >= LEAST_DAYS:
        earlier_skill = _skill(earlier_days) or 0.0
        # In steady weather persistence catches up with a good model, so the model's own loss must have risen too.
        loss_has_risen = bool(days["pinball"].mean() > earlier_days["pinball"].mean())
    skill_has_fallen = skill is not None and earlier_skill - skill > limits.drift
    extra_loss = days["pinball"] - (1 - earlier_skill) * days["persistence_pinball"]

    shortfall = days["level"] - days["coverage"]
    has_interval = shortfall.count() > 0
    return Accuracy(
        forecasts=int((~recent["fallback"]).sum()),
        skill=skill,
        earlier_skill=earlier_skill,
        coverage=days["coverage"].mean() if has_interval else None,
        level=days["level"].mean() if has_interval else None,
        drifted=skill_has_fallen and loss_has_risen and _clearly_positive(extra_loss),
        coverage_lost=bool(shortfall.mean() > limits.coverage_drop) and _clearly_positive(shortfall),
    )


def accuracy_problems(accuracy: Accuracy | None, target: str, limits: Alerts) -> list[Problem]:
    """The problems of drift and of lost coverage."""
    problems = []
    if accuracy and accuracy.drifted:
        message = (
            f"Skill over persistence was {accuracy.skill:+.0%} in the last {limits.window}, "
            f"against {accuracy.earlier_skill:+.0%} expected from before."
        )
        problems.append(Problem("drift", target, "lower skill", message))
    if accuracy and accuracy.coverage_lost:
        message = f"The {accuracy.level:.0%} interval covered {accuracy.coverage:.0%} of the last {limits.window}."
        problems.append(Problem("coverage", target, "too narrow", message))
    return problems
