"""The tables of ``wind.toml`` that hold for all sites."""

from typing import Annotated

from pydantic import Field, field_validator

from wind.config.fields import DurationText, ZoneName
from wind.core.parts import Settings
from wind.core.work import Device

Months = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]
SEASONS: dict[str, tuple[int, ...]] = {
    "winter": (12, 1, 2),
    "spring": (3, 4, 5),
    "summer": (6, 7, 8),
    "autumn": (9, 10, 11),
}


class Compute(Settings):
    """Where the work runs."""

    scheduler: str | None = Field(None, description="Address of a Dask scheduler; without one a local cluster starts")
    workers: int | None = Field(None, ge=1, le=1024, description="Workers of the local cluster")
    device: Device = Field("auto", description="Where networks train")


class Serve(Settings):
    """The server and the schedules of ``wind serve``."""

    host: str = Field("127.0.0.1", min_length=1, description="Address that the Prefect server listens on")
    port: int = Field(4200, ge=1, le=65535, description="Its port")
    timezone: ZoneName = Field("UTC", description="Time zone of the schedules")
    nightly: str = Field("0 2 * * *", description="Cron of the retraining")
    refresh: str = Field("*/10 * * * *", description="Cron of the forecast refresh")
    backtest: str = Field("0 4 1 3,6,9,12 *", description="Cron of the seasonal backtests")

    @field_validator("nightly", "refresh", "backtest")
    @classmethod
    def _cron(cls, text: str) -> str:
        if len(text.split()) != 5:
            raise ValueError("a cron has five fields (minute, hour, day, month, weekday), like '0 2 * * *'")
        return text


class Nightly(Settings):
    """How challengers are trained and judged."""

    holdout: DurationText = Field("3d", description="The latest data, kept from the challenger to judge both models")
    retune_every: DurationText = Field("30d", description="How long a tuned model is updated before a new search")


class Alerts(Settings):
    """When a site needs attention, and who is told."""

    stale_after: DurationText = Field("3h", description="Age of the last measurement at which data is stale")
    window: DurationText = Field("14d", description="The recent forecasts that coverage and drift are judged on")
    coverage_drop: float = Field(0.1, gt=0, lt=1, description="How far coverage may fall below the interval's level")
    drift: float = Field(0.15, gt=0, description="How far skill over persistence may fall below its earlier level")
    webhook: str | None = Field(None, description="URL that each new alert is posted to, as JSON")

    @field_validator("webhook")
    @classmethod
    def _http(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("http://", "https://")):
            raise ValueError("a webhook starts with http:// or https://")
        return url


class Retention(Settings):
    """What the nightly run keeps. Measurements, weather, published forecasts and champions always stay."""

    models: int = Field(7, ge=1, description="Newest models kept per site and target")
    runs: int = Field(50, ge=1, description="Newest runs kept per kind, with their tables and reports")
    cache_age: DurationText = Field("7d", description="How long unused components and finished work are kept")
    cache_mb: float = Field(5000, ge=0, description="Their greatest total size")
