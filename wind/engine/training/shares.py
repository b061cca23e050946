"""Sending fits to the workers in shares, each of which trains its networks as one batch."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from wind.core.errors import ClusterError
from wind.core.work import Work, serial
from wind.models.base import Fitting, Footprint
from wind.models.batching import run_together
from wind.models.grouping import cpu_batches, gpu_batches


class FitTask(Protocol):
    """A fit that can be pickled. ``shared`` is the data that it has in common with the other tasks of its call."""

    @property
    def name(self) -> str: ...

    def footprint(self, shared: Any) -> Footprint | None: ...

    def run(self, shared: Any) -> Fitting[Any]: ...


@dataclass(frozen=True)
class TaskResult:
    value: Any
    seconds: float
    """An equal part of the time that its share took."""


@dataclass(frozen=True)
class FitCall:
    """Tasks to run. The other fields are those of a ``Mapper``, but for single tasks and their values."""

    label: str
    tasks: Sequence[FitTask]
    gpu: bool
    shared: Any = None
    fine: bool = False
    on_lost: Callable[[FitTask, str], Any] | None = None
    keep: Callable[[FitTask, Any], None] | None = None


def _gpu_count(work: Work) -> int:
    """The GPUs that train: those of a cluster's workers, or this process's own."""
    if work.device == "cpu":
        return 0
    if work.mapper is serial:
        from wind.models.neural.runtime import choose_device

        return int(choose_device(work.device).type == "cuda")
    return work.gpu_workers


def _divide(call: FitCall, work: Work) -> list[list[int]]:
    """The indices of the tasks in each share."""
    footprints = [task.footprint(call.shared) for task in call.tasks]
    gpus = _gpu_count(work) if any(footprints) else 0
    return gpu_batches(footprints, gpus) if gpus else cpu_batches(footprints)


def _run_share(shared: Any, tasks: list[FitTask]) -> list[TaskResult]:
    began = time.perf_counter()
    values = run_together([task.run(shared) for task in tasks])
    seconds = (time.perf_counter() - began) / len(tasks)
    return [TaskResult(value, seconds) for value in values]


def _run_shares(call: FitCall, shares: list[list[FitTask]], work: Work) -> list[list[TaskResult]]:
    """A share that kills its worker runs again in halves, so that no task is lost for its companions' sake."""
    if not shares:
        return []

    def keep(share: list[FitTask], results: list[TaskResult]) -> None:
        for task, result in zip(share, results, strict=True):
            if call.keep:
                call.keep(task, result.value)

    def on_lost(share: list[FitTask], reason: str) -> list[TaskResult]:
        if len(share) > 1:
            half = len(share) // 2
            first, second = _run_shares(call, [share[:half], share[half:]], work)
            return first + second
        if call.on_lost:
            return [TaskResult(call.on_lost(share[0], reason), 0.0)]
        raise lost_error(f"{call.label}: {share[0].name}", reason)

    names = [", ".join(task.name for task in share) for share in shares]
    return work.mapper(
        call.label,
        _run_share,
        shares,
        shared=call.shared,
        names=names,
        gpu=call.gpu,
        fine=call.fine,
        on_lost=on_lost,
        keep=keep,
    )


def lost_error(title: str, reason: str) -> ClusterError:
    return ClusterError(f"'{title}' failed: {reason}; use fewer workers or a smaller budget.")


def run_in_shares(call: FitCall, work: Work) -> list[TaskResult]:
    """The result of each task, in their order."""
    if isinstance(work.mapper, SharedTraining):
        return work.mapper.run_with_others(call)
    shares = _divide(call, work)
    finished = _run_shares(call, [[call.tasks[index] for index in share] for share in shares], work)
    results: dict[int, TaskResult] = {}
    for share, share_results in zip(shares, finished, strict=True):
        results.update(zip(share, share_results, strict=True))
    return [results[index] for index in range(len(call.tasks))]


@runtime_checkable
class SharedTraining(Protocol):
    """A mapper that joins the calls of several model fits; see ``in_step``."""

    def run_with_others(self, call: FitCall) -> list[TaskResult]: ...
