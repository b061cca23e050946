"""Tables whose rows are records and not a series, such as somebody else's forecasts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.errors import InputError
from wind.core.plausibility import sentinels
from wind.core.state import Array
from wind.readers.columns.choice import locate
from wind.readers.columns.numbers import decimal_marks, parse_numbers
from wind.readers.log import Log
from wind.readers.options import ReaderOptions
from wind.readers.outcome import FileSummary, Reading
from wind.readers.read import reading_of
from wind.readers.tables import FileRows, FoundTable, utc_column
from wind.readers.times.keys import read_times
from wind.readers.times.labels import start_label
from wind.readers.times.spacing import spacing_of_times
from wind.readers.times.time_columns import weather_times
from wind.readers.walking import Reader, read_sources


def _interval_ends(keys: dict[str, Array], where: str, log: Log) -> Array:
    """Valid times that mark the start of each interval, moved to its end, where a measurement has its timestamp."""
    times = pd.DataFrame(keys).dropna()
    # Within a run if there are runs, since they need not begin a step apart.
    runs = [run for _, run in times.groupby("issue_time")] if "issue_time" in times else []
    series = [run for run in runs if run["valid_time"].nunique() > 1] or [times]
    ends = keys["valid_time"].copy()
    steps = pd.Series(0, times.index)
    for rows in series:
        starts, positions = np.unique(rows["valid_time"].to_numpy(np.int64), return_inverse=True)
        steps[rows.index] = spacing_of_times(starts, starts=True).steps[positions]
    if not steps.any():
        raise InputError(
            f"{where} says that its stamps are starts, but one time does not show the step; add more rows."
        )
    steps = steps.mask(steps == 0, steps[steps > 0].mode()[0])
    ends[steps.index] += steps.to_numpy()
    log.notice(f"{where} says that stamps mark the start of each interval, so they are moved to its end.")
    return ends


def _forecasts(found: FoundTable, options: ReaderOptions) -> FileRows:
    layout, log = found.layout, found.log
    dropped = {name for name, header in options.columns.items() if header.lower() == "none"}
    named = {name: locate(layout, name, header) for name, header in options.columns.items() if name not in dropped}
    times = weather_times(layout, named, "issue_time" in dropped, log)
    rest = [place for place in range(len(layout.names)) if place not in times.places and layout.samples[place]]
    cells = found.collect([*times.places, *rest])
    keys, instants, sources = read_times(
        cells, layout, times, np.zeros(len(cells.lines), np.int32), options, "valid_time", log
    )
    label = start_label(layout, times.valid) if instants.length is None else None
    if options.stamps == "start" or (label and "stamps" not in options.model_fields_set):
        keys["valid_time"] = _interval_ends(keys, label.where if label else "--stamps", log)
    texts = {layout.names[p]: cells.columns[p] for p in rest if cells.columns[p].type == pa.string()}
    marks = decimal_marks(texts, texts.keys(), layout.delimiter, options.decimal)
    frame = pd.DataFrame(keys)
    for place in rest:
        name, unit = layout.names[place], layout.headers[place].unit_row.strip("()[] ")
        numbers = parse_numbers(cells.columns[place], marks.get(name, "."), options.missing)
        name = f"{name} ({unit})" if (unit := unit or numbers.unit_text) else name
        name = f"{name} #{place + 1}" if name in frame else name
        if numbers.junk.sum() > np.isfinite(numbers.values).sum():
            frame[name] = cells.text(place).to_pylist()
        else:
            frame[name] = np.where(sentinels(name, numbers.values, numbers.values), np.nan, numbers.values)
            log.reject(cells.lines[numbers.junk], cells.at(place, numbers.junk), "not a number", name)
    frame = frame.dropna(subset=list(keys))
    frame = frame.assign(**{key: utc_column(frame[key]) for key in keys})
    return FileRows(
        {"": frame}, [""], None, tuple(layout.names), FileSummary(log.name, found.form, len(frame), sources), log
    )


def read_records(paths: Sequence[Path], options: ReaderOptions, reader: Reader) -> Reading:
    """The rows of all tables, one after another."""
    tables, skipped = read_sources(paths, options, reader)
    rows = pd.concat([table.frames[""] for table in tables], ignore_index=True)
    return reading_of({"": rows}, tables, skipped, Log(str(paths[0])))


def forecasts(paths: Sequence[Path], options: ReaderOptions) -> Reading:
    """Every row and column of some forecast tables."""
    return read_records(paths, options, Reader(_forecasts))
