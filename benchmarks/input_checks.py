"""The checks of inputs on real sites, without any learner: their false alerts, and how they meet made-up faults."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from real_sites import RealSite, real_sites

from wind import Site
from wind.core.problems import Problem
from wind.core.schema import DEFAULT_SOURCE, POWER, SPEED
from wind.inputs.checks.flags import basic_profile
from wind.inputs.checks.profiling import learn_profile
from wind.inputs.conditions import Conditions
from wind.inputs.history import History
from wind.inputs.profile import InputProfile

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
YEAR = 365 * DAY
HORIZON = 24 * HOUR
FIRST_TRAINING = 90 * DAY
RETRAINING = 90 * DAY
FAULT_LASTS = 90 * DAY
SETTLING = 14 * DAY
STANDSTILL_SHARE = 0.001
"""Of the highest power, as a mean over a day."""


class Alert(NamedTuple):
    began: pd.Timestamp
    problem: Problem


def profile_at(site: Site, target: str, until: pd.Timestamp) -> InputProfile:
    """What a model learns of its inputs in the year up to ``until``."""
    known = site.as_of(until)
    known.measurements = known.measurements.loc[until - YEAR :]
    if known.weather is not None:
        known.weather = known.weather[known.weather["valid_time"].between(until - YEAR, until + 2 * DAY)]
    return learn_profile(known, target, basic_profile(known, outliers=False), until, curves=True, horizon=HORIZON)


def check(site: Site, target: str, profile: InputProfile, times: pd.DatetimeIndex) -> Conditions:
    history = History(site, target, profile, times[0] - 3 * DAY, times[-1] + HORIZON)
    conditions = Conditions(history, history.positions(times), HORIZON // site.step)
    conditions.check_target()
    conditions.check_sensors()
    if profile.sources:
        conditions.check_weather()
    if target == "power":
        conditions.check_losses()
    return conditions


def issue_times(site: Site) -> pd.DatetimeIndex:
    """Every hour after the first training, while the data reaches beyond the horizon."""
    measured = site.measurements.dropna(how="all").index
    return pd.date_range(measured[0] + FIRST_TRAINING, measured[-1] - 3 * DAY, freq="h", unit="ns")


def alerts_of(real: RealSite) -> Iterator[Alert]:
    """An alert begins whenever a problem stands that did not an hour before."""
    times = issue_times(real.site)
    per_model = RETRAINING // HOUR
    stood: set[tuple[str, str, str]] = set()
    for first in range(0, len(times), per_model):
        served = times[first : first + per_model]
        standing = check(real.site, real.target, profile_at(real.site, real.target, served[0]), served).standing
        for problem, stands in standing.items():
            stood_before = np.append(problem.identity in stood, stands[:-1])
            yield from (Alert(time, problem) for time in served[stands & ~stood_before])
        stood = {problem.identity for problem, stands in standing.items() if stands[-1]}


def is_confirmed(real: RealSite, alert: Alert) -> bool:
    """Whether the raw data, or the operator's record, shows the cause."""
    site = real.site
    problem = alert.problem
    if problem.kind == "availability":
        recorded = real.recorded_downtime
        return recorded is not None and bool(recorded.loc[alert.began - DAY : alert.began].mean() > 0.5)
    if problem.kind == "weather" and site.weather is not None:
        coming = site.weather[site.weather["valid_time"].between(alert.began + HOUR, alert.began + HORIZON)]
        values = coming.select_dtypes("number").dropna()
        if problem.cause == "flat":
            return _is_constant_day(site, alert.began + HORIZON)
        return problem.cause in ("missing", "no wind") and len(values) < HORIZON // site.step
    latest = site.measurements[problem.subject].loc[alert.began - 2 * HOUR : alert.began]
    if problem.cause == "missing":
        return bool(latest.isna().all())
    return problem.cause == "stuck" and latest.nunique() == 1


def _is_constant_day(site: Site, time: pd.Timestamp) -> bool:
    day = site.weather[site.weather["valid_time"].dt.floor("D") == time.floor("D")]
    return len(day.select_dtypes("number").drop_duplicates()) == 1


def stood_still(site: Site, alert: Alert) -> bool:
    """Whether the site gave nothing at all in the day before a stop was reported, which no record may cover."""
    if alert.problem.cause != "stopped":
        return False
    power_kw = site.measurements[POWER]
    return bool(power_kw.loc[alert.began - DAY : alert.began].clip(lower=0).mean() < STANDSTILL_SHARE * power_kw.max())


def false_alerts(folder: Path) -> None:
    rows = []
    for real in real_sites(folder):
        counts = {"confirmed": 0, "standstill": 0, "false": 0}
        for alert in alerts_of(real):
            if is_confirmed(real, alert):
                counts["confirmed"] += 1
                continue
            label = "standstill" if stood_still(real.site, alert) else "false"
            counts[label] += 1
            print(f"{label}: {real.group}, {real.site.name}, {alert.began:%Y-%m-%d}, {alert.problem.identity}")
        rows.append({"data": real.group, "sites": 1, "years": len(issue_times(real.site)) * HOUR / YEAR, **counts})
    by_site = pd.DataFrame(rows).set_index("data")
    totals = by_site.groupby("data", sort=False).sum()
    totals.loc["All"] = totals.sum()
    totals["false a year"] = totals["false"] / totals["years"]
    totals["at the worst site"] = (by_site["false"] / by_site["years"]).groupby("data").max()
    print(totals.round(2).to_string())


def _with_weather_times(site: Site, factor: float, start: pd.Timestamp) -> Site:
    weather = site.weather
    is_later = weather.get("issue_time", weather["valid_time"]) > start
    changed = copy(site)
    wind = weather.select_dtypes("number")
    changed.weather = weather.assign(**wind.mul(np.where(is_later, factor, 1), axis=0))
    return changed


def _with_column_times(site: Site, column: str, factor: float, start: pd.Timestamp) -> Site:
    data = site.measurements
    return site.with_measurements(data.assign(**{column: data[column] * np.where(data.index > start, factor, 1)}))


def _stands(conditions: Conditions, count: int, kind: str, *causes: str) -> np.ndarray:
    stands = np.zeros(count, bool)
    for problem, where in conditions.standing.items():
        if problem.kind == kind and problem.cause in causes:
            stands |= where
    return stands


def made_up_faults(folder: Path) -> None:
    """Each fault begins at the end of a training, twice for each site, half a year apart, and lasts 90 days."""
    results = defaultdict(list)
    for real in real_sites(folder):
        site = real.site
        if real.target != "power":
            continue
        for start in (issue_times(site)[0] + 90 * DAY, issue_times(site)[0] + 270 * DAY):
            times = pd.date_range(start, start + FAULT_LASTS, freq="6h", unit="ns")
            settled = times >= start + SETTLING
            profile = profile_at(site, "power", start)
            trials = {}
            has_wind = profile.sources and profile.sources[DEFAULT_SOURCE]["mean_speed"]
            if has_wind:
                dates = "with" if site.dated_weather else "without"
                for unit, factor in (("knots", 1.944), ("mph", 2.237), ("km/h", 3.6), ("m/s after knots", 1 / 1.944)):
                    trials[f"weather in {unit}, {dates} issue times"] = (
                        _with_weather_times(site, factor, start),
                        "weather",
                    )
            if profile.measured_curve:
                for unit, factor in (("knots", 1.944), ("km/h", 3.6)):
                    trials[f"anemometer in {unit}"] = (_with_column_times(site, SPEED, factor, start), "sensor")
            if profile.measured_curve or has_wind:
                wind = "an anemometer" if profile.measured_curve else "forecast wind"
                for share in (0.5, 0.1, 0.05):
                    derated = _with_column_times(site, POWER, share, start)
                    trials[f"derating to {share:.0%}, with {wind}"] = (derated, "availability")

            for fault, (faulty, kind) in trials.items():
                conditions = check(faulty, "power", profile, times)
                blamed = {
                    "weather": _stands(conditions, len(times), "weather", "wrong unit", "uncorrelated"),
                    "sensor": _stands(conditions, len(times), "sensor", "inconsistent"),
                    "availability": _stands(conditions, len(times), "availability", "derated", "stopped"),
                }
                right = blamed.pop(kind)
                wrong = np.any(list(blamed.values()), axis=0)
                days = (times[right.argmax()] - start) / DAY if right.any() else np.inf
                results[fault].append((days, right[settled].mean(), wrong[settled].mean()))

    print("| Fault | Trials | Median days to the alert | Right alert | Another alert |\n|---|--:|--:|--:|--:|")
    for fault, trials in sorted(results.items()):
        days, right, wrong = np.array(trials).T
        print(f"| {fault} | {len(days)} | {np.median(days):.1f} | {right.mean():.1%} | {wrong.mean():.1%} |")
