"""
Sorts one key's Debezium changes into the database's order. This module runs on the executors.

Within one log, the log coordinates decide the order. A key's changes may come from several logs, for example after a
failover. Those logs are sorted in the order in which the connector read them.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from medallion_lake.history.changes.ordering.arrival_order import LoggedChange, arrival_key
from medallion_lake.history.changes.ordering.position import Position
from medallion_lake.history.changes.ordering.transaction_order import sort_within_transaction

_SECOND = 1_000_000
_DAY = 86_400 * _SECOND
# These two limits apply only to changes without the connector's read time, such as those that earlier releases stored.
_USUAL_CLOCK_SKEW = 300 * _SECOND
_LONGEST_SNAPSHOT = _DAY


@dataclass
class _ChangeGroup:
    """
    The changes that share a GTID or, without a GTID, share their log coordinates and time.

    A replayed change belongs to the same group as the original.
    """

    changes: list[LoggedChange]
    """The changes, in the order in which the connector read them."""

    def __post_init__(self) -> None:
        first = self.changes[0]
        self.position: Position = first.position
        self.is_snapshot = first.is_snapshot
        self.micros = first.micros
        self.coordinates = first.position.event
        self.read_micros = _read_micros(first)


@dataclass
class _Log:
    groups: list[_ChangeGroup] = field(default_factory=list)
    last: _ChangeGroup | None = None
    """The group with the highest log coordinates."""
    snapshot_coordinates: str = ""
    server: str = ""

    def add(self, group: _ChangeGroup) -> None:
        if not group.coordinates:
            group.coordinates = self.last.coordinates if self.last else ""
        elif not self.last or group.coordinates >= self.last.coordinates:
            self.last = group
        if group.is_snapshot and group.position.coordinates:
            self.snapshot_coordinates = max(self.snapshot_coordinates, group.coordinates)
        self.server = group.position.server or self.server
        self.groups.append(group)


def sort_by_log(changes: Iterable[LoggedChange]) -> list[LoggedChange]:
    """Returns the changes in order, without duplicates. Their times are adjusted so that they never decrease."""
    logs = [_Log()]
    for group in _sort_by_read_time(_group_changes(changes)):
        if _starts_new_log(group, logs[-1]):
            logs.append(_Log())
        logs[-1].add(group)
    groups = [group for log in logs for group in sorted(log.groups, key=_sort_key_in_log)]
    ordered = [change for group in groups for change in sort_within_transaction(group.changes)]
    _adjust_times(ordered)
    return ordered


def _read_micros(change: LoggedChange) -> int:
    return change.micros if change.position.read_micros is None else change.position.read_micros


def _group_changes(changes: Iterable[LoggedChange]) -> list[_ChangeGroup]:
    grouped = defaultdict[tuple[object, ...], list[LoggedChange]](list)
    for change in sorted(
        changes, key=lambda change: (_read_micros(change), change.position.text(), change.micros, change.fingerprint)
    ):
        position = change.position
        if position.transaction and position.coordinates:
            grouped[position.server, position.gtid].append(change)
        else:
            grouped[position.server, position.event, change.micros, change.is_snapshot].append(change)
    return [_ChangeGroup(members) for members in grouped.values()]


def _sort_by_read_time(groups: list[_ChangeGroup]) -> list[_ChangeGroup]:
    """
    Sorts the groups by the connector's read time, or by the database's time if the read time is missing.

    GTIDs correct this order unless both clocks contradict them, which happens after the GTID numbers are reset.
    """
    has_coordinates = any(group.coordinates for group in groups)
    series = defaultdict[str, list[tuple[int, _ChangeGroup]]](list)
    for group in groups:
        if not has_coordinates:
            # A connector whose log coordinates are not recognized may read several logs in parallel.
            group.read_micros = group.micros
        elif transaction := group.position.transaction:
            series[transaction[0]].append((transaction[1], group))
    for numbered in series.values():
        for (_, before), (_, group) in pairwise(sorted(numbered, key=lambda pair: pair[0])):
            if group.position.read_micros is None or group.micros >= before.micros:
                group.read_micros = max(group.read_micros, before.read_micros + 1)
    return sorted(groups, key=lambda group: (group.read_micros, group.micros, group.coordinates, not group.is_snapshot))


def _sort_key_in_log(group: _ChangeGroup) -> tuple[str, str, int, int, bool]:
    if not group.position.coordinates:
        # The group has borrowed the coordinates of the group read before it, and "~" sorts it after that group.
        sequence = "~"
    elif group.is_snapshot:
        sequence = ""
    else:
        sequence = group.position.sequence
    return group.coordinates, sequence, group.read_micros, group.micros, not group.is_snapshot


def _starts_new_log(group: _ChangeGroup, log: _Log) -> bool:
    """
    Returns whether the group, which was read after all groups in `log`, belongs to a different log.

    It also flags the changes whose order the messages do not determine.
    """
    last = log.last
    server = group.position.server
    if not (last and group.coordinates):
        return False
    if server and log.server and server != log.server:
        if (group.read_micros, group.micros) == (last.read_micros, last.micros):
            _mark_uncertain(group, last)
        return True
    if group.coordinates >= last.coordinates:
        return False
    if _has_later_gtid(group, last) or (
        group.coordinates < log.snapshot_coordinates and group.read_micros > last.read_micros
    ):
        # The connector has moved to a replica. Or, on PostgreSQL, the transaction was open during the snapshot.
        return True
    if group.position.read_micros is None or last.position.read_micros is None:
        return group.micros > last.micros and _starts_new_log_by_time(group, last)
    if group.micros < last.micros or group.read_micros == last.read_micros:
        return False
    if group.micros == last.micros and group.position.binlog_file == last.position.binlog_file:
        return False
    # The group has lower coordinates, but was made no earlier and read later, and nothing identifies another server.
    _mark_uncertain(group, last)
    is_same_file = group.position.binlog_file is not None and group.position.binlog_file == last.position.binlog_file
    return not is_same_file and arrival_key(group.position) > arrival_key(last.position)


def _starts_new_log_by_time(group: _ChangeGroup, last: _ChangeGroup) -> bool:
    """Decides the case in which `group` has lower coordinates but a later time, and a read time is missing."""
    gap = group.micros - last.micros
    file, last_file = group.position.binlog_file, last.position.binlog_file
    files_apart = None if file is None or last_file is None else last_file - file
    if gap <= _USUAL_CLOCK_SKEW and not files_apart:
        return False
    if files_apart == 0 and gap <= _LONGEST_SNAPSHOT:
        return False
    _mark_uncertain(group, last)
    if group.position.digest and last.position.digest:
        return False
    # An earlier release stored one of the two groups, without the name of its server.
    if group.is_snapshot:
        return gap > _LONGEST_SNAPSHOT
    return gap > _USUAL_CLOCK_SKEW or files_apart != 1


def _has_later_gtid(group: _ChangeGroup, last: _ChangeGroup) -> bool:
    gtid, last_gtid = group.position.transaction, last.position.transaction
    return gtid is not None and last_gtid is not None and gtid[0] == last_gtid[0] and gtid[1] > last_gtid[1]


def _mark_uncertain(*groups: _ChangeGroup) -> None:
    for group in groups:
        for change in group.changes:
            change.is_uncertain = True


def _adjust_times(ordered: list[LoggedChange]) -> None:
    """
    Adjusts the times of the sorted changes so that they never decrease.

    A snapshot row is timestamped when it is read, which may be long after its point in the log, so its time is lowered
    to the time of the next change. MySQL timestamps a statement when it begins, so a change's time is raised to the
    time of the previous change.
    """
    following = None
    for change in reversed(ordered):
        if not change.is_snapshot:
            if following is not None and change.micros > max(following, _read_micros(change)) + _DAY:
                # The database's clock was wrong, and this time would hold back every later change.
                change.micros = min(following, _read_micros(change))
            following = change.micros
        elif following is not None:
            change.micros = min(change.micros, following)
    for change, micros in zip(ordered, accumulate([change.micros for change in ordered], max), strict=True):
        change.micros = micros
