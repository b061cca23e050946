"""Functions for the workers to run. They live apart from the tests so that importing them is cheap."""

import os
import signal
import time
from pathlib import Path

from distributed import get_worker

from wind.core.errors import HistoryError
from wind.optimize.search import Evaluation


class Counted:
    """Notes in a file each process that unpickles it."""

    def __init__(self, path):
        self.path = path

    def __setstate__(self, state):
        self.path = state["path"]
        with Path(self.path).open("a") as file:
            file.write(f"{os.getpid()}\n")


def scale(shared, item):
    return shared * item


def worker_name(shared, item):
    time.sleep(0.1)
    return get_worker().name


def refuse(shared, item):
    raise HistoryError(f"Only {item} rows; add more.")


def divide(shared, item):
    return 1 / item


def die_on_zero(shared, item):
    if item == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return shared * item


def bowl(shared, candidate):
    """A loss that needs the shared data. The first worker to find the fuse removes it and is killed."""
    if candidate.best_curve and shared["fuse"]:
        try:
            Path(shared["fuse"]).unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
    loss = float(((shared["centre"] - [candidate.params["x"], candidate.params["y"]]) ** 2).sum())
    return Evaluation(loss, (loss,))


def announce_and_wait(shared, path):
    Path(path).touch()
    time.sleep(3600)
