"""Changes to many files that take effect together or not at all, whenever the process dies.

New contents are staged under ``_edit/``. Then a list of all steps is written there, and from that moment the edit
counts as made. Each step can be repeated, so whoever finds the list carries it out before doing anything else.
"""

from dataclasses import dataclass, field

from pydantic import BaseModel, ValidationError

from wind.lake.store import Store, to_json

_FOLDER = "_edit"
_STAGED = f"{_FOLDER}/staged"
_UNFINISHED = f"{_FOLDER}/unfinished.json"
_FINISHED = f"{_FOLDER}/finished.json"


class _EditSteps(BaseModel):
    title: str
    moves: dict[str, str]
    deletions: list[str]


@dataclass
class LakeEdit:
    """Files to write, to move and to delete, in that order. A path that is written is neither moved nor deleted."""

    title: str
    writes: dict[str, bytes] = field(default_factory=dict)
    moves: dict[str, str] = field(default_factory=dict)
    """The new path of each file."""
    deletions: list[str] = field(default_factory=list)
    """Files and folders."""

    def commit(self, store: Store) -> None:
        """Make the edit. The caller holds the locks of all its files, and last the ``EDIT_LOCK``."""
        store.remove(_STAGED)
        staged = {f"{_STAGED}/{number}": path for number, path in enumerate(self.writes)}
        store.write({place: self.writes[path] for place, path in staged.items()})
        steps = _EditSteps(title=self.title, moves=staged | self.moves, deletions=self.deletions)
        store.write({_UNFINISHED: to_json(steps.model_dump())})
        finish(store)


def _read_steps(store: Store, path: str) -> _EditSteps | None:
    stored = store.read_json(path)
    try:
        return None if stored is None else _EditSteps.model_validate(stored)
    except ValidationError:
        raise store.damaged(path) from None


def is_unfinished(store: Store) -> bool:
    """Whether an edit is under way, or was when its process died."""
    return store.exists(_UNFINISHED)


def finish(store: Store) -> None:
    """Carry out what is left of an edit, if there is one. The caller holds the ``EDIT_LOCK``."""
    steps = _read_steps(store, _UNFINISHED)
    if steps is None:
        return
    for path, new_path in steps.moves.items():
        if store.exists(path):
            store.move(path, new_path)
    for path in steps.deletions:
        store.remove(path)
    store.remove(_STAGED)
    store.move(_UNFINISHED, _FINISHED)


def last_title(store: Store) -> str | None:
    """The title of the latest edit, by which a repeated command knows that its work is done."""
    steps = _read_steps(store, _FINISHED)
    return None if steps is None else steps.title
