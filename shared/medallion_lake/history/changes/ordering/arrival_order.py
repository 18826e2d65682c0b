"""Orders changes that only a Kafka offset or a line number can distinguish. This module runs on the executors."""

import re
from collections import defaultdict
from dataclasses import dataclass

from medallion_lake.history.changes.ordering.position import Position


@dataclass(eq=False)
class LoggedChange:
    """One Debezium change to a key, with only the fields that ordering needs."""

    position: Position
    micros: int
    """The database's time for the change, in microseconds since 1970."""
    kind: str
    """The change's `__kind` in the journal."""
    fingerprint: str
    """A hash of the change's kind and values."""
    is_uncertain: bool = False
    """Whether the change's order among the key's other changes is only a best guess."""

    @property
    def is_snapshot(self) -> bool:
        return self.kind == "read"


def sort_by_arrival(tied: list[LoggedChange]) -> list[LoggedChange]:
    """Returns the changes in the order of their arrival, without later duplicates of a message."""
    # If the arrival order is also tied, a delete sorts last.
    tied = sorted(tied, key=lambda change: (arrival_key(change.position), change.kind == "delete", change.fingerprint))
    if len({change.fingerprint for change in tied}) == 1:
        return tied[:1]
    files = defaultdict[str, list[LoggedChange]](list)
    for change in tied:
        if change.position.line is not None:
            files[change.position.file].append(change)
    # If one file or partition contains all of the changes, its order is used.
    complete_files = [file_changes for file_changes in files.values() if _contains_all(file_changes, tied)]
    chosen = max(complete_files, key=len) if complete_files else tied
    ordered = _drop_duplicates(chosen)
    # A message that equals an earlier message may be a duplicate, or the same change made again within one clock tick.
    if not complete_files or ordered[-1].fingerprint != chosen[-1].fingerprint:
        for change in ordered:
            change.is_uncertain = True
    return ordered


def arrival_key(position: Position) -> tuple[str, str, int]:
    """Returns a sort key for the order of arrival. Numbers in a file name are compared numerically."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), position.file), position.file, position.line or 0


def _contains_all(file_changes: list[LoggedChange], tied: list[LoggedChange]) -> bool:
    digests, fingerprints = (
        {change.position.digest for change in file_changes},
        {change.fingerprint for change in file_changes},
    )
    return all(change.position.digest in digests and change.fingerprint in fingerprints for change in tied)


def _drop_duplicates(changes: list[LoggedChange]) -> list[LoggedChange]:
    first_seen: dict[object, LoggedChange] = {}
    for change in changes:
        # A transform may turn one message into several changes, and earlier releases stored no digest.
        first_seen.setdefault(
            (change.position.digest, change.fingerprint) if change.position.digest else change, change
        )
    return list(first_seen.values())
