"""The power that the wind could have given, had the whole site been available. Power is a share of rated power."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind.core.availability import Availability
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.downtime import SET_POINT_TOLERANCE, Downtime, DowntimeKind, ExpectedPower, infer_downtime
from wind.inputs.checks.flags import IDLE_SHARE
from wind.inputs.checks.runs import hub_wind_columns
from wind.inputs.curves import read_curve
from wind.inputs.profile import InputProfile, PowerCurve
from wind.inputs.weather import SourceReading, weather_at

# Both were chosen by hand.
LEAST_SHARE = 0.1
"""With less of the site available, its power says too little about the whole."""
OUTAGE_TOLERANCE = 0.1
"""A site may give this much more than an outage leaves, as a share of that, before it counts as back early."""


def forecast_wind(site: Site, times: pd.DatetimeIndex, profile: InputProfile) -> Array:
    """The newest forecast wind for each time, as the mean of the sources of training, from the columns of then."""
    readings = []
    for name, source in profile.sources.items():
        columns = hub_wind_columns(source["columns"], site.hub_height_m)
        if not columns and POWER in source["columns"]:
            columns = [POWER]
        if columns:
            reading = SourceReading(
                name=name,
                columns=columns,
                hub_height_m=site.hub_height_m,
                rated_kw=None,
                scale=None,
                offsets={},
                weight=1,
            )
            readings.append(reading)
    weather = weather_at(site, times, np.array([0]), sources=readings)
    return weather["speed"][:, 0] if "speed" in weather else np.full(len(times), np.nan)


def expected_power(speed: Array, curve: PowerCurve | None, *, is_measured: bool) -> ExpectedPower:
    """What a measured or forecast wind allows. Without a ``curve``, that is not known."""
    if curve is None:
        unknown = np.full(len(speed), np.nan)
        return ExpectedPower(unknown, np.zeros(len(speed), bool), unknown)
    power = read_curve(curve["curve"], speed)
    return ExpectedPower(power, np.isfinite(power) & is_measured, speed / curve["cut_out"])


class DeclaredPower(NamedTuple):
    """The measured power, with declared outages and set points allowed for."""

    power: Array
    """Scaled up to the whole site where a part of it was out."""
    declared: Array
    """Where an outage or a set point had been declared."""
    shut_down: Array
    """Where that leaves too little of the site to tell anything."""
    at_set_point: Array

    @classmethod
    def of(cls, power: Array, availability: Availability, rated_kw: Array) -> Self:
        share = availability.share(rated_kw)
        is_back_early = power > share * (1 + OUTAGE_TOLERANCE) + 2 * IDLE_SHARE
        share = np.where(is_back_early, 1, share)
        limit = np.minimum(availability.lowest_limit_kw(rated_kw) / rated_kw, 1)
        return cls(
            power=np.where(share < 1, _scaled_up(power, share), power),
            declared=(share < 1) | (limit < 1),
            shut_down=(share < LEAST_SHARE) | ((limit < LEAST_SHARE) & (power < LEAST_SHARE)),
            at_set_point=(limit < 1) & (np.abs(power - limit) <= SET_POINT_TOLERANCE),
        )

    @property
    def unrestricted(self) -> Array:
        """``power`` where it should follow the wind, and else NaN."""
        return np.where(self.shut_down | self.at_set_point, np.nan, self.power)


def _scaled_up(power: Array, share: Array) -> Array:
    return np.asarray(np.minimum(power / np.maximum(share, LEAST_SHARE), 1))


@dataclass(frozen=True)
class AvailablePower:
    power: Array
    declared: Array
    """Where an outage or a set point had been declared."""
    estimated: Array
    """Where the power is no measurement of what the wind gave, and so nothing to learn from."""
    from_forecast_wind: Array
    """Where that estimate comes from forecast wind."""
    downtime: Downtime
    cut_out_ratio: Array
    """The measured wind as a share of the cut-out speed."""

    @classmethod
    def of(cls, declared: DeclaredPower, expected: ExpectedPower, profile: InputProfile, step: pd.Timedelta) -> Self:
        """Infer the undeclared downtime, and estimate what the site would have given without any."""
        power = declared.power
        if profile.knows_measurements:
            downtime = infer_downtime(declared.unrestricted, expected, step)
            # A verdict is held through steps that tell nothing, but a declaration takes its place.
            is_explained = (declared.shut_down | declared.at_set_point) & (downtime.kind != DowntimeKind.STORM)
            downtime.mark(is_explained, DowntimeKind.NONE, steps=np.zeros(len(power), int))
        else:
            downtime = Downtime.none(len(power))

        # A stop and a storm leave a share of 0.
        shut_down = declared.shut_down | (downtime.share < LEAST_SHARE)
        is_derated = downtime.kind == DowntimeKind.DERATED
        at_set_point = declared.at_set_point | (power >= downtime.limit - SET_POINT_TOLERANCE)

        available = np.where(is_derated, _scaled_up(power, downtime.share), power)
        available = np.where(at_set_point, np.fmax(power, expected.power), available)
        available = np.where(shut_down, expected.power, available)
        return cls(
            power=np.where(np.isfinite(power), available, np.nan),
            declared=declared.declared,
            estimated=shut_down | is_derated,
            from_forecast_wind=shut_down & ~expected.is_measured,
            downtime=downtime,
            cut_out_ratio=np.where(expected.is_measured, expected.cut_out_ratio, np.nan),
        )
