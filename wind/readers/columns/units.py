"""The units that files use, and how each becomes the canonical one."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from wind.core.errors import unknown
from wind.core.schema import DENSITY, DIRECTION, HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE

LEAD = "lead"
AVAILABLE = "available_kw"
NORMAL = "normal_kw"
COMPONENT = re.compile(r"[uv]\d{0,4}")
AT_HEIGHT = re.compile(rf"({SPEED}|{DIRECTION})_\d{{1,4}}")


@dataclass(frozen=True)
class Unit:
    """``canonical = value * factor + offset``, then divided by the step in hours or multiplied by the capacity."""

    name: str
    spellings: str = ""
    factor: float = 1.0
    offset: float = 0.0
    energy: bool = False
    of_capacity: bool = False


UNITS: dict[str, tuple[Unit, ...]] = {
    POWER: (
        Unit("kW", "kilowatt kilowatts 千瓦"),
        Unit("W", "watt watts 瓦", 1e-3),
        Unit("MW", "megawatt megawatts 兆瓦", 1e3),
        Unit("GW", "", 1e6),
        Unit("万kW", "万千瓦", 1e4),
        Unit("kWh", "", energy=True),
        Unit("Wh", "", 1e-3, energy=True),
        Unit("MWh", "", 1e3, energy=True),
        Unit("share", "pu", of_capacity=True),
        Unit("%", "pct percent", 0.01, of_capacity=True),
    ),
    SPEED: (
        Unit(
            "m/s",
            "ms mps ms-1 m/sec m/second meters/sec m/seg meters/second metres/second meter/second meter/sekunde "
            "米/秒 米每秒",
        ),
        Unit("knots", "knot knop kn kt kts knoten nudos noeuds nœuds 节", 1852 / 3600),
        Unit("km/h", "kmh kph kmph kmh-1 km/hr km/hour kilometers/hour kilometres/hour 公里/小时 千米/小时", 1 / 3.6),
        Unit("mph", "mi/h mp/h miles/hour mile/hour", 0.44704),
        Unit("ft/s", "fps feet/second", 0.3048),
        Unit("cm/s", "", 0.01),
        Unit("0.1m/s", "dm/s", 0.1),
    ),
    DIRECTION: (
        Unit("°", "deg degs degree degrees degt degn degreestrue degreetrue degreesn °n °t grad grados degres 度"),
        Unit("rad", "radian radians", 57.29577951308232),
    ),
    TEMPERATURE: (
        Unit("°C", "c degc degreec degreesc celsius degreescelsius degreecelsius 'c gradc oc 摄氏度"),
        Unit("K", "kelvin degk °k", offset=-273.15),
        Unit("°F", "f degf degreef degreesf fahrenheit degreesfahrenheit 'f", 5 / 9, -160 / 9),
    ),
    PRESSURE: (
        Unit("hPa", "mb mbar millibar millibars hectopascal hectopascals 百帕"),
        Unit("Pa", "pascal pascals 帕", 0.01),
        Unit("kPa", "千帕", 10),
        Unit("bar", "", 1000),
        Unit("atm", "", 1013.25),
        Unit("mmHg", "", 1.333224),
        Unit("inHg", "", 33.86389),
    ),
    HUMIDITY: (Unit("%", "pct percent percents %rh"), Unit("share", "fraction", 100)),
    DENSITY: (Unit("kg/m3", "kgm3 kgm-3"), Unit("g/m3", "", 1e-3)),
    LEAD: (
        Unit("h", "hr hrs hour hours horas stunden heures 小时"),
        Unit("min", "mins minute minutes 分钟", 1 / 60),
        Unit("s", "sec second seconds", 1 / 3600),
        Unit("d", "day days", 24),
    ),
}


_SCALED = re.compile(
    r"(?:in )?(?:(?P<tenth>0[.,]1|1/10|tenths?(?: of(?: an?)?)?)|(?P<tens>10'?s|tens)(?: of)?)? ?(?P<unit>.+)", re.I
)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("º", "°").replace("˚", "°").replace("−", "-")).lower()
    letters = re.sub(r"[\s_-]*per[\s_-]*(?=hour|second)", "/", letters)
    return re.sub(r"[\s_^*.·\u0300-\u036f]", "", letters)


_SPELLINGS = {
    column: {_plain(word): unit for unit in units for word in (unit.name, *unit.spellings.split())}
    for column, units in UNITS.items()
}


def quantity_of(column: str) -> str:
    """The key of ``UNITS`` for a column; wind components are speeds."""
    if match := AT_HEIGHT.fullmatch(column):
        return match[1]
    return SPEED if COMPONENT.fullmatch(column) else POWER if column in (AVAILABLE, NORMAL) else column


def find_unit(column: str, text: str) -> Unit | None:
    """The unit of ``column`` that ``text`` spells, if any. It may be a tenth or a tenfold of one, as in ``0.1 hPa``."""
    spellings = _SPELLINGS.get(quantity_of(column), {})
    if unit := spellings.get(_plain(text)):
        return unit
    if (match := _SCALED.fullmatch(text.strip())) and (unit := spellings.get(_plain(match["unit"]))):
        scale = 0.1 if match["tenth"] else 10 if match["tens"] else 1
        return unit if scale == 1 else replace(unit, name=f"{scale}{unit.name}", factor=unit.factor * scale)
    return None


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """Whether ``text`` spells a unit of any measurement."""
    return len(text) < 40 and any(find_unit(column, text) for column in UNITS if column != LEAD)


def check_unit(column: str, text: str) -> Unit:
    """The unit that an option names, or an error that lists the choices."""
    if quantity_of(column) not in UNITS:
        raise unknown("column in --unit", column, [*UNITS, "u", "v"])
    unit = find_unit(column, text)
    if column == POWER and text.startswith("-") and (positive := find_unit(column, text[1:])):
        # For a meter that counts production as negative.
        unit = replace(positive, name=f"-{positive.name}", factor=-positive.factor)
    if unit is None:
        raise unknown(f"unit of {column}", text, [unit.name for unit in UNITS[quantity_of(column)]])
    return unit
