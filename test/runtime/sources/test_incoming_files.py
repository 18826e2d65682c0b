"""Tests the incoming_files source. test_stream_kills.py kills real processes."""

import bz2
import gzip
import json
import os
import re
import shutil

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


def test_each_file_is_loaded_once_whatever_its_time_and_new_fields_become_columns(project):
    rule = {"name": "has_id", "condition": "id > 0", "on_violation": "fail"}
    configure(project, {"format": "json", "max_files_per_trigger": 2}, expectations=[rule])
    project.add("gold/total", {"transform.sql": "SELECT sum(amount) AS amount FROM orders"}, source_datasets=["orders"])
    assert "is not a folder" in project.refusal(ORDERS)
    for name in (".hidden.json", "_temporary/a.json", "a.json.part"):
        arrive(project, name, [{"id": 0}])
    arrive(project, "2026/a: [1].json", "")
    assert project.load(ORDERS)["rows"] == 0
    assert project.run("gold/total")["reason"] == "No row has arrived in bronze/orders yet."

    first = arrive(project, "2026/a: [1].json", [{"id": 1, "amount": 10, "note": None}, {"id": 2, "amount": 20}])
    arrive(project, "b.jsonl.gz", gzip.compress(b'{"id": 3, "amount": 0.5, "isPaid": true}\nnot JSON\n{"id": 4}\n'))
    arrive(project, "c.json", {"id": 5, "amount": "much", "note": 7, "message": "one", "items": [{"sku": 1}]})
    result = project.load(ORDERS)
    assert [result["tables"][0][key] for key in ("batches", "read", "rows", "quarantined", "rescued")] == [
        2,
        6,
        5,
        1,
        1,
    ]
    assert project.rows(ORDERS, "id", "amount", "is_paid", "note", "items", "_rescued_data") == [
        (1, 10.0, None, None, None, None),
        (2, 20.0, None, None, None, None),
        (3, 0.5, True, None, None, None),
        (4, None, None, None, None, None),
        (5, None, None, 7, '[{"sku":1}]', '{"amount":"much"}'),
    ]
    assert project.rows(QUARANTINE, "source_file", "line", "record") == [("b.jsonl.gz", 2, "not JSON")]
    row = project.table(ORDERS).selectExpr("*", "double(_file_modification_time) AS time").filter("id = 1").first()
    assert (row._file_name, row._file_path, row._file_size) == (first.name, str(first), first.stat().st_size)
    assert (row.time, row._ingested_at > row._file_modification_time) == (
        pytest.approx(first.stat().st_mtime, abs=0.01),
        True,
    )

    os.utime(arrive(project, "ancient.json", [{"id": 6, "amount": 1}]), (0, 0))
    first.touch()
    arrive(project, "c.json", [{"id": 7}])
    result = project.load(ORDERS, date=jan(2))
    assert (result["rows"], result["files"]) == (1, 1)
    assert result["warnings"] == [
        "1 file, such as c.json, changed after the load, and will not be read again. Give new data a new name."
    ]
    commits = len(project.log(ORDERS))
    assert (project.load(ORDERS, date=jan(3))["rows"], len(project.log(ORDERS))) == (0, commits)
    project.load("gold/total", date=jan(3))
    assert project.rows("gold/total", "amount") == [(31.5,)]
    assert (project.run(ORDERS)["status"], "cannot show 2026-01-01" in project.refusal("gold/total")) == (
        "skipped",
        True,
    )
    assert not list(project.warehouse.glob("raw/*/*"))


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


def test_a_bad_file_is_quarantined_whole_and_once_and_is_retried_when_it_or_the_config_changes(project):
    configure(project)
    arrive(project, "good.json", [{"id": 1}])
    arrive(project, "cut.json", json.dumps([{"id": 2, "only_here": "x" * 5_000_000}, {"id": 3}])[:-4])
    arrive(project, "page.csv", "<html>Sorry</html>")
    assert "2 files, such as" in project.load(ORDERS)["warnings"][0]
    assert project.load(ORDERS)["files"] == 0
    assert "only_here" not in project.table(ORDERS).columns
    (cut, _), (page, reason) = project.rows(QUARANTINE, "source_file", "reason")
    assert (cut, page, "is a web page" in reason) == ("cut.json", "page.csv", True)

    arrive(project, "cut.json", [{"id": 2}, {"id": 3}])
    configure(project, delimiter=";")
    assert project.load(ORDERS)["files"] == 2
    assert (project.rows(ORDERS, "id"), project.table(QUARANTINE).count()) == ([(1,), (2,), (3,)], 2)


def test_csv_and_parquet_follow_column_schema_and_a_strict_one_refuses_a_new_field(project):
    schema = {"orders": {"Order No": {"target_name": "id", "type": "integer"}, "Shop": {"target_name": "shop"}}}
    rule = {"name": "numbered", "condition": "id > 0", "on_violation": "drop"}
    settings = {"column_schema": schema, "partition_columns": ["shop"], "expectations": [rule]}
    configure(project, **settings, strict_schema=True)
    arrive(project, "a.csv", "shop;order no\r\nCafé;1\r\nA;0\r\n".encode("utf-16"))
    assert project.load(ORDERS)["warnings"] == ['1 of 2 rows of orders broke "numbered" (id > 0) and were quarantined.']
    pq.write_table(pa.table({"Order No": [2], "Shop": ["B"], "Weight": [1.5]}), arrive(project, "b.parquet", ""))
    assert 'The field "Weight" is new, and strict_schema is set' in project.refusal(ORDERS)

    configure(project, **settings | {"partition_columns": ["id"]})
    assert "is partitioned by shop" in project.refusal(ORDERS)
    configure(project, **settings)
    arrive(project, "c.csv", "Order No,Shop,weight\n3,B,heavy")
    project.load(ORDERS)
    assert project.rows(ORDERS, "id", "shop", "weight", "_rescued_data") == [
        (1, "Café", None, None),
        (2, "B", 1.5, None),
        (3, "B", None, '{"weight":"heavy"}'),
    ]
    schema["orders"]["Order No"]["type"] = "string"
    configure(project, **settings)
    arrive(project, "d.csv", "Order No,Shop\n4,B")
    assert '"id" is int in the table, and a stream keeps its types' in project.refusal(ORDERS)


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


def test_a_restore_a_lost_load_log_and_a_moved_project_neither_lose_nor_duplicate_rows(project, tmp_path):
    configure(project, {"max_files_per_trigger": 1}, maintenance={"compact_every_batches": 3})
    for number in range(3):
        arrive(project, f"{number}.jsonl", f'{{"id": {number}}}\nbad\n')
    project.load(ORDERS)
    assert [len(project.table(path).inputFiles()) for path in (ORDERS, QUARANTINE)] == [1, 1]
    project.load(ORDERS, action="restore")
    assert project.table(ORDERS).count() == 2
    configure(project)
    assert project.load(ORDERS)["rows"] == 1

    moved = LakeProject(project.spark, shutil.copytree(project.folder, tmp_path / "moved"))
    assert "3 files, such as 0.jsonl, came from another folder before" in moved.load(ORDERS)["warnings"][0]
    shutil.rmtree(project.warehouse / ORDERS / "_files")
    assert "it is not known which files were loaded" in project.refusal(ORDERS)
    shutil.rmtree(project.warehouse / ORDERS / "_loads")
    arrive(project, "3.jsonl", '{"id": 3}')
    assert "so the stream's position is unknown" in project.refusal(ORDERS)
    project.load(ORDERS, force=True)
    assert (project.rows(ORDERS, "id"), project.table(QUARANTINE).count()) == ([(0,), (1,), (2,), (3,)], 3)
    assert moved.table(ORDERS).count() == 3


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
