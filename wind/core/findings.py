"""What a forecast has to tell about its inputs."""

from dataclasses import dataclass
from typing import Literal, get_args

FindingKind = Literal["late", "weather", "sensor", "neighbour", "availability", "pretrained"]
FINDING_KINDS: tuple[FindingKind, ...] = get_args(FindingKind)


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong. In operation it raises the alert of its kind; in Python it is a warning."""

    kind: FindingKind
    message: str
    """A sentence that names the input, the cause and the fix."""
