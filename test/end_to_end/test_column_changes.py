"""Changes a history's columns, and checks what Athena, DynamoDB and the CLI then read."""

import json
from decimal import Decimal

import boto3
import pytest

from history_model import OPEN, jan
from released import ReleasedProject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

GOLD = "gold/items"


def test_a_released_history_accepts_an_untracked_column_a_rename_and_wider_types(athena, released, aws):
    lake, mirror = athena("outliving"), boto3.resource("dynamodb").Table("outliving")
    lake.add("bronze/a", {"a.csv": "n\n1\n2\n3"}, source_url="a.csv")

    def configure(select, key, **history):
        settings = {"temporal_config": {"business_key": key, **history}, "dynamodb_sync": {"table": "outliving"}}
        lake.add(GOLD, {"transform.sql": f"SELECT {select} FROM a"}, source_datasets=["a"], **settings)

    def load(day, **options):
        """Returns the load's changed and refreshed counts, its rewrites, and the number of DynamoDB writes."""
        aws.writes = []
        result = lake.load(GOLD, date=jan(day), sync=True, **options)
        assert (
            lake.wrong_answers(GOLD, ["SELECT * FROM {table}", "SELECT * FROM {table} WHERE status = 'current'"]) == []
        )
        return result.get("changed"), result.get("refreshed"), result["tables"][0].get("rewrites"), len(aws.writes)

    def catalog():
        entry = lake.glue.get_table(DatabaseName="outliving_gold", Name="items")["Table"]
        return [(item["Name"], item["Type"]) for item in entry["StorageDescriptor"]["Columns"][:2]]

    configure("int(n) AS Id, CAST(n AS decimal(5,2)) AS cost", "id")
    lake.deploy()
    ReleasedProject(released, lake).load("bronze/a", GOLD, date=jan(1), sync=True)
    ids, table = lake.rows(GOLD, "version_id"), f"delta.`{lake.warehouse}/{GOLD}`"
    # Readers will start from a checkpoint with the old columns, and later from a checkpoint with the new columns.
    lake.spark.sql(f"ALTER TABLE {table} SET TBLPROPERTIES ('delta.checkpointInterval' = '2')")

    settings, seen = {"untracked_columns": ["seen"]}, "if(n = 1, :run_date, NULL) AS seen"
    configure(f"int(n) AS Id, CAST(n AS decimal(5,2)) AS cost, {seen}", "id", **settings)
    assert load(3) == (0, 1, ["seen is now untracked"], 1)

    settings["renamed_columns"] = {"cost": "price", "id": "item"}
    configure(f"int(n) AS item, CAST(n AS decimal(5,2)) AS price, {seen}", "item", **settings)
    lake.load(GOLD, action="check")
    assert load(4) == (0, 1, ["renamed Id to item", "renamed cost to price"], 1)
    assert catalog() == [("item", "int"), ("price", "decimal(5,2)")]
    assert load(4, action="restore") == (None, None, None, 1)
    assert catalog() == [("id", "int"), ("cost", "decimal(5,2)")]
    lake.load(GOLD, action="maintain")

    configure(f"CAST(n AS decimal(12,1)) AS item, CAST(n AS decimal(12,4)) AS price, {seen}", "item", **settings)
    changed, refreshed, rewrites, writes = load(5)
    assert (changed, refreshed, rewrites[-1], writes) == (0, 1, "widened price from decimal(5,2) to decimal(12,4)", 1)
    assert catalog() == [("item", "decimal(12,1)"), ("price", "decimal(12,4)")]
    assert lake.rows(GOLD, "version_id") == ids

    # This late snapshot has the first day's columns.
    configure("int(n) AS Id, CAST(if(n = 1, 9, n) AS decimal(5,2)) AS cost", "item", **settings)
    assert load(2) == (1, 0, [], 1)
    rows = lake.table(GOLD).filter("item = 1").selectExpr("price", "string(seen)", "string(active_to)")
    assert sorted(map(tuple, rows.collect()), key=lambda row: row[2]) == [
        *((1, jan(5), jan(1)), (9, None, jan(2)), (1, jan(5), OPEN))
    ]
    items = sorted((item["id"], item["cost"], item.get("seen")) for item in mirror.scan()["Items"])
    assert items == [("1", Decimal(1), jan(5)), ("2", Decimal(2), None), ("3", Decimal(3), None)]
    lake.load(GOLD, action="check")
    (change,) = json.loads(lake.lake("diff", "items", "--from", jan(1), "--to", jan(2), "--json"))["changed"]
    assert change == {"key": {"item": "1.0"}, "columns": {"price": {"old": "1.0000", "new": "9.0000"}}}
    loads = json.loads(lake.lake("history", "items", "--json"))
    assert [(item["rows"], item["refreshed"]) for item in loads[:2]] == [(3, 0), (3, 1)]

    configure("int(n) AS item, 1 AS price", "item")
    assert "newer release" in ReleasedProject(released, lake).refusal(GOLD, date=jan(6))
