"""Changes a history's columns, and checks what Athena, DynamoDB and the CLI then read."""

import json
from decimal import Decimal
from types import SimpleNamespace

import boto3
import pytest

from athena_project import AthenaProject, use_s3
from history_model import OPEN, jan
from released import ReleasedProject

pytestmark = pytest.mark.slow

GOLD = "gold/items"


@pytest.fixture(scope="class")
def class_athena(spark, trino, moto, tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setenv("AWS_ENDPOINT_URL", moto.url)
        moto.takes, moto.writes = len, []
        use_s3(spark, moto.direct_url)
        yield AthenaProject(spark, tmp_path_factory.mktemp("athena") / "outliving", trino, "outliving")


@pytest.fixture(scope="class")
def steps(class_athena, class_interpreted, released, moto):
    """Lets an earlier release create a history, and then changes the history's columns one step at a time."""
    lake, steps = class_athena, SimpleNamespace()
    lake.add("bronze/a", {"a.csv": "n\n1\n2\n3"}, source_url="a.csv")

    def configure(select, key, **history):
        settings = {"temporal_config": {"business_key": key, **history}, "dynamodb_sync": {"table": "outliving"}}
        lake.add(GOLD, {"transform.sql": f"SELECT {select} FROM a"}, source_datasets=["a"], **settings)

    def load(day, **options):
        moto.writes = []
        result = lake.load(GOLD, date=jan(day), sync=True, **options)
        queries = ["SELECT * FROM {table}", "SELECT * FROM {table} WHERE status = 'current'"]
        entry = lake.glue.get_table(DatabaseName="outliving_gold", Name="items")["Table"]
        return SimpleNamespace(
            changed=result.get("changed"),
            refreshed=result.get("refreshed"),
            rewrites=result["tables"][0].get("rewrites"),
            wrong_answers=lake.wrong_answers(GOLD, queries),
            dynamodb_writes=len(moto.writes),
            catalog=[(item["Name"], item["Type"]) for item in entry["StorageDescriptor"]["Columns"][:2]],
        )

    configure("int(n) AS Id, CAST(n AS decimal(5,2)) AS cost", "id")
    lake.deploy()
    ReleasedProject(released, lake).load("bronze/a", GOLD, date=jan(1), sync=True)
    steps.first_version_ids = lake.rows(GOLD, "version_id")
    # Readers will start from a checkpoint with the old columns, and later from a checkpoint with the new columns.
    table = f"delta.`{lake.warehouse}/{GOLD}`"
    lake.spark.sql(f"ALTER TABLE {table} SET TBLPROPERTIES ('delta.checkpointInterval' = '2')")

    settings, seen = {"untracked_columns": ["seen"]}, "if(n = 1, :run_date, NULL) AS seen"
    configure(f"int(n) AS Id, CAST(n AS decimal(5,2)) AS cost, {seen}", "id", **settings)
    steps.untracked = load(3)

    settings["renamed_columns"] = {"cost": "price", "id": "item"}
    configure(f"int(n) AS item, CAST(n AS decimal(5,2)) AS price, {seen}", "item", **settings)
    steps.check_before_rename = lake.run(GOLD, action="check")
    steps.renamed = load(4)
    steps.restored = load(4, action="restore")
    lake.load(GOLD, action="maintain")

    configure(f"CAST(n AS decimal(12,1)) AS item, CAST(n AS decimal(12,4)) AS price, {seen}", "item", **settings)
    steps.widened = load(5)
    steps.widened_version_ids = lake.rows(GOLD, "version_id")

    # This late snapshot has the first day's columns.
    configure("int(n) AS Id, CAST(if(n = 1, 9, n) AS decimal(5,2)) AS cost", "item", **settings)
    steps.late = load(2)
    rows = lake.table(GOLD).filter("item = 1").selectExpr("price", "string(seen)", "string(active_to)")
    steps.versions_of_item_1 = sorted(map(tuple, rows.collect()), key=lambda row: row[2])
    steps.dynamodb_items = boto3.resource("dynamodb").Table("outliving").scan()["Items"]
    steps.last_check = lake.run(GOLD, action="check")
    steps.diff = json.loads(lake.lake("diff", "items", "--from", jan(1), "--to", jan(2), "--json"))
    steps.loads = json.loads(lake.lake("history", "items", "--json"))

    configure("int(n) AS item, 1 AS price", "item")
    steps.earlier_release_error = ReleasedProject(released, lake).refusal(GOLD, date=jan(6))
    return steps


each_step = pytest.mark.parametrize("step", ["untracked", "renamed", "restored", "widened", "late"])


class TestColumnChangesInAReleasedHistory:
    @each_step
    def test_athena_reads_the_same_rows_as_spark(self, steps, step):
        assert getattr(steps, step).wrong_answers == []

    @each_step
    def test_only_one_item_is_written_to_dynamodb(self, steps, step):
        assert getattr(steps, step).dynamodb_writes == 1

    def test_a_new_untracked_column_refreshes_a_version_without_changing_it(self, steps):
        load = steps.untracked
        assert (load.changed, load.refreshed, load.rewrites) == (0, 1, ["seen is now untracked"])

    def test_a_check_passes_while_a_rename_is_configured_but_not_yet_loaded(self, steps):
        assert steps.check_before_rename["status"] == "succeeded", steps.check_before_rename["reason"]

    def test_a_rename_changes_no_version(self, steps):
        load = steps.renamed
        assert (load.changed, load.refreshed, load.rewrites) == (0, 1, ["renamed Id to item", "renamed cost to price"])

    def test_a_rename_reaches_the_catalog(self, steps):
        assert steps.renamed.catalog == [("item", "int"), ("price", "decimal(5,2)")]

    def test_a_restore_reports_no_counts_or_rewrites(self, steps):
        assert (steps.restored.changed, steps.restored.refreshed, steps.restored.rewrites) == (None, None, None)

    def test_a_restore_puts_the_old_names_back_in_the_catalog(self, steps):
        assert steps.restored.catalog == [("id", "int"), ("cost", "decimal(5,2)")]

    def test_wider_types_change_no_version(self, steps):
        assert (steps.widened.changed, steps.widened.refreshed) == (0, 1)
        assert steps.widened.rewrites[-1] == "widened price from decimal(5,2) to decimal(12,4)"

    def test_wider_types_reach_the_catalog(self, steps):
        assert steps.widened.catalog == [("item", "decimal(12,1)"), ("price", "decimal(12,4)")]

    def test_the_versions_keep_their_ids(self, steps):
        assert steps.widened_version_ids == steps.first_version_ids

    def test_a_late_snapshot_with_the_old_columns_splits_a_version(self, steps):
        assert (steps.late.changed, steps.late.refreshed, steps.late.rewrites) == (1, 0, [])
        assert steps.versions_of_item_1 == [(1, jan(5), jan(1)), (9, None, jan(2)), (1, jan(5), OPEN)]

    def test_dynamodb_keeps_the_original_attribute_names(self, steps):
        items = sorted((item["id"], item["cost"], item.get("seen")) for item in steps.dynamodb_items)
        assert items == [("1", Decimal(1), jan(5)), ("2", Decimal(2), None), ("3", Decimal(3), None)]

    def test_the_history_is_consistent_after_all_the_changes(self, steps):
        assert steps.last_check["status"] == "succeeded", steps.last_check["reason"]

    def test_a_diff_of_old_dates_uses_the_new_names_and_types(self, steps):
        assert steps.diff["changed"] == [
            {"key": {"item": "1.0"}, "columns": {"price": {"old": "1.0000", "new": "9.0000"}}}
        ]

    def test_the_history_command_counts_the_refreshed_versions(self, steps):
        assert [(item["rows"], item["refreshed"]) for item in steps.loads[:2]] == [(3, 0), (3, 1)]

    def test_the_earlier_release_refuses_to_write_to_the_changed_table(self, steps):
        assert "newer release" in steps.earlier_release_error
