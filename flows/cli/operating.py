"""The commands that run and watch sites in operation."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.common import AsOf, Sites, Workers, compute, lake_url, open_config, open_lake
from flows.console import out, print_table
from wind.core.errors import ConfigError, LakeError, ModelError, WindError, unknown
from wind.core.schema import TARGET_COLUMNS, Target
from wind.core.wording import counted

if TYPE_CHECKING:
    from wind.operations.monitor.health import Health
    from wind.operations.monitor.status import Status

TargetOption = Annotated[Target | None, typer.Option(help="Needed only where a site has both.")]


def nightly(site: Sites = None, as_of: AsOf = None, workers: Workers = None) -> None:
    """Ingest, score, retrain and publish for each site of wind.toml."""
    from flows.runtime import runtime
    from wind.operations.models.retraining import moment
    from wind.operations.monitor.whole_runs import reporting
    from wind.operations.run import check_worthwhile

    config = open_config(required=True)
    is_preview = moment(as_of) > moment(None)
    names = config.choose_sites(site)
    with reporting(config, "nightly"):
        lake = open_lake()
    with reporting(config, "nightly", lake, as_of):
        check_worthwhile(lake, config, names)
        with runtime(compute(config, workers), cluster=not is_preview, server=True):
            from flows.nightly import nightly as run

            run(str(config.path), lake.url, names, as_of)


def _row(state: "Status") -> dict[str, Any]:
    from wind.operations.monitor.alerts import kinds

    row = {
        "site": state.site,
        "target": state.target,
        "measured until": state.last_measured,
        "last issued": state.last_issued,
        "champion": None,
        "skill": None,
        "in interval": None,
        "alerts": kinds(state.alerts) or "none",
    }
    if state.version:
        row["champion"] = f"{state.model} {state.version}{' (pinned)' if state.pinned else ''}"
    accuracy = state.accuracy
    if accuracy and accuracy.skill is not None:
        row["skill"] = f"{accuracy.skill:+.1%}"
    if accuracy and accuracy.level:
        row["in interval"] = f"{accuracy.coverage:.0%} of {accuracy.level:.0%}"
    return row


def _alert_lines(health: "Status | Health") -> list[str]:
    lines = [f"{alert.kind}: {alert.message}" for alert in health.alerts]
    if health.webhook_fault:
        lines.append(f"webhook: {health.webhook_fault}")
    return lines


def _print_section(title: str, lines: list[str]) -> None:
    if lines:
        out.print("\n  ".join([f"\n{title}", *lines]))


def _print_status(states: list["Status"], runs: dict[str, "Health"]) -> None:
    import pandas as pd

    print_table(pd.DataFrame([_row(state) for state in states]))
    for state in states:
        lines = _alert_lines(state)
        if decision := state.decision:
            lines.append(f"model {decision.verdict} {decision.time:%Y-%m-%d %H:%M}: {decision.reason}")
        _print_section(state.site, lines)
    for kind, health in runs.items():
        _print_section(f"The {kind} run", _alert_lines(health))


def status(
    site: Sites = None,
    as_of: AsOf = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if a forecast is overdue, by the config's overdue_after.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for a monitor.")] = False,
) -> None:
    """Show each site's data, champion, recent accuracy and alerts. Times are UTC."""
    from wind.lake.store import to_json
    from wind.operations.models.retraining import moment
    from wind.operations.monitor.status import site_status, status_record
    from wind.operations.monitor.whole_runs import run_health

    config = open_config()
    lake = open_lake()
    now = moment(as_of)
    known = list(dict.fromkeys([*config.sites, *config.portfolios, *lake.sites()]))
    for name in site or ():
        if name not in known:
            raise unknown("site", name, known)
    states = [state for name in site or known for state in site_status(lake, config, name, now)]
    runs = run_health(lake, config, now)
    # A site that the config leaves out is on no schedule.
    watched = set(site or [*config.sites, *config.portfolios] or known)
    overdue = list(dict.fromkeys(state.site for state in states if state.overdue and state.site in watched))
    empty = f"The lake {lake.url} has no sites yet; add one with wind ingest."
    if as_json:
        typer.echo(to_json({"time": now, "overdue": overdue, **status_record(states, runs)}), nl=False)
    elif known:
        _print_status(states, runs)
    elif not check:
        out.print(empty)
    if check and not known:
        raise WindError(empty)
    if check and overdue:
        raise WindError(
            f"No forecast has been issued in the last {config.alerts.overdue_after} for: {', '.join(overdue)}. "
            "Check that wind serve, or whatever starts the runs, is running."
        )


def check(
    repair: Annotated[
        bool, typer.Option("--repair", help="Set damaged files aside, and rebuild what can be derived.")
    ] = False,
) -> None:
    """Verify every file of the lake. Exits with 1 if something is wrong."""
    from wind.lake.verify import verify
    from wind.operations.upkeep.repair import Repair, mend_format

    if repair and (mended := mend_format(lake_url())):
        out.print(mended)
    lake = open_lake()
    if not lake.store.names():
        raise LakeError(f"There is no lake at {lake.url}; name one with --lake.")
    files, problems = verify(lake)
    if repair and problems:
        for line in Repair(lake, open_config()).mend(problems):
            out.print(line)
        files, problems = verify(lake)
    for problem in problems:
        out.print(str(problem))
    if problems:
        advice = "restore that from a backup, or ingest it again" if repair else "run wind check --repair"
        raise LakeError(f"The lake {lake.url} has {counted(len(problems), 'problem')}; {advice}.")
    out.print(f"The lake {lake.url} is sound: {files:,} files.")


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
    from wind.operations.models import rollback as champions
    from wind.operations.monitor.status import served_targets

    if unpin and (pin or to):
        raise ConfigError("--unpin only releases the champion; give it without --pin and --to.")
    config = open_config()
    lake = open_lake()
    if site in config.portfolios:
        members = ", ".join(config.portfolios[site].sites)
        raise ConfigError(f"The portfolio '{site}' has no model of its own; roll back one of its sites: {members}.")
    served = served_targets(lake, config, site)
    wanted: list[str] = [target] if target else served
    targets = [name for name in wanted if name in lake.models.targets(site)]
    if not targets:
        raise ModelError(f"Site '{site}' has no {wanted[0]} model yet; train one with wind train.")
    if len(targets) > 1:
        raise ConfigError(f"Site '{site}' has models of {' and '.join(TARGET_COLUMNS)}; choose one with --target.")
    if unpin:
        released = champions.unpin(lake, site, targets[0])
        out.print(f"{site}: {'challengers can replace the champion again' if released else 'nothing was pinned'}.")
    else:
        decision = champions.rollback(lake, site, targets[0], to, pin=pin)
        out.print(f"{site}: {decision.reason} It serves from the next forecast on.")
