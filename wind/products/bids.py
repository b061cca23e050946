"""What a deviation from a bid costs, and the bid that is expected to cost least."""

import numpy as np

from wind.config.products import Schedule
from wind.core.state import Array
from wind.products.scenarios import quantiles_of

CANDIDATES = tuple(np.arange(1, 100) / 100)
"""The quantiles among which a bid under bands is chosen."""


def imbalance_cost(schedule: Schedule, delivered: Array, bid: Array) -> Array:
    """c₊ max(y - b, 0) + c₋ max(b - y, 0), with the energies y and b in MWh and the two costs per MWh."""
    surplus = delivered - bid
    return np.maximum((schedule.surplus_cost or 0) * surplus, -(schedule.shortfall_cost or 0) * surplus)


def band_cost(schedule: Schedule, delivered: Array, bid: Array, available: Array) -> Array:
    """The sum over bands of the band's cost per MWh times the slice of |y - b| that lies in it.

    A band begins at ``above`` × (X A + (1 - X) b), where A is the energy at the available capacity and X is
    ``band_capacity_weight``. All energies are in MWh.
    """
    weight, surplus = schedule.band_capacity_weight, delivered - bid
    scale, cost = (weight * available if weight else 0) + (1 - weight) * bid, np.zeros(surplus.shape)
    rate: Array | float = 0.0
    for band in schedule.bands:
        before, rate = rate, np.where(surplus > 0, band.surplus_cost, band.shortfall_cost)
        cost += (rate - before) * np.maximum(np.abs(surplus) - band.above * scale, 0)
    return cost


def best_bids(schedule: Schedule, energy: Array, available: Array) -> Array:
    """For each row of the scenarios ``energy`` (rows, count), the bid of least expected cost; NaN without costs.

    With the two costs alone, that is the quantile τ = c₊ / (c₊ + c₋), as for a newsvendor. With bands it is sought
    among the percentiles; of equally good ones, the nearest to the median counts.
    """
    if schedule.bands:
        bids = []
        candidates = quantiles_of(energy, sorted(CANDIDATES, key=lambda level: abs(level - 0.5)))
        for paths, tried, most in zip(energy, candidates[..., None], available, strict=True):
            costs = imbalance_cost(schedule, paths, tried) + band_cost(schedule, paths, tried, most)
            bids.append(tried[costs.mean(axis=1).argmin(), 0])
        return np.array(bids)
    if schedule.surplus_cost is None or schedule.shortfall_cost is None:
        return np.full(len(energy), np.nan)
    return quantiles_of(energy, [schedule.surplus_cost / (schedule.surplus_cost + schedule.shortfall_cost)])[:, 0]
