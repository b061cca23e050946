"""What a model remembers of its inputs in training, so that it can tell when they no longer fit."""

from dataclasses import dataclass, field
from typing import NotRequired, Self, TypedDict

from wind.core.state import Array, State


class PowerCurve(TypedDict):
    """How the target follows a wind speed, measured or forecast."""

    curve: Array
    """(2, bins): wind in m/s, and the share of rated power."""
    cut_out: float
    """The wind in m/s at which the site shuts down."""


class SourceProfile(TypedDict):
    """What a weather source delivered in training. Models of format 2 may lack the last three keys."""

    columns: list[str]
    days: float
    """How long a period it covered."""
    mean_speed: float | None
    """The mean wind of a typical run, in m/s. None for a source without wind."""
    gap_hours: float
    """The longest usual wait for a run."""
    correlation: float | None
    """Of its wind with the target."""
    reach_hours: NotRequired[float | None]
    """How far beyond the issue time of a run its weather usually reached. None without issue times."""
    monthly_speeds: NotRequired[list[float]]
    """The mean wind of its calmest and of its windiest 30 days, in m/s."""
    curve: NotRequired[Array | None]
    """(2, bins): its wind in m/s, and the site's output. None if the output hardly follows that wind."""


@dataclass(frozen=True)
class InputProfile:
    """A model that learns nothing has only the first two fields, and so has one of format 1."""

    peak_kw: float
    """A stand-in for an unstated capacity."""
    bands: Array | None = None
    """The normal power in each bin of wind speed."""

    knows_weather: bool = False
    """Whether the weather sources were learnt. They are empty for a site that had no weather."""
    sources: dict[str, SourceProfile] = field(default_factory=dict)
    neighbour_sources: list[dict[str, SourceProfile]] = field(default_factory=list)
    horizon_hours: float | None = None
    """The model's horizon, which says how early it uses weather without issue times. Format 2 may lack it."""

    knows_measurements: bool = False
    """Whether the next three fields were learnt. Without them no undeclared downtime is inferred."""
    ranges: dict[str, list[float]] = field(default_factory=dict)
    """The usual range of each measurement."""
    measured_curve: PowerCurve | None = None
    """Power against measured wind."""
    forecast_curve: PowerCurve | None = None
    """Power against forecast wind."""

    @classmethod
    def blank(cls) -> Self:
        """For checks without a model. Where no capacity is stated, any power then counts as rated power."""
        return cls(peak_kw=1.0)

    def state(self) -> State:
        """The stored form, in which a group of keys is absent if it was not learnt."""
        state: State = {"peak_kw": self.peak_kw, "bands": self.bands}
        if self.knows_weather:
            state |= {"sources": self.sources, "neighbour_sources": self.neighbour_sources}
        if self.horizon_hours is not None:
            state["horizon_hours"] = self.horizon_hours
        if self.knows_measurements:
            state |= {"ranges": self.ranges, "measured": self.measured_curve, "forecast": self.forecast_curve}
        return state

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(
            peak_kw=state["peak_kw"],
            bands=state["bands"],
            knows_weather="sources" in state,
            sources=state.get("sources", {}),
            neighbour_sources=state.get("neighbour_sources", []),
            horizon_hours=state.get("horizon_hours"),
            knows_measurements="measured" in state,
            ranges=state.get("ranges", {}),
            measured_curve=state.get("measured"),
            forecast_curve=state.get("forecast"),
        )
