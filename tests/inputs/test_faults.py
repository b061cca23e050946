"""Each fault is put down to its own cause, for as long as it lasts."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.inputs.made_up import DAY, HOUR, conditions, day, made_up, profile_of, scaled, site, standing
from wind.inputs.profile import InputProfile

WRONG_UNIT = ("weather", "default", "wrong unit")
SHORT_RUNS = ("weather", "default", "short runs")
DERATED = ("availability", "power_kw", "derated")
ANEMOMETER = ("sensor", "wind_speed_ms", "inconsistent")


@cache
def farm(dated=True):
    """A site without an anemometer, and its profile after 90 of its 220 days."""
    data, weather = made_up(220, dated=dated)
    data = data[["power_kw"]]
    return data, weather, profile_of(site(data, weather), day(90))


@cache
def turbine():
    data, _ = made_up(80, HOUR / 6)
    return data, profile_of(site(data), day(50))


def times(data, factor, start, column="power_kw"):
    return data.assign(**{column: data[column] * np.where(data.index > start, factor, 1)})


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("factor", [1.944, 2.237, 3.6, 1 / 1.944, 1 / 3.6])
def test_another_unit_is_rejected_for_months_and_no_longer(factor, dated):
    data, weather, profile = farm(dated)
    faulty = site(data, scaled(weather, factor, day(100), day(190)))
    days_to_tell = 1 if dated else 14
    assert standing(faulty, profile, 90, 98) == {}
    assert standing(faulty, profile, 100 + days_to_tell, 189)[WRONG_UNIT] == 1
    assert standing(faulty, profile, 190 + days_to_tell, 218) == {}


def test_a_profile_without_the_newer_keys_tells_another_unit_too():
    data, weather, profile = farm()
    state = replace(profile, horizon_hours=None).state()
    released_keys = ("columns", "days", "mean_speed", "gap_hours", "correlation")
    state["sources"] = {"default": {key: profile.sources["default"][key] for key in released_keys}}
    released = InputProfile.restore(state)
    assert standing(site(data, weather), released, 90, 218) == {}
    assert standing(site(data, scaled(weather, 1.944, day(100))), released, 101, 218)[WRONG_UNIT] == 1


def test_training_does_not_learn_a_wrong_unit_from_its_last_months():
    data, weather, _ = farm()
    faulty = site(data, scaled(weather, 1.944, day(130)))
    assert standing(faulty, profile_of(faulty, day(190)), 190, 218)[WRONG_UNIT] == 1


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_season_that_the_power_confirms_is_no_other_unit(factor, dated):
    def season(hours):
        return np.interp((hours - day(0)) / DAY, [100, 115], [1, factor])

    data, weather = made_up(200, season=season, dated=dated)
    sound = site(data[["power_kw"]], weather)
    assert standing(sound, profile_of(sound, day(90)), 90, 198) == {}


@pytest.mark.parametrize("share", [0.5, 0.25, 0.1, 0])
def test_the_weather_is_not_blamed_for_a_derating(share):
    data, weather, profile = farm()
    found = standing(site(times(data, share, day(100)), weather), profile, 110, 218)
    assert {kind for kind, _, _ in found} == {"availability"}


@pytest.mark.parametrize("share", [0.5, 0.2, 0.1, 1 / 12, 0.05, 0.03])
def test_the_anemometer_is_not_blamed_for_a_derating(share):
    data, profile = turbine()
    derated = site(times(data, share, day(52)))
    found = standing(derated, profile, 55, 78)
    assert list(found) == [DERATED] and found[DERATED] > 0.9
    [problem] = conditions(derated, profile, pd.DatetimeIndex([day(78)])).problems
    assert int(problem.message.split("about ")[1].split("%")[0]) == pytest.approx(100 * share, abs=2)


@pytest.mark.parametrize("share", [0.5, 0.1, 0.03])
@pytest.mark.parametrize("in_fact", [True, False])
def test_a_declared_outage_raises_nothing_even_if_the_site_runs_on(share, in_fact):
    data, profile = turbine()
    outage = pd.DataFrame({"start": [day(52)], "end": [day(80)], "available_kw": [1000 * share]})
    declared = site(times(data, share if in_fact else 1, day(52)), availability=outage)
    assert standing(declared, profile, 52, 78) == {}


@pytest.mark.parametrize("factor", [1.944, 2.237, 3.6, 1 / 1.944])
def test_no_derating_is_made_of_an_anemometer_in_another_unit(factor):
    data, profile = turbine()
    found = standing(site(times(data, factor, day(52), "wind_speed_ms")), profile, 53, 78)
    assert found[ANEMOMETER] > 0.9 and DERATED not in found


def cut(weather, hours, start):
    is_cut = (weather["issue_time"] >= start) & (weather["valid_time"] - weather["issue_time"] > hours * HOUR)
    return weather[~is_cut]


@pytest.mark.parametrize("hours", [3, 12])
def test_runs_that_become_short_are_one_lasting_problem_of_their_source(hours):
    data, weather, _ = farm()
    profile = profile_of(site(data, weather.assign(source="vendor")), day(90))
    short = site(data, cut(weather, hours, day(100)).assign(source="vendor"))
    assert standing(short, profile, 102, 110) == {("weather", "vendor", "short runs"): 1}
    found = conditions(short, profile, pd.DatetimeIndex([day(105)]))
    assert f"source 'vendor' has runs that end after {hours} h, against 36 h" in found.problems[0].message
    assert found.lacked[0].tolist() == [""] * hours + ["weather:vendor"] * (24 - hours)


def test_runs_that_were_always_short_are_a_problem_only_if_no_other_source_goes_on():
    data, weather, _ = farm()
    alone = site(data, cut(weather, 3, day(0)))
    assert standing(alone, profile_of(alone, day(90)), 90, 100) == {SHORT_RUNS: 1}
    both = site(data, pd.concat([weather.assign(source="long"), cut(weather, 3, day(0)).assign(source="short")]))
    assert standing(both, profile_of(both, day(90)), 90, 100) == {}


def test_a_source_that_has_stopped_stays_the_same_problem():
    data, weather, profile = farm()
    stopped = site(data, weather[weather["issue_time"] < day(95)])
    for first_day in (97, 210):
        assert standing(stopped, profile, first_day, first_day + 2) == {("weather", "default", "missing"): 1}
