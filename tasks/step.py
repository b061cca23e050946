"""Functions that are Prefect flows and tasks where a server records the run, and plain calls elsewhere.

Prefect is loaded only in the first case. It never sees their arguments, which are large or private, and it caches and
stores nothing: finished work lives in the lake.
"""

import inspect
import logging
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

ALERTS = "Alerts"
"""The name of the state in which a run ends that did its work, but left alerts standing."""
MAX_TAGS = 20
MOST_CONCERNS_SHOWN = 3

recorded: ContextVar[bool] = ContextVar("recorded", default=False)
"""Whether a Prefect server records what runs here."""
_previous: ContextVar[tuple[Any, ...]] = ContextVar("previous", default=())
_concerns: ContextVar[list[str] | None] = ContextVar("concerns", default=None)


def literal(title: str) -> str:
    """``title`` as a template of Prefect's that fills nothing in."""
    return title.replace("{", "{{").replace("}", "}}")


def run_step(name: str, title: str, call: Callable[[], Result]) -> Result:
    """Call as a task, which the UI draws after the last one that succeeded."""
    if not recorded.get():
        return call()
    from prefect import Task
    from prefect.cache_policies import NO_CACHE

    results: list[Result] = []

    def run() -> list[str]:
        results.append(call())
        return [title]  # Prefect links tasks by the identity of their results.

    task = Task(run, name=name, task_run_name=literal(title), cache_policy=NO_CACHE, persist_result=False)
    state = task(wait_for=list(_previous.get()), return_state=True)
    state.result()
    _previous.set((state,))
    return results.pop()


def run_flow(name: str, title: str, call: Callable[[], Result]) -> Result:
    """Call as a flow, or as a subflow of the current one."""
    if not recorded.get():
        return call()
    from prefect import Flow

    results: list[Result] = []

    def run() -> Any:
        return final_state(lambda: results.append(call()))

    Flow(run, name=name, flow_run_name=literal(title), persist_result=False)()
    return results.pop()


def final_state(body: Callable[[], object]) -> Any:
    """Run a flow's body, and give what the flow returns: a state called ``ALERTS`` if the body flagged anything."""
    from prefect.states import Completed

    concerns: list[str] = []
    concerns_token = _concerns.set(concerns)
    previous_token = _previous.set(())
    try:
        body()
    finally:
        _concerns.reset(concerns_token)
        _previous.reset(previous_token)
    flag(*concerns)
    distinct = list(dict.fromkeys(concerns))
    if not distinct:
        return None
    message = " ".join(distinct[:MOST_CONCERNS_SHOWN])
    if len(distinct) > MOST_CONCERNS_SHOWN:
        message += f" And {len(distinct) - MOST_CONCERNS_SHOWN} more."
    return Completed(name=ALERTS, message=message, data=distinct)


def _decorator(
    run: Callable[..., Any], title: str
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            given = inspect.signature(function).bind(*args, **kwargs)
            given.apply_defaults()
            name = function.__name__.replace("_", "-")
            return run(name, title.format(**given.arguments), lambda: function(*args, **kwargs))

        return call

    return decorate


def step(title: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function a task whose runs are called ``title``, a template over its arguments."""
    return _decorator(run_step, title)


def inner_flow(title: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """The same for a flow that is only ever called from Python."""
    return _decorator(run_flow, title)


def log(text: str, level: int = logging.INFO) -> None:
    """Add a line to the current run's log."""
    if recorded.get():
        from prefect import get_run_logger
        from prefect.context import FlowRunContext

        if FlowRunContext.get():
            get_run_logger().log(level, "%s", text)


def flag(*concerns: str) -> None:
    """Have the current flow run, and those around it, end in the state ``ALERTS`` for these reasons."""
    if (current := _concerns.get()) is not None:
        current.extend(concerns)


def tag(sites: Iterable[str]) -> None:
    """Tag the current flow run with its sites, unless they are too many to read.

    Prefect's own ``tags`` would pass to every task, and a tagged task first asks the server for a slot.
    """
    names = set(sites)
    if recorded.get() and len(names) <= MAX_TAGS:
        from prefect.context import FlowRunContext

        if (context := FlowRunContext.get()) and context.flow_run:
            context.client.update_flow_run(context.flow_run.id, tags=sorted(names.union(context.flow_run.tags)))
