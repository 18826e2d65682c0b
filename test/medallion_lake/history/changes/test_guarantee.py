"""Compares histories that are built from changes with a model in plain Python."""

import random
from collections import namedtuple
from itertools import groupby, pairwise

import pytest
from delta import DeltaTable
from pyspark.sql import functions as F

from medallion_lake import HistoryConfig, HistoryTable
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.grain import GRAINS, millis_of
from medallion_lake.history.invariants import find_violations
from medallion_lake.history.preview import HistoryPreview
from medallion_lake.history.schema import read_history_schema

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

ModelChange = namedtuple("ModelChange", "k v note micros seq kind lacks")
START, DAY, LAST = millis_of("2026-01-01") * 1000, 86_400_000_000, millis_of("9999-12-31T23:59:59.999")
# The times include adjacent days, adjacent milliseconds, and two moments within one millisecond.
TIMES = [START + offset for offset in (0, 1000, 1400, 2000, DAY - 1, DAY, 2 * DAY + 5000, 7 * DAY)]


def expected_versions(changes, step):
    """Returns (k, v, note, active_from, active_to) for each version, with both times in milliseconds."""
    versions = []
    for key in {change.k for change in changes} - {None}:
        key_changes, row, states = [change for change in changes if change.k in (key, None)], None, {}
        for change in sorted(key_changes, key=lambda change: (change.micros, change.seq, change.kind != "row")):
            row = (change.v, (row and row[1]) if change.lacks else change.note) if change.kind == "row" else None
            states[change.micros // 1000 // step * step] = row
        intervals = [(value, next(times)) for value, times in groupby(states, states.get)]
        ends = [start - step for _, start in intervals[1:]] + [LAST // step * step]
        versions += [(key, *value, start, end) for (value, start), end in zip(intervals, ends, strict=True) if value]
    return sorted(versions, key=repr)


def random_changes(rng):
    changes = [ModelChange(None, None, None, TIMES[5], 1, "truncate", None)]
    for key in range(300):
        for micros, seq in rng.sample([(time, seq) for time in TIMES for seq in (0, 2)], rng.randint(1, 7)):
            lacks = ["note"] if rng.random() < 0.3 else None
            note = None if lacks else rng.choice(["x", "x", None])
            kinds = rng.choice([["row"]] * 6 + [["delete"], ["delete"], ["row", "delete"]])
            changes += [ModelChange(key, rng.choice("aab"), note, micros, seq, kind, lacks) for kind in kinds]
    return changes


def to_feed(history, changes, grain):
    rows = history.frame(
        changes, "k int, v string, note string, micros long, seq long, kind string, lacks array<string>"
    )
    op = F.expr("map('row', 'u', 'delete', 'd', 'truncate', 't')[kind]")
    rows = rows.withColumns(
        {"at": F.timestamp_micros("micros"), "_change_op": op, "_change_unavailable": F.col("lacks")}
    )
    config = HistoryConfig("k", ["v", "note"], grain=grain.name)
    return ChangeRows(rows, config, time="at", order=["seq"], deleted_when=None, feed="debezium"), config


def apply(history, changes, grain, **options):
    feed, config = to_feed(history, changes, grain)
    return HistoryTable(history.spark, history.path, config).apply_changes(feed, date="2026-02-01", **options)


def versions(history, grain):
    return version_tuples(history.table(), grain)


def version_tuples(rows, grain):
    ends = map(grain.millis_sql, ("active_from", "active_to"))
    return sorted(map(tuple, rows.selectExpr("k", "v", "note", *ends).collect()), key=repr)


@pytest.mark.parametrize(("seed", "grain"), [(2, "day"), (3, "timestamp")])
def test_the_planned_versions_do_not_depend_on_order_or_duplicates(history, seed, grain):
    rng = random.Random(seed)
    changes = random_changes(rng)
    received = changes + rng.sample(changes, 100)
    rng.shuffle(received)
    feed, config = to_feed(history, received, GRAINS[grain])
    planned = HistoryPreview(config).apply_changes(feed, "2026-02-01")
    assert version_tuples(planned, GRAINS[grain]) == expected_versions(changes, GRAINS[grain].step)


@pytest.mark.parametrize(
    ("seed", "grain"),
    [(1, "timestamp"), *(pytest.param(*case, marks=pytest.mark.release) for case in [(2, "day"), (3, "timestamp")])],
)
def test_the_history_does_not_depend_on_order_batching_or_duplicates(history, seed, grain):
    rng, grain = random.Random(seed), GRAINS[grain]
    changes, received = random_changes(rng), []
    rng.shuffle(changes)
    boundaries = [0, *sorted(rng.sample(range(len(changes)), 3)), len(changes)]
    for first, last in pairwise(boundaries):
        batch = changes[first:last] + rng.sample(changes[:last], 30)
        before = expected_versions(received, grain.step)
        received += batch
        result, after = apply(history, batch, grain), expected_versions(received, grain.step)
        assert versions(history, grain) == after
        current_before, current_after = (
            {version[0] for version in rows if version[4] + grain.step > LAST} for rows in (before, after)
        )
        edited = {version[0] for version in set(before) ^ set(after)}
        assert (result.new, result.expired, result.changed) == (
            len(current_after - current_before),
            len(current_before - current_after),
            len(edited - (current_before ^ current_after)),
        )
    again = apply(history, changes, grain)
    assert (again.touched, again.version) == (0, result.version)
    assert (
        find_violations(
            history.table(), read_history_schema(DeltaTable.forPath(history.spark, str(history.path)), ["k"])
        )
        == []
    )

    # A rebuild from one batch also produces the same version ids.
    ids = sorted(history.table().select("version_id").collect())
    apply(history, changes, grain, rebuild=True)
    assert sorted(history.table().select("version_id").collect()) == ids


def test_a_tie_is_broken_the_same_way_in_either_order_and_is_reported(history):
    grain, (a, b) = GRAINS["day"], (ModelChange(1, v, None, START, 0, "row", None) for v in "ab")
    apply(history, [a, b._replace(k=2)], grain)
    result = apply(history, [b, a._replace(k=2)], grain)
    message = "2 changes had the same key, time and order as another change, but different values (k=1; k=2)"
    assert message in result.warnings[0]
    assert len({v for _, v, *_ in versions(history, grain)}) == 1
