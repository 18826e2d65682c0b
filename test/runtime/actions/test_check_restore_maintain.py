"""Tests the check, restore and maintain actions. run.slow.test.ts tests their commands."""

import datetime as dt
import json
import os
import shutil

import pytest

from history_model import History, expected_history, jan
from lake_project import LakeProject

pytestmark = pytest.mark.usefixtures("interpreted")

SNAPSHOTS = {jan(1): {"1": "a", "2": "a"}, jan(5): {"1": "b", "2": "a"}, jan(7): {"1": "b", "2": "a"}}


@pytest.fixture(scope="module")
def loaded(spark, tmp_path_factory):
    """Returns a project whose history has versions 0 and 1, followed by a load that changed nothing."""
    project = LakeProject(spark, tmp_path_factory.mktemp("operations"))
    project.add("bronze/items", source_url="a.csv")
    project.add("gold/items", source_datasets=["items"], temporal_config={"business_key": "k"})
    gold = History(spark, project.warehouse / "gold/items")
    for date, snapshot in SNAPSHOTS.items():
        gold.apply(gold.frame(snapshot).coalesce(1), date, run_id=date)
    return project


@pytest.fixture
def shop(spark, loaded, tmp_path):
    return LakeProject(spark, shutil.copytree(loaded.folder, tmp_path / "it's a `copy`"))


@pytest.fixture
def gold(shop):
    return History(shop.spark, shop.warehouse / "gold/items")


def configure(shop, **maintenance):
    shop.add("gold/items", source_datasets=["items"], temporal_config={"business_key": "k"}, maintenance=maintenance)


def test_check_passes_a_consistent_history_and_names_each_key_that_breaks_a_rule(shop, gold):
    assert shop.load("gold/items", action="check")["tables"][0]["faults"] == []
    assert shop.run("bronze/items", action="check")["status"] == "skipped"

    damage = [
        ("inverted", "a", jan(5), jan(4), "historical"),
        ("within", "a", jan(1), jan(9), "historical"),
        ("within", "b", jan(2), jan(3), "historical"),
        ("2", "c", jan(3), "9999-12-31", "current"),
        ("status", "a", jan(1), jan(2), "current"),
        (None, "a", jan(1), jan(2), "historical"),
        (None, "a", jan(3), jan(4), "historical"),
        ("gap", "a", jan(1), jan(2), "historical"),
        ("gap", "a", jan(4), jan(5), "historical"),
        ("edited", "a", jan(1), jan(2), "historical"),
    ]
    gold.frame(damage, "k string, v string, first string, last string, status string").selectExpr(
        *("k", "v", "status", "date(first) AS active_from", "date(last) AS active_to"),
        "md5(if(k = 'edited', 'before', 'v,1,' || v)) AS content_hash",
    ).write.format("delta").mode("append").save(str(gold.path))
    shop.spark.sql(f"ALTER TABLE {gold.name} SET TBLPROPERTIES ('delta.checkpointPolicy' = 'v2')")
    result = shop.run("gold/items", action="check")
    assert {fault["rule"]: fault["examples"] for fault in result["tables"][0]["faults"]} == {
        "a content_hash that does not match the values": ["k=edited"],
        "a range that ends before it begins": ["k=inverted"],
        "a status that disagrees with active_to": ["k=status"],
        "equal neighbouring versions": ["k=NULL"],
        "ranges that overlap": ["k=2", "k=within"],
        "several current rows": ["k=2"],
    }
    assert result["status"] == "failed"
    assert "2 keys with ranges that overlap: k=2; k=within" in result["reason"]
    assert "items has the feature v2Checkpoint, which Athena cannot read" in result["reason"]


def test_undo_removes_even_a_load_that_changed_nothing_and_can_itself_be_undone(shop, gold):
    def dates():
        return json.loads(max(gold.path.glob("_loads/0*.json")).read_text())["dates"]

    shop.load("gold/items", action="restore")
    assert (dates(), len(shop.log("gold/items"))) == ([jan(1), jan(5)], 2)
    assert "as in --undo 2" in shop.load("gold/items", action="restore")["warnings"][0]
    assert dates() == [*SNAPSHOTS]

    before = gold.files()
    planned = shop.load("gold/items", action="restore", to={"version": 0}, dry_run=True)
    assert (planned["tables"][0]["restored_load"]["run_date"], planned["rows"], gold.files()) == (jan(1), 2, before)
    shop.load("gold/items", action="restore", to={"version": 0})
    assert (gold.rows(), dates()) == (expected_history({jan(1): SNAPSHOTS[jan(1)]}), [jan(1)])
    shop.load("gold/items", action="restore")
    assert (gold.rows(), dates()) == (expected_history(SNAPSHOTS), [*SNAPSHOTS])

    # Restore to a time between the second load's commit and the third load. A late snapshot then stays in effect past
    # the date of the undone load.
    third_load_time = json.loads((gold.path / "_loads/0000000002.json").read_text())["loaded_at"]
    moment = dt.datetime.fromtimestamp(third_load_time / 1e6 - 0.001, dt.UTC).isoformat()
    shop.load("gold/items", action="restore", to={"timestamp": moment})
    gold.load(jan(6), {"1": "c"})
    assert gold.rows() == expected_history({jan(1): SNAPSHOTS[jan(1)], jan(5): SNAPSHOTS[jan(5)], jan(6): {"1": "c"}})
    listed = json.loads(shop.lake("history", "items", "--json"))
    assert [(entry["operation"], entry["run_date"]) for entry in listed[:3]] == [
        ("load", jan(6)),
        ("restore", jan(5)),
        ("restore", jan(7)),
    ]


def test_undo_with_a_number_of_loads_goes_further_back_each_time(shop):
    def back(loads, **options):
        return shop.load("gold/items", action="restore", to={"loads": loads}, **options)["tables"][0]["restored_load"][
            "run_date"
        ]

    assert [back(2, dry_run=True), back(1), back(1, dry_run=True)] == [jan(1), jan(5), jan(1)]
    assert "no earlier load" in shop.refusal("gold/items", action="restore", to={"loads": 2})


def test_read_only_commands_follow_a_manual_restore_by_timestamp(shop, gold):
    moment = gold.sql("DESCRIBE HISTORY {table}").filter("version = 0").selectExpr("string(timestamp)").first()[0]
    gold.sql(f"RESTORE TABLE {{table}} TO TIMESTAMP AS OF '{moment}'")
    assert json.loads(shop.lake("diff", "items", "--json"))["to"] == jan(1)


def test_maintenance_changes_no_row_purges_deletion_vectors_and_is_then_not_due(shop, gold):
    def maintain(date, **options):
        (table,) = shop.load("gold/items", action="maintain", date=date, **options)["tables"]
        return table["optimize"], table["vacuum"]

    def vectors():
        adds = [action["add"] for action in shop.log("gold/items")[1] if "add" in action]
        live = {file.rpartition("/")[2] for file in gold.table().inputFiles()}
        return [add for add in adds if add.get("deletionVector") and add["path"].rpartition("/")[2] in live]

    rows, files = sorted(gold.table().collect()), gold.files()
    assert (maintain(jan(8), dry_run=True), gold.files(), len(vectors())) == ((True, True), files, 1)
    for name, days in {"young.parquet": 6, "old.parquet": 8}.items():
        (gold.path / name).touch()
        os.utime(gold.path / name, (0, (dt.datetime.now() - dt.timedelta(days)).timestamp()))
    assert maintain(jan(8)) == (True, True)
    assert (sorted(gold.table().collect()), vectors()) == (rows, [])
    assert [path.name for path in gold.path.glob("*.parquet")] == ["young.parquet"]
    assert [commit[0]["commitInfo"]["operationParameters"].get("zOrderBy") for commit in shop.log("gold/items")][
        2
    ] == '["k"]'
    due = [maintain(date, dry_run=True) for date in (jan(14), jan(15), "2026-02-05")]
    assert due == [(False, False), (False, True), (True, True)]

    gold.load(jan(9), {"1": "c", "2": "a"})
    configure(shop, max_files_per_partition=1, retain_hours=0, vacuum_every_days=0)
    assert maintain(jan(9)) == (True, True)
    assert gold.rows() == expected_history(SNAPSHOTS | {jan(9): {"1": "c", "2": "a"}})
    # --undo skips maintenance, and `status` does not count maintenance as a run.
    files = gold.files()
    assert "is gone: VACUUM or log clean-up has removed its files" in shop.refusal("gold/items", action="restore")
    assert "has no version 99" in shop.refusal("gold/items", action="restore", to={"version": 99})
    early = {"timestamp": "2020-01-01T00:00:00Z"}
    assert "no earlier load" in shop.refusal("gold/items", action="restore", to=early)
    assert gold.files() == files
    assert json.loads(shop.lake("status", "gold/items", "--json"))["datasets"][0]["last_run"] is None


def test_a_plain_table_loses_its_deletion_vectors_and_keeps_a_longer_retention(project):
    project.add(
        "gold/plain", {"transform.sql": "SELECT * FROM a"}, source_datasets=["a"], maintenance={"retain_hours": 1000}
    )
    project.add("bronze/a", source_url="a.csv")
    gold = History(project.spark, project.warehouse / "gold/plain")
    gold_writer = gold.frame({"1": "a", "2": "b"}).coalesce(1).write.format("delta")
    gold_writer.option("delta.enableDeletionVectors", "true").save(str(gold.path))
    gold.sql("DELETE FROM {table} WHERE k = '1'")
    before = gold.table().inputFiles()
    project.load("gold/plain", action="maintain")
    assert (project.rows("gold/plain", "k"), gold.table().inputFiles() == before) == ([("2",)], False)
    properties = gold.sql("DESCRIBE DETAIL {table}").first().properties
    assert (
        properties["delta.deletedFileRetentionDuration"]
        == properties["delta.logRetentionDuration"]
        == "interval 1000 hours"
    )


def test_the_tables_of_one_dataset_are_restored_together_or_not_at_all(project):
    project.add("bronze/pair", source_url="in", file_table_mapping={"a.csv": "a", "b.csv": "b"})
    for value in "12":
        for name in "ab":
            project.write("bronze/pair", f"in/{name}.csv", f"k\n{value}")
        project.load("bronze/pair")
    (old,) = [action["add"]["path"] for action in project.log("bronze/pair/b")[0] if "add" in action]
    file = project.warehouse / "bronze/pair/b" / old
    file.rename(project.folder / "aside")
    assert "Version 0 of b is gone" in project.refusal("bronze/pair", action="restore")
    assert project.rows("bronze/pair/a", "k") == [("2",)]
    (project.folder / "aside").rename(file)
    project.load("bronze/pair", action="restore")
    assert [project.rows(f"bronze/pair/{name}", "k") for name in "ab"] == [[("1",)]] * 2
