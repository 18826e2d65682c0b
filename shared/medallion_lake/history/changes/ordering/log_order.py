"""
Puts one key's changes from Debezium in the database's order. The executors run this.

Within one log, the place decides. A key's changes may come from several logs, as after a failover, and those logs
follow each other in the order in which the connector read them.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from medallion_lake.history.changes.ordering.arrival_order import Change, arrival
from medallion_lake.history.changes.ordering.position import Position
from medallion_lake.history.changes.ordering.transaction_order import in_transaction_order

_SECOND = 1_000_000
_DAY = 86_400 * _SECOND
# These two matter only for changes that lack the connector's time, such as those that earlier releases stored.
_USUAL_CLOCK_SKEW = 300 * _SECOND
_LONGEST_SNAPSHOT = _DAY


@dataclass
class _Step:
    """The changes of one GTID, or else those of one place and time. A replay belongs to the step that it repeats."""

    changes: list[Change]
    """In the order in which the connector read them."""

    def __post_init__(self) -> None:
        first = self.changes[0]
        self.position: Position = first.position
        self.is_snapshot, self.micros = first.is_snapshot, first.micros
        self.place, self.read_micros = first.position.event, _read_micros(first)


@dataclass
class _Log:
    steps: list[_Step] = field(default_factory=list)
    last: _Step | None = None
    """The step with the highest place."""
    snapshot_place: str = ""
    server: str = ""

    def add(self, step: _Step) -> None:
        if not step.place:
            step.place = self.last.place if self.last else ""
        elif not self.last or step.place >= self.last.place:
            self.last = step
        if step.is_snapshot and step.position.place:
            self.snapshot_place = max(self.snapshot_place, step.place)
        self.server = step.position.server or self.server
        self.steps.append(step)


def in_log_order(changes: Iterable[Change]) -> list[Change]:
    """Returns the changes without copies. Their times are adjusted, so that none is before the one ahead of it."""
    logs = [_Log()]
    for step in _in_reading_order(_steps(changes)):
        if _begins_a_log(step, logs[-1]):
            logs.append(_Log())
        logs[-1].add(step)
    steps = [step for log in logs for step in sorted(log.steps, key=_order_in_log)]
    ordered = [change for step in steps for change in in_transaction_order(step.changes)]
    _adjust_times(ordered)
    return ordered


def _read_micros(change: Change) -> int:
    return change.micros if change.position.read_micros is None else change.position.read_micros


def _steps(changes: Iterable[Change]) -> list[_Step]:
    groups = defaultdict[tuple[object, ...], list[Change]](list)
    for change in sorted(changes, key=lambda it: (_read_micros(it), it.position.text(), it.micros, it.print)):
        position = change.position
        if position.transaction and position.place:
            groups[position.server, position.gtid].append(change)
        else:
            groups[position.server, position.event, change.micros, change.is_snapshot].append(change)
    return [_Step(group) for group in groups.values()]


def _in_reading_order(steps: list[_Step]) -> list[_Step]:
    """
    Sorts by the connector's time, or by the database's where that is missing. The GTIDs correct this order, unless both
    clocks contradict them, as they do after the numbers were reset.
    """
    has_places = any(step.place for step in steps)
    series = defaultdict[str, list[tuple[int, _Step]]](list)
    for step in steps:
        if not has_places:
            # A connector whose places are unknown may read several logs at once.
            step.read_micros = step.micros
        elif transaction := step.position.transaction:
            series[transaction[0]].append((transaction[1], step))
    for numbered in series.values():
        for (_, before), (_, step) in pairwise(sorted(numbered, key=lambda it: it[0])):
            if step.position.read_micros is None or step.micros >= before.micros:
                step.read_micros = max(step.read_micros, before.read_micros + 1)
    return sorted(steps, key=lambda it: (it.read_micros, it.micros, it.place, not it.is_snapshot))


def _order_in_log(step: _Step) -> tuple[str, str, int, int, bool]:
    # A step without a place has borrowed that of the step read before it, and "~" sorts it after that one.
    sequence = "~" if not step.position.place else "" if step.is_snapshot else step.position.sequence
    return step.place, sequence, step.read_micros, step.micros, not step.is_snapshot


def _begins_a_log(step: _Step, log: _Log) -> bool:
    """The step was read after those of the log. Marks the changes whose order the messages do not settle."""
    last, server = log.last, step.position.server
    if not (last and step.place):
        return False
    if server and log.server and server != log.server:
        if (step.read_micros, step.micros) == (last.read_micros, last.micros):
            _mark_doubtful(step, last)
        return True
    if step.place >= last.place:
        return False
    if _has_later_gtid(step, last) or (step.place < log.snapshot_place and step.read_micros > last.read_micros):
        # The connector has moved to a replica. Or, on PostgreSQL, the transaction was open during the snapshot.
        return True
    if step.position.read_micros is None or last.position.read_micros is None:
        return step.micros > last.micros and _begins_a_log_by_time(step, last)
    if step.micros < last.micros or step.read_micros == last.read_micros:
        return False
    if step.micros == last.micros and step.position.binlog_file == last.position.binlog_file:
        return False
    # It has the lower place, yet it was made no earlier and read later, and nothing names another server.
    _mark_doubtful(step, last)
    is_same_file = step.position.binlog_file is not None and step.position.binlog_file == last.position.binlog_file
    return not is_same_file and arrival(step.position) > arrival(last.position)


def _begins_a_log_by_time(step: _Step, last: _Step) -> bool:
    """The step has the lower place and the later time, and one of the two lacks the connector's time."""
    gap, files = step.micros - last.micros, (step.position.binlog_file, last.position.binlog_file)
    files_apart = None if files[0] is None or files[1] is None else files[1] - files[0]
    if gap <= _USUAL_CLOCK_SKEW and not files_apart:
        return False
    if files_apart == 0 and gap <= _LONGEST_SNAPSHOT:
        return False
    _mark_doubtful(step, last)
    if step.position.digest and last.position.digest:
        return False
    # An earlier release stored one of them, without the name of its server.
    if step.is_snapshot:
        return gap > _LONGEST_SNAPSHOT
    return gap > _USUAL_CLOCK_SKEW or files_apart != 1


def _has_later_gtid(step: _Step, last: _Step) -> bool:
    own, other = step.position.transaction, last.position.transaction
    return own is not None and other is not None and own[0] == other[0] and own[1] > other[1]


def _mark_doubtful(*steps: _Step) -> None:
    for step in steps:
        for change in step.changes:
            change.is_doubtful = True


def _adjust_times(ordered: list[Change]) -> None:
    """
    A snapshot's row is stamped when it is read, which may be long after its place, so it gives way to the changes that
    follow. MySQL stamps a statement when it begins, so a change is no earlier than the one before it.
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
    for change, micros in zip(ordered, accumulate([it.micros for it in ordered], max), strict=True):
        change.micros = micros
