import shlex

import pandas as pd
import pytest

from wind import Site, WindError
from wind.config import Config
from wind.evaluate import STUDIES, announce, check_output, plan
from wind.evaluate.folds import parse_fold, season_folds
from wind.evaluate.studies.noise import MIXES, with_noise
from wind.evaluate.studies.rivals import RIVALS
from wind.evaluate.variants import line_up
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS
from wind.recipes.overrides import parse_assignment


def days(folds):
    return {fold.name: f"{fold.start:%Y-%m-%d}/{fold.end:%Y-%m-%d}" for fold in folds}


def variants(site, options):
    return {variant.name: variant for variant in line_up(site, options).variants}


def test_months_and_seasons():
    assert days([parse_fold("2015-12")]) == {"2015-12": "2015-12-01/2016-01-01"}
    north, south = (days(season_folds(2015, Config().season_months(southern))) for southern in (False, True))
    assert north["winter 2015"] == south["summer 2015"] == "2014-12-01/2015-03-01"
    assert north["autumn 2015"] == south["spring 2015"] == "2015-09-01/2015-12-01"
    assert days(season_folds(2015, {"dry": (10, 11, 12)})) == {"dry 2015": "2015-10-01/2016-01-01"}


def test_issue_times_count_from_the_start_on_the_grid_and_exclude_the_end(site, spring):
    fold, every = parse_fold("2015-03-01/2015-03-02"), pd.Timedelta("12h")
    shifted = Site(spring.assign(time=spring["time"] + pd.Timedelta("34min")))
    assert list(fold.issue_times(site, every).strftime("%d %H:%M")) == ["01 00:00", "01 12:00"]
    assert list(fold.issue_times(shifted, every).strftime("%d %H:%M")) == ["01 00:04", "01 12:04"]
    assert len(fold.issue_times(shifted, site.step)) == 144


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tests": []}, "No test period"),
        ({"year": 2015}, "choose one"),
        ({"tests": ["March"]}, "not a month or a range"),
        ({"tests": ["2015-13"]}, "not a month or a range"),
        ({"tests": ["9999-12"]}, "not a time"),
        ({"tests": ["2015-03-04/2015-03-04"]}, "does not end after"),
        ({"tests": ["2015-03", "2015-03-20/2015-04-02"]}, "overlap"),
        ({"tests": ["2019-03"]}, "2015-02-01 to 2015-04-10"),
        ({"tests": ["2015-02"]}, "no measurements to train on"),
        ({"tests": ["2015-03-01/2150-01-01"]}, "ends long after"),
        ({"tests": ["2015-03-01T00:01/2015-03-01T00:02"]}, "could be scored"),
        ({"tests": ["2015-02-01T02:00/2015-02-03"]}, "hill, 2015-02-01T02:00/2015-02-03, linear"),
        ({"horizon": "25min"}, "multiple"),
        ({"issue_every": "15min"}, "multiple"),
        ({"models": ["lineer"]}, "Did you mean 'linear'"),
        ({"overrides": {"lerner": "gru"}}, "Did you mean 'learner'"),
        ({"study": "leekage"}, "Did you mean 'leakage'"),
        ({"study": "leakage"}, "neither denoises, decomposes"),
        ({"repeats": 0}, "repeats"),
        ({"study": "noise", "noise_levels": [0]}, "noise_levels"),
        ({"evaluations": 50}, "belongs to the optimizers study"),
        ({"quantiles": [0.5, 1]}, "strictly between"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(site, ask, changes, cause):
    with pytest.raises(WindError, match=cause) as caught:
        plan(site, ask(**changes))
    assert "\n" not in str(caught.value)


def test_a_bad_output_path_is_refused(tmp_path):
    (tmp_path / "file").touch()
    check_output(tmp_path / "new" / "forecasts.parquet")
    for path in ("forecasts.csv", "file/forecasts.parquet"):
        with pytest.raises(WindError, match="output"):
            check_output(tmp_path / path)


def test_a_job_is_known_by_all_that_its_result_depends_on(site, spring, ask):
    changes = [{}, {"seed": 1}, {"train_days": 21}, {"horizon": "1h"}, {"target": "power"}, {"issue_every": "1h"}]
    changes += [{"overrides": {"features.lags": 3}}, {"quantiles": [0.5]}, {"tests": ["2015-03"]}]
    corrected = Site(spring.assign(wind_speed_ms=spring["wind_speed_ms"] + 0.1), name="hill", capacity_kw=2050)
    keys = [plan(site, ask(**change))[0].key for change in changes] + [plan(corrected, ask())[0].key]
    assert len(set(keys)) == len(keys)
    assert plan(site, ask(study="noise"))[0].key == keys[0]


def test_overrides_never_change_the_references(site, ask):
    plain = variants(site, ask())["persistence"].recipe
    beside = variants(site, ask(models=["linear", "persistence"], overrides={"learner": "scn"}))
    assert list(beside) == ["linear", "persistence", "climatology"]
    assert beside["persistence"].recipe == plain
    alone = variants(site, ask(models=["persistence"], overrides={"intervals": "kde"}))
    assert alone["persistence"].recipe.intervals.kind == "kde"
    assert [each.recipe for each in alone.values() if each.role == "persistence"] == [plain]


@pytest.mark.parametrize("system", RIVALS)
def test_every_rival_of_a_paper_can_run(site, ask, system):
    lineup = line_up(site, ask(models=[system], study="baselines"))
    assert not lineup.left_out
    assert {"auto", "persistence", *(f"{system}:{rival}" for rival in RIVALS[system])} <= {
        variant.name for variant in lineup.variants
    }


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_names_its_variants_apart(site, ask, study):
    period = {"tests": ["2015-04-01/2015-04-11"], "train_days": 60}
    jobs = plan(site, ask(models=["ssa-tasma-vmd-scn"], study=study, repeats=2, **period))
    assert len({job.label for job in jobs}) == len({job.key for job in jobs}) == len(jobs) > 4
    assert {job.seed for job in jobs if not job.variant.is_reference} == {0, 1}


def test_ablation_removes_one_stage_at_a_time_even_one_with_overrides(site, ask):
    options = ask(models=["ssa-tasma-vmd-scn"], study="ablation", overrides={"tuning.decomposition.agents": 3})
    found = {name.partition(":")[2] or name: each.recipe for name, each in variants(site, options).items()}
    stages = {
        name: (bool(recipe.denoiser), bool(recipe.decomposition), getattr(recipe.tuning.decomposition, "agents", 0))
        for name, recipe in found.items()
        if name.startswith("no-")
    }
    assert stages == {
        "no-denoising": (False, True, 3),
        "no-decomposition": (True, False, 0),
        "no-tuning": (True, True, 0),
        "no-stages": (False, False, 0),
        "no-joint-refit": (True, True, 3),
        "no-level-conditioning": (True, True, 3),
    }
    assert "9 fits" in announce(site, options, plan(site, options))[0]


def test_a_stage_that_the_site_cannot_use_is_left_out_with_the_reason(site, ask):
    options = ask(models=["woa-cnn-bilstm"], study="ablation")
    assert "no-weather: the site has no forecast weather" in announce(site, options, plan(site, options))[1]


def test_optimizers_get_equal_evaluations(site, ask):
    found = variants(site, ask(models=["woa-cnn-bilstm", "cgt-bf"], study="optimizers"))
    searches = [found[f"woa-cnn-bilstm:{name}"].recipe.tuning.learner for name in OPTIMIZERS.entries]
    fronts = [found[f"cgt-bf:{name}"].recipe.blend.optimizer for name in PARETO_OPTIMIZERS.entries]
    for group, registry in ((searches, OPTIMIZERS), (fronts, PARETO_OPTIMIZERS)):
        assert [search.optimizer for search in group] == list(registry.entries)
        [(agents, evaluations)] = {(search.agents, search.evaluations) for search in group}
        assert evaluations >= max(120, 10 * agents)
    assert found["woa-cnn-bilstm:pso"].beside == "woa-cnn-bilstm:random"
    assert found["cgt-bf:moda"].beside == "cgt-bf:random-front"
    short = variants(site, ask(models=["woa-cnn-bilstm"], study="optimizers", evaluations=9))
    assert short["woa-cnn-bilstm:gwo"].recipe.tuning.learner.evaluations == 9


def test_the_transformer_of_xu_et_al_keeps_every_stage_but_the_network(site, ask):
    found = variants(site, ask(models=["noa-wt-bitcn-bigru"], study="baselines"))
    system, rival = (found[f"noa-wt-bitcn-bigru{label}"].recipe for label in ("", ":noa-wt-transformer"))
    assert (rival.learner.kind, rival.learner.head, rival.tuning.learner.optimizer) == (
        "transformer",
        "quantile",
        "noa",
    )
    assert (rival.denoiser, rival.features, rival.tuning.denoiser) == (
        system.denoiser,
        system.features,
        system.tuning.denoiser,
    )


def test_the_noise_study_gives_each_rival_each_noise_at_each_level(site, ask):
    found = variants(site, ask(models=["ssa-tasma-vmd-scn"], study="noise", noise_levels=[0.1, 0.4]))
    noisy = [variant for variant in found.values() if variant.noise]
    assert len(noisy) == (1 + len(RIVALS["ssa-tasma-vmd-scn"])) * 3 * 2
    rival = found["ssa-tasma-vmd-scn:grnn+mixed-noise-0.4"]
    assert rival.recipe == found["ssa-tasma-vmd-scn:grnn"].recipe
    assert rival.noise == found[rival.beside].noise == ("mixed", 0.4)


def test_crossval_cuts_five_folds_that_follow_each_other(site, ask):
    folds = list(dict.fromkeys(job.fold for job in plan(site, ask(study="crossval", tests=["2015-03-01/2015-03-11"]))))
    assert [(fold.start.day, fold.end.day) for fold in folds] == [(1, 3), (3, 5), (5, 7), (7, 9), (9, 11)]


def test_seeing_the_future_shows_in_the_name_however_it_was_asked_for(site, ask):
    found = variants(site, ask(overrides={"denoiser": "ssa", "whole_series": True}))
    assert found["linear:unattainable"].role == "unattainable"


@pytest.mark.parametrize("kind", MIXES)
def test_noise_has_the_stated_spread_and_ignores_later_data(site, kind):
    until = pd.Timestamp("2015-03-01", tz="UTC")
    noisy, clean = with_noise(site, kind, 0.3, until, 0).measurements, site.measurements
    added = (noisy - clean)["power_kw"]
    assert added.std() == pytest.approx(0.3 * clean["power_kw"][:until].std(), rel=0.03)
    assert added.kurtosis() == pytest.approx({"normal": 0, "uniform": -1.2, "mixed": -0.58}[kind], abs=0.15)
    assert noisy.isna().equals(clean.isna())
    assert with_noise(site.as_of(until), kind, 0.3, until, 0).measurements.equals(noisy[:until])


def test_the_command_gives_back_the_overrides(ask):
    overrides = {"learner": "gru", "adaptive": False, "tuning.learner.space": {"units": {"low": 2, "high": 8.5}}}
    words = shlex.split(ask(overrides=overrides, study="noise").command("my hill"))
    assert words[:5] == ["wind", "study", "noise", "--site", "my hill"]
    assert dict(parse_assignment(words[at + 1]) for at, word in enumerate(words) if word == "--set") == overrides
