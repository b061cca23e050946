"""Counts, lists and users' text inside one-line messages."""

from collections.abc import Iterable


def quoted(text: object, longest: int = 80) -> str:
    """Text from a file, safe to put in a one-line message."""
    plain = "".join(letter if letter.isprintable() else " " for letter in str(text)[: longest + 1]).strip()
    return f"'{plain[:longest]}...'" if len(plain) > longest else f"'{plain}'"


def listed(texts: Iterable[object], most: int = 12) -> str:
    """Some texts, quoted, with a count of any that do not fit."""
    items = list(texts)
    shown = ", ".join(quoted(text) for text in items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def counted(count: int, noun: str) -> str:
    """``1 row`` or ``2,000 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
