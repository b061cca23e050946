"""A forecast made elsewhere, such as a vendor's, matched to the rows of a backtest."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.periods import Intervals
from wind.core.schema import TARGET_COLUMNS, TARGET_UNITS, quantile_column
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import format_duration
from wind.evaluate.scores import ALL, Observations
from wind.products.regridding import mean_over
from wind.readers import ReaderOptions, read_forecasts
from wind.readers.columns import vocabulary
from wind.readers.columns.units import Unit, find_unit

_TIMES = ["issue_time", "valid_time"]
_BOOKKEEPING = ("lead_minutes", "fallback", "site", "model", "model_version", "target")
_LEVEL = re.compile(
    r"(?<![a-z])(?:quantile|percentile|q|p)[ _]?(?P<named>\d+(?:[._]\d+)?)(?!\d)"
    r"|^(?P<fraction>0\.\d+)$"
    r"|^(?P<percentage>\d+(?:\.\d+)?) ?%$"
)
_POINT_WORDS = frozenset({"point", "mean", "expected", "deterministic", "value"}) | vocabulary.FORECAST
_WRONG_SCALE = 10
"""A forecast that is off by more than this factor throughout is taken to be in another unit."""


@dataclass(frozen=True)
class Outside:
    """One outside forecast of a site, in the target's unit."""

    name: str
    file: str
    table: pd.DataFrame
    """``issue_time`` if it is known, ``valid_time``, ``point``, and a column for each of ``levels``."""
    levels: tuple[float, ...]
    notes: tuple[str, ...]
    step: pd.Timedelta
    """The time between its valid times."""

    def matched(self, observations: Observations) -> tuple[Array, Array]:
        """For each of our forecasts, its point and quantiles (issue times, leads, 1 + levels) and its age in minutes.

        That is the latest which had been issued by our issue time for the same valid time; NaN if there is none.
        """
        shape = observations.observed.shape
        issued = observations.issue_times.repeat(shape[1])
        leads = np.tile(np.arange(1, shape[1] + 1), shape[0]) * observations.step.to_timedelta64()
        ours = pd.DataFrame({"ours": issued, "valid_time": issued + leads})
        if "issue_time" in self.table:
            theirs = self.table.sort_values("issue_time")
            found = pd.merge_asof(ours, theirs, left_on="ours", right_on="issue_time", by="valid_time")
            ages = ((found["ours"] - found["issue_time"]) / pd.Timedelta(minutes=1)).to_numpy()
        else:
            found = ours.merge(self.table, how="left", on="valid_time")
            ages = np.full(len(ours), np.nan)
        values = found[["point", *map(quantile_column, self.levels)]].to_numpy(float)
        return values.reshape(*shape, -1), ages.reshape(shape)

    def mean_over(self, edges: pd.DatetimeIndex, gate: pd.Timestamp) -> Array:
        """Its point forecast as means between each two ``edges``, from its latest values that were issued by ``gate``.

        An interval that it does not cover in full is NaN.
        """
        rows = self.table[self.table["valid_time"].between(edges[0], edges[-1] + self.step)]
        if "issue_time" in rows:
            rows = rows[rows["issue_time"] <= gate].sort_values("issue_time")
        point = rows.groupby("valid_time")["point"].last()
        return mean_over(point.asfreq(self.step), self.step, Intervals.between(edges))

    @property
    def span_text(self) -> str:
        valid = self.table["valid_time"]
        return f"It is valid from {valid.min():%Y-%m-%d %H:%M} to {valid.max():%Y-%m-%d %H:%M} UTC."

    def check(self, observations: Observations) -> None:
        """Refuse a forecast that has none of the rows, or that cannot be in the target's unit."""
        values, _ = self.matched(observations)
        point = values[..., 0]
        shared = observations.periods[ALL] & np.isfinite(point)
        if not shared.any():
            issues = observations.issue_times
            raise InputError(
                f"{self.file}: '{self.name}' has none of the backtest's rows. {self.span_text} Ours are issued from "
                f"{issues[0]:%Y-%m-%d %H:%M} to {issues[-1]:%Y-%m-%d %H:%M}. A row counts if its valid time is on the "
                f"site's {format_duration(observations.step)} grid and it was issued no later than ours; "
                "check its times, --test and --horizon."
            )
        measured = observations.observed
        self.check_scale(point[shared], measured[shared], observations.capacity[shared].max(), np.nanmax(measured))

    def check_scale(self, point: Array, measured: Array, capacity: float, highest_measured: float) -> None:
        """Refuse point forecasts that cannot be in the unit of what was ``measured`` at their times."""
        # In a calm or an outage a good forecast may be far above the measurements, but not above the capacity.
        highest_plausible = capacity
        if highest_measured > 0:
            highest_plausible = min(capacity, _WRONG_SCALE * highest_measured)
        is_too_high = point.mean() > 2 * highest_plausible
        is_too_low = 0 < _WRONG_SCALE * point.max() < measured.mean()
        if is_too_high or is_too_low:
            raise InputError(
                f"{self.file}: '{self.name}' averages {point.mean():.4g} where the measurements average "
                f"{measured.mean():.4g}; put its unit in each header, as in point_mw or 'q10 (MW)'."
            )


def _level(header: str) -> float | None:
    """The level that a header names: ``q05``, ``P90``, ``q97_5``, ``quantile_0.1``, ``0.1`` or ``10%``."""
    match = _LEVEL.search(header.strip().lower())
    if not match:
        return 0.5 if "median" in _words(header) else None
    text = next(filter(None, match.groups())).replace("_", ".")
    is_fraction = re.fullmatch(r"0\.\d+", text) and not match["percentage"]
    level = float(text) if is_fraction else float(text) / 100
    return round(level, 6) if 0 < level < 1 else None


def _words(header: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).lower()))


def _unit(header: str, column: str) -> Unit | None:
    texts = [*re.findall(r"[(\[](.+?)[)\]]", header), *re.split(r"[ _]+", header)]
    return next((unit for text in texts if (unit := find_unit(column, text))), None)


def _point_header(headers: Iterable[str], column: str) -> str | None:
    """The one header that can be the point forecast: by its name, or because there is no other."""
    rivals = frozenset().union(*(words for name, words in vocabulary.QUANTITIES.items() if name != column))
    headers = [header for header in headers if not _words(header) & (vocabulary.MEASURED | rivals)]
    tests = (
        lambda header: "point" in _words(header),
        lambda header: _words(header) & _POINT_WORDS,
        lambda header: _words(header) & vocabulary.QUANTITIES[column] or _unit(header, column),
    )
    for test in tests:
        headers = list(filter(test, headers)) or headers
    if len(headers) > 1:
        raise InputError(f"any of {', '.join(headers)} could be the forecast; name its column 'point'.")
    return headers[0] if headers else None


def _mostly_above(first: Array, second: Array) -> bool:
    return bool((first > second).sum() > (first < second).sum())


def _values(rows: pd.DataFrame, site: Site, target: str, notes: list[str]) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """``point`` and the quantile columns in the target's unit, and the levels."""
    column = TARGET_COLUMNS[target]
    numbers = rows.drop(columns=[*_TIMES, *_BOOKKEEPING], errors="ignore").select_dtypes("number")
    numbers = numbers.dropna(axis=1, how="all")
    named = {header: level for header in numbers if (level := _level(header))}
    quantiles = {level: header for header, level in sorted(named.items(), key=lambda pair: pair[1])}
    if len(quantiles) < len(named):
        raise InputError(f"two of {', '.join(named)} name the same quantile; keep one column for each.")
    others = [header for header in numbers if header not in named]
    if quantiles:  # Beside quantiles, a column that does not say that it is the forecast may be anything.
        others = [each for each in others if _words(each) & (_POINT_WORDS | vocabulary.QUANTITIES[column])]
    point = _point_header(others, column) or quantiles.get(0.5)
    if point is None:
        raise InputError(f"it has no point forecast or median of {target.replace('_', ' ')}; name a column 'point'.")
    headers = [point, *quantiles.values()]
    units = [_unit(header, column) for header in headers]
    stated = next(filter(None, units), None)
    values = np.column_stack(
        [_converted(rows, header, unit or stated, site) for header, unit in zip(headers, units, strict=True)]
    )
    levels = tuple(quantiles)
    if len(levels) > 1 and _mostly_above(values[:, 1], values[:, -1]):
        levels = tuple(round(1 - level, 6) for level in reversed(levels))
        values[:, 1:] = values[:, :0:-1].copy()
        notes.append(f"Its {headers[1]} lies above its {headers[-1]}, so they are read as chances of being exceeded.")
    if point != "point":
        notes.append(
            f"Its point forecast is the column '{point}', in {stated.name if stated else TARGET_UNITS[target]}."
        )
    return pd.DataFrame(values, rows.index, ["point", *map(quantile_column, levels)]), levels


def _converted(rows: pd.DataFrame, header: str, unit: Unit | None, site: Site) -> Array:
    values = rows[header].to_numpy(float)
    valid = pd.DatetimeIndex(rows["valid_time"])
    if unit is None:
        return values
    if unit.of_capacity:
        if site.capacity_kw is None:
            raise InputError(f"'{header}' is a share of the capacity; give site '{site.name}' a capacity_kw.")
        values = values * site.capacity(valid)
    values = values * unit.factor
    if unit.energy:
        return values / (_step(valid, site) / pd.Timedelta(hours=1))
    return values


def _step(valid: pd.DatetimeIndex, site: Site) -> pd.Timedelta:
    steps = valid.unique().sort_values().to_series().diff().dropna()
    return steps.mode().iloc[0] if len(steps) else site.step


def _forecast(name: str, file: str, rows: pd.DataFrame, site: Site, target: str, notes: list[str]) -> Outside:
    if "site" in rows and (named := str(rows["site"].iloc[0])) != site.name:
        notes.append(f"Its site is '{named}', and it is scored against '{site.name}'.")
    values, levels = _values(rows, site, target, notes)
    keys = [key for key in _TIMES if key in rows]
    table = pd.concat([rows[keys], values.where(np.isfinite(values))], axis=1).dropna().drop_duplicates()
    if table.empty:
        raise InputError("none of its rows has a time and every value; remove the empty columns.")
    if (repeated := table.duplicated(keys)).any():
        raise InputError(
            f"it has different forecasts for {table.loc[repeated, 'valid_time'].iloc[0]:%Y-%m-%d %H:%M} UTC; "
            "tell them apart with an issue_time, site or model column."
        )
    if "issue_time" not in keys:
        notes.append("It has no issue times, so it counts as known in advance at every lead.")
    step = _step(pd.DatetimeIndex(table["valid_time"]), site)
    return Outside(name, file, table, levels, tuple(notes), step)


def _own_rows(table: pd.DataFrame, site: Site, target: str) -> pd.DataFrame:
    """A file of several sites, or of both targets, names them in a ``site`` and a ``target`` column."""
    for column, wanted in (("site", site.name), ("target", target)):
        if column in table and (table[column].nunique() > 1 or table[column].isin(list(TARGET_COLUMNS)).all()):
            found = ", ".join(map(str, table[column].dropna().unique()[:10]))
            table = table[table[column].astype(str) == wanted]
            if table.empty:
                raise InputError(f"its {column} column has no '{wanted}', only {found}; correct it, or remove it.")
    return table


def read_outside(
    paths: Iterable[str], site: Site, target: str, taken: Iterable[str] = (), timezone: str | None = None
) -> list[Outside]:
    """The forecasts of a site in some files. Each is named after its file, and its ``model`` if a file has several."""
    found = []
    names = set(taken)
    for path in dict.fromkeys(paths):
        reading = read_forecasts(path, ReaderOptions.parse({"timezone": timezone}))
        table = reading.tables[""]
        table = table.rename(columns={name: name.lower() for name in table if name.lower() in _BOOKKEEPING})
        try:
            table = _own_rows(table, site, target)
            by_model = {"": table}
            if "model" in table and table["model"].nunique() > 1:
                by_model = dict(list(table.groupby("model", sort=False)))
            for model, rows in by_model.items():
                name = ":".join(filter(None, [Path(path).name.partition(".")[0] or "outside", str(model)]))
                while name in names:
                    name += "-outside"
                names.add(name)
                found.append(_forecast(name, path, rows, site, target, list(reading.notices)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return found
