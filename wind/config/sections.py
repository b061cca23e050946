"""The tables of ``wind.toml`` that hold for all sites."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from wind.config.fields import DurationText, Names, ZoneName
from wind.core.errors import ConfigError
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
    login: bool | None = Field(None, description="Whether the server demands a password; without the key it warns")
    hostnames: Names = Field((), description="Further names that the server answers to, such as a proxy's")
    timezone: ZoneName = Field("UTC", description="Time zone of the schedules")
    nightly: str = Field("0 2 * * *", description="Cron of the retraining")
    refresh: str = Field("*/10 * * * *", description="Cron of the forecast refresh")
    backtest: str = Field("0 4 1 3,6,9,12 *", description="Cron of the seasonal backtests")
    review: str = Field("0 6 * * 1", description="Cron of the review of the past week")
    nightly_timeout: DurationText = Field("20h", description="How long a nightly run may take, also under wind nightly")
    refresh_timeout: DurationText = Field("30min", description="How long a refresh, a schedule or a review may take")
    backtest_timeout: DurationText = Field("7d", description="How long the seasonal backtests may take")

    @field_validator("nightly", "refresh", "backtest", "review")
    @classmethod
    def _cron(cls, text: str) -> str:
        if len(text.split()) != 5:
            raise ValueError("a cron has five fields (minute, hour, day, month, weekday), like '0 2 * * *'")
        return text


class Nightly(Settings):
    """How challengers are trained and judged."""

    holdout: DurationText = Field("3d", description="The latest data, kept from the challenger to judge both models")
    retune_every: DurationText = Field("30d", description="How long a model is updated before it is fitted anew")


class Alerts(Settings):
    """When a site needs attention, and who is told."""

    stale_after: DurationText = Field("3h", description="Age of the last measurement at which data is stale")
    window: DurationText = Field("14d", description="The recent forecasts that coverage and drift are judged on")
    coverage_drop: float = Field(0.1, gt=0, lt=1, description="How far coverage may fall below the interval's level")
    drift: float = Field(0.15, gt=0, description="How far skill over persistence may fall below its earlier level")
    overdue_after: DurationText = Field("1h", description="Age of the last forecast at which it is overdue")
    webhook: str | None = Field(None, repr=False, description="URL that each new alert is posted to, as JSON")
    webhook_format: Literal["auto", "json", "text", "card", "discord"] = Field(
        "auto", description="`json` has `text` and `alerts`, `text` suits Google Chat, `card` Teams, `discord` Discord"
    )
    heartbeat: str | None = Field(None, repr=False, description="URL that is fetched after each run without failure")

    @field_validator("webhook", "heartbeat", mode="before")
    @classmethod
    def _http(cls, url: object, info: ValidationInfo) -> object:
        if url is not None and not str(url).startswith(("http://", "https://")):
            # Not a ValueError, whose message would repeat the secret.
            raise ConfigError(f"Bad value for '{info.field_name}': its URL starts with http:// or https://.")
        return url


class Retention(Settings):
    """What the nightly run keeps. Measurements, weather, published forecasts and champions always stay."""

    models: int = Field(7, ge=1, description="Newest models kept per site and target")
    runs: int = Field(50, ge=1, description="Newest runs kept per kind, with their tables and reports")
    cache_age: DurationText = Field("7d", description="How long unused components and finished work are kept")
    cache_mb: float = Field(5000, ge=0, description="Their greatest total size")
