"""Networks trained in batches, against the same fits with each network trained alone.

Dropout is off on both sides, since they draw its masks differently. They then do the same work, apart from rounding.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
NOA = "noa-wt-bitcn-bigru"
ISSA = "issa-otdbo-bitcn-bilstm"
NO_DROPOUT = {"learner.dropout": 0}
TOLERANCE = 0.01
"""The sides agree if their best validation losses, and their errors in the next week, are within this share."""

Side = dict[str, Any]


@dataclass(frozen=True)
class Population:
    """The rows. ``against`` is a checkout whose loop is the baseline, in place of this one's without batches."""

    device: str = "cpu"
    against: Path | None = None
    days: float = 14

    def _side(self, root: Path, *arguments: str) -> Side:
        command = [sys.executable, HERE / "population_side.py", f"--days={self.days}", f"--device={self.device}"]
        environment = os.environ | {"PYTHONPATH": str(root.resolve())}
        done = subprocess.run([*command, *arguments], env=environment, stdout=subprocess.PIPE, check=True)
        return json.loads(done.stdout)

    def _row(self, name: str, measure: str, model: str, overrides: dict[str, Any], *options: str) -> dict[str, Any]:
        arguments = [model, f"--overrides={json.dumps(overrides)}", *options]
        ours = self._side(HERE.parent, *arguments)
        baseline = self._side(self.against or HERE.parent, *arguments, "--one-by-one")
        pairs = list(zip(ours["losses"], baseline["losses"], strict=True))
        loss_gap = max((abs(min(found) / min(expected) - 1) for found, expected in pairs), default=0.0)
        errors_agree = np.isclose(ours["error_kw"], baseline["error_kw"], rtol=TOLERANCE)
        detail = f"{model}; MAE {ours['error_kw']:.2f} against {baseline['error_kw']:.2f} kW"
        if pairs:
            trials = [trial for found, expected in pairs for trial in zip(found, expected, strict=False)]
            alike = sum(np.isclose(found, expected, rtol=1e-3) for found, expected in trials)
            detail += f"; best losses within {loss_gap:.1e}, and {alike} of {len(trials)} trials within 0.1%"
        if measure == "search_seconds":
            detail += f"; whole fits {ours['seconds']:.3g} s against {baseline['seconds']:.3g} s"
        return {
            "name": name,
            "ratio": baseline[measure] / ours[measure],
            "ours_s": ours[measure],
            "baseline_s": baseline[measure],
            "unit": "operations" if measure == "operations" else "s",
            "agrees": loss_gap <= TOLERANCE and errors_agree,
            "detail": detail,
        }

    def population(self) -> dict[str, Any]:
        """A whole search."""
        return self._row("population", "search_seconds", NOA, NO_DROPOUT)

    def repeats(self) -> dict[str, Any]:
        """That search with ten seeds."""
        return self._row("repeats", "search_seconds", NOA, NO_DROPOUT, "--seeds=10")

    def operations(self) -> dict[str, Any]:
        """The tensor operations of that search's first generation."""
        return self._row("operations", "operations", NOA, NO_DROPOUT | {"tuning.learner.evaluations": 4}, "--count")

    def boosted(self) -> dict[str, Any]:
        """A whole fit of the dearest system: its search, its components and AdaBoost."""
        return self._row("boosted", "seconds", ISSA, NO_DROPOUT)

    def woa(self) -> dict[str, Any]:
        return self._row("woa", "seconds", "woa-cnn-bilstm", {})

    def blend(self) -> dict[str, Any]:
        """Its three networks differ, so each is a batch of one."""
        return self._row("blend", "seconds", "cgt-bf", {})
