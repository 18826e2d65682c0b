"""A first load, a load with each kind of change, and a load that changes nothing, through the public function."""

import datetime as dt
import json
import logging
from logging.handlers import BufferingHandler
from types import SimpleNamespace

import pytest

from history_model import OPEN, jan
from medallion_lake import get_changes_for_date, get_current_records, get_records_as_of

SECOND_SNAPSHOT = {"same": "a", "edited": "b", "added": "a"}


@pytest.fixture(scope="class")
def loads(class_history):
    logger = logging.getLogger("runtime")
    handler = BufferingHandler(capacity=1000)
    old_level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        class_history.load(jan(1), {"same": "a", "edited": "a", "gone": "a"}, run_id="first", source_file="one.csv")
        second = class_history.load(dt.date(2026, 1, 5), SECOND_SNAPSHOT, run_id="second")
    finally:
        logger.removeHandler(handler)
        logger.setLevel(old_level)
    files_before_third = class_history.files()
    third = class_history.load(jan(9), SECOND_SNAPSHOT)
    return SimpleNamespace(
        second=second,
        second_log=handler.buffer[-1].getMessage(),
        third=third,
        third_files=class_history.files() - files_before_third,
    )


@pytest.fixture
def history(class_history, loads):
    return class_history


def pairs(frame):
    return sorted((row.k, row.v) for row in frame.collect())


class TestThreeLoads:
    def test_a_load_returns_and_logs_its_counts(self, loads):
        second = loads.second
        assert (second.new, second.changed, second.expired, second.unchanged) == (1, 1, 1, 1)
        assert loads.second_log == "New: 1 | Changed: 1 | Expired: 1 | Total: 3"

    def test_the_audit_columns_follow_the_business_columns(self, history):
        assert history.table().columns == [
            *("k", "v", "version_id", "content_hash", "active_from", "active_to"),
            *("status", "run_date", "run_id", "source_file", "updated_at"),
        ]

    def test_each_version_has_its_period_and_the_run_that_last_wrote_it(self, history):
        assert history.rows("k", "v", "status", "run_id", "CAST(run_date AS string)", "source_file") == [
            ("added", "a", "current", "second", jan(5), None, jan(5), OPEN),
            ("edited", "a", "historical", "second", jan(5), None, jan(1), jan(4)),
            ("edited", "b", "current", "second", jan(5), None, jan(5), OPEN),
            ("gone", "a", "historical", "second", jan(5), None, jan(1), jan(4)),
            ("same", "a", "current", "first", jan(1), "one.csv", jan(1), OPEN),
        ]

    def test_get_current_records_returns_the_last_snapshot(self, spark, history):
        assert pairs(get_current_records(spark, str(history.path))) == sorted(SECOND_SNAPSHOT.items())

    def test_get_records_as_of_returns_the_snapshot_in_effect(self, spark, history):
        path = str(history.path)
        assert pairs(get_records_as_of(spark, path, jan(4))) == [("edited", "a"), ("gone", "a"), ("same", "a")]
        assert pairs(get_records_as_of(spark, path, "2025-12-31")) == []

    def test_get_changes_for_date_returns_the_versions_that_the_date_opened_or_closed(self, spark, history):
        path = str(history.path)
        assert pairs(get_changes_for_date(spark, path, jan(5))) == [
            ("added", "a"),
            ("edited", "a"),
            ("edited", "b"),
            ("gone", "a"),
        ]

    def test_a_load_that_changes_nothing_writes_only_its_load_log_entry(self, history, loads):
        assert (loads.third.unchanged, loads.third.version) == (3, 1)
        assert {name for name in loads.third_files if "_sums" not in name} == {"_loads/0000000002.json"}
        assert json.loads((history.path / "_loads/0000000002.json").read_text())["dates"] == [jan(1), jan(5), jan(9)]

    def test_each_load_with_changes_makes_one_commit(self, history):
        assert [row.operation for row in history.sql("DESCRIBE HISTORY {table}").collect()] == [
            "MERGE",
            "CREATE OR REPLACE TABLE AS SELECT",
        ]

    def test_the_table_has_only_features_that_athena_reads(self, history):
        detail = history.sql("DESCRIBE DETAIL {table}").first()
        assert detail.partitionColumns == ["status"]
        delta_properties = {name: value for name, value in detail.properties.items() if not name.startswith("parquet.")}
        assert delta_properties == {"delta.enableChangeDataFeed": "true", "delta.enableDeletionVectors": "true"}
        assert set(detail.tableFeatures) <= {"deletionVectors", "changeDataFeed", "appendOnly", "invariants"}

    def test_the_files_are_compressed_with_zstd(self, history):
        assert all(name.endswith(".zstd.parquet") for name in history.files() if name.endswith(".parquet"))
