"""Models compared in pairs: improvement rates, and tests of whether they are more than chance."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.evaluate.metrics import improvement, mean
from wind.evaluate.request import Variant
from wind.evaluate.scores import EVERY_LEAD, Outcomes
from wind.evaluate.significance import LEVEL, dependence_span, diebold_mariano, holm, margin, paired_t, two_sample_t

Losses = Mapping[tuple[str, int], Array]
TESTS = ("dm", "paired", "two_sample", "seeds")
NOT_SIGNIFICANT = "not significant"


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


def _compare(ours: Array, theirs: Array, overlap: int, rooted: bool) -> dict[str, float]:
    """Compare losses of shape (seeds, issue times), averaged over the seeds."""
    counted = np.isfinite(ours[0])
    ours, theirs = ours[:, counted], theirs[:, counted]
    one, other = ours.mean(axis=0), theirs.mean(axis=0)
    power, span = 0.5 if rooted else 1, dependence_span(overlap, len(one))
    totals, rival_totals = ours.sum(axis=1), theirs.sum(axis=1)
    tests = {
        "dm": diebold_mariano(one - other, max(span, 1)),
        "paired": paired_t(one - other),
        "two_sample": two_sample_t(one, other),
        # A reference has no seed, which leaves a one-sample test.
        "seeds": paired_t(totals - rival_totals) if len(theirs) == 1 else two_sample_t(totals, rival_totals),
    }
    gain = improvement(mean(one) ** power, mean(other) ** power)
    row = {
        "forecasts": len(one),
        "improvement": gain,
        "margin": margin(gain, tests["dm"][0], len(one)),
        "dm_span": span,
    }
    for name, (statistic, p_value) in tests.items():
        row |= {name: statistic, f"{name}_p": p_value}
    return row


def _finding(gain: float, p_value: float) -> str:
    if math.isnan(p_value):
        return "identical" if gain == 0 else "undefined"
    return NOT_SIGNIFICANT if p_value >= LEVEL else "better" if gain > 0 else "worse"


def compare(
    variants: Sequence[Variant],
    ranking: Sequence[str],
    losses: Mapping[str, Losses],
    outcomes: Outcomes,
    every: pd.Timedelta,
) -> pd.DataFrame:
    """A row per pair, metric and key lead. The ``finding`` rests on the corrected Diebold-Mariano test.

    Holm's correction runs over all the pairs of one metric and lead.
    """
    repeats: dict[str, list[Losses]] = {}
    for variant in variants:
        repeats.setdefault(variant.family, []).append(losses[variant.name])
    rows, studied = [], [{variant.name, variant.beside} for variant in variants]
    for model, rival in _pairs(variants, ranking):
        for metric, lead in repeats[model][0]:
            ours, theirs = (np.array([each[metric, lead] for each in repeats[name]]) for name in (model, rival))
            overlap = math.ceil((outcomes.leads if lead == EVERY_LEAD else lead) * outcomes.step / every)
            labels = {"model": model, "rival": rival, "metric": metric, "lead_minutes": outcomes.minutes(lead)}
            labels["studied"] = {model, rival} in studied
            rows.append(labels | _compare(ours, theirs, overlap, rooted=metric == "rmse"))
    table = pd.DataFrame(rows)
    for test in TESTS:
        table[f"{test}_p_holm"] = table.groupby(["metric", "lead_minutes"])[f"{test}_p"].transform(holm)
    return table.assign(finding=list(map(_finding, table["improvement"], table["dm_p_holm"])))
