import numpy as np
import pytest
from scipy.stats import norm

from wind.core.quantiles import KNOTS
from wind.engine.calibration.margins import Margins, Verification
from wind.recipes.presets import resolve


def test_an_outcome_is_scored_by_its_chance_and_one_at_a_bound_by_the_middle_of_that_bounds_chance():
    """Forecasts are normal around 0.5 with a spread of 0.4, within 0 and 1."""
    offsets = np.tile(0.4 * norm.ppf(KNOTS), (4, 1))
    margins = Margins(resolve("linear"), (0.5,), offsets, shift=np.zeros(offsets.shape))
    past = Verification(None, np.full((1, 4, 1), 0.5), np.array([[0.7, 0, 1, np.nan]]), np.ones((1, 4)))
    at_zero = norm.ppf(norm.cdf(-1.25) / 2)
    assert margins.scores(past)[0] == pytest.approx([0.5, at_zero, -at_zero, np.nan], abs=0.01, nan_ok=True)
