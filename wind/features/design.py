"""The inputs that a recipe asks for, by name, before scaling."""

from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np

from wind.core.state import Array, State
from wind.features.context import RecentContext
from wind.features.gustiness import WIDTHS, gustiness
from wind.features.named import NamedInputs
from wind.features.settings import Features
from wind.features.weather import WeatherFeatures, neighbour_weather
from wind.inputs.profile import InputProfile
from wind.inputs.trace import Cleaning
from wind.inputs.view import NOW, View, leads_up_to
from wind.inputs.weather_columns import Columns
from wind.inputs.weather_source import SourceReading

GRANULE_STEPS = 36
"""The window of a fuzzy granule, as in Geng et al."""


class LagSpacing(TypedDict):
    """A phase-space embedding: ``dimension`` lags that lie ``delay`` steps apart."""

    delay: int
    dimension: int


class DesignState(TypedDict):
    """What the features learnt. Curves are as ``fit_curve`` gives them."""

    covariates: list[str]
    power_curve: Array | None
    weather_curve: Array | None
    neighbours: list[State]
    """Each one's input profile."""
    season: bool
    phase_space: NotRequired[LagSpacing]
    selection: NotRequired[State]
    sources: NotRequired[list[list[SourceReading]]]
    """With weather: the sources of the site, then of each neighbour."""


@dataclass(frozen=True)
class Design:
    """``Features`` with what they learnt from the fit block; see ``fit_design``."""

    features: Features
    cleaning: Cleaning
    state: DesignState

    @property
    def lags(self) -> Array:
        """How many steps back each lag of ``past`` lies, oldest first."""
        if spacing := self.state.get("phase_space"):
            return spacing["delay"] * np.arange(spacing["dimension"])[::-1]
        return np.arange(self.features.lags)[::-1]

    def lag_inputs(self, lagged: Array) -> Array:
        """Lags, oldest first, in the form in which a learner reads them."""
        return lagged - lagged[..., -1:] if self.features.changes else lagged

    @property
    def sources(self) -> list[SourceReading]:
        """How the site's own weather is read."""
        return self.state["sources"][0] if self.features.weather else []

    def weather_features(self, sources: list[SourceReading]) -> WeatherFeatures:
        return WeatherFeatures(self.features, self.cleaning, sources, self.state["weather_curve"], self.state["season"])

    def inputs(self, view: View, leads: int, *, hindsight: bool = False) -> NamedInputs:
        """With ``hindsight``, granules are cut from the whole series, and so see the future."""
        named = NamedInputs()
        if self.features.history:
            named.add(self._history(view))
        if self.features.granules:
            named.static.update(self._granules(view, hindsight=hindsight))
        if self.features.context:
            named.add(self._context(view, leads))
        if self.features.weather:
            named.add(self.weather_features(self.sources).inputs(view, leads))
            named.future.update(neighbour_weather(view, leads, self.state["sources"][1:]))
        if self.features.clock and named.future:
            named.future.update(_time_of_day(view, leads))
        return named

    def _history(self, view: View) -> NamedInputs:
        """The latest value of the target and of each covariate, and their lags."""
        named = NamedInputs()
        for column in (view.column, *self.state["covariates"]):
            is_fresh = view.age(column, self.cleaning) <= self.cleaning.max_gap
            lagged = np.where(is_fresh[:, None], view.lagged(column, self.lags, self.cleaning), np.nan)
            named.past[f"{column}_lags"] = self.lag_inputs(lagged)
            named.static[column] = lagged[:, -1]
        if self.features.phase_space and self.features.raw_lags:
            # The embedding's lags may lie far apart, so the latest steps are shown too.
            recent = self.lag_inputs(view.window(view.column, self.features.lags, self.cleaning))
            for lag in range(1, self.features.lags):
                named.static[f"lag{lag}"] = recent[:, -1 - lag]
        if self.features.gustiness:
            for width, values in zip(WIDTHS, gustiness(view).T, strict=True):
                named.static[f"gustiness{width}"] = values
        return named

    def _granules(self, view: View, *, hindsight: bool) -> Columns:
        from wind.features.granules import consecutive_centres, fic_mg

        windows = view.window(view.column, GRANULE_STEPS, self.cleaning)
        if hindsight:
            every_step = view.whole_series(
                view.column, self.cleaning, "granules", lambda series: consecutive_centres(series, GRANULE_STEPS)
            )
            centres = every_step[np.minimum(view.origins, len(every_step) - 1)]
        else:
            centres = fic_mg(windows)
        if self.features.changes:
            centres = centres - windows[:, -1:]
        return {f"granule{number}": centre for number, centre in enumerate(centres.T, start=1)}

    def _context(self, view: View, leads: int) -> NamedInputs:
        named = NamedInputs(future=_time_of_day(view, leads))
        if self.state["season"]:
            named.static["season"] = np.cos(view.year_angle(NOW)[:, 0])
        if self.features.history:
            for name, cycles_a_day in (("hour", 1), ("half_day", 2)):
                angle = cycles_a_day * view.day_angle(NOW)[:, 0]
                named.static[f"{name}_sin"] = np.sin(angle)
                named.static[f"{name}_cos"] = np.cos(angle)
            profiles = [InputProfile.restore(state) for state in self.state["neighbours"]]
            named.static.update(view.feature(RecentContext(self.state["power_curve"], profiles)))
        return named


def _time_of_day(view: View, leads: int) -> Columns:
    angle = view.day_angle(leads_up_to(leads))
    return {"valid_hour_sin": np.sin(angle), "valid_hour_cos": np.cos(angle)}
