"""The inputs that a recipe asks for, by name, before scaling."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NotRequired, Self, TypedDict

import numpy as np
from pydantic import Field, model_validator

from wind.core.parts import Settings
from wind.core.schema import POWER, SPEED
from wind.core.site import Site
from wind.core.state import Array, State, fingerprint
from wind.features.consensus import fit_sources
from wind.features.context import context
from wind.inputs.checks.flags import basic_profile
from wind.inputs.curves import fit_curve, read_curve
from wind.inputs.timeline import Timeline, ahead
from wind.inputs.trace import Cleaning
from wind.inputs.weather import Columns, SourceReading, plain_source, weather_at

GRANULE_STEPS = 36
LONGEST_EMBEDDING = 128
SEASON_DAYS = 240
"""With a shorter fit block, the time of year would be a value that the learner has never seen."""
ERROR_LAGS = np.array([0, 1, 2, 4, 6, 9, 12, 18, *range(23, 240, 5)])
"""The steps back at which the weather is compared with what was measured."""
PRIOR_SAMPLES = 5
"""As many errors of zero are assumed, so that a calm spell implies no large bias."""
OUTAGE_SHARE = 0.02
SOURCE_OUTAGE_SHARE = 0.1
"""The share of training rows that lack one of several weather sources."""
NEIGHBOUR_WEATHER = ("speed", "sin", "cos", "low_speed", "speed_-2h", "speed_+2h")


class Features(Settings):
    """What a learner is shown."""

    history: bool = Field(True, description="Use recent measurements. False forecasts from weather alone.")
    lags: int = Field(8, ge=2, le=512, description="How many recent values of the target.")
    covariates: bool = Field(False, description="Add the lags of the site's other measurements.")
    selection: bool = Field(False, description="Keep only the covariates that a random forest finds important.")
    context: bool = Field(False, description="Add gustiness, direction, calendar, power curve and neighbours.")
    weather: bool = Field(False, description="Add forecast weather at each valid time, if the site has any.")
    day_ahead: bool = Field(
        False, description="Add the forecast wind's components and slow bias. In a blend, join only beside weather."
    )
    phase_space: bool = Field(False, description="Space the lags by the C-C method's delay and dimension.")
    clock: bool = Field(False, description="Add the time of day to the weather, or to a pretrained model's inputs.")
    granules: bool = Field(False, description="Add the FIC-MG centres of the last 36 steps.")

    @model_validator(mode="after")
    def _workable(self) -> Self:
        if self.selection and not self.covariates:
            raise ValueError("features.selection chooses among covariates; set features.covariates=true too")
        if not self.history and (self.covariates or self.phase_space or self.granules):
            raise ValueError("Covariates, phase space and granules need measurements; set features.history=true")
        return self


@dataclass(frozen=True)
class NamedInputs:
    """Inputs by name, shaped (rows, lags), (rows,) and (rows, leads). NaN is missing."""

    past: Columns = field(default_factory=dict)
    static: Columns = field(default_factory=dict)
    future: Columns = field(default_factory=dict)
    rows: Array | None = None
    """The issue times' positions on their timeline."""


class Embedding(TypedDict):
    delay: int
    dimension: int


class DesignState(TypedDict):
    """What the features learnt. Curves are as ``fit_curve`` gives them."""

    covariates: list[str]
    power_curve: Array | None
    weather_curve: Array | None
    neighbours: list[State]
    """Each one's cleaning rules."""
    season: bool
    phase_space: NotRequired[Embedding]
    selection: NotRequired[State]
    sources: NotRequired[list[list[SourceReading]]]
    """The weather sources of the site, then of each neighbour."""


def changes(lagged: Array) -> Array:
    """Lags, oldest first, as differences from the latest."""
    return lagged - lagged[..., -1:]


def _shortfall(measured: Array, speed: Array, curve: Array) -> Array:
    """Σ (measured - implied) / (Σ implied + a prior), over each row's lags; implied is ``curve`` at the forecast wind.

    Over days, a shortfall is lost availability or a seasonal bias, and it scales with the wind.
    """
    implied = read_curve(curve, speed)
    errors, usual = measured - implied, PRIOR_SAMPLES * curve[1].mean() + 1e-6
    return np.asarray(np.nansum(errors, axis=1) / (np.where(np.isfinite(errors), implied, 0).sum(axis=1) + usual))


def _embedding(series: Array, denoise: Callable[[Array], Array], longest: int) -> Embedding:
    from wind.features.phase_space import CC_SAMPLES, cc_method

    delay, dimension, *_ = cc_method(denoise(series[-CC_SAMPLES:]))
    delay = min(int(delay), longest - 1)
    return {"delay": delay, "dimension": min(int(dimension), (longest - 1) // delay + 1)}


def _clock(timeline: Timeline, rows: Array, leads: int) -> Columns:
    valid = ahead(rows, leads)
    return {"valid_hour_sin": np.sin(timeline.day_angle)[valid], "valid_hour_cos": np.cos(timeline.day_angle)[valid]}


def _selection(timeline: Timeline, cleaning: Cleaning, rows: Array, names: list[str], seed: int) -> State:
    from wind.features.selection import select_inputs

    following = timeline.targets(cleaning)[rows[:-1] + 1]
    rows, following = rows[:-1][np.isfinite(following)], following[np.isfinite(following)]
    inputs = np.column_stack([timeline.trace(name, cleaning).windows(rows, 1) for name in names])
    return select_inputs(inputs, following, names, seed=seed, trees=100)


@dataclass(frozen=True)
class Design:
    """``Features`` with what they learnt from the fit block."""

    features: Features
    cleaning: Cleaning
    state: DesignState

    @classmethod
    def fit(
        cls,
        features: Features,
        cleaning: Cleaning,
        timeline: Timeline,
        rows: Array,
        window: int,
        seed: int,
        denoise: Callable[[Array], Array] = lambda series: series,
    ) -> Self:
        season = (timeline.times[rows[-1]] - timeline.times[rows[0]]).days >= SEASON_DAYS
        state = DesignState(covariates=[], power_curve=None, weather_curve=None, neighbours=[], season=season)
        if features.phase_space:
            series = timeline.trace(timeline.column, cleaning).windows(rows[-1:], rows[-1] - rows[0] + 1)[0]
            state["phase_space"] = _embedding(series, denoise, min(window, LONGEST_EMBEDDING))
        if features.covariates:
            names = [name for name in timeline.sound if np.isfinite(timeline.values(name)[rows]).mean() > 0.5]
            state["covariates"] = [name for name in names if name != timeline.column]
            if features.selection and state["covariates"]:
                state["selection"] = _selection(timeline, cleaning, rows, state["covariates"], seed)
                state["covariates"] = [name for name, found in state["selection"].items() if found["kept"]]
        if features.context:
            state["power_curve"] = fit_curve(timeline.values(SPEED)[rows], timeline.values(POWER)[rows])
            known = (site.as_of(timeline.times[rows[-1]]) for site in timeline.site.neighbours)
            state["neighbours"] = [basic_profile(site, outliers=False).state() for site in known]
        if features.weather:
            sites = timeline.site, *timeline.site.neighbours[: len(state["neighbours"])]
            state["sources"] = [fit_sources(site, timeline, rows[-1]) for site in sites]
        if features.context and features.weather:
            now = weather_at(timeline.site, timeline.times[rows], np.array([0]), sources=state["sources"][0])
            if "speed" in now:
                state["weather_curve"] = fit_curve(now["speed"][:, 0], timeline.outcomes[rows])
        return cls(features, cleaning, state)

    @property
    def taps(self) -> Array:
        """How many steps back each lag of ``past`` lies, oldest first."""
        if embedding := self.state.get("phase_space"):
            return embedding["delay"] * np.arange(embedding["dimension"])[::-1]
        return np.arange(self.features.lags)[::-1]

    def sources(self, site: Site, number: int = 0) -> list[SourceReading]:
        """How the weather of ``site`` is read. ``number`` counts the neighbours from 1."""
        return self.state["sources"][number] if "sources" in self.state else plain_source(site)

    def inputs(self, timeline: Timeline, rows: Array, leads: int) -> NamedInputs:
        named = NamedInputs(rows=rows)
        if self.features.history:
            self._add_history(named, timeline, rows)
        if self.features.context:
            self._add_context(named, timeline, rows, leads)
        if self.features.weather:
            self._add_weather(named, timeline, rows, leads, self.sources(timeline.site))
            self._add_neighbours_weather(named, timeline, rows, leads)
        if self.features.clock and named.future:
            named.future.update(_clock(timeline, rows, leads))
        return named

    def _with_source_outages(self, named: NamedInputs, timeline: Timeline, seed: int) -> NamedInputs:
        sources = self.sources(timeline.site) if self.features.weather else []
        if len(sources) < 2 or named.rows is None or not named.future:
            return named
        static, future = ({name: each.copy() for name, each in group.items()} for group in (named.static, named.future))
        draws = np.random.default_rng([seed, 1]).random(len(named.rows)) / SOURCE_OUTAGE_SHARE * len(sources)
        leads = next(iter(future.values())).shape[1]
        for index, source in enumerate(sources):
            lost, without = draws.astype(int) == index, NamedInputs()
            left: list[SourceReading] = [each | {"columns": []} if each is source else each for each in sources]
            self._add_weather(without, timeline, named.rows[lost], leads, left)
            for group, changed in ((static, without.static), (future, without.future)):
                for name in (name for name in group if name.startswith("weather_")):
                    group[name][lost] = changed.get(name, np.nan)
        return NamedInputs(named.past, static, future)

    def with_outages(self, named: NamedInputs, timeline: Timeline, seed: int) -> NamedInputs:
        """Training inputs with each other source blanked in a few rows, so that losing one later is nothing new."""
        named = self._with_source_outages(named, timeline, seed)
        if not (self.features.context and self.features.history):
            return named
        sensors = (*(name for name in timeline.sound if name != timeline.column), "direction", "curve")
        static, future, generator = dict(named.static), dict(named.future), np.random.default_rng(seed)
        for source in (("weather",), ("neighbour",), sensors):
            lost = np.where(generator.random(len(named.static[timeline.column])) < OUTAGE_SHARE, np.nan, 0).astype("f")
            static |= {name: values + lost for name, values in static.items() if name.startswith(source)}
            future |= {name: values + lost[:, None] for name, values in future.items() if name.startswith(source)}
        return NamedInputs(named.past, static, future)

    def _add_history(self, named: NamedInputs, timeline: Timeline, rows: Array) -> None:
        for column in (timeline.column, *self.state["covariates"]):
            trace = timeline.trace(column, self.cleaning)
            fresh = trace.age(rows) <= self.cleaning.max_gap
            lagged = np.where(fresh[:, None], trace.lagged(rows, self.taps), np.nan)
            named.past[f"{column}_lags"], named.static[column] = changes(lagged), lagged[:, -1]
        trace = timeline.trace(timeline.column, self.cleaning)
        if self.features.phase_space:
            recent = changes(trace.windows(rows, self.features.lags))
            named.static.update({f"lag{lag}": recent[:, -1 - lag] for lag in range(1, self.features.lags)})
        if self.features.granules:
            from wind.features.granules import fic_mg

            windows = trace.windows(rows, GRANULE_STEPS)
            centres = fic_mg(windows) - windows[:, -1:]
            named.static.update({f"granule{index + 1}": column for index, column in enumerate(centres.T)})

    def _add_context(self, named: NamedInputs, timeline: Timeline, rows: Array, leads: int) -> None:
        named.future.update(_clock(timeline, rows, leads))
        if self.state["season"]:
            named.static["season"] = np.cos(timeline.year_angle)[rows]
        if self.features.history:
            for name, cycles in (("hour", 1), ("half_day", 2)):
                angle = cycles * timeline.day_angle[rows]
                named.static.update({f"{name}_sin": np.sin(angle), f"{name}_cos": np.cos(angle)})
            learnt = self.state["power_curve"], self.state["neighbours"]
            key = fingerprint("context", learnt)
            if key not in timeline.memo:
                timeline.memo[key] = context(timeline, *learnt)
            named.static.update({name: values[rows] for name, values in timeline.memo[key].items()})

    def _add_weather(
        self, named: NamedInputs, timeline: Timeline, rows: Array, leads: int, sources: list[SourceReading]
    ) -> None:
        times, offsets, curve = timeline.times[rows], np.arange(1, leads + 1), self.state["weather_curve"]
        weather = weather_at(timeline.site, times, offsets, around=self.features.context, sources=sources)
        if "speed" in weather and curve is not None:
            weather["implied"] = read_curve(curve, weather["speed"])
            if self.state["season"]:
                weather["implied_season"] = weather["implied"] * np.cos(timeline.year_angle)[ahead(rows, leads)]
        earlier = np.full((len(rows), len(ERROR_LAGS)), np.nan)
        if "speed" in weather and (self.features.history or self.features.day_ahead):
            earlier = weather_at(timeline.site, times, -ERROR_LAGS, sources=sources).get("speed", earlier)
        if "sin" in weather and self.features.day_ahead:
            weather |= {"east": -weather["speed"] * weather["sin"], "north": -weather["speed"] * weather["cos"]}
        if "implied" in weather and curve is not None and self.features.day_ahead and not self.features.history:
            # Before the timeline's start, and in gaps, there is nothing to compare: the bias fades to none.
            measured = timeline.outcomes[np.maximum(rows[:, None] - ERROR_LAGS, 0)]
            weather["implied_bias"] = weather["implied"] * _shortfall(measured, earlier, curve)[:, None]
        if "speed" in weather and self.features.history:
            # How far the weather is off now tells how far it will be off soon.
            named.static["weather_speed_now"] = earlier[:, 0]
            weather["speed_change"] = weather["speed"] - earlier[:, :1]
            if curve is not None:
                measured = timeline.trace(timeline.column, self.cleaning).lagged(rows, ERROR_LAGS)
                errors = measured - read_curve(curve, earlier)
                named.static.update({f"weather_error{n}": errors[:, :n].mean(axis=1) for n in (1, 4, 8)})
                weather["implied_bias"] = weather["implied"] * _shortfall(measured, earlier, curve)[:, None]
                weather["implied_change"] = weather["implied"] - measured[:, :1]
        named.future.update({f"weather_{name}": values for name, values in weather.items()})

    def _add_neighbours_weather(self, named: NamedInputs, timeline: Timeline, rows: Array, leads: int) -> None:
        times, offsets = timeline.times[rows], np.arange(1, leads + 1)
        for number, site in enumerate(timeline.site.neighbours[: len(self.state["neighbours"])], start=1):
            theirs = weather_at(
                site, times, offsets, step=timeline.step, around=True, sources=self.sources(site, number)
            )
            shown = (name for name in NEIGHBOUR_WEATHER if name in theirs)
            named.future.update({f"neighbour{number}_weather_{name}": theirs[name] for name in shown})
