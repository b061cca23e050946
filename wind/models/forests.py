"""Trees as one table of nodes, so that forecasting neither imports nor parses for the library that grew them."""

import re
from typing import Any

import numpy as np

from wind.core.state import Array
from wind.models.base import Progress

COMPILED_FROM = 200_000
"""Fewer walks, of a line down a tree, do not repay the import of the compiled loop."""
CHUNK_WALKS = 500_000


class Forest(Progress):
    """A leaf leads to itself, and ``leaf`` is its row in ``values``. Above a threshold lies the second child."""

    roots: Array
    children: Array
    feature: Array
    threshold: Array
    leaf: Array
    values: Array
    depth: int


def from_sklearn(trees: list[Any]) -> Forest:
    """Of fitted ``tree_`` objects."""
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    leaf = children[:, 0] < 0
    children += np.repeat(roots, [tree.node_count for tree in trees])[:, None]
    children[leaf] = np.flatnonzero(leaf)[:, None]
    return {
        "roots": roots.astype(np.int32),
        "children": children.astype(np.int32),
        "feature": np.maximum(np.concatenate([tree.feature for tree in trees]), 0).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "leaf": (np.cumsum(leaf) - 1).astype(np.int32),
        "values": np.concatenate([tree.value[tree.children_left < 0, :, 0] for tree in trees], dtype=np.float32),
        "depth": max(int(tree.max_depth) for tree in trees),
    }


def from_lightgbm(text: str) -> Forest:
    """Of a model's text, with numeric splits. The forest reads its inputs as ``both_ways`` gives them."""

    def field(name: str, kind: type = np.int32) -> Array:
        return np.fromstring(" ".join(re.findall(f"\n{name}=(.+)", text)), kind, sep=" ")

    leaves = field("num_leaves")
    threshold = field("threshold", float)
    kinds = field("decision_type")
    # All splits come first, and then all leaves. The text numbers each within its tree, and negates the leaves.
    splits = len(threshold)
    nodes = np.arange(len(threshold) + leaves.sum())
    first_split = np.cumsum(leaves - 1) - leaves + 1
    first_leaf = splits + np.cumsum(leaves) - leaves
    tree = np.repeat(np.arange(len(leaves)), leaves - 1)[:, None]
    named = np.column_stack([field("left_child"), field("right_child")])
    children = np.column_stack([nodes, nodes])
    children[:splits] = np.where(named >= 0, first_split[tree] + named, first_leaf[tree] + ~named)
    # A split that met missing values (bit 8) says which way they go (bit 2). Any other takes them for zero.
    missing_above = np.where(kinds & 8, ~kinds & 2, threshold < 0).astype(bool)
    roots = reached = np.where(leaves > 1, first_split, first_leaf)
    depth = 0
    while len(reached := reached[reached < splits]):
        reached = children[reached].ravel()
        depth = depth + 1
    return {
        "roots": roots.astype(np.int32),
        "children": children.astype(np.int32),
        "feature": np.pad(2 * field("split_feature") + missing_above, (0, leaves.sum())),
        "threshold": np.pad(np.minimum(threshold, np.finfo(float).max), (0, leaves.sum())),
        "leaf": (nodes - splits).astype(np.int32),
        "values": field("leaf_value", float)[:, None],
        "depth": depth,
    }


def both_ways(features: Array) -> Array:
    """Each column twice. Missing values are above no threshold in the first, and above all in the second."""
    return np.stack([features, np.where(np.isnan(features), np.inf, features)], axis=2).reshape(len(features), -1)


def joined(first: Forest, second: Forest) -> Forest:
    nodes = len(first["leaf"])
    leaves = len(first["values"])
    return {
        "roots": np.concatenate([first["roots"], second["roots"] + nodes]),
        "children": np.concatenate([first["children"], second["children"] + nodes]),
        "feature": np.concatenate([first["feature"], second["feature"]]),
        "threshold": np.concatenate([first["threshold"], second["threshold"]]),
        "leaf": np.concatenate([first["leaf"], second["leaf"] + leaves]),
        "values": np.concatenate([first["values"], second["values"]]),
        "depth": max(first["depth"], second["depth"]),
    }


def _walk(roots: Array, children: Array, feature: Array, threshold: Array, depth: int, features: Array) -> Array:
    """(trees, lines): the node that each line ends in. All lines walk down all trees at once."""
    nodes = np.repeat(roots[:, None], len(features), axis=1)
    starts = np.arange(len(features)) * features.shape[1]
    flat = features.ravel()
    for _ in range(depth):
        nodes = children.take(2 * nodes + (flat.take(starts + feature.take(nodes)) > threshold.take(nodes)))
    return nodes


def forest_sum(forest: Forest, features: Array) -> Array:
    """(lines, outputs): the sum over the trees."""
    walk = _walk
    walks = len(forest["roots"]) * len(features)
    if walks >= COMPILED_FROM:
        from wind.models.forest_kernel import walk
    table = forest["roots"], forest["children"].ravel(), forest["feature"], forest["threshold"], forest["depth"]
    ends = (walk(*table, part) for part in np.array_split(np.ascontiguousarray(features), walks // CHUNK_WALKS + 1))
    return np.concatenate([forest["values"].take(forest["leaf"].take(each), 0).sum(0, np.float64) for each in ends])


def forest_mean(forest: Forest, features: Array) -> Array:
    return forest_sum(forest, features) / len(forest["roots"])
