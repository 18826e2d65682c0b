"""Orders one key's changes within a transaction, or at one point in a log. This module runs on the executors."""

from itertools import groupby, pairwise

from medallion_lake.history.changes.ordering.arrival_order import LoggedChange, arrival_key, sort_by_arrival


def sort_within_transaction(changes: list[LoggedChange]) -> list[LoggedChange]:
    """Takes changes in the order in which the connector read them, and returns them sorted and without duplicates."""
    if len(changes) == 1:
        return changes
    passes = _read_passes(changes)

    def event_order(change: LoggedChange) -> tuple[int, str]:
        return passes[change.position.event], change.position.event

    events = groupby(sorted(changes, key=event_order), key=event_order)
    return [change for _, event_changes in events for change in _sort_within_event(list(event_changes))]


def _read_passes(changes: list[LoggedChange]) -> dict[str, int]:
    """
    Maps each event to the number of the connector's last pass over the transaction that included the event.

    After a failover, the connector may read a transaction again at different log coordinates.
    """
    passes = {changes[0].position.event: 0}
    seen = set[str]()
    number = 0
    for before, change in pairwise(changes):
        seen.add(before.fingerprint)
        position = change.position
        moved_back = position.event not in passes and position.event < before.position.event
        if moved_back and (position.binlog_file != before.position.binlog_file or change.fingerprint in seen):
            number += 1
        passes[position.event] = number
    return passes


def _sort_within_event(changes: list[LoggedChange]) -> list[LoggedChange]:
    has_several_rows = len({change.position.coordinates for change in changes}) > 1
    ordered = _drop_replayed_rows(changes) if has_several_rows else changes

    def order(change: LoggedChange) -> tuple[str, int, str]:
        return change.position.sequence, change.position.read_micros or 0, change.position.coordinates

    ties = groupby(sorted(ordered, key=order), key=order)
    ordered = [change for _, tied in ties for change in sort_by_arrival(list(tied))]
    for before, change in pairwise(ordered):
        only_row_decides = order(before)[:2] == order(change)[:2] and order(before) != order(change)
        if only_row_decides and arrival_key(change.position) < arrival_key(before.position):
            before.is_uncertain = change.is_uncertain = True
    return ordered


def _drop_replayed_rows(changes: list[LoggedChange]) -> list[LoggedChange]:
    first_seen: dict[tuple[str, str, str], LoggedChange] = {}
    for change in changes:
        first_seen.setdefault((change.position.coordinates, change.position.sequence, change.fingerprint), change)
    kept = list(first_seen.values())
    if kept[-1].fingerprint != changes[-1].fingerprint and not changes[-1].position.sequence:
        # The last change may be an incomplete replay, or a later statement that restored an earlier value.
        kept[-1].is_uncertain = True
    return kept
