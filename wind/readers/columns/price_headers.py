"""Which price a header names, and what it is the price of."""

import re

from wind.core.schema import DAY_AHEAD, IMBALANCE, INTRADAY, PRICE_COLUMNS, SHORTFALL, SURPLUS
from wind.readers.columns.headers import Header, fold

_MONEY = re.compile(r"price|preis|prix|precio|prijs|rebap|[€£$]|/ ?[mk]wh|\b(?:eur|gbp|usd|dkk|nok|sek)\b")
_NOT_A_PRICE = re.compile(r"volume|quantity|menge|forecast|prognose|predict")
# In this order, since the price of a surplus is an imbalance price too, and an intraday auction is an auction.
_NAMES = {
    SURPLUS: re.compile(r"surplus|\blong\b|system sell|\bssp\b|uberdeckt|positive imbalance"),
    SHORTFALL: re.compile(r"shortfall|shortage|deficit|\bshort\b|system buy|\bsbp\b|unterdeckt|negative imbalance"),
    IMBALANCE: re.compile(r"imbalance|rebap|ausgleichsenergie|onbalans|desvio|ecarts?\b|real time"),
    INTRADAY: re.compile(r"intra ?day|market index|intradiario|infra ?journalier"),
    DAY_AHEAD: re.compile(r"day ?ahead|\bdam?\b|spot|\bdiario"),
}
_PER_KWH = re.compile(r"(?:/|per) ?kwh\b")
_CENTS = re.compile(r"\b(?:ct?|cents?|p|pence|ore|øre) ?(?:/|per\b)")
KWH_PER_MWH = 1000
CENTS_PER_UNIT = 100


def _plain(header: Header) -> str:
    """The header and its unit row as lower-case words."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", fold(f"{header.text} {header.unit_row}"[:400]))
    return re.sub(r"_|(?<=\w)-", " ", text).lower()


def price_named(header: Header) -> str | None:
    """The column of a price table that a header names, if any."""
    if (exact := header.text.strip().lower()) in PRICE_COLUMNS:
        return exact
    text = _plain(header)
    if not _MONEY.search(text) or _NOT_A_PRICE.search(text):
        return None
    return next((column for column, pattern in _NAMES.items() if pattern.search(text)), None)


def factor_to_mwh(header: Header) -> float:
    """What a price is multiplied by to be in whole currency per MWh, if its header says that it is per kWh."""
    text = _plain(header)
    if not _PER_KWH.search(text):
        return 1
    return KWH_PER_MWH / CENTS_PER_UNIT if _CENTS.search(text) else KWH_PER_MWH
