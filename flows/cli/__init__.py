"""The ``wind`` command."""

import os
import sys

from wind.core.errors import WindError

INTERRUPTED = 130


def main() -> None:
    """Run the command line. An expected failure is one line on standard error and exit code 1."""
    # Prefect still sends its logs to the server; the terminal gets progress bars and one-line errors instead.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW", "ignore")
    try:
        from flows.cli.app import app

        app(prog_name="wind")
    except WindError as error:
        sys.exit(f"Error: {' '.join(str(error).splitlines())}")
    except OSError as error:
        if error.errno is None:
            raise
        sys.exit(f"Error: {error.strerror}{f': {error.filename}' if error.filename else ''}.")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
