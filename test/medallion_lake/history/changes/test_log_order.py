"""Tests the order of one key's Debezium changes. test_feed_order.py loads such changes into a history."""

import json
import random
from collections import defaultdict

import pytest

from feed_messages import binlog, message, read_recorded_feed
from medallion_lake.history.changes.ordering.arrival_order import LoggedChange
from medallion_lake.history.changes.ordering.log_order import sort_by_log
from medallion_lake.history.changes.ordering.position import parse_position
from runtime.sources.cdc.envelope import decode_event

HOUR, DAY = 3600, 86_400
KINDS = {"r": "read", "d": "delete"}


def changes_by_key(files, legacy_files=()):
    """
    Decodes the messages. A change's fingerprint is its value, or "-" for a delete.

    The positions in `legacy_files` keep only the log coordinates, which is all that release 71ea101 stored.
    """
    by_key = defaultdict(list)
    for name, messages in files.items():
        for line, event in enumerate(messages, 1):
            parsed = decode_event(None, json.dumps(event).encode(), {}, name, line)
            position = parse_position(parsed.position.split(";")[0] if name in legacy_files else parsed.position)
            value = "-" if parsed.op == "d" else parsed.cells["v"]
            by_key[int(parsed.cells["id"])].append(
                LoggedChange(position, parsed.micros, KINDS.get(parsed.op, "row"), value)
            )
    return by_key


def order_of(files, legacy_files=()):
    """Returns the values of key 1 in sorted order, followed by a question mark if the order is uncertain."""
    ordered = sort_by_log(changes_by_key(files if isinstance(files, dict) else {"1": files}, legacy_files)[1])
    assert [change.micros for change in ordered] == sorted(change.micros for change in ordered)
    return " ".join(change.fingerprint for change in ordered) + "?" * any(change.is_uncertain for change in ordered)


def scatter(messages, rng):
    """Returns the messages shuffled into up to three files, with some duplicates."""
    files = defaultdict(list)
    copies = rng.choices(messages, k=len(messages) // 2)
    for event in rng.sample([*messages, *copies], len(messages) + len(copies)):
        files[rng.choice("abc")].append(event)
    return files


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("mysql-slow-snapshot.tsv", {1: "old new", 2: "doomed -", 3: "same"}),
        ("mysql-failover.tsv", {1: "a before after", 2: "a before -", 3: "a before"}),
        ("mysql-compressed.tsv", {1: "a first second", 2: "a - back", 3: f"a {'q' * 20} final", 4: "a"}),
        ("oracle.jsonl", {1: "a - back", 2: "a first second", 3: "a late", 4: "a b c d d", 5: "a a new"}),
    ],
)
def test_a_recorded_feed_has_one_order_however_it_arrives(name, values):
    rng = random.Random(name)
    for files in [{"1": read_recorded_feed(name)}, *(scatter(read_recorded_feed(name), rng) for _ in range(20))]:
        ordered = {key: sort_by_log(changes) for key, changes in changes_by_key(files).items()}
        assert {key: " ".join(change.fingerprint for change in changes) for key, changes in ordered.items()} == values
        assert not any(change.is_uncertain for changes in ordered.values() for change in changes)


@pytest.mark.parametrize("read", [True, False])
def test_a_long_statement_sorts_by_its_log_coordinates_and_is_no_earlier_than_the_previous_change(read):
    waited = message("u", "b", HOUR, 3 * HOUR if read else None, **binlog(1, 200))
    changes = changes_by_key({"1": [waited, message("u", "a", 2 * HOUR, 2 * HOUR if read else None, **binlog(1, 100))]})
    assert [(change.fingerprint, change.micros // 10**6) for change in sort_by_log(changes[1])] == [
        ("a", 2 * HOUR),
        ("b", 2 * HOUR),
    ]


def test_a_slow_snapshot_does_not_delay_the_change_that_follows_it():
    feed = [message("r", "a", DAY, DAY, **binlog(1, 100, 0)), message("u", "b", 9, DAY + 1, **binlog(2, 4))]
    assert [(change.fingerprint, change.micros // 10**6) for change in sort_by_log(changes_by_key({"1": feed})[1])] == [
        ("a", 9),
        ("b", 9),
    ]


def test_a_change_that_is_dated_years_ahead_does_not_hold_back_those_after_it():
    times = {"a": (10, 10), "b": (4000 * DAY, 15), "c": (20, 20), "d": (30, 30)}
    feed = [message("u", value, *pair, **binlog(1, pair[1])) for value, pair in times.items()]
    assert [change.micros // 10**6 for change in sort_by_log(changes_by_key({"1": feed})[1])] == [10, 15, 20, 30]


def in_row(row, gtid=None):
    return binlog(1, 500, gtid=gtid) | {"row": row}


CASES = {
    "a later statement of a compressed transaction has a lower row": (
        [message("u", "a", 100, 100.1, **in_row(1, "x:1")), message("d", "a", 100, 100.2, **in_row(0, "x:1"))],
        "a -",
    ),
    "a later statement has a lower row, without a GTID": (
        [message("u", "a", 100, 100.1, **in_row(1)), message("u", "b", 100, 100.2, **in_row(0))],
        "a b",
    ),
    "the rows of one event are read twice": (
        [message("u", value, 100, read, **in_row(row)) for read in (101, 150) for row, value in enumerate("ab")],
        "a b",
    ),
    "the rows of one event are read at the same time, and arrive in another order": (
        [message("u", "b", 100, 101, **in_row(1)), message("u", "a", 100, 101, **in_row(0))],
        "a b?",
    ),
    "the GTID overrides the clock of another worker": (
        [
            message("u", "a", 100, 130, **binlog(9, 9, 1, "0-1-5")),
            message("u", "b", 120, 125, **binlog(2, 9, 2, "0-2-6")),
        ],
        "a b",
    ),
    "a failover within one second, without GTIDs": (
        [message("u", "a", 100, 100, **binlog(9, 100)), message("u", "b", 100, 141, **binlog(2, 300))],
        "a b?",
    ),
    "a transaction is read again from a replica with the same file number": (
        [
            message("u", value, 100, 100 + n, **binlog(3, pos, 1, "x:7"))
            for n, (value, pos) in enumerate(zip("aab", (900, 100, 200), strict=True))
        ],
        "a a b",
    ),
    "the new server's clock is behind": (
        [message("u", "a", 100, 100, **binlog(5, 9, 1)), message("u", "b", 95, 120, **binlog(1, 9, 2))],
        "a b",
    ),
    "a failover without the connector's time": (
        [message("u", "b", 110, **binlog(1, 9, 2)), message("u", "a", 100, **binlog(5, 9, 1))],
        "a b",
    ),
    "MariaDB's GTID overrides the clocks": (
        [message("u", "b", 95, **binlog(1, 9, 2, "0-2-8")), message("u", "a", 100, **binlog(5, 9, 1, "0-1-7"))],
        "a b",
    ),
    "the old primary's last transaction is read from the replica": (
        [message("u", "a", 100, 100, **binlog(5, 9, 1, "x:7")), message("u", "b", 100, 120, **binlog(1, 9, 1, "x:8"))],
        "a b",
    ),
    "a transaction is read again from the replica": (
        [
            message("u", "a", 100, 100, **binlog(5, 10, 1, "x:7")),
            message("u", "b", 101, 101, **binlog(5, 20, 1, "x:8")),
            message("u", "a", 100, 130, **binlog(9, 10, 1, "x:7")),
        ],
        "a a b",
    ),
    "the first change after the snapshot is on another server": (
        [message("r", "a", 100, 100, **binlog(5, 9, 0)), message("d", "a", 110, 110, **binlog(1, 9, 2))],
        "a -",
    ),
    "a failover, and back": (
        [message("u", value, 9 + n, 9 + n, **binlog(3 - n, 9, 1 + n % 2)) for n, value in enumerate("abc")],
        "a b c",
    ),
    "a replay after a restart": (
        [message("u", "a", 1, 1, lsn=10), message("u", "b", 2, 2, lsn=20), message("u", "a", 1, 50, lsn=10)],
        "a a b",
    ),
    "a transaction was open during PostgreSQL's snapshot": (
        [message("r", "a", 100, 101, lsn=50), message("u", "b", 99.9, 102, lsn=40)],
        "a b",
    ),
    "a log is reset and starts with a snapshot": (
        [message("r", "a", 1, 1, lsn=500), message("u", "b", 2, 2, lsn=600), message("r", "c", 9, 9, lsn=7)],
        "a b c",
    ),
    "a log is reset, and no message shows it": (
        [message("u", "a", 1, 1, lsn=600), message("u", "b", 9, 9, lsn=7), message("u", "c", 10, 10, lsn=8)],
        "a b c?",
    ),
    "both clocks are set back": (
        [message("u", "a", HOUR, HOUR, lsn=10), message("u", "b", 9, 9, lsn=20)],
        "a b?",
    ),
    "a lagging connector reads an incremental snapshot that has no position": (
        [message("u", "a", 1, 60, lsn=10), message("r", "A", 61, 61), message("u", "b", 3, 62, lsn=20)],
        "a A b",
    ),
    "MySQL's incremental snapshot has the offset 0": (
        [message("u", "a", 1, 1, **binlog(3, 9)), message("r", "b", 0, 61, **binlog(3, 0, 0))],
        "a b",
    ),
    "SQL Server's second snapshot is at the last commit": (
        [message("u", "a", 1, 1, commit_lsn="2a:09", change_lsn="2a:01"), message("r", "b", 9, 9, commit_lsn="2a:09")],
        "a b",
    ),
    "a connector whose positions are unknown": ([message("u", "b", 2, 5), message("u", "a", 1, 6)], "a b"),
    "the transaction's sequence numbers decide": (
        [message("u", value, 1, 1, lsn=5) | {"transaction": {"total_order": n}} for value, n in [("b", 10), ("a", 9)]],
        "a b",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_changes_are_sorted_into_the_database_order(name):
    messages, order = CASES[name]
    assert order_of(messages) == order


def test_line_numbers_order_changes_that_are_otherwise_tied():
    z, gone, a = (message(op, value, 1, 1, **binlog(1, 9)) for op, value in ["uz", "dz", "ca"])
    assert order_of([z, gone, a]) == "z - a"
    assert order_of({"0": [a], "1": [z, gone, a, z, gone, a], "2": [gone]}) == "z - a"
    assert order_of({"10": [a], "9": [z, gone]}) == "z - a?"
    assert order_of([z, a, z]) == "z a?"
    assert order_of([z, a, z | {"before": a["after"]}]) == "z a z"


@pytest.mark.parametrize(
    ("old", "new", "order"),
    [
        ([message("u", "a", 1, lsn=10)], [message("u", "b", 1, 9, lsn=20)], "a b"),
        ([message("u", "b", 2, lsn=20)], [message("u", "a", 1, 9, lsn=10)], "a b"),
        ([message("u", "a", 1, **binlog(5, 9))], [message("u", "b", 9, 9, **binlog(1, 9, 2, "x:1"))], "a b?"),
        ([message("u", "a", HOUR, **binlog(5, 9)), message("u", "b", 1, **binlog(5, 10))], [], "a b"),
        ([message("u", "a", 1, lsn=600), message("u", "b", HOUR, lsn=7)], [], "a b?"),
        ([message("u", "a", 1, commit_scn="8", scn="7"), message("r", "b", 2, scn="9")], [], "a b"),
    ],
)
def test_positions_from_an_earlier_release_are_sorted(old, new, order):
    assert order_of({"old": old, "new": new}, legacy_files=["old"]) == order


@pytest.mark.parametrize("seed", range(200))
def test_changes_from_a_randomly_simulated_cluster_are_sorted(seed):
    """Follows one key through failovers, long statements, compressed transactions, snapshots and replays."""
    rng, feed, replayable = random.Random(seed), [], []
    server, file, pos, number, skew, now, value = 1, 50, 4, 0, 0, DAY, 0
    has_gtid = seed % 2
    for _ in range(12):
        now, pos, number, event = now + rng.choice([0.01, 5, HOUR]), pos + 100, number + 1, rng.random()
        if event < 0.15 and feed and feed[-1]["op"] != "r":
            server, file, pos, skew, replayable = server + 1, rng.randint(1, 99), 4, rng.randint(-600, 600), []
        if event > 0.9:
            feed.append(message("r", str(value), now + rng.choice([0, HOUR]), now, **binlog(file, pos, 0)))
            replayable = []
        elif event > 0.8 and replayable:
            again = replayable[rng.randrange(len(replayable)) :]
            feed += [sent | {"ts_us": round(now * 10**6) + index} for index, sent in enumerate(again)]
        else:
            source = binlog(file, pos, server, f"uuid{server}:{number}" if has_gtid else None)
            began = now + skew - rng.choice([0, 0, 2 * HOUR])
            for index in range(rng.choice([1, 1, 3])):
                value += 1
                feed.append(message("u", str(value), began, now + index / 10**4, **source))
                replayable.append(feed[-1])
    ordered = sort_by_log(changes_by_key(scatter(feed, rng))[1])
    firsts = list(dict.fromkeys(int(change.fingerprint) for change in ordered))
    assert firsts == sorted(firsts) and int(ordered[-1].fingerprint) == value
    assert not any(change.is_uncertain for change in ordered)
