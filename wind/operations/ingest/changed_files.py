"""Which of a feed's configured files are new, changed or moved. Each file costs one ``stat``."""

import glob
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from wind.config.sites import Sources, given_options
from wind.core.errors import InputError
from wind.core.state import fingerprint
from wind.lake.records import Feed
from wind.readers.paths import listing

DIGEST_LETTERS = 8


def _options_digest(signature: str) -> str | None:
    """The last word of a signature. One that format 1 stored is a single digest of everything, and has none."""
    return signature.rpartition(" ")[2] if " " in signature else None


def _file_name(path: str) -> str:
    return path.rpartition(os.sep)[2]


@dataclass
class ChangedFiles:
    """A feed's configured files, compared with those that it remembers."""

    feed: Feed
    signatures: dict[str, str] = field(default_factory=dict)
    """Of the files that have not been read as they now are: the size, the time and a digest of the reader options."""
    unchanged: dict[str, str] = field(default_factory=dict)
    """The same of the other files."""
    modified_ns: dict[str, int] = field(default_factory=dict)
    """When each of the changed files was last written."""
    present: set[str] = field(default_factory=set)
    """All the files, changed or not."""
    former_paths: dict[str, str] = field(default_factory=dict)
    """For each file that has been moved, the path under which it was last read."""
    errors: dict[str, InputError] = field(default_factory=dict)
    """By the pattern that could not be listed."""

    def read_before(self) -> list[str]:
        """The changed files that have been read before, under this name or another."""
        known = [path for path in self.feed.files if path in self.signatures]
        unknown = [path for path in self.signatures if path not in self.feed.files]
        if unknown:
            # A file that was moved keeps its signature, and one that was copied keeps its name.
            signatures = set(self.feed.files.values())
            names = set(map(_file_name, self.feed.files))
            known += [path for path in unknown if self.signatures[path] in signatures or _file_name(path) in names]
        return known

    def options_changed(self) -> bool:
        """Whether a file was last read with other reader options."""
        before = {
            _options_digest(self.feed.files.get(self.former_paths.get(path, path), "")) for path in self.signatures
        }
        current = set(map(_options_digest, self.signatures.values()))
        return bool(before - current - {None})

    def newer_than(self, paths: list[str]) -> list[Path]:
        """The files that came after one of ``paths`` that format 1 read last.

        That format noted no corrections, so those files themselves must tell what they corrected.
        """
        order = list(self.feed.files)
        for path in paths:
            if path in self.feed.files and _options_digest(self.feed.files[path]) is None:
                later = order[order.index(path) :]
                return [Path(other) for other in later if other in self.present and other not in paths]
        return []


def _moves(changed: ChangedFiles, base: Path) -> Iterator[tuple[str, str]]:
    """The present and former path of each file that was renamed, or that moved with the config's folder."""
    unknown = [path for path in changed.signatures if path not in changed.feed.files]
    if not unknown:
        return
    vanished = [path for path in changed.feed.files if path not in changed.present]
    by_signature = {changed.feed.files[path]: path for path in vanished}
    by_name: dict[str, list[str]] = {}
    for path in vanished:
        by_name.setdefault(_file_name(path), []).append(path)
    root = base.resolve()
    for path in unknown:
        former = by_signature.get(changed.signatures[path])
        namesakes = by_name.get(_file_name(path), [])
        if namesakes:
            below_root = tuple(part for part in PurePath(os.path.relpath(path, root)).parts if part != os.pardir)
            same_place = [other for other in namesakes if PurePath(other).parts[-len(below_root) :] == below_root]
            former = same_place[-1] if same_place else former
        if former:
            yield path, former


def changed_files(sources: Sources, feed: Feed, base: Path, *, may_be_empty: bool) -> ChangedFiles:
    """Look at the files of ``sources``. With ``may_be_empty``, a folder or a glob without files is no error."""
    changed = ChangedFiles(feed)
    options = given_options(sources)
    digest = fingerprint(options)[:DIGEST_LETTERS]
    for pattern in sources.sources:
        allow_empty = may_be_empty and (glob.has_magic(pattern) or (base / pattern).is_dir())
        try:
            files = listing(pattern, base, allow_empty=allow_empty)
        except InputError as error:
            changed.errors[pattern] = error
            continue
        changed.present |= files.keys()
        for path, status in files.items():
            signature = f"{status.st_size} {status.st_mtime_ns} {digest}"
            remembered = feed.files.get(path)
            if remembered is None:
                is_unchanged = False
            elif _options_digest(remembered) is None:
                is_unchanged = remembered == fingerprint(status.st_size, status.st_mtime_ns, options)
            else:
                is_unchanged = remembered == signature
            if is_unchanged:
                changed.unchanged[path] = signature
            else:
                changed.signatures[path] = signature
                changed.modified_ns[path] = status.st_mtime_ns
    changed.former_paths = dict(_moves(changed, base))
    return changed
