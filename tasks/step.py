"""Prefect tasks and flows with readable run names.

Finished work lives in the lake, so Prefect caches and stores nothing: it would pickle to do so.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from prefect import Flow, Task, flow, task
from prefect.cache_policies import NO_CACHE

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def step(title: str) -> Callable[[Callable[Arguments, Result]], Task[Arguments, Result]]:
    """Make a function a task whose runs are called ``title``, a template over its arguments."""

    def decorate(function: Callable[Arguments, Result]) -> Task[Arguments, Result]:
        name = function.__name__.replace("_", "-")
        return task(name=name, task_run_name=title, cache_policy=NO_CACHE, persist_result=False)(function)

    return decorate


def inner_flow(title: str) -> Callable[[Callable[Arguments, Result]], Flow[Arguments, Result]]:
    """The same for a flow that is only ever called from Python, and so takes any objects as they are."""

    def decorate(function: Callable[Arguments, Result]) -> Flow[Arguments, Result]:
        name = function.__name__.replace("_", "-")
        return flow(name=name, flow_run_name=title, validate_parameters=False, persist_result=False)(function)

    return decorate
