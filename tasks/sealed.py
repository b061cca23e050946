"""A box for arguments that are large."""

from typing import Generic, TypeVar

Value = TypeVar("Value")


class Sealed(Generic[Value]):
    """Hides a value from Prefect and Dask, which would walk through it."""

    __slots__ = ("value",)

    def __init__(self, value: Value) -> None:
        self.value = value
