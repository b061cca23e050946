"""The commands of schedules: making one, and backtesting it."""

import shlex
import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import AsOf, compute, option, workspace
from flows.console import out, print_table, say
from wind.core.errors import ConfigError

if TYPE_CHECKING:
    from flows.workspace import Workspace
    from wind.evaluate import Backtest

PLAUSIBLE_YEARS = range(1900, 2201)
"""These lie within what a pandas timestamp can hold."""

ScheduleName = Annotated[str | None, option("--schedule", metavar="NAME", help="Backtest this schedule of wind.toml.")]
ScenarioCount = Annotated[
    int | None, option("--scenarios", metavar="N", help="Also write this many joint scenarios to --out.")
]
ScenarioFile = Annotated[Path | None, option("--out", metavar="FILE", help="A .csv or .parquet for the scenarios.")]


def check_table_name(file: Path | None) -> None:
    """Refuse an ``--out`` that does not say which format to write."""
    if file and (file.suffix.lower() not in (".csv", ".parquet") or file.is_dir()):
        raise ConfigError(f"The output '{file}' is no name of a table; end it in .csv or .parquet.")


def check_scenarios(count: int | None, file: Path | None) -> None:
    """Refuse ``--scenarios`` and ``--out`` of ``wind forecast`` unless they can work."""
    if (count is None) != (file is None):
        raise ConfigError("Give --scenarios N and --out FILE together; wind export writes the forecasts themselves.")
    if count is not None:
        from wind.products.scenarios import check_count

        check_count(count)
        check_table_name(file)


def _parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
        if day.year in PLAUSIBLE_YEARS:
            return day
    except ValueError:
        pass
    raise ConfigError(f"--day '{text}' is not a date; write it like 2026-03-29.")


def schedule(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A schedule of wind.toml.", show_default=False)],
    day: Annotated[str | None, option(metavar="DATE", help="The local delivery day. Default: the next.")] = None,
    file: Annotated[
        Path | None, option("--out", metavar="FILE", help="A .csv or .parquet. Default: CSV on standard output.")
    ] = None,
    as_of: AsOf = None,
) -> None:
    """Write a delivery day's energy per interval, with its bid. One that is due is published too, once."""
    from flows.on_request import hand_in
    from flows.runtime import runtime
    from wind.operations.models.retraining import moment
    from wind.operations.plan import RunPlan
    from wind.operations.publish import export
    from wind.operations.publish.schedules import check_day, choose_schedule

    space = workspace()
    now = moment(as_of)
    settings = choose_schedule(space.config, name)
    delivery_day = settings.next_day(now) if day is None else _parse_day(day)
    check_day(settings, delivery_day, now)
    check_table_name(file)
    plan = RunPlan.at(space.lake, space.config, "schedule", as_of, schedules={name: delivery_day})
    with runtime(cluster=False):
        made = hand_in(plan)
    if file is None:
        sys.stdout.write(export.to_csv(made.table))
    else:
        export.write_export(made.table, file)
        say(f"Wrote {len(made.table):,} rows to {file}")


def backtest_schedule(
    space: "Workspace",
    name: str,
    sites: list[str] | None,
    options_of: Callable[[str], "Backtest"],
    file: Path | None,
    workers: int | None,
) -> None:
    """``wind backtest --schedule``. ``options_of`` gives a site's or a portfolio's options."""
    from flows import products
    from flows.plans import is_heavy
    from flows.runtime import runtime
    from wind.evaluate.schedules import ScheduleTest
    from wind.evaluate.settlement import exported
    from wind.operations.publish import export
    from wind.operations.publish import schedules as scheduling

    settings = scheduling.choose_schedule(space.config, name)
    if sites and set(sites) != {settings.site}:
        raise ConfigError(f"Schedule '{name}' is of '{settings.site}'; give --schedule without --site.")
    check_table_name(file)
    space.catch_up(settings.site)
    prices = space.prices(settings.market)
    test = ScheduleTest.plan(name, settings, space.site(settings.site), options_of(settings.site), prices)
    days = sum(len(fold.days) for fold in test.folds)
    pending = [fit for fold in test.folds for fit in fold.members if not fit.is_done(space.lake)]
    say(f"{name}: {days} delivery days, with {len(pending)} of the sites' fits still to make.")
    where = compute(space.config, workers)
    heavy = len(pending) > 1 or any(is_heavy(fit.recipe, fit.options.budget, where) for fit in pending)
    with runtime(where, cluster=heavy):
        results = products.backtest_schedule(space, test, shlex.join(["wind", *sys.argv[1:]]))
    if file:
        export.write_export(exported(results.table, settings), file)
        say(f"Wrote the schedules to {file}")
    for table in (results.buyers_table(), results.methods_table()):
        out.print()
        print_table(table)
    for title, table in results.money_tables().items():
        out.print(f"\n{title}:")
        print_table(table)
    out.print("\n" + "\n  ".join(results.sentences()))
    out.print(f"\nReport: {space.lake.runs.report_path(results.record['id'])}")
