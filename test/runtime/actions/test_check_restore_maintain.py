"""Tests the check, restore and maintain actions. run.slow.test.ts tests their commands."""

import datetime as dt
import json
import os
import shutil
from types import SimpleNamespace

import pytest

from history_model import History, expected_history, jan
from lake_project import LakeProject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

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


@pytest.fixture(scope="class")
def class_shop(spark, loaded, tmp_path_factory, class_interpreted):
    return LakeProject(spark, shutil.copytree(loaded.folder, tmp_path_factory.mktemp("shop") / "it's a `copy`"))


@pytest.fixture(scope="class")
def class_gold(class_shop):
    return History(class_shop.spark, class_shop.warehouse / "gold/items")


def configure(shop, **maintenance):
    shop.add("gold/items", source_datasets=["items"], temporal_config={"business_key": "k"}, maintenance=maintenance)


@pytest.fixture(scope="class")
def checks(class_shop, class_gold):
    shop, gold, checks = class_shop, class_gold, SimpleNamespace()
    checks.consistent = shop.load("gold/items", action="check")
    checks.bronze = shop.run("bronze/items", action="check")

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
    checks.damaged = shop.run("gold/items", action="check")
    return checks


class TestCheck:
    def test_a_consistent_history_has_no_faults(self, checks):
        assert checks.consistent["tables"][0]["faults"] == []

    def test_a_bronze_dataset_is_skipped(self, checks):
        assert checks.bronze["status"] == "skipped"

    def test_each_key_that_breaks_a_rule_is_named(self, checks):
        assert {fault["rule"]: fault["examples"] for fault in checks.damaged["tables"][0]["faults"]} == {
            "a content_hash that does not match the values": ["k=edited"],
            "a range that ends before it begins": ["k=inverted"],
            "a status that disagrees with active_to": ["k=status"],
            "equal neighbouring versions": ["k=NULL"],
            "ranges that overlap": ["k=2", "k=within"],
            "several current rows": ["k=2"],
        }

    def test_a_damaged_history_fails_with_the_keys_in_the_reason(self, checks):
        assert checks.damaged["status"] == "failed"
        assert "2 keys with ranges that overlap: k=2; k=within" in checks.damaged["reason"]

    def test_a_feature_that_athena_cannot_read_is_reported(self, checks):
        assert "items has the feature v2Checkpoint, which Athena cannot read" in checks.damaged["reason"]


def loaded_dates(gold):
    return json.loads(max(gold.path.glob("_loads/0*.json")).read_text())["dates"]


@pytest.fixture(scope="class")
def undo(class_shop, class_gold):
    class_shop.load("gold/items", action="restore")
    return SimpleNamespace(dates=loaded_dates(class_gold), commits=len(class_shop.log("gold/items")))


@pytest.fixture(scope="class")
def second_undo(class_shop, class_gold, undo):
    result = class_shop.load("gold/items", action="restore")
    return SimpleNamespace(warnings=result["warnings"], dates=loaded_dates(class_gold))


@pytest.fixture(scope="class")
def to_version(class_shop, class_gold, second_undo):
    shop, gold, restore = class_shop, class_gold, SimpleNamespace()
    restore.files_before_dry_run = gold.files()
    restore.dry_run = shop.load("gold/items", action="restore", to={"version": 0}, dry_run=True)
    restore.files_after_dry_run = gold.files()
    shop.load("gold/items", action="restore", to={"version": 0})
    restore.rows, restore.dates = gold.rows(), loaded_dates(gold)
    shop.load("gold/items", action="restore")
    restore.rows_after_undo, restore.dates_after_undo = gold.rows(), loaded_dates(gold)
    return restore


@pytest.fixture(scope="class")
def load_after_restore(class_shop, class_gold, to_version):
    """Restores to a time between the second load's commit and the third load, and then loads a late snapshot."""
    shop, gold = class_shop, class_gold
    third_load_time = json.loads((gold.path / "_loads/0000000002.json").read_text())["loaded_at"]
    moment = dt.datetime.fromtimestamp(third_load_time / 1e6 - 0.001, dt.UTC).isoformat()
    shop.load("gold/items", action="restore", to={"timestamp": moment})
    gold.load(jan(6), {"1": "c"})
    return SimpleNamespace(rows=gold.rows(), listed=json.loads(shop.lake("history", "items", "--json")))


class TestRestore:
    def test_undo_removes_a_load_that_changed_nothing_without_a_commit(self, undo):
        assert (undo.dates, undo.commits) == ([jan(1), jan(5)], 2)

    def test_a_second_undo_brings_the_load_back(self, second_undo):
        assert second_undo.dates == [*SNAPSHOTS]

    def test_a_second_undo_says_how_to_go_further_back(self, second_undo):
        assert "as in --undo 2" in second_undo.warnings[0]

    def test_a_dry_run_reports_the_load_that_it_would_restore(self, to_version):
        planned = to_version.dry_run
        assert (planned["tables"][0]["restored_load"]["run_date"], planned["rows"]) == (jan(1), 2)

    def test_a_dry_run_writes_no_file(self, to_version):
        assert to_version.files_after_dry_run == to_version.files_before_dry_run

    def test_a_version_is_restored_with_its_loaded_dates(self, to_version):
        assert (to_version.rows, to_version.dates) == (expected_history({jan(1): SNAPSHOTS[jan(1)]}), [jan(1)])

    def test_a_restore_to_a_version_can_be_undone(self, to_version):
        assert (to_version.rows_after_undo, to_version.dates_after_undo) == (expected_history(SNAPSHOTS), [*SNAPSHOTS])

    def test_a_late_snapshot_stays_in_effect_past_the_date_of_an_undone_load(self, load_after_restore):
        snapshots = {jan(1): SNAPSHOTS[jan(1)], jan(5): SNAPSHOTS[jan(5)], jan(6): {"1": "c"}}
        assert load_after_restore.rows == expected_history(snapshots)

    def test_lake_history_lists_restores_among_the_loads(self, load_after_restore):
        assert [(entry["operation"], entry["run_date"]) for entry in load_after_restore.listed[:3]] == [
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


def maintain(shop, date, **options):
    """Returns whether OPTIMIZE was due, and whether VACUUM was due."""
    (table,) = shop.load("gold/items", action="maintain", date=date, **options)["tables"]
    return table["optimize"], table["vacuum"]


def deletion_vectors(shop, gold):
    adds = [action["add"] for action in shop.log("gold/items")[1] if "add" in action]
    live = {file.rpartition("/")[2] for file in gold.table().inputFiles()}
    return [add for add in adds if add.get("deletionVector") and add["path"].rpartition("/")[2] in live]


@pytest.fixture(scope="class")
def unmaintained(class_gold):
    return SimpleNamespace(rows=sorted(class_gold.table().collect()), files=class_gold.files())


@pytest.fixture(scope="class")
def dry_maintenance(class_shop, class_gold, unmaintained):
    due = maintain(class_shop, jan(8), dry_run=True)
    return SimpleNamespace(due=due, files=class_gold.files(), vectors=deletion_vectors(class_shop, class_gold))


@pytest.fixture(scope="class")
def maintenance(class_shop, class_gold, dry_maintenance):
    shop, gold = class_shop, class_gold
    for name, days in {"young.parquet": 6, "old.parquet": 8}.items():
        (gold.path / name).touch()
        os.utime(gold.path / name, (0, (dt.datetime.now() - dt.timedelta(days)).timestamp()))
    due = maintain(shop, jan(8))
    return SimpleNamespace(
        due=due,
        rows=sorted(gold.table().collect()),
        vectors=deletion_vectors(shop, gold),
        stray_files=[path.name for path in gold.path.glob("*.parquet")],
        log=shop.log("gold/items"),
        due_later={date: maintain(shop, date, dry_run=True) for date in (jan(14), jan(15), "2026-02-05")},
    )


@pytest.fixture(scope="class")
def without_retention(class_shop, class_gold, maintenance):
    class_gold.load(jan(9), {"1": "c", "2": "a"})
    configure(class_shop, max_files_per_partition=1, retain_hours=0, vacuum_every_days=0)
    due = maintain(class_shop, jan(9))
    return SimpleNamespace(due=due, rows=class_gold.rows(), files=class_gold.files())


@pytest.fixture(scope="class")
def refused_restores(class_shop, class_gold, without_retention):
    return SimpleNamespace(
        undo=class_shop.refusal("gold/items", action="restore"),
        unknown_version=class_shop.refusal("gold/items", action="restore", to={"version": 99}),
        early_time=class_shop.refusal("gold/items", action="restore", to={"timestamp": "2020-01-01T00:00:00Z"}),
        files=class_gold.files(),
    )


class TestMaintain:
    def test_a_dry_run_reports_what_is_due(self, dry_maintenance):
        assert dry_maintenance.due == (True, True)

    def test_a_dry_run_leaves_the_files_and_the_deletion_vector(self, unmaintained, dry_maintenance):
        assert (dry_maintenance.files, len(dry_maintenance.vectors)) == (unmaintained.files, 1)

    def test_the_first_maintenance_optimizes_and_vacuums(self, maintenance):
        assert maintenance.due == (True, True)

    def test_maintenance_changes_no_row(self, unmaintained, maintenance):
        assert maintenance.rows == unmaintained.rows

    def test_maintenance_purges_deletion_vectors(self, maintenance):
        assert maintenance.vectors == []

    def test_vacuum_removes_only_the_files_older_than_a_week(self, maintenance):
        assert maintenance.stray_files == ["young.parquet"]

    def test_optimize_orders_the_rows_by_the_business_key(self, maintenance):
        assert maintenance.log[2][0]["commitInfo"]["operationParameters"].get("zOrderBy") == '["k"]'

    def test_each_operation_is_due_again_only_after_its_interval(self, maintenance):
        assert maintenance.due_later == {jan(14): (False, False), jan(15): (False, True), "2026-02-05": (True, True)}

    def test_the_config_can_make_maintenance_due_earlier(self, without_retention):
        assert without_retention.due == (True, True)

    def test_a_vacuum_without_retention_keeps_the_whole_history(self, without_retention):
        assert without_retention.rows == expected_history(SNAPSHOTS | {jan(9): {"1": "c", "2": "a"}})

    def test_undo_skips_maintenance_and_refuses_a_version_that_vacuum_removed(self, refused_restores):
        assert "is gone: VACUUM or log clean-up has removed its files" in refused_restores.undo

    def test_a_restore_to_an_unknown_version_is_refused(self, refused_restores):
        assert "has no version 99" in refused_restores.unknown_version

    def test_a_restore_to_a_time_before_the_first_load_is_refused(self, refused_restores):
        assert "no earlier load" in refused_restores.early_time

    def test_a_refused_restore_writes_no_file(self, without_retention, refused_restores):
        assert refused_restores.files == without_retention.files

    @pytest.mark.usefixtures("refused_restores")
    def test_lake_status_does_not_count_maintenance_as_a_run(self, class_shop):
        assert json.loads(class_shop.lake("status", "gold/items", "--json"))["datasets"][0]["last_run"] is None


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
