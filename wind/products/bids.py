"""What a deviation from a bid costs, and the bid that is expected to cost least. All energies are in MWh."""

import numpy as np

from wind.config.products import Schedule
from wind.core.state import Array
from wind.products.prices import DeviationCosts
from wind.products.scenarios import quantiles_of

CANDIDATES = tuple(np.arange(1, 100) / 100)
"""The quantiles among which a bid under bands is chosen."""
LOWEST_LEVEL = 0.05
"""A bid from recent prices lies within the 90% interval, however one-sided they were. Chosen by hand."""


def imbalance_cost(schedule: Schedule, delivered: Array, bid: Array) -> Array:
    """c₊ max(y - b, 0) + c₋ max(b - y, 0), for the delivery y, the bid b and the schedule's two fixed costs."""
    surplus = np.maximum(delivered - bid, 0)
    shortfall = np.maximum(bid - delivered, 0)
    return (schedule.surplus_cost or 0) * surplus + (schedule.shortfall_cost or 0) * shortfall


def band_cost(schedule: Schedule, delivered: Array, bid: Array, available: Array) -> Array:
    """The sum over bands of the band's cost per MWh times the slice of |y - b| that lies in it.

    A band begins at ``above`` × (X A + (1 - X) b), where A is the energy at the available capacity and X is
    ``band_capacity_weight``.
    """
    weight = schedule.band_capacity_weight
    scale = (1 - weight) * bid
    if weight:  # Without a weight, the capacity need not be known.
        scale = scale + weight * available
    deviation = delivered - bid
    cost = np.zeros(deviation.shape)
    rate_below: Array | float = 0.0
    for band in schedule.bands:
        rate = np.where(deviation > 0, band.surplus_cost, band.shortfall_cost)
        cost += (rate - rate_below) * np.maximum(np.abs(deviation) - band.above * scale, 0)
        rate_below = rate
    return cost


def _cheapest_under_bands(schedule: Schedule, energy: Array, available: Array) -> Array:
    """Each row's percentile of least expected cost. Of equally good ones, the nearest to the median counts."""
    candidates = quantiles_of(energy, sorted(CANDIDATES, key=lambda level: abs(level - 0.5)))
    bids = np.empty(len(energy))
    for row, scenarios in enumerate(energy):
        tried = candidates[row, :, None]
        costs = imbalance_cost(schedule, scenarios, tried) + band_cost(schedule, scenarios, tried, available[row])
        bids[row] = candidates[row, costs.mean(axis=1).argmin()]
    return bids


def _quantile(energy: Array, level: float) -> Array:
    return quantiles_of(energy, [level])[:, 0]


def best_bids(schedule: Schedule, energy: Array, available: Array, recent_costs: DeviationCosts | None = None) -> Array:
    """The bid for each row of the scenarios ``energy`` (rows, count); NaN for a schedule that has none.

    With costs c₊ for a surplus and c₋ for a shortfall, the quantile c₊ / (c₊ + c₋) costs least, as for a newsvendor.
    The schedule's fixed costs go before a market's ``recent_costs``. Under a single imbalance price, revenue is linear
    in the bid and no quantile is best; the mean then gives the least squared imbalance.
    """
    if schedule.bid == "mean":
        return energy.mean(axis=1)
    if schedule.bid is not None:
        return _quantile(energy, 0.5 if schedule.bid == "median" else float(schedule.bid))
    if schedule.bands:
        return _cheapest_under_bands(schedule, energy, available)
    if schedule.surplus_cost is not None and schedule.shortfall_cost is not None:
        return _quantile(energy, schedule.surplus_cost / (schedule.surplus_cost + schedule.shortfall_cost))
    if recent_costs is not None and recent_costs.surplus + recent_costs.shortfall > 0:
        level = recent_costs.surplus / (recent_costs.surplus + recent_costs.shortfall)
        return _quantile(energy, np.clip(level, LOWEST_LEVEL, 1 - LOWEST_LEVEL))
    if schedule.market:
        return energy.mean(axis=1)
    return np.full(len(energy), np.nan)
