"""Running sites from day to day: ingest, training, promotion, publishing and upkeep. No orchestrator is needed."""

from wind.lake.deliveries import Arrival, Ingested
from wind.operations.ingestion import ingest, read_files
from wind.operations.intake import Intake, clean_site, ingest_sources
from wind.operations.publishing import Published, forecast
from wind.operations.retraining import train

__all__ = [
    "Arrival",
    "Ingested",
    "Intake",
    "Published",
    "clean_site",
    "forecast",
    "ingest",
    "ingest_sources",
    "read_files",
    "train",
]
