"""Models that the first release stored still forecast as they did."""

from pathlib import Path

import pandas as pd
import pytest

from tests.fixtures.make_models import ISSUES, MODELS, site
from wind import Forecaster

FOLDER = Path(__file__).parents[1] / "fixtures" / "models-1"


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_forecasts_as_it_did(name):
    expected = pd.read_csv(FOLDER / name / "forecasts.csv")
    table = Forecaster.load(FOLDER / name).predict(site(), ISSUES)
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False, atol=0.01, rtol=0)
