"""Growing a stochastic configuration network, against the textbook form of the same method."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from samples import turbine_samples
from threadpoolctl import threadpool_limits

from wind.core.state import Array
from wind.models.scn import CONTRACTIONS, INPUT_SCALE, LEAST_NORM, SCALES, activations, grow
from wind.models.tabular import FeatureTable

ROWS = 8000
NODES = 100
CANDIDATES = 100
RUNS = 2


def _ours(table: FeatureTable, nodes: int) -> Array:
    *_, network = grow(table, nodes, CANDIDATES, np.random.default_rng(0))
    return activations(table.features, network.nodes) @ np.linalg.solve(network.triangle, network.projections)


def _textbook(table: FeatureTable, nodes: int) -> Array:
    """One candidate at a time and a pseudo-inverse per node, on the same random numbers."""
    random = np.random.default_rng(0)
    features, outputs = table.features.astype(np.float64), table.outputs.astype(np.float64)
    residual, columns = outputs, []
    for _ in range(nodes):
        best, errors = None, np.square(residual).sum(axis=0)
        for scale in SCALES:
            drawn = []
            for _ in range(CANDIDATES):
                node = random.uniform(-scale, scale, features.shape[1] + 1)
                column = 1 / (1 + np.exp(-(features @ node[:-1] + node[-1])))
                if (norm := column @ column) > LEAST_NORM:
                    drawn.append((np.square(column @ residual) / norm, column))
            for r in CONTRACTIONS:
                if passing := [pair for pair in drawn if (pair[0] > (1 - r) * errors).all()]:
                    best = max(passing, key=lambda pair: pair[0].sum())[1]
                    break
            if best is not None:
                break
        if best is None:
            break
        columns.append(best)
        hidden = np.column_stack(columns)
        residual = outputs - hidden @ (np.linalg.pinv(hidden) @ outputs)
    return outputs - residual


def _timed(method: Callable[[FeatureTable, int], Array], table: FeatureTable) -> tuple[float, Array]:
    method(table, 3)
    seconds = []
    for _ in range(RUNS):
        began = time.process_time()
        fitted = method(table, NODES)
        seconds.append(time.process_time() - began)
    return min(seconds), fitted


def _instructions() -> str:
    """The widest vector instructions that NumPy found. Both sides' times depend on them."""
    found = np.show_config("dicts")["SIMD Extensions"]
    return ", ".join(found.get("found") or found["baseline"])


def scn() -> dict[str, Any]:
    """Both grow a network from the same draws; they agree if their fitted values do."""
    samples = turbine_samples(ROWS)
    table = FeatureTable(samples.inputs.flat() * INPUT_SCALE, samples.targets, np.ones(ROWS))
    with threadpool_limits(1), np.errstate(over="ignore"):
        (ours_s, ours), (baseline_s, textbook) = _timed(_ours, table), _timed(_textbook, table)
    difference = float(np.abs(ours - textbook).max())
    return {
        "name": "scn",
        "ratio": baseline_s / ours_s,
        "ours_s": ours_s,
        "baseline_s": baseline_s,
        "agrees": difference < 1e-4,
        "detail": (
            f"{ROWS} rows, {table.outputs.shape[1]} leads, {NODES} nodes, {CANDIDATES} candidates a draw; "
            f"{_instructions()}; least CPU time of {RUNS} runs; fitted values differ by at most {difference:.0e}"
        ),
    }
