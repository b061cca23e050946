"""Learning what a site's inputs usually are, and how they relate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wind.core.periods import Period
from wind.core.schema import POWER, SPEED
from wind.core.site import Site
from wind.core.state import Array
from wind.core.weather_runs import KEYS, by_source
from wind.inputs.checks.available_power import forecast_wind
from wind.inputs.checks.checked import declared_by, on_times
from wind.inputs.checks.downtime import CUT_OUT_MS, fit_cut_out
from wind.inputs.checks.feed import UNKNOWN_GAP_HOURS, RunVerdict
from wind.inputs.checks.flags import IDLE_SHARE
from wind.inputs.checks.measurements import CheckedMeasurements, check_measurements
from wind.inputs.checks.runs import DAY, HOUR, MeasuredOutput, RunArrays, window_sums, without_impossible_values
from wind.inputs.checks.weather import judge_runs, screen
from wind.inputs.curves import GENERIC_CURVE, fit_curve, invert_curve, top_of
from wind.inputs.profile import InputProfile, PowerCurve, SourceProfile

# All of these were chosen by hand.
USUAL_SHARE = 0.5
"""What training had for over this share of the time is usual: a measurement, or a declared outage."""
RANGE_QUANTILES = [0.01, 0.99]
LONG_STOP = pd.Timedelta(hours=24)
LOWEST_CURVE_TOP = 0.2
"""A curve that never reaches this share of rated power is of no use."""
MIDDLE_OF_CURVE = 0.5
WORKING_PART_OF_CURVE = 0.7
"""As shares of a curve's top. A cut-out speed is looked for only above the wind that gives the second."""

GAP_QUANTILE = 0.9
"""Of the waits between runs, this one is the longest usual."""
REACH_QUANTILE = 0.1
"""Of how far the weather reaches beyond each run's issue time, this one is the shortest usual."""
MONTH = pd.Timedelta(days=30)
FEWEST_PAIRS = 200
LEAST_CURVE_CORRELATION = 0.5
"""A source whose wind follows the output less well is not judged by a curve."""
MOST_PASSES = 4
"""Training may itself hold faulty runs. Those that a profile rejects are left out of the next, up to so many times."""


def _without_long_stops(power: Array, step: pd.Timedelta) -> Array:
    spells = np.cumsum(power > IDLE_SHARE)
    spell_steps = np.bincount(spells)[spells]
    return np.where((power <= IDLE_SHARE) & (spell_steps > LONG_STOP // step), np.nan, power)


def _power_curve(speed: Array, power: Array, cut_out_ms: float | None) -> PowerCurve | None:
    """Without a cut-out speed, it is put where a generic turbine's would be, on this wind's scale."""
    curve = fit_curve(speed, power)
    if curve is None or top_of(curve) < LOWEST_CURVE_TOP:
        return None
    if cut_out_ms is None:
        middle = MIDDLE_OF_CURVE * top_of(curve)
        cut_out_ms = CUT_OUT_MS * float(invert_curve(curve, middle)) / float(invert_curve(GENERIC_CURVE, middle))
    working_ms = float(invert_curve(curve, WORKING_PART_OF_CURVE * top_of(curve)))
    return PowerCurve(curve=curve, cut_out=fit_cut_out(speed, power, working_ms, cut_out_ms))


def _monthly_speeds(runs: RunArrays, usable_runs: Array) -> list[float]:
    """The mean wind of the calmest and of the windiest month, or twice that of a shorter period."""
    issued = runs.issued[usable_runs]
    ends = issued[issued >= min(issued[0] + MONTH.value, issued[-1])]
    by_run = np.array([runs.mean_speeds[usable_runs], np.ones(len(issued))])
    totals, counts = window_sums(issued, by_run, ends - MONTH.value, ends)
    means = totals / counts
    return [float(means.min()), float(means.max())]


def _with_wind(profile: SourceProfile, runs: RunArrays, usable_runs: Array, output: MeasuredOutput) -> SourceProfile:
    """``profile`` with what the ``usable_runs`` tell about the source's wind."""
    profile = profile.copy()
    profile["mean_speed"] = float(np.median(runs.mean_speeds[usable_runs]))
    profile["monthly_speeds"] = _monthly_speeds(runs, usable_runs)
    pairs = runs.pairs(runs.newest_rows(usable_runs), output).while_running()
    if len(pairs.times) > FEWEST_PAIRS and np.std(pairs.speed) > 0 and np.std(pairs.measured) > 0:
        correlation = float(np.corrcoef(pairs.speed, pairs.measured)[0, 1])
        curve = fit_curve(pairs.speed, pairs.measured)
        is_telling = curve is not None and top_of(curve) >= LOWEST_CURVE_TOP and correlation >= LEAST_CURVE_CORRELATION
        profile["correlation"] = correlation
        profile["curve"] = curve if is_telling else None
    return profile


def _source_profile(rows: pd.DataFrame, hub_height_m: float | None, output: MeasuredOutput) -> SourceProfile | None:
    rows = without_impossible_values(rows).dropna(axis=1, how="all")
    columns = [column for column in rows if column not in KEYS]
    runs = RunArrays.of(rows, columns, hub_height_m)
    if not runs.given.any():
        return None
    gaps = np.diff(runs.issued) / HOUR.value
    _, reach = runs.covered_span(runs.given)
    reach_hours = (reach - runs.issued)[~runs.is_empty] / HOUR.value
    profile = SourceProfile(
        columns=columns,
        days=float(np.ptp(runs.valid) / DAY.value + 1),
        mean_speed=None,
        gap_hours=float(np.quantile(gaps, GAP_QUANTILE)) if len(gaps) else UNKNOWN_GAP_HOURS,
        correlation=None,
        reach_hours=float(np.quantile(reach_hours, REACH_QUANTILE)) if runs.dated else None,
        curve=None,
    )
    usable_runs = runs.has_wind
    for _ in range(MOST_PASSES):
        if not usable_runs.any():
            break
        profile = _with_wind(profile, runs, usable_runs, output)
        passed = runs.has_wind & (judge_runs(runs, profile, output) == RunVerdict.VALID)
        if np.array_equal(passed, usable_runs):
            break
        usable_runs = passed
    return profile


def profile_sources(site: Site, output: MeasuredOutput) -> dict[str, SourceProfile]:
    """What each of the site's weather sources usually delivers, and how the ``output`` follows its wind."""
    profiles = {
        name: _source_profile(rows, site.hub_height_m, output) for name, rows in by_source(site.weather).items()
    }
    return {name: profile for name, profile in profiles.items() if profile}


def _normal_power(measurements: CheckedMeasurements) -> Array:
    """The power to fit curves to."""
    site = measurements.site
    available = measurements.available_power
    is_unusual = site.excluded(site.measurements.index) | available.estimated
    if available.declared.mean() < USUAL_SHARE:
        is_unusual |= available.declared
    return _without_long_stops(np.where(is_unusual, np.nan, available.power), site.step)


def learn_profile(
    site: Site,
    target: str,
    profile: InputProfile,
    until: pd.Timestamp,
    *,
    curves: bool,
    horizon: pd.Timedelta | None = None,
) -> InputProfile:
    """``profile`` with the ranges, curves and weather sources of the site's measurements, which end by ``until``.

    Without ``curves``, only the weather is described: a model that reads no measurements can infer nothing from them.
    Without the model's ``horizon``, weather that has no issue times is never judged against the output.
    """
    times = site.measurements.index
    measurements = check_measurements(on_times(site, target, times), profile, declared_by(times, until))
    power = _normal_power(measurements)
    if horizon is not None:
        profile = replace(profile, horizon_hours=horizon / HOUR)
    if curves:
        ranges = {
            str(name): values.quantile(RANGE_QUANTILES).tolist()
            for name, values in site.measurements.items()
            if values.notna().mean() > USUAL_SHARE
        }
        measured_curve = _power_curve(measurements.column(SPEED), power, CUT_OUT_MS)
        profile = replace(profile, knows_measurements=True, ranges=ranges, measured_curve=measured_curve)

    output = measurements.output(target, profile)
    sources = profile_sources(site, output)
    neighbour_sources = [profile_sources(neighbour, output) for neighbour in site.neighbours]
    profile = replace(profile, knows_weather=True, sources=sources, neighbour_sources=neighbour_sources)
    if curves and POWER in site.measurements:
        screened, _ = screen(site, Period(times[0], times[-1]), sources, output)
        forecast_speed = forecast_wind(screened, times, profile)
        profile = replace(profile, forecast_curve=_power_curve(forecast_speed, power, None))
    return profile
