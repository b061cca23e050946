"""Run a night on copies of a lake, killing the n-th copy's process with SIGKILL just before its n-th file appears.

    python killed_nights.py CONFIG LAKE TIME

The copies are LAKE-0, LAKE-1 and so on; the last one's night ran to its end. Forking spares each the imports.
"""

import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import pandas as pd

import wind.engine.forecaster  # noqa: F401
from wind.config import load_config
from wind.lake import Lake
from wind.operations.plan import RunPlan
from wind.operations.run import run


def night(config, lake, now, fatal):
    replace, files = Path.replace, count()

    def replace_or_die(path, target):
        if next(files) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(path, target)

    Path.replace = replace_or_die
    run(RunPlan.of_fleet(lake, config, "nightly", now))


if __name__ == "__main__":
    config = load_config(sys.argv[1])
    for fatal in count():
        copy = shutil.copytree(sys.argv[2], f"{sys.argv[2]}-{fatal}")
        if not os.fork():
            night(config, Lake(copy), pd.Timestamp(sys.argv[3]), fatal)
            os._exit(0)
        if not os.WIFSIGNALED(os.wait()[1]):
            break
