"""The command that shows where alerts go, and tries the way there."""

from typing import Annotated

import typer

from flows.cli.common import open_config
from flows.console import out
from wind.core.errors import ConfigError, WindError

TEST_TEXT = "This is a test of windlake's alerts, sent by wind alerts --test. Nothing is wrong."


def alerts(
    test: Annotated[bool, typer.Option("--test", help="Post a test alert, and call the heartbeat.")] = False,
) -> None:
    """Show whether a webhook and a heartbeat are set. With --test, exits with 1 unless each is reached."""
    from wind.operations.models.retraining import moment
    from wind.operations.monitor import webhook

    config = open_config(required=True)
    settings = config.alerts
    urls = {"webhook": settings.webhook, "heartbeat": settings.heartbeat}
    if not test:
        for name, url in urls.items():
            out.print(f"{name}: {'set' if url else 'not set'}")
        out.print("wind alerts --test tries them, and wind status shows the alerts that stand.")
        return
    if not any(urls.values()):
        raise ConfigError(f"There is nothing to test; set webhook or heartbeat under [alerts] in {config.path}.")

    faults: dict[str, str | None] = {}
    if settings.webhook:
        since = f"{moment(None):%Y-%m-%dT%H:%M:%SZ}"
        alert = {
            "site": "",
            "kind": "test",
            "subject": "webhook",
            "cause": "test",
            "message": TEST_TEXT,
            "since": since,
        }
        faults["webhook"] = webhook.post(settings.webhook, settings.webhook_format, TEST_TEXT, [alert])
    if settings.heartbeat:
        faults["heartbeat"] = webhook.call(settings.heartbeat)
    for name in urls:
        if name not in faults:
            out.print(f"{name}: not set")
        elif faults[name]:
            out.print(f"{name}: failed ({faults[name]})")
        else:
            out.print(f"{name}: reached")
    if failed := [name for name, fault in faults.items() if fault]:
        raise WindError(f"The test of the {' and the '.join(failed)} failed; check [alerts] in {config.path}.")
