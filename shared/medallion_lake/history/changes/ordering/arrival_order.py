"""Orders changes that only Kafka's offset or a file's line can tell apart. The executors run this."""

import re
from collections import defaultdict
from dataclasses import dataclass

from medallion_lake.history.changes.ordering.position import Position


@dataclass(eq=False)
class Change:
    """One of a key's changes from Debezium."""

    position: Position
    micros: int
    kind: str
    """As the journal names it."""
    print: str
    """A hash of its kind and its values."""
    is_doubtful: bool = False
    """Whether its order among the others is only the likeliest."""

    @property
    def is_snapshot(self) -> bool:
        return self.kind == "read"


def in_arrival_order(tied: list[Change]) -> list[Change]:
    """Returns them without later copies of a message."""
    # With nothing else to go by, a delete is the last.
    tied = sorted(tied, key=lambda it: (arrival(it.position), it.kind == "delete", it.print))
    if len({change.print for change in tied}) == 1:
        return tied[:1]
    files = defaultdict[str, list[Change]](list)
    for change in tied:
        if change.position.line is not None:
            files[change.position.file].append(change)
    # One file or partition that has all of them shows their order.
    whole = [own for own in files.values() if _covers(own, tied)]
    chosen = max(whole, key=len) if whole else tied
    ordered = _without_copies(chosen)
    # A message that equals an earlier one may be a copy, or the same change made again within one tick of the clock.
    if not whole or ordered[-1].print != chosen[-1].print:
        for change in ordered:
            change.is_doubtful = True
    return ordered


def arrival(position: Position) -> tuple[str, str, int]:
    """Returns a key to sort by. Numbers in a file's name count by their value."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), position.file), position.file, position.line or 0


def _covers(own: list[Change], tied: list[Change]) -> bool:
    digests, prints = {it.position.digest for it in own}, {it.print for it in own}
    return all(it.position.digest in digests and it.print in prints for it in tied)


def _without_copies(changes: list[Change]) -> list[Change]:
    firsts: dict[object, Change] = {}
    for change in changes:
        # A transform may make several changes of one message, and earlier releases stored no digest.
        firsts.setdefault((change.position.digest, change.print) if change.position.digest else change, change)
    return list(firsts.values())
