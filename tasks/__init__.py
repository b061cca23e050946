"""Thin Prefect tasks over the library, and the mapper that runs its work on Dask."""

from tasks.environment import prepare

prepare()
