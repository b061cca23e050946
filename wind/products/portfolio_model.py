"""The models of a portfolio's sites, as the Python interface fits, uses and saves them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from wind.core.errors import ConfigError, ModelError, WindError
from wind.core.problems import Problem
from wind.core.site import Site
from wind.core.work import Work
from wind.engine import storage
from wind.engine.forecaster import Forecaster
from wind.products.outlook import Outlook, outlook_at
from wind.products.totals import Total

INDEX = "portfolio.json"
"""In a saved portfolio's folder, the names of its sites. Each one's model is in a folder of its own."""
FORMAT = 1


def _member_folder(folder: Path, position: int) -> Path:
    return folder / f"site-{position + 1}"


@dataclass(frozen=True)
class PortfolioModel:
    """A fitted model for each site of a portfolio, by name."""

    models: Mapping[str, Forecaster]

    @classmethod
    def fit(cls, portfolio: Total, fit_one: Callable[[Site], Forecaster]) -> Self:
        models = {}
        for name, load in portfolio.members.items():
            try:
                models[name] = fit_one(load())
            except WindError as error:
                raise type(error)(f"{name}: {error}") from None
        return cls(models)

    @property
    def notes(self) -> list[str]:
        return [f"{name}: {note}" for name, model in self.models.items() for note in model.notes]

    def outlooks(
        self, portfolio: object, gates: pd.DatetimeIndex, work: Work | None = None
    ) -> tuple[list[Outlook], list[Problem]]:
        """Each site's outlook for the ``gates``, and what is wrong with their inputs."""
        if not isinstance(portfolio, Total) or set(portfolio.members) != set(self.models):
            raise ConfigError(
                f"The model was fitted on a portfolio of {', '.join(self.models)}; give a Portfolio of those sites."
            )
        outlooks = []
        problems = []
        for name, model in self.models.items():
            outlook, found = outlook_at(model, portfolio.members[name](), gates, work)
            outlooks.append(outlook)
            problems += [replace(problem, message=f"{name}: {problem.message}") for problem in found]
        return outlooks, problems

    def save(self, folder: Path) -> None:
        """The index is written last, so that a folder that has one is complete."""
        for position, model in enumerate(self.models.values()):
            model.save(_member_folder(folder, position))
        index = {"format": FORMAT, "sites": {name: model.version for name, model in self.models.items()}}
        storage.write_folder(folder, {INDEX: json.dumps(index, indent=1).encode()})

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            index = json.loads((folder / INDEX).read_bytes())
            if index["format"] > FORMAT:
                raise ModelError(f"{folder / INDEX} is of a later release; upgrade windlake.")
            versions = dict(index["sites"])
            models = {name: Forecaster.load(_member_folder(folder, place)) for place, name in enumerate(versions)}
            if not models or any(models[name].version != version for name, version in versions.items()):
                raise ValueError("it does not list the models beside it")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ModelError(f"{folder / INDEX} is damaged ({error}); restore it or train again.") from None
        return cls(models)
