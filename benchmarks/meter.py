"""What a ``wind`` command costs over all of its processes, and how much of that is the library's work. Linux only.

Each process samples its own threads. A thread is at work while the innermost frame of ours, Prefect's or Dask's is in
the ``wind`` package. Imports, servers, ``flows`` and ``tasks`` are start-up and orchestration.
The sampling itself is left out.
"""

import faulthandler
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

SAMPLE_SECONDS = 0.2
POLL_SECONDS = 0.25
ROOT = Path(__file__).resolve().parents[1]
OWNER = re.compile(
    rf"(?:^{re.escape(str(ROOT))}|site-packages)"
    "/(wind|flows|tasks|prefect|prefect_dask|dask|distributed)/"
)


@dataclass(frozen=True)
class Cost:
    """Memory is resident memory, summed over the processes."""

    wall_s: float
    cpu_s: float
    work_s: float
    peak_mb: float

    @property
    def overhead(self) -> float:
        """The share of the CPU time that went on start-up and orchestration."""
        return 1 - self.work_s / self.cpu_s


def _at_work(stack: str) -> bool:
    owners = (owner for file in re.findall('File "(.*)", line', stack) for owner in OWNER.findall(file)[-1:])
    return "importlib._bootstrap" not in stack and next(owners, None) == "wind"


def _stacks(file: IO[bytes]) -> dict[int, str]:
    """Each thread's frames as text, innermost first. Walking another thread's frame objects can crash Python 3.11."""
    file.seek(0)
    file.truncate()
    faulthandler.dump_traceback(file)
    file.seek(0)
    return {
        int(ident, 16): stack for ident, stack in re.findall(r"(?s)hread 0x(\w+)(.*?)(?:\n\n|$)", file.read().decode())
    }


def _thread_seconds(native_id: int) -> float:
    """Reads Linux's clock of that thread. Unlike ``pthread_getcpuclockid``, this is safe for one that has ended."""
    return time.clock_gettime(~native_id << 3 | 6)


def sample(folder: str) -> None:
    """Keep this process's CPU seconds, in all and at work, in a file: a worker is killed without warning."""

    def watch() -> None:
        file = os.open(f"{folder}/{os.getpid()}.seconds", os.O_WRONLY | os.O_CREAT)
        work, before = 0.0, dict[threading.Thread, float]()
        with tempfile.TemporaryFile(buffering=0) as scratch:
            while True:
                stacks = _stacks(scratch) if "wind.core.site" in sys.modules else {}
                for thread in threading.enumerate():
                    with suppress(OSError, TypeError):
                        spent = (now := _thread_seconds(thread.native_id)) - before.get(thread, 0.0)
                        before[thread] = now
                        if spent and _at_work(stacks.get(thread.ident, "")):
                            work += spent
                os.pwrite(file, f"{time.process_time() - time.thread_time():12.2f}{work:12.2f}".encode(), 0)
                time.sleep(SAMPLE_SECONDS)

    threading.Thread(target=watch, daemon=True).start()


def environment(folder: Path) -> dict[str, str]:
    """For a process that runs this checkout, and knows no lake, server or cluster outside ``folder``."""
    outside = ("PREFECT_", "DASK_SCHEDULER_ADDRESS", "WIND_LAKE")
    env = {name: value for name, value in os.environ.items() if not name.startswith(outside)}
    return env | {"PYTHONPATH": str(ROOT), "PREFECT_HOME": str(folder / "prefect")}


def measure(folder: Path, *arguments: object) -> Cost:
    """Run ``wind ARGUMENTS`` in ``folder``."""
    import psutil

    with tempfile.TemporaryDirectory() as meters, tempfile.TemporaryFile("w+") as log:
        Path(meters, "sitecustomize.py").write_text(f"import meter\nmeter.sample({meters!r})\n")
        env = environment(folder) | {"PYTHONPATH": f"{meters}:{ROOT}:{ROOT}/benchmarks"}
        began, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", "flows.cli", *map(str, arguments)]
        process = psutil.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(POLL_SECONDS)
        wall = time.perf_counter() - began
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"wind {arguments[0]} failed:\n{log.read()[-3000:]}")
        seconds = [file.read_text().split() or [0, 0] for file in Path(meters).glob("*.seconds")]
        cpu, work = (sum(map(float, column)) for column in zip(*seconds, strict=True))
        return Cost(round(wall, 1), round(cpu, 1), round(work, 1), round(peak / 2**20))
