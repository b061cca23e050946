"""Which networks train as one batch.

A network's work in a step is counted in cells: its rows, times its sequence steps, times the sum of its widths.
"""

import math
from collections.abc import Hashable, Sequence

from wind.models.base import Footprint

STEP_OVERHEAD_CELLS = 27_000
"""On a CPU, calling a step's operations takes as long as computing this many cells. Measured on a BiTCN-BiGRU."""
MOST_CPU_CELLS = 150_000
"""A larger batch gains little more on a CPU, and would keep work from other workers. Measured likewise."""


def _families(footprints: Sequence[Footprint | None]) -> list[list[int]]:
    """The indices of networks that can share a batch."""
    families: dict[Hashable, list[int]] = {}
    for index, footprint in enumerate(footprints):
        families.setdefault(index if footprint is None else footprint.family, []).append(index)
    return list(families.values())


def _cells(batch: Sequence[Footprint]) -> int:
    """The work of a batch whose members are padded to its largest widths."""
    padded = [max(widths) for widths in zip(*(member.widths for member in batch), strict=True)]
    return len(batch) * batch[0].positions * sum(padded)


def _gains_by_joining(batch: list[Footprint], newcomer: Footprint) -> bool:
    joined = _cells([*batch, newcomer])
    padding = joined - _cells(batch) - _cells([newcomer])
    return joined <= MOST_CPU_CELLS and padding < STEP_OVERHEAD_CELLS


def cpu_batches(footprints: Sequence[Footprint | None]) -> list[list[int]]:
    """The indices of each batch. From the narrowest up, a network joins a batch if that saves time.

    The batches depend on nothing but the networks, so the number of workers cannot change a result's rounding.
    """
    batches = []
    for family in _families(footprints):
        sized = {index: footprint for index in family if (footprint := footprints[index])}
        if not sized:
            batches.append(family)
            continue
        narrowest, *others = sorted(sized, key=lambda index: sum(sized[index].widths))
        batches.append([narrowest])
        for index in others:
            if _gains_by_joining([sized[member] for member in batches[-1]], sized[index]):
                batches[-1].append(index)
            else:
                batches.append([index])
    return batches


def gpu_batches(footprints: Sequence[Footprint | None], gpus: int = 1) -> list[list[int]]:
    """Each family in even shares for so many GPUs. These mostly wait for launches, so padding is taken to be free."""
    batches = []
    for family in _families(footprints):
        size = math.ceil(len(family) / gpus)
        batches += [family[first : first + size] for first in range(0, len(family), size)]
    return batches
