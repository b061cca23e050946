import numpy as np
import pytest
from sklearn.cluster import DBSCAN

from wind.inputs.checks.outliers import MIN_POINTS, dbscan


@pytest.mark.parametrize("seed", range(20))
def test_dbscan_labels_as_scikit_learn_does(seed):
    random = np.random.default_rng(seed)
    values = random.normal(random.choice([0, 0.3, 0.5], 300), 0.06).round(random.integers(2, 5))
    radius = random.uniform(0.004, 0.03)
    expected = DBSCAN(eps=radius, min_samples=MIN_POINTS).fit_predict(values[:, None])
    np.testing.assert_array_equal(dbscan(values, radius), expected)
