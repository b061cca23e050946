"""Training a site's model and storing it."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import HistoryError, LakeError
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.core.times import Instant, parse_duration, parse_time
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.models import Decision, FullFit, ModelRegistry
from wind.lake.removed import REMOVED
from wind.operations.models.inputs import optional_inputs, weather_coverage

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster

SERIAL = Work()


def moment(as_of: Instant | None) -> pd.Timestamp:
    """``as_of`` in UTC; by default, now."""
    return parse_time(datetime.now(UTC) if as_of is None else as_of, "--as-of time")


def not_in_future(as_of: Instant | None) -> pd.Timestamp:
    """``as_of`` in UTC, or now if that time has not come."""
    return min(moment(as_of), moment(None))


def last_measured(site: Site, target: str) -> pd.Timestamp | None:
    """When the target was last measured."""
    return site.observed(target).last_valid_index()


def latency(site: Site) -> pd.Timedelta:
    """From a measurement's timestamp to the first issue time that knows it."""
    return site.delay_steps * site.step


def training_end(site: Site, target: str, now: pd.Timestamp) -> pd.Timestamp:
    """The timestamp of the last measurement of the target that was known at ``now``.

    For a site that has only weather yet, it is the last one that could have been.
    """
    known = site.as_of(now)
    last = last_measured(known, target)
    if last is not None:
        return last
    if known.weather is not None and last_measured(site, target) is None:
        return site.floor(now) - latency(site)
    raise HistoryError(
        f"Site '{site.name}' has no {target} measurements up to {now:%Y-%m-%d %H:%M} UTC; "
        "ingest some, or give a later --as-of."
    )


def training_cutoff(site: Site, target: str, now: pd.Timestamp) -> pd.Timestamp:
    """The time at which that measurement arrived. ``Forecaster.fit`` learns from what had arrived by its ``until``."""
    return training_end(site, target, now) + latency(site)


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
    sources = sorted(weather["source"].unique()) if "source" in weather else []
    inputs = (list(site.measurements), sorted(weather), sources)
    other_sites = (settings.neighbours, settings.like)
    horizon = parse_duration(settings.horizon)
    return fingerprint(model.recipe, horizon, settings.seed, other_sites, site.step, site.measurement_delay, inputs)


def full_fit_of(model: "Forecaster", site: Site, settings: SiteConfig, time: pd.Timestamp) -> FullFit:
    """The record of a full fit, with the outcome of its searches if its recipe has any."""
    return FullFit(
        key=search_key(model, site, settings),
        searched=time,
        data_until=model.trained_until,
        tuned=model.tuned,
        weather=weather_coverage(site, settings, model.trained_until),
    )


def store_model(
    lake: Lake, registry: ModelRegistry, site: Site, model: "Forecaster", run_id: str, full_fit: FullFit | None
) -> None:
    """Store a trained model, the trials behind it and, if it was a full fit, the record of that."""
    lake.models.add(registry, site.name, model, run_id, inputs=optional_inputs(site))
    registry.versions[model.version].full_fit = full_fit
    if len(model.trials):
        lake.runs.write_table(run_id, "trials", model.trials.assign(site=site.name, model=model.name), site.name)
    if full_fit and (registry.tuning is None or registry.tuning.searched <= full_fit.searched):
        registry.tuning = full_fit


def serves_from(
    lake: Lake, registry: ModelRegistry, site: Site, target: str, cutoff: pd.Timestamp, now: pd.Timestamp
) -> pd.Timestamp:
    """The first issue time of a champion that is chosen at ``now``, on the data that had arrived by ``cutoff``.

    That is ``cutoff``, so that a model of historical data can forecast from its end. But the times that earlier
    champions have served by ``now`` stay theirs.
    """
    times = [cutoff, *(promotion.since for promotion in registry.promotions if promotion.since <= now)]
    if last_served := lake.last_issue_time(site.name, target, until=now, by_model=True):
        times.append(last_served)
    return pd.Timestamp(min(max(times), site.floor(now)))


def _promote_on_request(registry: ModelRegistry, model: "Forecaster", since: pd.Timestamp) -> Decision:
    """Make the model champion from ``since`` on, unless another is pinned. Its notes say if another serves now."""
    decision = Decision(
        time=since,
        promoted=True,
        reason="It was trained on request.",
        challenger=model.version,
        champion=registry.champion(since),
    )
    if registry.pinned and registry.champion() != model.version:
        decision.promoted = False
        decision.reason = (
            f"Version {registry.champion()} is pinned and goes on serving; wind rollback --unpin releases it."
        )
        model.notes = [*model.notes, decision.reason]
        return decision
    registry.promote(model.version, since)
    if registry.champion() != model.version:
        note = (
            f"Version {registry.champion()} became champion later, and stays so; "
            f"wind rollback --to {model.version} makes the new model serve from now on."
        )
        model.notes = [*model.notes, note]
    return decision


def _removals_and_renames(lake: Lake, site: Site) -> list[tuple[bool, list[str]]]:
    """Something that changes when a site that the model learns from loses rows or its name."""
    present = lake.sites()
    names = [each.name for each in (site, *site.neighbours, *site.like)]
    return [(name in present, lake.store.names(f"{REMOVED}/{name}")) for name in names]


def train(
    lake: Lake, site: Site, settings: SiteConfig, config: Config, *, as_of: Instant | None = None, work: Work = SERIAL
) -> "Forecaster":
    """Train on all that was known at ``as_of``, store the model, and make it the champion of that time."""
    edits_before = _removals_and_renames(lake, site)
    now = not_in_future(as_of)
    target = str(settings.target)
    known = site.as_of(now)
    cutoff = training_cutoff(site, target, now)
    model = untrained(settings, config)
    model.check(known, cutoff, settings.train_days)

    run_config = settings.model_dump(mode="json", exclude_defaults=True)
    run_config["recipe"] = model.recipe.model_dump(mode="json")
    inputs = {site.name: known.fingerprint()}
    run_id = lake.runs.start("train", config=run_config, seed=settings.seed, inputs=inputs, as_of=now)
    with lake.runs.watching(run_id):
        model.fit(known, cutoff, settings.train_days, work=work)
        with lake.models.editing(site.name, target) as registry:
            if _removals_and_renames(lake, site) != edits_before:
                raise LakeError(
                    f"Data of site '{site.name}' was removed or renamed during the training, so the model was not "
                    "stored; train again."
                )
            since = serves_from(lake, registry, site, target, cutoff, now)
            full_fit = full_fit_of(model, known, settings, since)
            store_model(lake, registry, known, model, run_id, full_fit)
            registry.decisions.append(_promote_on_request(registry, model, since))
    lake.runs.finish(run_id)
    return model
