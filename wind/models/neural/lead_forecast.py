"""What a trained ``LeadModule`` forecasts, in NumPy: importing torch would double the cost of ``wind forecast``."""

import numpy as np

from wind.core.state import Array
from wind.models.arrays import in_blocks, lead_basis
from wind.models.base import Inputs
from wind.models.neural.shape import Shape

LEAD_KNOTS = 6
"""The most leads with coefficients of their own; the others are interpolated. Chosen by hand."""
LEAST_GAP = 0.02
"""Between neighbouring quantiles before training, in units of the lead's spread. Chosen by hand."""
MOST_LOG_GAP = 4
"""A bound on the logarithm of such a gap, against overflow. Chosen by hand."""
SKIP_SHARE = 0.3
"""The weight of the linear path that bypasses the hidden layer. Chosen by hand."""
BLOCK_ROWS = 16


def constants(shape: Shape) -> dict[str, Array]:
    """What is not learnt. ``ladder`` sums the gaps between the median and each quantile."""
    middle = shape.outputs // 2
    gaps = np.arange(shape.outputs - 1)[:, None]
    places = np.arange(shape.outputs)
    found = {
        "basis": lead_basis(shape.leads, LEAD_KNOTS),
        "median": shape.start[:, middle, None],
        "log_gaps": np.log(np.maximum(np.diff(shape.start), LEAST_GAP)),
        "ladder": (gaps < places).astype(float) - (gaps < middle),
    }
    return {name: values.astype(np.float32) for name, values in found.items()}


def _filled(values: Array) -> Array:
    missing = np.isnan(values)
    return np.concatenate([np.where(missing, 0, values), np.sqrt(missing.sum(axis=-1, keepdims=True)) / 2], axis=-1)


def forecast(shape: Shape, weights: dict[str, Array], inputs: Inputs) -> Array:
    """(rows, leads, levels): the mean of the members."""
    known = {name: values.astype(float) for name, values in (constants(shape) | weights).items()}
    basis = known["basis"]
    members = len(known["hidden.weight"])

    def layer(name: str, values: Array) -> Array:
        return np.asarray(values @ known[f"{name}.weight"] + known[f"{name}.bias"].reshape(members, 1, -1))

    def block(part: Inputs) -> Array:
        issue = _filled(part.flat())
        valid: Array = _filled(part.future).reshape(len(part) * part.leads, -1)
        hidden = layer("hidden", issue).clip(min=0)
        by_row = (members, len(part), part.leads, -1)
        by_knot = layer("head", hidden).reshape(members, len(part), basis.shape[1], -1)
        by_knot[..., :2] += layer("skip", issue).reshape(members, len(part), -1, 2) * SKIP_SHARE
        if "deeper.weight" in known:
            valid = layer("from_valid", np.hstack([valid, np.tile(basis, (len(part), 1))])).reshape(by_row)
            valid = (valid + layer("from_issue", hidden)[:, :, None]).clip(min=0).reshape(members, -1, valid.shape[3])
            valid += layer("deeper", valid).clip(min=0)
        outputs = basis @ by_knot / 2 + layer("valid_head", valid).reshape(by_row)
        gaps = np.exp(np.minimum(known["log_gaps"] + outputs[..., 1:2] + outputs[..., 2:], MOST_LOG_GAP))
        return np.asarray(known["median"] + outputs[..., :1].mean(axis=0) + gaps.mean(axis=0) @ known["ladder"])

    return in_blocks(block, inputs, BLOCK_ROWS)
