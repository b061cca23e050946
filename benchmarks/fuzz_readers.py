"""Damage small files at random and read them: each must give a sound table or a one-line WindError.

python benchmarks/fuzz_readers.py [--seconds 180] [--seed 0] [FILE...]
"""

import argparse
import gzip
import io
import json
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind import demo
from wind.core.errors import WindError
from wind.readers import ReaderOptions, Reading, read_availability, read_forecasts, read_measurements, read_weather
from wind.readers.overview import overview

CELLS = (
    *("", " ", '"', "#", "\n", "\r", "\0", ",", ";", "\t", "-", "[", "{", "}", "[]", "{}", "null", "true"),
    *("NaN", "inf", "1e999", "-1e308", "9" * 30, "0", "-9999", "1,234", "50", "Calm", "5 m/s", "NNE", "x" * 500),
    *("24:00", "99:99", "0000-00-00", "9999-12-31 23:59", "1970-01-01", "31/02/2024", "01/02/03", "+25:00", "45322.5"),
    *(
        "2024-10-27 02:30",
        "1706709000",
        "Feb 29, 1:00 am",
        "02:00 - 03:00",
        "(CET)",
        "PT1H",
        "400 days",
        "Time zone: x",
    ),
    *("time", "power", "Day", "year", "lead", "issue_time", "T1 power", "(MW)", "kWh", "turbine", "source", "period"),
    *("Start", "End", "Wind", "Solar", "P", "in knots", "LST", "风速", "٣", "²", "\u2028", "\x1b[0m", "[/]"),
)
OPTIONS: dict[str, list[Any]] = {
    "timezone": ["Europe/Berlin", "+05:30"],
    "turbine": ["1", "T1"],
    "turbines": ["each", "sum"],
    "start_date": ["2020-01-01", "9999-12-31"],
    "date_order": ["dmy", "mdy", "ymd"],
    "stamps": ["start"],
    "resample": ["1h", "7min", "5000w"],
    "decimal": [",", "."],
    "missing": [["0"], ["nan", "x"]],
    "encoding": ["utf-16", "gbk", "ascii"],
    "header_line": [1, 2, 4],
    "units": [{"power_kw": "kWh"}, {"power_kw": "share"}, {"wind_speed_ms": "knots"}, {"lead": "min"}],
    "columns": [
        {name: header} for name in ("time", "power_kw", "turbine", "hour", "lead") for header in ("#1", "#2", "none")
    ],
}


def service_samples(table: pd.DataFrame) -> list[str]:
    """The same rows as weather services and grid operators lay them out, and as records."""
    rows = list(
        zip(
            pd.date_range("2014-10-25 12:00", periods=40, freq="h"),
            *(table[name] for name in ("power_kw", "wind_speed_ms")),
            strict=True,
        )
    )
    forms = {
        "# FH : Wind speed (in 0.1 m/s)\n# RH : Rain\n# STN,YYYYMMDD,HH,FH,RH,P": "9,{t:%Y%m%d,%H},{v:.0f}0,0,10095",
        "Datum;Anfang;Ende;Erdgas [MWh];Wind Onshore [MWh]": "{t:%d.%m.%Y;%H:%M};{end:%H:%M};9;{p:.0f}",
        "MTU,Production Type,Generation (MW)": "{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M} (CET/CEST),Wind,{p}",
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,WIND,COAL": "{t:%d-%b-%Y},{n},{p},9",
        "Values in MW, Pacific Time\nDate/Time\tLoad\tWind\tHydro": "{t:%m/%d/%Y %H:%M}\t9\t{p}\t9",
        "latitude,longitude,utc_offset_seconds\n54.5,9.25,7200\n\ntime,ws10,ws100": "{t:%Y%m%d:%H%M},{v},{v}",
        "1,a,b,c,2014,35,-101,9,1,40\nAbout\nTemperature,Speed,Direction\nC,m/s,deg\n2,80,80": "9,{v},200",
        "Time stamp,Energy (kWh),Wind speed | (m/s)": '"{t:%b %d, %I:%M %p}",{p},{v}',
        "time,Speed,Speed,P\nHeight,40,80,": "{t},,{v},{p}",
        "source,issue_time,valid_time,step,u100,power_kw": "a,2014-10-25,{t},{n} days 00:00:00,{v},{p}",
        "start,end,available_kw,known_from,kind": "{t},{end},{n},2014-10-01,limit",
    }
    cells = [{"t": t, "end": t + pd.Timedelta("1h"), "p": p, "v": v, "n": n} for n, (t, p, v) in enumerate(rows, 1)]
    texts = ["\n".join([head, *(row.format(**each) for each in cells), ""]) for head, row in forms.items()]
    hourly = {"time": [str(t) for t, _, _ in rows], "wind_speed_100m": [v for _, _, v in rows]}
    place = {"utc_offset_seconds": 3600, "hourly_units": {"wind_speed_100m": "kn"}, "hourly": hourly}
    return [
        *texts,
        json.dumps(place, indent=0),
        json.dumps([place, place]),
        *(table.to_json(orient=orient, date_format="iso", indent=1) for orient in ("records", "columns", "split")),
    ]


def damage_json(content: bytes, rng: random.Random) -> bytes:
    """Sound JSON in which one value is something else."""
    node = document = json.loads(content)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not isinstance(node[key], dict | list) or rng.random() < 0.4:
            node[key] = rng.choice([None, [], {}, [[]], [{}], {"1": {}}, 1e308, True, rng.choice(CELLS)])
            return json.dumps(document).encode()
        node = node[key]


def samples() -> list[bytes]:
    """Forty rows of the demo turbine in several layouts."""
    table = pd.read_csv(demo.TURBINE, nrows=40, parse_dates=["time"])
    times, values = table["time"].dt, table.drop(columns="time")
    long = pd.concat([table.assign(turbine=name) for name in ("T1", "T2")])
    split = values.assign(Year=times.year, Month=times.month, Day=times.day, Hour=times.hour, Minute=times.minute)
    local = values.set_axis(["Potencia (kW)", "Velocidad", "Dirección", "Temp (°C)"], axis=1)
    texts = [
        table.to_csv(index=False),
        long.to_csv(index=False, quoting=1),
        "# Hill\n# Time zone: Europe/Paris\n# " + table.assign(time=times.tz_localize(None)).to_csv(index=False),
        split.to_string(index=False) + "\n",
        local.assign(Fecha=times.strftime("%d/%m/%Y"), Hora=times.strftime("%H:%M")).to_csv(sep=";", decimal=","),
        values.assign(Day=1, Tmstamp=times.strftime("%H:%M")).to_csv(index=False),
        values.assign(time=times.as_unit("s").astype("int64")).to_csv(index=False, sep="\t"),
        table.set_axis(["time", "T1 power", "T1 speed", "T2 power", "T2 speed"], axis=1).to_csv(index=False),
        pd.DataFrame({"run": "2014010100", "lead": range(40), "u": values.iloc[:, 1], "rain": 0.5}).to_csv(index=False),
    ]
    texts += service_samples(table)
    table.assign(time=times.tz_localize(None)).to_excel(workbook := io.BytesIO(), index=False)
    return [*(text.encode() for text in texts), table.to_parquet(), workbook.getvalue()]


def damage(content: bytes, rng: random.Random) -> bytes:
    """One random fault in the bytes, a cell, a column or the lines."""
    place, lines = rng.randrange(len(content) + 1), content.splitlines(keepends=True) or [b""]
    line, cell = rng.randrange(len(lines)) if rng.random() < 0.7 else 0, rng.choice(CELLS).encode()
    match rng.randrange(8):
        case 0:
            return content[:place]
        case 1:
            return content[:place] + rng.randbytes(size := rng.randint(1, 4)) + content[place + size :]
        case 2:
            return content[:place] + cell + content[place + rng.randrange(6) :]
        case 3:
            lines.insert(rng.randrange(len(lines)), lines[line])
        case 4:
            del lines[line : line + rng.choice([1, 5, 39])]
        case 5:
            return content.replace(content[place : place + rng.randint(1, 4)] or b",", cell[:20])
        case kind:
            column = 2 * rng.randrange(6)
            for number in range(1, len(lines)) if kind == 6 else [line]:
                cells = re.split(rb"([,;\t\n])", lines[number])
                cells[min(column, len(cells) - 1)] = cell
                lines[number] = b"".join(cells)
    return b"".join(lines)


def damage_workbook(content: bytes, rng: random.Random) -> bytes:
    """A sound archive around a damaged sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, damage(old.read(name), rng) if "worksheets/" in name else old.read(name))
    return buffer.getvalue()


def make_case(files: list[bytes], rng: random.Random) -> tuple[bytes, dict[str, Any]]:
    """A damaged file and some options."""
    content = rng.choice(files)
    if b"xl/workbook" in content and rng.random() < 0.7:
        content = damage_workbook(content, rng)
    elif content[:1] in b"[{" and rng.random() < 0.6:
        content = damage_json(content, rng)
    else:
        for _ in range(rng.choice([0, 1, 1, 2, 4])):
            content = damage(content, rng)
    if rng.random() < 0.1:
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("data.csv"), content)
        content = rng.choice([gzip.compress(content, mtime=0), buffer.getvalue()])
        content = damage(content, rng) if rng.random() < 0.5 else content
    return content, {key: rng.choice(OPTIONS[key]) for key in rng.sample(list(OPTIONS), rng.choice([0, 0, 1, 2, 3]))}


def check(reading: Reading) -> None:
    """Tables have rows, sorted and distinct times, and finite or missing values."""
    assert reading.tables
    for table in reading.tables.values():
        keys = list(table.select_dtypes(exclude="number"))
        index, values = table.set_index(keys).index, table.drop(columns=keys)
        assert (
            len(table)
            and (index.is_monotonic_increasing or "source" in keys)
            and index.is_unique
            and table[keys[-1]].notna().all()
        )
        assert values.shape[1] and (values.dtypes == "float64").all() and not np.isinf(values).any(axis=None)
        overview(table)


def read_and_check(path: Path, options: ReaderOptions, kind: str, capacity: float | None) -> None:
    """Read a file as one kind of table."""
    if kind == "availability":
        table = read_availability(path, options, capacity)
        assert (table["end"] > table["start"]).all() and (table["available_kw"] >= 0).all()
    elif kind == "forecasts":
        assert read_forecasts(path, options).frame()["valid_time"].notna().all()
    else:
        check(read_weather(path, options) if kind == "weather" else read_measurements(path, options, capacity))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="further small files to damage")
    parser.add_argument("--seconds", type=float, default=180, help="CPU seconds to run for")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    files = samples() + [file.read_bytes() for file in arguments.files]
    folder = Path(tempfile.mkdtemp(prefix="fuzz-readers-"))
    path, faults, slowest = folder / "case.csv", set(), 0.0
    outcomes: Counter[str] = Counter()
    warnings.simplefilter("error")
    end = time.process_time() + arguments.seconds
    while (start := time.process_time()) < end:
        rng = random.Random(f"{arguments.seed}-{outcomes.total()}")
        content, given = make_case(files, rng)
        likely = "weather" if re.search(rb"lead|valid", content[:40]) else "measurements"
        likely = "availability" if b"available" in content[:40] else likely
        kind = rng.choice([likely] * 9 + ["measurements", "weather", "weather", "forecasts", "availability"])
        capacity = rng.choice([None, 2050])
        path.write_bytes(content)
        try:
            try:
                read_and_check(path, ReaderOptions.parse(given), kind, capacity)
                outcomes["read"] += 1
            except WindError as error:
                assert len(str(error).splitlines()) == 1 and (str(path) in str(error) or "--" in str(error)), error
                outcomes["refused"] += 1
        except Exception as error:  # noqa: BLE001
            outcomes["faults"] += 1
            frame = [frame for frame in traceback.extract_tb(error.__traceback__) if "readers" in frame.filename][-1]
            if (where := f"{Path(frame.filename).name}:{frame.lineno}") not in faults:
                faults.add(where)
                print(f"{where}: {error!r:.200}\n  {path.rename(folder / f'{len(faults)}.csv')} {given} {kind}")
        slowest = max(slowest, time.process_time() - start)
    path.unlink(missing_ok=True)
    if not faults:
        folder.rmdir()
    print(f"{outcomes.total():,} files: {outcomes['read']:,} read, {outcomes['refused']:,} refused, ", end="")
    print(f"{outcomes['faults']:,} faults; the slowest took {slowest:.2f} s")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
