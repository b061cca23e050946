"""Which of a site's weather runs can be believed, and how far the others reach.

A run is judged when it arrives, by itself, by earlier runs and by what had been measured by then.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.core.site import Site
from wind.core.state import Array
from wind.core.weather_runs import KEYS, by_source
from wind.inputs.checks.flags import LIMITS
from wind.inputs.profile import SourceProfile
from wind.inputs.weather import LONGEST_GAP, source_speed
from wind.inputs.weather_columns import wind_levels

HOUR, DAY = pd.Timedelta(hours=1).value, pd.Timedelta(days=1).value
WINDOW_DAYS = (2, 5, 20)
MEMORY = pd.Timedelta(days=WINDOW_DAYS[-1] + 3)
"""The weather that a verdict may rest on."""
MARKERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0, 9999.0, 9999.9, 99999.0)
JUMP, JUMP_MS = 1.7, 2.0
"""Two runs' mean winds for the same hours do not differ by this factor and this much. Knots against m/s do, by 1.94."""
RELATED, UNRELATED, RELATION_DAYS = 0.6, 0.05, 14
SOUND, EMPTY, FLAT, SCALED, ASTRAY = range(5)
CAUSES = {
    EMPTY: "lacks the wind columns that the model was trained on, or holds markers or impossible values in them",
    FLAT: "gives the same wind at every hour",
    SCALED: "gives wind on another scale than in training, as after a change of unit to or from km/h or knots",
    ASTRAY: "no longer follows what is measured, as after a change of place or time zone",
}


def _ticks(times: pd.Series | pd.Index) -> Array:
    return np.asarray(pd.DatetimeIndex(times).as_unit("ns").asi8)


def _possible(rows: pd.DataFrame) -> pd.DataFrame:
    """``rows`` without markers and impossible values."""
    strongest = LIMITS["wind_speed_ms"][1]
    wind = {name: (-strongest, strongest) for level in wind_levels(rows.columns, None) for name in level[:2]}
    changed = {}
    for name in rows.columns.difference(KEYS):
        values, (low, high) = rows[name].to_numpy(), (wind | LIMITS).get(name, (-1e19, 1e19))
        # The other quantities of a run may be in any unit, such as K or Pa, so only wind has limits.
        wrong = np.isin(values, MARKERS) | ((values < low) | (values > high) if name in wind else np.abs(values) > 1e19)
        if wrong.any():
            changed[name] = np.where(wrong, np.nan, values)
    return rows.assign(**changed) if changed else rows


@dataclass(frozen=True)
class _Runs:
    """One source's rows as arrays. Without issue times, each day counts as a run."""

    dated: bool
    issued: Array
    run: Array
    valid: Array
    speed: Array
    given: Array

    @classmethod
    def of(cls, site: Site, rows: pd.DataFrame) -> Self:
        valid, dated = _ticks(rows["valid_time"]), "issue_time" in rows and bool(rows["issue_time"].notna().all())
        issued, run = np.unique(_ticks(rows["issue_time"]) if dated else valid // DAY * DAY, return_inverse=True)
        speed = source_speed(rows, site.hub_height_m, site.nameplate(pd.DatetimeIndex(rows["valid_time"])))
        windy = bool(wind_levels(rows.columns, None))
        given = np.isfinite(speed) if windy else rows.drop(columns=KEYS, errors="ignore").notna().any(axis=1).to_numpy()
        # A power forecast may well stay at zero or at rated power, so its level tells nothing.
        return cls(dated, issued, run, valid, speed if windy else np.full(len(rows), np.nan), given)

    def total(self, values: Array) -> Array:
        return np.bincount(self.run, np.nan_to_num(values), len(self.issued))

    def means(self) -> Array:
        counts = self.total(np.isfinite(self.speed))
        return np.where(counts > 0, self.total(self.speed) / np.maximum(counts, 1), np.nan)

    def flat(self) -> Array:
        spread = self.total(np.abs(self.speed - self.means()[self.run]))
        return (self.total(np.isfinite(self.speed)) >= 4) & (spread < 1e-9)

    def scales(self, sound: Array) -> Array:
        """Each run's unit over that of the first, from the jumps between runs that cover the same hours."""
        hours, places = np.unique(self.valid, return_inverse=True)
        earlier, scales, scale = np.full(len(hours), np.nan), np.ones(len(self.issued)), 1.0
        bounds = np.searchsorted(self.run, np.arange(len(self.issued) + 1))
        for index in range(len(scales)):
            if sound[index]:
                rows = slice(bounds[index], bounds[index + 1])
                new, old = self.speed[rows] / scale, earlier[places[rows]]
                both = np.isfinite(new + old)
                if both.sum() >= 4 and abs(np.mean(new[both] - old[both])) * scale > JUMP_MS:
                    jump = (new[both].sum() + 1e-9) / (old[both].sum() + 1e-9)
                    throughout = np.mean((new[both] > old[both]) == (jump > 1)) > 0.9
                    scale *= jump if throughout and max(jump, 1 / jump) > JUMP else 1
                earlier[places[rows]] = self.speed[rows] / scale
            scales[index] = scale
        return scales

    def pairs(self, target: pd.Series) -> tuple[Array, Array, Array]:
        """Valid times, the newest forecast wind for each, and the measured target."""
        rows = np.flatnonzero(np.isfinite(self.speed) & (self.issued[self.run] <= self.valid))[::-1]
        times, newest = np.unique(self.valid[rows], return_index=True)
        places = np.searchsorted(_ticks(target.index), times)
        inside = (places > 0) & (places < len(target))
        measured = np.where(inside, target.to_numpy()[np.minimum(places, len(target) - 1)], np.nan)
        known = np.isfinite(measured)
        return _ticks(target.index)[places[known]], self.speed[rows[newest]][known], measured[known]


def _window_sums(times: Array, values: Array, ends: Array, days: float) -> Array:
    totals = np.concatenate([np.zeros((*values.shape[:-1], 1)), np.cumsum(values, axis=-1)], axis=-1)
    first, last = (np.searchsorted(times, edge, side="right") for edge in (ends - int(days * DAY), ends))
    return totals[..., last] - totals[..., first]


def _rescaled(runs: _Runs, sound: Array, profile: SourceProfile) -> Array:
    """Whether the recent wind, brought to each run's unit, is out of all proportion to that in training."""
    scales = runs.scales(sound) if runs.dated else np.ones(len(sound))
    levels = np.where(sound, runs.means() / scales / (profile["mean_speed"] or np.nan), 0)
    wrong, drifts = np.zeros(len(sound), bool), []
    for days in WINDOW_DAYS:
        total, count = _window_sums(runs.issued, np.array([levels, sound]), runs.issued, days)
        ratio = scales * total / np.maximum(count, 1)
        drifts.append(np.log(np.maximum(ratio, 1e-9)))
        first = np.searchsorted(runs.issued, runs.issued - days * DAY, side="right")
        seen = np.minimum(days, (runs.issued - runs.issued[first]) / DAY + 1)
        limit = 1.7 + 3 / seen + 20 / profile["days"]
        wrong |= (ratio > limit) & (runs.dated | (levels > 1.3)) | (ratio < limit**-1.5) & (runs.dated | (levels < 0.6))
    # After a jump, the question is only which side of it has the unit of training.
    jump = np.log(scales / scales[np.maximum(first - 1, 0)])
    return wrong | (drifts[-1] * jump > jump**2 / 2) & (drifts[1] * jump > jump**2 / 4)


def _astray(runs: _Runs, target: pd.Series, delay: pd.Timedelta) -> Array:
    times, x, y = runs.pairs(target)
    terms = np.array([np.ones(len(x)), x, y, x * x, y * y, x * y])
    n, sx, sy, xx, yy, xy = _window_sums(times, terms, runs.issued - delay.value, RELATION_DAYS)
    spread = np.sqrt(np.maximum((n * xx - sx**2) * (n * yy - sy**2), 1e-12))
    spacing = np.median(np.diff(times)) if len(times) > 1 else 0
    varied = n * yy - sy**2 > (0.2 * sy) ** 2
    return (n * spacing >= RELATION_DAYS * DAY / 2) & varied & ((n * xy - sx * sy) / spread < UNRELATED)


def profile_sources(site: Site, target: pd.Series | None = None) -> dict[str, SourceProfile]:
    """What each source usually delivers. ``target`` has the measurements that follow the wind."""
    profiles = {}
    for name, rows in by_source(site.weather).items():
        rows = _possible(rows).dropna(axis=1, how="all")
        runs = _Runs.of(site, rows)
        if not runs.given.any():
            continue
        means, gaps = runs.means()[~runs.flat()], np.diff(runs.issued) / HOUR
        _, forecast, measured = runs.pairs(target) if target is not None else (None, (), ())
        related = len(forecast) > 200 and np.std(forecast) > 0 < np.std(measured)
        profiles[name] = SourceProfile(
            columns=[column for column in rows if column not in KEYS],
            mean_speed=float(np.nanmedian(means)) if np.nansum(means) > 0 else None,
            gap_hours=float(np.quantile(gaps, 0.9)) if len(gaps) else 24.0,
            days=float(np.ptp(runs.valid) / DAY + 1),
            correlation=float(np.corrcoef(forecast, measured)[0, 1]) if related else None,
        )
    return profiles


@dataclass(frozen=True)
class WeatherFeed:
    """What one source had delivered at any time. Times are in nanoseconds."""

    dated: bool
    issued: Array
    delay: int
    verdicts: Array
    valid: Array
    """The valid times that sound runs give, ascending."""
    reach: Array
    """The last valid time of the sound runs, up to each run."""
    gap_hours: float

    def newest(self, times: Array, *, sound: bool = False) -> Array:
        """The index of the newest run that had arrived at each time; -1 if none had."""
        places = np.searchsorted(self.issued + self.delay * self.dated, times, side="right")
        indices = np.where((self.verdicts == SOUND) | (not sound), np.arange(len(self.issued)), -1)
        return np.append(-1, np.maximum.accumulate(indices))[places]

    def overdue_hours(self, times: Array) -> Array:
        """For how much longer than usual no sound run has arrived. Weather without issue times is always due."""
        if not self.dated:
            return np.full(len(times), np.inf)
        return (
            times - np.append(self.issued + self.delay, -np.inf)[self.newest(times, sound=True)]
        ) / HOUR - self.gap_hours

    def covers(self, times: Array, valid: Array) -> Array:
        """Whether what had arrived at each of ``times`` gives each of its (times, leads) ``valid`` times."""
        if not len(self.valid):
            return np.zeros(valid.shape, bool)
        if self.dated:
            return (valid >= self.valid[0]) & (
                valid <= np.append(self.reach, self.valid[0] - 1)[self.newest(times), None]
            )
        after = np.minimum(np.searchsorted(self.valid, valid), len(self.valid) - 1)
        close = self.valid[after] - self.valid[np.maximum(after - 1, 0)] <= LONGEST_GAP.value
        return (self.valid[after] == valid) | close & (valid >= self.valid[0]) & (valid <= self.valid[-1])


def _screen(
    site: Site, name: str, rows: pd.DataFrame, profile: SourceProfile | None, target: pd.Series | None
) -> tuple:
    """A source's rows that can be believed, and its ``WeatherFeed``."""
    rows = _possible(rows)
    keys = [key for key in KEYS if key in rows]
    runs = _Runs.of(site, rows.reindex(columns=[*keys, *profile["columns"]]) if profile else rows)
    verdicts = np.select([runs.total(runs.given) == 0, runs.flat()], [EMPTY, FLAT], SOUND)
    if profile and profile["mean_speed"]:
        verdicts[(verdicts == SOUND) & _rescaled(runs, verdicts == SOUND, profile)] = SCALED
    if profile and target is not None and runs.dated and (profile["correlation"] or 0) > RELATED:
        verdicts[(verdicts == SOUND) & _astray(runs, target, site.measurement_delay)] = ASTRAY
    kept = (verdicts == SOUND)[runs.run]
    usable, reach = kept & runs.given, np.full(len(verdicts), np.iinfo(np.int64).min)
    np.maximum.at(reach, runs.run[usable], runs.valid[usable])
    feed = WeatherFeed(
        runs.dated,
        runs.issued,
        site.delay_of(name).value,
        verdicts,
        np.unique(runs.valid[usable]),
        np.maximum.accumulate(reach),
        profile["gap_hours"] if profile else 24.0,
    )
    return rows if kept.all() else rows[kept], feed


def screen(
    site: Site, times: pd.DatetimeIndex, profiles: Mapping[str, SourceProfile] | None, target: pd.Series | None = None
) -> tuple[Site, dict[str, WeatherFeed]]:
    """The site with only the weather that can be believed and that bears on ``times``, and each source's feed."""
    if site.weather is None:
        return copy(site), {}
    table, screened = site.weather, copy(site)
    table = table[table["valid_time"].between(times[0] - MEMORY, times[-1] + MEMORY)]
    parts, feeds = [], {}
    for name, rows in by_source(table).items() if len(table) else ():
        rows, feeds[name] = _screen(site, name, rows, (profiles or {}).get(name), target)
        parts.append(rows.assign(source=name) if "source" in table else rows)
    table = pd.concat(parts).reindex(columns=table.columns) if parts else table
    screened.weather = table if len(table) else None
    return screened, feeds
