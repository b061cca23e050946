"""The library's ``Mapper``, on Dask."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np
from distributed import Future, KilledWorker
from prefect import Flow, Task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext, SettingsContext, TaskRunContext, get_settings_context
from prefect.settings import Profile

from tasks.cluster import GPU, Cluster
from tasks.sealed import Sealed
from tasks.step import literal
from tasks.worker import Refused, run_candidate, run_item, unpack
from wind.core.errors import ClusterError
from wind.core.work import Item, Result

KEPT_SHARED = 4
"""How many shared objects one mapper leaves on the workers for later calls."""
POLL_SECONDS = 1.0


def _pack(value: Any) -> np.ndarray:
    """Pickled, so that the scheduler need not load the library; as an array, which Dask passes on without copies."""
    return np.frombuffer(cloudpickle.dumps(value), np.uint8)


def _placeholder() -> None:
    """Stands for a flow's or a task's function on a worker, which never calls it."""


@cache
def _placeholder_flow(name: str) -> Flow:
    return Flow(_placeholder, name=name, validate_parameters=False)


class _WholeSettings(SettingsContext):
    """Sends Prefect's settings as they are. Dumping and validating them again costs 0.1 s a task."""

    def serialize(self, include_secrets: bool = True) -> dict[str, Any]:
        return {"profile": Profile(name=self.profile.name), "settings": self.settings}


@contextmanager
def _light_context() -> Iterator[None]:
    """Prefect sends the calling flow and task, with their arguments, along with every task. Leave those behind."""
    with ExitStack() as stack:
        current = get_settings_context()
        stack.enter_context(_WholeSettings(profile=current.profile, settings=current.settings))
        for context in (FlowRunContext.get(), TaskRunContext.get()):
            if isinstance(context, FlowRunContext) and context.flow:
                stack.enter_context(
                    context.model_copy(update={"parameters": {}, "flow": _placeholder_flow(context.flow.name)})
                )
            elif isinstance(context, TaskRunContext):
                task = Task(_placeholder, name=context.task.name)
                stack.enter_context(context.model_copy(update={"parameters": {}, "task": task}))
        yield


class DaskMapper:
    """Runs coarse items as named Prefect tasks and fine ones as plain Dask futures.

    ``urgent`` work goes before whatever else waits for a worker.
    """

    def __init__(self, cluster: Cluster, urgent: bool = False) -> None:
        self._cluster = cluster
        self._priority = int(urgent)
        self._shared: dict[int, tuple[Any, Future]] = {}
        self._lock = Lock()

    def __call__(
        self,
        label: str,
        function: Callable[[Any, Item], Result],
        items: Sequence[Item],
        *,
        shared: Any = None,
        names: Sequence[str] | None = None,
        gpu: bool = False,
        fine: bool = False,
        on_lost: Callable[[Item, str], Result] | None = None,
        keep: Callable[[Item, Result], None] | None = None,
    ) -> list[Result]:
        gpu = gpu and self._cluster.has_gpu
        named = not fine and self._cluster.named_tasks and FlowRunContext.get() is not None

        def title(index: int) -> str:
            if names is not None:
                return f"{label}: {names[index]}"
            return label if len(items) == 1 else f"{label}: {index + 1} of {len(items)}"

        def collect(index: int, future: Future) -> Sealed | KilledWorker:
            outcome = self._outcome(future, gpu)
            if keep and isinstance(outcome, Sealed):
                keep(items[index], outcome.value)
            return outcome

        def run(indices: Sequence[int]) -> list[Any]:
            data = self._share(shared)
            futures = []
            try:
                for index in indices:
                    call = Sealed(_pack((function, items[index])))
                    futures.append(self._submit(call, data, label, title(index) if named else None, gpu))
                return [collect(index, future) for index, future in zip(indices, futures, strict=True)]
            finally:
                for future in futures:
                    future.release()

        def result_of(index: int, outcome: Any) -> Result:
            # Dask blames every item that a dying worker held, so an item is only given up after it ran alone.
            if isinstance(outcome, KilledWorker):
                [outcome] = run([index])
            if not isinstance(outcome, KilledWorker):
                return outcome.value
            reason = "it killed its worker repeatedly, perhaps for lack of memory"
            if on_lost is None:
                raise ClusterError(f"'{title(index)}' failed: {reason}; use fewer workers or a smaller budget.")
            return on_lost(items[index], reason)

        if not len(items):
            return []
        outcomes = run(range(len(items)))
        return [result_of(index, outcome) for index, outcome in enumerate(outcomes)]

    def _share(self, shared: Any) -> Future:
        """``shared`` as the result of a task. Unlike scattered data, that outlives the workers that hold it."""
        with self._lock:
            _, future = self._shared.pop(id(shared), (None, None))
            if future is None or future.status in ("error", "cancelled"):
                key = f"shared-{uuid4().hex}"
                future = self._cluster.client.submit(unpack, Sealed(_pack(shared)), key=key, priority=self._priority)
            self._shared[id(shared)] = (shared, future)  # Holding the object keeps its id from being reused.
            if len(self._shared) > KEPT_SHARED:
                del self._shared[next(iter(self._shared))]
            return future

    def _submit(self, call: Sealed, data: Future, label: str, title: str | None, gpu: bool) -> Future:
        if self._cluster.stopping.is_set():
            raise KeyboardInterrupt
        client = self._cluster.client
        if client.status != "running":
            raise self._cluster.lost()
        # Dask groups tasks by the words before the digest, and learns how long each group takes.
        key = "-".join([*filter(str.isalpha, label.lower().split()), uuid4().hex])
        options = {"key": key, "resources": {GPU: 1} if gpu else None, "priority": self._priority}
        if title is None:
            return client.submit(run_candidate, call, data, **options)
        task = Task(run_item, name=label, task_run_name=literal(title), cache_policy=NO_CACHE, persist_result=False)
        with _light_context():
            return client.submit(task, parameters={"call": call, "shared": data}, **options)

    def _outcome(self, future: Future, gpu: bool) -> Sealed | KilledWorker:
        last_had_workers = time.monotonic()
        while not self._finished(future):
            if self._cluster.stopping.is_set():
                raise KeyboardInterrupt
            if self._cluster.workers(gpu):
                last_had_workers = time.monotonic()
            elif time.monotonic() - last_had_workers > self._cluster.patience:
                raise self._cluster.idle(gpu)
        try:
            outcome = future.result()
        except KilledWorker as killed:
            return killed
        except CancelledError:
            raise self._cluster.lost() from None
        if isinstance(outcome, Refused):
            raise outcome.error
        return outcome

    @staticmethod
    def _finished(future: Future) -> bool:
        try:
            if not future.done():
                future.exception(timeout=POLL_SECONDS)
        except TimeoutError:
            return False
        except CancelledError:
            pass
        return True
