"""The prices of a market of the config."""

import pandas as pd

from wind.config import Config
from wind.core.errors import InputError
from wind.lake import Lake
from wind.products.prices import DAY_AHEAD, IMBALANCE, Prices
from wind.readers import expand


def market_prices(lake: Lake, config: Config, name: str) -> Prices:
    """All prices of a market, from its CSV files with the canonical columns. The table is empty if it has none."""
    market = config.markets[name]
    tables = [pd.DataFrame(columns=["time", DAY_AHEAD, IMBALANCE])]
    for file in expand([config.base / source for source in market.sources]) if market.sources else ():
        try:
            tables.append(pd.read_csv(file))
        except (OSError, ValueError) as error:
            raise InputError(f"{file} cannot be read as CSV ({error}); correct it.") from None
    return Prices.of(pd.concat(tables), market.delay, market.currency)
