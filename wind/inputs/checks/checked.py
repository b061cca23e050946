"""All the checks of a site's inputs, in their order.

1. Impossible and stuck values.
2. Declared availability.
3. Sensors and undeclared downtime, together.
4. The weather, against the output that those three leave.
5. Undeclared downtime where there is no anemometer, against the weather that passed.

A verdict rests only on what had arrived by its time, and on no more of the past than ``lookback`` says.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from wind.core.periods import Period
from wind.core.schema import DIRECTION, POWER, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks import downtime
from wind.inputs.checks.available_power import AvailablePower, expected_power, forecast_wind
from wind.inputs.checks.downtime import ExpectedPower
from wind.inputs.checks.feed import WeatherFeed
from wind.inputs.checks.measurements import (
    CheckedMeasurements,
    check_measurements,
    output_lookback_steps,
    validity_lookback_steps,
)
from wind.inputs.checks.runs import MeasuredOutput
from wind.inputs.checks.weather import WEATHER_LOOKBACK, screen
from wind.inputs.profile import InputProfile, SourceProfile


@dataclass(frozen=True)
class CheckedInputs:
    """Every array has a value for each of the times that were checked. Power is a share of rated power."""

    site: Site
    """On those times, with only the weather that passed, and so for its neighbours."""
    feeds: dict[str, WeatherFeed]
    values: dict[str, Array]
    """The valid measurements. Power is the available power, and the direction is its sine and cosine."""
    rejections: dict[str, Array]
    """The ``Rejection`` of each measurement, by column."""
    target_is_valid: Array
    off_curve: Array
    """Where the power is a stop or an outlier of the power curve, which a recipe may mask."""
    available_power: AvailablePower
    excluded: Array
    """Where the target is not to be learnt from."""
    outcomes: Array
    """The target where it is to be learnt from."""

    def column(self, name: str) -> Array:
        """One of ``values``; all NaN if the site lacks it."""
        return self.values[name] if name in self.values else np.full(len(self.outcomes), np.nan)


def _downtime_lookback(profile: InputProfile, step: pd.Timedelta) -> pd.Timedelta:
    if not profile.knows_measurements:
        return pd.Timedelta(0)
    evidence = downtime.WITH_FORECAST_WIND if profile.forecast_curve else downtime.WITH_ANEMOMETER
    return downtime.lookback_steps(step, evidence) * step


def lookback(profile: InputProfile, step: pd.Timedelta) -> pd.Timedelta:
    """How far before a time the measurements, and the valid times of weather, lie that its verdicts can depend on."""
    if profile.sources or any(profile.neighbour_sources):
        before_downtime = WEATHER_LOOKBACK + output_lookback_steps(step) * step
    else:
        before_downtime = validity_lookback_steps(step) * step
    return before_downtime + _downtime_lookback(profile, step)


def on_times(site: Site, target: str, times: pd.DatetimeIndex) -> Site:
    """The site with a row for each of ``times``, and a column for the target."""
    columns = sorted({*site.measurements.columns, TARGET_COLUMNS[target]})
    return site.with_measurements(site.measurements.reindex(times, columns=columns))


def declared_by(times: pd.DatetimeIndex, trained_until: pd.Timestamp | None) -> pd.DatetimeIndex:
    """An outage that was declared by ``trained_until`` counts at all earlier times. A later one, from when it was."""
    if trained_until is None or times[0] >= trained_until:
        return times
    return times.where(times > trained_until, trained_until)


def _with_earlier_steps(site: Site, times: pd.DatetimeIndex, duration: pd.Timedelta) -> pd.DatetimeIndex:
    """``times``, from ``duration`` earlier or from just before the first measurement."""
    if site.measurements.empty:
        return times
    measured_before = times[0] - site.measurements.index[0] + site.step
    steps = max(min(duration, measured_before) // site.step, 0)
    return pd.date_range(end=times[-1], periods=len(times) + steps, freq=site.step, unit="ns")


def _last_steps(value: Any, count: int) -> Any:
    """An array without all but its last ``count`` values, or a dictionary or dataclass of such arrays."""
    if isinstance(value, dict):
        return {name: _last_steps(each, count) for name, each in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{field.name: _last_steps(getattr(value, field.name), count) for field in fields(value)})
    return value[-count:]


def _sources_with_curves(profile: InputProfile) -> dict[str, SourceProfile]:
    """A model of format 2 may have one curve for the mean wind of all sources. It is scaled to each source's wind."""
    speeds = {name: source["mean_speed"] for name, source in profile.sources.items() if source["mean_speed"]}
    sources = {name: source.copy() for name, source in profile.sources.items()}
    if profile.forecast_curve:
        curve_speeds, shares = profile.forecast_curve["curve"]
        for name, speed in speeds.items():
            sources[name].setdefault("curve", np.array([curve_speeds * speed / fmean(speeds.values()), shares]))
    return sources


def _screen_all(
    site: Site, period: Period, profile: InputProfile, output: MeasuredOutput
) -> tuple[Site, dict[str, WeatherFeed]]:
    """The neighbours' weather is judged against this site's output too, since that is what it has to predict."""
    screened, feeds = screen(site, period, _sources_with_curves(profile), output)
    neighbours = []
    for index, neighbour in enumerate(site.neighbours):
        sources = profile.neighbour_sources[index] if index < len(profile.neighbour_sources) else {}
        neighbours.append(screen(neighbour, period, sources, output)[0])
    screened.neighbours = tuple(neighbours)
    return screened, feeds


def _with_forecast_wind(
    measurements: CheckedMeasurements, screened: Site, start: pd.Timestamp, profile: InputProfile
) -> AvailablePower:
    """The available power, where from ``start`` on the forecast wind stands in for a missing anemometer."""
    times = screened.measurements.index
    by_anemometer = measurements.expected_power
    is_needed = np.isfinite(measurements.column(POWER)) & ~by_anemometer.is_measured & (times >= start)
    if profile.forecast_curve is None or not is_needed.any():
        return measurements.available_power
    speed = np.full(len(times), np.nan)
    speed[is_needed] = forecast_wind(screened, times[is_needed], profile)
    by_forecast = expected_power(speed, profile.forecast_curve, is_measured=False)
    expected = ExpectedPower(
        power=np.where(is_needed, by_forecast.power, by_anemometer.power),
        is_measured=by_anemometer.is_measured,
        cut_out_ratio=np.where(is_needed, by_forecast.cut_out_ratio, by_anemometer.cut_out_ratio),
    )
    return AvailablePower.of(measurements.declared_power, expected, profile, screened.step)


def check_inputs(
    site: Site, target: str, profile: InputProfile, times: pd.DatetimeIndex, trained_until: pd.Timestamp | None = None
) -> CheckedInputs:
    """Check the site at ``times``, which are consecutive steps of its grid.

    The checks read the site from ``lookback`` before the first of them, so a verdict is the same wherever they start.
    An outage that was declared by ``trained_until`` counts at all earlier times. A later one counts from when it was.
    """
    read_times = _with_earlier_steps(site, times, lookback(profile, site.step))
    site = on_times(site, target, read_times)
    measurements = check_measurements(site, profile, declared_by(read_times, trained_until))

    weather_start = times[0] - _downtime_lookback(profile, site.step)
    screened = site
    feeds: dict[str, WeatherFeed] = {}
    if any(each.weather is not None for each in (site, *site.neighbours)):
        period = Period(weather_start, times[-1])
        screened, feeds = _screen_all(site, period, profile, measurements.output(target, profile))
    available = _with_forecast_wind(measurements, screened, weather_start, profile)

    column = TARGET_COLUMNS[target]
    values = dict(measurements.valid)
    outcomes = measurements.possible[column]
    excluded = site.excluded(read_times)
    if POWER in values:
        values[POWER] = available.power
    if column == POWER:
        outcomes = np.where(np.isnan(measurements.valid[POWER]), outcomes, available.power)
        excluded |= available.estimated

    count = len(times)
    values = _last_steps(values, count)
    if DIRECTION in values:
        angle = np.deg2rad(values.pop(DIRECTION))
        values["direction_sin"] = np.sin(angle)
        values["direction_cos"] = np.cos(angle)
    return CheckedInputs(
        site=screened.with_measurements(site.measurements.iloc[-count:]),
        feeds=feeds,
        values=values,
        rejections=_last_steps(measurements.rejections, count),
        target_is_valid=np.isfinite(measurements.valid[column][-count:]),
        off_curve=measurements.off_curve[-count:],
        available_power=_last_steps(available, count),
        excluded=excluded[-count:],
        outcomes=np.where(excluded, np.nan, outcomes)[-count:],
    )
