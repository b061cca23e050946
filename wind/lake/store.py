"""The lake's files. A file appears whole or not at all, whenever the process dies."""

import errno
import json
import os
import posixpath
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import fsspec

from wind.core.errors import LakeError, install_advice

FORMAT = 1
FORMAT_FILE = "format.json"
STAGING = "_staging"


class Damaged(LakeError):
    """A file of the lake cannot be decoded."""


class Entry(NamedTuple):
    """A file: its path within the lake, its size, and when it was last written or touched."""

    path: str
    size: int
    modified: float


def to_json(value: Any) -> bytes:
    """``value`` as a JSON document; times become ISO text and numpy's numbers plain ones."""

    def plain(item: Any) -> Any:
        if isinstance(item, datetime):
            return item.isoformat()
        return item.tolist() if hasattr(item, "tolist") else str(item)

    return json.dumps(value, indent=1, default=plain).encode() + b"\n"


class Store:
    """Bytes by relative path, in a folder or under an ``s3://`` URL. Nothing is created before the first write."""

    def __init__(self, url: str | Path) -> None:
        text = str(url).removeprefix("file://")
        self.local = "://" not in text
        self._faults: tuple[type[Exception], ...] = (OSError,)
        if self.local:
            self.url = self.root = Path(text).expanduser().resolve().as_posix()
            self.fs = fsspec.filesystem("file")
        else:
            self.url = text.rstrip("/")
            self.root = self.url.removeprefix("s3://")
            self._connect()
        self._created = self._check_format()

    def _connect(self) -> None:
        if not self.url.startswith("s3://"):
            raise LakeError(f"The lake {self.url} is neither a folder nor an s3://BUCKET URL; give one of those.")
        try:
            self.fs = fsspec.filesystem("s3", use_listings_cache=False)
            from botocore.exceptions import BotoCoreError, ClientError
        except ImportError:
            raise LakeError(f"The lake {self.url} needs the s3 extra; {install_advice('s3')}") from None
        self._faults = (OSError, BotoCoreError, ClientError)

    def _check_format(self) -> bool:
        record = self.read_json(FORMAT_FILE)
        if record is None:
            return False
        version = record.get("format")
        if not isinstance(version, int):
            raise self.damaged(FORMAT_FILE)
        if version > FORMAT:
            raise LakeError(
                f"The lake {self.url} has format version {version}, newer than version {FORMAT} that this windlake "
                "reads; upgrade windlake."
            )
        return True

    def full(self, path: str) -> str:
        """The path that the file system knows."""
        if any(part in ("", ".", "..") or "\\" in part for part in path.split("/")):
            raise LakeError(f"{path!r} is not a path inside the lake {self.url}; use a plain name.")
        return f"{self.root}/{path}"

    def damaged(self, path: str) -> Damaged:
        """The error for a file that cannot be decoded."""
        return Damaged(f"{self.url}/{path} is damaged; restore it from a backup, or remove it and redo what made it.")

    @contextmanager
    def guard(self, action: str) -> Iterator[None]:
        """Turn a fault of the disk or of the network into a one-line error."""
        try:
            yield
        except self._faults as error:
            reason = getattr(error, "strerror", None) or " ".join(str(error).split())
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                advice = "Nothing was lost; free some disk space and run again."
            elif self.local:
                advice = "Check that it is a folder that you may write to."
            else:
                advice = "Check the bucket, the credentials and AWS_ENDPOINT_URL."
            raise LakeError(f"Cannot {action} the lake {self.url}: {reason.rstrip('.')}. {advice}") from None

    def read(self, path: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with self.guard("read"), suppress(FileNotFoundError):
            return self.fs.cat_file(self.full(path))
        return None

    def read_json(self, path: str) -> dict[str, Any] | None:
        """A JSON object, or None if there is no such file."""
        content = self.read(path)
        if content is None:
            return None
        with suppress(ValueError):
            if isinstance(record := json.loads(content), dict):
                return record
        raise self.damaged(path)

    def names(self, folder: str) -> list[str]:
        """What a folder holds, sorted, without the hidden files that Parquet readers skip too."""
        with self.guard("read"), suppress(FileNotFoundError, NotADirectoryError):
            names = (posixpath.basename(path.rstrip("/")) for path in self.fs.ls(self.full(folder), detail=False))
            return sorted(name for name in names if not name.startswith((".", "_")))
        return []

    def entries(self, folder: str) -> list[Entry]:
        """Every file below a folder."""
        with self.guard("read"):
            found = self.fs.find(self.full(folder), detail=True)
        return [
            Entry(
                path.removeprefix(f"{self.root}/"),
                info["size"],
                info["mtime"] if self.local else info["LastModified"].timestamp(),
            )
            for path, info in found.items()
        ]

    def create(self) -> None:
        """Make the lake, if this is its first write."""
        if not self._created and not self._check_format():
            self._publish({FORMAT_FILE: to_json({"format": FORMAT})})
        self._created = True

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files. All are staged before the first appears, so a full disk changes none. They appear in order."""
        if files:
            self.create()
            self._publish(files)

    def _publish(self, files: Mapping[str, bytes]) -> None:
        moves = {self.full(f"{STAGING}/{uuid4().hex}"): self.full(path) for path in files}
        with self.guard("write to"):
            if not self.local and len(files) == 1:
                self.fs.pipe_file(*moves.values(), *files.values())
                return
            try:
                for staged, content in zip(moves, files.values(), strict=True):
                    self._stage(staged, content)
                if self.local:
                    for path in moves.values():
                        Path(path).parent.mkdir(parents=True, exist_ok=True)
                for staged, path in moves.items():
                    self._move(staged, path)
            finally:
                for staged in moves:
                    with suppress(*self._faults):
                        self.fs.rm_file(staged)

    def _stage(self, path: str, content: bytes) -> None:
        if not self.local:
            self.fs.pipe_file(path, content)
            return
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def _move(self, staged: str, path: str) -> None:
        if self.local:
            Path(staged).replace(path)
        else:
            self.fs.cp_file(staged, path)

    def touch(self, path: str) -> None:
        """Mark a file as used just now, where that costs nothing."""
        if self.local:
            with suppress(OSError):
                os.utime(self.full(path))

    def remove(self, path: str) -> None:
        """Remove a file or a folder, if it is there."""
        with self.guard("remove from"), suppress(FileNotFoundError):
            self.fs.rm(self.full(path), recursive=True)

    def sweep(self, older_than_s: float = 3600) -> None:
        """Remove what killed runs left in staging."""
        for entry in self.entries(STAGING):
            if entry.modified < time.time() - older_than_s:
                self.remove(entry.path)
