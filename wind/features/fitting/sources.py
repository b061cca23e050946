"""What a model learns about a site's weather sources: a common scale, and a weight for each."""

import numpy as np

from wind.core.schema import POWER
from wind.core.state import Array
from wind.core.weather_runs import by_source
from wind.inputs.curves import MIN_POINTS, fit_curve, read_curve
from wind.inputs.outcomes import Outcomes
from wind.inputs.view import NOW
from wind.inputs.weather import weighted_mean
from wind.inputs.weather_columns import Columns
from wind.inputs.weather_source import SourceReading

SAMPLES = 4000
"""The times at which sources are compared. Chosen by hand."""
SHIFTED = ("low_speed", "shear", "veer", "temperature_c", "pressure_hpa", "humidity_pct", "air_density_kgm3", "run_age")
"""Quantities whose level depends on a source's heights, terrain or cycle."""
PRIOR_SAMPLES = 5
"""A log weight of 1 costs as much as the squared errors of so many samples. Chosen by hand."""


def fit_sources(outcomes: Outcomes, fit_end: int, neighbour: int | None = None) -> list[SourceReading]:
    """The sources of the site or of a neighbour, on the scale of the wind that goes back furthest.

    Scales come from the whole training period, so that a source that began lately counts at once. Weights come from
    the outcomes up to the position ``fit_end``.
    """
    sources = outcomes.weather_sources(neighbour)
    site = outcomes.site if neighbour is None else outcomes.site.neighbours[neighbour]
    for source in sources:
        if POWER in (source["columns"] or ()):
            source["rated_kw"] = float(by_source(site.weather)[source["name"]][POWER].max())
    if len(sources) < 2:
        return sources

    rows = np.unique(np.linspace(0, len(outcomes.times) - 1, SAMPLES).astype(int))
    view = outcomes.view(rows)
    samples: dict[str, Columns] = {}
    for source in sources:
        weather = view.ahead(NOW, [source], neighbour=neighbour)
        samples[source["name"]] = {name: values[:, 0].astype(float) for name, values in weather.items()}
    sources.sort(key=lambda source: _rank(samples[source["name"]]))

    observed = outcomes.values[rows]
    missing = np.full(len(rows), np.nan)
    common: Columns = {}
    for source in sources:
        _join_common_scale(source, samples[source["name"]], common, observed)
    speeds = [samples[source["name"]].get("speed", missing) for source in sources]
    weights = _least_squares_weights(speeds, np.where(rows <= fit_end, observed, np.nan))
    for source, weight in zip(sources, weights, strict=True):
        source["weight"] = float(weight)
    return sources


def _rank(samples: Columns) -> tuple[bool, int]:
    """Sources with a wind direction come first, and among those the ones that cover the most tenths of the period."""
    tenths_covered = round(10 * np.isfinite(samples.get("speed", np.nan)).mean())
    return "sin" not in samples, -tenths_covered


def _join_common_scale(source: SourceReading, samples: Columns, common: Columns, observed: Array) -> None:
    """Set the source's scale and offsets, bring its ``samples`` of speed to that scale, and fill ``common``'s gaps."""
    if "speed" in samples and "speed" in common:
        source["scale"] = _quantile_mapping(samples["speed"], common["speed"], observed)
    if source["scale"] is not None:
        samples["speed"] = read_curve(source["scale"], samples["speed"])
    for name in SHIFTED:
        if name in samples and name in common:
            differences = common[name] - samples[name]
            if np.isfinite(differences).any():
                source["offsets"][name] = float(np.nanmean(differences))
    for name, values in samples.items():
        earlier = common.get(name, np.nan)
        common[name] = np.where(np.isnan(earlier), values + source["offsets"].get(name, 0), earlier)


def _quantile_mapping(own: Array, common: Array, observed: Array) -> Array | None:
    """The curve that gives ``own`` speeds the distribution of ``common`` ones at the same times.

    Where the two never ran together, times with like outcomes stand in for the same times.
    """
    in_both = np.isfinite(own + common)
    if in_both.sum() >= MIN_POINTS:
        own = own[in_both]
        common = common[in_both]
    else:
        untied = observed + np.random.default_rng(0).uniform(0, 1e-6, len(observed))
        own_rows = np.flatnonzero(np.isfinite(own + untied))
        common_rows = np.flatnonzero(np.isfinite(common + untied))
        if len(common_rows) < MIN_POINTS:
            return None
        common_rows = common_rows[np.argsort(untied[common_rows])]
        alike = np.searchsorted(untied[common_rows[:-1]], untied[own_rows])
        own = own[own_rows]
        common = common[common_rows[alike]]
    curve = fit_curve(np.sort(own), np.sort(common))
    if curve is None:
        return None
    speeds, tie_groups = np.unique(curve[0], return_inverse=True)
    knots = np.array([speeds, np.bincount(tie_groups, curve[1]) / np.bincount(tie_groups)])
    # The curve starts at calm, and keeps its last ratio for any gale.
    return np.column_stack([[0, 0], knots, 10 * knots[:, -1]])


def _least_squares_weights(speeds: list[Array], observed: Array) -> Array:
    """The shares whose mean speed, read on a curve, has the least squared error."""
    from scipy.optimize import minimize

    equal = np.full(len(speeds), 1 / len(speeds))
    curve = fit_curve(weighted_mean(speeds, equal), observed)
    if curve is None:
        return equal

    def squared_error(log_weights: Array) -> float:
        implied = read_curve(curve, weighted_mean(speeds, np.exp(log_weights)))
        return float(np.nansum(np.square(implied - observed)))

    start = np.zeros(len(speeds))
    error_per_sample = squared_error(start) / np.isfinite(observed).sum() + 1e-12

    def penalised(log_weights: Array) -> float:
        return float(squared_error(log_weights) / error_per_sample + PRIOR_SAMPLES * log_weights @ log_weights)

    weights = np.exp(minimize(penalised, start, options={"eps": 1e-2}).x)
    return np.asarray(weights / weights.sum())
