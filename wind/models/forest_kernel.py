"""The walk down a forest's trees, compiled."""

import numpy as np

from wind.core.state import Array
from wind.decompose.kernels import compiled

ABREAST = 64
"""So many lines take each step together, which lets the processor overlap their reads."""


@compiled
def walk(roots: Array, children: Array, feature: Array, threshold: Array, depth: int, features: Array) -> Array:
    """(trees, lines): the node that each line ends in."""
    nodes = np.empty((len(roots), len(features)), np.uint32)
    for start in range(0, len(features), ABREAST):
        lines = features[start : start + ABREAST]
        for tree, root in enumerate(roots):
            places = nodes[tree, start : start + ABREAST]
            places[:] = root
            for _ in range(depth):
                moved = False
                for line in range(len(lines)):
                    node = places[line]
                    above = lines[line, np.uint32(feature[node])] > threshold[node]
                    places[line] = children[np.uint32(2 * node + above)]
                    moved |= places[line] != node
                if not moved:
                    break
    return nodes
