"""Running sites from day to day: ingest, training, promotion, publishing and upkeep. No orchestrator is needed."""

from wind.lake.ingest import Ingested
from wind.operations.intake import Intake, clean_site, ingest, ingest_sources
from wind.operations.publishing import Published, forecast
from wind.operations.training import train

__all__ = ["Ingested", "Intake", "Published", "clean_site", "forecast", "ingest", "ingest_sources", "train"]
