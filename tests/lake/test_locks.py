import pytest

from wind.core.errors import LakeError
from wind.lake import locks


def test_a_stuck_lock_is_waited_for_once_and_not_by_every_site(lake, monkeypatch):
    waits, real = [], locks.FileLock
    monkeypatch.setattr(locks, "FileLock", lambda path, timeout: waits.append(timeout) or real(path, timeout=0))
    with locks.lock(lake.store, "table"):
        for _ in range(2):
            with pytest.raises(LakeError, match="_locks/table for over 120 s"), locks.lock(lake.store, "table"):
                pass
    for _ in range(2):
        with locks.lock(lake.store, "table"):
            pass
    assert waits == [120, 120, 0.2, 0.2, 120]
