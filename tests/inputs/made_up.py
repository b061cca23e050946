"""A made-up site whose true wind is known, and the checks' view of it without any learner."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from wind import Site
from wind.inputs.checks.flags import basic_profile
from wind.inputs.checks.profiling import learn_profile
from wind.inputs.conditions import Conditions
from wind.inputs.history import History

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
START = pd.Timestamp("2020-01-01T00:00Z")
HORIZON = 24 * HOUR


def day(number):
    return START + number * DAY


def made_up(days, step=HOUR, seed=0, season=lambda times: 1.0, dated=True):
    """Measurements of a 1,000 kW site, and weather runs every 12 hours for 36, whose errors last for hours."""
    random = np.random.default_rng(seed)

    def wander(count, kept):
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count))

    hours = pd.date_range(START, day(days + 2), freq="h", unit="ns")
    hourly = np.hypot(3 + 4 * wander(len(hours), 0.96), 4 + 4 * wander(len(hours), 0.96)) * season(hours)
    times = pd.date_range(START, day(days), freq=step, unit="ns")
    speed = np.interp(times.asi8, hours.asi8, hourly) * random.lognormal(0, 0.05, len(times))
    power = 1000 * np.clip((speed * random.lognormal(0, 0.02, len(times)) - 3) / 9, 0, 1) ** 2
    data = pd.DataFrame({"power_kw": power, "wind_speed_ms": speed}, index=times.rename("time"))

    forecast = hourly * np.exp(0.15 * wander(len(hours), 0.85))
    if not dated:
        return data, pd.DataFrame({"valid_time": hours, "wind_speed_ms": forecast})
    issued = np.arange(0, 24 * days + 1, 12).repeat(36)
    valid = issued + np.tile(np.arange(1, 37), len(issued) // 36)
    noise = random.lognormal(0, 0.08, len(valid))
    return data, pd.DataFrame(
        {"issue_time": hours[issued], "valid_time": hours[valid], "wind_speed_ms": forecast[valid] * noise}
    )


def site(data, weather=None, **more):
    return Site(data, capacity_kw=1000, weather=weather, checked=True, **more)


def profile_of(whole, until):
    known = whole.as_of(until)
    return learn_profile(known, "power", basic_profile(known, outliers=False), until, curves=True, horizon=HORIZON)


def scaled(weather, factor, start, end=None):
    """The wind of the runs from ``start`` to ``end``, in another unit."""
    times = weather.get("issue_time", weather["valid_time"])
    inside = times.between(start, end or times.max())
    return weather.assign(wind_speed_ms=weather["wind_speed_ms"] * np.where(inside, factor, 1))


def conditions(whole, profile, issue_times):
    start = issue_times[0] - whole.delay_steps * whole.step - 3 * DAY
    history = History(whole, "power", profile, start, issue_times[-1] + HORIZON)
    found = Conditions(history, history.positions(issue_times), HORIZON // whole.step)
    found.check_target()
    found.check_sensors()
    found.check_losses()
    if profile.sources:
        found.check_weather()
    return found


def standing(whole, profile, first_day, last_day):
    """For each problem's identity, the share of the issue times in these days at which it stands."""
    found = conditions(whole, profile, pd.date_range(day(first_day), day(last_day), freq="6h"))
    return {problem.identity: where.mean() for problem, where in found.standing.items()}
