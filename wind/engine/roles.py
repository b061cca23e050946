"""The parts that a site's models play."""

from enum import StrEnum


class Role(StrEnum):
    """A value is the name under which the model is stored. Those of donors are numbered, as in ``like 1``."""

    OWN = ""
    DONOR = "like"
    """A model of an established site, which a new site borrows."""
    GENERIC_CURVE = "generic curve"
    PRETRAINED = "pretrained"
    HISTORY_ONLY = "without weather"
    WEATHER_ONLY = "without history"
    """The last two are backups, for when an input is lost."""

    @classmethod
    def of(cls, name: str) -> "Role":
        return cls(name.rstrip("0123456789").strip())


def donor_name(number: int) -> str:
    return f"{Role.DONOR} {number}"
