"""One site's table in ``wind.toml``, and the rule for its name."""

import re
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import Field, field_validator, model_validator

from wind.config.fields import DurationText, Names, TimeText, ZoneName
from wind.config.products import Ramps
from wind.core.errors import ConfigError, unknown
from wind.core.parts import Budget, Settings
from wind.core.schema import DEFAULT_QUANTILES, DEFAULT_SOURCE, Target, check_quantiles
from wind.core.times import parse_duration, parse_time
from wind.readers.options import ReaderOptions
from wind.weather.sources import MODELS

LONGEST_NAME = 60
_SITE_NAME = re.compile(r"[^\W_](?:[\w .-]*\w)?")


def check_site_name(name: str) -> str:
    """``name``, if it is safe as a file name: one that stays in its folder and that Parquet readers do not skip."""
    if len(name) > LONGEST_NAME or not _SITE_NAME.fullmatch(name):
        raise ConfigError(
            f"{name!r} cannot name a site; use up to {LONGEST_NAME} letters and digits, with spaces, '.', '-' or '_' "
            f"between them, such as '{safe_site_name(name)}'."
        )
    return name


def check_source_name(name: str) -> str:
    """``name``, if it can name a weather source. It becomes part of a file's name."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}", name):
        raise ConfigError(
            f"{name!r} cannot name a weather source; use up to 40 of a-z, 0-9, '.', '-' and '_', such as 'vendor'."
        )
    return name


def safe_site_name(text: str) -> str:
    """A valid site name that resembles ``text``."""
    return re.sub(r"[^\w.-]+", "-", text).strip("_.-")[:LONGEST_NAME].rstrip("_.-") or "site"


class Exclusion(Settings):
    """A curtailment or an outage."""

    start: TimeText = Field(description="Its first instant")
    end: TimeText = Field(description="The first instant after it")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if parse_time(self.end) <= parse_time(self.start):
            raise ValueError("a period must end after its start")
        return self


class Sources(ReaderOptions):
    """Files, and how to read them."""

    sources: Names = Field((), description="Files, folders or globs, relative to the config file")


def given_options(options: ReaderOptions) -> dict[str, Any]:
    """The reader options that were given, as JSON."""
    return options.model_dump(mode="json", include=set(ReaderOptions.model_fields), exclude_unset=True)


class WeatherSource(Sources):
    """A weather source with a name of its own."""

    delay: DurationText | None = Field(None, description="How long after its issue time one of its runs can be used")


class WeatherConfig(Sources):
    """A site's weather forecasts. Its own files are those of the source ``default``."""

    delay: DurationText = Field("0h", description="How long after its issue time a weather run can be used")
    fetch: Names = Field((), description="Open-Meteo models, each a source of its own")
    source: dict[str, WeatherSource] = Field({}, description="Further sources by name, each with its files and delay")

    @field_validator("fetch")
    @classmethod
    def _known_models(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name == "best_match" or name.endswith("_seamless"):
                raise ConfigError(f"'{name}' mixes models, so it has no issue time; fetch from: {', '.join(MODELS)}.")
            if name not in MODELS:
                raise unknown("weather model", name, MODELS)
        return tuple(dict.fromkeys(names))

    @field_validator("source", mode="before")
    @classmethod
    def _named_tables(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            raise ValueError("files go under 'sources', and a named source has a table, [sites.NAME.weather.source.X]")
        if DEFAULT_SOURCE in map(check_source_name, list(tables)):
            raise ConfigError(f"The keys of the source '{DEFAULT_SOURCE}' belong in the weather table itself.")
        return tables

    def named_sources(self) -> set[str]:
        """The sources that this table fetches, or has files or a table of."""
        names = {*self.fetch, *self.source}
        if self.sources:
            names.add(DEFAULT_SOURCE)
        return names

    def files_of(self, source: str) -> Sources:
        """A source's files and reader options."""
        return self if source == DEFAULT_SOURCE else self.source.get(source) or Sources()

    def delay_of(self, source: str) -> pd.Timedelta:
        """A source's own delay, or else the table's, but then no less than its model is known to take."""
        if source in self.source and (own := self.source[source].delay):
            return parse_duration(own)
        return max(parse_duration(self.delay), MODELS[source].delay if source in MODELS else pd.Timedelta(0))


class SiteConfig(Sources):
    """What is forecast for one site, and from what. Reader options are keys of the same table."""

    target: Target | None = Field(None, description="By default power if it is measured, else wind speed")
    capacity_kw: float | None = Field(None, gt=0, description="Rated power")
    capacity_changes: dict[TimeText, Annotated[float, Field(ge=0)]] = Field(
        {}, description="The capacity in kW from each date onwards"
    )
    exclusions: tuple[Exclusion, ...] = Field((), description="Curtailments and outages, left out of training")
    neighbours: Names = Field((), description="Sites whose measurements and weather are inputs too")
    like: Names = Field((), description="Sites to learn from while this one's history is short")
    measurement_delay: DurationText = Field("0h", description="How long after its stamp a measurement arrives")
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north")
    longitude: float | None = Field(None, ge=-180, le=360, description="Degrees east")
    hub_height_m: float | None = Field(None, gt=0, le=400, description="Chooses among the weather's wind levels")
    weather: WeatherConfig = Field(WeatherConfig(), description="Weather forecasts")
    availability: Sources = Field(Sources(), description="Files of declared outages and limits")
    ramps: Ramps | None = Field(None, description="Adds the probabilities of ramps to forecasts of power")
    horizon: DurationText = Field("4h", description="The longest lead")
    model: str = Field("auto", description="A preset, or one of the file's recipes")
    budget: Budget = Field("standard", description="How much effort training takes")
    set: dict[str, Any] = Field({}, description="Changes to the recipe, by dotted key")
    quantiles: tuple[float, ...] = Field(DEFAULT_QUANTILES, description="The quantiles to forecast")
    train_days: int = Field(365, ge=1, le=36500, description="The most history that a model is trained on")
    seed: int = Field(0, ge=0, description="Seed of every random choice")
    southern: bool = Field(False, description="Whether the seasons lie six months later")
    display_timezone: ZoneName | None = Field(None, description="The site's local time, for exports")

    @field_validator("quantiles")
    @classmethod
    def _levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        try:
            return check_quantiles(levels)
        except ConfigError as error:
            raise ValueError(str(error)) from None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("A place needs both latitude and longitude; give the other too")
        if self.weather.fetch and self.latitude is None:
            raise ValueError("Weather is fetched for a place; give the site's latitude and longitude")
        return self
