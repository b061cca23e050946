"""The form in which a schedule is handed to a grid operator or a trader: the table ``[schedules.NAME.file]``."""

from datetime import UTC, datetime
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from wind.config.fields import ZoneName
from wind.core.errors import unknown
from wind.core.parts import Settings
from wind.core.schema import quantile_levels

POSITION = "position"
"""The number of an interval within its delivery day, from 1."""
LABELS = ("schedule", "delivery_day", "issue_time", "start", "end", "period", POSITION, "fallback", "state", "lacked")
ENERGIES = ("mean", "bid", "change")


def energy_column(key: str) -> str | None:
    """The schedule's column, in MWh, that a key such as ``bid_mw`` or ``q50_mwh`` is made from; None for other keys."""
    name, _, unit = key.rpartition("_")
    if unit not in ("mw", "mwh"):
        return key if quantile_levels([key]) else None
    if name in ENERGIES:
        return f"{name}_mwh"
    return name if quantile_levels([name]) else None


class OperatorFile(Settings):
    """The columns and formats of a schedule's published file."""

    columns: dict[str, str] = Field({}, description="The columns to write, in order, each with its header")
    separator: str = Field(",", min_length=1, max_length=1, description="The character between two cells")
    decimal: Literal[".", ","] = Field(".", description="The decimal mark")
    decimals: int = Field(6, ge=0, le=12, description="How many decimals each number has")
    time_format: str | None = Field(None, description="As for strftime; by default ISO 8601, with the offset")
    timezone: ZoneName | None = Field(None, description="The zone of its times; by default the schedule's")

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        for key, header in columns.items():
            if key not in LABELS and energy_column(key) is None:
                energies = [f"{name}_{unit}" for name in (*ENERGIES, "q50") for unit in ("mw", "mwh")]
                raise unknown("column of a schedule's file", key, [*LABELS, *energies])
            if not header.strip():
                raise ValueError(f"give {key} a header")
        if len(set(columns.values())) < len(columns):
            raise ValueError("two columns have the same header; give each its own")
        return columns

    @field_validator("separator")
    @classmethod
    def _separates(cls, separator: str) -> str:
        if separator.isalnum() or separator in "\"'\r\n-":
            raise ValueError('that cannot stand between cells; use one like ";", "," or "\\t"')
        return separator

    @field_validator("time_format")
    @classmethod
    def _shows_a_time(cls, text: str | None) -> str | None:
        example = datetime(2026, 3, 29, tzinfo=UTC)
        if text is not None and example.strftime(text) == text:
            raise ValueError('it shows no part of a time; write it like "%d.%m.%Y %H:%M"')
        return text

    @model_validator(mode="after")
    def _marks_differ(self) -> Self:
        if self.separator == self.decimal:
            raise ValueError(f'"{self.decimal}" cannot be both the separator and the decimal mark; set separator = ";"')
        return self
