"""Tests new struct and timestamp_ntz columns, source constraints, and a load that loses a race."""

import datetime as dt

import pytest
from delta import DeltaTable

from history_model import OPEN, jan
from medallion_lake.errors import LakeError
from medallion_lake.history.snapshot import planner
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.plain import merge_table

pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.mark.parametrize(("vectors", "day"), [(True, 5), (False, 2)], ids=["the latest, with vectors", "late, without"])
def test_versions_from_before_a_struct_or_a_timestamp_ntz_have_null_in_it(history, vectors, day):
    for loaded_day in (1, 3):
        history.load(jan(loaded_day), {"1": "a", "2": "a"}, deletion_vectors=vectors)
    noon, schema = dt.datetime(2026, 1, 1, 12), "k string, v string, s struct<z:int>, `it's` timestamp_ntz"
    history.apply(history.frame([("1", "b", (1,), noon), ("2", "a", None, None)], schema), jan(day))
    assert history.rows("k", "v", "s", "`it's`") == [
        ("1", "a", None, None, jan(1), jan(day - 1)),
        *[("1", "a", None, None, jan(3), OPEN)] * (day == 2),
        ("1", "b", (1,), noon, jan(day), jan(2) if day == 2 else OPEN),
        ("2", "a", None, None, jan(1), OPEN),
    ]
    assert LoadLog(history.spark, str(history.path)).dates == sorted(map(jan, (1, 3, day)))


def test_source_constraints_are_not_copied_to_a_history_or_a_plain_table(spark, history, tmp_path):
    source, plain = str(tmp_path / "source"), str(tmp_path / "plain")
    table = DeltaTable.create(spark).location(source).addColumn("k", "char(3)", nullable=False)
    table.addColumn("v", "varchar(3)", comment="kept").addColumn("s", "struct<z:varchar(1) NOT NULL>")
    table.addColumn("n", "int", generatedAlwaysAs="length(v)").execute()
    spark.sql(f"INSERT INTO delta.`{source}` VALUES ('one', 'abc', struct('a'), 3)")
    first = spark.read.format("delta").load(source)
    later = [("three", "abcde", ("abc",), 0), ("a", None, (None,), 1), (None, "", None, 2)]
    for day, rows in {1: first, 2: history.frame(later, "k string, v string, s struct<z:string>, n int")}.items():
        history.apply(rows, jan(day))
        merge_table(spark, rows, plain, Entry(jan(day), "run"), True)
    for stored in (history.table().filter("status = 'current'"), spark.read.format("delta").load(plain)):
        assert stored.select("k", "v", "s", "n").sort("n").collect() == later
    assert history.table().schema["v"].metadata == {"comment": "kept"}


def test_without_a_lock_a_load_writes_nothing_if_another_load_committed_first(history, monkeypatch):
    history.load(jan(1), {"1": "a"})
    second_day, compare = {"1": "a", "2": "b"}, planner.compare

    def overtaken(*arguments):
        diff = compare(*arguments)
        monkeypatch.setattr(planner, "compare", compare)
        history.load(jan(2), second_day)
        return diff

    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    monkeypatch.setattr(planner, "compare", overtaken)
    with pytest.raises(LakeError, match="Another process loaded"):
        history.load(jan(2), second_day)
    assert history.rows() == [("1", "a", jan(1), OPEN), ("2", "b", jan(2), OPEN)]
