"""How well the probabilities of ramps came true."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.core.site import Site
from wind.core.state import Array
from wind.evaluate.job import Job
from wind.evaluate.metrics import improvement, mean
from wind.evaluate.running import stored_result
from wind.lake import Lake
from wind.products.ramps import COLUMNS, events, window_steps

BINS = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8)
"""Where the classes of the reliability plot begin. Ramps are rare, so most probabilities are low."""


def brier_scores(probability: Array, happened: Array) -> dict[str, float]:
    """Brier = mean (p - o)², and its skill over always giving the observed base rate r, whose score is r (1 - r)."""
    rate = mean(happened)
    brier = mean((probability - happened) ** 2)
    shares = {"observed": 100 * rate, "forecast": 100 * mean(probability)}
    return {"rows": len(happened), **shares, "brier": brier, "skill": improvement(brier, rate * (1 - rate))}


def reliability(probability: Array, happened: Array) -> pd.DataFrame:
    """For each class of probability, its rows, its mean and how often the ramp came, in percent."""
    classes = pd.DataFrame({"forecast": 100 * probability, "observed": 100.0 * happened}).groupby(
        np.digitize(probability, BINS)
    )
    return classes.mean().assign(rows=classes.size())


def score_ramps(lake: Lake, site: Site, jobs: Sequence[Job]) -> dict[str, pd.DataFrame]:
    """The tables ``ramps`` and ``ramp_reliability`` of one model's jobs; none if they forecast no ramps.

    A row counts if power was measured at both ends of its window.
    """
    ramps = jobs[0].options.ramps
    if ramps is None or jobs[0].options.target != "power":
        return {}
    table = pd.concat(stored_result(lake, job).forecasts[["valid_time", *COLUMNS]] for job in jobs)
    valid = pd.DatetimeIndex(table["valid_time"])
    power = site.observed("power")
    change = (power - power.shift(window_steps(site, ramps))).reindex(valid).to_numpy()
    is_measured = np.isfinite(change)
    scores = []
    classes = []
    for column, ramps_seen in zip(COLUMNS, events(change, ramps.size * site.nameplate(valid)), strict=True):
        probability = table[column].to_numpy()[is_measured]
        happened = ramps_seen[is_measured]
        direction = column.removeprefix("ramp_")
        scores.append({"direction": direction, **brier_scores(probability, happened)})
        classes.append(reliability(probability, happened).assign(direction=direction))
    return {"ramps": pd.DataFrame(scores), "ramp_reliability": pd.concat(classes, ignore_index=True)}
