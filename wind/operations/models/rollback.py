"""An operator's say in which model serves."""

from datetime import datetime

import pandas as pd

from wind.core.errors import ConfigError, ModelError
from wind.lake import Lake
from wind.lake.models import Decision, ModelRegistry


def _chosen_version(registry: ModelRegistry, wanted: str | None, site: str) -> str:
    """The version whose name starts with ``wanted``; by default, the previous champion."""
    if wanted is None:
        champions = registry.champions()
        if len(champions) < 2:
            raise ModelError(f"Site '{site}' has no earlier champion; name one of wind models' versions with --to.")
        return champions[1]
    matches = [version for version in registry.versions if version.startswith(wanted)]
    if len(matches) != 1:
        choices = ", ".join(registry.versions)
        raise ConfigError(f"'{wanted}' is not one version of site '{site}'; choose from: {choices}.")
    return matches[0]


def _takes_effect(lake: Lake, registry: ModelRegistry, site: str, target: str, version: str) -> datetime:
    """The newest issue time that the site has reached. Every earlier one keeps the champion that it had."""
    times = [registry.versions[version].trained_until, *(promotion.since for promotion in registry.promotions)]
    if last_issued := lake.last_issue_time(site, target, until=pd.Timestamp.now("UTC")):
        times.append(last_issued)
    return max(times)


def rollback(lake: Lake, site: str, target: str, version: str | None = None, *, pin: bool = False) -> Decision:
    """Make the previous champion, or ``version``, the champion. A pinned one serves until it is unpinned."""
    with lake.models.editing(site, target) as registry:
        version = _chosen_version(registry, version, site)
        lake.models.load(site, target, version)  # A damaged model is refused.
        decision = Decision(
            time=pd.Timestamp.now("UTC"),
            promoted=True,
            reason=f"Version {version} was restored{' and pinned' if pin else ''} on request.",
            challenger=version,
            champion=registry.champion(),
        )
        registry.restore(version, _takes_effect(lake, registry, site, target, version))
        registry.pinned = pin
        registry.decisions.append(decision)
    return decision


def unpin(lake: Lake, site: str, target: str) -> bool:
    """Let challengers replace the champion again. Returns whether it was pinned."""
    with lake.models.editing(site, target) as registry:
        was_pinned = registry.pinned
        registry.pinned = False
    return was_pinned
