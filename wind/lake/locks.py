"""Locks that die with their process, and that nobody waits for without end.

On a disk the kernel holds the lock. On S3 the kernel's lock orders the processes of one machine, and a lease, renewed
while its holder lives, orders the machines.
"""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from wind.core.errors import LakeError
from wind.core.state import fingerprint
from wind.core.times import parse_duration
from wind.lake import edits
from wind.lake.leases import Lease
from wind.lake.store import Store

LOCKS = "_locks"
EDIT_LOCK = "edit"
"""Held while a ``LakeEdit`` is carried out. No other lock is taken under it."""
WAIT_S = 120.0
SLOW_WAIT_S = 1800.0
STUCK_WAIT_S = 0.2
WAIT_VARIABLE = "WIND_LOCK_WAIT"

_stuck_until: dict[str, float] = {}
"""A lock that was waited for in vain is only tried for a while: a fleet's sites must not wait for it one by one."""


def _patience(slow: bool) -> float:
    if given := os.environ.get(WAIT_VARIABLE):
        return parse_duration(given, WAIT_VARIABLE).total_seconds()
    return SLOW_WAIT_S if slow else WAIT_S


def _lease(store: Store, place: str, local: Path, deadline: float, slow: bool) -> Lease:
    """Take the lease. We hold this machine's kernel lock, so whoever last noted a name beside it is gone."""
    note = local.with_suffix(".owner")
    host = f"{socket.gethostname()} "
    dead = note.read_text() if note.exists() else ""
    lease = Lease(store.fs, place, f"{host}{uuid4().hex}", guards_files=not slow)
    note.write_bytes(lease.owner)
    if not lease.take(deadline, dead if dead.startswith(host) else ""):
        raise Timeout(place)
    return lease


@contextmanager
def lock(store: Store, name: str, *, slow: bool = False, wait_s: float | None = None) -> Iterator[None]:
    """Wait for the lock ``name`` and hold it, against other threads too. It cannot be taken twice.

    A ``slow`` lock is held over long work, such as training, and is waited for longer, unless ``wait_s`` says how long.
    """
    store.create()
    place = store.full(f"{LOCKS}/{name}")
    began = time.monotonic()
    patience = _patience(slow) if wait_s is None else wait_s
    known_stuck = began < _stuck_until.get(place, 0)
    wait = min(patience, STUCK_WAIT_S) if known_stuck else patience
    with ExitStack() as held:
        with store.guard("write to"):
            path = Path(place) if store.local else Path.home() / ".cache" / "windlake" / "locks" / fingerprint(place)
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                held.enter_context(FileLock(path, timeout=wait))
                if not store.local:
                    held.enter_context(_lease(store, place, path, began + wait, slow).kept())
            except Timeout:
                if not known_stuck:
                    _stuck_until[place] = time.monotonic() + 2 * patience
                raise LakeError(
                    f"Another run has held the lock {store.url}/{LOCKS}/{name} for over {patience:g} s. "
                    f"End that run if it is stuck, or wait longer by setting {WAIT_VARIABLE}."
                ) from None
        _stuck_until.pop(place, None)
        # The lock's last holder may have died in the middle of an edit of the files that it guards.
        if name == EDIT_LOCK:
            edits.finish(store)
        else:
            finish_edit(store)
        yield


def finish_edit(store: Store) -> None:
    """Wait for an edit that is under way, or finish one whose process has died."""
    if edits.is_unfinished(store):
        with lock(store, EDIT_LOCK):
            pass


def wait_out(store: Store, prefix: str) -> None:
    """Return once everyone who now holds a lock whose name starts with ``prefix`` has let go of it."""
    for name in store.names(LOCKS):
        if name.startswith(prefix):
            with lock(store, name):
                pass
