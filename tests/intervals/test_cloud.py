import math
from dataclasses import astuple

import numpy as np
import pytest

from wind.core.errors import HistoryError
from wind.intervals.cloud import Cloud, fit_cloud


def test_by_hand():
    # Mean 3, mean absolute deviation 2, variance 20 / 3.
    cloud = fit_cloud(np.array([0, 2, np.nan, 4, 6]))
    assert astuple(cloud) == pytest.approx((3, math.sqrt(2 * math.pi), math.sqrt(20 / 3 - 2 * math.pi)))


def test_hyper_entropy_is_real_for_light_tails():
    assert fit_cloud(np.array([-1, 1, -1, 1])).hyper_entropy == pytest.approx(math.sqrt(math.pi / 2 - 4 / 3))


def test_droplets_give_their_cloud_back():
    values, memberships = Cloud(5, 2, 0.6).droplets(200_000, seed=1)
    assert astuple(fit_cloud(values)) == pytest.approx((5, 2, 0.6), abs=0.03)
    assert ((memberships > 0) & (memberships <= 1)).all()


def test_a_thin_cloud_is_the_gaussian_curve():
    values, memberships = Cloud(1, 2, 0).droplets(50)
    np.testing.assert_allclose(memberships, np.exp(-((values - 1) ** 2) / 8))


def test_constant_and_too_few_errors():
    values, memberships = fit_cloud(np.full(5, 2.0)).droplets(3)
    assert (list(values), list(memberships)) == ([2] * 3, [1] * 3)
    with pytest.raises(HistoryError, match="two or more"):
        fit_cloud(np.array([1.0, np.nan]))
