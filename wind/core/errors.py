"""Errors that a user can act on. Each message is one line that names the cause and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class WindError(Exception):
    """Base of every expected failure; the command line prints it without a traceback."""


class WindWarning(UserWarning):
    """Something that a run has to tell, but that did not stop it."""


class InputError(WindError):
    """A file or table cannot be read as wind data."""


class ConfigError(WindError):
    """An option, key or combination of recipe parts cannot work."""


class HistoryError(WindError):
    """There are too few measurements for what was asked."""


class LakeError(WindError):
    """The lake cannot be read or written."""


class ModelError(WindError):
    """A model cannot be trained, saved or loaded."""


class StaleCheckpoint(ModelError):
    """A forecast cannot go on from the calibration state that it was given, and must replay from its training."""


class ClusterError(WindError):
    """The Prefect server or the Dask cluster cannot do the work."""


def unknown(what: str, name: object, known: Iterable[str]) -> ConfigError:
    """The error for a name that is not among ``known``, with the nearest match if there is one."""
    choices = sorted(known)
    close = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return ConfigError(f"Unknown {what} '{name}'.{hint} Choose from: {', '.join(choices) or '(none)'}.")


def install_advice(extra: str) -> str:
    """How to add an optional dependency."""
    return f"in windlake's checkout, run: pip install '.[{extra}]'"


def describe(error: Exception) -> str:
    """An error as one line. One that was not expected is named by its type."""
    text = " ".join(str(error).split())
    return text if isinstance(error, WindError) else f"{type(error).__name__}: {text}"
