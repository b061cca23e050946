import pytest

import wind
from wind import WindError
from wind.evaluate.variants import line_up
from wind.recipes.presets import resolve
from wind.recipes.systems import SYSTEMS


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_steps_lead_from_the_printed_system_to_the_preset(site, ask, system):
    options = ask(models=[system], study="departures")
    lineup = line_up(site, options)
    variants = {variant.name: variant for variant in lineup.variants}
    step = variants[f"{system}:as-printed"]
    assert step.recipe == resolve(system, options.budget, {"as_printed": True})
    for _ in SYSTEMS[system].departures:
        step = variants[step.beside]
    assert step.name == system
    assert not lineup.left_out


@pytest.mark.parametrize(
    ("model", "overrides", "reason"), [("linear", {}, "no paper"), ("cgt-bf", {"as_printed": True}, "drop as_printed")]
)
def test_a_model_without_steps_is_refused(site, ask, model, overrides, reason):
    with pytest.raises(WindError, match=reason):
        line_up(site, ask(models=[model], study="departures", overrides=overrides))


@pytest.mark.filterwarnings("ignore::wind.WindWarning")
def test_the_report_answers_for_every_departure(turbine, tmp_path):
    system = "ssa-tasma-vmd-scn"
    small = {"tuning": "none", "decomposition.modes": 2, "learner.nodes": 8, "window": 48}
    result = wind.backtest(
        turbine[turbine["time"] < "2014-01-11"],
        system,
        target="wind_speed",
        horizon="20min",
        test="2014-01-09/2014-01-10",
        budget="quick",
        overrides=small,
        study="departures",
    )
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"As printed, {system} has a pinball skill of" in page
    for name in SYSTEMS[system].departure_names:
        assert f" {name} (" in page
