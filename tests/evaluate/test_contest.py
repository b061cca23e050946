import numpy as np
import pytest
from pymoo.indicators.igd import IGD
from pymoo.problems import get_problem
from typer.testing import CliRunner

from flows.cli.app import app
from wind import WindError
from wind.evaluate.studies.catalogue import AGENTS, EVALUATIONS
from wind.evaluate.studies.contest import Contest, run_contest, standings
from wind.evaluate.studies.functions import FUNCTIONS, ZDT, front_distance

POINTS = np.random.default_rng(0).random((20, 5))


@pytest.mark.parametrize("name", ["rosenbrock", "rastrigin", "ackley", "griewank"])
def test_functions_agree_with_pymoo(name):
    x = 4 * POINTS - 2
    theirs = get_problem(name, n_var=5).evaluate(x + (name == "rosenbrock"))
    assert FUNCTIONS[name].formula(x) == pytest.approx(theirs.ravel())


@pytest.mark.parametrize(("name", "by_hand"), [("sphere", 14), ("schwefel", 1 + 1 + 4)])
def test_functions_by_hand(name, by_hand):
    assert FUNCTIONS[name].formula(np.array([[1.0, -2, 3]])) == [by_hand]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_minimum_moves_to_the_centre(name):
    losses = FUNCTIONS[name].shifted(POINTS[0])(POINTS)
    assert losses[0] == pytest.approx(0, abs=1e-12)
    assert (losses[1:] > 0.1).all()


@pytest.mark.parametrize("name", ZDT)
def test_zdt_and_the_distance_to_its_front_agree_with_pymoo(name):
    problem = get_problem(name, n_var=5)
    found = ZDT[name](POINTS)
    assert found == pytest.approx(problem.evaluate(POINTS))
    assert IGD(problem.pareto_front())(ZDT[name].front()) < 0.003
    assert front_distance(found, ZDT[name].front()) == pytest.approx(IGD(ZDT[name].front())(found))


def test_the_shortest_search_of_the_study_can_beat_a_random_one():
    short = {"evaluations": EVALUATIONS["quick"], "agents": AGENTS, "dimensions": 3, "repeats": 20}
    entries = list(run_contest(Contest(functions=["sphere"], optimizers=["tasma", "noa", "otdbo", "woa"], **short)))
    assert all((np.diff(entry.errors) <= 0).all() for entry in entries)
    findings = standings(entries).set_index("optimizer")["against random"]
    assert findings["random"] == ""
    assert (findings == "better").sum() >= 3


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"functions": ["zdt9"]}, "Did you mean"),
        ({"optimizers": ["wao"]}, "Did you mean 'woa'"),
        ({"functions": ["zdt1"], "optimizers": ["woa"]}, "as many objectives"),
    ],
)
def test_what_cannot_run_is_refused(given, cause):
    with pytest.raises(WindError, match=cause):
        Contest.parse(given)


def test_the_command_prints_the_standings_and_draws_the_plots(tmp_path):
    flags = "--function zdt3 --function ackley --optimizer imosfo --optimizer gwo --evaluations 300 --repeats 2"
    result = CliRunner().invoke(app, ["optimizers", *flags.split(), "--out", str(tmp_path / "plots.html")])
    assert result.exit_code == 0, result.output
    page = (tmp_path / "plots.html").read_text()
    assert all(title in page for title in ("Convergence on ackley", "Convergence on zdt3", "Fronts on zdt3"))
