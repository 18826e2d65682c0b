import hashlib
from decimal import Decimal

import pytest
from pyspark.sql import functions as F

from history_model import OPEN, History, expected_history, jan
from medallion_lake.errors import LakeError
from medallion_lake.session import with_settings


def test_the_stored_hash_and_version_id_are_pinned(history):
    history.apply(history.frame([("A-1", "né", 42, None)], "k string, Name string, amount int, note string"), jan(1))
    row = history.table().first()
    assert (
        row.content_hash
        == hashlib.md5("amount,2,42,name,3,né".encode()).hexdigest()
        == "d4033242ee3235c5102a2aee3f7d7025"
    )
    assert row.version_id == "083d3f78-08b3-3ff5-b24f-a918fe0f1f36"


def test_keys_can_be_null_or_any_text_and_columns_can_have_unusual_names(history):
    schema = "`order` string, `a.b` string, `select` string, `row` string, `key` string, `é'$` string"
    keys = [
        (None, None),
        (None, "x"),
        ("x", None),
        ("", ""),
        ("a,1,b", "c"),
        ("a", "1,b,c"),
        ("' OR 1=1 --", "`\\\n😀"),
    ]
    load = lambda date, value: history.apply(  # noqa: E731
        history.frame([(*key, value, "r", "k", "t") for key in keys], schema), date, key=["order", "a.b"]
    )
    load(jan(1), "a")
    load(jan(9), "a")
    assert load(jan(5), "b").counts == {"new": 0, "changed": len(keys), "expired": 0, "unchanged": 0}
    rows = history.rows("`order`", "`a.b`", "`select`", "concat(`row`, `key`, `é'$`)")
    assert {row[3] for row in rows} == {"rkt"}
    loaded = {jan(1): dict.fromkeys(keys, "a"), jan(5): dict.fromkeys(keys, "b"), jan(9): dict.fromkeys(keys, "a")}
    assert sorted([(row[:2], row[2], *row[4:]) for row in rows], key=repr) == expected_history(loaded)


def test_column_order_case_and_time_zone_make_no_new_version(spark, history):
    columns = [
        "1L AS k",
        "timestamp_micros(1767225600000001) AS at",
        "named_struct('x', 1L, 'y', 2L) AS point",
        "map('a', 1, 'b', 2) AS tags",
        "CAST(1.5 AS decimal(12,4)) AS price",
        "DATE '1066-10-14' AS born",
    ]
    history.apply(spark.range(1).selectExpr(*columns), jan(1))
    narrower = [
        "DATE '1066-10-14' AS born",
        "CAST(1.5 AS decimal(3,1)) AS price",
        "map('b', 2, 'a', 1) AS tags",
        "named_struct('y', 2, 'x', 1) AS point",
        "timestamp_micros(1767225600000001) AS AT",
        "1 AS K",
    ]
    with with_settings(spark, {"spark.sql.session.timeZone": "Pacific/Kiritimati"}):
        assert history.apply(spark.range(1).selectExpr(*narrower), jan(2)).unchanged == 1
        columns[1] = "timestamp_micros(1767225600000002) AS at"
        assert history.apply(spark.range(1).selectExpr(*columns), jan(3)).changed == 1
    assert history.rows("unix_micros(at)", "point.y", "price", "CAST(born AS string)") == [
        (1767225600000001, 2, Decimal("1.5"), "1066-10-14", jan(1), jan(2)),
        (1767225600000002, 2, Decimal("1.5"), "1066-10-14", jan(3), OPEN),
    ]


def test_rows_that_differ_only_in_the_position_of_a_null_are_changes(history):
    schema = "k string, a string, b string, items array<string>, tags map<string,string>"
    before = [("x", None, [], {}), (None, "", [], {}), ("x", "x", ["x", None], {}), ("x", "x", [], {"a": None})]
    after = [(None, "x", [], {}), ("", None, [], {}), ("x", "x", [None, "x"], {}), ("x", "x", [], {"a": ""})]
    for date, rows in ((jan(1), before), (jan(2), after)):
        result = history.apply(history.frame([(str(k), *row) for k, row in enumerate(rows)], schema), date)
    assert result.changed == 4


def test_a_new_column_versions_only_the_rows_with_a_value_in_it(history):
    history.load(jan(1), {"1": "a", "2": "a"})
    wider = "k string, v string, `w.x` string"
    empty = history.apply(history.frame([("1", "a", None, None), ("2", "a", None, None)], f"{wider}, e int"), jan(2))
    assert (empty.unchanged, empty.schema_changed, history.table().columns[-2:]) == (2, True, ["w.x", "e"])

    result = history.apply(history.frame([("1", "a", "x", 7), ("2", "a", None, None)], f"{wider}, n int"), jan(5))
    assert (result.changed, result.unchanged) == (1, 1)
    # A late snapshot from before the columns existed has no value in them.
    history.load(jan(3), {"1": "b", "2": "a"})
    assert history.rows("k", "v", "`w.x`", "n") == [
        ("1", "a", "x", 7, jan(5), OPEN),
        ("1", "a", None, None, jan(1), jan(2)),
        ("1", "b", None, None, jan(3), jan(4)),
        ("2", "a", None, None, jan(1), OPEN),
    ]


def test_by_default_meta_and_underscore_columns_are_left_out(history):
    schema = "k string, v string, meta_run_id string, _rescued_data string"
    history.apply(history.frame([("1", "a", "r1", None)], schema), jan(1))
    assert history.apply(history.frame([("1", "a", "r2", "{}")], schema), jan(2)).unchanged == 1
    assert history.table().columns[:3] == ["k", "v", "version_id"]


def test_a_table_with_only_key_columns_records_when_each_key_was_present(history):
    history.apply(history.frame([("1",), ("2",)], "k string"), jan(1))
    history.apply(history.frame([("2",)], "k string"), jan(2))
    assert history.rows("k") == [("1", jan(1), jan(1)), ("2", jan(1), OPEN)]


def test_columns_that_cannot_be_stored_are_refused_by_name(spark, history):
    history.apply(spark.sql("SELECT '1' AS k, 1 AS n, named_struct('x', 1) AS s"), jan(1))
    before = history.files()
    for select, options, message in [
        ("'1' AS k, 'one' AS n", {}, '"n" is now string, which cannot be stored in the table\'s int'),
        ("'1' AS k, 1.5F AS n", {}, '"n" is now float.* Cast it back, or give it a new name'),
        ("'1' AS k, 1.5 AS n", {}, r'"n" is now decimal.* Make it decimal\(11,1\), which holds both'),
        ("'1' AS k, named_struct('x', 'one', 'y', 2) AS s", {}, '"s" is now struct'),
        ("'1' AS k", {"untracked_columns": "seen"}, 'untracked_columns names "seen", which the snapshot lacks'),
        ("'1' AS k", {"untracked_columns": "K"}, '"k" is in business_key, which is always tracked'),
        ("'1' AS k", {"renamed_columns": {"n": "s"}}, "the history already has both columns"),
        ("'1' AS k", {"renamed_columns": {"n": "m", "m": "N"}}, 'cycle through "m". Keep only the latest rename'),
        ("'1' AS k, 1 AS a, 1 AS b", {"renamed_columns": {"a": "c", "b": "c"}}, 'would rename both "a" and "b" to "c"'),
        ("'1' AS k", {"renamed_columns": {"n": "status"}}, '"status" clashes'),
        ("'1' AS id", {"key": "id"}, 'If the column was renamed, add "renamed_columns": {"k": "id"}'),
        ("'1' AS k", {"columns": ["n"]}, 'business_columns names "n", which the snapshot lacks'),
        ("1 AS n", {}, 'business_key names "k", which the snapshot lacks'),
        ("'1' AS k, 'ok' AS Status", {}, '"Status" clashes'),
        ("'1' AS k, 1 AS `unit price`", {}, '"unit price" has a space'),
        ("'1' AS k, NULL AS nothing", {}, '"nothing" is NULL with no type'),
        ("'1' AS k, 1 AS n, 2 AS N", {}, 'Two columns are named "n"'),
        ("'1' AS k, 1 AS `a``b`", {}, '"a`b" has a space or one of'),
        ("'1' AS k, 1 AS n", {"key": "n"}, "is keyed by k, not by n"),
    ]:
        with pytest.raises(LakeError, match=message):
            history.apply(spark.sql(f"SELECT {select}"), jan(2), **options)
    assert history.files() == before


def test_keys_of_any_comparable_type_find_their_versions(spark, history):
    def load(date, zero, value):
        key = f"array('x', NULL) AS a, named_struct('n', CAST(NULL AS int)) AS s, {zero}D AS f, 1.50 AS d, X'00' AS b"
        return history.apply(spark.sql(f"SELECT {key}, '{value}' AS v"), date, key=list("asfdb"))

    load(jan(1), "-0.0", "a")
    assert load(jan(2), "0.0", "b").changed == 1
    assert history.rows("v") == [("a", jan(1), jan(1)), ("b", jan(2), OPEN)]
    with pytest.raises(LakeError, match='The key column "m" holds a map'):
        History(spark, history.path / "other").apply(spark.sql("SELECT map(1, 2) AS m"), jan(1), key="m")


def test_a_source_that_changes_between_reads_gives_one_consistent_commit(spark, history):
    def unstable_source():
        # Every read sees other keys and other values.
        coin = F.expr("CAST(reflect('java.lang.Math', 'random') AS double) < 0.5")
        return (
            spark.range(400).filter(coin).select(F.col("id").cast("string").alias("k"), coin.cast("string").alias("v"))
        )

    results = [history.apply(unstable_source(), jan(day), force=True) for day in (1, 2)]
    rows = history.rows()
    seen = {date: {k: v for k, v, first, last in rows if first <= date <= last} for date in (jan(1), jan(2))}
    assert rows == expected_history(seen)
    assert [result.total for result in results] == [len(seen[jan(1)]), len(seen[jan(2)])]
    assert results[1].expired == len(seen[jan(1)].keys() - seen[jan(2)].keys())
    assert results[1].changed == sum(seen[jan(1)].get(k, v) != v for k, v in seen[jan(2)].items())
