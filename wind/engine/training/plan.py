"""Which models a site's history calls for, and how much each counts. Whatever cannot work is refused here."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError, HistoryError
from wind.core.schema import DIRECTION, POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import format_duration
from wind.engine.model import Model
from wind.engine.training.layout import history, lay_out
from wind.engine.training.splits import Blocks
from wind.inputs.timeline import Timeline
from wind.recipes.backups import backup
from wind.recipes.recipe import Recipe

OWN, CURVE, WITHOUT_WEATHER, WITHOUT_HISTORY = "", "generic curve", "without weather", "without history"
PRETRAINED = "pretrained"
DAY = pd.Timedelta(days=1)
OWN_WEIGHTS = {
    "curve": ((20, 40, 90, 180), (0, 0.65, 0.9, 1)),
    "like": ((25, 45, 90, 180, 300), (0, 0.2, 0.45, 0.7, 1)),
}
"""Days of the site's own history, and what its own model then counts beside the generic curve or borrowed models."""
CURVE_BESIDE_LIKE = 0.25
PRETRAINED_WEIGHTS, PRETRAINED_ROWS = ((2, 7, 30), (0.2, 0.45, 0.75)), 400
"""Days of history, and a pretrained member's part of what the site's own model leaves; half that beside like-sites."""
HANDOVER_HOURS = (2, 10)
"""Between these leads, a model that has too little weather to learn from gives way to those that read it."""

Layout = tuple[Timeline, Blocks, int, int]


def _on_step(other: Site, site: Site) -> Site:
    """A like-site on the step of ``site`` and with its delay. Neighbours are its own, so they would mislead."""
    frame = other.measurements
    if other.step != site.step:
        if site.step % other.step:
            raise ConfigError(
                f"Site '{site.name}' has {format_duration(site.step)} steps, so it cannot learn from the "
                f"{format_duration(other.step)} steps of '{other.name}'; name a site with that step or a finer one."
            )
        steps = frame.resample(site.step, closed="right", label="right")
        frame = steps.mean().assign(**{DIRECTION: steps.last()[DIRECTION]} if DIRECTION in frame else {})
    lent = other.with_measurements(frame, regrid=other.step != site.step)
    lent.neighbours, lent.measurement_delay = (), max(site.measurement_delay, other.measurement_delay)
    return lent


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    timeline: Timeline
    fits: dict[str, tuple[Recipe, Layout]]
    weights: dict[str, Array]
    """Per lead, for the models that are averaged. The other ``fits`` are backups."""
    days: float

    @property
    def main(self) -> str | None:
        return next((name for name in self.weights if name in self.fits), None)

    @classmethod
    def of(
        cls, recipe: Recipe, site: Site, target: str, leads: int, until: pd.Timestamp, train_days: float, *, learn: bool
    ) -> Self:
        """Without ``learn`` it is quicker, and good only for its refusals."""
        timeline, fits, refusal = history(recipe, site, target, leads, until, train_days, learn=learn), {}, None
        try:
            fits[OWN] = recipe, lay_out(recipe, timeline, leads)
        except HistoryError as error:
            refusal = error
        rows = fits[OWN][1][1].fit.rows if fits else np.arange(0)
        weather = recipe.uses_weather and bool(timeline.feeds)
        foresees = weather and len(rows) > 0 and timeline.covered(rows, 1).mean() > 0.5
        measured = np.flatnonzero(np.isfinite(timeline.outcomes))
        days = len(measured[timeline.covered(measured - 1, 1)[:, 0]] if foresees else measured) * site.step / DAY

        bounded = timeline.column != POWER or np.isfinite(timeline.ceiling).all()
        curve = recipe.cold_start and weather and bounded
        like = site.like if recipe.learns else ()
        own = np.ones(leads) * bool(fits)
        if like or curve:
            own *= np.interp(days, *OWN_WEIGHTS["like" if like else "curve"])
        if curve and not foresees:
            own = own * np.interp(np.arange(1, leads + 1) * site.step / pd.Timedelta(hours=1), HANDOVER_HOURS, (1, 0))
        weights = {OWN: own} if own.any() else {}
        if (own < 1).any():
            beside = CURVE_BESIDE_LIKE if like else 1.0
            for number, other in enumerate(like, start=1):
                try:
                    theirs = history(recipe, _on_step(other, site), target, leads, until, 365, learn=learn)
                    fits[f"like {number}"] = recipe, lay_out(recipe, theirs, leads)
                except HistoryError as error:
                    raise HistoryError(f"Site '{site.name}' cannot learn from '{other.name}'. {error}") from None
                weights[f"like {number}"] = (1 - own) * (1 - beside * curve) / len(like)
            weights |= {CURVE: (1 - own) * beside} if curve else {}
            if recipe.blend and (member := recipe.pretrained):
                with suppress(HistoryError):
                    alone = member.model_copy(update={"max_rows": PRETRAINED_ROWS})
                    fits[PRETRAINED] = alone, lay_out(alone, timeline, leads)
                    part = np.interp(days, *PRETRAINED_WEIGHTS) / (1 + bool(like)) if like or curve else 1.0
                    weights = {name: each * (1 if name == OWN else 1 - part) for name, each in weights.items()}
                    weights[PRETRAINED] = (1 - own) * part
        if refusal and not weights:
            raise refusal
        fits = {name: fit for name, fit in fits.items() if name in weights}

        if learn and weather and recipe.uses_history and recipe.backups:
            source = timeline if OWN in fits or not like else fits["like 1"][1][0]
            for name, spare in ((WITHOUT_WEATHER, backup("weather")), (WITHOUT_HISTORY, backup("history"))):
                if foresees or source is not timeline:
                    with suppress(HistoryError):
                        fits[name] = spare, lay_out(spare, source.after_waiting(0), leads)
        return cls(recipe, timeline, fits, weights, days)


def notes(plan: Plan, models: Mapping[str, Model]) -> list[str]:
    """What a fit had to do without."""
    recipe, timeline, site = plan.recipe, plan.timeline, plan.timeline.site
    weather = CURVE in plan.weights or any(model.sees_weather for model in models.values())
    # A recipe with context takes whatever a site has, so weather is only missed if the site has some.
    expected = site.weather is not None or not recipe.features.context
    helpers = [f"the model of '{other.name}'" for other in site.like if "like 1" in models]
    helpers += ["a generic power curve"] * (CURVE in plan.weights)
    helpers += ["the pretrained model"] * (PRETRAINED in plan.weights)
    share = 1 - np.mean(plan.weights.get(OWN, 0))
    stopped = np.sum(timeline.potential.estimated & (timeline.column == POWER)) * timeline.step / DAY
    found = {
        "No forecast weather covers the training period, so the model runs on history alone.": (
            recipe.uses_weather and expected and not weather
        ),
        "The weather has no issue times, so it counts as known in advance.": weather and not site.dated_weather,
        f"The site's history is short ({plan.days:.0f} days), so {share:.0%} of its forecast comes from "
        f"{' and '.join(helpers)}.": bool(helpers),
        f"{stopped:.0f} days of stops and derating were left out of training.": stopped >= 14,
        "Power-curve cleaning needs both power and wind speed, so it had nothing to do.": (
            any(pipeline.cleaning.mask for pipeline in recipe.pipelines) and timeline.rules.bands is None
        ),
        "The whole series was preprocessed at once: this skill is unattainable in operation.": recipe.sees_future,
    }
    return [note for note, applies in found.items() if applies]
