"""The command that looks back at what was published."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import AsOf, Sites, option, workspace
from flows.cli.scheduling import check_table_name
from flows.console import out, print_table, say
from wind.core.errors import ConfigError

if TYPE_CHECKING:
    import pandas as pd

    from flows.workspace import Workspace
    from wind.operations.review.request import ReviewRequest


def _write(table: "pd.DataFrame", file: Path) -> None:
    from wind.operations.publish.export import write_export

    write_export(table, file)
    say(f"Wrote {len(table):,} rows to {file}")


def _print_table(title: str, table: "pd.DataFrame") -> None:
    if len(table):
        out.print(f"\n{title}:")
        print_table(table)


def _review_sites(space: "Workspace", sites: list[str] | None, request: "ReviewRequest", file: Path | None) -> None:
    from flows.review import review_sites
    from flows.runtime import runtime
    from flows.workspace import raise_failures
    from wind.core.schema import TARGET_UNITS
    from wind.evaluate.published import DAYS, days_text, worst_days
    from wind.evaluate.summary import summary_table
    from wind.evaluate.verdict import verdicts

    lake = space.lake
    names = list(dict.fromkeys(sites or [*(space.config.sites or lake.sites()), *space.config.portfolios]))
    for name in sites or ():
        if name not in space.config.sites:
            lake.settings(name, space.config)
    with runtime(cluster=False):
        review = review_sites(space, names, request, file is not None)
    if file and review.tables:
        _write(review.rows, file)
    if review.scored:
        print_table(summary_table(lake, review.run_id))
        for verdict in verdicts(lake, review.run_id):
            unit = TARGET_UNITS[lake.runs.read_table(review.run_id, "sites", verdict.site)["target"].iloc[0]]
            days = lake.runs.read_table(review.run_id, DAYS, verdict.site)
            _print_table(f"The worst days of {verdict.site}", days_text(worst_days(days), unit))
            out.print("\n" + "\n  ".join([*verdict.sentences, *verdict.answer]))
    for remark in review.remarks:
        out.print(remark)
    if review.scored:
        out.print(f"\nReport: {lake.runs.report_path(review.run_id)}")
    raise_failures(review.failures)


def _review_schedule(
    space: "Workspace", name: str, sites: list[str] | None, request: "ReviewRequest", file: Path | None
) -> None:
    from flows.review import review_schedule
    from flows.runtime import runtime
    from wind.evaluate.settlement import exported
    from wind.operations.publish.schedules import choose_schedule

    schedule = choose_schedule(space.config, name)
    if sites and set(sites) != {schedule.site}:
        raise ConfigError(f"Schedule '{name}' is of '{schedule.site}'; give --schedule without --site.")
    with runtime(cluster=False):
        review = review_schedule(space, name, request)
    if file:
        _write(exported(review.table, schedule), file)
    if len(review.intervals):
        print_table(review.buyers_table())
    for title, table in review.money_tables().items():
        _print_table(title, table)
    _print_table("The worst days", review.days_text(review.worst_days))
    out.print("\n" + "\n  ".join(review.sentences()))
    out.print(f"\nReport: {space.lake.runs.report_path(review.record['id'])}")


def review(
    site: Sites = None,
    schedule: Annotated[str | None, option(metavar="NAME", help="Review this schedule, with its money.")] = None,
    start: Annotated[str | None, option(metavar="TIME", help="The first issue time, or delivery day.")] = None,
    end: Annotated[str | None, option(metavar="TIME", help="Only issue times, or delivery days, before this.")] = None,
    against: Annotated[
        list[Path] | None, option(metavar="FILE", help="A vendor's forecasts, to score on the same rows; repeatable.")
    ] = None,
    timezone: Annotated[
        str | None, option(metavar="ZONE", help="The zone of their times, where they state none. Default: the site's.")
    ] = None,
    as_of: AsOf = None,
    file: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="A .csv or .parquet of the rows, with their outcomes.")
    ] = None,
) -> None:
    """Score what was published against what was measured, beside persistence. It makes no forecast."""
    from wind.operations.review.request import ReviewRequest

    request = ReviewRequest(start, end, as_of, tuple(map(str, against or ())), timezone)
    check_table_name(file)
    if schedule is None:
        _review_sites(workspace(), site, request, file)
    else:
        _review_schedule(workspace(), schedule, site, request, file)
