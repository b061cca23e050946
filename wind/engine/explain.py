"""SHAP values of any recipe, by sampling the orders in which inputs are revealed (Strumbelj and Kononenko 2010)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.core.work import Work
from wind.engine.blend import Predictor, centre
from wind.engine.predictors.pipeline import Pipeline
from wind.features.design import NamedInputs
from wind.inputs.timeline import Timeline

ORDERS = 2
"""Each is also walked backwards, which makes the values exact for interactions between pairs."""


def _shares(predictor: Predictor, weight: Array) -> Iterator[tuple[Pipeline, Array]]:
    if isinstance(predictor, Pipeline):
        yield predictor, weight
        return
    for member, share in zip(predictor.members.values(), predictor.weights.T, strict=True):
        yield from _shares(member, weight * share)


def _attribute(pipeline: Pipeline, index: int, named: NamedInputs, rows: int, weight: Array) -> dict[str, Array]:
    """An input that is not yet revealed stands at its training mean."""
    scaler, actual = (
        pipeline.members[index]["scaler"],
        {group: vars(named)[group] for group in ("past", "static", "future")},
    )
    inputs = [(group, name) for group in actual for name in scaler[group] if name in actual[group]]
    values = {name: np.zeros(rows) for _, name in inputs}
    count, generator = len(inputs) + 1, np.random.default_rng(0)
    orders = [generator.permutation(len(inputs)) for _ in range(ORDERS)]
    for ranks in [*orders, *(len(inputs) - 1 - order for order in orders)]:
        stages = NamedInputs()
        for (group, name), rank in zip(inputs, ranks, strict=True):
            column = np.concatenate([actual[group][name]] * count)
            column[: (rank + 1) * rows] = scaler[group][name][0]
            vars(stages)[group][name] = column
        points = centre(pipeline.predict_changes(index, stages, count * rows, len(weight))) @ weight
        gains = np.diff(points.reshape(count, rows), axis=0)
        for (_, name), rank in zip(inputs, ranks, strict=True):
            values[name] += gains[rank] / (2 * ORDERS)
    return values


def shap_values(predictor: Predictor, timeline: Timeline, rows: Array, leads: int, horizon: int) -> pd.DataFrame:
    """Each input's part in the forecast change, averaged over the ``horizon``'s leads, in the target's unit.

    A pretrained member's part is not attributed.
    """
    totals: dict[str, Array] = {}
    for pipeline, weight in _shares(predictor, (np.arange(leads) < horizon) / horizon):
        for index, view in enumerate(pipeline.views(timeline, rows, leads, Work()) if pipeline.members else ()):
            for name, values in _attribute(pipeline, index, view.named, len(rows), weight).items():
                totals[name] = totals.get(name, 0) + values * timeline.unit[rows]
    return pd.DataFrame(totals, index=timeline.times[rows].rename("issue_time"))
