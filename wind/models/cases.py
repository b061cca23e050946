"""Learners whose best settings depend on whether they see weather, and on whether one lead serves all."""

from abc import abstractmethod
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from wind.models.base import Inputs, Learner

Case = Literal["weather", "one_lead", "one_lead_weather"]
Cases = dict[Case, dict[str, Any]]


class ByCase(Learner):
    """Its ``cases`` are filled in when a recipe is read, so that the recipe states every setting that will run."""

    cases: Cases = Field({}, description="Settings that replace the others with weather, with one lead, or with both.")

    @abstractmethod
    def usual_cases(self) -> Cases:
        """What follows from the other settings, where ``cases`` does not say."""

    @model_validator(mode="after")
    def _fill_cases(self, info: ValidationInfo) -> Self:
        cases = self.usual_cases()
        budget = (info.context or {}).get("budget", "standard")
        for case, given in self.cases.items():
            if own := {key: value for key, value in given.items() if value != cases[case].get(key)}:
                checked = self.parse({**dict(self), **own, "cases": {}}, budget)
                cases[case] |= {key: getattr(checked, key) for key in own}
        self.__dict__["cases"] = cases
        return self

    def updated(self, **changes: Any) -> Self:
        """The cases follow a changed setting, so that a search acts in each of them."""
        kept = {case: {key: each[key] for key in each if key not in changes} for case, each in self.cases.items()}
        return super().updated(**{"cases": kept} | changes)

    def case_of(self, inputs: Inputs) -> Self:
        """The settings that run on these inputs."""
        cases: dict[tuple[bool, bool], Case] = {
            (True, False): "weather",
            (False, True): "one_lead",
            (True, True): "one_lead_weather",
        }
        case = cases.get((inputs.foresees, inputs.leads == 1))
        return self.model_copy(update=self.cases[case]) if case else self
