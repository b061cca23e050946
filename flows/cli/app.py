"""The commands, and the options that all of them take."""

import functools
import inspect
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from flows.cli import (
    alerting,
    browsing,
    common,
    exporting,
    ingesting,
    mending,
    modelling,
    operating,
    reading,
    reviewing,
    scheduling,
    serving,
)
from flows.console import out

LakeOption = Annotated[
    str | None,
    typer.Option(
        "--lake",
        metavar="FOLDER|URL",
        help="The lake. Default: $WIND_LAKE, the config's, or ./data_lake.",
        rich_help_panel="Lake and config",
    ),
]
ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Default: ./wind.toml.", rich_help_panel="Lake and config"),
]


class _PlainHelp:
    """Keeps Python's types, such as ``<bool>``, out of the help of flags and arguments."""

    def get_params(self, context: Any) -> list[Any]:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if parameter.param_type_name == "argument" or parameter.is_flag:
                parameter.display_type_rich = lambda ctx: None
            elif parameter.metavar is None:
                shown = parameter.display_type_rich(context) if hasattr(parameter, "display_type_rich") else None
                parameter.metavar = shown and shown.strip("<>")
        return parameters


class _Command(_PlainHelp, TyperCommand):
    pass


class _Group(_PlainHelp, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    help="Wind speed and power forecasts with calibrated intervals. New here? Run: wind demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        out.print(f"windlake {version('windlake')}")
        raise typer.Exit


@app.callback()
def _before_the_name(
    lake: LakeOption = None,
    config: ConfigOption = None,
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    common.given.lake = lake
    common.given.config = config


def _register(command: Callable[..., None], panel: str) -> None:
    """Add a command, with ``--lake`` and ``--config`` after its name too."""

    @functools.wraps(command)
    def run(*, lake_after: str | None, config_after: Path | None, **options: Any) -> None:
        common.given.lake = lake_after or common.given.lake
        common.given.config = config_after or common.given.config
        command(**options)

    own = inspect.signature(command, eval_str=True).parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in (("lake_after", LakeOption), ("config_after", ConfigOption))
    ]
    run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    app.command(cls=_Command, rich_help_panel=panel)(run)


PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start": (modelling.demo, reading.inspect, reading.init, ingesting.ingest, ingesting.weather),
    "Compare models": (
        browsing.models,
        modelling.backtest,
        modelling.study,
        browsing.runs,
        browsing.report,
        browsing.optimizers,
    ),
    "Forecast": (modelling.train, modelling.forecast, scheduling.schedule, exporting.export, reviewing.review),
    "Run unattended": (
        operating.nightly,
        serving.serve,
        operating.status,
        alerting.alerts,
        operating.rollback,
        operating.check,
    ),
    "Take a mistake back": (mending.remove, mending.rename),
}

for _panel, _commands in PANELS.items():
    for _command in _commands:
        _register(_command, _panel)
