"""How a model's inputs change after its training: a config takes some away, or a weather archive is filled in."""

import re
from datetime import datetime

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.schema import DEFAULT_SOURCE
from wind.core.site import Site
from wind.lake import Lake
from wind.lake.models import Version, WeatherCoverage

COVERAGE_GROWTH_RATIO = 1.25
LEAST_COVERAGE_GROWTH_DAYS = 7
"""A source's history has grown markedly once it has grown by both. Chosen by hand."""


def weather_input(source: str, site: str) -> str:
    """How a model's inputs name a weather source."""
    return f"weather source {source} of {site}"


def neighbour_input(site: str) -> str:
    """How a model's inputs name a neighbour."""
    return f"neighbour {site}"


def donor_input(site: str) -> str:
    """How a model's inputs name a site that it is like."""
    return f"donor {site}"


def renamed_input(name: str, old_site: str, new_site: str) -> str:
    """An input's name after a site has been renamed."""
    found = re.fullmatch(rf"(neighbour |donor |weather source \S+ of ){re.escape(old_site)}", name)
    return found[1] + new_site if found else name


def _weather_sources(site: Site) -> list[str]:
    if site.weather is None:
        return []
    return sorted(site.weather["source"].unique()) if "source" in site.weather else [DEFAULT_SOURCE]


def optional_inputs(site: Site) -> list[str]:
    """The names of the inputs that a model of this site is offered, besides the site's own measurements."""
    inputs = [neighbour_input(neighbour.name) for neighbour in site.neighbours]
    inputs += [donor_input(donor.name) for donor in site.like]
    for each in (site, *site.neighbours):
        inputs += [weather_input(source, each.name) for source in _weather_sources(each)]
    return inputs


def removed_inputs(lake: Lake, config: Config, name: str, version: Version) -> list[str]:
    """The inputs that a stored model was offered and that the config no longer names."""
    neighbours = config.sites[name].neighbours if name in config.sites else ()
    removed_weather = [
        weather_input(source, site)
        for site in (name, *neighbours)
        for source in lake.removed_weather_sources(site, config)
    ]
    if version.inputs is None:
        # The model's inputs were not recorded, and it may have had any of these.
        return removed_weather
    configured = set(map(neighbour_input, neighbours))
    neighbour_inputs = [each for each in version.inputs if each.startswith(neighbour_input(""))]
    removed_neighbours = [each for each in neighbour_inputs if each not in configured]
    return [each for each in removed_weather if each in version.inputs] + removed_neighbours


def _days_with_weather(site: Site, start: datetime, end: datetime) -> dict[str, int]:
    days: dict[str, int] = {}
    for each in (site, *site.neighbours):
        if each.weather is None:
            continue
        rows = each.weather[each.weather["valid_time"].between(start, end)]
        sources = rows["source"] if "source" in rows else pd.Series(DEFAULT_SOURCE, rows.index)
        counts = rows["valid_time"].dt.floor("D").groupby(sources).nunique()
        days |= {weather_input(source, each.name): int(counts.get(source, 0)) for source in _weather_sources(each)}
    return days


def weather_coverage(site: Site, settings: SiteConfig, data_until: pd.Timestamp) -> WeatherCoverage:
    """How much weather a model has that is trained up to ``data_until``. A source whose fetch failed has 0 days."""
    start = data_until - pd.Timedelta(days=settings.train_days)
    if len(site.measurements):
        start = max(start, site.measurements.index[0])
    days = {weather_input(source, site.name): 0 for source in settings.weather.fetch}
    return WeatherCoverage(start=start, end=data_until, days=days | _days_with_weather(site, start, data_until))


def _has_grown(days_then: float, days_now: int) -> bool:
    return days_now >= max(COVERAGE_GROWTH_RATIO * days_then, days_then + LEAST_COVERAGE_GROWTH_DAYS)


def filled_in_weather(site: Site, then: WeatherCoverage) -> list[str]:
    """The sources that now have markedly more of the very period that was trained on, as after a broken first fetch."""
    days_now = _days_with_weather(site, then.start, then.end)
    return [source for source, days in then.days.items() if _has_grown(days, days_now.get(source, 0))]


def covers_more(now: WeatherCoverage, then: WeatherCoverage) -> bool:
    """Whether a source has markedly more of today's training period than its share of the earlier one would give."""
    if then.end <= then.start:
        return False
    length_ratio = (now.end - now.start) / (then.end - then.start)
    return any(_has_grown(days * length_ratio, now.days.get(source, 0)) for source, days in then.days.items())
