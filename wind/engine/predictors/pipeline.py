"""A recipe with one kind of learner: signal stages, inputs, and a learner for each component."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NotRequired, Self, TypedDict

import numpy as np

from wind.core.state import Array, State
from wind.core.work import Work
from wind.engine.predictors.components import component_names, trailing_components
from wind.engine.predictors.drift import Drift, expected_changes
from wind.engine.predictors.joint import JOINT_KNOTS, JointWeights
from wind.engine.predictors.protocol import CHUNK_CELLS, ForecastContext
from wind.engine.predictors.scaling import scale
from wind.features.design import Design
from wind.features.named import NamedInputs
from wind.inputs.view import View
from wind.models.arrays import lead_basis
from wind.models.base import Inputs, Learner, LearnerState
from wind.recipes.recipe import Recipe


class ComponentModel(TypedDict):
    """What is learnt for one component, or for the whole series."""

    scaler: State
    drift: Drift | None
    spread: Array
    """(leads,): the size of the changes that the drift leaves, in the view's unit."""
    learner: NotRequired[LearnerState]
    joint: NotRequired[JointWeights]
    """Output weights that replace the learner's own."""


@dataclass(frozen=True)
class ComponentInputs:
    """What one learner sees."""

    name: str
    """Empty for the whole series."""
    named: NamedInputs
    latest: Array
    """The latest value of the series whose changes it forecasts."""


@dataclass
class Pipeline:
    """Its forecast is the sum, over the components, of the latest value, a linear drift and a learner's output."""

    name: str
    recipe: Recipe
    """With the fitted and tuned settings."""
    design: Design
    mean: float
    """Of the target in training."""
    models: list[ComponentModel] = field(default_factory=list)
    older_models: list[ComponentModel] = field(default_factory=list)
    """In training: those of an older pipeline, whose learners this one's may update."""

    def state(self) -> State:
        return {"recipe": self.recipe, "design": self.design.state, "mean": self.mean, "members": self.models}

    @classmethod
    def restore(cls, name: str, state: State) -> Self:
        recipe = Recipe.restore(state["recipe"])
        design = Design(recipe.features, recipe.cleaning, state["design"])
        return cls(name, recipe, design, state["mean"], state["members"])

    @property
    def pipelines(self) -> list["Pipeline"]:
        return [self]

    def pipeline_weights(self) -> Iterator[tuple["Pipeline", Array]]:
        yield self, np.ones(1)

    @property
    def learner(self) -> Learner:
        assert self.recipe.learner is not None
        return self.recipe.learner

    @property
    def reads_weather(self) -> bool:
        """Whether weather was among its inputs in training. A recipe may ask for weather that the site lacks."""
        return any("weather" in name for name in self.models[0]["scaler"]["future"])

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        """(rows, leads, 1) points or (rows, leads, knots) quantiles, not yet clipped."""
        if self.recipe.transforms:
            # All rows at once, so that the work fans out. The chunks below find it done.
            self.components(view, context.work)
        chunk_count = min(len(view), int(np.ceil(len(view) * leads / CHUNK_CELLS)))
        chunks = np.array_split(np.arange(len(view)), chunk_count)
        return np.concatenate([self._predict_chunk(view.take(rows), leads, context.work) for rows in chunks])

    def _predict_chunk(self, view: View, leads: int, work: Work) -> Array:
        total = np.zeros((len(view), leads, 1))
        for model, inputs in zip(self.models, self.inputs(view, leads, work), strict=True):
            changes = self.predict_changes(model, inputs.named, len(view), leads)
            total = total + inputs.latest[:, None, None] + changes
        return total

    def components(self, view: View, work: Work) -> Array:
        """(rows, components, lags): the recent values of each component, the remainder last."""
        return trailing_components(self.recipe, view, self.design.lags, work)

    def starting_value(self, view: View) -> Array:
        """The value that changes start from: the latest, or the usual one for a recipe without history."""
        if not self.recipe.features.history:
            return np.full(len(view), self.mean)
        return view.window(view.column, 1, self.recipe.cleaning)[:, 0]

    def inputs(self, view: View, leads: int, work: Work) -> list[ComponentInputs]:
        """For each learner. It sees its own component's lags, and the latest value of every component."""
        named = self.design.inputs(view, leads, hindsight=self.recipe.whole_series)
        if not self.recipe.transforms:
            return [ComponentInputs("", named, self.starting_value(view))]

        lagged = self.components(view, work).transpose(1, 0, 2)
        components = dict(zip(component_names(self.recipe, len(lagged)), lagged, strict=True))
        static = named.static | {name: values[:, -1] for name, values in components.items()}

        def with_lags_of(name: str) -> NamedInputs:
            past = named.past | {f"{name}_lags": self.design.lag_inputs(components[name])}
            return NamedInputs(past, static, named.future)

        if not self.recipe.decomposition:
            return [ComponentInputs("", with_lags_of("denoised"), self.starting_value(view))]
        forecast_names = [name for name in components if self.recipe.remainder or name != "remainder"]
        return [ComponentInputs(name, with_lags_of(name), components[name][:, -1]) for name in forecast_names]

    def scaled(self, model: ComponentModel, named: NamedInputs, rows: int, leads: int) -> Inputs:
        lags = len(self.design.lags)
        return scale(named, model["scaler"], rows=rows, lags=lags, leads=leads, keep_missing=self.learner.takes_missing)

    def predict_changes(self, model: ComponentModel, named: NamedInputs, rows: int, leads: int) -> Array:
        """One component's part of the forecast changes, as (rows, leads, 1) or (rows, leads, knots)."""
        inputs = self.scaled(model, named, rows, leads)
        drift = expected_changes(named, model["drift"], (rows, leads))[..., None]
        if joint := model.get("joint"):
            nodes = self.last_layer(model, inputs) - joint["mean"]
            return (nodes @ joint["weights"])[..., None] + drift
        return self.learner_output(model, inputs) + drift

    def learner_output(self, model: ComponentModel, inputs: Inputs) -> Array:
        """(rows, leads, 1 or knots): the learner's own forecast of what the drift leaves, in the view's unit."""
        if self.recipe.booster:
            output = self.recipe.booster.predict(self.learner, model["learner"], inputs)
        else:
            output = self.learner.predict(model["learner"], inputs)
        ordered = np.sort(output.reshape(len(inputs), inputs.leads, -1), axis=-1)
        return ordered * model["spread"][:, None]

    def last_layer(self, model: ComponentModel, inputs: Inputs) -> Array:
        """The learner's hidden nodes. If it shows none, or has a booster behind it, its forecasts stand in for them."""
        nodes = None if self.recipe.booster else self.learner.last_layer(model["learner"], inputs)
        if nodes is not None:
            return nodes
        return self.learner_output(model, inputs)[..., 0] @ lead_basis(inputs.leads, JOINT_KNOTS)
