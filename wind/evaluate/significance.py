"""Whether one model's losses are really lower than another's. A test that cannot be made gives NaN."""

import math
from typing import NamedTuple

import numpy as np

from wind.core.state import Array

LEVEL = 0.05
"""A difference is significant if its p-value is under this."""


class Significance(NamedTuple):
    """The result of a two-sided test."""

    statistic: float
    p_value: float


UNDEFINED = Significance(math.nan, math.nan)


def _two_sided(statistic: float, freedom: float) -> Significance:
    from scipy.special import stdtr

    return Significance(float(statistic), float(2 * stdtr(freedom, -abs(statistic))))


def diebold_mariano(differences: Array, horizon: int) -> Significance:
    """The statistic and two-sided p-value for a mean loss difference of zero.

    DM = mean(d) sqrt(c n / V), without unit (Diebold and Mariano 1995). V = g_0 + 2 sum_k (1 - k / h) g_k holds
    the autocovariances g_k of d up to lag h - 1, and c = (n + 1 - 2h + h (h - 1) / n) / n is the small-sample
    correction of Harvey, Leybourne and Newbold (1997), who refer it to Student's t with n - 1 degrees of freedom.
    """
    count = len(differences)
    if count <= horizon or np.ptp(differences) == 0:
        return UNDEFINED
    centred = differences - differences.mean()
    lagged = sum((1 - lag / horizon) * (centred[lag:] @ centred[:-lag]) for lag in range(1, horizon))
    variance = (centred @ centred + 2 * lagged) / count
    if not variance > 0:
        return UNDEFINED
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    return _two_sided(differences.mean() * math.sqrt(correction * count / variance), count - 1)


def margin(estimate: float, statistic: float, count: int) -> float:
    """Half the 95% confidence interval of an ``estimate`` with this t ``statistic`` on ``count`` values."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 1 - LEVEL / 2) * abs(estimate / statistic)) if statistic else math.nan


def dependence_span(overlap: int, count: int) -> int:
    """The horizon to test ``count`` forecasts with, when each one's outcome overlaps ``overlap - 1`` later ones.

    Bartlett weights over the overlap alone would miss a third of the variance, hence twice the overlap.
    The cube root allows for weather that favours one model for hours on end.
    """
    return 2 * (overlap - 1) + math.ceil(count ** (1 / 3))


def paired_t(differences: Array) -> Significance:
    """The statistic and two-sided p-value of the paired t-test, which takes the pairs to be independent."""
    return diebold_mariano(differences, 1)


def two_sample_t(first: Array, second: Array) -> Significance:
    """The statistic (m_1 - m_2) / sqrt(s_1² / n_1 + s_2² / n_2) and its two-sided p-value (Welch 1947)."""
    if min(len(first), len(second)) < 2 or not (np.ptp(first) > 0 or np.ptp(second) > 0):
        return UNDEFINED
    one = first.var(ddof=1) / len(first)
    other = second.var(ddof=1) / len(second)
    freedom = (one + other) ** 2 / (one**2 / (len(first) - 1) + other**2 / (len(second) - 1))
    return _two_sided((first.mean() - second.mean()) / math.sqrt(one + other), freedom)


def holm(p_values: Array) -> Array:
    """P-values corrected for being tested together (Holm 1979). NaN stays NaN and does not count."""
    p_values = np.asarray(p_values, float)
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    corrected = np.full(len(p_values), np.nan)
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected
