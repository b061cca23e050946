"""SHAP values of any recipe, by sampling the orders in which inputs are revealed (Strumbelj and Kononenko 2010)."""

from typing import NamedTuple

import numpy as np

from wind.core.state import Array
from wind.core.work import Work
from wind.engine.calibration.calibrated import Calibrated
from wind.engine.predictors.pipeline import ComponentModel, Pipeline
from wind.engine.predictors.protocol import centre
from wind.features.named import NamedInputs
from wind.inputs.view import NOW, View

ORDERS = 2
"""Chosen by hand. Each is also walked backwards, which makes the values exact for interactions between pairs."""


class _ExplainedInput(NamedTuple):
    group: str
    name: str
    mean: float
    """Where it stands until it is revealed."""


def shap_values(model: Calibrated, view: View) -> dict[str, Array]:
    """Each input's part in each row's forecast change, averaged over the horizon's leads, in kW or m/s.

    A pretrained member's part is not attributed.
    """
    mean_over_horizon = np.where(np.arange(model.leads) < model.horizon_leads, 1 / model.horizon_leads, 0)
    unit = view.unit(NOW)[:, 0]
    totals: dict[str, Array] = {}
    for pipeline, weights in model.predictor.pipeline_weights():
        if not pipeline.models:
            continue
        for component, inputs in zip(pipeline.models, pipeline.inputs(view, model.leads, Work()), strict=True):
            parts = _attribute(pipeline, component, inputs.named, len(view), weights * mean_over_horizon)
            for name, part in parts.items():
                totals[name] = totals.get(name, 0) + part * unit
    return totals


def _inputs_read(component: ComponentModel, named: NamedInputs) -> list[_ExplainedInput]:
    inputs = [
        _ExplainedInput(group, name, mean)
        for group, columns in named.groups.items()
        for name, (mean, _) in component["scaler"][group].items()
        if name in columns
    ]
    drift = component["drift"]
    if drift and drift["level"] not in component["scaler"]["static"]:
        # The drift reads the latest value even where the learner is not shown it.
        inputs.append(_ExplainedInput("static", drift["level"], drift["means"][0]))
    return inputs


def _attribute(
    pipeline: Pipeline, component: ComponentModel, named: NamedInputs, rows: int, lead_weights: Array
) -> dict[str, Array]:
    """One component's change, shared out over its inputs."""
    inputs = _inputs_read(component, named)
    generator = np.random.default_rng(0)
    forwards = [generator.permutation(len(inputs)) for _ in range(ORDERS)]
    backwards = [len(inputs) - 1 - ranks for ranks in forwards]
    parts = {each.name: np.zeros(rows) for each in inputs}
    stage_count = len(inputs) + 1
    for ranks in (*forwards, *backwards):
        # The rows are repeated once for each stage. Each stage reveals one more input than the one before.
        stages = NamedInputs()
        for each, rank in zip(inputs, ranks, strict=True):
            values = np.concatenate([named.groups[each.group][each.name]] * stage_count)
            values[: (rank + 1) * rows] = each.mean
            stages.groups[each.group][each.name] = values
        changes = pipeline.predict_changes(component, stages, stage_count * rows, len(lead_weights))
        gains = np.diff((centre(changes) @ lead_weights).reshape(stage_count, rows), axis=0)
        for each, rank in zip(inputs, ranks, strict=True):
            parts[each.name] += gains[rank] / (2 * ORDERS)
    return parts
