"""The scores of a schedule: those that buyers ask for, and those of its scenarios as whole paths."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from wind.config.products import Schedule
from wind.core.state import Array
from wind.evaluate.metrics import mean, quantile_losses, ratio
from wind.evaluate.settlement import DELIVERED
from wind.products.bids import band_cost, imbalance_cost
from wind.products.scenarios import COUNT, quantiles_of

INTERVAL_90 = (0.05, 0.95)


def energy_score(observed: Array, paths: Array) -> float:
    """(1/M) Σ ‖x_m - y‖ - (1/(2M²)) ΣΣ ‖x_m - x_k‖ for ``paths`` (values, M), in the unit of y.

    From Gneiting and Raftery (2007).
    """
    return float(np.linalg.norm(paths - observed[:, None], axis=0).mean() - pdist(paths.T).sum() / paths.shape[1] ** 2)


def variogram_score(observed: Array, paths: Array) -> float:
    """Σ_i Σ_j (|y_i - y_j|^½ - (1/M) Σ_m |x_mi - x_mj|^½)² for ``paths`` (values, M), in the unit of y.

    From Scheuerer and Hamill (2015), with the order ½ and equal weights.
    """
    total = 0.0
    for lag in range(1, len(observed)):
        seen = np.sqrt(np.abs(observed[lag:] - observed[:-lag]))
        drawn = np.sqrt(np.abs(paths[lag:] - paths[:-lag]))
        total += 2 * float(((seen - drawn.mean(axis=1)) ** 2).sum())
    return total


def day_scores(observed: Array, energy: Array, levels: Sequence[float]) -> dict[str, float]:
    """The scores of one day's scenarios; arrays have a row per interval and one for the day. NaN where unmeasured."""
    measured = np.isfinite(observed)
    bounds = quantiles_of(energy, INTERVAL_90)
    pinball = quantile_losses(observed, quantiles_of(energy, levels), levels)["pinball"]
    # Sums of the same values in another order differ in their last digits.
    inside = np.where(measured, 100.0 * ((bounds[:, 0] - 1e-9 <= observed) & (observed <= bounds[:, 1] + 1e-9)), np.nan)
    rows = np.flatnonzero(measured[:-1])
    paths = energy[rows, :COUNT]
    return {
        "pinball": mean(pinball[rows]),
        "coverage": mean(inside[rows]),
        "day_pinball": pinball[-1],
        "day_coverage": inside[-1],
        "energy": energy_score(observed[rows], paths) if len(rows) else math.nan,
        "variogram": variogram_score(observed[rows], paths) if len(rows) else math.nan,
    }


def costs(schedule: Schedule, intervals: pd.DataFrame, column: str) -> pd.DataFrame:
    """What handing in ``column`` costs in each interval, under the two imbalance costs and under the bands."""
    delivered = intervals[DELIVERED].to_numpy()
    bid = intervals[column].to_numpy()
    available = intervals["available_mwh"].to_numpy()
    parts = {
        "imbalance": imbalance_cost(schedule, delivered, bid),
        "bands": band_cost(schedule, delivered, bid, available),
    }
    return pd.DataFrame(parts, intervals.index)


def buyer_scores(schedule: Schedule, intervals: pd.DataFrame, column: str) -> dict[str, float]:
    """The scores of handing in ``column``, over measured intervals. Shares are in percent, costs per MWh delivered.

    With e = (f - y) / C, C being the available capacity: bias = mean e, NMAE = mean |e| and NRMSE = √(mean e²). A
    day's accuracy is 1 - √(mean e²), and its qualification rate the share of intervals with |e| ≤ ``tolerance``; both
    are averaged over the days. Curtailments count only in the costs.
    """
    judged = intervals[~intervals["exempt"] & (intervals["available_mwh"] > 0) & intervals[column].notna()]
    errors = (judged[column] - judged[DELIVERED]) / judged["available_mwh"]
    days = judged["delivery_day"]
    delivered = intervals[DELIVERED].sum()
    shares = {
        "bias": errors.mean(),
        "nmae": errors.abs().mean(),
        "nrmse": np.sqrt((errors**2).mean()),
        "accuracy": 1 - np.sqrt((errors**2).groupby(days).mean()).mean(),
        "qualification": (errors.abs() <= schedule.tolerance).groupby(days).mean().mean(),
    }
    paid = {f"{name}_cost": ratio(cost, delivered) for name, cost in costs(schedule, intervals, column).sum().items()}
    return {name: 100 * float(share) for name, share in shares.items()} | paid
