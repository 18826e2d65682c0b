"""The law for changes, against a plain model."""

import random
from collections import namedtuple
from itertools import groupby, pairwise

import pytest
from delta import DeltaTable
from pyspark.sql import functions as F

from medallion_lake import HistoryConfig, HistoryTable
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.grain import GRAINS, millis_of
from medallion_lake.history.invariants import faults
from medallion_lake.history.schema import layout_of

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

Change = namedtuple("Change", "k v note micros seq kind lacks")
START, DAY, LAST = millis_of("2026-01-01") * 1000, 86_400_000_000, millis_of("9999-12-31T23:59:59.999")
# Neighbouring days, neighbouring milliseconds, and two moments within one.
TIMES = [START + it for it in (0, 1000, 1400, 2000, DAY - 1, DAY, 2 * DAY + 5000, 7 * DAY)]


def expected(changes, step):
    """(k, v, note, first millisecond, last step's millisecond) of each version."""
    versions = []
    for key in {it.k for it in changes} - {None}:
        own, row, shown = [it for it in changes if it.k in (key, None)], None, {}
        for it in sorted(own, key=lambda it: (it.micros, it.seq, it.kind != "row")):
            row = (it.v, (row and row[1]) if it.lacks else it.note) if it.kind == "row" else None
            shown[it.micros // 1000 // step * step] = row
        intervals = [(value, next(times)) for value, times in groupby(shown, shown.get)]
        ends = [start - step for _, start in intervals[1:]] + [LAST // step * step]
        versions += [(key, *value, start, end) for (value, start), end in zip(intervals, ends, strict=True) if value]
    return sorted(versions, key=repr)


def random_changes(chance):
    changes = [Change(None, None, None, TIMES[5], 1, "truncate", None)]
    for key in range(300):
        for micros, seq in chance.sample([(it, seq) for it in TIMES for seq in (0, 2)], chance.randint(1, 7)):
            lacks = ["note"] if chance.random() < 0.3 else None
            note = None if lacks else chance.choice(["x", "x", None])
            kinds = chance.choice([["row"]] * 6 + [["delete"], ["delete"], ["row", "delete"]])
            changes += [Change(key, chance.choice("aab"), note, micros, seq, kind, lacks) for kind in kinds]
    return changes


def apply(history, changes, grain, **options):
    rows = history.frame(
        changes, "k int, v string, note string, micros long, seq long, kind string, lacks array<string>"
    )
    op = F.expr("map('row', 'u', 'delete', 'd', 'truncate', 't')[kind]")
    rows = rows.withColumns(
        {"at": F.timestamp_micros("micros"), "_change_op": op, "_change_unavailable": F.col("lacks")}
    )
    config = HistoryConfig("k", ["v", "note"], grain=grain.name)
    feed = ChangeRows(rows, config, time="at", order=["seq"], deleted_when=None, feed="debezium")
    return HistoryTable(history.spark, history.path, config).apply_changes(feed, date="2026-02-01", **options)


def versions(history, grain):
    ends = map(grain.millis, ("active_from", "active_to"))
    return sorted(map(tuple, history.table().selectExpr("k", "v", "note", *ends).collect()), key=repr)


@pytest.mark.parametrize(
    ("seed", "grain"),
    [(1, "timestamp"), *(pytest.param(*it, marks=pytest.mark.release) for it in [(2, "day"), (3, "timestamp")])],
)
def test_any_order_batching_or_repeat_gives_the_history_of_the_set(history, seed, grain):
    chance, grain = random.Random(seed), GRAINS[grain]
    changes, received = random_changes(chance), []
    chance.shuffle(changes)
    cuts = [0, *sorted(chance.sample(range(len(changes)), 3)), len(changes)]
    for first, last in pairwise(cuts):
        batch = changes[first:last] + chance.sample(changes[:last], 30)
        before = expected(received, grain.step)
        received += batch
        done, after = apply(history, batch, grain), expected(received, grain.step)
        assert versions(history, grain) == after
        were, are = ({it[0] for it in each if it[4] + grain.step > LAST} for each in (before, after))
        edited = {it[0] for it in set(before) ^ set(after)}
        assert (done.new, done.expired, done.changed) == (len(are - were), len(were - are), len(edited - (were ^ are)))
    again = apply(history, changes, grain)
    assert (again.touched, again.version) == (0, done.version)
    assert faults(history.table(), layout_of(DeltaTable.forPath(history.spark, str(history.path)), ["k"])) == []

    # The ids too are those of one batch.
    ids = sorted(history.table().select("version_id").collect())
    apply(history, changes, grain, rebuild=True)
    assert sorted(history.table().select("version_id").collect()) == ids


def test_a_tie_is_settled_the_same_way_in_either_order_and_is_reported(history):
    grain, (a, b) = GRAINS["day"], (Change(1, v, None, START, 0, "row", None) for v in "ab")
    apply(history, [a, b._replace(k=2)], grain)
    done = apply(history, [b, a._replace(k=2)], grain)
    expected = "2 changes had the same key, time and order as another change, but different values (k=1; k=2)"
    assert expected in done.warnings[0]
    assert len({v for _, v, *_ in versions(history, grain)}) == 1
