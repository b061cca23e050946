"""Files in, canonical tables out."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.errors import ConfigError, InputError
from wind.core.merging import check_span, merged
from wind.core.schema import DEFAULT_SOURCE, MEASUREMENTS, POWER
from wind.core.wording import counted, listed, quoted
from wind.readers.combining import FILE, FileAccount, check_power, retime, to_kilowatts
from wind.readers.log import Log, gather_notices, gather_rejections
from wind.readers.options import ReaderOptions
from wind.readers.outcome import Reading
from wind.readers.tables import FileRows, grid_table, read_table, utc_column
from wind.readers.times.keys import UNDATED
from wind.readers.turbines import farm, in_order, several_turbines
from wind.readers.walking import Reader, naming, read_sources


def _by_turbine(
    tables: list[FileRows], options: ReaderOptions, whole: Log
) -> dict[str, list[tuple[int, pd.DataFrame]]]:
    ids = in_order(name for table in tables for name in table.turbines if name)
    if options.turbine is None and options.turbines is None and len(ids) > 1:
        raise InputError(several_turbines(ids))
    if not any(table.frames for table in tables):
        raise InputError(f"has no turbine {quoted(options.turbine)}; give --turbine one of {listed(ids, 40)}.")
    unnamed = [table.log.name for table in tables if "" in table.frames]
    if options.turbines and ids and unnamed:
        raise InputError(f"{unnamed[0]} names no turbine, unlike the other files; read it apart.")
    if not ids and (options.turbine or options.turbines):
        whole.notice("no column names a turbine, so all rows are read as one; --column turbine=HEADER names it.")
    parts: dict[str, list[tuple[int, pd.DataFrame]]] = {name: [] for name in ids} if options.turbines else {}
    for number, table in enumerate(tables):
        while table.frames:
            name, frame = table.frames.popitem()
            parts.setdefault(name if options.turbines else "", []).append((number, frame))
    return {name: frames for name, frames in parts.items() if frames}


def _canonical(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    names = dict.fromkeys([*(name for name in ("source", *keys, *MEASUREMENTS) if name in frame), *frame])
    times = {key: utc_column(frame[key]) for key in keys}
    if "issue_time" in times:
        times["issue_time"] = times["issue_time"].mask(frame["issue_time"] == UNDATED)
    return frame.assign(**times)[list(names)].reset_index(drop=True)


def _merged_sources(frame: pd.DataFrame, account: FileAccount) -> pd.DataFrame:
    """Each weather source is a series of its own."""
    if "source" not in frame:
        return merged(frame, account.keys, account)
    sources = frame.pop("source").fillna("").replace("", DEFAULT_SOURCE)
    parts = [merged(rows, account.keys, account).assign(source=name) for name, rows in frame.groupby(sources)]
    return pd.concat(parts, ignore_index=True)


def reading_of(results: dict[str, pd.DataFrame], tables: list[FileRows], skipped: list[Log], whole: Log) -> Reading:
    """The results with their account."""
    logs = [table.log for table in tables]
    rejected = gather_rejections(logs)
    if len(rejected):
        first = rejected.iloc[0]
        rows, values = int((rejected["column"] == "").sum()), int((rejected["column"] != "").sum())
        counts = " and ".join(counted(count, noun) for count, noun in ((rows, "row"), (values, "value")) if count)
        where = f"line {first['line']}" + (f" of {first['file']}" if first["file"] != whole.name else "")
        whole.notice(f"{counts} rejected, first on {where}: {quoted(first['value'])} ({first['reason']}).")
    summaries = [table.summary for table in tables if table.summary.columns]
    return Reading(results, rejected, gather_notices([*logs, *skipped, whole]), summaries)


def read(
    paths: Sequence[Path],
    options: ReaderOptions,
    *,
    weather: bool,
    capacity_kw: float | None = None,
    place: tuple[float | None, float | None] = (None, None),
) -> Reading:
    """Read every file, then merge what they hold. ``place`` is the latitude and longitude at which to read a grid."""
    if weather and (options.resample or options.stamps == "start"):
        raise ConfigError("--resample and --stamps apply to measurements; weather is interpolated, so drop them.")
    if capacity_kw is not None and not 0 < capacity_kw < np.inf:
        raise ConfigError(f"The capacity {capacity_kw:g} is not a positive number of kW; correct --capacity-kw.")
    reader = Reader(partial(read_table, weather=weather), partial(grid_table, *place) if weather else None)
    tables, skipped = read_sources(paths, options, reader)
    pa.default_memory_pool().release_unused()
    whole = Log(str(paths[0]) + (f" and {len(paths) - 1:,} more" if paths[1:] else ""))
    summed = len({name for table in tables for name in table.turbines}) if options.turbines == "sum" else 1
    for table in tables:
        with naming(table.log.name):
            to_kilowatts(table, capacity_kw, summed, POWER in options.columns)
    with naming(whole.name):
        issued = {"issue_time" in frame for table in tables for frame in table.frames.values()}
        if len(issued) > 1:
            raise InputError("some of the files have issue times and some do not; read only one kind.")
        keys = ["time"] if not weather else ["issue_time", "valid_time"] if True in issued else ["valid_time"]
        account, results = FileAccount([table.log for table in tables], whole, keys), {}
        for name, parts in _by_turbine(tables, options, whole).items():
            frame = pd.concat([frame.assign(**{FILE: np.int32(number)}) for number, frame in parts], ignore_index=True)
            parts.clear()
            frame = _merged_sources(frame, account)
            results[name] = frame if weather else retime(frame, options, whole)
            check_span(results[name], keys[-1], "give --resample 10min")
        if options.turbines == "sum":
            results = {"": farm(results, ["source", *keys] if "source" in frame else keys, whole)}
        for frame in results.values():
            if capacity_kw is not None and not weather:
                check_power(frame, capacity_kw, POWER in options.units, whole)
    return reading_of({name: _canonical(frame, keys) for name, frame in results.items()}, tables, skipped, whole)
