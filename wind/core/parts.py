"""Settings as data: the base of every recipe part, and the registries that name them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator

from wind.core.errors import ConfigError, unknown

Budget = Literal["quick", "standard", "paper"]
BUDGETS: tuple[Budget, ...] = get_args(Budget)


def per_budget(quick: Any, standard: Any, paper: Any) -> dict[str, Any]:
    """A value that depends on the budget; any setting accepts one."""
    return {"quick": quick, "standard": standard, "paper": paper}


class Settings(BaseModel):
    """Immutable, validated settings. Unknown keys are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    effort: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Defaults that depend on the budget, as ``{setting: per_budget(...)}``."""

    @model_validator(mode="before")
    @classmethod
    def _settle_budget(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = cls.model_fields
        for key in data:
            if key not in fields:
                raise unknown("key", key, fields)
        budget = (info.context or {}).get("budget", "standard")
        if budget is None:
            return data
        return {
            key: value[budget] if isinstance(value, Mapping) and set(value) == set(BUDGETS) else value
            for key, value in {**cls.effort, **data}.items()
        }

    @classmethod
    def parse(cls, data: Mapping[str, Any], budget: Budget | None = "standard") -> Self:
        """Validate ``data``, turning the first fault into a one-line ``ConfigError``."""
        try:
            return cls.model_validate(data, context={"budget": budget})
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(str(part) for part in fault["loc"])
            reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
            if fault["type"] == "missing":
                raise ConfigError(f"The key '{key}' is required; give it a value.") from None
            raise ConfigError(f"Bad value {fault['input']!r} for '{key}': {reason}." if key else f"{reason}.") from None

    @classmethod
    def restore(cls, data: Mapping[str, Any]) -> Self:
        """Settings as they were stored. One that did not exist then takes its field's default, whatever the budget."""
        return cls.parse(data, None)

    def updated(self, **changes: Any) -> Self:
        """A validated copy with some settings changed."""
        return self.parse({**dict(self), **changes})


class Range(Settings):
    """The values that a search may give one setting."""

    low: float
    high: float
    log: bool = False
    integer: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high or (self.log and self.low <= 0):
            raise ValueError("a range needs low <= high, and low > 0 on a log scale")
        return self


class Part(Settings):
    """One interchangeable stage of a recipe, chosen by ``kind``."""

    kind: str

    def search_space(self) -> dict[str, Range]:
        """The settings that a search tunes when the recipe names none."""
        return {}


P = TypeVar("P", bound=Part)


@dataclass(frozen=True)
class Entry(Generic[P]):
    """A registered kind: its class, a line for ``wind models``, and the settings that make it that kind."""

    part: type[P]
    summary: str
    defaults: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Registry(Generic[P]):
    """The kinds that can fill one stage. Importing a registry loads no heavy library."""

    stage: str
    entries: Mapping[str, Entry[P]]

    def build(self, spec: str | Mapping[str, Any] | P, budget: Budget | None = "standard") -> P:
        """The part for a kind's name, or for a table with ``kind`` and settings."""
        if isinstance(spec, Part):
            return spec
        settings = dict(spec) if isinstance(spec, Mapping) else {"kind": spec}
        kind = settings.get("kind")
        if kind is None:
            raise ConfigError(
                f"The {self.stage} has settings but no kind; set it to one of: {', '.join(self.entries)}."
            )
        if not isinstance(kind, str) or kind not in self.entries:
            raise unknown(self.stage, kind, self.entries)
        entry = self.entries[kind]
        try:
            return entry.part.parse({**(entry.defaults if budget else {}), **settings}, budget)
        except ConfigError as error:
            raise ConfigError(f"In the {self.stage} '{kind}': {error}") from None
