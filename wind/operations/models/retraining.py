"""Training a site's model and storing it."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import HistoryError
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.core.times import Instant, parse_duration, parse_time
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.models import Decision, Ledger, Tuning

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster

SERIAL = Work()


def moment(as_of: Instant | None) -> pd.Timestamp:
    """``as_of`` in UTC; by default, now."""
    return parse_time(datetime.now(UTC) if as_of is None else as_of, "--as-of time")


def last_measured(site: Site, target: str) -> pd.Timestamp | None:
    """When the target was last measured."""
    return site.observed(target).last_valid_index()


def training_end(site: Site, target: str, now: pd.Timestamp) -> pd.Timestamp:
    """The last measurement of the target that was known at ``now``; for a site that has only weather yet, ``now``."""
    known = site.as_of(now)
    last = last_measured(known, target)
    if last is None and known.weather is not None and last_measured(site, target) is None:
        return site.floor(now)
    if last is None:
        raise HistoryError(
            f"Site '{site.name}' has no {target} measurements up to {now:%Y-%m-%d %H:%M} UTC; "
            "ingest some, or give a later --as-of."
        )
    return last


def untrained(settings: SiteConfig, config: Config) -> "Forecaster":
    """The model that a site's settings describe."""
    from wind.engine.forecaster import Forecaster

    return Forecaster(
        config.recipe(settings),
        name=settings.model,
        target=str(settings.target),
        horizon=settings.horizon,
        seed=settings.seed,
        quantiles=settings.quantiles,
    )


def search_key(model: "Forecaster", site: Site, settings: SiteConfig) -> str:
    """A digest of what a full fit is for. Its tuned settings and its choice of inputs last only while that stays."""
    weather = pd.DataFrame() if site.weather is None else site.weather
    inputs = list(site.measurements), sorted(weather), sorted(weather["source"].unique()) if "source" in weather else []
    horizon, others = parse_duration(settings.horizon), (settings.neighbours, settings.like)
    return fingerprint(model.recipe, horizon, settings.seed, others, site.step, site.measurement_delay, inputs)


def keep(lake: Lake, ledger: Ledger, site: Site, model: "Forecaster", run_id: str, search: Tuning | None) -> None:
    """Store a trained model, the trials behind it and, if it was a full fit, the record of that."""
    lake.models.add(ledger, site.name, model, run_id)
    if len(model.trials):
        lake.runs.write_table(run_id, "trials", model.trials.assign(site=site.name, model=model.name), site.name)
    if search and (ledger.tuning is None or ledger.tuning.searched <= search.searched):
        ledger.tuning = search


def search_made(model: "Forecaster", key: str, searched: pd.Timestamp) -> Tuning:
    """The record of a full fit, with the outcome of its searches if its recipe has any."""
    return Tuning(key=key, searched=searched, data_until=model.trained_until, tuned=model.tuned)


def train(
    lake: Lake, site: Site, settings: SiteConfig, config: Config, *, as_of: Instant | None = None, work: Work = SERIAL
) -> "Forecaster":
    """Train on all that was known at ``as_of``, store the model, and make it champion unless another is pinned."""
    now, target = moment(as_of), str(settings.target)
    model, known, until = untrained(settings, config), site.as_of(now), training_end(site, target, now)
    model.check(known, until, settings.train_days)
    told = {**settings.model_dump(mode="json", exclude_defaults=True), "recipe": model.recipe.model_dump(mode="json")}
    inputs = {site.name: known.fingerprint()}
    run_id = lake.runs.start("train", config=told, seed=settings.seed, inputs=inputs, as_of=now)
    with lake.runs.watching(run_id):
        model.fit(known, until, settings.train_days, work=work)
        search = search_made(model, search_key(model, site, settings), until)
        with lake.models.editing(site.name, target) as ledger:
            keep(lake, ledger, site, model, run_id, search)
            champion = ledger.champion()
            reason = "It was trained on request."
            if ledger.pinned and champion != model.version:
                reason = f"Version {champion} is pinned and goes on serving; wind rollback --unpin releases it."
                model.notes = [*model.notes, reason]
            else:
                ledger.promote(model.version, until)
            promoted = ledger.champion() == model.version
            ledger.decisions.append(
                Decision(time=until, promoted=promoted, reason=reason, challenger=model.version, champion=champion)
            )
    lake.runs.finish(run_id)
    return model
