"""Orders one key's changes within a transaction, or at one place of a log. The executors run this."""

from itertools import groupby, pairwise

from medallion_lake.history.changes.ordering.arrival_order import Change, arrival, in_arrival_order


def in_transaction_order(changes: list[Change]) -> list[Change]:
    """Takes them in the order in which the connector read them, and returns them without copies."""
    if len(changes) == 1:
        return changes
    readings = _readings(changes)

    def event_order(change: Change) -> tuple[int, str]:
        return readings[change.position.event], change.position.event

    events = groupby(sorted(changes, key=event_order), key=event_order)
    return [change for _, own in events for change in _in_event_order(list(own))]


def _readings(changes: list[Change]) -> dict[str, int]:
    """
    After a failover, the connector may read a transaction again at other places. Returns, for each event, the number
    of the last reading that has it.
    """
    readings, seen, number = {changes[0].position.event: 0}, set[str](), 0
    for before, change in pairwise(changes):
        seen.add(before.print)
        position = change.position
        is_back = position.event not in readings and position.event < before.position.event
        if is_back and (position.binlog_file != before.position.binlog_file or change.print in seen):
            number += 1
        readings[position.event] = number
    return readings


def _in_event_order(changes: list[Change]) -> list[Change]:
    has_several_rows = len({it.position.place for it in changes}) > 1
    ordered = _without_replayed_rows(changes) if has_several_rows else changes

    def order(change: Change) -> tuple[str, int, str]:
        return change.position.sequence, change.position.read_micros or 0, change.position.place

    ties = groupby(sorted(ordered, key=order), key=order)
    ordered = [change for _, tied in ties for change in in_arrival_order(list(tied))]
    for before, change in pairwise(ordered):
        only_row_decides = order(before)[:2] == order(change)[:2] and order(before) != order(change)
        if only_row_decides and arrival(change.position) < arrival(before.position):
            before.is_doubtful = change.is_doubtful = True
    return ordered


def _without_replayed_rows(changes: list[Change]) -> list[Change]:
    firsts: dict[tuple[str, str, str], Change] = {}
    for change in changes:
        firsts.setdefault((change.position.place, change.position.sequence, change.print), change)
    kept = list(firsts.values())
    if kept[-1].print != changes[-1].print and not changes[-1].position.sequence:
        # The last may be a replay that was cut short, or a later statement that put an earlier value back.
        kept[-1].is_doubtful = True
    return kept
