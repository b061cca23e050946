"""Keys and values as TOML, for the configs and commands that are shown to users."""

import json
import re
from collections.abc import Mapping
from typing import Any


def toml_key(key: str) -> str:
    """``key``, in quotes if it needs them."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: Any) -> str:
    """A JSON value on one line. TOML has no null, so None is the word that recipes take for it."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps("none" if value is None else value, ensure_ascii=False).replace("\x7f", "\\u007f")
