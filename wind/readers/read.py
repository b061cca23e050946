"""Files in, canonical tables out."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.errors import ConfigError, InputError
from wind.core.merging import check_span, merged
from wind.core.schema import DEFAULT_SOURCE, KNOWN_FROM, MEASUREMENTS, POWER, PRICE_COLUMNS
from wind.core.steps import DAY_MS, SECOND_MS
from wind.core.times import parse_duration
from wind.core.wording import counted, listed, quoted
from wind.readers.aggregation import FARM_SHARE, STATED_LENGTH, TURBINE, Aggregation, aggregate, needs_other_rows
from wind.readers.combining import FILE, FileAccount, check_power, report_off_grid, to_kilowatts
from wind.readers.kinds import MEASUREMENT_TABLE, PRICE_TABLE, WEATHER_TABLE
from wind.readers.log import Log, gather_notices, gather_rejections
from wind.readers.options import ReaderOptions
from wind.readers.outcome import Reading
from wind.readers.tables import LENGTH, LINE, FileRows, grid_table, read_table, utc_column
from wind.readers.times.keys import UNDATED
from wind.readers.times.spacing import spacing_of_times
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
    for key in times.keys() & {"issue_time", KNOWN_FROM}:
        times[key] = times[key].mask(frame[key] == UNDATED)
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


def _merged_by_turbine(
    tables: list[FileRows], options: ReaderOptions, keys: list[str], whole: Log
) -> dict[str, pd.DataFrame]:
    """Each turbine's rows from all the files, sorted and with each time once. It empties ``tables`` to save memory."""
    account = FileAccount([table.log for table in tables], whole, keys)
    results = {}
    for name, parts in _by_turbine(tables, options, whole).items():
        frame = pd.concat([frame.assign(**{FILE: np.int32(number)}) for number, frame in parts], ignore_index=True)
        parts.clear()
        if keys == ["time"]:
            frame = frame.rename(columns={LENGTH: STATED_LENGTH})
        results[name] = _merged_sources(frame, account)
    return results


def _read_tables(
    paths: Sequence[Path], options: ReaderOptions, reader: Reader, capacity_kw: float | None, summed: bool
) -> tuple[list[FileRows], list[Log], Log]:
    """The files' tables, a log for each file that was skipped, and the log for what concerns them all."""
    tables, skipped = read_sources(paths, options, reader)
    pa.default_memory_pool().release_unused()
    for table in tables:
        with naming(table.log.name):
            to_kilowatts(table, capacity_kw, summed, POWER in options.columns)
    whole = Log(str(paths[0]) + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else ""))
    return tables, skipped, whole


def weather(paths: Sequence[Path], options: ReaderOptions, latitude: float | None, longitude: float | None) -> Reading:
    """Read every file of weather, then merge what they hold. A grid is read at the coordinates."""
    if options.resample or options.stamps == "start":
        raise ConfigError("--resample and --stamps apply to measurements; weather is interpolated, so drop them.")
    reader = Reader(partial(read_table, kind=WEATHER_TABLE), partial(grid_table, latitude, longitude))
    tables, skipped, whole = _read_tables(paths, options, reader, capacity_kw=None, summed=False)
    with naming(whole.name):
        issued = {"issue_time" in frame for table in tables for frame in table.frames.values()}
        if len(issued) > 1:
            raise InputError("some of the files have issue times and some do not; read only one kind.")
        keys = ["issue_time", "valid_time"] if True in issued else ["valid_time"]
        results = _merged_by_turbine(tables, options, keys, whole)
        for frame in results.values():
            check_span(frame, "valid_time", "give --resample 10min")
        if options.turbines == "sum":
            has_sources = any("source" in frame for frame in results.values())
            results = {"": farm(results, ["source", *keys] if has_sources else keys, list(results), whole)}
    return reading_of({name: _canonical(frame, keys) for name, frame in results.items()}, tables, skipped, whole)


def _all_start(tables: list[FileRows]) -> bool:
    """Whether every file is stamped with the starts of its intervals. If only some are, those are moved here."""
    if all(table.summary.starts for table in tables):
        return True
    for table in tables:
        for name, frame in table.frames.items():
            if table.summary.starts:
                times, rows = np.unique(frame["time"].to_numpy(), return_inverse=True)
                ends = times + spacing_of_times(times, starts=True).steps
                table.frames[name] = frame.assign(time=ends[rows])
    return False


def _finished(
    rows: pd.DataFrame, aggregation: Aggregation, options: ReaderOptions, capacity_kw: float | None, log: Log
) -> pd.DataFrame:
    """The checked measurements of rows that stand alone."""
    if needs_other_rows(rows, aggregation) or FARM_SHARE in rows:
        rows = aggregate(rows, aggregation, log).measurements
    if not aggregation.resample_ms:
        report_off_grid(rows, log)
    check_span(rows, "time", "give --resample 10min")
    check_power(rows, capacity_kw, POWER in options.units, log)
    return rows


def measurements(
    paths: Sequence[Path], options: ReaderOptions, capacity_kw: float | None, *, for_lake: bool = False
) -> Reading:
    """Read every file of measurements, then merge what they hold.

    ``for_lake``, rows that depend on those of other files stay as written, and the result names their ``aggregation``.
    """
    if capacity_kw is not None and not 0 < capacity_kw < np.inf:
        raise ConfigError(f"The capacity {capacity_kw:g} is not a positive number of kW; correct --capacity-kw.")
    if options.skip_turbines and options.turbines != "sum":
        raise ConfigError("--skip-turbine leaves a turbine out of a farm's sum; give --turbines sum too, or drop it.")
    # A wrong time zone can put a measurement up to a day ahead of the clock.
    reader = Reader(partial(read_table, kind=MEASUREMENT_TABLE, latest_ms=time.time() * SECOND_MS + DAY_MS))
    tables, skipped, whole = _read_tables(paths, options, reader, capacity_kw, options.turbines == "sum")
    with naming(whole.name):
        starts = _all_start(tables)
        results = _merged_by_turbine(tables, options, ["time"], whole)
        summed = options.turbines == "sum" and "" not in results
        if summed:
            rows = pd.concat([frame.assign(**{TURBINE: name}) for name, frame in results.items()], ignore_index=True)
            results = {"": rows.sort_values(["time", TURBINE], ignore_index=True)}
        aggregation = Aggregation(
            starts=starts,
            resample_ms=round(parse_duration(options.resample).total_seconds() * SECOND_MS)
            if options.resample
            else None,
            summed=summed,
            skipped_turbines=options.skip_turbines if summed else (),
        )
        as_written = for_lake and any(needs_other_rows(rows, aggregation) for rows in results.values())
        for name, rows in results.items():
            if not as_written:
                results[name] = _finished(rows, aggregation, options, capacity_kw, whole)
            elif not aggregation.resample_ms:
                check_span(rows, "time", "give --resample 10min")
    reading = reading_of({name: _canonical(rows, ["time"]) for name, rows in results.items()}, tables, skipped, whole)
    return replace(reading, aggregation=aggregation) if as_written else reading


def _prices_at_their_ends(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows that are stamped with the starts of their periods, moved to the ends.

    Each price has periods of its own: an hourly auction's may stand in every fourth row of quarter-hourly prices.
    """

    def steps_of(starts: pd.Series, fallback: int | None) -> pd.Series:
        distinct, positions = np.unique(starts.to_numpy(), return_inverse=True)
        return pd.Series(spacing_of_times(distinct, starts=True, fallback=fallback).steps[positions], starts.index)

    row_steps = steps_of(rows["time"], None)
    if not row_steps.all():
        raise InputError("its stamps are starts, but one time does not show how long a period is; add more rows.")
    labels = [name for name in ("time", KNOWN_FROM, LINE) if name in rows]
    parts = []
    for name in rows.columns.intersection(PRICE_COLUMNS):
        own = rows[[*labels, name]].dropna()
        if len(own):
            parts.append(own.assign(time=own["time"] + steps_of(own["time"], int(row_steps.min()))))
    return pd.concat(parts, ignore_index=True) if parts else rows


def prices(paths: Sequence[Path], options: ReaderOptions) -> Reading:
    """Read every file of prices, then merge what they hold."""
    if options.resample or options.turbines or options.units:
        raise ConfigError("--resample, --turbines and --unit do not apply to prices; drop them.")
    reader = Reader(partial(read_table, kind=PRICE_TABLE))
    tables, skipped, whole = _read_tables(paths, options, reader, capacity_kw=None, summed=False)
    with naming(whole.name):
        is_dated = any(KNOWN_FROM in frame for table in tables for frame in table.frames.values())
        keys = [KNOWN_FROM, "time"] if is_dated else ["time"]
        for table in tables:
            for name, frame in table.frames.items():
                rows = frame.drop(columns=LENGTH, errors="ignore")
                if is_dated and KNOWN_FROM not in rows:
                    rows[KNOWN_FROM] = UNDATED
                table.frames[name] = _prices_at_their_ends(rows) if table.summary.starts else rows
        rows = _merged_by_turbine(tables, options, keys, whole)[""]
    return reading_of({"": _canonical(rows, keys[::-1])}, tables, skipped, whole)
