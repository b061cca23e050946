"""The departures study: from a system as its paper prints it to the preset, one departure at a time."""

from collections.abc import Iterator

from wind.evaluate.studies.change import Change, Subject
from wind.recipes.presets import kept_departures
from wind.recipes.systems import ADAPTATION, SYSTEMS

AS_PRINTED = "as-printed"
_UP_TO = "up-to-"
"""Opens the label of the variant that has one departure and all before it."""


def departure_steps(subject: Subject) -> Iterator[Change]:
    """Every step but the last, which is the model itself.

    They come last step first, since a variant can only be set beside an earlier one.
    """
    if subject.preset not in SYSTEMS:
        yield Change(AS_PRINTED, unfit="the model comes from no paper")
        return
    if kept_departures([subject.options.overrides]) is not None:
        yield Change(AS_PRINTED, unfit="the study chooses the departures itself, so drop as_printed and departures")
        return
    names = SYSTEMS[subject.preset].departure_names
    next_step = None
    for count in reversed(range(len(names))):
        kept = names[:count]
        label = f"{_UP_TO}{kept[-1]}" if kept else AS_PRINTED
        yield Change(label, {"departures": kept}, beside=next_step)
        next_step = label


def departure_added_by(model: str) -> str:
    """The departure that a model of the study has and the step before it lacks."""
    label = model.partition(":")[2]
    if label.startswith(_UP_TO):
        return label.removeprefix(_UP_TO)
    return ADAPTATION.name
