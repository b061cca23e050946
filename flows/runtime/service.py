"""A helper process that cannot outlive the process that started it.

The child holds the reading end of a pipe. However the parent ends, the system closes the other end,
and the child then stops with everything that it started. It has a session of its own, so Ctrl-C
reaches only the parent, which can still record how its runs ended.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Self

import psutil

from wind.core.errors import ClusterError

START_SECONDS = 600
STOP_SECONDS = 20


class Service:
    """Starts ``flows.runtime.children`` with ``arguments`` at once; ``ready`` waits until it is up.

    A server demands ``login``. That travels in the environment, since every user can read a command line.
    """

    def __init__(self, what: str, *arguments: object, loud: bool = False, login: str | None = None) -> None:
        self.what = what
        # The same modules as here, and none from the working folder: a tasks.py there would hide ours.
        env = {**os.environ, "PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed in __exit__)
        self._process = subprocess.Popen(
            [sys.executable, "-m", "flows.runtime.children", *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if loud else self._log,
            env=env | ({"PREFECT_SERVER_API_AUTH_STRING": login} if login else {}),
            start_new_session=True,
            text=True,
        )

    def ready(self) -> str:
        """The address that the child reports when it is up."""
        assert self._process.stdout is not None
        reader = ThreadPoolExecutor(1)
        try:
            address = reader.submit(self._process.stdout.readline).result(START_SECONDS).strip()
        except TimeoutError:
            raise ClusterError(f"The {self.what} did not start in {START_SECONDS} s; is the machine busy?") from None
        finally:
            reader.shutdown(wait=False)
        if not address:
            raise ClusterError(f"The {self.what} did not start: {self._last_log_line()}")
        return address

    def family(self) -> list[psutil.Process]:
        """The processes that the child has started, and theirs."""
        try:
            return psutil.Process(self._process.pid).children(recursive=True)
        except psutil.Error:
            return []

    def check(self) -> None:
        """Raise if the child has ended."""
        if self._process.poll() is not None:
            raise ClusterError(f"The {self.what} stopped: {self._last_log_line()}")

    def _last_log_line(self) -> str:
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 4000))
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit code {self._process.wait()}."

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin is not None
        family = self.family()
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_SECONDS)
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        self._process.kill()
        self._process.wait()
        self._log.close()
