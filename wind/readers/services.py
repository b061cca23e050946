"""What known writers' files mean but do not say. Another service needs an entry here and no code."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Publisher:
    """The conventions of one writer. What a file states itself, and every option, goes before them."""

    name: str = ""
    signature: str = ""
    """A pattern, searched in the first lines of the preamble and in the header's names, joined by commas."""
    legend: Mapping[str, str] = field(default_factory=dict)
    """Headers, by ``key_of``, as a plain header would put them. They outrank any other candidate for their column."""
    zone: str = ""
    period_minutes: int = 0
    """The length of the periods in which it numbers a day."""
    year: str = ""
    """For rows without stamps, which run from 1 January under a row of heights: a pattern that finds their year."""
    units_vary: bool = False
    """Whether it writes the same headers in metric and in US units, so that none may be assumed."""
    short_rows: bool = False
    """Whether a row that lacks its last cells is sound."""


def _columns(names: str) -> str:
    return "^" + "".join(rf"(?=(?:.*,)?(?:{name})(?:,|$))" for name in names.split())


def _legend(**meanings: str) -> dict[str, str]:
    return meanings


_SPEED, _DIRECTION, _CELSIUS = "wind speed (m/s)", "wind direction (°)", "temperature (°C)"
_HUMIDITY, _PRESSURE = "humidity (%)", "pressure (hPa)"

SERVICES = (
    Publisher("Campbell TOA5", r'^"?TOA5'),
    Publisher("NRG", r"nrg |symphonie"),
    Publisher("Windographer", "windographer"),
    Publisher(
        "Greenbyte",
        r"greenbyte|\A#[\s\S]*^Date and time,",
        {"wind_speed_(m/s)": _SPEED, "power_(kw)": "power (kW)", "wind_direction_(°)": _DIRECTION}
        | {"nacelle_ambient_temperature_(°c)": _CELSIUS},
    ),
    Publisher("SDWPF", _columns("wspd wdir ndir patv"), _legend(wdir="direction relative to the nacelle")),
    Publisher("NDBC", _columns("wspd gst wvht"), _legend(wspd=_SPEED), zone="UTC", short_rows=True),
    Publisher(
        "KNMI",
        _columns("stn yyyymmdd"),
        dict.fromkeys(("fh", "ff", "fg"), "wind speed (0.1 m/s)")
        | dict.fromkeys(("dd", "ddvec"), _DIRECTION)
        | dict.fromkeys(("t", "tg"), "temperature (0.1 °C)")
        | dict.fromkeys(("p", "pg"), "pressure (0.1 hPa)")
        | _legend(u=_HUMIDITY, ug=_HUMIDITY, rh="rain", vv="visibility", t10="soil temperature"),
        zone="UTC",
    ),
    Publisher(
        "DWD",
        _columns("stations_id mess_datum"),
        dict.fromkeys(("f", "ff", "fm", "ff_10"), _SPEED)
        | dict.fromkeys(("d", "dd", "dd_10"), _DIRECTION)
        | dict.fromkeys(("tt_10", "tt_tu", "tmk"), _CELSIUS)
        | dict.fromkeys(("rf_10", "rf_tu", "upm"), _HUMIDITY)
        | _legend(pp_10=_PRESSURE, p0=_PRESSURE, pm=_PRESSURE, p="adjusted pressure"),
        zone="UTC",
    ),
    Publisher(
        "Météo-France",
        _columns("num_poste aaaammjjhh"),
        _legend(aaaammjjhh="time", ff=_SPEED, dd=_DIRECTION, t=_CELSIUS, u=_HUMIDITY, pstat=_PRESSURE, vv="visibility"),
    ),
    Publisher(
        "Iowa Environmental Mesonet",
        _columns("sknt|sped"),
        _legend(sknt="wind speed (knots)", sped="wind speed (mph)", drct=_DIRECTION, relh=_HUMIDITY)
        | _legend(tmpf="temperature (°F)", tmpc=_CELSIUS, mslp=_PRESSURE),
    ),
    Publisher(
        "NOAA daily summary", _columns("wdsp mxspd"), _legend(wdsp="wind speed (knots)", temp="temperature (°F)")
    ),
    Publisher("NOAA LCD", _columns("hourlywindspeed"), _legend(hourlywindspeed="wind speed"), "LST", units_vary=True),
    Publisher("Visual Crossing", _columns("feelslike windspeed"), units_vary=True),
    Publisher(
        "Synoptic",
        _columns("wind_speed_set_1"),
        _legend(wind_speed_set_1="wind speed", wind_direction_set_1="wind direction", air_temp_set_1="temperature")
        | _legend(relative_humidity_set_1="humidity"),
    ),
    Publisher("Open-Meteo", r"utc.offset.seconds\W+-?\d", units_vary=True),
    Publisher("Meteostat", _columns("wspd wpgt"), _legend(wspd="wind speed (km/h)", rhum=_HUMIDITY)),
    Publisher("Bright Sky", _columns("source_id wind_gust_speed"), _legend(wind_speed="wind speed (km/h)")),
    Publisher(
        "PVGIS",
        r"^Latitude \(decimal degrees\)",
        _legend(ws10m=_SPEED, t2m=_CELSIUS, sp="pressure (Pa)", p="solar power"),
        zone="UTC",
    ),
    Publisher("TMY3", _columns(r"wspd\W\(m/s\) wspd\Wsource"), zone="LST"),
    Publisher(
        "SAM resource",
        r"^(?:(?:temperature|pressure|speed|direction),?){3,}\Z",
        year=r'^(?:[^,;\t\n]*[,;\t]){4}[" ]*(\d{4})\b',
    ),
    Publisher(
        "SMARD", _columns(r"(?:datum|date|start_date)\w* wind_o(?:n|ff)shore_?\[mwh\][^,]*"), zone="Europe/Berlin"
    ),
    Publisher(
        "GB settlement",
        _columns("settlement.?date settlement.?period"),
        dict.fromkeys(("embedded_wind_generation", "wind"), "wind power (MW)") | _legend(generation="power (MW)"),
        zone="Europe/London",
        period_minutes=30,
    ),
    Publisher("NYISO", _columns("fuel.category gen.mw"), _legend(gen_mw="power (MW)"), zone="America/New_York"),
    Publisher("AEMO", _columns("settlementdate duid|regionid"), _legend(scadavalue="power (MW)"), zone="+10:00"),
)


UNSUPPORTED_LAYOUTS = {
    r"100,NEM1[23],": "an Australian meter data file (NEM12 or NEM13), with records of several channels",
    r"UNA.{6}\s*UNB|UNB\+": "an EDIFACT message, such as MSCONS",
    r"<\?xml|<!DOCTYPE html|<html": "an XML or HTML document",
}
"""By how their text begins. They look enough like tables to be misread, or to be refused for a wrong cause."""


def unsupported_layout(first_line: str) -> str | None:
    """What a text file is, if it begins like one of those."""
    text = first_line.replace('"', "").strip()
    return next((name for start, name in UNSUPPORTED_LAYOUTS.items() if re.match(start, text, re.IGNORECASE)), None)


def key_of(header: str) -> str:
    """A header as a legend has it: in lower case, with an underscore between its words."""
    return re.sub(r"[\s_.-]+", "_", header.lower())


def recognise(preamble: Sequence[str], names: Sequence[str]) -> Publisher:
    """The service that wrote a table, or one without conventions."""
    text = "\n".join(
        [*(line[:300] for line in preamble[:8]), ",".join(names[:400]), ",".join(map(key_of, names[:400]))]
    )
    found = (service for service in SERVICES if re.search(service.signature, text, re.IGNORECASE | re.MULTILINE))
    return next(found, Publisher())
