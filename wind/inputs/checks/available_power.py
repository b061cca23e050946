"""The power that the wind could have given, had the whole site been available. Power is a share of rated power."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.downtime import DERATED, FLAT_SHARE, LIMITED, STOPPED, STORM, Downtime, infer_downtime
from wind.inputs.checks.flags import IDLE_SHARE
from wind.inputs.curves import read_curve
from wind.inputs.profile import InputProfile
from wind.inputs.weather import weather_at

LEAST_SHARE = 0.1
"""With less of the site available, its power says too little about the whole."""
TOLERANCE = 0.1


def speed_at(site: Site, issue_times: pd.DatetimeIndex, offsets: Array) -> Array:
    """(issue times, offsets): the forecast wind of all the site's sources; NaN where there is none."""
    return weather_at(site, issue_times, offsets).get("speed", np.full((len(issue_times), len(offsets)), np.nan))


def _wind(
    site: Site, times: pd.DatetimeIndex, speed: Array, wanted: Array, rules: InputProfile
) -> tuple[Array, Array, Array]:
    """The expected power, whether an anemometer tells it, and the wind as a share of the cut-out speed."""
    expected, stormy = np.full((2, len(times)), np.nan)
    if measured := rules.measured_curve:
        expected, stormy = read_curve(measured["curve"], speed), speed / measured["cut_out"]
    known = np.isfinite(expected)
    if (forecast := rules.forecast_curve) and (due := wanted & ~known).any():
        coming = speed_at(site, times[due], np.array([0]))[:, 0]
        expected[due], stormy[due] = read_curve(forecast["curve"], coming), coming / forecast["cut_out"]
    return expected, known, stormy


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
    def of(
        cls, site: Site, power: Array, speed: Array, rated: Array, rules: InputProfile, known_at: pd.DatetimeIndex
    ) -> Self:
        """From the sound ``power`` and ``speed`` at the site's times, and what was declared by ``known_at``."""
        times, given = site.measurements.index, np.isfinite(power)
        availability = site.available(times, known_at)
        share = availability.share(rated)
        limit = np.minimum(availability.lowest_limit_kw() / rated, 1)
        # A site that gives more than was declared has come back early.
        share = np.where(power > share * (1 + TOLERANCE) + 2 * IDLE_SHARE, 1, share)
        lost = (share < LEAST_SHARE) | (limit < LEAST_SHARE) & (power < LEAST_SHARE)
        capped = (limit < 1) & (np.abs(power - limit) <= 3 * FLAT_SHARE)
        power = np.where(share < 1, np.minimum(power / np.maximum(share, LEAST_SHARE), 1), power)

        expected, measured, stormy = _wind(site, times, speed, given, rules)
        found = Downtime.none(len(times))
        if rules.knows_measurements:
            found = infer_downtime(np.where(lost | capped, np.nan, power), expected, measured, stormy, site.step)
        lost |= np.isin(found.kind, (STOPPED, STORM))
        capped |= (found.kind == LIMITED) & (power >= found.limit - 3 * FLAT_SHARE)
        derated = found.kind == DERATED
        power = np.select(
            [~given, lost, capped, derated],
            [np.nan, expected, np.fmax(power, expected), np.minimum(power / np.maximum(found.share, LEAST_SHARE), 1)],
            power,
        )
        declared = (share < 1) | (limit < 1)
        return cls(power, declared, lost | derated, lost & ~measured, found, np.where(measured, stormy, np.nan))
