"""What is wrong with a site, in a form that a program can recognise from one run to the next."""

from dataclasses import dataclass
from typing import Literal, get_args

InputKind = Literal["late", "weather", "sensor", "neighbour", "availability", "pretrained"]
"""The kinds of problem that a forecast finds in its inputs."""
INPUT_KINDS: tuple[InputKind, ...] = get_args(InputKind)
RunKind = Literal[
    "stale",
    "coverage",
    "drift",
    "fallback",
    "model",
    "ingest",
    "training",
    "upkeep",
    "forecast",
    "schedule",
    "prices",
    "lake",
    "run",
    "heartbeat",
]
"""The kinds of problem that a run finds around its forecasts."""
Kind = Literal[RunKind, InputKind]


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong. In operation it raises an alert; in Python it is a warning."""

    kind: Kind
    subject: str
    """What it concerns, such as a column, a weather source, a file or a schedule."""
    cause: str
    """A word or two that stay the same while the problem lasts, such as ``stuck`` or ``wrong unit``."""
    message: str
    """A sentence that names the subject, the cause and the fix. Its times and figures may change."""

    @property
    def identity(self) -> tuple[Kind, str, str]:
        return self.kind, self.subject, self.cause
