"""The command that runs the schedules."""

from typing import Annotated

import typer

from flows.cli.common import open_config, open_lake


def serve(
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where the Prefect server listens. Default: 127.0.0.1.")
    ] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="Its port. Default: 4200.")] = None,
) -> None:
    """Run the nightly retraining, the forecast refresh and seasonal backtests on schedule, with Prefect's UI."""
    config = open_config(required=True)
    given = {key: value for key, value in (("host", host), ("port", port)) if value is not None}
    config = config.updated(serve=config.serve.updated(**given))
    config.choose_sites()
    config.check()

    from flows.serve import serve as run

    run(config, open_lake())
