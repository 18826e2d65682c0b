"""Tests untracked columns, renames and type widening."""

from decimal import Decimal

import pytest
from delta import DeltaTable

from history_model import OPEN, jan
from medallion_lake.errors import LakeError
from medallion_lake.history.invariants import find_violations
from medallion_lake.history.schema import read_history_schema

pytestmark = pytest.mark.usefixtures("interpreted")

SEEN = "k string, v string, seen int"


def assert_consistent(history, *key):
    assert (
        find_violations(
            history.table(), read_history_schema(DeltaTable.forPath(history.spark, str(history.path)), key or ["k"])
        )
        == []
    )


def test_an_untracked_column_follows_the_latest_snapshot_without_creating_a_version(history):
    def load(day, rows, untracked=("Seen",), **options):
        return history.apply(history.frame(rows, SEEN), jan(day), untracked_columns=untracked, **options)

    load(1, [("1", "a", 1), ("2", "a", 1)], ())
    load(2, [("1", "a", 2), ("2", "a", 1)], ())
    ids = history.rows("version_id")
    moved = load(3, [("1", "a", 3), ("2", "a", 1)], examples=True)
    assert (moved.unchanged, moved.refreshed, moved.rewrites) == (2, 1, ["seen is now untracked"])
    assert (moved.examples, history.rows("version_id")) == (["refreshed k=1: seen 2 -> 3"], ids)

    changed = load(4, [("1", "b", 4), ("2", "a", 4)], examples=True)
    assert str(changed) == "New: 0 | Changed: 1 | Expired: 0 | Total: 2 | Refreshed: 1"
    assert changed.examples[0] == "changed k=1: v a -> b"
    with pytest.raises(LakeError, match=r"k=2 \(2 rows, differing in seen\)"):
        load(5, [("2", "a", 5), ("2", "a", 6)])

    back = load(5, [("1", "b", 4), ("2", "a", 5)], ())
    assert (back.unchanged, back.changed, back.rewrites) == (1, 1, ["seen is now tracked"])
    assert history.rows("k", "v", "seen") == [
        ("1", "a", 1, jan(1), jan(1)),
        ("1", "a", 3, jan(2), jan(3)),
        ("1", "b", 4, jan(4), OPEN),
        ("2", "a", 4, jan(1), jan(4)),
        ("2", "a", 5, jan(5), OPEN),
    ]
    assert_consistent(history)


def test_a_new_column_can_reuse_an_old_name(history):
    renames = {"renamed_columns": {"v": "brand"}}
    history.load(jan(1), {"1": "a", "2": "a"})
    both = history.frame([("1", "a", None), ("2", "a", "a")], "k string, brand string, v string")
    assert [history.apply(both, jan(day), **renames).changed for day in (3, 4)] == [1, 0]
    assert history.load(jan(2), {"1": "a", "2": "a"}, **renames).unchanged == 2
    assert history.rows("k", "brand", "v") == [
        ("1", "a", None, jan(1), OPEN),
        ("2", "a", "a", jan(3), OPEN),
        ("2", "a", None, jan(1), jan(2)),
    ]
    assert_consistent(history)


def test_every_wider_type_keeps_the_versions_and_their_ids(spark, history):
    narrow = {
        "`k.x`": ("-7", "-7.000BD + CAST(0 AS decimal(20,0))"),
        "n": ("tinyint(5)", "5L"),
        "d": ("1.50", "CAST(1.5 AS decimal(38,20))"),
        "f": ("0.5F", "0.5D"),
        "i": ("3", "3D"),
        "s": ("named_struct('a', 1, 'b', 2)", "named_struct('c', string(NULL), 'B', 2L, 'a', 1)"),
        "no": ("if(false, named_struct('a', 1), NULL)", "if(false, named_struct('z', 1), NULL)"),
        "l": ("array(named_struct('a', 0), NULL)", "array(named_struct('a', 0L, 'b', int(NULL)), NULL)"),
        "m": ("map(1, 2)", "map(1L, 2L)"),
    }

    def load(day, side, *more, **options):
        columns = [f"{values[side]} AS {name}" for name, values in narrow.items()]
        return history.apply(spark.range(1).selectExpr(*columns, *more), jan(day), "k.x", **options)

    load(1, 0)
    history.sql("ALTER TABLE {table} SET TBLPROPERTIES ('comment' = 'Kept.', 'team' = 'ours')")
    history.sql("ALTER TABLE {table} ALTER COLUMN n COMMENT 'Kept too.'")
    ids, files = history.rows("version_id"), history.files()
    assert load(3, 1, dry_run=True).rewrites[1] == "widened n from tinyint to bigint"
    assert history.files() == files
    wide = load(3, 1, "CAST(NULL AS timestamp_ntz) AS t")
    assert (wide.unchanged, wide.version, len(wide.rewrites), wide.schema_changed) == (1, 3, len(narrow), True)
    assert (load(2, 0).unchanged, history.rows("version_id")) == (1, ids)
    (row,) = history.table().collect()
    assert row[:9] == (Decimal(-7), 5, Decimal("1.5"), 0.5, 3.0, (1, 2, None), None, [(0, None), None], {1: 2})
    detail = history.sql("DESCRIBE DETAIL {table}").first()
    assert (detail.description, detail.properties["team"]) == ("Kept.", "ours")
    assert history.table().schema["n"].metadata == {"comment": "Kept too."}
    assert_consistent(history, "k.x")


def test_an_undeclared_rename_is_refused_and_the_error_suggests_the_setting(history):
    history.apply(history.frame([(str(n), n, "x") for n in range(6)], "k string, cost int, gone string"), jan(5))
    rows = history.frame([(str(n), n or 99, "y") for n in range(6)], "k string, price long, other string")
    with pytest.raises(LakeError, match=r'(?s)lacks "cost", .* 6 keys a new .*"renamed_columns": {"cost": "price"}\n'):
        history.apply(rows, jan(6))
    assert history.apply(rows, jan(6), force=True, dry_run=True).changed == 6
    history.apply(rows, jan(8), renamed_columns={"cost": "price"})
    late = history.frame([(str(n), n) for n in range(6)], "k string, fee int")
    with pytest.raises(LakeError, match=r'"renamed_columns": {"fee": "price"}'):
        history.apply(late, jan(6))


def test_a_mass_change_is_reported_with_the_columns_that_changed(history, caplog):
    def load(day, changed, **options):
        rows = [(str(n), "b" if n < changed // 10 else "a", day if n < changed else 1) for n in range(300)]
        return history.apply(history.frame(rows, SEEN), jan(day), dry_run=day > 1, **options)

    load(1, 0)
    assert load(2, 150).warnings == load(2, 300, max_changed_percent=100).warnings == []
    assert load(2, 100, max_changed_percent=0).warnings == []
    (warning,) = load(2, 151).warnings
    assert warning.startswith(
        "The snapshot changes 151 of 300 keys (50%), in seen (151), v (15). If a column's changes"
    )
    assert warning in caplog.messages
    with pytest.raises(LakeError, match=r"would change 101 of 300 keys .* above max_changed_percent \(33\)"):
        load(2, 101, max_changed_percent=33)
    assert load(2, 101, max_changed_percent=33, force=True).warnings
