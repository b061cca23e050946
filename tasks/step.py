"""The one kind of Prefect task that this project uses.

Finished work lives in the lake, so Prefect caches and stores nothing: it would pickle to do so.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def step(title: str) -> Callable[[Callable[Arguments, Result]], Task[Arguments, Result]]:
    """Make a function a task whose runs are called ``title``, a template over its arguments."""

    def decorate(function: Callable[Arguments, Result]) -> Task[Arguments, Result]:
        name = function.__name__.replace("_", "-")
        return task(function, name=name, task_run_name=title, cache_policy=NO_CACHE, persist_result=False)

    return decorate
