"""The lake: Parquet tables, models and run records in a folder or on S3."""

from wind.lake.lake import Lake

__all__ = ["Lake"]
