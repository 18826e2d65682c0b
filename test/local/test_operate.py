"""Tests `lake status`, `history`, `diff` and time travel through the CLI, on tables that real jobs wrote."""

import json
import re
import shutil
from pathlib import Path

import openpyxl
import pyarrow.parquet as pq
import pytest

from history_model import History, jan
from lake_project import LakeProject
from local.operate.lineage import trace_column_lineage
from medallion_lake.session import with_settings

pytestmark = pytest.mark.slow

SNAPSHOTS = {
    jan(1): "shop,code,price,note\nA,1,10,\nA,it's,20,x\n,3,30,\n",
    jan(9): "shop,code,price,note,size\nA,1,11,new,\nA,it's,20,x,\nB,4,0,,big\n",
    jan(5): "shop,code,price,note\nA,1,10,\nA,it's,25,x\n,3,30,\n",
}


@pytest.fixture(scope="module")
def loaded(spark, tmp_path_factory):
    """Returns a project that has had two loads and then a late load."""
    project = LakeProject(spark, tmp_path_factory.mktemp("operate"))
    rule = {"name": "cheap", "condition": "price < 25", "on_violation": "warn"}
    project.add("bronze/items", source_url="a.csv", expectations=[rule], schedule={"expression": "rate(1 day)"})
    project.add("gold/items", source_datasets=["items"], temporal_config={"business_key": ["shop", "code"]})
    for date, content in SNAPSHOTS.items():
        project.write("bronze/items", "a.csv", content)
        project.load("bronze/items", "gold/items", date=date)
    return project


@pytest.fixture
def shop(spark, loaded, tmp_path):
    return LakeProject(spark, shutil.copytree(loaded.folder, tmp_path / "it's [a] 100%20 copy"))


def as_json(project, *args, **options):
    return json.loads(project.lake(*args, "--json", **options))


def count(project, table):
    return json.loads(project.lake("query", f"SELECT count(*) AS n FROM {table}", "--format", "json"))[0]["n"]


def test_status_reports_table_sizes_and_flags_a_late_load_a_failure_and_a_missed_schedule(shop, loaded):
    bronze, gold = as_json(shop, "status", "items")["datasets"]
    detail = History(shop.spark, loaded.warehouse / "gold/items").sql("DESCRIBE DETAIL {table}").first()
    assert [gold[key] for key in ("status", "rows", "files", "bytes")] == ["ok", 7, detail.numFiles, detail.sizeInBytes]
    assert (bronze["status"], bronze["older_snapshot"]) == ("holds older", {"holds": jan(5), "latest": jan(9)})
    assert bronze["failed_expectations"] == [
        {"table": "items", "name": "cheap", "on_violation": "warn", "violations": 2}
    ]

    for file in shop.warehouse.glob("runs/gold/items/*.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"started_at": "2026-01-09T06:00:00+00:00"}))
    shop.write("bronze/items", "a.csv", "")
    shop.refusal("bronze/items")
    shown = shop.lake("status", code=1)
    assert "bronze/items: Its last run failed. a.csv is empty" in shown
    assert "gold/items: According to its schedule, it should have loaded by 2026-01-10 08:00 UTC." in shown


def test_history_lists_loads_and_a_keys_versions(shop):
    columns = ("version", "run_date", "rows", "new", "changed", "expired")
    loads = as_json(shop, "history", "items")
    assert [[load[key] for key in columns] for load in loads] == [
        [2, jan(5), 3, 0, 1, 0],
        [1, jan(9), 3, 1, 1, 1],
        [0, jan(1), 3, 3, 0, 0],
    ]
    assert (shop.warehouse / loads[0]["source_file"]).read_text() == SNAPSHOTS[jan(5)]
    assert [load["rows"] for load in as_json(shop, "history", "bronze/items", "--limit", "1")] == [3]
    versions = as_json(shop, "history", "items", "--key", "code=it's")
    assert [(version["active_from"], version["price"], version["_changed"]) for version in versions] == [
        (jan(1), "20", "(new)"),
        (jan(5), "25", "price"),
        (jan(9), "20", "price"),
    ]
    assert [version["_changed"] for version in as_json(shop, "history", "items", "--key", "shop=A")][:3] == [
        "(new)",
        "price, note",
        "(new)",
    ]
    assert [version["active_to"] for version in as_json(shop, "history", "items", "--key", "", "--key", "3")] == [
        jan(8)
    ]

    # This is the state of the load log when a job is killed just after its commit.
    load_log = shop.warehouse / "gold/items/_loads"
    (load_log / "0000000002.json").rename(load_log / "pending.json")
    assert as_json(shop, "history", "items") == loads


def test_diff_lists_keys_with_the_old_and_new_value_of_each_column(shop):
    found = as_json(shop, "diff", "items", "--from", jan(2), "--to", jan(20))
    assert found["added"] == [
        {"key": {"shop": "B", "code": "4"}, "values": {"price": "0", "note": None, "size": "big"}}
    ]
    # The second key changed and changed back.
    assert shop.lake("diff", "items", "--from", jan(2)).splitlines() == [
        f"gold/items, from {jan(2)} to {jan(9)}: 1 added, 1 removed, 1 changed",
        "+ shop=B, code=4",
        "- shop=NULL, code=3",
        "~ shop=A, code=1",
        "    price: 10 -> 11",
        "    note: NULL -> new",
    ]
    latest = as_json(shop, "diff", "items", "--limit", "1")
    assert (latest["from"], latest["counts"]["changed"], len(latest["changed"])) == (jan(5), 2, 1)
    assert as_json(shop, "diff", "items", "--to", jan(1))["counts"] == {"added": 3, "removed": 0, "changed": 0}


def test_time_travel_reads_old_versions_until_they_are_vacuumed(loaded, tmp_path):
    shop = LakeProject(loaded.spark, shutil.copytree(loaded.folder, tmp_path / "copy"))
    first = shop.log("gold/items")[0][0]["commitInfo"]["timestamp"]
    table = "pp_dw_gold.items"
    assert count(shop, f"{table} FOR VERSION AS OF 0 a JOIN {table} VERSION AS OF 1 ON a.code = items.code") == 4
    assert count(shop, f"{table} TIMESTAMP AS OF from_unixtime({first / 1000 + 0.01})") == 3

    def error_of(clause):
        return shop.lake("query", f"SELECT * FROM {table} {clause}", code=1, stream="stderr")

    assert "has no version 9: its latest is 2" in error_of("FOR VERSION AS OF 9")
    assert "The oldest version of pp_dw_gold.items was written at" in error_of("FOR TIMESTAMP AS OF DATE '2020-01-01'")
    gold = History(shop.spark, shop.warehouse / "gold/items")
    gold.sql("OPTIMIZE {table}")
    with with_settings(shop.spark, {"spark.databricks.delta.retentionDurationCheck.enabled": "false"}):
        gold.sql("VACUUM {table} RETAIN 0 HOURS")
    assert "VACUUM or log clean-up has removed its files" in error_of("FOR VERSION AS OF 1")
    gold.delete_commits_before_checkpoint()
    assert "BETWEEN active_from AND active_to" in error_of("FOR VERSION AS OF 0")
    (status,) = as_json(shop, "status", "gold/items")["datasets"]
    assert (status["rows"], status["tables"][0]["holds"]) == (7, jan(9))
    assert [load["operation"] for load in as_json(shop, "history", "items")][-4:] == ["maintenance", *["load"] * 3]


def test_table_changes_matches_the_change_data_feed_of_spark(loaded, tmp_path):
    shop = LakeProject(loaded.spark, shutil.copytree(loaded.folder, tmp_path / "copy"))
    gold = History(shop.spark, shop.warehouse / "gold/items")
    # These commits write no change files, and move deletion vectors.
    gold.sql("DELETE FROM {table} WHERE code = '1'")
    gold.sql("RESTORE TABLE {table} TO VERSION AS OF 1")
    columns = ["code", "price", "size", "status", "_change_type", "_commit_version"]
    feed = shop.spark.read.format("delta").options(readChangeFeed=True, startingVersion=1).load(str(gold.path))
    found = shop.query(f"SELECT {', '.join(columns)} FROM table_changes('pp_dw_gold.items', 1) AS feed")
    assert sorted(found, key=repr) == sorted(map(tuple, feed.select(columns).collect()), key=repr)
    assert count(shop, "table_changes('pp_dw_gold.items', TIMESTAMP '2020-01-01 00:00:00', 0)") == 3
    for arguments, message in {
        "'items', 0": "Did you mean",
        "'pp_dw_gold.items', 1, 9": "its latest is 4",
        "1": "Write",
    }.items():
        assert message in shop.lake("query", f"SELECT * FROM table_changes({arguments})", code=1, stream="stderr")


def test_a_workbook_keeps_text_as_text_and_loses_no_digit(shop, tmp_path):
    def cells(*args):
        shop.lake(*args, "--out", tmp_path / "new/out.xlsx")
        return list(openpyxl.load_workbook(tmp_path / "new/out.xlsx").active.iter_rows())

    values = "'007', '=1+1', '#N/A', 1.50, 1234567890123456789, true, NULL, chr(1) || '_x0041_'"
    assert [(cell.value, cell.data_type) for cell in cells("query", f"SELECT {values}")[1]] == [
        *((text, "s") for text in ("007", "=1+1", "#N/A")),
        (1.5, "n"),
        ("1234567890123456789", "s"),
        (True, "b"),
        (None, "n"),
        ("_x0001__x005F_x0041_", "s"),
    ]
    rows = [[cell.value for cell in row] for row in cells("diff", "items", "--from", jan(2))]
    assert rows[0] == ["change", "shop", "code", "column", jan(2), jan(9)]
    assert rows[-2:] == [["changed", "A", "1", "price", "10", "11"], ["changed", "A", "1", "note", None, "new"]]
    for sql, message in {"SELECT lpad('', 40000, 'x')": "32,767 characters", "SELECT nothing": "nothing"}.items():
        assert message in shop.lake("query", sql, "--out", tmp_path / "new/out.xlsx", code=1, stream="stderr")
    assert [file.name for file in (tmp_path / "new").iterdir()] == ["out.xlsx"]


def test_diff_writes_parquet_with_the_same_columns_when_nothing_changed(shop, tmp_path):
    def export(*dates):
        shop.lake("diff", "items", *dates, "--out", tmp_path / "out.parquet")
        return pq.read_table(tmp_path / "out.parquet")

    last_change = {"change": "changed", "shop": "A", "code": "1", "column": "note", jan(2): None, jan(9): "new"}
    assert export("--from", jan(2)).to_pylist()[-1] == last_change
    empty = export("--from", jan(2), "--to", jan(3))
    assert (empty.num_rows, empty.column_names) == (0, ["change", "shop", "code", "column", jan(2), jan(3)])


def test_the_report_shows_the_most_changed_columns_and_column_lineage(shop):
    page = Path(as_json(shop, "report")["file"]).read_text()
    assert re.findall(r"<code>(\w+)</code></td><td><meter.*?</meter> (\d+)", page) == [("price", "3"), ("note", "1")]
    assert "from items.price" in page

    text = """WITH sold AS (SELECT Code, sum(units) AS units FROM sales WHERE day > :run_date GROUP BY code)
        SELECT sold.*, units * price AS amount, 1 AS one FROM sold JOIN items_history USING (code)"""
    inputs = [{"view": "sales", "history": False}, {"view": "items", "history": True}]
    spec = {"transform": {"language": "sql", "text": text}, "inputs": inputs, "source": None, "write": {}}
    columns = {"sales": ["code", "units", "day"], "items": ["code", "price"]}
    assert trace_column_lineage(spec, ["units", "amount", "one", "gone"], columns) == {
        "units": ["sales.units"],
        "amount": ["items_history.price", "sales.units"],
    }
