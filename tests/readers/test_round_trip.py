"""A table written in any ordinary dialect reads back as itself."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

NAMES = {
    "cp1252": [
        ("Timestamp", "Active power", "Wind speed", "Ambient temperature", "Wind speed max", "Reactive power"),
        ("Fecha", "Potencia", "Velocidad del viento", "Temperatura", "Desviación velocidad", "Potencia teórica"),
        ("Zeit", "Leistung", "Windgeschwindigkeit", "Außentemperatur", "Max. Wind", "Blindleistung"),
        ("Horodatage", "Puissance", "Vitesse du vent", "Température", "Rafale", "Puissance réactive"),
    ],
    "gbk": [("时间", "有功功率", "风速", "环境温度", "最大风速", "理论功率")],
}
UNITS = {
    "power_kw": {"kW": (1, 0), "MW": (1e-3, 0), "W": (1e3, 0)},
    "wind_speed_ms": {"m/s": (1, 0), "km/h": (3.6, 0), "knots": (1.9438445, 0), "mph": (2.2369363, 0)},
    "temperature_c": {"°C": (1, 0), "K": (1, 273.15), "°F": (1.8, 32)},
}
FORMS = ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M", "%Y%m%d%H%M", "%d-%b-%Y %H:%M"]
FORMS += ["%Y-%m-%dT%H:%M%z", "offset", "epoch", "serial"]


def random_table(rng):
    start = pd.Timestamp("2019-01-01", tz="UTC") + pd.Timedelta(minutes=10 * rng.randrange(200_000))
    if rng.random() < 0.3:
        start = pd.Timestamp(rng.choice(["2021-03-13", "2021-03-27", "2021-10-30", "2021-11-06"]), tz="UTC")
    times = pd.date_range(start, start + pd.Timedelta(days=3), freq=rng.choice(["30min", "h"]), unit="ns")
    values = np.random.default_rng(rng.randrange(2**32)).uniform([-5, 0, -20], [3000, 25, 35], (len(times), 3)).round(2)
    values[rng.randrange(len(times)), rng.randrange(3)] = np.nan
    return pd.DataFrame(values, columns=list(UNITS)).assign(time=times)[["time", *UNITS]]


def stamps(times, zone, form):
    local = times.dt.tz_convert(zone)
    if form == "epoch":
        return [str(int(time.timestamp())) for time in times]
    if form == "serial":
        return [
            f"{days:.6f}" for days in (local.dt.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
        ]
    return [time.isoformat(timespec="minutes") for time in local] if form == "offset" else list(local.dt.strftime(form))


def written(table, rng):
    """The table as bytes in a random dialect, and the options that the dialect needs."""
    code_page = rng.choice(list(NAMES))
    names = [rng.choice([str, str.upper, str.lower])(name) for name in rng.choice(NAMES[code_page])]
    zone = rng.choice(["UTC", "Europe/Madrid", "Asia/Kolkata", "America/Chicago"])
    decimal, grouped, missing = rng.choice(".,"), rng.random() < 0.3, rng.choice(["", "NaN", "-9999", "n/a", "-"])

    def number(value):
        text = f"{value:,.7f}" if grouped else f"{value:.7f}"
        return missing if np.isnan(value) else text.translate(str.maketrans(".,", ",.")) if decimal == "," else text

    columns = [[names[0], "", *stamps(table["time"], zone, rng.choice(FORMS))]]
    for name, (column, units) in zip(names[1:], UNITS.items(), strict=False):
        unit, (factor, offset) = rng.choice(list(units.items()))
        columns.append([name, unit, *map(number, table[column] * factor + offset)])
    columns += [[name, "", *[number(7.0)] * len(table)] for name in names[4:] if rng.random() < 0.5]
    rng.shuffle(columns)
    header, units, *rows = map(list, zip(*columns, strict=True))
    pattern = rng.choice(["{} ({})", "{} [{}]", "{} {}", None])
    head = (
        [[pattern.format(*pair) if pair[1] else pair[0] for pair in zip(header, units, strict=True)]]
        if pattern
        else [header, units]
    )
    rows = rows[:: rng.choice([1, -1])]
    if rng.random() < 0.3:
        middle = rng.randrange(1, len(rows))
        rows[middle:middle] = [[], *head]
    in_preamble = rng.random() < 0.5
    preamble = [["Export of Hill farm"], ["Created", "2024-05-06 07:08"], []][: rng.randrange(4)]
    preamble += [[f"Time zone: {zone}"]] * in_preamble
    buffer = io.StringIO()
    quoting, end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(buffer, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=end)
    writer.writerows([*preamble, *head, *rows, *[["End of report"]] * rng.randrange(2)])
    content = buffer.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", code_page]))
    return gzip.compress(content) if rng.random() < 0.2 else content, {} if in_preamble else {"timezone": zone}


@pytest.mark.parametrize("seed", range(100))
def test_random_dialects_round_trip(read, seed):
    rng = random.Random(seed)
    table = random_table(rng)
    content, options = written(table, rng)
    pd.testing.assert_frame_equal(read(content, **options).tables[""], table, atol=1e-4, rtol=0)
