"""From the names, folders and globs that a user gives to a list of files."""

import glob
import os
import re
import stat
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path, PurePath

from wind.core.errors import InputError

DATA_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".gz", ".zip")
_OTHER_SUFFIXES = (".json", ".jsonl", ".srw", ".grib", ".grib2", ".grb", ".grb2", ".nc", ".nc4")
_NOT_DATA = re.compile(r"[.~]|__MACOSX|(?:read_?me|licen[cs]e|credit)(?![a-z])", re.IGNORECASE)


def data_files(paths: Iterable[PurePath]) -> list[PurePath]:
    """The paths inside a folder or an archive that are worth reading: not hidden, a lock file or a document.

    JSON and the like count only where there is no table, since beside tables they usually describe or repeat them.
    """
    shown = [path for path in paths if not any(_NOT_DATA.match(part) for part in path.parts)]
    tables = [path for path in shown if path.suffix.lower() in DATA_SUFFIXES]
    return tables or [path for path in shown if path.suffix.lower() in _OTHER_SUFFIXES]


def _inside(folder: str) -> list[str]:
    names = (PurePath(parent[len(folder) + 1 :], name) for parent, _, files in os.walk(folder) for name in files)
    return [f"{folder}{os.sep}{name}" for name in sorted(data_files(names), key=lambda name: name.parts)]


def _files(names: Iterable[str]) -> Iterator[tuple[str, str, os.stat_result]]:
    """Each file's name, real path and status. Every refresh lists every source, so pathlib is too slow."""
    real = cache(os.path.realpath)
    for name in names:
        try:
            status = os.lstat(name)
            folder, slash, last = name.rpartition(os.sep)
            path = f"{real(folder + slash).rstrip(os.sep)}{os.sep}{last}"
            if stat.S_ISLNK(status.st_mode):
                path, status = os.path.realpath(name), os.stat(name)  # noqa: PTH116
        except FileNotFoundError:
            continue
        yield from _files(_inside(name)) if stat.S_ISDIR(status.st_mode) else [(name, path, status)]


def _matching(pattern: str | Path, root: Path, allow_empty: bool) -> list[tuple[str, str, os.stat_result]]:
    try:
        given = Path(pattern).expanduser()
        if (root / given).exists():
            matches = [str(root / given)]
        else:
            names = sorted(glob.glob(str(given), root_dir=root, recursive=True))  # noqa: PTH207
            start = "" if given.is_absolute() else f"{root}{os.sep}"
            matches = [start + name for name in names if not name.rpartition(os.sep)[2].startswith("~$")]
        files = list(_files(matches))
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{pattern}: cannot be listed ({error}); check the path and its permissions.") from None
    if files or allow_empty:
        return files
    if matches:
        suffixes = " ".join(DATA_SUFFIXES + _OTHER_SUFFIXES)
        raise InputError(f"{root / given}: holds no data file; expected one of {suffixes}.")
    raise InputError(f"{root / given}: no such file; check the path.")


def listing(pattern: str, base: Path, *, allow_empty: bool = False) -> dict[str, os.stat_result]:
    """The status of each file that ``expand`` would give, by its real path."""
    return {path: status for _, path, status in _matching(pattern, base, allow_empty)}


def expand(patterns: Iterable[str | Path], base: Path | None = None, *, allow_empty: bool = False) -> list[Path]:
    """The files that ``patterns`` name, each once, in the order given and by name within a folder or glob.

    Relative patterns start at ``base``. A pattern that matches nothing is an error, unless ``allow_empty``.
    """
    found: dict[str, Path] = {}
    for pattern in patterns:
        for name, path, _ in _matching(pattern, base or Path(), allow_empty):
            found.setdefault(path, Path(name))
    return list(found.values())
