"""The tables of one site in a run, which the verdict and the report are read from."""

from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from wind.evaluate.profile import describe_distribution
from wind.evaluate.scores import EVERY_LEAD, Forecasts
from wind.lake import Lake


class SiteResults:
    """Gathers a site's rows of each table, and then stores them under the run."""

    def __init__(self, lake: Lake, run_id: str, site_name: str) -> None:
        self.lake = lake
        self.run_id = run_id
        self.site_name = site_name
        self.parts: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def keep(self, tables: Mapping[str, pd.DataFrame], **labels: object) -> None:
        """Add rows to the run's tables, with the ``labels`` as their first columns."""
        for name, table in tables.items():
            if len(table.columns):
                other_columns = table.columns.drop(labels, errors="ignore")
                self.parts[name].append(table.assign(**labels)[[*labels, *other_columns]])

    def keep_distributions(self, forecasts: Forecasts, **labels: object) -> None:
        """Add how reliable a model's quantiles were, and how its errors are distributed."""
        self.keep({"reliability": forecasts.reliability()}, **labels)
        for lead in (EVERY_LEAD, *forecasts.observations.key_leads()):
            errors = forecasts.errors.ravel() if lead == EVERY_LEAD else forecasts.errors[:, lead - 1]
            self.keep(describe_distribution(errors, lead_minutes=forecasts.observations.minutes(lead)), **labels)

    def table(self, name: str) -> pd.DataFrame:
        table = pd.concat(self.parts[name], ignore_index=True)
        table.insert(0, "site", self.site_name)
        return table

    def store(self) -> None:
        for name in self.parts:
            self.lake.runs.write_table(self.run_id, name, self.table(name), part=self.site_name)
