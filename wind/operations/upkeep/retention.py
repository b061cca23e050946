"""What the nightly run clears away. A step that fails is a problem, and keeps no other from being done."""

from collections.abc import Callable, Mapping

from wind.config import Config
from wind.core.errors import describe
from wind.core.problems import Problem
from wind.core.times import parse_duration
from wind.lake import Lake


def _attempt(steps: Mapping[str, Callable[[], object]]) -> list[Problem]:
    problems = []
    for subject, step in steps.items():
        try:
            step()
        except Exception as error:  # noqa: BLE001 - nobody is watching, so the later steps must still run
            problems.append(Problem("upkeep", subject, "failed", describe(error)))
    return problems


def tidy_site(lake: Lake, config: Config, name: str, target: str) -> list[Problem]:
    """Merge a site's new forecast files, and remove its old models."""
    return _attempt(
        {
            "forecasts": lambda: lake.forecasts.compact(name),
            "models": lambda: lake.models.prune(name, target, config.retention.models),
        }
    )


def tidy_lake(lake: Lake, config: Config) -> list[Problem]:
    """Remove old runs, unused cache entries, and what killed writers have left."""
    retention = config.retention
    return _attempt(
        {
            "runs": lambda: lake.runs.prune(retention.runs),
            "cache": lambda: lake.cache.prune(parse_duration(retention.cache_age), retention.cache_mb),
            "staging": lake.store.sweep,
        }
    )
