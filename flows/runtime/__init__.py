"""Where flows run. Importing this loads neither Prefect nor Dask."""

from flows.runtime.session import flow_work, runtime
from flows.runtime.subflows import side_by_side

__all__ = ["flow_work", "runtime", "side_by_side"]
