"""Subflows side by side, a bounded number at a time."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import copy_context
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import TypeVar

from flows.console import err, progress_bar, say
from flows.runtime.session import current_cluster

Result = TypeVar("Result")

MAX_AT_ONCE = 16
GRACE_SECONDS = 3.0
"""How long interrupted subflows get to record their end."""


def side_by_side(
    label: str, calls: Mapping[str, Callable[[], Result]], without_cluster: int = 1
) -> dict[str, Result | Exception]:
    """What each call returned or raised, by name. One failure does not stop the others.

    Only enough run at once to keep the workers busy, so memory does not grow with their number
    as long as each call loads its own data and returns little. Without a cluster the calls do the work themselves,
    ``without_cluster`` at a time.
    """
    cluster = current_cluster.get()
    at_once = min(MAX_AT_ONCE, len(cluster.workers()) + 1) if cluster else without_cluster
    stopping = cluster.stopping if cluster else Event()
    waiting: SimpleQueue[str] = SimpleQueue()
    finished: SimpleQueue[tuple[str, Result | BaseException]] = SimpleQueue()
    for name in calls:
        waiting.put(name)

    def attempt(name: str) -> tuple[str, Result | BaseException]:
        try:
            return name, context.copy().run(calls[name])
        except BaseException as error:  # noqa: BLE001  (handed to the caller)
            return name, error

    def work() -> None:
        with suppress(Empty):
            while not stopping.is_set():
                finished.put(attempt(waiting.get_nowait()))

    context = copy_context()
    thread_count = min(at_once, len(calls))
    threads = []
    if cluster or thread_count > 1:
        threads = [Thread(target=work, daemon=True) for _ in range(thread_count)]
    results: dict[str, Result | Exception] = {}
    try:
        for thread in threads:
            thread.start()
        with progress_bar(label, len(calls)) as advance:
            while len(results) < len(calls):
                name, result = finished.get() if threads else attempt(waiting.get())
                if isinstance(result, BaseException) and not isinstance(result, Exception):
                    raise result
                results[name] = result
                advance(len(results))
                if not err.is_terminal and len(calls) > 1:
                    ending = "failed" if isinstance(result, Exception) else "done"
                    say(f"{label} {len(results)}/{len(calls)}: {name} {ending}")
    except BaseException:
        stopping.set()
        deadline = time.monotonic() + GRACE_SECONDS
        for thread in filter(Thread.is_alive, threads):
            thread.join(max(0.0, deadline - time.monotonic()))
        raise
    return {name: results[name] for name in calls}
