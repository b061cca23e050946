"""The commands that run and watch sites in operation."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.common import AsOf, Sites, Workers, compute, open_config, open_lake
from flows.console import out, print_table
from wind.core.errors import ConfigError, ModelError, unknown
from wind.core.schema import TARGET_COLUMNS, Target

if TYPE_CHECKING:
    from wind.operations.status import Status

TargetOption = Annotated[Target | None, typer.Option(help="Needed only where a site has both.")]


def nightly(site: Sites = None, as_of: AsOf = None, workers: Workers = None) -> None:
    """Ingest, score, retrain and publish for each site of wind.toml."""
    from flows.runtime import runtime
    from wind.operations.retraining import moment
    from wind.operations.rounds import check_worthwhile, reporting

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

    from wind.operations.retraining import moment
    from wind.operations.status import site_status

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
