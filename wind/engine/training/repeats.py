"""Fitting one recipe with several seeds in step, so that the seeds' networks train in the same batches.

Each fit runs in a thread. When it needs networks trained, it waits until every other fit does too, or has ended.
"""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import dataclass, replace
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any

from wind.core.work import Work
from wind.engine.training.shares import FitCall, FitTask, TaskResult, lost_error, run_in_shares
from wind.models.base import Fitting, Footprint

MOST_IN_STEP = 10
"""Fits that are held in memory at once. Chosen by hand, as the repeats of Xu, Ma and Huang (2025)."""

_ONE_GROUP = Lock()
"""Two groups at once could each hold a search, which ``one_at_a_time`` locks, that the other waits for."""


@dataclass(frozen=True)
class _JoinedTask:
    """A task among those of other fits. It carries its own data, and its error becomes its value."""

    task: FitTask
    shared: Any
    seat: int

    @property
    def name(self) -> str:
        return f"{self.task.name} ({self.seat + 1})"

    def footprint(self, _: None) -> Footprint | None:
        return self.task.footprint(self.shared)

    def run(self, _: None) -> Fitting[Any]:
        try:
            return (yield from self.task.run(self.shared))
        except Exception as error:  # noqa: BLE001 - it is raised again in its own fit
            return error


class _Seat:
    """The mapper of one fit. It passes other work straight on, and hands networks to the thread that leads."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self.calls: SimpleQueue[FitCall | None] = SimpleQueue()
        """None says that the fit has ended."""
        self.answers: SimpleQueue[list[TaskResult] | BaseException] = SimpleQueue()
        self.error: BaseException | None = None

    def __call__(self, *arguments: Any, **hints: Any) -> list[Any]:
        return self._work.mapper(*arguments, **hints)

    def run_with_others(self, call: FitCall) -> list[TaskResult]:
        if not call.gpu:
            return run_in_shares(call, self._work)
        self.calls.put(call)
        answer = self.answers.get()
        if isinstance(answer, BaseException):
            raise answer
        for result in answer:
            if isinstance(result.value, Exception):
                raise result.value
        return answer

    def run(self, fit: Callable[[Work], object]) -> None:
        try:
            fit(replace(self._work, mapper=self))
        except BaseException as error:  # noqa: BLE001 - it is handed to the caller
            self.error = error
        finally:
            self.calls.put(None)


def _run_joined(calls: dict[int, FitCall], work: Work) -> dict[int, list[TaskResult]]:
    """The results of each seat's call."""

    def keep(joined: Any, value: Any) -> None:
        call = calls[joined.seat]
        if call.keep and not isinstance(value, Exception):
            call.keep(joined.task, value)

    def on_lost(joined: Any, reason: str) -> Any:
        call = calls[joined.seat]
        if call.on_lost:
            return call.on_lost(joined.task, reason)
        return lost_error(f"{call.label}: {joined.task.name}", reason)

    tasks = [_JoinedTask(task, call.shared, seat) for seat, call in calls.items() for task in call.tasks]
    label = next(iter(calls.values())).label
    fine = all(call.fine for call in calls.values())
    results = iter(run_in_shares(FitCall(label, tasks, gpu=True, fine=fine, on_lost=on_lost, keep=keep), work))
    return {seat: [next(results) for _ in call.tasks] for seat, call in calls.items()}


def fit_in_step(fits: Sequence[Callable[[Work], object]], work: Work) -> list[BaseException | None]:
    """Call each of the ``fits`` with the ``Work`` that it must use, and return what each raised, if anything."""
    seats = [_Seat(work) for _ in fits]
    with _ONE_GROUP:
        for seat, fit in zip(seats, fits, strict=True):
            Thread(target=copy_context().run, args=(seat.run, fit), daemon=True).start()
        running = list(range(len(seats)))
        try:
            while calls := {index: call for index in running if (call := seats[index].calls.get())}:
                running = list(calls)
                for index, results in _run_joined(calls, work).items():
                    seats[index].answers.put(results)
        except BaseException as error:
            for seat in seats:
                seat.answers.put(error)
            raise
    return [seat.error for seat in seats]
