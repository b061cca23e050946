"""The commands that run the pipeline. Each refuses what cannot work before it starts a server."""

from collections.abc import Callable
from functools import partial
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import scheduling
from flows.cli.common import AsOf, Sites, Workers, compute, open_config, open_lake, option, workspace
from flows.console import out, print_table, say, warn
from flows.workspace import Workspace
from wind.core.errors import ConfigError, HistoryError, unknown

if TYPE_CHECKING:
    from flows.plans import BacktestPlan
    from wind.evaluate import Backtest

Target = Annotated[str | None, option(metavar="power|wind_speed", help="Default: power if it is measured.")]
Model = Annotated[str | None, option(metavar="NAME", help="One from wind models. Default: auto.")]
Models = Annotated[list[str] | None, option(metavar="NAME", help="One from wind models; repeatable. Default: auto.")]
Horizon = Annotated[str | None, option(metavar="DURATION", help="The longest lead. Default: 4h.")]
Tests = Annotated[
    list[str] | None, option(metavar="PERIOD", help="A fold: 2015-03 or 2015-03-01/2015-03-04 (UTC); repeatable.")
]
Seasons = Annotated[int | None, option(metavar="YEAR", help="Make that year's seasons the folds.")]
IssueEvery = Annotated[str | None, option(metavar="DURATION", help="Time between forecasts. Default: each step.")]
TrainDays = Annotated[int | None, option(metavar="N", help="The most history to train on. Default: 365.")]
Budget = Annotated[str | None, option(metavar="quick|standard|paper", help="The effort. Default: standard.")]
Changes = Annotated[list[str] | None, option("--set", metavar="KEY=VALUE", help="Change the recipe; repeatable.")]
Seed = Annotated[int | None, option(metavar="N", help="Seed of every random choice. Default: 0.")]
Quantiles = Annotated[str | None, option(metavar="LEVELS", help="Such as 0.1,0.5,0.9. Default: 13 levels.")]
Repeats = Annotated[int, option(metavar="N", help="Fit each model with this many seeds. Default: 1.")]
Output = Annotated[Path | None, option("--out", metavar="FILE.parquet", help="Also write the forecasts here.")]
Delay = Annotated[
    str | None, option(metavar="DURATION", help="How long after its stamp a measurement arrives. Default: at once.")
]
Like = Annotated[list[str] | None, option(metavar="SITE", help="Learn from it while history is short; repeatable.")]
Against = Annotated[
    list[Path] | None,
    option(metavar="FILE", help="Also score an outside forecast, on the rows that it has; repeatable."),
]
Timezone = Annotated[
    str | None, option(metavar="ZONE", help="For --against: the zone of times that state none. Default: the site's.")
]
NoiseLevels = Annotated[
    list[float] | None,
    option(metavar="SHARE", help="For noise: its spread as a share of the measurements'; repeatable. Default: 0.1."),
]
Evaluations = Annotated[int | None, option(metavar="N", help="For optimizers: trials a search. Default: by budget.")]
Study = Annotated[
    str,
    typer.Argument(
        metavar="NAME",
        help="baselines, ablation, departures, decomposers, optimizers, intervals, noise, horizons, crossval or "
        "leakage.",
        show_default=False,
    ),
]


def _settings(changes: list[str] | None, quantiles: str | None, **plain: object) -> dict[str, Any]:
    """The site settings that the command line gave; None where it was silent."""
    from wind.core.parts import BUDGETS
    from wind.core.schema import TARGET_COLUMNS
    from wind.recipes.overrides import parse_assignment

    for key, known in (("target", TARGET_COLUMNS), ("budget", BUDGETS)):
        if plain.get(key) not in (None, *known):
            raise unknown(key, plain[key], known)
    try:
        levels = None if quantiles is None else [float(level) for level in quantiles.split(",")]
    except ValueError:
        raise ConfigError(f"--quantiles '{quantiles}' is not a list of numbers; write it like 0.1,0.5,0.9.") from None
    return {**plain, "quantiles": levels, "set": dict(map(parse_assignment, changes or ()))}


def _carry_out(
    space: Workspace, plan: "BacktestPlan", flow: Callable[..., None], file: Path | None, table: Callable[..., Any]
) -> None:
    """Run a plan, and show its results even if some of its jobs failed."""
    from wind import evaluate

    try:
        flow(space, plan)
    finally:
        if plan.run_id:
            if file:
                evaluate.write_forecasts(space.lake, plan.all_jobs(), file)
                say(f"Wrote the forecasts to {file}")
            for notice in evaluate.notices(space.lake, plan.run_id):
                warn(notice)
            out.print()
            print_table(table(space.lake, plan.run_id))
            out.print()
            for verdict in evaluate.verdicts(space.lake, plan.run_id):
                out.print("\n  ".join([f"{verdict.site}: {verdict.sentences[0]}", *verdict.answer]))
            if plan.credit:
                out.print(f"\n{plan.credit}")
            out.print(f"\nReport: {space.lake.runs.report_path(plan.run_id)}")


def _compare(
    name: Study,
    site: Sites = None,
    target: Target = None,
    model: Models = None,
    horizon: Horizon = None,
    test: Tests = None,
    seasons: Seasons = None,
    issue_every: IssueEvery = None,
    train_days: TrainDays = None,
    budget: Budget = None,
    changes: Changes = None,
    seed: Seed = None,
    repeats: Repeats = 1,
    quantiles: Quantiles = None,
    measurement_delay: Delay = None,
    like: Like = None,
    against: Against = None,
    timezone: Timezone = None,
    schedule: scheduling.ScheduleName = None,
    noise_level: NoiseLevels = None,
    evaluations: Evaluations = None,
    file: Output = None,
    workers: Workers = None,
) -> None:
    """``backtest`` and ``study``, with the options of both."""
    from flows.backtesting import backtest as run
    from flows.ingest import warn_unfetched
    from flows.plans import BacktestPlan, backtest_options
    from flows.runtime import runtime
    from wind.evaluate import check_output, summary_table

    space = workspace(measurement_delay=measurement_delay, like=like or None).for_backtests()
    plan = BacktestPlan()
    given = _settings(
        changes, quantiles, target=target, horizon=horizon, train_days=train_days, budget=budget, seed=seed
    )
    more: dict[str, Any] = {
        "tests": test or (),
        "year": seasons,
        "issue_every": issue_every,
        "study": name,
        "repeats": repeats,
    }
    asked: dict[str, Any] = {
        "against": list(map(str, against or ())),
        "timezone": timezone,
        "noise_levels": noise_level,
        "evaluations": evaluations,
    }
    more |= {key: value for key, value in asked.items() if value or value == 0}
    if schedule:

        def options_of(each: str) -> "Backtest":
            return backtest_options(space, each, model, given, **more)

        return scheduling.backtest_schedule(space, schedule, site, options_of, file, workers)
    if file:
        check_output(file)
    for chosen in space.choose_sites(site):
        space.catch_up(chosen)
        warn_unfetched(space, [chosen])
        plan.add(space, chosen, backtest_options(space, chosen, model, given, **more))
    plan.announce()
    where = compute(space.config, workers)
    with runtime(where, cluster=plan.needs_cluster(where)):
        _carry_out(space, plan, run, file, summary_table)


def backtest(**options: Any) -> None:
    """Score models on past periods beside persistence, and write a report. An interrupted backtest resumes."""
    _compare(None, **options)  # type: ignore[arg-type]


def study(**options: Any) -> None:
    """Backtest the variants of a model that answer one question. An interrupted study resumes."""
    _compare(**options)


for _command, _others in ((backtest, ("name", "noise_level", "evaluations")), (study, ("schedule",))):
    _own = [option for name, option in signature(_compare).parameters.items() if name not in _others]
    _command.__signature__ = Signature(_own)  # type: ignore[attr-defined]


def train(
    site: Sites = None,
    as_of: AsOf = None,
    target: Target = None,
    model: Model = None,
    horizon: Horizon = None,
    train_days: TrainDays = None,
    budget: Budget = None,
    changes: Changes = None,
    seed: Seed = None,
    quantiles: Quantiles = None,
    measurement_delay: Delay = None,
    like: Like = None,
    workers: Workers = None,
) -> None:
    """Train each site's model and make it the one that forecasts."""
    from flows.ingest import warn_unfetched
    from flows.plans import is_heavy, training_settings
    from flows.runtime import runtime
    from flows.train import train as run
    from wind.operations.models.retraining import moment

    space = workspace(measurement_delay=measurement_delay, like=like or None)
    now = moment(as_of)
    sites = {}
    given = _settings(
        changes, quantiles, target=target, model=model, horizon=horizon, train_days=train_days, budget=budget, seed=seed
    )
    chosen = space.choose_sites(site)
    young = []
    for name in space.config.members(*chosen):
        space.catch_up(name, now)
        warn_unfetched(space, [name])
        try:
            sites[name] = training_settings(space, name, now, given | space.loading)
        except HistoryError as error:  # A portfolio's total can do without a young member's model.
            if name in chosen:
                raise
            young.append(error)
    if not sites:
        raise young[0]
    for reason in young:
        warn(str(reason))
    where = compute(space.config, workers)
    heavy = any(is_heavy(space.config.recipe(settings), settings.budget, where) for settings in sites.values())
    with runtime(where, cluster=heavy or len(sites) > 1):
        run(space, sites, now)


def forecast(
    site: Sites = None,
    as_of: AsOf = None,
    target: Annotated[str | None, option(metavar="power|wind_speed", help="Default: each that has a model.")] = None,
    scenarios: scheduling.ScenarioCount = None,
    file: scheduling.ScenarioFile = None,
) -> None:
    """Publish the forecast of each site or portfolio, and print it."""
    from flows import on_request
    from flows.runtime import runtime

    space = workspace()
    _settings(None, None, target=target)
    scheduling.check_scenarios(scenarios, file)
    names = space.choose_sites(site)
    portfolios = space.config.portfolios
    if target == "wind_speed" and portfolios.keys() & names:
        raise ConfigError("A portfolio is a total of power; drop --target.")
    if not site and target != "wind_speed":
        names += portfolios
    plan = on_request.plan_forecasts(space, names, as_of, target, with_scenarios=scenarios is not None)
    with runtime(cluster=False):
        result = on_request.forecast(plan)
    if scenarios and file:
        on_request.write_scenarios(result, names, scenarios, file)


def demo(
    full: Annotated[bool, typer.Option("--full", help="Compare all five published systems. It takes minutes.")] = False,
    file: Output = None,
    workers: Workers = None,
) -> None:
    """Run the whole pipeline on a real wind farm's data, which comes with the package."""
    from flows.runtime import runtime
    from wind.config import Config
    from wind.demo import CREDIT
    from wind.evaluate import check_output

    if file:
        check_output(file)
    space = Workspace(open_lake(), Config())
    with runtime(compute(open_config(), workers), threads=not full):
        from flows.demo import closing_table
        from flows.demo import demo as run
        from flows.plans import BacktestPlan

        plan = BacktestPlan(command="wind demo --full" if full else "wind demo", credit=CREDIT)
        _carry_out(space, plan, partial(run, full=full), file, closing_table)
