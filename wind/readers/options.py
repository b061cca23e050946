"""What a user can say about their files when the files do not say it themselves."""

import codecs
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from wind.core.errors import ConfigError
from wind.core.parts import Settings
from wind.readers.columns.units import check_unit
from wind.readers.times.zones import parse_zone


class ReaderOptions(Settings):
    """Every reader option. Each is a flag of ``inspect``, ``init`` and ``ingest``, and a key of a site's config."""

    columns: dict[str, str] = Field(
        default_factory=dict,
        description="Which header holds a column, as in wind_speed_ms=WS80. The header 'none' leaves the column out.",
    )
    units: dict[str, str] = Field(default_factory=dict, description="The unit of a column, as in power_kw=MW.")
    timezone: str | None = Field(None, description="The zone of stamps that state none: Europe/Madrid, UTC or +05:30.")
    turbine: str | None = Field(None, description="The one turbine to read from a file that holds several.")
    turbines: Literal["each", "sum"] | None = Field(
        None, description="Read all the turbines in a file: each as a site, or their sum as a farm."
    )
    skip_turbines: tuple[str, ...] = Field((), description="A turbine to leave out of the sum of a farm.")
    start_date: date | None = Field(None, description="The first day, for files whose days have no date or year.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates such as 01/02/2024."
    )
    stamps: Literal["start", "end"] = Field(
        "end", description="Which end of its interval a measurement's stamp marks. Starts are moved one step later."
    )
    resample: str | None = Field(None, description="Average the measurements to a longer step, such as 10min.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    missing: tuple[str, ...] = Field((), description="A further value that means missing, such as -1 or OFFLINE.")
    encoding: str | None = Field(None, description="The text encoding, such as cp1252 or gbk.")
    sheet: str | None = Field(None, description="The sheet to read from a workbook.")
    header_line: int | None = Field(None, ge=1, description="The line that holds the column names, counting from 1.")

    def over(self, base: Self) -> Self:
        """``base`` with the options that were given here in place of its own."""
        given = self.model_dump(exclude_unset=True)
        merged = base.model_dump(exclude_unset=True)
        if given.keys() & {"turbine", "turbines"}:
            merged = {key: value for key, value in merged.items() if key not in ("turbine", "turbines")}
        tables: dict[str, Any] = {
            key: {**getattr(base, key), **given[key]} for key in ("columns", "units") if key in given
        }
        return self.parse({**merged, **given, **tables})

    @field_validator("turbine", "sheet", mode="before")
    @classmethod
    def _number_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("missing", "skip_turbines", mode="before")
    @classmethod
    def _markers_as_text(cls, value: Any) -> Any:
        return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: dict[str, str]) -> dict[str, str]:
        for column, unit in units.items():
            check_unit(column, unit)
        return units

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and parse_zone(name) is None:
            raise ConfigError(f"Unknown time zone '{name}'; write it like Europe/Madrid, UTC or +05:30.")
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None and "a".encode(name):
                codecs.getincrementaldecoder(name)
        except (LookupError, ValueError):
            raise ConfigError(f"Unknown encoding '{name}'; write it like utf-8, cp1252 or gbk.") from None
        return name

    @field_validator("resample")
    @classmethod
    def _positive_step(cls, step: str | None) -> str | None:
        if step is not None:
            from wind.core.times import parse_duration

            if parse_duration(step, "resampling step").total_seconds() < 1:
                raise ConfigError(f"The resampling step '{step}' is too short; give one of 1s or more, such as 10min.")
        return step

    @model_validator(mode="after")
    def _one_turbine_choice(self) -> Self:
        if self.turbine is not None and self.turbines is not None:
            raise ConfigError("--turbine picks one turbine and --turbines takes them all; give only one of the two.")
        return self
