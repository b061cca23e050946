"""What a model remembers of its inputs in training, so that it can tell when they no longer fit."""

from dataclasses import dataclass, field
from typing import Self, TypedDict

from wind.core.state import Array, State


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


@dataclass(frozen=True)
class InputProfile:
    """A model that learns nothing has only the first two fields, and so has one of format 1."""

    peak_kw: float
    """A stand-in for an unstated capacity."""
    bands: Array | None = None
    """The normal power in each bin of wind speed."""

    knows_weather: bool = False
    """Whether the next two fields were learnt. They are empty for a site that had no weather."""
    sources: dict[str, SourceProfile] = field(default_factory=dict)
    neighbour_sources: list[dict[str, SourceProfile]] = field(default_factory=list)

    knows_measurements: bool = False
    """Whether the next three fields were learnt. Without them no undeclared loss is inferred."""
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
            knows_measurements="measured" in state,
            ranges=state.get("ranges", {}),
            measured_curve=state.get("measured"),
            forecast_curve=state.get("forecast"),
        )
