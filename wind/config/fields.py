"""Kinds of value that several tables of ``wind.toml`` share. Each keeps the text that the user wrote."""

from collections.abc import Callable
from datetime import date
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator

from wind.core.errors import ConfigError
from wind.core.times import parse_duration, parse_time


def _accepted_by(parse: Callable[[str], object], advice: str) -> AfterValidator:
    def check(text: str) -> str:
        try:
            parse(text)
        except (ConfigError, ValueError, OSError, ZoneInfoNotFoundError):
            raise ValueError(advice) from None
        return text

    return AfterValidator(check)


def _date_as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


DurationText = Annotated[str, _accepted_by(parse_duration, "write a duration like 10min, 4h or 3d")]
TimeText = Annotated[
    str, BeforeValidator(_date_as_text), _accepted_by(parse_time, "write a time like 2015-06-01T12:00Z")
]
ZoneName = Annotated[str, _accepted_by(ZoneInfo, "name a time zone like UTC or Europe/Paris")]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
