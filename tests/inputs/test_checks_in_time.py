"""No verdict depends on what arrives later, or on what is older than the declared look-back."""

from copy import copy
from dataclasses import asdict
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.inputs.made_up import DAY, HORIZON, HOUR, conditions, day, made_up, profile_of, scaled, site
from wind.inputs.checks.checked import check_inputs, lookback
from wind.inputs.checks.downtime import DowntimeKind
from wind.inputs.checks.feed import RunVerdict
from wind.inputs.checks.measurements import Rejection

SEEDS = range(12)
TRAINING_DAYS = 40
DAYS = 150
POWER_FAULTS = [
    lambda power: 0 * power,
    lambda power: power / 12,
    lambda power: power / 2,
    lambda power: power.clip(upper=200),
    lambda power: 0 * power + 432,
    lambda power: 0 * power - 9999,
    lambda power: np.nan * power,
]
SPEED_FAULTS = [lambda speed: 1.944 * speed, lambda speed: speed % 0.3, lambda speed: 0 * speed + 6, lambda _: np.nan]


@cache
def faulty_site(seed):
    """A site with a random step and delays, whose inputs have faults of every kind after its training."""
    random = np.random.default_rng(seed)
    data, weather = made_up(DAYS, [HOUR, HOUR / 6, 3 * HOUR][seed % 3], seed, dated=seed % 4 != 3)
    if seed % 2:
        data = data.drop(columns="wind_speed_ms")
    delays = {"measurement_delay": random.choice(["0h", "3h", "4d"]), "weather_delay": random.choice(["0h", "7h"])}
    profile = profile_of(site(data, weather, **delays), day(TRAINING_DAYS))

    def period(longest_days):
        start = day(random.uniform(TRAINING_DAYS, DAYS)).round("min")
        return start, start + (random.uniform(0.2, longest_days) * DAY).round("min")

    for column, faults in (("power_kw", POWER_FAULTS), ("wind_speed_ms", SPEED_FAULTS)):
        for fault in faults if column in data else []:
            inside = slice(*period(12))
            data.loc[inside, column] = fault(data.loc[inside, column])
    for factor, longest_days in ((1.944, 50), (1 / 3.6, 8), (0, 2), (np.nan, 3)):
        weather = scaled(weather, factor, *period(longest_days))
    weather = weather[random.random(len(weather)) > 0.3]
    outages = pd.DataFrame([period(6) for _ in range(4)], columns=["start", "end"]).assign(
        available_kw=[0, 100, 500, 300], kind=["outage", "outage", "outage", "limit"]
    )
    outages["known_from"] = outages["start"] + pd.to_timedelta(random.integers(-48, 48, 4), unit="h")
    return site(data, weather, availability=outages, **delays), profile


def check(whole, profile, start, end):
    return check_inputs(whole, "power", profile, pd.date_range(start, end, freq=whole.step, unit="ns"))


def verdicts(checked, start, end):
    """All that the checks say about the measurements from ``start`` to ``end``."""
    available = asdict(checked.available_power)
    columns = available.pop("downtime") | available | checked.values
    columns |= {f"rejected {name}": values for name, values in checked.rejections.items()}
    columns |= {"outcomes": checked.outcomes, "excluded": checked.excluded, "off_curve": checked.off_curve}
    return pd.DataFrame(columns, checked.site.measurements.index).loc[start:end].astype(float)


def weather_for(checked, now):
    """The valid weather that a forecast at ``now`` reads."""
    weather = checked.site.as_of(now).weather
    if weather is None:
        return []
    near = weather[weather["valid_time"].between(now - DAY, now + HORIZON + DAY)]
    return near.dropna(subset="wind_speed_ms").dropna(axis=1).to_numpy().tolist()


def run_verdicts(checked):
    feed = checked.feeds["default"]
    return dict(zip(feed.issued, feed.verdicts, strict=True))


def told(whole, profile, now):
    found = conditions(whole, profile, pd.DatetimeIndex([now]))
    return [problem.identity for problem in found.problems], found.states.tolist(), found.lacked.tolist()


def with_extreme_future(whole, now, random):
    """The site with gales, zeros, fill values, other units and a new column in all that arrives after ``now``."""
    data = whole.measurements.copy()
    data.loc[data.index > now - whole.measurement_delay] = random.choice([0, 70, 990, -9999])
    changed = whole.with_measurements(data)
    if whole.dated_weather:
        later = whole.weather["issue_time"] > now - whole.delay_of()
        speed = whole.weather["wind_speed_ms"].mask(later, whole.weather["wind_speed_ms"] * random.choice([0, 0.1, 5]))
        changed.weather = whole.weather.assign(wind_speed_ms=speed, wind_speed_ms_100=speed.where(later))
    closure = {"start": day(0), "end": day(DAYS), "available_kw": 0.0, "known_from": now + HOUR, "kind": "outage"}
    changed.availability = pd.concat([whole.availability, pd.DataFrame([closure])]).sort_values("known_from")
    return changed


def moments(whole, checked, random):
    """Random issue times, and those at which the verdict on the weather changes, since there it hangs by least."""
    feed = checked.feeds["default"]
    changes = pd.to_datetime(feed.issued[1:][np.diff(feed.verdicts) != 0], utc=True)
    first_used = changes + whole.delay_of() + whole.step if feed.dated else changes - HORIZON
    times = [*random.permutation(first_used)[:3], day(random.uniform(TRAINING_DAYS + 60, DAYS - 3))]
    return [whole.floor(time) for time in times if day(TRAINING_DAYS + 5) < time < day(DAYS - 3)]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_prefix_of_the_input_gives_a_prefix_of_the_result(seed):
    whole, profile = faulty_site(seed)
    random = np.random.default_rng(seed)
    start = day(TRAINING_DAYS)
    reference = check(whole, profile, start, day(DAYS))
    for now in moments(whole, reference, random):
        arrived = now - whole.measurement_delay
        for other, end in ((whole.as_of(now), now + HORIZON), (with_extreme_future(whole, now, random), day(DAYS))):
            checked = check(other, profile, start, end)
            pd.testing.assert_frame_equal(verdicts(checked, start, arrived), verdicts(reference, start, arrived))
            assert weather_for(checked, now) == weather_for(reference, now)
            assert told(other, profile, now) == told(whole, profile, now)


@pytest.mark.parametrize("seed", SEEDS)
def test_older_data_than_the_lookback_changes_nothing(seed):
    whole, profile = faulty_site(seed)
    reference = check(whole, profile, day(0), day(DAYS))
    for now in moments(whole, reference, np.random.default_rng(seed)):
        oldest = now - lookback(profile, whole.step)
        recent = copy(whole)
        recent.measurements = whole.measurements.loc[oldest:]
        recent.weather = whole.weather[whole.weather["valid_time"] >= oldest]
        checked = check(recent, profile, now, day(DAYS))
        pd.testing.assert_frame_equal(verdicts(checked, now, None), verdicts(reference, now, None))
        assert weather_for(checked, now) == weather_for(reference, now)
        assert run_verdicts(checked).items() <= run_verdicts(reference).items()


def test_those_sites_meet_every_verdict():
    checked = [check(*faulty_site(seed), day(TRAINING_DAYS), day(DAYS)) for seed in SEEDS]
    kinds = np.concatenate([each.available_power.downtime.kind for each in checked])
    rejections = np.concatenate([values for each in checked for values in each.rejections.values()])
    runs = np.concatenate([each.feeds["default"].verdicts for each in checked])
    assert set(kinds) >= set(DowntimeKind) - {DowntimeKind.STORM}
    assert set(rejections) == set(Rejection)
    assert set(runs) >= set(RunVerdict) - {RunVerdict.UNCORRELATED}


@pytest.mark.parametrize("step", ["1min", "10min", "15min", "1h", "6h"])
def test_the_lookback_stays_within_its_constant(step):
    assert lookback(faulty_site(0)[1], pd.Timedelta(step)) <= pd.Timedelta(days=70)
