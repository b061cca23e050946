"""What a backtest's inputs were like, and what a reader of its scores must be told about them."""

import json
from collections.abc import Iterable, Iterator
from typing import TypedDict

import pandas as pd

from wind.core.schema import DEFAULT_SOURCE
from wind.core.site import Site
from wind.core.times import format_duration
from wind.evaluate.summary import counted
from wind.lake import Lake
from wind.products.totals import members_of
from wind.weather.sources import MODELS, credit, is_reanalysis


class WeatherProvenance(TypedDict):
    """What a run records of a source of weather."""

    name: str
    kind: str
    delay: str
    credit: str | None


_REANALYSIS = "reanalysis, not a forecast"
_UNDATED = "no issue times"
_ISSUED = "forecast runs"


def _members(site: Site) -> Iterator[Site]:
    return (load() for load in members_of(site).values())


def weather_sources(site: Site) -> list[WeatherProvenance]:
    """The sources of the weather of a site or a portfolio's sites, of their neighbours and of those they are like."""
    found: dict[tuple[str, str], WeatherProvenance] = {}
    for each in (other for member in _members(site) for other in (member, *member.neighbours, *member.like)):
        if each.weather is None:
            continue
        names = each.weather.get("source", pd.Series(DEFAULT_SOURCE, each.weather.index))
        dated = each.weather.get("issue_time", pd.Series(pd.NaT, names.index)).notna().groupby(names).all()
        for name, issued in dated.items():
            kind = _ISSUED if issued else _UNDATED
            if is_reanalysis(name):
                kind = _REANALYSIS
            delay = format_duration(each.delay_of(name)) if issued else ""
            found.setdefault((name, kind), {"name": name, "kind": kind, "delay": delay, "credit": credit(name)})
    return list(found.values())


def assumptions(
    site: Site, sources: Iterable[WeatherProvenance], start: pd.Timestamp, end: pd.Timestamp
) -> Iterator[str]:
    """What forecasts valid from ``start`` to ``end`` were given that forecasts in operation might not be."""
    for source in sources:
        weather = "The weather" if source["name"] == DEFAULT_SOURCE else f"The weather '{source['name']}'"
        if source["kind"] == _REANALYSIS:
            yield f"{weather} is a reanalysis and no forecast: skill that comes from it is unattainable in operation."
        elif source["kind"] == _UNDATED:
            yield f"{weather} has no issue times, so it counts as known in advance."
        model = MODELS.get(source["name"])
        if model and model.hindcasts_until and start < model.hindcasts_until:
            yield (
                f"{weather} is a hindcast before {model.hindcasts_until:%Y-%m-%d}, made by a later version of the "
                "weather model; the forecasts of the time may have been worse."
            )
    undated_rows = 0
    for member in _members(site):
        rows = member.availability
        if rows is not None:
            undated_rows += (rows["known_from"].isna() & (rows["end"] > start) & (rows["start"] < end)).sum()
    if undated_rows:
        yield (
            f"{counted(undated_rows, 'availability row')} without known_from counted as known in advance; "
            "if an outage came unannounced, the scores are optimistic."
        )


def warnings_by_text(fits: pd.DataFrame) -> dict[str, list[str]]:
    """Each note and finding in a table of fits, with the models that had it. Runs before findings have only notes."""
    models: dict[str, dict[str, None]] = {}
    for fit in fits.to_dict("records"):
        findings = json.loads(fit["findings"]) if isinstance(fit.get("findings"), str) else []
        for text in (*json.loads(fit["notes"]), *(finding["message"] for finding in findings)):
            models.setdefault(text, {})[fit["family"]] = None
    return {text: list(names) for text, names in models.items()}


def notices(lake: Lake, run_id: str) -> list[str]:
    """All that a run has to tell beside its scores, each sentence once. With several sites, each names its own."""
    sites, fits = (lake.runs.read_table(run_id, name) for name in ("sites", "fits"))
    found = []
    for facts in sites.to_dict("records"):
        texts = [*json.loads(facts.get("assumptions") or "[]"), *warnings_by_text(fits[fits["site"] == facts["site"]])]
        found += [f"{facts['site']}: {text}" if len(sites) > 1 else text for text in dict.fromkeys(texts)]
    return found
