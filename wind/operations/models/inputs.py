"""The inputs that a config can take away from a trained model: weather sources and neighbours."""

from wind.config import Config
from wind.core.schema import DEFAULT_SOURCE
from wind.core.site import Site
from wind.lake import Lake
from wind.lake.models import Version


def _weather_input(source: str, site: str) -> str:
    return f"weather source {source} of {site}"


def _neighbour_input(site: str) -> str:
    return f"neighbour {site}"


def _weather_sources(site: Site) -> list[str]:
    if site.weather is None:
        return []
    return sorted(site.weather["source"].unique()) if "source" in site.weather else [DEFAULT_SOURCE]


def optional_inputs(site: Site) -> list[str]:
    """The names of the inputs that a model of this site is offered, besides the site's own measurements."""
    inputs = [_neighbour_input(neighbour.name) for neighbour in site.neighbours]
    for each in (site, *site.neighbours):
        inputs += [_weather_input(source, each.name) for source in _weather_sources(each)]
    return inputs


def removed_inputs(lake: Lake, config: Config, name: str, version: Version) -> list[str]:
    """The inputs that a stored model was offered and that the config no longer names."""
    neighbours = config.sites[name].neighbours if name in config.sites else ()
    removed_weather = [
        _weather_input(source, site)
        for site in (name, *neighbours)
        for source in lake.removed_weather_sources(site, config)
    ]
    if version.inputs is None:
        # The model's inputs were not recorded, and it may have had any of these.
        return removed_weather
    configured = set(map(_neighbour_input, neighbours))
    neighbour_inputs = [each for each in version.inputs if each.startswith(_neighbour_input(""))]
    removed_neighbours = [each for each in neighbour_inputs if each not in configured]
    return [each for each in removed_weather if each in version.inputs] + removed_neighbours
