"""Opening files and archives. What a file is follows from its first bytes, not from its name."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Literal, cast

from wind.core.errors import InputError
from wind.readers import limits
from wind.readers.log import NoRowsError, NoTableError
from wind.readers.paths import data_files

_GZIP, _ZIP, _PARQUET, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_GRIDS = (b"GRIB", b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"')
_FOREIGN = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"SQLite format": "an SQLite database",
    b'"TOB': "a binary Campbell table",
    b"PK\x05\x06": "an empty zip archive",
}
# An encrypted or oddly compressed zip member raises one of the last two.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, NotImplementedError)


@dataclass(frozen=True)
class InputFile:
    """A file, or a member of an archive."""

    name: str
    opener: Callable[[], IO[bytes]]
    member: bool = False


@dataclass(frozen=True)
class Content:
    """An open source, past any gzip wrapping."""

    stream: IO[bytes]
    kind: Literal["text", "workbook", "parquet", "grid", "json"]
    gzipped: bool


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, UnicodeDecodeError) as error:
        if isinstance(error, PermissionError | FileNotFoundError):
            raise InputError(f"cannot be opened ({error.strerror}); check its path and permissions.") from None
        raise InputError(f"is damaged, cut short or encrypted ({error}); copy or export it again.") from None


def _too_large(what: str, limit: int) -> InputError:
    return InputError(f"{what} more than the limit of {limit / 2**30:g} GiB; split it into smaller files.")


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/workbook.") or name == "content.xml" for name in archive.namelist())


@contextmanager
def sources_in(path: Path) -> Iterator[list[InputFile]]:
    """The file itself, or the data files in it if it is a zip archive."""
    with _damage_explained():
        if not path.is_file():
            raise InputError("is not a regular file; save the data to a file and name that.")
        with path.open("rb") as stream:
            start = stream.read(4)
        if path.stat().st_size > limits.FILE_BYTES and start not in _GRIDS:
            raise _too_large("holds", limits.FILE_BYTES)
        archive = zipfile.ZipFile(path) if start == _ZIP else None
    try:
        if archive is None or _is_workbook(archive):
            yield [InputFile(str(path), lambda: path.open("rb"))]
        else:
            yield _members(path, archive)
    finally:
        if archive is not None:
            archive.close()


def _members(path: Path, archive: zipfile.ZipFile) -> list[InputFile]:
    wanted = set(data_files(map(PurePosixPath, archive.namelist())))
    members = [info for info in archive.infolist() if PurePosixPath(info.filename) in wanted]
    if not members:
        raise InputError("the archive holds no data file; expected delimited text, xlsx or Parquet in it.")
    if len(members) > limits.ARCHIVE_MEMBERS:
        raise InputError(f"the archive holds more than the limit of {limits.ARCHIVE_MEMBERS:,} files; split it.")
    if sum(info.file_size for info in members) > limits.UNPACKED_BYTES:
        raise _too_large("unpacks to", limits.UNPACKED_BYTES)

    def source(info: zipfile.ZipInfo) -> InputFile:
        def opener() -> IO[bytes]:
            try:
                return archive.open(info)
            except ValueError as error:
                raise zipfile.BadZipFile(error) from None

        return InputFile(f"{path}/{info.filename}", opener, member=True)

    return [source(info) for info in sorted(members, key=lambda info: info.filename)]


def _check_size(stream: IO[bytes], text: bool) -> None:
    """Run through the bytes without parsing them, so that too large a source is refused in seconds."""
    size = feeds = returns = 0
    while block := stream.read(2 * limits.LINE_CHARACTERS):
        size += len(block)
        if size > limits.UNPACKED_BYTES:
            raise _too_large("unpacks to", limits.UNPACKED_BYTES)
        if text:
            ends = block.count(b"\n"), block.count(b"\r")
            feeds, returns = feeds + ends[0], returns + ends[1]
            if len(block) > limits.LINE_CHARACTERS and not any(ends):
                raise InputError(f"has a line of more than {limits.LINE_CHARACTERS:,} characters; export it as CSV.")
            if max(feeds, returns) > limits.ROWS:
                raise InputError(f"has more than the limit of {limits.ROWS:,} lines; split it into smaller files.")
    stream.seek(0)


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(512)
    stream.seek(0)
    return start


@contextmanager
def opened(source: InputFile) -> Iterator[Content]:
    """Open a source, check it against the limits, and say what it holds."""
    with _damage_explained(), source.opener() as raw:
        gzipped = _peek(raw).startswith(_GZIP)
        stream = cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if gzipped else raw
        start = _peek(stream)
        if not start:
            raise NoRowsError("is empty; export it again.")
        foreign = next((what for magic, what in _FOREIGN.items() if start.startswith(magic)), None)
        if foreign or start.startswith(_GZIP) or start[257:262] == b"ustar":
            what = foreign or "a tar archive or packed twice"
            raise NoTableError(f"is {what}; unpack or convert it to delimited text, xlsx or Parquet.")
        if start.startswith(_GRIDS):
            if gzipped:
                _check_size(stream, text=False)
            yield Content(stream, "grid", gzipped)
            return
        if _JSON.match(start):
            yield Content(stream, "json", gzipped)
            return
        if not start.startswith((_ZIP, _OLD_EXCEL, _PARQUET)):
            _check_size(stream, text=True)
            yield Content(stream, "text", gzipped)
            return
        if gzipped or source.member:
            _check_size(stream, text=False)
            stream = io.BytesIO(stream.read())
        if start.startswith(_ZIP) and not _is_workbook(zipfile.ZipFile(stream)):
            raise InputError("is an archive inside an archive; unpack the outer one first.")
        stream.seek(0)
        yield Content(stream, "parquet" if start.startswith(_PARQUET) else "workbook", gzipped)
