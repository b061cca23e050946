"""The part of a recipe that says what a learner is shown."""

from typing import Self

from pydantic import Field, model_validator

from wind.core.parts import Settings


class Features(Settings):
    """What a learner is shown."""

    history: bool = Field(True, description="Use recent measurements. False forecasts from weather alone.")
    lags: int = Field(8, ge=2, le=512, description="How many recent values of the target.")
    changes: bool = Field(True, description="Read and forecast changes from the latest value. False uses levels.")
    raw_lags: bool = Field(
        True, description="Show the measured lags too, beside a component, the denoised series or the weather."
    )
    gustiness: bool = Field(False, description="Add how much the target has lately moved from step to step.")
    covariates: bool = Field(False, description="Add the lags of the site's other measurements.")
    selection: bool = Field(False, description="Keep only the covariates that a random forest finds important.")
    context: bool = Field(False, description="Add gustiness, direction, calendar, power curve and neighbours.")
    weather: bool = Field(False, description="Add forecast weather at each valid time, if the site has any.")
    day_ahead: bool = Field(
        False, description="Add the forecast wind's components and slow bias. In a blend, join only beside weather."
    )
    phase_space: bool = Field(False, description="Space the lags by the C-C method's delay and dimension.")
    clock: bool = Field(False, description="Add the time of day to the weather, or to a pretrained model's inputs.")
    granules: bool = Field(False, description="Add the FIC-MG centres of the last 36 steps.")

    @model_validator(mode="after")
    def _workable(self) -> Self:
        if self.selection and not self.covariates:
            raise ValueError("features.selection chooses among covariates; set features.covariates=true too")
        if not self.history and (self.covariates or self.phase_space or self.granules):
            raise ValueError("Covariates, phase space and granules need measurements; set features.history=true")
        return self
