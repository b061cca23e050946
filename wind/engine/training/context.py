"""What one fit works with."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wind.core.work import Work
from wind.engine.training.splits import Blocks
from wind.inputs.timeline import Timeline


@dataclass
class Record:
    """What a fit has to tell, beside the model itself."""

    tuned: dict[str, dict[str, Any]] = field(default_factory=dict)
    trials: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Training:
    timeline: Timeline
    blocks: Blocks
    leads: int
    """How many are learnt: the horizon's, and spare ones for measurements that come late."""
    horizon: int
    seed: int
    work: Work
    record: Record
