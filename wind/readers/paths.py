"""From the names, folders and globs that a user gives to a list of files."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path, PurePath

from wind.core.errors import InputError

DATA_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".gz", ".zip")
_NOT_DATA = re.compile(r"[.~]|__MACOSX|(?:read_?me|licen[cs]e|credit)(?![a-z])", re.IGNORECASE)


def holds_data(path: PurePath) -> bool:
    """Whether a path inside a folder or an archive is worth reading: not hidden, a lock file or a document."""
    return path.suffix.lower() in DATA_SUFFIXES and not any(_NOT_DATA.match(part) for part in path.parts)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.rglob("*") if holds_data(file.relative_to(path)) and file.is_file())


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
                raise InputError(f"{root / given}: holds no data file; expected one of {' '.join(DATA_SUFFIXES)}.")
            raise InputError(f"{root / given}: no such file; check the path.")
    return list(found.values())
