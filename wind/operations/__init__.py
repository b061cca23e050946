"""Running sites from day to day: ingest, training, promotion, publishing and upkeep. No orchestrator is needed."""
