"""The commands that run and watch sites in operation."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.common import AsOf, Sites, Workers, compute, open_config, open_lake
from flows.console import out, print_table, say
from wind.core.errors import ConfigError, HistoryError, ModelError, unknown
from wind.core.schema import TARGET_COLUMNS, Target

if TYPE_CHECKING:
    from wind.operations.status import Status

TargetOption = Annotated[Target | None, typer.Option(help="Needed only where a site has both.")]


def nightly(site: Sites = None, as_of: AsOf = None, workers: Workers = None) -> None:
    """Ingest, score, retrain and publish for each site of wind.toml."""
    from flows.runtime import runtime
    from wind.operations.rounds import check_worthwhile, reporting
    from wind.operations.training import moment

    config, lake, now = open_config(required=True), open_lake(), moment(as_of)
    names = config.choose_sites(site)
    check_worthwhile(lake, config, names)
    with ExitStack() as stack:
        with reporting(config, "nightly"):
            stack.enter_context(runtime(compute(config, workers)))
        from flows.nightly import nightly as run

        run(str(config.path), lake.url, names, now.isoformat())


def _row(state: "Status") -> dict[str, Any]:
    accuracy = state.accuracy
    return {
        "site": state.site,
        "target": state.target,
        "measured until": state.last_measured,
        "last issued": state.last_issued,
        "champion": state.version and f"{state.model} {state.version}{' (pinned)' if state.pinned else ''}",
        "skill": f"{accuracy.skill:+.1%}" if accuracy and accuracy.skill is not None else None,
        "in interval": f"{accuracy.coverage:.0%} of {accuracy.level:.0%}" if accuracy and accuracy.level else None,
        "alerts": ", ".join(alert.kind for alert in state.alerts) or "none",
    }


def status(site: Sites = None, as_of: AsOf = None) -> None:
    """Show each site's data, champion, recent accuracy and alerts. Times are UTC."""
    import pandas as pd

    from wind.operations.status import site_status
    from wind.operations.training import moment

    config, lake, now = open_config(), open_lake(), moment(as_of)
    known = list(dict.fromkeys([*config.sites, *lake.sites()]))
    for name in site or ():
        if name not in known:
            raise unknown("site", name, known)
    if not known:
        out.print(f"The lake {lake.url} has no sites yet; add one with wind ingest.")
        return
    states = [state for name in site or known for state in site_status(lake, config, name, now)]
    print_table(pd.DataFrame([_row(state) for state in states]))
    for state in states:
        lines = [f"{alert.kind}: {alert.message}" for alert in state.alerts]
        if decision := state.decision:
            lines.append(f"model {decision.verdict} {decision.time:%Y-%m-%d %H:%M}: {decision.reason}")
        if lines:
            out.print("\n  ".join([f"\n{state.site}", *lines]))


def rollback(
    site: Annotated[str, typer.Option(metavar="NAME", help="The site.")],
    to: Annotated[
        str | None, typer.Option(metavar="VERSION", help="One from wind models. Default: the previous champion.")
    ] = None,
    pin: Annotated[bool, typer.Option("--pin", help="Keep it as champion until --unpin.")] = False,
    unpin: Annotated[bool, typer.Option("--unpin", help="Only release the pin.")] = False,
    target: TargetOption = None,
) -> None:
    """Make an earlier model a site's champion again."""
    from wind.operations import rollback as champions
    from wind.operations.status import served_targets

    if unpin and (pin or to):
        raise ConfigError("--unpin only releases the champion; give it without --pin and --to.")
    config, lake = open_config(), open_lake()
    served = served_targets(lake, config, site)
    targets = [name for name in ([target] if target else served) if name in lake.models.targets(site)]
    if not targets:
        raise ModelError(f"Site '{site}' has no {target or served[0]} model yet; train one with wind train.")
    if len(targets) > 1:
        raise ConfigError(f"Site '{site}' has models of {' and '.join(TARGET_COLUMNS)}; choose one with --target.")
    if unpin:
        released = champions.unpin(lake, site, targets[0])
        out.print(f"{site}: {'challengers can replace the champion again' if released else 'nothing was pinned'}.")
    else:
        decision = champions.rollback(lake, site, targets[0], to, pin=pin)
        out.print(f"{site}: {decision.reason} It serves from the next forecast on.")


def export(
    site: Sites = None,
    file: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="A .csv or .parquet. Default: CSV on standard output.")
    ] = None,
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="A zone such as Europe/Paris, or 'local' for the sites' own.")
    ] = "UTC",
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The first issue time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Only issue times before this.")] = None,
    latest: Annotated[bool, typer.Option("--latest", help="Only the last forecast of each site and target.")] = False,
) -> None:
    """Write published forecasts as CSV or Parquet."""
    from wind.operations import export as files

    config, lake = open_config(), open_lake()
    for name in site or ():
        lake.settings(name, config)
    names = list(dict.fromkeys(site or lake.sites()))
    zone = files.choose_zone(timezone, config, names)
    table = files.select(lake, names, start, end, latest)
    if table.empty:
        raise HistoryError(f"The lake {lake.url} has no such published forecasts; wind forecast publishes one.")
    table = files.in_zone(table, zone)
    if file is None:
        sys.stdout.write(files.to_csv(table))
    else:
        files.write_export(table, file)
        say(f"Wrote {len(table):,} rows to {file}")
