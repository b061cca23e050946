"""Published forecasts as files for other programs and for people."""

from pathlib import Path
from uuid import uuid4
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from wind.core.errors import ConfigError

TIMES = ("issue_time", "valid_time")
TEXTS = ("site", "target", "model", "model_version")
_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER_OR_DATE = r"(?i)(?:[\d\s.,:/-]+(?:e[+-]?\d+)?|true|false)$"


def check_zone(name: str) -> ZoneInfo:
    """The time zone of that name."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ConfigError(f"'{name}' is not a time zone; name one like UTC or Europe/Paris, or say local.") from None


def in_zone(table: pd.DataFrame, zone: ZoneInfo) -> pd.DataFrame:
    """``table`` with its times in another zone."""
    return table.assign(**{column: table[column].dt.tz_convert(zone) for column in TIMES})


def to_csv(table: pd.DataFrame) -> str:
    """CSV whose times carry their offset. An apostrophe guards text that a spreadsheet would run or convert."""
    columns = {}
    for column in TIMES:
        codes, times = pd.factorize(table[column])
        columns[column] = pd.Index([time.isoformat() for time in times]).take(codes)
    for column in TEXTS:
        text = table[column].astype(str)
        columns[column] = text.mask(text.str.match(_FORMULA) | text.str.match(_NUMBER_OR_DATE), "'" + text)
    return table.assign(**columns).to_csv(index=False, lineterminator="\n")


def check_destination(path: Path) -> None:
    """Refuse a file name that says no format."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise ConfigError(f"The name {path} does not say which format to write; end it in .csv or .parquet.")


def write_export(table: pd.DataFrame, path: Path) -> None:
    """Write CSV or Parquet, by the file's ending. A program that watches the file never sees half of it."""
    check_destination(path)
    if path.suffix.lower() == ".parquet":
        content = table.to_parquet(index=False)
    else:
        text = to_csv(table)
        # Without a byte order mark, Excel reads other letters than ASCII in the local code page.
        content = text.encode("ascii" if text.isascii() else "utf-8-sig")
    staged = path.with_name(f".{uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            staged.write_bytes(content)
            staged.replace(path)
        finally:
            staged.unlink(missing_ok=True)
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None
