import json

import numpy as np
import pytest

from wind.core.errors import HistoryError
from wind.features.fitting.selection import select_inputs


def test_linear_and_curved_inputs_are_kept_and_noise_is_not():
    generator = np.random.default_rng(0)
    inputs = generator.normal(size=(1500, 5))
    target = 2 * inputs[:, 0] + inputs[:, 1] ** 2 + generator.normal(0, 0.3, 1500)
    inputs[:, 3], inputs[:, 4] = 1, np.nan
    inputs[::20, 0], target[::31] = np.nan, np.nan
    names = ["linear", "curved", "noise", "constant", "absent"]
    result = select_inputs(inputs, target, names, seed=0, trees=20)
    assert [name for name in names if result[name]["kept"]] == ["linear", "curved"]
    assert result["linear"]["correlation"] == pytest.approx(2 / np.sqrt(6.09), abs=0.04)
    assert abs(result["curved"]["correlation"]) < 0.1
    assert abs(result["noise"]["importance"]) < 0.03
    assert result["absent"] == result["constant"] == {"importance": 0, "correlation": 0, "kept": False}
    assert json.loads(json.dumps(result, allow_nan=False)) == select_inputs(inputs, target, names, seed=0, trees=20)


def test_shuffling_the_only_cause_costs_twice_the_variance():
    inputs = np.random.default_rng(0).uniform(size=(1000, 1))
    result = select_inputs(inputs, 50 * inputs[:, 0], ["cause"], seed=0, trees=20)
    assert result["cause"]["importance"] == pytest.approx(2, abs=0.1)


def test_wind_speed_explains_two_years_of_power(turbine):
    names = ["temperature_c", "wind_speed_ms", "wind_direction_deg"]
    result = select_inputs(turbine[names].to_numpy(), turbine["power_kw"].to_numpy(), names, seed=0, trees=20)
    assert [name for name in names if result[name]["kept"]] == ["wind_speed_ms"]
    assert result["wind_speed_ms"]["correlation"] > 0.8


def test_a_random_walk_is_seldom_kept_even_as_the_only_input(turbine):
    power = turbine["power_kw"].to_numpy()[:36_000:60]
    walks = np.random.default_rng(0).normal(size=(10, len(power), 1)).cumsum(axis=1)
    assert sum(select_inputs(walk, power, "w", seed=0, trees=10)["w"]["kept"] for walk in walks) <= 1


def test_no_input_is_kept_for_a_constant_target_and_too_few_rows_are_refused():
    inputs = np.random.default_rng(0).normal(size=(30, 2))
    assert sum(verdict["kept"] for verdict in select_inputs(inputs, np.zeros(30), "ab", seed=0).values()) == 0
    with pytest.raises(HistoryError, match="20 measured rows, not 5"):
        select_inputs(inputs[:5], np.arange(5.0), "ab", seed=0)
