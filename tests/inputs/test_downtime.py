import numpy as np
import pandas as pd

from wind.inputs.checks.downtime import DowntimeKind, ExpectedPower, fit_cut_out, infer_downtime

HOUR = pd.Timedelta("1h")
NONE = DowntimeKind.NONE
STOPPED = DowntimeKind.STOPPED


def infer(power, expected, measured=True):
    power, expected = np.broadcast_arrays(np.array(power, float), expected)
    return infer_downtime(power, ExpectedPower(expected, np.full(len(power), measured), np.zeros(len(power))), HOUR)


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
