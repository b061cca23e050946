"""An operator's say in which model serves."""

import pandas as pd

from wind.core.errors import ConfigError, ModelError
from wind.lake import Lake
from wind.lake.models import Decision, Ledger, Promotion


def _version(ledger: Ledger, wanted: str | None, site: str) -> str:
    if wanted is None:
        if len(line := ledger.champions()) < 2:
            raise ModelError(f"Site '{site}' has no earlier champion; name one of wind models' versions with --to.")
        return line[1]
    matches = [version for version in ledger.versions if version.startswith(wanted)]
    if len(matches) != 1:
        raise ConfigError(f"'{wanted}' is not one version of site '{site}'; choose from: {', '.join(ledger.versions)}.")
    return matches[0]


def rollback(lake: Lake, site: str, target: str, version: str | None = None, *, pin: bool = False) -> Decision:
    """Make the previous champion, or ``version``, the champion. A pinned one serves until it is unpinned."""
    with lake.models.editing(site, target) as ledger:
        champion, version = ledger.champion(), _version(ledger, version, site)
        lake.models.load(site, target, version)
        promotions = [promotion for promotion in ledger.promotions if promotion.version == version]
        first = Promotion(version=version, since=ledger.versions[version].trained_until, previous=champion)
        if version != champion:
            ledger.promotions.append(promotions[-1] if promotions else first)
        ledger.pinned = pin
        reason = f"Version {version} was restored{' and pinned' if pin else ''} on request."
        time = pd.Timestamp.now("UTC")
        ledger.decisions.append(
            Decision(time=time, promoted=True, reason=reason, challenger=version, champion=champion)
        )
        return ledger.decisions[-1]


def unpin(lake: Lake, site: str, target: str) -> bool:
    """Let challengers replace the champion again. Returns whether it was pinned."""
    with lake.models.editing(site, target) as ledger:
        pinned, ledger.pinned = ledger.pinned, False
    return pinned
