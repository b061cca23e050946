"""Quantiles around a forecast, from its out-of-sample errors."""

from wind.core.parts import Entry, Registry
from wind.intervals import conformal, kde, parametric
from wind.intervals.base import IntervalMethod

_BY_LEVEL = {"by_level": True}

INTERVALS: Registry[IntervalMethod] = Registry(
    "interval method",
    {
        "kde": Entry(kde.Kde, "Kernel density of the errors (gaussian, epanechnikov or triangular kernel)", _BY_LEVEL),
        "gaussian": Entry(parametric.Gaussian, "One Gaussian fitted to the errors", _BY_LEVEL),
        "mixture": Entry(parametric.Mixture, "A mixture of Gaussians fitted to the errors", _BY_LEVEL),
        "conformal": Entry(conformal.SplitConformal, "Split conformal: symmetric, from the absolute errors"),
        "empirical": Entry(conformal.Empirical, "The plain quantiles of the errors"),
        "quantile": Entry(conformal.QuantileRegression, "The learner's own quantiles, conformalized by default"),
    },
)
