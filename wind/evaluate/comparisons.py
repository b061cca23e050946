"""Models compared in pairs: improvement rates, and tests of whether they are more than chance."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.evaluate.metrics import improvement, mean, r2_improvement, ratio
from wind.evaluate.request import Variant
from wind.evaluate.scores import ALL, EVERY_LEAD, Observations
from wind.evaluate.significance import LEVEL, dependence_span, diebold_mariano, holm, margin, paired_t, two_sample_t

Losses = Mapping[tuple[str, int], Array]
TESTS = ("dm", "paired", "two_sample", "seeds")
NOT_SIGNIFICANT = "not significant"
_DIRECTIONS = {"coverage": ("lower", "higher"), "width": ("narrower", "wider")}
"""The findings for a value under and over the rival's, where less is not simply better."""


def _pairs(variants: Sequence[Variant], ranking: Sequence[str]) -> list[tuple[str, str]]:
    """Each model with persistence; each requested one with its variants and the others; the best two."""
    firsts = [variant for variant in variants if not variant.repeat]
    names = {variant.name for variant in firsts}
    persistence = next(variant.name for variant in firsts if variant.role == "persistence")
    pairs = [(variant.name, persistence) for variant in firsts if variant.name != persistence]
    for variant in firsts:
        if variant.beside in names:
            pairs.append((variant.name, variant.beside) if variant.challenges else (variant.beside, variant.name))
    models = [variant.name for variant in firsts if variant.role == "model"]
    pairs += [(model, rival) for index, model in enumerate(models) for rival in models[index + 1 :]]
    if (ranking[1], ranking[0]) not in pairs:
        pairs.append((ranking[0], ranking[1]))
    return list(dict.fromkeys(pairs))


def _compare(metric: str, ours: Array, theirs: Array, overlap: int, rows: int) -> dict[str, float]:
    """Compare losses of shape (seeds, issue times), averaged over the seeds. They are sums over ``rows`` forecasts."""
    is_scored = np.isfinite(ours[0])
    ours = ours[:, is_scored]
    theirs = theirs[:, is_scored]
    our_losses = ours.mean(axis=0)
    rival_losses = theirs.mean(axis=0)
    issues = len(our_losses)
    span = dependence_span(overlap, issues)
    if len(theirs) == 1:  # A reference has no seed, which leaves a one-sample test.
        over_seeds = paired_t(ours.sum(axis=1) - theirs.sum(axis=1))
    else:
        over_seeds = two_sample_t(ours.sum(axis=1), theirs.sum(axis=1))
    tests = {
        "dm": diebold_mariano(our_losses - rival_losses, max(span, 1)),
        "paired": paired_t(our_losses - rival_losses),
        "two_sample": two_sample_t(our_losses, rival_losses),
        "seeds": over_seeds,
    }

    def score_of(losses: Array) -> float:
        mean_loss = ratio(losses.sum(), rows) if issues else math.nan
        return mean_loss**0.5 if metric == "rmse" else mean_loss

    score = score_of(our_losses)
    rival_score = score_of(rival_losses)
    gain = math.nan if metric == "coverage" else improvement(score, rival_score)
    row = {
        "forecasts": issues,
        "score": score,
        "rival_score": rival_score,
        "improvement": gain,
        "margin": margin(gain, tests["dm"].statistic, issues),
        "dm_span": span,
    }
    for name, test in tests.items():
        row[name] = test.statistic
        row[f"{name}_p"] = test.p_value
    return row


def _r2(rmse: Mapping[str, Any], observed: Array) -> dict[str, Any]:
    """The row for R² from that for RMSE. On the same rows R² falls as the squared error rises, so the tests stay."""
    variance = mean((observed - mean(observed)) ** 2)
    score = 1 - ratio(rmse["score"] ** 2, variance)
    rival = 1 - ratio(rmse["rival_score"] ** 2, variance)
    gain = r2_improvement(score, rival)
    found = {"metric": "r2", "score": score, "rival_score": rival, "improvement": gain}
    return {**rmse, **found, "margin": margin(gain, rmse["dm"], rmse["forecasts"])}


def _finding(test: Any) -> str:
    if math.isnan(test.dm_p_holm):
        return "identical" if test.score == test.rival_score else "undefined"
    if test.dm_p_holm >= LEVEL:
        return NOT_SIGNIFICANT
    under, over = _DIRECTIONS.get(test.metric, ("better", "worse"))
    return under if test.dm < 0 else over


def compare_pairs(
    pairs: Iterable[tuple[str, str]],
    seeds: Mapping[str, Sequence[Losses]],
    observations: Observations,
    every: pd.Timedelta,
) -> pd.DataFrame:
    """A row per pair, metric and key lead. The ``finding`` rests on the corrected Diebold-Mariano test.

    Holm's correction runs over all the pairs of one metric and lead.
    """
    rows = []
    for model, rival in pairs:
        for metric, lead in seeds[model][0]:
            ours = np.array([losses[metric, lead] for losses in seeds[model]])
            theirs = np.array([losses[metric, lead] for losses in seeds[rival]])
            if lead == EVERY_LEAD:
                longest_lead = observations.leads
                columns = slice(None)
            else:
                longest_lead = lead
                columns = slice(lead - 1, lead)
            overlap = math.ceil(longest_lead * observations.step / every)
            counts = observations.periods[ALL][:, columns]
            row = {"model": model, "rival": rival, "metric": metric, "lead_minutes": observations.minutes(lead)}
            rows.append(row | _compare(metric, ours, theirs, overlap, counts.sum()))
            if metric == "rmse":
                rows.append(_r2(rows[-1], observations.observed[:, columns][counts]))
    table = pd.DataFrame(rows)
    for test in TESTS:
        table[f"{test}_p_holm"] = table.groupby(["metric", "lead_minutes"])[f"{test}_p"].transform(holm)
    return table.assign(finding=list(map(_finding, table.itertuples())))


def families(variants: Sequence[Variant]) -> dict[str, list[str]]:
    """The names of each model's repeats."""
    names: dict[str, list[str]] = {}
    for variant in variants:
        names.setdefault(variant.family, []).append(variant.name)
    return names


def by_family(repeats: Mapping[str, Sequence[str]], losses: Mapping[str, Losses]) -> dict[str, list[Losses]]:
    """The losses of each model's ``repeats``."""
    return {family: [losses[name] for name in names] for family, names in repeats.items()}


def compare(
    variants: Sequence[Variant],
    ranking: Sequence[str],
    losses: Mapping[str, Losses],
    observations: Observations,
    every: pd.Timedelta,
) -> pd.DataFrame:
    """The tests of a backtest's pairs. ``studied`` marks those that answer a study's question."""
    table = compare_pairs(_pairs(variants, ranking), by_family(families(variants), losses), observations, every)
    studied = [{variant.name, variant.beside} for variant in variants]
    table.insert(4, "studied", [set(pair) in studied for pair in zip(table["model"], table["rival"], strict=True)])
    return table
