"""Running several fits together, so that their networks train in batches."""

from collections.abc import Sequence
from typing import Any

from wind.models.base import Fitting, Result


def run_together(fittings: Sequence[Fitting[Result]]) -> list[Result]:
    """Each fit's result. Whenever all have paused or ended, the networks that they wait for are trained.

    An error in a network's training is raised inside its own fit, which may catch it.
    """
    results: dict[int, Result] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(fittings)))
    while answers:
        requests = {}
        for index, answer in answers.items():
            fitting = fittings[index]
            try:
                requests[index] = fitting.throw(answer) if isinstance(answer, Exception) else fitting.send(answer)
            except StopIteration as end:
                results[index] = end.value
        if not requests:
            break
        from wind.models.neural.loop import train_networks

        answers = dict(zip(requests, train_networks(list(requests.values())), strict=True))
    return [results[index] for index in range(len(fittings))]


def run_alone(fitting: Fitting[Result]) -> Result:
    return run_together([fitting])[0]
