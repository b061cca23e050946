"""Locks that die with their process.

On a disk the kernel holds the lock. On S3 the kernel's lock orders the processes of one machine, and a lease, renewed
while its holder lives, orders the machines.
"""

import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from wind.core.errors import LakeError
from wind.core.state import fingerprint
from wind.lake.store import Store

LOCKS = "_locks"
LEASE_S = 60.0


@contextmanager
def lock(store: Store, name: str) -> Iterator[None]:
    """Wait for the lock ``name`` and hold it, against other threads too. It cannot be taken twice."""
    store.create()
    place = store.full(f"{LOCKS}/{name}")
    with ExitStack() as held:
        with store.guard("write to"):
            path = Path(place) if store.local else Path.home() / ".cache" / "windlake" / "locks" / fingerprint(place)
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(path))
            if not store.local:
                held.enter_context(_lease(store, place, f"{socket.gethostname()} {path}"))
        yield


def _put(store: Store, path: str, owner: str, **condition: str) -> str | None:
    """Write the lease if ``condition`` holds, and return its new tag."""
    bucket, key, _ = store.fs.split_path(path)
    try:
        body = f"{owner}\n{uuid.uuid4().hex}".encode()
        return store.fs.call_s3("put_object", Bucket=bucket, Key=key, Body=body, **condition)["ETag"]
    except OSError as error:
        code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
        if code in ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"):
            return None
        raise


def _take(store: Store, path: str, owner: str) -> str:
    seen, since = None, time.monotonic()
    while (tag := _put(store, path, owner, IfNoneMatch="*")) is None:
        with suppress(FileNotFoundError):
            current = store.fs.info(path)["ETag"]
            if current != seen:
                seen, since = current, time.monotonic()
            # We hold this machine's kernel lock, so a lease in this machine's name has lost its holder.
            ours = store.fs.cat_file(path).startswith(f"{owner}\n".encode())
            if (ours or time.monotonic() - since > LEASE_S) and (tag := _put(store, path, owner, IfMatch=current)):
                break
        time.sleep(LEASE_S / 120)
    return tag


@contextmanager
def _lease(store: Store, path: str, owner: str) -> Iterator[None]:
    tag: str | None = _take(store, path, owner)
    released = threading.Event()

    def renew() -> None:
        nonlocal tag
        while tag and not released.wait(LEASE_S / 6):
            with suppress(LakeError), store.guard("write to"):
                tag = _put(store, path, owner, IfMatch=tag)

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        if tag:
            with suppress(LakeError), store.guard("write to"):
                store.fs.rm_file(path)
