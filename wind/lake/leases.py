"""Leases on S3, made of conditional writes, and the reads and writes of those who hold one.

A lease is an object that names its owner. The owner rewrites it every sixth of ``LEASE_S``, and anyone who has seen it
unchanged for all of ``LEASE_S`` may take it, so no two machines' clocks are compared.

Two things keep a holder that has lost its lease from writing. Before each write the lease must have been renewed within
half of ``LEASE_S``. And a file that was read under the lease is replaced only if it is still the one that was read,
which also stops a request that was held up on its way.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any
from uuid import uuid4

from wind.core.errors import LakeError

LEASE_S = 60.0
_REFUSALS = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")
MOST_KEYS_PER_DELETE = 1000
"""S3's limit."""
_proven: set[tuple[int, str]] = set()
"""The connections and buckets that have refused a conditional write in this process."""
_held: ContextVar[tuple["Lease", ...]] = ContextVar("leases", default=())


def _lost(path: str) -> LakeError:
    return LakeError(
        f"This run lost its turn at s3://{path} to another, so it wrote no more. "
        "Check this machine's connection to the server; the next run does the work."
    )


def _call(fs: Any, operation: str, path: str, **arguments: Any) -> dict[str, Any] | None:
    """The server's answer; None if the object is missing or a condition does not hold."""
    bucket, key, _ = fs.split_path(path)
    try:
        return fs.call_s3(operation, Bucket=bucket, Key=key, **arguments)
    except OSError as error:
        if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") in (*_REFUSALS, "404"):
            return None
        raise


def _tag(fs: Any, path: str) -> str | None:
    answer = _call(fs, "head_object", path)
    return answer["ETag"] if answer else None


def _look(fs: Any, path: str) -> tuple[str | None, bytes | None]:
    """An object's tag and content. The tag is read first, so it is never the newer of the two."""
    with suppress(FileNotFoundError):
        if tag := _tag(fs, path):
            return tag, fs.cat_file(path)
    return None, None


def _put(fs: Any, path: str, content: bytes, tag: str | None) -> str | None:
    """Replace the object that has ``tag``, or make it if that is None. Returns its new tag, or None if refused."""
    answer = _call(fs, "put_object", path, Body=content, **({"IfMatch": tag} if tag else {"IfNoneMatch": "*"}))
    return answer["ETag"] if answer else None


class Lease:
    """One holder's claim. ``owner`` must be used by no other, ever."""

    def __init__(self, fs: Any, path: str, owner: str, guards_files: bool = True) -> None:
        self.fs = fs
        self.path = path
        self.owner = owner.encode()
        self.files: dict[str, str | None] | None = {} if guards_files else None
        """The tag of each file that was read under the lease."""
        self._tag: str | None = None
        self._renewed = -float("inf")
        self._lost = False
        self._renewing = threading.Lock()

    def _claim(self, tag: str | None) -> bool:
        began = time.monotonic()
        if new := _put(self.fs, self.path, b"%s\n%s" % (self.owner, uuid4().hex.encode()), tag):
            self._tag = new
            self._renewed = began
        return new is not None

    def _holder(self) -> tuple[str | None, bytes | None]:
        tag, content = _look(self.fs, self.path)
        return tag, content and content.partition(b"\n")[0]

    def take(self, deadline: float, dead: str = "") -> bool:
        """Wait for the lease until the monotonic time ``deadline``. One of the owner ``dead`` is taken at once."""
        seen = None
        since = time.monotonic()
        while not self._claim(None):
            tag, holder = self._holder()
            if tag != seen:
                seen = tag
                since = time.monotonic()
            # It is ours already if the client repeated a request that had gone through.
            free = holder in (self.owner, dead.encode()) or time.monotonic() - since > LEASE_S
            if tag and free and self._claim(tag):
                break
            if time.monotonic() > deadline:
                return False
            time.sleep(LEASE_S / 120)
        self._prove_server()
        return True

    def _prove_server(self) -> None:
        """Some servers ignore conditions, so that everybody holds the lease. Making it a second time must fail."""
        bucket = self.fs.split_path(self.path)[0]
        if (id(self.fs), bucket) in _proven:
            return
        if self._claim(None):
            _call(self.fs, "delete_object", self.path)
            raise LakeError(
                f"The server of s3://{bucket} ignores conditional writes (If-None-Match), so runs could overwrite each "
                "other's files. Keep the lake on a server that honours them, or on a disk."
            )
        _proven.add((id(self.fs), bucket))

    def renew(self) -> None:
        """Extend the lease. A refusal may be a passing conflict or our own repeated request, so it is looked into."""
        with self._renewing:
            if self._lost or self._claim(self._tag):
                return
            tag, holder = self._holder()
            self._lost = holder != self.owner
            if not self._lost:
                self._claim(tag)

    def _fresh(self) -> bool:
        return not self._lost and time.monotonic() - self._renewed < LEASE_S / 2

    def check(self) -> None:
        """Raise an error unless the lease is surely still ours."""
        if not self._fresh():
            self.renew()
        if not self._fresh():
            raise _lost(self.path)

    def _release(self) -> None:
        self.renew()
        if self._fresh():
            try:
                _call(self.fs, "delete_object", self.path, IfMatch=self._tag)
            except OSError:
                # Not every server deletes on a condition.
                self.check()
                _call(self.fs, "delete_object", self.path)

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Renew a lease that has been taken while the block runs, and then give it up."""
        released = threading.Event()

        def keep() -> None:
            while not released.wait(LEASE_S / 6):
                with suppress(Exception):
                    self.renew()

        keeper = threading.Thread(target=keep, daemon=True)
        token = _held.set((*_held.get(), self))
        keeper.start()
        try:
            yield
        finally:
            _held.reset(token)
            released.set()
            keeper.join()
            with suppress(Exception):
                self._release()


def _guarded_files() -> dict[str, str | None] | None:
    return next((lease.files for lease in _held.get() if lease.files is not None), None)


def read(fs: Any, path: str) -> bytes | None:
    """An object's content."""
    if (files := _guarded_files()) is None:
        return fs.cat_file(path)
    files[path], content = _look(fs, path)
    return content


def write(fs: Any, path: str, content: bytes) -> None:
    """Write an object, unless a lease of this thread has been lost."""
    for lease in _held.get():
        lease.check()
    if (files := _guarded_files()) is None or path not in files:
        fs.pipe_file(path, content)
        return
    for _ in range(3):
        if tag := _put(fs, path, content, files[path]):
            break
        tag, stored = _look(fs, path)
        if stored == content:
            break
    else:
        raise _lost(path)
    files[path] = tag


def remove(fs: Any, path: str) -> None:
    """Remove an object, or all below a prefix, unless a lease of this thread has been lost."""
    for lease in _held.get():
        lease.check()
    (_guarded_files() or {}).pop(path, None)
    bucket = fs.split_path(path)[0]
    keys = [fs.split_path(found)[1] for found in fs.find(path)]
    for first in range(0, len(keys), MOST_KEYS_PER_DELETE):
        objects = [{"Key": key} for key in keys[first : first + MOST_KEYS_PER_DELETE]]
        # s3fs would discard the refusals, which come in an answer of 200.
        answer = fs.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": objects, "Quiet": True})
        for refusal in answer.get("Errors", ()):
            if refusal.get("Code") != "NoSuchKey":
                raise OSError(f"{refusal.get('Code')} for {refusal.get('Key')}")
