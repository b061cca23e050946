"""Training inputs with each feed blanked in a few rows, so that losing one in operation is nothing new to a learner."""

import numpy as np

from wind.features.design import Design
from wind.features.named import NamedInputs
from wind.inputs.view import View
from wind.inputs.weather_source import SourceReading

# Both were chosen by hand.
FEED_DROPOUT = 0.02
"""The share of rows without weather; and so without neighbours, and without the other sensors."""
SOURCE_DROPOUT = 0.1
"""The share of rows that lack one of several weather sources."""


def with_dropout(design: Design, named: NamedInputs, view: View, seed: int) -> NamedInputs:
    """``named`` holds the design's inputs for ``view``."""
    if len(design.sources) > 1 and named.future:
        named = _without_some_sources(design, named, view, seed)
    if design.features.context and design.features.history:
        named = _without_some_feeds(named, view, seed)
    return named


def _without_some_sources(design: Design, named: NamedInputs, view: View, seed: int) -> NamedInputs:
    """The weather inputs of the chosen rows are made again from the other sources."""
    sources = design.sources
    leads = next(iter(named.future.values())).shape[1]
    draws = np.random.default_rng([seed, 1]).random(len(view))
    lost_source = (draws / SOURCE_DROPOUT * len(sources)).astype(int)
    static = {name: values.copy() for name, values in named.static.items()}
    future = {name: values.copy() for name, values in named.future.items()}
    for index in range(len(sources)):
        rows = lost_source == index
        remaining: list[SourceReading] = list(sources)
        remaining[index] = sources[index] | {"columns": []}
        remade = design.weather_features(remaining).inputs(view.take(rows), leads)
        for group, replacements in ((static, remade.static), (future, remade.future)):
            for name, values in group.items():
                if name.startswith("weather_"):
                    values[rows] = replacements.get(name, np.nan)
    return NamedInputs(named.past, static, future)


def _without_some_feeds(named: NamedInputs, view: View, seed: int) -> NamedInputs:
    """A feed's inputs are known by how their names begin."""
    other_sensors = [column for column in view.columns if column != view.column]
    feeds = [("weather",), ("neighbour",), (*other_sensors, "direction", "curve")]
    generator = np.random.default_rng(seed)
    static = dict(named.static)
    future = dict(named.future)
    for prefixes in feeds:
        rows = generator.random(len(view)) < FEED_DROPOUT
        for group in (static, future):
            for name in group:
                if name.startswith(prefixes):
                    group[name] = group[name].copy()
                    group[name][rows] = np.nan
    return NamedInputs(named.past, static, future)
