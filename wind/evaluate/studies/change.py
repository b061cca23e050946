"""What a study is given, and what it asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from wind.core.site import Site
from wind.evaluate.request import Backtest, Role
from wind.optimize.search import Search
from wind.recipes.recipe import Recipe


@dataclass(frozen=True)
class Subject:
    """The model under study."""

    recipe: Recipe
    preset: str
    """The preset that it is based on."""
    site: Site
    options: Backtest

    @property
    def searches(self) -> dict[str, Search]:
        """The recipe's searches, by the stage that they tune."""
        return {stage: search for stage, search in self.recipe.tuning if isinstance(search, Search)}


@dataclass(frozen=True)
class Change:
    """How a variant differs from the model under study."""

    label: str
    overrides: Mapping[str, Any] = field(default_factory=dict)
    role: Role = "rival"
    noise: tuple[str, float] | None = None
    """The kind and the level of the noise on its inputs."""
    beside: str | None = None
    """The label of an earlier variant to test it against, in place of the model itself."""
    challenges: bool = False
    """Whether the question is what it gains over that one, and not what that one gains over it."""
    unfit: str | None = None
    """Why it does not apply to this model, if it does not."""
