"""``as_printed`` and ``departures``: what they choose. tests/engine/test_printed_forms.py tests what that does."""

import pytest

from wind import WindError
from wind.core.parts import BUDGETS
from wind.recipes.presets import resolve
from wind.recipes.systems import ADAPTATION, SYSTEMS

PRINTED = {"as_printed": True}


def stage_kinds(recipe):
    return [
        [part and part.kind for part in (each.denoiser, each.decomposition, each.learner, each.booster, each.intervals)]
        + [search and search.optimizer for search in (each.tuning.denoiser, each.tuning.decomposition)]
        + [each.tuning.learner and each.tuning.learner.optimizer, each.cleaning.mask]
        + [each.features.phase_space, each.features.granules, each.features.selection, each.features.weather]
        for each in recipe.pipelines
    ]


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_printed_system_keeps_its_stages_and_the_rules_of_time_and_none_of_our_additions(name, budget):
    printed = resolve(name, budget, PRINTED)
    assert stage_kinds(printed) == stage_kinds(resolve(name, budget))
    assert not printed.sees_future
    for recipe in (printed, *printed.pipelines):
        assert not (recipe.adaptive or recipe.widening or recipe.joint or recipe.refit or recipe.early_stopping)
        assert not (recipe.features.changes or recipe.features.context or recipe.intervals.by_level)


def test_the_printed_network_of_noa_has_the_values_of_the_papers_table_3():
    recipe = resolve("noa-wt-bitcn-bigru", "paper", PRINTED)
    table = {"kernel": 5, "dropout": 0.01, "blocks": 1, "learning_rate": 0.001, "filters": 8, "units": 13}
    table |= {"clip": 0.9, "epochs": 30, "decay": 0.1, "decay_every": 10}
    assert {key: getattr(recipe.learner, key) for key in table} == table
    assert (recipe.tuning.learner.fitness, recipe.intervals.conformalize) == ("rmse", False)


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_departure_changes_the_recipe_and_together_they_give_the_preset(name):
    names = SYSTEMS[name].departure_names
    steps = [resolve(name, overrides={"departures": names[:count]}) for count in range(len(names) + 1)]
    assert steps[0] == resolve(name, overrides=PRINTED)
    assert steps[-1] == resolve(name) == resolve(name, overrides={"as_printed": False})
    assert len({step.model_dump_json() for step in steps}) == len(steps)
    assert names[-1] == ADAPTATION.name


def test_other_overrides_apply_on_top_of_the_printed_form_wherever_it_was_asked_for():
    custom = {"small": {"base": "ssa-tasma-vmd-scn", "joint": True}, "paper": {"base": "small", "as_printed": True}}
    recipe = resolve("paper", overrides={"learner.l2": 0.5}, custom=custom)
    assert (recipe.joint, recipe.learner.l2, recipe.remainder) == (True, 0.5, False)
    assert resolve("paper", overrides={"as_printed": False}, custom=custom) == resolve("ssa-tasma-vmd-scn")


def test_departures_are_named_in_a_list_or_with_commas():
    recipe = resolve("ssa-tasma-vmd-scn", overrides={"departures": "remainder, joint-refit"})
    assert (recipe.remainder, recipe.joint, recipe.adaptive) == (True, True, False)


@pytest.mark.parametrize(
    ("name", "overrides", "reason"),
    [
        ("auto", PRINTED, "Only a published system"),
        ("cgt-bf", {"as_printed": "yes"}, "true or false"),
        ("cgt-bf", {"departures": "chnages"}, "changes"),
    ],
)
def test_what_has_no_printed_form_is_refused(name, overrides, reason):
    with pytest.raises(WindError, match=reason):
        resolve(name, overrides=overrides)
