import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind, ttest_rel
from sklearn.metrics import r2_score

from wind import Site, WindError
from wind.core.schema import FORECAST_COLUMNS
from wind.core.work import Work
from wind.evaluate import (
    complete_job,
    is_done,
    plan,
    run_job,
    running,
    score_site,
    start_run,
    summary_table,
    verdicts,
    write_forecasts,
)
from wind.evaluate.comparisons import compare
from wind.evaluate.scores import Forecasts, Observations
from wind.evaluate.studies.rivals import RIVALS
from wind.report import build_report


def pooled(metrics, periods="all"):
    return metrics.query("fold == 'all' and lead_minutes == 0 and periods == @periods").set_index("model")


def test_scores_agree_with_the_referee(shared, turbine, run):
    referee = runpy.run_path(str(shared / "tools" / "referee.py"))
    whole = Site(turbine, name="hill", capacity_kw=2050)
    _, read = run(whole, target="power", horizon="1h", tests=["2015-06-10/2015-06-24"], train_days=365)
    theirs = referee["score"](whole.measurements, read("backtests"), "power", 2050)
    both = theirs.merge(read("metrics").query("fold == 'all'"), on=["model", "lead_minutes"], suffixes=("", "_ours"))
    assert len(both) == 6
    assert 0 < both["rows"].min() < 14 * 144, "the period must hold a gap"
    assert not both["unsound_rows"].any()
    pairs = {
        "rows": "rows_ours",
        "pinball": "pinball7",
        "mae_skill": "skill_mae",
        "cover80": "picp80",
        "cover90": "picp90",
    }
    for their_name, our_name in pairs.items():
        assert both[our_name].to_numpy() == pytest.approx(both[their_name].to_numpy(), abs=1e-4), our_name
    models = both[both["model"] != "climatology"]
    assert models["skill_pinball7"].to_numpy() == pytest.approx(models["skill_persistence"].to_numpy(), abs=1)


def test_scores_with_and_without_exclusions_match_a_plain_join(spring, run, lake):
    start, end = pd.Timestamp("2015-03-02", tz="UTC"), pd.Timestamp("2015-03-02T12:00", tz="UTC")
    gappy = spring[~spring["time"].between("2015-03-03T01:00Z", "2015-03-03T09:00Z")]
    site = Site(gappy, capacity_kw=1500, capacity_changes={"2015-03-03": 2050}, exclusions=[(start, end)])
    run_id, read = run(site, target="power", tests=["2015-03-05/2015-03-06", "2015-03-01/2015-03-04"])
    table, power = read("backtests"), gappy.set_index("time")["power_kw"]
    assert len(table) == 3 * 4 * 144 * 3
    capacity = np.where(table["valid_time"] <= "2015-03-03", 1500, 2050)
    table["error"] = (table["point"] - table["valid_time"].map(power).clip(0, capacity)).abs()
    table["share"] = 100 * table["error"] / capacity
    table = table[table["issue_time"].map(power).notna()].dropna(subset="error")
    inside = table["issue_time"].between(start, end, "right") | table["valid_time"].between(start, end, "right")
    metrics = read("metrics")
    for periods, rows in (("all", table), ("operating", table[~inside])):
        keys = ["model", "fold", "lead_minutes"]
        expected = rows.groupby(keys).agg(mae=("error", "mean"), nmae=("share", "mean"), rows=("error", "size"))
        found = metrics[metrics["periods"] == periods].set_index(keys).loc[expected.index, expected.columns]
        assert found.to_numpy() == pytest.approx(expected.to_numpy())
        errors = rows.groupby("model")["error"].mean()
        assert pooled(metrics, periods).loc["linear", ["skill_mae", "skill_mae_climatology"]].tolist() == pytest.approx(
            (100 * (1 - errors["linear"] / errors[["persistence", "climatology"]])).tolist()
        )
    summary = summary_table(lake, run_id)
    assert set(summary["periods"]) == {"all", "operating"}
    assert list(summary["fold"].unique()) == ["spring 2015-03-01/2015-03-04", "spring 2015-03-05/2015-03-06", "all"]
    assert pooled(metrics).loc["linear", "fallback"] > 0


def test_training_ends_before_the_first_issue_time(site, ask):
    job = plan(site, ask())[0]
    later = site.measurements.copy()
    later.loc["2015-03-01":] += 1
    results = [run_job(job, each, Work()) for each in (site, site.with_measurements(later))]
    assert pd.Timestamp(results[0].details["trained_until"]) < job.fold.start
    assert len({result.forecasts["model_version"].iloc[0] for result in results}) == 1


def test_an_interrupted_run_resumes_and_writes_one_table(lake, site, ask, run, monkeypatch, tmp_path):
    planned = plan(site, ask(study="noise"))
    for job in planned[:2]:
        complete_job(lake, job, site, Work())
    assert [is_done(lake, job) for job in planned] == [True, True, False, False, False, False]
    ran = []
    monkeypatch.setattr(running, "run_job", lambda job, *rest: ran.append(job) or run_job(job, *rest))
    _, read = run(study="noise")
    assert ran == planned[2:]

    write_forecasts(lake, planned, tmp_path / "out" / "forecasts.parquet")
    table = pd.read_parquet(tmp_path / "out" / "forecasts.parquet")
    assert tuple(table.columns[:9]) == FORECAST_COLUMNS
    assert table["model"].value_counts().to_dict() == {job.variant.name: 432 * 3 for job in planned}

    noisy = table[table["model"] == "linear:normal-noise"]
    error = (noisy["point"] - noisy["valid_time"].map(site.observed("wind_speed"))).abs().mean()
    scores = pooled(read("metrics"))["mae"]
    assert scores["linear:normal-noise"] == pytest.approx(error)
    assert scores["linear:normal-noise"] > scores["linear"]


def test_the_whole_series_variant_looks_best_and_never_wins(lake, run):
    run_id, read = run(study="leakage", overrides={"denoiser": "ssa", "window": 64})
    skill, leaky = pooled(read("metrics"))["skill_mae"], "linear:whole-series-unattainable"
    assert skill[leaky] > 20 > skill["linear"]
    [verdict] = verdicts(lake, run_id)
    assert verdict.best != leaky
    assert f"{leaky} saw the future" in verdict.answer[0]
    assert leaky not in set(read("fans")["model"])
    page = build_report(lake, run_id)
    assert page.count("linear:whole-series") == page.count(leaky) > 0


def test_repeats_give_a_spread_and_a_test_over_seeds(lake, run):
    run_id, read = run(overrides={"learner": "scn"}, repeats=3)
    skills = pooled(read("metrics")).loc[["linear", "linear#2", "linear#3"], "skill_mae"]
    assert skills.std() > 0
    assert summary_table(lake, run_id)["MAE skill"][0] == f"{skills.mean():+.1f}% ± {skills.std():.1f}"
    test = read("comparisons").query("model == 'linear' and rival == 'persistence' and metric == 'mae'").iloc[0]
    assert test["seeds"] == pytest.approx(-skills.mean() / skills.sem())


def test_each_horizon_has_its_own_references(lake, spring, run):
    hourly = Site(spring.iloc[::6][["time", "wind_speed_ms"]])
    run_id, read = run(hourly, study="horizons", tests=["2015-03-25/2015-04-05"], train_days=50, issue_every="12h")
    metrics = read("metrics")
    assert metrics.groupby("model")["lead_minutes"].max()[["linear@4h", "persistence@72h"]].tolist() == [240, 4320]
    assert (pooled(metrics).groupby("horizon")["rows"].nunique() == 1).all()
    assert [verdict.horizon for verdict in verdicts(lake, run_id)] == ["4h", "24h", "72h"]
    assert "Cloud droplets by horizon" in build_report(lake, run_id)


def test_a_failed_variant_is_left_out_and_named(lake, site, ask):
    failed, *others = planned = plan(site, ask(study="noise"))
    run_id = start_run(lake, planned)
    with pytest.raises(WindError, match="has no scores"):
        build_report(lake, run_id)
    for job in others:
        complete_job(lake, job, site, Work())
    with pytest.raises(WindError, match="no forecasts for hill"):
        score_site(lake, run_id, site, planned)
    summary = score_site(lake, run_id, site, planned, {failed.key: "It diverged."})
    assert "linear" not in set(summary["model"])
    assert "It diverged" in build_report(lake, run_id)


def test_a_missing_forecast_is_an_error_and_not_a_better_score(site, ask):
    job = plan(site, ask())[-1]
    observations = Observations.of(site, "wind_speed", {"fold": job.fold.issue_times(site, job.every)}, 3)
    with pytest.raises(WindError, match="missing"):
        Forecasts.of(observations, [run_job(job, site, Work()).forecasts.iloc[1:]])


@pytest.mark.parametrize(("gain", "finding"), [(0.3, "better"), (-0.3, "worse"), (0.001, "not significant")])
def test_only_a_clear_difference_is_a_finding(site, ask, gain, finding):
    planned = plan(site, ask())
    observations = Observations.of(site, "wind_speed", {"fold": planned[0].fold.issue_times(site, site.step)}, 3)
    draws = np.random.default_rng(1).exponential(size=(2, 2000))
    draws /= draws.mean(axis=1, keepdims=True)
    series = {"linear": draws[0] * (1 - gain), "persistence": draws[1], "climatology": draws[1]}
    losses = {name: {("mae", 1): values} for name, values in series.items()}
    table = compare([job.variant for job in planned], list(series), losses, observations, site.step).set_index("model")
    assert table["finding"].to_dict() == {"linear": finding, "climatology": "identical"}
    assert table.loc["linear", "improvement"] == pytest.approx(100 * gain)


def test_r2_coverage_and_width_are_compared_and_tested(site, run):
    _, read = run()
    table = read("backtests").query("lead_minutes == 30")
    measured = table["valid_time"].map(site.observed("wind_speed"))
    table = table.assign(measured=measured, coverage=100.0 * measured.between(table["q05"], table["q95"]))
    ours, theirs = (
        table.assign(width=table["q95"] - table["q05"])[table["model"] == name] for name in ("linear", "persistence")
    )
    tests = (
        read("comparisons").query("model == 'linear' and rival == 'persistence'").set_index(["lead_minutes", "metric"])
    )
    r2, rival_r2 = (r2_score(rows["measured"], rows["point"]) for rows in (ours, theirs))
    assert tests.loc[(30, "r2"), "improvement"] == pytest.approx(100 * (r2 - rival_r2) / r2)
    for metric in ("coverage", "width"):
        test = tests.loc[30, metric]
        assert [test["paired"], test["paired_p"]] == pytest.approx(list(ttest_rel(ours[metric], theirs[metric])))
        assert test["two_sample"] == pytest.approx(ttest_ind(ours[metric], theirs[metric], equal_var=False).statistic)
    width = tests.loc[30, "width"]
    assert width["finding"] == ("narrower" if width["score"] < width["rival_score"] else "wider")
    overall = pooled(read("metrics")).loc["linear", ["picp90", "width90", "r2", "rmse"]]
    assert tests.loc[0].loc[["coverage", "width", "r2", "rmse"], "score"].tolist() == pytest.approx(overall.tolist())


def test_the_granule_forecast_is_scored(lake, site, run):
    run_id, read = run(overrides={"granule_forecast": True})
    speed = site.observed("wind_speed")
    highs = read("backtests").query("model == 'linear'").groupby("issue_time")["granule_high"].first()
    coming, last = speed.rolling(3).max().shift(-3)[highs.index], speed.rolling(3).max()[highs.index]
    found = read("granules").set_index(["model", "part", "rival"]).loc["linear", "high", "the last granule"]
    error = (highs - coming).abs().mean()
    assert [found["mae"], found["improvement"]] == pytest.approx(
        [error, 100 * (1 - error / (last - coming).abs().mean())]
    )
    assert "The granule forecast" in build_report(lake, run_id)


def test_more_noise_costs_a_model_and_its_rival_more(lake, run, monkeypatch):
    monkeypatch.setitem(RIVALS, "linear", {"short": {"features.lags": 2}})
    monkeypatch.setattr("wind.evaluate.studies.catalogue.MIXES", ["mixed"])
    run_id, read = run(study="noise", noise_levels=[0.1, 0.5], tests=["2015-03-01/2015-03-03"], train_days=7)
    errors = pooled(read("metrics"))["mae"]
    assert errors[["linear", "linear:mixed-noise-0.1", "linear:mixed-noise-0.5"]].is_monotonic_increasing
    assert errors["linear:short+mixed-noise-0.5"] > 1.5 * errors["linear:short"]
    page = build_report(lake, run_id)
    assert '<td class="word">mixed-noise-0.5</td><td class="word">short</td>' in page
