"""What a practitioner would build instead: LightGBM with a model per quantile, or probabilistic persistence."""

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor

from wind.core.state import Array

LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
COLUMNS = [f"q{round(100 * level):02d}" for level in LEVELS]
FROM_HISTORY = {"n_estimators": 100, "learning_rate": 0.08, "min_child_samples": 200, "max_bin": 63}
FROM_WEATHER = {"n_estimators": 300, "learning_rate": 0.04, "min_child_samples": 50}
YEAR = pd.Timedelta(days=365)


def pinball(outcomes: Array, quantiles: Array) -> float:
    errors = np.asarray(outcomes)[..., None] - quantiles
    return float(np.nanmean(errors * (np.array(LEVELS) - (errors < 0))))


def _quantiles(settings: dict[str, float], inputs: pd.DataFrame, outcomes: pd.Series, asked: pd.DataFrame) -> Array:
    models = (LGBMRegressor(objective="quantile", alpha=level, n_jobs=1, verbose=-1, **settings) for level in LEVELS)
    return np.sort([model.fit(inputs, outcomes).predict(asked) for model in models], axis=0).T


def _clock(times: pd.DatetimeIndex) -> dict[str, Array]:
    day = 2 * np.pi * np.asarray((times - times.normalize()) / pd.Timedelta(days=1))
    return {"day_sin": np.sin(day), "day_cos": np.cos(day), "year": np.cos(2 * np.pi * times.day_of_year / 365)}


def history_inputs(measurements: pd.DataFrame, target: pd.Series) -> pd.DataFrame:
    """Levels, recent changes, moving means, gustiness, direction, warming and the calendar."""
    inputs = pd.DataFrame(_clock(measurements.index), measurements.index).assign(target=target)
    for name, series in measurements.filter(["power_kw", "wind_speed_ms"]).items():
        inputs[name] = series
        for steps in (1, 2, 3, 5, 8):
            inputs[f"{name} change {steps}"] = -series.diff(steps)
    for steps in (6, 18, 72, 144):
        means = pd.DataFrame({"level": target, "jump": target.diff().abs()}).rolling(steps, min_periods=1).mean()
        inputs[f"anomaly {steps}"], inputs[f"jumps {steps}"] = means["level"] - target, means["jump"]
    for series in measurements.filter(["wind_direction_deg"]).T.to_numpy():
        inputs["east"], inputs["north"] = np.sin(np.radians(series)), np.cos(np.radians(series))
    for _, series in measurements.filter(["temperature_c"]).items():
        inputs["warming 6"], inputs["warming 36"] = series.diff(6), series.diff(36)
    return inputs


def _changes(target: pd.Series, start: pd.Timestamp, lead: int) -> pd.Series:
    """The changes over ``lead`` steps in the year up to ``start``, by their first time."""
    return -target.diff(-lead).loc[start - YEAR : start - lead * target.index.freq].dropna()


def persistence(target: pd.Series, issue_times: pd.DatetimeIndex, lead: int, ceiling: float) -> Array:
    """(issue times, levels): the latest value plus the quantiles of the year's changes."""
    moves = np.quantile(_changes(target, issue_times[0], lead), LEVELS)
    return np.clip(target[issue_times].to_numpy()[:, None] + moves, 0, ceiling)


def from_history(inputs: pd.DataFrame, issue_times: pd.DatetimeIndex, lead: int, ceiling: float) -> Array:
    """(issue times, levels) at one lead, from models of the change that are fitted on the year before."""
    target = inputs["target"]
    changes = _changes(target, issue_times[0], lead)
    moves = _quantiles(FROM_HISTORY, inputs.loc[changes.index], changes, inputs.loc[issue_times])
    return np.clip(target[issue_times].to_numpy()[:, None] + moves, 0, ceiling)


def from_weather(power: pd.Series, runs: pd.DataFrame, issue_times: pd.DatetimeIndex, ceiling: float) -> pd.DataFrame:
    """Forecasts for each hour of the weather runs issued at ``issue_times``, fitted on the year before.

    The inputs are the run's wind at the valid time and three hours to each side, the lead, the calendar and the
    power at the issue time.
    """
    runs = runs.dropna().sort_values(["issue_time", "valid_time"], ignore_index=True)
    speed, angle = np.hypot(runs["u"], runs["v"]), np.arctan2(runs["u"], runs["v"])
    inputs = runs[["u", "v"]].assign(speed=speed, sin=np.sin(angle), cos=np.cos(angle))
    for hours in (-3, -2, -1, 1, 2, 3):
        inputs[f"speed {hours}"] = speed.groupby(runs["issue_time"]).shift(hours)
    inputs = inputs.assign(
        **_clock(pd.DatetimeIndex(runs["valid_time"])),
        lead=(runs["valid_time"] - runs["issue_time"]).dt.total_seconds(),
        latest=power.reindex(runs["issue_time"]).to_numpy(),
    )
    outcomes, start = pd.Series(power.reindex(runs["valid_time"]).to_numpy()), issue_times[0]
    past = runs["valid_time"].between(start - YEAR, start) & outcomes.notna()
    asked = runs["issue_time"].isin(issue_times)
    table = runs.loc[asked, ["issue_time", "valid_time"]].copy()
    table[COLUMNS] = np.clip(_quantiles(FROM_WEATHER, inputs[past], outcomes[past], inputs[asked]), 0, ceiling)
    return table
