"""Published forecasts and stored weather as files for other programs and for people."""

from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from wind.config import Config
from wind.core.errors import ConfigError
from wind.core.files import replacing
from wind.core.times import parse_time
from wind.lake import Lake
from wind.lake.forecasts import tidy

TEXTS = ("site", "target", "model", "model_version", "schedule", "source", "lacked")
_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER_OR_DATE = r"(?i)(?:[\d\s.,:/-]+(?:e[+-]?\d+)?|true|false)$"


def choose_zone(name: str, config: Config, sites: Sequence[str]) -> ZoneInfo:
    """The time zone of that name; ``local`` is the ``display_timezone`` that the sites share."""
    if name == "local":
        tables = [config.sites.get(site) or config.portfolios.get(site) for site in sites]
        zones = {table.display_timezone if table else None for table in tables}
        shared = zones.pop() if len(zones) == 1 else None
        if shared is None:
            raise ConfigError(
                "--timezone local needs the same display_timezone for all the sites in wind.toml; "
                "choose sites with --site, or name a zone such as Europe/Paris."
            )
        name = shared
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ConfigError(f"'{name}' is not a time zone; name one like UTC or Europe/Paris, or say local.") from None


def select(lake: Lake, sites: Sequence[str], start: str | None, end: str | None, latest: bool) -> pd.DataFrame:
    """The sites' forecasts issued from ``start`` up to ``end``, or only the last of them."""
    first = None if start is None else parse_time(start, "--start time")
    last = None if end is None else parse_time(end, "--end time")
    if not latest:
        return lake.forecasts.read(sites, first, last)
    if last is None:
        # Version 0.1 published forecasts for times that had not come.
        last = pd.Timestamp.now("UTC")
    tables = [lake.forecasts.latest(site, last) for site in sites]
    tables = [table for table in tables if len(table)]
    if not tables:
        return pd.DataFrame()
    table = tidy(pd.concat(tables))
    return table if first is None else table[table["issue_time"] >= first]


def select_weather(lake: Lake, site: str, start: str | None, end: str | None, latest: bool) -> pd.DataFrame:
    """A site's weather issued from ``start`` up to ``end``, or each source's last run of that.

    Rows without an issue time go by their valid time.
    """
    table = lake.weather.of_sources(site, lake.record(site).weather_sources())
    if table.empty:
        return table
    times = table["issue_time"].fillna(table["valid_time"])
    if start is not None:
        table = table[times >= parse_time(start, "--start time")]
    if end is not None:
        table = table[times[table.index] < parse_time(end, "--end time")]
    if latest:
        last_run = table.groupby("source")["issue_time"].transform("max")
        table = table[table["issue_time"].isna() | (table["issue_time"] == last_run)]
    return table.sort_values(["source", "issue_time", "valid_time"], ignore_index=True)


def in_zone(table: pd.DataFrame, zone: ZoneInfo) -> pd.DataFrame:
    """``table`` with its times in another zone."""
    return table.assign(**{column: table[column].dt.tz_convert(zone) for column in table.select_dtypes("datetimetz")})


def guard_formulas(text: pd.Series) -> pd.Series:
    """``text`` with an apostrophe before whatever a spreadsheet would run."""
    return text.mask(text.str.match(_FORMULA), "'" + text)


def as_text(values: pd.Series) -> pd.Series:
    """``values`` with an apostrophe before whatever a spreadsheet would run, or convert to a number or a date."""
    text = values.fillna("").astype(str)
    return guard_formulas(text.mask(text.str.match(_NUMBER_OR_DATE), "'" + text))


def to_csv(table: pd.DataFrame) -> str:
    """CSV whose times carry their offset. An apostrophe guards text that a spreadsheet would run or convert."""
    columns = {}
    for column in table.select_dtypes("datetimetz"):
        codes, times = pd.factorize(table[column])
        # A missing time has the code -1.
        columns[column] = pd.Index([*(time.isoformat() for time in times), ""]).take(codes)
    for column in table.columns.intersection(TEXTS):
        columns[column] = as_text(table[column])
    return table.assign(**columns).to_csv(index=False, lineterminator="\n")


def write_export(table: pd.DataFrame, path: Path, advice: str = "Choose another --out.") -> None:
    """Write CSV or Parquet, by the file's ending. A program that watches the file never sees half of it."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise ConfigError(f"The name {path} does not say which format to write; end it in .csv or .parquet.")
    if path.suffix.lower() == ".parquet":
        _write(table.to_parquet(index=False), path, advice)
    else:
        write_csv(to_csv(table), path, advice)


def write_csv(text: str, path: Path, advice: str) -> None:
    """Without a byte order mark, Excel reads other letters than ASCII in the local code page; so they get one."""
    _write(text.encode("ascii" if text.isascii() else "utf-8-sig"), path, advice)


def _write(content: bytes, path: Path, advice: str) -> None:
    try:
        with replacing(path) as draft:
            draft.write_bytes(content)
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}. {advice}") from None
