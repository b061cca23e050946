"""Fitted state as arrays plus JSON, so that loading it never runs code."""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from safetensors import numpy as safetensors

Array = NDArray[Any]
State = dict[str, Any]
"""Nested dicts (with text keys) and lists of numeric arrays and JSON values."""

_ARRAY = "$array"
_JSON_TYPES = frozenset({str, float, int, bool, type(None)})
_name = cache(str)
"""NumPy works a type's name out anew each time, which takes longer than a small array's digest."""


def _split(value: Any, arrays: dict[str, Array]) -> Any:
    """``value`` as JSON values. Its arrays are put into ``arrays``, and their names stand in for them."""
    if isinstance(value, list | tuple):
        return [item if type(item) in _JSON_TYPES else _split(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        name = f"{len(arrays):05d}"
        arrays[name] = np.array(value, order="C", copy=None)
        return {_ARRAY: name}
    if isinstance(value, dict | Mapping):
        return {key: item if type(item) in _JSON_TYPES else _split(item, arrays) for key, item in value.items()}
    if isinstance(value, BaseModel):
        return _split(value.model_dump(mode="json"), arrays)
    return value.item() if isinstance(value, np.generic) else value


def pack(state: State) -> tuple[bytes, bytes]:
    """``state`` as a JSON document and a safetensors file."""
    arrays: dict[str, Array] = {}
    document = json.dumps(_split(state, arrays), indent=1)
    return document.encode(), safetensors.save(arrays)


def unpack(document: bytes, tensors: bytes) -> State:
    """The inverse of ``pack``; tuples come back as lists."""
    arrays = safetensors.load(tensors)
    return json.loads(document, object_hook=lambda table: arrays[table[_ARRAY]] if _ARRAY in table else table)


def fingerprint(*values: Any) -> str:
    """A short digest of states, arrays, settings and JSON values that is equal across processes."""
    arrays: dict[str, Array] = {}
    digest = hashlib.sha256(json.dumps(_split(values, arrays), sort_keys=True, default=str).encode())
    for array in arrays.values():
        digest.update(f"{_name(array.dtype)}{array.shape}".encode())
        digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:20]


def derive_seed(seed: int, *labels: object) -> int:
    """A seed for one named piece of work, so that results do not depend on the order of work."""
    return int(fingerprint(seed, *labels)[:7], 16)
