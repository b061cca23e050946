"""Files that have been read and checked go into the lake."""

from flows.console import out, warn
from tasks import stages
from tasks.sealed import Sealed
from tasks.step import inner_flow
from wind.operations import Arrival


@inner_flow("Ingest {site}")
def ingest(site: str, arrival: Sealed[Arrival]) -> None:
    """Merge what was read into the lake."""
    for result in stages.store(arrival.value.store):
        for notice in result.notices:
            warn(notice)
        out.print(result.summary())
