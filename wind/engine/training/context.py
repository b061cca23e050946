"""What one fit works with."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wind.core.state import Array
from wind.core.work import Work
from wind.engine.calibration.margins import Verification
from wind.engine.predictors.protocol import ForecastContext, Predictor
from wind.engine.training.splits import Block, Blocks
from wind.inputs.outcomes import Outcomes


@dataclass
class TrainingRecord:
    """What a fit has to tell, beside the model itself."""

    tuned: dict[str, dict[str, Any]] = field(default_factory=dict)
    trials: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Training:
    outcomes: Outcomes
    blocks: Blocks
    leads: int
    """How many are learnt: the horizon's, and extra ones for measurements that come late."""
    horizon: int
    """How many of those are the horizon's."""
    seed: int
    context: ForecastContext
    record: TrainingRecord

    @property
    def work(self) -> Work:
        return self.context.work

    @property
    def held_out_starts(self) -> list[int]:
        """When the validation and the calibration block begin, in epoch nanoseconds."""
        first_rows = [self.blocks.validation.rows[0], self.blocks.calibration.rows[0]]
        return [time.value for time in self.outcomes.times[first_rows]]

    def observed(self, block: Block) -> Array:
        """(rows, leads): what followed each of a block's rows."""
        return block.following(self.outcomes.values, self.leads)

    def verify(self, predictor: Predictor, block: Block, *, after: int = -1) -> Verification:
        """A predictor's forecasts for a block, beside those of their outcomes that follow the position ``after``."""
        forecasts = predictor.predict(self.outcomes.view(block.rows), self.leads, self.context)
        return Verification.of(self.outcomes, block.rows, forecasts, until=block.end, after=after)
