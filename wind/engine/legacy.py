"""Older model formats, brought to the form of today's as they are read. No other module knows them."""

import numpy as np

from wind.core.schema import GRANULE_COLUMNS
from wind.core.state import State
from wind.engine.roles import Role
from wind.inputs.weather import UNRECORDED_SOURCE


def upgraded(fitted: State, written_format: int) -> State:
    """What a model file holds under ``fitted``, in the present format."""
    if written_format == 1:
        return _from_format_1(fitted)
    return fitted


def _from_format_1(fitted: State) -> State:
    """Format 1 held the site's own model alone, with no extra leads, and no memory of its weather sources."""
    model = fitted["model"]
    added_since: State = {"spare": 0, "anchors": None, "held_out": [], "scored": {}}
    own = added_since | model | {"recipe": fitted["recipe"], "predictor": _with_sources(model["predictor"])}
    site_model = {key: model[key] for key in ("step", "first", "last", "rules")}
    site_model |= {"models": {Role.OWN.value: own}, "curve": None, "weights": {Role.OWN.value: np.ones(1)}}

    granules = []
    for member in fitted["granules"]:
        equal_weights = np.full(len(GRANULE_COLUMNS), 1 / len(fitted["granules"]))
        granules.append({"weights": equal_weights} | member)
    return fitted | {"model": site_model, "granules": granules}


def _with_sources(predictor: State) -> State:
    if "design" not in predictor:
        return predictor | {"members": {name: _with_sources(member) for name, member in predictor["members"].items()}}
    design = predictor["design"]
    site_count = 1 + len(design["neighbours"])
    return predictor | {"design": design | {"sources": [[UNRECORDED_SOURCE]] * site_count}}
