"""Fitting one recipe with several seeds in step, so that the seeds' networks train in the same batches.

Each fit runs in a thread. When it needs networks trained, it waits until every other fit does too, or has ended.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, replace
from queue import SimpleQueue
from threading import Condition, Thread
from typing import Any, TypeVar

from wind.core.work import Work
from wind.engine.training.shares import FitCall, FitTask, TaskResult, lost_error, run_in_shares
from wind.models.base import Fitting, Footprint

Model = TypeVar("Model")

MOST_FITS_IN_STEP = 30
"""In one process, since each holds its training data in memory. Further groups wait. Chosen by hand."""
_room = Condition()
_fits_in_step = 0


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
        self.result: Any = None
        """What the fit returned or raised."""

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
            self.result = fit(replace(self._work, mapper=self))
        except BaseException as error:  # noqa: BLE001 - it is handed to the caller
            self.result = error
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


@contextmanager
def _room_for(fits: int) -> Iterator[None]:
    global _fits_in_step
    with _room:
        _room.wait_for(lambda: _fits_in_step == 0 or _fits_in_step + fits <= MOST_FITS_IN_STEP)
        _fits_in_step += fits
    try:
        yield
    finally:
        with _room:
            _fits_in_step -= fits
            _room.notify_all()


def fit_in_step(fits: Sequence[Callable[[Work], Model]], work: Work) -> list[Model | BaseException]:
    """What each of the ``fits`` returned or raised. Each is called with the ``Work`` that it must use.

    They advance together, so only the first reports its progress.
    """
    silent = replace(work, progress=Work().progress)
    seats = [_Seat(work), *(_Seat(silent) for _ in fits[1:])]
    with _room_for(len(fits)):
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
    return [seat.result for seat in seats]
