"""What a model learns about a site's weather sources: a common scale, and a weight for each."""

import numpy as np

from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.core.weather_runs import by_source
from wind.inputs.curves import MIN_POINTS, fit_curve, read_curve
from wind.inputs.timeline import Timeline
from wind.inputs.weather import Columns, SourceReading, source_at, sources_of, weighted_mean

SAMPLES = 4000
SHIFTED = ("low_speed", "shear", "veer", "temperature_c", "pressure_hpa", "humidity_pct", "air_density_kgm3", "run_age")
"""Quantities whose level depends on a source's heights, terrain or cycle."""
PRIOR_SAMPLES = 5
"""How hard the weights are held equal: a log weight of 1 costs as much as the squared errors of so many samples."""


def _matching(own: Array, common: Array, outcomes: Array) -> Array | None:
    """The curve that gives ``own`` speeds the distribution of ``common`` ones at the same times (quantile mapping).

    Where the two never ran together, times with like outcomes stand in for the same times.
    """
    both = np.isfinite(own + common)
    if both.sum() >= MIN_POINTS:
        own, common = own[both], common[both]
    else:
        untied = outcomes + np.random.default_rng(0).uniform(0, 1e-6, len(outcomes))
        ours, theirs = np.isfinite(own + untied), np.flatnonzero(np.isfinite(common + untied))
        if len(theirs) < MIN_POINTS:
            return None
        theirs = theirs[np.argsort(untied[theirs])]
        own, common = own[ours], common[theirs[np.searchsorted(untied[theirs[:-1]], untied[ours])]]
    if (curve := fit_curve(np.sort(own), np.sort(common))) is None:
        return None
    speeds, tied = np.unique(curve[0], return_inverse=True)
    curve = np.array([speeds, np.bincount(tied, curve[1]) / np.bincount(tied)])
    return np.column_stack([[0, 0], curve, 10 * curve[:, -1]])


def _weights(speeds: list[Array], outcomes: Array) -> Array:
    """The shares whose mean speed, read on a curve, has the least squared error."""
    from scipy.optimize import minimize

    equal = np.full(len(speeds), 1 / len(speeds))
    if (curve := fit_curve(weighted_mean(speeds, equal), outcomes)) is None:
        return equal

    def error(logs: Array) -> float:
        return float(np.nansum(np.square(read_curve(curve, weighted_mean(speeds, np.exp(logs))) - outcomes)))

    count, start = np.isfinite(outcomes).sum(), np.zeros(len(speeds))
    unit = error(start) / count + 1e-12
    best = minimize(lambda logs: error(logs) / unit + PRIOR_SAMPLES * logs @ logs, start, options={"eps": 1e-2}).x
    return np.asarray(np.exp(best) / np.exp(best).sum())


def fit_sources(site: Site, timeline: Timeline, fit_end: int) -> list[SourceReading]:
    """The sources of the timeline's site or a neighbour, on the scale of the wind that goes back furthest.

    Scales come from the whole timeline, so that a source that began lately counts at once. Weights come from the
    outcomes up to the position ``fit_end``.
    """
    sources, tables = sources_of(site), by_source(site.weather)
    for source in sources:
        if POWER in (source["columns"] or ()):
            source["rated_kw"] = float(tables[source["name"]][POWER].max())
    if len(sources) < 2:
        return sources
    rows = np.unique(np.linspace(0, len(timeline) - 1, SAMPLES).astype(int))
    outcomes, times, now = timeline.outcomes[rows], timeline.times[rows], np.array([0])
    seen: dict[str, Columns] = {}
    for source in sources:
        found = source_at(site, source, tables[source["name"]], times, now, timeline.step)
        seen[source["name"]] = {name: values[:, 0].astype(float) for name, values in found.items()}
    blank = np.full(len(rows), np.nan)

    def rank(source: SourceReading) -> tuple[bool, int]:
        found = seen[source["name"]]
        return "sin" not in found, -round(10 * np.isfinite(found.get("speed", blank)).mean())

    sources, speeds, common = sorted(sources, key=rank), [], dict[str, Array]()
    for source in sources:
        found = seen[source["name"]]
        if "speed" in found and "speed" in common:
            source["scale"] = _matching(found["speed"], common["speed"], outcomes)
            if source["scale"] is not None:
                found["speed"] = read_curve(source["scale"], found["speed"])
        for name in (name for name in SHIFTED if name in found and name in common):
            if np.isfinite(gaps := common[name] - found[name]).any():
                source["offsets"][name] = float(np.nanmean(gaps))
        speeds.append(found.get("speed", blank))
        for name, values in found.items():
            earlier = common.get(name, blank)
            common[name] = np.where(np.isnan(earlier), values + source["offsets"].get(name, 0), earlier)
    for source, weight in zip(sources, _weights(speeds, np.where(rows <= fit_end, outcomes, np.nan)), strict=True):
        source["weight"] = float(weight)
    return sources
