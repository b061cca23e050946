"""From the names, folders and globs that a user gives to a list of files."""

import glob
import re
from collections.abc import Iterable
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


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(path / name for name in data_files(f.relative_to(path) for f in path.rglob("*") if f.is_file()))


def expand(patterns: Iterable[str | Path], base: Path | None = None, *, allow_empty: bool = False) -> list[Path]:
    """The files that ``patterns`` name, each once, in the order given and by name within a folder or glob.

    Relative patterns start at ``base``. A pattern that matches nothing is an error, unless ``allow_empty``.
    """
    found: dict[Path, Path] = {}
    root = base or Path()
    for pattern in patterns:
        try:
            given = Path(pattern).expanduser()
            if (root / given).exists():
                matches = [root / given]
            else:
                names = sorted(glob.glob(str(given), root_dir=root, recursive=True))  # noqa: PTH207
                matches = [root / name for name in names if not Path(name).name.startswith("~$")]
            files = [file for match in matches for file in _files(match)]
            for file in files:
                found.setdefault(file.resolve(), file)
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{pattern}: cannot be listed ({error}); check the path and its permissions.") from None
        if not files and not allow_empty:
            if matches:
                suffixes = " ".join(DATA_SUFFIXES + _OTHER_SUFFIXES)
                raise InputError(f"{root / given}: holds no data file; expected one of {suffixes}.")
            raise InputError(f"{root / given}: no such file; check the path.")
    return list(found.values())
