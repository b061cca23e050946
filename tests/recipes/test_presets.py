import pytest

from wind import WindError
from wind.recipes.overrides import parse_assignment
from wind.recipes.presets import PRESETS, resolve


def stages(recipe):
    return [
        [part and part.kind for part in (pipeline.denoiser, pipeline.decomposition, pipeline.learner, pipeline.booster)]
        + [search and search.optimizer for search in (getattr(pipeline.tuning, stage) for stage in SEARCHED)]
        + [pipeline.features, pipeline.cleaning]
        for pipeline in recipe.pipelines
    ]


SEARCHED = ("denoiser", "decomposition", "learner")


@pytest.mark.parametrize("name", PRESETS)
def test_no_budget_drops_a_stage(name):
    assert stages(resolve(name, "quick")) == stages(resolve(name, "standard")) == stages(resolve(name, "paper"))


def test_the_paper_budget_has_the_papers_populations():
    noa, issa = resolve("noa-wt-bitcn-bigru", "paper").tuning, resolve("issa-otdbo-bitcn-bilstm", "paper").tuning
    searches = noa.denoiser, noa.learner, issa.learner
    assert [(search.agents, search.iterations) for search in searches] == [(30, 10), (5, 5), (30, 10)]


def test_a_new_learner_keeps_the_search_but_not_its_ranges():
    recipe = resolve("woa-cnn-bilstm", overrides={"learner.trees": 20, "learner": "random-forest"})
    assert (recipe.learner.trees, recipe.tuning.learner.optimizer) == (20, "woa")
    assert not recipe.tuning.learner.space


def test_a_named_member_keeps_its_own_stages():
    recipe = resolve("auto", overrides={"blend.members.paper": "ssa-tasma-vmd-scn"})
    members = recipe.blend.members
    assert list(members) == ["network", "trees", "level", "forest", "paper"]
    assert members["paper"].decomposition.kind == "vmd" and not members["paper"].features.context


def test_recipes_build_on_each_other_but_not_on_themselves():
    custom = {"short": {"base": "linear", "features": {"lags": 3}}, "smooth": {"base": "short", "denoiser": "ssa"}}
    recipe = resolve("smooth", custom=custom)
    assert (recipe.features.lags, recipe.denoiser.kind, recipe.learner.kind) == (3, "ssa", "ridge")
    with pytest.raises(WindError, match="built from itself"):
        resolve("a", custom={"a": {"base": "b"}, "b": {"base": "a"}})


@pytest.mark.parametrize(
    ("name", "overrides", "reason"),
    [
        ("linear", {"learner.unit": 3}, "unit"),
        ("linear", {"intervals": "quantile"}, "no quantile head"),
        ("linear", {"tuning.decomposition": "woa"}, "no decomposition to tune"),
        ("linear", {"tuning.learner": "mogwo"}, "mogwo"),
        ("linear", {"whole_series": True}, "changes nothing"),
        ("noa-wt-bitcn-bigru", {"decomposition": "vmd"}, "do not add up"),
        ("noa-wt-bitcn-bigru", {"booster": "adaboost"}, "point forecasts"),
        ("ssa-tasma-vmd-scn", {"features.history": False}, "need measurements"),
        ("auto", {"learner.units": 8}, "blend.members.NAME.learner"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_with_the_reason(name, overrides, reason):
    with pytest.raises(WindError, match=reason):
        resolve(name, overrides=overrides)


@pytest.mark.parametrize(
    ("text", "value"), [("a=3", 3), ("a=1e-3", 0.001), ("a=gru", "gru"), ("a=False", False), ("a=[1, 2]", [1, 2])]
)
def test_assignments_are_typed(text, value):
    assert parse_assignment(text) == ("a", value)
