"""Late, lost and wrong inputs, on made-up sites whose right answers are known."""

import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site
from wind.core.errors import StaleCheckpoint
from wind.core.state import pack, unpack

HOUR = pd.Timedelta("1h")
TIMES = pd.date_range("2020-01-01", periods=24 * 110, freq="h", tz="UTC")
TRAINED = TIMES[24 * 80]
ISSUES = TIMES[24 * 82 : -24 : 12]


def curve(speed):
    return 1000 * np.clip((speed - 3) / 9, 0, 1) ** 2


@pytest.fixture(scope="module")
def world():
    """Measurements of a slowly wandering wind, and runs every 12 hours that know it to about 1 m/s."""
    random, wind = np.random.default_rng(0), np.zeros(len(TIMES) + 48)
    for now in range(1, len(wind)):
        wind[now] = 0.95 * wind[now - 1] + random.normal(0, 0.8)
    wind = np.abs(8 + wind)
    data = pd.DataFrame({"time": TIMES, "wind_speed_ms": wind[: len(TIMES)]})
    data["power_kw"] = curve(data["wind_speed_ms"] + random.normal(0, 0.2, len(data)))
    issued = np.repeat(np.arange(0, len(TIMES), 12), 36)
    valid = issued + np.tile(np.arange(1, 37), len(issued) // 36)
    runs = pd.DataFrame({"issue_time": TIMES[0] + issued * HOUR, "valid_time": TIMES[0] + valid * HOUR})
    speed = np.abs(wind[valid] + random.normal(0, 1, len(valid)))
    return data, runs.assign(u=0.6 * speed, v=0.8 * speed)


def site(data, weather=None, **more):
    return Site(data, capacity_kw=1000, weather=weather, **more)


def linear(**overrides):
    return Forecaster("linear", target="power", horizon="6h", overrides=overrides)


@pytest.fixture(scope="module")
def plain(world):
    return linear(intervals="kde").fit(site(world[0]), TRAINED)


@pytest.fixture(scope="module")
def informed(world):
    return linear(intervals="kde", **{"features.context": True, "features.weather": True}).fit(site(*world), TRAINED)


def changed(data, column, values, start=TRAINED + HOUR, end=TIMES[-1] + HOUR):
    return data.assign(**{column: data[column].mask(data["time"].between(start, end, "left"), values)})


def covered(table, data):
    truth = data.set_index("time")["power_kw"][table["valid_time"]].to_numpy()
    return np.mean((table["q05"] - 0.01 <= truth) & (truth <= table["q95"] + 0.01))


def numbers(table):
    return table.filter(regex=r"^(point|q\d)").to_numpy()


def told(issued):
    return " ".join(f"{problem.kind}: {problem.message}" for problem in issued.problems)


def test_sound_inputs_raise_nothing(informed, world):
    issued = informed.issue(site(*world), ISSUES)
    assert issued.problems == [] and set(issued.table["lacked"]) == {""} and not issued.table["fallback"].any()


def test_late_data_gives_the_forecast_of_that_distance(plain, world):
    now = ISSUES[5]
    earlier = plain.predict(site(world[0]), now - 2 * HOUR)
    undeclared = plain.predict(site(world[0][world[0]["time"] <= now - 2 * HOUR]), now)
    declared = plain.predict(site(world[0], measurement_delay="2h"), now)
    assert numbers(declared) == pytest.approx(numbers(undeclared))
    assert numbers(declared)[:4] == pytest.approx(numbers(earlier)[2:])
    assert (set(declared["state"]), set(undeclared["state"])) == ({"normal"}, {"late"})


def test_late_data_does_not_cost_the_newest_weather_run(informed, world):
    data, runs = world
    with_it, without = (
        informed.issue(site(data, weather, measurement_delay="2h"), ISSUES[5]).table
        for weather in (runs, runs[runs["issue_time"] < ISSUES[5]])
    )
    assert np.abs(with_it["point"] - without["point"]).max() > 1


def test_without_measurements_a_model_with_weather_goes_on(informed, world):
    issued = informed.issue(site(world[0][world[0]["time"] <= TRAINED], world[1]), ISSUES)
    truth = world[0].set_index("time")["power_kw"][issued.table["valid_time"]].to_numpy()
    assert not issued.table["fallback"].any() and np.corrcoef(issued.table["point"], truth)[0, 1] > 0.8
    assert "late: No power_kw has arrived since 2020-03-21 00:00" in told(issued)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda runs: runs[:0], "has stopped since its run of 2020-03-21 00:00"),
        (lambda runs: runs.rename(columns={"u": "east", "v": "north"}), "lacks the wind columns"),
        (lambda runs: runs.assign(u=runs["u"] * 3.6, v=runs["v"] * 3.6), "another scale"),
        (lambda runs: runs.assign(u=runs["u"] * 1.944, v=runs["v"] * 1.944), "another scale"),
        (lambda runs: runs.assign(u=runs["u"] / 3.6, v=runs["v"] / 3.6), "another scale"),
        (lambda runs: runs.assign(u=-9999.0, v=-9999.0), "markers"),
        (lambda runs: runs.assign(u=999.9), "markers"),
        (lambda runs: runs.assign(u=0.0, v=0.0), "same wind"),
    ],
)
def test_wrong_weather_counts_as_none_and_is_told(spoil, words, informed, world):
    data, runs = world
    later, issues = runs["issue_time"] > TRAINED, ISSUES[:16]
    issued = informed.issue(site(data, pd.concat([runs[~later], spoil(runs[later])])), issues)
    assert numbers(issued.table) == pytest.approx(numbers(informed.issue(site(data), issues).table))
    assert words in told(issued) and set(issued.table["lacked"]) == {"weather"}
    assert covered(issued.table, data) > 0.8 and not issued.table["fallback"].any()


def test_weather_is_believed_again_once_it_is_mended(informed, world):
    data, runs = world
    factor = np.where(runs["issue_time"].between(ISSUES[2], ISSUES[8]), 3.6, 1)
    mended = site(data, runs.assign(u=runs["u"] * factor, v=runs["v"] * factor))
    assert informed.issue(mended, ISSUES[8]).problems and not informed.issue(mended, ISSUES[9:]).problems


def test_weather_of_another_place_is_found_out(informed, world):
    data, runs = world
    mirrored = np.where(runs["issue_time"] > TRAINED, np.maximum(16 / np.hypot(runs["u"], runs["v"]) - 1, 0), 1)
    wrong = site(data, runs.assign(u=runs["u"] * mirrored, v=runs["v"] * mirrored))
    assert "no longer follows what is measured" in told(informed.issue(wrong, ISSUES))


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        (lambda wind: 6.3, "stuck"),
        (lambda wind: wind % 0.3, "no longer fits"),
        (lambda wind: 3.6 * wind, "no longer fits"),
    ],
)
def test_a_wrong_anemometer_is_set_aside(readings, words, informed, world):
    data, runs = world
    issued = informed.issue(site(changed(data, "wind_speed_ms", readings(data["wind_speed_ms"])), runs), ISSUES[:9])
    assert f"wind_speed_ms is {words}" in told(issued) or f"wind_speed_ms {words}" in told(issued)
    assert set(issued.table["lacked"]) == {"wind_speed_ms"} and "availability" not in told(issued)


def declared(start, end, kw, **more):
    return pd.DataFrame({"start": [start], "end": [end], "available_kw": [kw], **more})


def test_declared_losses_scale_or_cap_the_forecast_from_when_they_are_known(plain, world):
    now = ISSUES[3]
    span, free = (now + 3 * HOUR, now + 6 * HOUR), numbers(plain.predict(site(world[0]), now))

    def forecast(**facts):
        return numbers(plain.predict(site(world[0], **facts), now))

    within = np.array([0, 0, 0, 1, 1, 1], bool)[:, None]
    assert free.max() > 200
    assert forecast(availability=declared(*span, 250)) == pytest.approx(np.where(within, free / 4, free))
    assert forecast(availability=declared(*span, 100, kind="limit")) == pytest.approx(
        np.where(within, np.minimum(free, 100), free)
    )
    assert forecast(capacity_changes=dict(zip(span, (0, 1000), strict=True))) == pytest.approx(free * ~within)
    assert forecast(availability=declared(*span, 0, known_from=now)) == pytest.approx(free * ~within)
    assert forecast(availability=declared(*span, 0, known_from=now + HOUR)) == pytest.approx(free)
    cancelled = pd.concat([declared(*span, 0, known_from=TRAINED), declared(*span, 1000, known_from=now)])
    assert forecast(availability=cancelled) == pytest.approx(free)


def test_a_declared_derating_is_not_learnt(plain, world):
    span = TIMES[500], TIMES[1500]
    halved = site(changed(world[0], "power_kw", world[0]["power_kw"] / 2, *span), availability=declared(*span, 500))
    forecasts = (
        model.predict(site(world[0]), ISSUES) for model in (linear(intervals="kde").fit(halved, TRAINED), plain)
    )
    assert np.abs(np.subtract(*map(numbers, forecasts))).mean() < 3


@pytest.mark.parametrize("anemometer", [True, False])
def test_an_undeclared_stop_is_allowed_for_told_and_forgotten(anemometer, informed, world):
    data, runs = world
    data, start, end = data if anemometer else data.drop(columns="wind_speed_ms"), ISSUES[4], ISSUES[18]
    stopped = changed(data, "power_kw", 0, start, end)
    during = informed.issue(site(stopped, runs), ISSUES[8:18])
    assert (during.table["q50"] == 0).all() and set(during.table["state"]) == {"stopped"}
    assert "availability: The site has stood still" in told(during)
    after, usual = (informed.issue(site(each, runs), ISSUES[19:23]) for each in (stopped, data))
    assert "availability" not in told(after) and np.abs(after.table["point"] - usual.table["point"]).mean() < 15


@pytest.mark.parametrize(
    ("lose", "words"),
    [(lambda power: 0.4 * power, "given about 40%"), (lambda power: power.clip(upper=120), "held at 120 kW")],
)
def test_undeclared_derating_and_set_points_are_followed(lose, words, plain, world):
    data = changed(world[0], "power_kw", lose(world[0]["power_kw"]))
    issued, free = plain.issue(site(data), ISSUES[4:]), plain.predict(site(world[0]), ISSUES[4:])
    assert words in told(issued) and not issued.table["fallback"].any() and covered(issued.table, data) > 0.85
    assert np.abs(issued.table["q50"] - lose(free["q50"])).mean() < 20


def test_a_model_trained_during_a_stop_is_ready_for_the_restart(plain, world):
    stopped = site(changed(world[0], "power_kw", 0, TRAINED - 480 * HOUR, ISSUES[0]))
    table = linear(intervals="kde").fit(stopped, TRAINED).predict(stopped, ISSUES[1:])
    assert covered(table, world[0]) > 0.85


def test_near_the_cut_out_speed_that_was_seen_the_interval_reaches_zero(world):
    data = world[0].assign(power_kw=world[0]["power_kw"].mask(world[0]["wind_speed_ms"] > 12, 0))
    near = data["time"][(data["time"] > TRAINED) & (data["wind_speed_ms"] > 11)][:-6]
    table = linear(intervals="kde").fit(site(data), TRAINED).predict(site(data), near)
    assert (table["state"] == "storm").mean() > 0.9 and (table["q05"] == 0).mean() > 0.9
    assert covered(table, data) > 0.86


def test_a_checkpoint_gives_the_same_forecast_from_recent_data_alone(plain, world):
    checkpoint = None
    for now in ISSUES[::9]:
        recent = world[0][world[0]["time"].between(plain.reads_from(now, checkpoint), now)]
        issued = plain.issue(site(recent), now, checkpoint=checkpoint)
        checkpoint = unpack(*pack(issued.checkpoint))
        assert numbers(issued.table) == pytest.approx(numbers(plain.predict(site(world[0]), now)), abs=1e-6)
    assert plain.reads_from(now, checkpoint) - plain.reads_from(now) > now - TRAINED - 48 * HOUR
    with pytest.raises(StaleCheckpoint):
        plain.issue(site(world[0]), ISSUES[0], checkpoint=checkpoint)


def test_held_out_scores_are_about_standard_normal(plain):
    scores = plain.held_out
    assert list(scores.columns) == [1, 2, 3, 4, 5, 6] and scores.index.max() < TRAINED
    assert (np.nanmean(scores), np.nanstd(scores)) == pytest.approx((0, 1), abs=0.2)


@pytest.mark.parametrize("like", [False, True])
def test_a_week_of_history_is_enough_with_weather(like, informed, world, tmp_path):
    data, runs = world
    young = site(data[data["time"] > TRAINED - 168 * HOUR], runs, like=[site(*world)] * like)
    model = Forecaster(informed.recipe.updated(cold_start=True, backups=False), target="power", horizon="6h")
    table = model.fit(young, TRAINED).predict(young, ISSUES)
    truth = data.set_index("time")["power_kw"][table["valid_time"]].to_numpy()
    known = table.merge(runs, on=["issue_time", "valid_time"])
    bound = 1.15 * (
        informed.predict(site(*world), ISSUES)["point"] - truth if like else curve(known["u"] / 0.6) - truth
    )
    assert np.abs(table["point"] - truth).mean() < np.abs(bound).mean() and covered(table, data) > 0.85
    assert set(table["state"]) == {"young"} and "generic power curve" in model.notes[0]
    model.save(tmp_path)
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path).predict(young, ISSUES), table)


def test_a_short_weather_archive_is_what_a_model_with_weather_learns_from(world):
    data, runs = world
    short = site(data, runs[runs["issue_time"] >= TRAINED - 480 * HOUR])
    long, alike = (
        linear(**{"features.weather": True, "backups": False}).fit(short, TRAINED, days) for days in (80, 20)
    )
    assert long.notes == []
    assert np.abs(long.predict(short, ISSUES)["point"] - alike.predict(short, ISSUES)["point"]).mean() < 10


def test_a_bias_in_the_weather_is_corrected_within_weeks_in_backtests_as_in_live_runs(world):
    data, runs = world
    changed_at = TIMES[24 * 60]
    factor = np.where(runs["issue_time"] > changed_at, 1.15, 1)
    biased = site(data, runs.assign(u=runs["u"] * factor, v=runs["v"] * factor))
    issues = TIMES[24 * 81 : -24 : 3]

    def share_under_median(model):
        table = model.predict(biased, issues).query("0 < q50 < 1000")
        return np.mean(data.set_index("time")["power_kw"][table["valid_time"]].to_numpy() < table["q50"])

    weather = {"features.weather": True, "backups": False, "adaptive_rate": 0.0005}
    model = Forecaster.from_files(linear(**weather).fit(biased, changed_at).to_files())
    assert share_under_median(linear(**weather, bias_days=None).fit(biased, changed_at)) > 0.63
    assert share_under_median(model) == pytest.approx(0.5, abs=0.07)

    resumed = model.issue(biased, issues[-1], checkpoint=model.issue(biased, issues[-9]).checkpoint).table
    assert numbers(resumed) == pytest.approx(numbers(model.predict(biased, issues[-1])), abs=1e-3)


@pytest.mark.filterwarnings("ignore::wind.WindWarning")
def test_a_height_that_later_runs_add_does_not_displace_the_wind_of_earlier_ones(world):
    data, runs = world
    young = data[data["time"] > TRAINED - 48 * HOUR]
    model = linear(cold_start=True, **{"features.weather": True}).fit(site(young, runs), TRAINED)
    is_later = runs["issue_time"] > ISSUES[0]
    richer = runs.assign(u100=runs["u"].where(is_later), v100=runs["v"].where(is_later))
    expected = numbers(model.predict(site(young, runs), ISSUES[:3]))
    assert numbers(model.predict(site(young, richer), ISSUES[:3])) == pytest.approx(expected)
