"""Orders changes that only Kafka's offset or a file's line can tell apart. The executors run this."""

import re
from collections import defaultdict
from dataclasses import dataclass

from medallion_lake.history.changes.ordering.position import Position


@dataclass(eq=False)
class LoggedChange:
    """One of a key's changes from Debezium."""

    position: Position
    micros: int
    kind: str
    """As the journal names it."""
    fingerprint: str
    """A hash of its kind and its values."""
    is_uncertain: bool = False
    """Whether its order among the others is only the likeliest."""

    @property
    def is_snapshot(self) -> bool:
        return self.kind == "read"


def sort_by_arrival(tied: list[LoggedChange]) -> list[LoggedChange]:
    """Returns them without later copies of a message."""
    # With nothing else to go by, a delete is the last.
    tied = sorted(tied, key=lambda change: (arrival_key(change.position), change.kind == "delete", change.fingerprint))
    if len({change.fingerprint for change in tied}) == 1:
        return tied[:1]
    files = defaultdict[str, list[LoggedChange]](list)
    for change in tied:
        if change.position.line is not None:
            files[change.position.file].append(change)
    # One file or partition that has all of them shows their order.
    complete_files = [file_changes for file_changes in files.values() if _contains_all(file_changes, tied)]
    chosen = max(complete_files, key=len) if complete_files else tied
    ordered = _drop_duplicates(chosen)
    # A message that equals an earlier one may be a copy, or the same change made again within one tick of the clock.
    if not complete_files or ordered[-1].fingerprint != chosen[-1].fingerprint:
        for change in ordered:
            change.is_uncertain = True
    return ordered


def arrival_key(position: Position) -> tuple[str, str, int]:
    """Returns a key to sort by. Numbers in a file's name count by their value."""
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
        # A transform may make several changes of one message, and earlier releases stored no digest.
        first_seen.setdefault(
            (change.position.digest, change.fingerprint) if change.position.digest else change, change
        )
    return list(first_seen.values())
