"""The journal's rows of notices, of parts and of cancellations.

Such rows do not hide each other, so a file only adds its own. Which revision stands is worked out when they are used.
What is left to do here is the change that carries no revision: a row that is edited in place, or dropped from its list.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from wind.core.outage_lists import ACTIVE, CANCELLED
from wind.lake.journal import UNDATED, Floor, JournalRow, issue_time
from wind.lake.series import Merge


def _subject(row: JournalRow) -> tuple[object, ...]:
    return (row.notice,) if row.notice else (row.unit, row.kind, row.start)


def _is_dated_by_its_file(row: JournalRow) -> bool:
    """Whether it is of a notice with neither revisions nor dates, of which each file gives a whole new version."""
    return bool(row.notice) and row.revision is None and not row.is_dated


def _corrects(new: JournalRow, old: JournalRow) -> bool:
    """Whether a file's new row takes the place of a row of the same subject that the file does not have."""
    is_edit = new.file == old.file and old.listed
    if new.is_dated and new.known_from < old.known_from and not is_edit:
        return False
    if not new.notice:
        return is_edit or (new.status != old.status and new.end == old.end)
    if new.revision != old.revision:
        return False
    if _is_dated_by_its_file(new):
        return True
    if new.is_dated and new.known_from != old.known_from:
        return is_edit and new.revision is not None
    # Another file may hold further periods of the same revision.
    overlaps = new.unit == old.unit and new.start < old.end and old.start < new.end
    return is_edit or overlaps or new.status == CANCELLED


def _correct(old: JournalRow, new: JournalRow, same_subject: list[JournalRow], now: int) -> None:
    """Withdraw ``old``, and let ``new`` count from the same time."""
    is_revised = bool(old.notice) and any(other.known_from > old.known_from for other in same_subject)
    if old.is_dated and new.known_from > old.known_from:
        old.withdraw(new.known_from, "dated")
    elif old.is_dated and (old.end <= now or is_revised):
        # It bears on no forecast to come, so the record of the past is corrected.
        old.withdraw(old.known_from, "dated")
    else:
        old.withdraw(now, "edited")
        new.late = old.is_dated


def _unseen(own: list[JournalRow], stored: list[JournalRow], file: str, now: int) -> list[JournalRow]:
    """The file's rows that are to be added. One that another file has too is added if this file could yet drop it."""
    listed = {row.says for row in stored if row.file == file and row.listed}
    over = {row.says for row in stored if row.end <= now and not row.withdrawn and not _is_dated_by_its_file(row)}
    seen = listed | over
    renewed = {row.notice for row in own if _is_dated_by_its_file(row) and row.says not in seen}
    return [row for row in own if row.says not in seen or row.notice in renewed]


def merge_notices(
    stored: list[JournalRow], own: list[JournalRow], merge: Merge, *, file: str, now: int, whole: bool
) -> list[JournalRow]:
    """The rows that a file with the rows ``own`` adds. It marks the ``stored`` ones, and counts in ``merge``."""
    says = {row.says for row in own}
    standing = {row.says: row for row in stored if not row.withdrawn}
    by_subject: dict[tuple[object, ...], list[JournalRow]] = defaultdict(list)
    for row in stored:
        by_subject[_subject(row)].append(row)

    added = _unseen(own, stored, file, now)
    merge.unchanged += len(own) - len(added)
    for new in added:
        same_subject = by_subject[_subject(new)]
        outdated = [
            old
            for old in same_subject
            if old.says in standing and (old.says not in says or _is_dated_by_its_file(old)) and _corrects(new, old)
        ]
        for old in outdated:
            if old.withdrawn_at in (UNDATED, now):
                _correct(old, new, same_subject, now)
        if new.says in standing:
            # A copy must not count from earlier than the row that it repeats.
            new.late = standing[new.says].late
            merge.unchanged += 1
        elif outdated:
            merge.corrected += 1
        else:
            merge.added += 1

    for old in stored:
        if old.file == file and old.listed and old.says not in says:
            old.listed = False
            if whole and not old.withdrawn and old.status == ACTIVE and old.end > now:
                # What is past stays: a list of coming outages drops those that are over.
                old.withdraw(now, "dropped")
                if not any(_subject(new) == _subject(old) for new in added):
                    merge.corrected += 1
    return added


def as_declared(stored: list[JournalRow], floor: Floor, in_advance: bool) -> Iterator[JournalRow]:
    """The rows with the times from which and until which they count."""
    for stored_row in stored:
        row = replace(stored_row, known_from=stored_row.counts_from(floor, in_advance))
        if not row.withdrawn or row.status == CANCELLED:
            yield row
            continue
        if row.withdrawal == "dropped" and row.start < row.withdrawn_at:
            yield replace(row, end=row.withdrawn_at)
            row.start = row.withdrawn_at
        if row.withdrawal == "dated":
            yield replace(row, known_until=row.withdrawn_at)
        elif row.is_dated:
            yield replace(row, known_until=issue_time(row.withdrawn_at, floor))
        elif row.notice:
            # It never counts, but the revisions that it replaced stay replaced.
            yield replace(row, status=CANCELLED)
