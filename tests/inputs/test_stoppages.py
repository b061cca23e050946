import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from wind.inputs.checks.downtime import NONE, STOPPED, fit_cut_out, infer_downtime
from wind.inputs.checks.sensors import unfit_anemometer
from wind.inputs.curves import GENERIC_CURVE, read_curve

HOUR = pd.Timedelta("1h")


def infer(power, expected, measured=True):
    power, expected = np.broadcast_arrays(np.array(power, float), expected)
    return infer_downtime(power, expected, np.full(len(power), measured), np.zeros(len(power)), HOUR)


def test_a_stop_counts_once_it_has_cost_enough_and_ends_with_the_first_power():
    assert infer([0.2] + [0] * 6 + [0.2], 0.2).kind.tolist() == [NONE] * 4 + [STOPPED] * 3 + [NONE]
    assert np.argmax(infer([0.2] + [0] * 30, 0.2, measured=False).kind == STOPPED) == 18


def test_a_calm_is_no_stop_but_days_of_nothing_without_wind_data_are():
    assert not infer([0] * 100, 0.001).kind.any()
    assert np.argmax(infer([0] * 100, np.nan, measured=False).kind == STOPPED) == 59


def test_the_cut_out_speed_is_what_was_seen_or_else_the_usual():
    speed = np.arange(1, 20, 0.25)
    assert fit_cut_out(speed, np.where(speed >= 17, 0, 1.0), 10, 25) == 17
    assert fit_cut_out(speed, np.where(speed == 19, 0, 1.0), 10, 25) == 25


SPELLS = st.lists(st.tuples(st.sampled_from([np.nan, 0, 0.2, 0.4, 1]), st.integers(1, 15)), min_size=1, max_size=6)


@given(SPELLS, st.integers(1, 90), st.booleans())
def test_no_verdict_depends_on_later_values(spells, end, measured):
    share = np.concatenate([np.full(length, value) for value, length in spells])
    speed = np.random.default_rng(0).uniform(6, 13, len(share))
    expected = read_curve(GENERIC_CURVE, speed)
    power = np.where(share == 0.2, 0.2, share * expected)
    whole, known = (infer(power[:last], expected[:last], measured) for last in (None, end))
    for name, values in vars(known).items():
        np.testing.assert_array_equal(getattr(whole, name)[:end], values)
    whole, known = (unfit_anemometer(2 * speed[:last], power[:last], GENERIC_CURVE, HOUR) for last in (None, end))
    assert whole[:end].tolist() == known.tolist()
