"""Tests the incoming_files source. test_stream_kills.py kills real processes."""

import bz2
import gzip
import json
import os
import re
import shutil
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from history_model import jan
from lake_project import CHECKOUT, LakeProject
from workbooks import xls, xlsx

pytestmark = pytest.mark.usefixtures("interpreted")

ORDERS, QUARANTINE = "bronze/orders", "quarantine/bronze/orders/orders_quarantine"


def configure(project, files=None, **config):
    project.add(ORDERS, incoming_files={"path": "landing/", **(files or {})}, **config)


def arrive(project, name, content):
    text = content if isinstance(content, str | bytes) else json.dumps(content, indent=1)
    return project.write(ORDERS, f"landing/{name}", text)


@pytest.fixture(scope="class")
def arrivals(class_project, class_interpreted):
    """Runs before any data has arrived, after three files, after an old file and a changed file, and once more."""
    project, seen = class_project, SimpleNamespace()
    rule = {"name": "has_id", "condition": "id > 0", "on_violation": "fail"}
    configure(project, {"format": "json", "max_files_per_trigger": 2}, expectations=[rule])
    project.add("gold/total", {"transform.sql": "SELECT sum(amount) AS amount FROM orders"}, source_datasets=["orders"])
    seen.no_folder_error = project.refusal(ORDERS)
    for name in (".hidden.json", "_temporary/a.json", "a.json.part"):
        arrive(project, name, [{"id": 0}])
    arrive(project, "2026/a: [1].json", "")
    seen.empty_load = project.load(ORDERS)
    seen.early_total = project.run("gold/total")

    file = arrive(project, "2026/a: [1].json", [{"id": 1, "amount": 10, "note": None}, {"id": 2, "amount": 20}])
    arrive(project, "b.jsonl.gz", gzip.compress(b'{"id": 3, "amount": 0.5, "isPaid": true}\nnot JSON\n{"id": 4}\n'))
    arrive(project, "c.json", {"id": 5, "amount": "much", "note": 7, "message": "one", "items": [{"sku": 1}]})
    seen.first_load = project.load(ORDERS)
    seen.rows = project.rows(ORDERS, "id", "amount", "is_paid", "note", "items", "_rescued_data")
    seen.quarantine = project.rows(QUARANTINE, "source_file", "line", "record")
    seen.first_file, seen.first_file_stat = file, file.stat()
    with_time = project.table(ORDERS).selectExpr("*", "double(_file_modification_time) AS time")
    seen.first_row = with_time.filter("id = 1").first()

    os.utime(arrive(project, "ancient.json", [{"id": 6, "amount": 1}]), (0, 0))
    file.touch()
    arrive(project, "c.json", [{"id": 7}])
    seen.second_load = project.load(ORDERS, date=jan(2))

    commits = len(project.log(ORDERS))
    seen.idle_load = project.load(ORDERS, date=jan(3))
    seen.idle_commits = len(project.log(ORDERS)) - commits
    project.load("gold/total", date=jan(3))
    seen.total = project.rows("gold/total", "amount")
    seen.past_load = project.run(ORDERS, date=jan(1))
    seen.past_total_error = project.refusal("gold/total", date=jan(1))
    seen.raw_files = list(project.warehouse.glob("raw/*/*"))
    return seen


class TestFilesThatArriveOverSeveralRuns:
    def test_a_missing_folder_is_refused(self, arrivals):
        assert "is not a folder" in arrivals.no_folder_error

    def test_hidden_temporary_and_empty_files_give_no_rows(self, arrivals):
        assert arrivals.empty_load["rows"] == 0

    def test_a_downstream_dataset_waits_for_the_first_row(self, arrivals):
        assert arrivals.early_total["reason"] == "No row has arrived in bronze/orders yet."

    def test_a_load_counts_its_batches_and_rows(self, arrivals):
        counts = {"batches": 2, "read": 6, "rows": 5, "quarantined": 1, "rescued": 1}
        assert {key: arrivals.first_load["tables"][0][key] for key in counts} == counts

    def test_new_fields_become_columns_and_a_value_of_another_type_is_rescued(self, arrivals):
        assert arrivals.rows == [
            (1, 10.0, None, None, None, None),
            (2, 20.0, None, None, None, None),
            (3, 0.5, True, None, None, None),
            (4, None, None, None, None, None),
            (5, None, None, 7, '[{"sku":1}]', '{"amount":"much"}'),
        ]

    def test_a_line_that_is_not_json_is_quarantined(self, arrivals):
        assert arrivals.quarantine == [("b.jsonl.gz", 2, "not JSON")]

    def test_a_row_has_the_metadata_of_its_file(self, arrivals):
        row, file, stat = arrivals.first_row, arrivals.first_file, arrivals.first_file_stat
        assert (row._file_name, row._file_path, row._file_size) == (file.name, str(file), stat.st_size)
        assert row.time == pytest.approx(stat.st_mtime, abs=0.01)
        assert row._ingested_at > row._file_modification_time

    def test_only_a_new_file_is_loaded_whatever_its_modification_time(self, arrivals):
        assert (arrivals.second_load["rows"], arrivals.second_load["files"]) == (1, 1)

    def test_a_changed_file_gives_a_warning_but_a_touched_file_does_not(self, arrivals):
        assert arrivals.second_load["warnings"] == [
            "1 file, such as c.json, changed after the load, and will not be read again. Give new data a new name."
        ]

    def test_a_run_with_no_new_file_makes_no_commit(self, arrivals):
        assert (arrivals.idle_load["rows"], arrivals.idle_commits) == (0, 0)

    def test_a_downstream_dataset_reads_the_rows_of_every_run(self, arrivals):
        assert arrivals.total == [(31.5,)]

    def test_a_run_for_an_earlier_date_is_skipped(self, arrivals):
        assert arrivals.past_load["status"] == "skipped"

    def test_a_downstream_run_for_an_earlier_date_is_refused(self, arrivals):
        assert "cannot show 2026-01-01" in arrivals.past_total_error

    def test_no_file_is_copied_to_raw(self, arrivals):
        assert arrivals.raw_files == []


def test_a_rewrite_at_the_same_size_and_time_is_noticed_at_each_run_and_read_once(project, monkeypatch):
    configure(project)
    files = [arrive(project, f"{name}.json", [{"id": 1}]) for name in "ab"]
    project.load(ORDERS)
    times = files[0].stat()
    os.utime(arrive(project, "a.json", [{"id": 2}]), ns=(times.st_atime_ns, times.st_mtime_ns))
    arrive(project, "b.json", [{"id": 1}])
    for _ in range(2):
        assert project.load(ORDERS)["warnings"] == [
            "1 file, such as a.json, changed after the load, and will not be read again. Give new data a new name."
        ]
        monkeypatch.delattr("runtime.sources.incoming_files.landing.LandingFolder.chunks", raising=False)


def test_workbooks_xml_and_fixed_widths_arrive_as_other_files_do(project):
    configure(project, column_schema={"orders": {"id": {"target_name": "id", "type": "long"}}})
    arrive(project, "a.xlsx", xlsx({"S": [["id", "shop"], [1, "North"]]}))
    arrive(project, "b.xls", xls({"S": [["id", "shop"], [2, "South"]], "T": [["id"], [0]]}))
    arrive(project, "c.xml.bz2", bz2.compress(b'<all shop="East"><order id="3"/><order id="x"/></all>'))
    project.load(ORDERS)
    assert project.rows(ORDERS, "id", "shop", "_rescued_data") == [
        (1, "North", None),
        (3, "East", None),
        (None, "East", '{"id":"x"}'),
    ]
    assert project.rows(QUARANTINE, "reason") == [("b.xls holds 2 sheets. Set sheet.",)]
    configure(
        project, sheet=1, column_schema={"orders": {"id": {"target_name": "id", "type": "long", "position": [1, 2]}}}
    )
    arrive(project, "d.txt", "04\n05\n")
    project.load(ORDERS)
    assert project.rows(ORDERS, "id") == [(1,), (2,), (3,), (4,), (5,), (None,)]


@pytest.fixture(scope="class")
def bad_files(class_project, class_interpreted):
    """Loads a truncated file and a web page twice, and again after the truncated file and the config have changed."""
    project, seen = class_project, SimpleNamespace()
    configure(project)
    arrive(project, "good.json", [{"id": 1}])
    arrive(project, "cut.json", json.dumps([{"id": 2, "only_here": "x" * 5_000_000}, {"id": 3}])[:-4])
    arrive(project, "page.csv", "<html>Sorry</html>")
    seen.first_load = project.load(ORDERS)
    seen.second_load = project.load(ORDERS)
    seen.columns = project.table(ORDERS).columns
    seen.quarantine = project.rows(QUARANTINE, "source_file", "reason")

    arrive(project, "cut.json", [{"id": 2}, {"id": 3}])
    configure(project, delimiter=";")
    seen.retry = project.load(ORDERS)
    seen.final_ids = project.rows(ORDERS, "id")
    seen.final_quarantine_count = project.table(QUARANTINE).count()
    return seen


class TestBadFiles:
    def test_bad_files_are_quarantined_with_a_warning(self, bad_files):
        assert "2 files, such as" in bad_files.first_load["warnings"][0]
        (cut, _), (page, reason) = bad_files.quarantine
        assert (cut, page) == ("cut.json", "page.csv")
        assert "is a web page" in reason

    def test_a_bad_file_is_not_read_again(self, bad_files):
        assert bad_files.second_load["files"] == 0

    def test_a_bad_file_adds_no_column(self, bad_files):
        assert "only_here" not in bad_files.columns

    def test_a_bad_file_is_retried_when_the_file_or_the_config_changes(self, bad_files):
        assert bad_files.retry["files"] == 2
        assert bad_files.final_ids == [(1,), (2,), (3,)]

    def test_a_file_that_is_still_bad_is_not_quarantined_twice(self, bad_files):
        assert bad_files.final_quarantine_count == 2


@pytest.fixture(scope="class")
def declared(class_project, class_interpreted):
    """Loads CSV and Parquet files with a column_schema, and changes the config between the loads."""
    project, seen = class_project, SimpleNamespace()
    schema = {"orders": {"Order No": {"target_name": "id", "type": "integer"}, "Shop": {"target_name": "shop"}}}
    rule = {"name": "numbered", "condition": "id > 0", "on_violation": "drop"}
    settings = {"column_schema": schema, "partition_columns": ["shop"], "expectations": [rule]}
    configure(project, **settings, strict_schema=True)
    arrive(project, "a.csv", "shop;order no\r\nCafé;1\r\nA;0\r\n".encode("utf-16"))
    seen.first_load = project.load(ORDERS)
    pq.write_table(pa.table({"Order No": [2], "Shop": ["B"], "Weight": [1.5]}), arrive(project, "b.parquet", ""))
    seen.new_field_error = project.refusal(ORDERS)

    configure(project, **settings | {"partition_columns": ["id"]})
    seen.new_partitions_error = project.refusal(ORDERS)

    configure(project, **settings)
    arrive(project, "c.csv", "Order No,Shop,weight\n3,B,heavy")
    project.load(ORDERS)
    seen.rows = project.rows(ORDERS, "id", "shop", "weight", "_rescued_data")

    schema["orders"]["Order No"]["type"] = "string"
    configure(project, **settings)
    arrive(project, "d.csv", "Order No,Shop\n4,B")
    seen.new_type_error = project.refusal(ORDERS)
    return seen


@pytest.mark.slow
class TestFilesWithAColumnSchema:
    def test_a_row_that_breaks_an_expectation_is_quarantined(self, declared):
        assert declared.first_load["warnings"] == [
            '1 of 2 rows of orders broke "numbered" (id > 0) and were quarantined.'
        ]

    def test_a_strict_schema_refuses_a_new_field(self, declared):
        assert 'The field "Weight" is new, and strict_schema is set' in declared.new_field_error

    def test_a_change_of_partition_columns_is_refused(self, declared):
        assert "is partitioned by shop" in declared.new_partitions_error

    def test_csv_and_parquet_files_fill_the_same_columns(self, declared):
        assert declared.rows == [
            (1, "Café", None, None),
            (2, "B", 1.5, None),
            (3, "B", None, '{"weight":"heavy"}'),
        ]

    def test_a_change_from_integer_to_string_is_refused(self, declared):
        assert '"id" is int in the table, and a stream keeps its types' in declared.new_type_error


def test_a_wider_type_in_config_or_in_a_parquet_file_widens_the_table_with_its_batch(project):
    def load(kind, **files):
        schema = {"orders": {"id": {"target_name": "id", "type": kind}}}
        configure(project, column_schema=schema, partition_columns=["id"])
        for name, columns in files.items():
            pq.write_table(pa.table(columns), arrive(project, f"{name}.parquet", b""))
        (table,) = project.load(ORDERS)["tables"]
        return table["version"], table["rewrites"], table["quarantined"]

    small = pa.array([1], pa.int32())
    assert load("integer", a={"id": [1], "n": small, "s": [{"x": 1}]}) == (0, [], 0)
    wide = {"id": [2**40], "n": [2**41], "s": [{"y": "b"}]}
    assert load("long", b=wide, c={"id": [3], "n": small, "s": [{"x": 3}]}, d={"id": [4], "s": [{"x": "text"}]}) == (
        *(1, ["widened id from int to bigint", "widened n from int to bigint"], 1),
    )
    assert load("integer", e={"id": [5], "n": small, "s": [{"y": "e", "x": 5}]})[:2] == (2, [])
    assert project.rows(ORDERS, "id", "n", "s") == [
        *((1, 1, (1, None)), (2**40, 2**41, (None, "b")), (3, 1, (3, None)), (5, 1, (5, "e")))
    ]
    project.load(ORDERS, action="restore", to={"version": 0})
    assert project.table(ORDERS).dtypes[:2] == [("id", "int"), ("n", "int")]


@pytest.fixture(scope="class")
def recovery(class_project, class_interpreted, tmp_path_factory):
    """Loads three batches, restores the table, copies the project, and then deletes the original's load log."""
    project, seen = class_project, SimpleNamespace()
    configure(project, {"max_files_per_trigger": 1}, maintenance={"compact_every_batches": 3})
    for number in range(3):
        arrive(project, f"{number}.jsonl", f'{{"id": {number}}}\nbad\n')
    project.load(ORDERS)
    seen.data_file_counts = [len(project.table(path).inputFiles()) for path in (ORDERS, QUARANTINE)]

    project.load(ORDERS, action="restore")
    seen.restored_count = project.table(ORDERS).count()
    configure(project)
    seen.load_after_restore = project.load(ORDERS)

    moved = LakeProject(project.spark, shutil.copytree(project.folder, tmp_path_factory.mktemp("copy") / "moved"))
    seen.moved_load = moved.load(ORDERS)

    shutil.rmtree(project.warehouse / ORDERS / "_files")
    seen.lost_file_list_error = project.refusal(ORDERS)
    shutil.rmtree(project.warehouse / ORDERS / "_loads")
    arrive(project, "3.jsonl", '{"id": 3}')
    seen.lost_load_log_error = project.refusal(ORDERS)
    project.load(ORDERS, force=True)
    seen.forced_ids = project.rows(ORDERS, "id")
    seen.forced_quarantine_count = project.table(QUARANTINE).count()
    seen.moved_count = moved.table(ORDERS).count()
    return seen


@pytest.mark.slow
class TestRecovery:
    def test_compaction_leaves_one_file_in_the_table_and_one_in_quarantine(self, recovery):
        assert recovery.data_file_counts == [1, 1]

    def test_a_restore_undoes_the_last_batch(self, recovery):
        assert recovery.restored_count == 2

    def test_the_run_after_a_restore_loads_the_undone_batch_again(self, recovery):
        assert recovery.load_after_restore["rows"] == 1

    def test_a_moved_project_warns_instead_of_loading_its_files_again(self, recovery):
        assert "3 files, such as 0.jsonl, came from another folder before" in recovery.moved_load["warnings"][0]
        assert recovery.moved_count == 3

    def test_a_run_is_refused_when_the_list_of_loaded_files_is_lost(self, recovery):
        assert "it is not known which files were loaded" in recovery.lost_file_list_error

    def test_a_run_is_refused_when_the_load_log_is_lost(self, recovery):
        assert "so the stream's position is unknown" in recovery.lost_load_log_error

    def test_a_forced_run_without_the_load_log_neither_loses_nor_duplicates_rows(self, recovery):
        assert recovery.forced_ids == [(0,), (1,), (2,), (3,)]
        assert recovery.forced_quarantine_count == 3


def test_the_docs_migration_of_an_archive_reconciles_file_by_file(project, tmp_path):
    page = (CHECKOUT / "docs/streams.md").read_text()
    project.write("bronze/archive", "config.json", re.search(r"bronze/archive/config.json\n(.*?)```", page, re.S)[1])
    files = {"2025/a.json": [{"id": 1}, {"id": 2}], "2026/b.json": [{"id": 3}, "stray", {"id": 4}]}
    for name, items in files.items():
        (tmp_path / "archive" / name).parent.mkdir(parents=True)
        (tmp_path / "archive" / name).write_text(json.dumps(items))
    project.load("bronze/archive", source=tmp_path / "archive")
    counts = project.lake("query", re.search(r"```sql\n(SELECT file.*?)```", page, re.S)[1], "--format", "csv")
    assert counts.split() == ["file,loaded,quarantined", "a.json,2,0", "b.json,2,1"]
