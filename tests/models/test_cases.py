import numpy as np
import pytest

from wind.core.errors import ConfigError
from wind.models.base import Inputs
from wind.models.registry import LEARNERS


def shaped(leads, width):
    return Inputs(np.zeros((1, 0, 0)), np.zeros((1, 0)), np.zeros((1, leads, width)))


def test_the_settings_that_run_are_in_the_recipe_and_follow_a_change():
    trees = LEARNERS.build({"kind": "quantile-trees", "trees": 50, "cases": {"weather": {"pairs": 500}}})
    assert trees.model_dump()["cases"]["weather"] | {"trees": 75, "pairs": 500} == trees.cases["weather"]
    assert LEARNERS.build(trees.model_dump(), None) == trees
    searched = trees.updated(leaves=40)
    ran = [searched.case_of(shaped(*shape)) for shape in ((3, 2), (3, 5), (1, 2), (1, 5))]
    assert [(each.leaves, each.leaf_rows) for each in ran] == [(40, 200), (20, 200), (40, 66), (20, 66)]
    assert ran[1].pairs == 500


@pytest.mark.parametrize("values", [{"epoks": 3}, {"epochs": -1}])
def test_a_case_is_checked_like_any_setting(values):
    with pytest.raises(ConfigError, match="epochs"):
        LEARNERS.build({"kind": "lead-network", "cases": {"weather": values}})
