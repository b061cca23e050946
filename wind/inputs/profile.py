"""What a model remembers of its inputs. Models of format 1 have only the first two entries."""

from typing import NotRequired, TypedDict

from wind.core.state import Array


class PowerCurve(TypedDict):
    """How the target follows a wind speed, measured or forecast."""

    curve: Array
    cut_out: float


class SourceProfile(TypedDict):
    """What a weather source usually delivers."""

    columns: list[str]
    days: float
    mean_speed: float | None
    gap_hours: float
    """The longest usual wait for a run."""
    correlation: float | None
    """Of its wind with the target."""


class Rules(TypedDict):
    peak_kw: float
    """A stand-in for an unstated capacity."""
    bands: Array | None
    """The normal power in each bin of wind speed."""
    ranges: NotRequired[dict[str, list[float]]]
    """The usual range of each measurement."""
    measured: NotRequired[PowerCurve | None]
    forecast: NotRequired[PowerCurve | None]
    sources: NotRequired[dict[str, SourceProfile]]
    neighbour_sources: NotRequired[list[dict[str, SourceProfile]]]
