"""The ``wind`` command."""

import atexit
import gc
import os
import signal
import socket
import sys
import threading
import time
from functools import cache

from wind.core.errors import WindError

INTERRUPTED = 130
LEAVE_SECONDS = 30


@cache
def _leave_in_time() -> socket.socket:
    """End the process a while after Ctrl-C or SIGTERM, even if Prefect is still calling a server that has gone.

    That is safe: the lake's writes are atomic, and the helper processes end with this one.
    """
    reading_end, writing_end = socket.socketpair()
    writing_end.setblocking(False)
    signal.set_wakeup_fd(writing_end.fileno())

    def watch() -> None:
        while number := int.from_bytes(reading_end.recv(1)):
            if number in (signal.SIGINT, signal.SIGTERM):
                time.sleep(LEAVE_SECONDS)
                os._exit(128 + number)

    threading.Thread(target=watch, daemon=True).start()
    return writing_end  # The cache keeps it open.


def main() -> None:
    """Run the command line. An expected failure is one line on standard error and exit code 1."""
    # Prefect still sends its logs to the server; the terminal gets progress bars and one-line errors instead.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW", "ignore")
    _leave_in_time()
    atexit.register(gc.freeze)  # Python would sweep every object of every library once more before it ends.
    try:
        from flows.cli.app import app
        from flows.console import plain_warnings

        with plain_warnings():
            app(prog_name="wind")
    except WindError as error:
        sys.exit(f"Error: {' '.join(str(error).splitlines())}")
    except OSError as error:
        if error.errno is None:
            raise
        sys.exit(f"Error: {error.strerror}{f': {error.filename}' if error.filename else ''}.")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
