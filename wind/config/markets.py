"""A market's table in ``wind.toml``."""

from pydantic import Field

from wind.config.fields import DurationText
from wind.config.sites import Sources

DEFAULT_PRICE_DELAY = "1h"
"""Chosen by hand, to be on the safe side of the first estimates that system operators publish."""


class Market(Sources):
    """Where a market's prices come from. Reader options are keys of the same table."""

    currency: str = Field("", max_length=12, description="What its prices are in, such as EUR; it only labels figures")
    delay: DurationText = Field(DEFAULT_PRICE_DELAY, description="How long after its end a period's prices are known")
