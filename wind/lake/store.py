"""The lake's files. A file appears whole or not at all, whenever the process dies."""

import errno
import io
import json
import os
import posixpath
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from uuid import uuid4

from wind.core.errors import LakeError, install_advice
from wind.lake import leases
from wind.lake.exchange import can_exchange, exchange

FORMAT = 2
FORMAT_FILE = "format.json"
STAGING = "_staging"


class Damaged(LakeError):
    """A file of the lake cannot be decoded."""


class StoredFile(NamedTuple):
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
    """Bytes by relative path, in a folder or under an ``s3://`` URL. Nothing is created before the first write.

    Only a check of the lake opens it ``leniently``, which lets a damaged ``format.json`` pass.
    """

    def __init__(self, url: str | Path, *, leniently: bool = False) -> None:
        text = str(url).removeprefix("file://")
        self.local = "://" not in text
        self._faults: tuple[type[Exception], ...] = (OSError,)
        if self.local:
            self.url = self.root = Path(text).expanduser().resolve().as_posix()
        else:
            self.url = text.rstrip("/")
            self.root = self.url.removeprefix("s3://")
            self._connect()
        self._format = 0
        with suppress(Damaged) if leniently else nullcontext():
            self._format = self.stored_format()

    def _connect(self) -> None:
        if not self.url.startswith("s3://"):
            raise LakeError(f"The lake {self.url} is neither a folder nor an s3://BUCKET URL; give one of those.")
        import fsspec

        try:
            self.fs = fsspec.filesystem("s3", use_listings_cache=False)
            from botocore.exceptions import BotoCoreError, ClientError
        except ImportError:
            raise LakeError(f"The lake {self.url} needs the s3 extra; {install_advice('s3')}") from None
        self._faults = (OSError, BotoCoreError, ClientError)

    def stored_format(self) -> int:
        """The lake's format version; 0 if there is no lake yet."""
        record = self.read_json(FORMAT_FILE)
        if record is None:
            return 0
        version = record.get("format")
        if not isinstance(version, int):
            raise self.damaged(FORMAT_FILE)
        if version > FORMAT:
            raise LakeError(
                f"The lake {self.url} has format version {version}, newer than version {FORMAT} that this windlake "
                "reads; upgrade windlake."
            )
        return version

    def full(self, path: str) -> str:
        """The path that the file system knows."""
        if any(part in ("", ".", "..") or "\\" in part for part in path.split("/")):
            raise LakeError(f"{path!r} is not a path inside the lake {self.url}; use a plain name.")
        return f"{self.root}/{path}"

    def damaged(self, path: str) -> Damaged:
        """The error for a file that cannot be decoded."""
        return Damaged(f"{self.url}/{path} is damaged; restore it from a backup, or run wind check --repair.")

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
            return Path(self.full(path)).read_bytes() if self.local else leases.read(self.fs, self.full(path))
        return None

    def exists(self, path: str) -> bool:
        """Whether there is such a file."""
        if not self.local:
            return self.read(path) is not None
        with self.guard("read"):
            return Path(self.full(path)).is_file()

    def open(self, path: str) -> BinaryIO | None:
        """A file of which only parts may be needed, or None if there is no such file."""
        if not self.local:
            return None if (content := self.read(path)) is None else io.BytesIO(content)
        with self.guard("read"), suppress(FileNotFoundError):
            return Path(self.full(path)).open("rb", buffering=0)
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

    def names(self, folder: str | None = None) -> list[str]:
        """What a folder or the whole lake holds, sorted, without the hidden files that Parquet readers skip too."""
        place = self.root if folder is None else self.full(folder)
        with self.guard("read"), suppress(FileNotFoundError, NotADirectoryError):
            if self.local:
                names = os.listdir(place)  # noqa: PTH208 - a fleet's folders are too large for Path objects
            else:
                names = [posixpath.basename(path.rstrip("/")) for path in self.fs.ls(place, detail=False)]
            return sorted(name for name in names if not name.startswith((".", "_")))
        return []

    def entries(self, folder: str) -> list[StoredFile]:
        """Every file below a folder."""
        found = []
        with self.guard("read"):
            if self.local:
                for parent, _, names in os.walk(self.full(folder)):
                    for path in (Path(parent, name) for name in names):
                        with suppress(FileNotFoundError):
                            found.append((path.as_posix(), (stat := path.stat()).st_size, stat.st_mtime))
            else:
                listed = self.fs.find(self.full(folder), detail=True).items()
                found = [(path, info["size"], info["LastModified"].timestamp()) for path, info in listed]
        return sorted(StoredFile(path.removeprefix(f"{self.root}/"), size, modified) for path, size, modified in found)

    def create(self) -> None:
        """Make the lake, if this is its first write."""
        if not self._format:
            self._format = self.stored_format()
        if not self._format:
            self.upgrade()

    def upgrade(self) -> None:
        """Mark the lake as one of the present format, which an earlier windlake refuses to open."""
        if self._format < FORMAT:
            self._publish({FORMAT_FILE: to_json({"format": FORMAT})})
            self._format = FORMAT

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files. They appear in order. On a disk all are staged first, so a full one changes none."""
        if files:
            self.create()
            self._publish(files)

    def _draft(self) -> str:
        return self.full(f"{STAGING}/{uuid4().hex}")

    def _publish(self, files: Mapping[str, bytes]) -> None:
        with self.guard("write to"):
            if not self.local:
                for path, content in files.items():
                    leases.write(self.fs, self.full(path), content)
                return
            moves = {self._draft(): Path(self.full(path)) for path in files}
            try:
                for staged, content in zip(moves, files.values(), strict=True):
                    self._stage(staged, content)
                for target in moves.values():
                    target.parent.mkdir(parents=True, exist_ok=True)
                for staged, target in moves.items():
                    Path(staged).replace(target)
            finally:
                for staged in moves:
                    with suppress(OSError):
                        Path(staged).unlink()

    def _stage(self, path: str, content: bytes) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def move(self, path: str, to: str) -> None:
        """Give a file another path. On a disk that is one step; on S3 it is a copy and a removal."""
        with self.guard("write to"):
            if self.local:
                Path(self.full(to)).parent.mkdir(parents=True, exist_ok=True)
                Path(self.full(path)).replace(self.full(to))
            elif (content := self.read(path)) is not None:
                self.write({to: content})
                self.remove(path)

    @property
    def swaps_folders(self) -> bool:
        """Whether ``replace_folder`` works here."""
        with self.guard("write to"):
            return self.local and can_exchange(self.full(STAGING))

    def replace_folder(self, folder: str, name: str, content: bytes) -> None:
        """Replace all that a folder holds by one file, in one step."""
        draft = self._draft()
        with self.guard("write to"):
            try:
                self._stage(f"{draft}/{name}", content)
                exchange(draft, self.full(folder))
            finally:
                shutil.rmtree(draft, ignore_errors=True)

    def touch(self, path: str) -> None:
        """Mark a file as used just now, where that costs nothing."""
        if self.local:
            with suppress(OSError):
                os.utime(self.full(path))

    def remove(self, path: str) -> None:
        """Remove a file or a folder, if it is there."""
        with self.guard("remove from"), suppress(FileNotFoundError):
            if not self.local:
                leases.remove(self.fs, self.full(path))
            elif (place := Path(self.full(path))).is_dir():
                shutil.rmtree(place)
            else:
                place.unlink()

    def sweep(self, older_than_s: float = 3600) -> None:
        """Remove what killed runs left in staging."""
        for entry in self.entries(STAGING):
            if entry.modified < time.time() - older_than_s:
                self.remove("/".join(entry.path.split("/")[:2]))
