"""Tests dynamodb_sync against moto."""

import random
import shutil
from decimal import Decimal

import boto3
import pytest

from history_model import History, jan
from medallion_lake.errors import LakeError
from released import ReleasedProject
from runtime.aws.dynamodb.sync import sync
from runtime.spec import Run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]


class Mirror(History):
    def __init__(self, project, name, key="k"):
        super().__init__(project.spark, project.warehouse / "gold/items")
        project.add("bronze/a", source_url="a.csv")
        project.add(
            "gold/items", source_datasets=["a"], temporal_config={"business_key": key}, dynamodb_sync={"table": name}
        )
        self.project, self.dynamo, self.warnings = project, boto3.resource("dynamodb").Table(name), []

    def sync(self):
        spec = self.project.spec("gold/items")
        run = Run(str(self.project.warehouse), "", None, warnings=self.warnings)
        result = sync(self.spark, spec, spec["dynamodb"], run)
        return result["put"], result["deleted"], result["reconciled"]

    def assert_equal(self):
        columns = ("k", "v", "version_id", "active_from", "run_id")
        current = self.table().filter("status = 'current'").selectExpr(*(f"string({name})" for name in columns))
        items = [tuple(item[name] for name in columns) for item in self.dynamo.scan()["Items"]]
        assert sorted(items) == sorted(map(tuple, current.collect()))


def test_after_any_sequence_of_loads_restores_and_crashes_the_items_are_the_current_rows(project, aws):
    gold, rng = Mirror(project, "any-sequence"), random.Random(8)
    for step, action in enumerate(["load", "load", "unseen", "load", "undo", "load", "crash", "undo", "load"]):
        if action == "undo":
            project.load("gold/items", action="restore", sync=True)
        else:
            snapshot = {str(key): rng.choice("ab") for key in range(40) if rng.random() < 0.8}
            gold.load(jan([9, 5, 12, 2, 0, 12, 20, 0, 11][step]), snapshot, run_id=f"run {step}")
        if action == "crash":
            replies = iter([2])
            aws.takes = lambda requests, replies=replies: next(replies, None)
            with pytest.raises(LakeError, match=r"is behind it: AccessDeniedException.*The next run catches up"):
                gold.sync()
            aws.takes = len
        elif action != "unseen":
            assert gold.sync()[2] == (step == 0)
            gold.assert_equal()


def test_a_sync_writes_only_changes_retries_unprocessed_items_and_reconciles_without_the_feed(
    project, aws, monkeypatch
):
    monkeypatch.setattr("runtime.aws.dynamodb.client.MAX_WAIT_SECONDS", 0.001)
    gold, rows = Mirror(project, "few-writes"), {str(key): "a" for key in range(1000)}
    gold.load(jan(1), rows)
    assert gold.sync() == (1000, 0, True)

    del rows["0"]
    gold.load(jan(2), rows | {str(key): "b" for key in range(1, 31)} | {"new": "a"})
    aws.takes, aws.writes = lambda requests: len(requests) // 2 + 1, []
    assert (gold.sync(), len(aws.writes), gold.sync()) == ((31, 1, False), 32, (0, 0, False))
    gold.sql("OPTIMIZE {table}")
    assert project.load("gold/items", action="restore", to={"version": 0}, sync=True)["dynamodb"] == {
        **{"table": "few-writes", "put": 31, "deleted": 1, "reconciled": False}
    }

    gold.load(jan(3), rows | {"1": "c"})
    shutil.rmtree(gold.path / "_change_data")
    gold.dynamo.put_item(Item={"k": "stray"})
    assert gold.sync() == (1, 2, True)
    gold.assert_equal()
    gold.dynamo.delete()
    assert gold.sync() == (999, 0, True)


def test_a_row_that_dynamodb_cannot_hold_is_named_and_blocks_no_other(project, aws):
    gold, long_key = Mirror(project, "too-large"), "k" * 2049

    def items():
        return {item["k"]: item["v"] for item in gold.dynamo.scan()["Items"]}

    gold.load(jan(1), {"big": "a", "small": "a"})
    gold.sync()
    rows = {"big": "x" * 410_000, long_key: "a", "small": "b"}
    gold.load(jan(2), rows)
    with pytest.raises(LakeError, match=r"lacks 2 rows that it cannot hold: k=big; k=k{60}…\. An item may have 400 KB"):
        gold.sync()
    assert items() == {"small": "b"}
    gold.load(jan(3), rows | {"small": "c"})
    assert (gold.sync(), items()) == ((1, 0, False), {"small": "c"})
    assert "lacks 2 rows" in gold.warnings.pop()
    gold.load(jan(4), {"big": "d", "small": "c"})
    assert (gold.sync()[0], items(), gold.warnings) == (1, {"big": "d", "small": "c"}, [])

    gold.load(jan(5), {"big": "x" * 410_000})
    project.spec("gold/items")["masked_columns"] = ["k"]
    with pytest.raises(LakeError, match=r"cannot hold: k=\*\*\*\."):
        gold.sync()


def test_rewriting_a_released_table_for_athena_or_for_a_crawler_writes_no_item(project, aws, released):
    gold, old = Mirror(project, "rewritten"), ReleasedProject(released, project)
    for day in (1, 2):
        project.write("bronze/a", "a.csv", f"k,v\n1,a\n2,{day}")
        old.load("bronze/a", "gold/items", date=jan(day), sync=True)
    aws.writes = []
    assert "misread" in project.load("gold/items", action="check")["warnings"][0]
    assert project.load("gold/items", action="maintain")["tables"][0]["flaw"]
    assert gold.sync() == (0, 0, False)
    project.spec("gold/items")["description"] = "Described later."
    project.spec("gold/items")["tables"][0]["column_descriptions"] = {"v": "Its value."}
    synced = project.load("gold/items", date=jan(3), sync=True)["dynamodb"]
    assert (synced["reconciled"], gold.table().schema["v"].metadata) == (False, {"comment": "Its value."})
    project.spec("gold/items")["write"]["deletion_vectors"] = False
    assert project.load("gold/items", action="maintain")["tables"][0]["flaw"]
    assert (gold.sync()[:2], aws.writes) == ((0, 0), [])
    assert gold.sql("DESCRIBE DETAIL {table}").first().description == "Described later."
    gold.assert_equal()


def test_composite_keys_and_all_types_are_synced_without_loss(project, aws):
    gold = Mirror(project, "typed", ["Shop", "day", "code"])

    def load(date, where):
        rows = gold.spark.sql(f"""SELECT *, 12345678901234567890.123456789012345678 AS price, 0.1D AS ratio,
            double('NaN') AS odd, 1E300 AS huge, TIMESTAMP '2026-01-02 03:04:05.000006Z' AS at, array(1.50) AS list
            FROM VALUES ('', DATE '2026-01-02', 'a#b'), (NULL, DATE '2026-01-02', 'a#b'), ('7', NULL, '')
            AS t(Shop, day, code) WHERE {where}""")
        gold.apply(rows, date, ["Shop", "day", "code"])
        gold.sync()
        return sorted((item["shop"], item["day#code"]) for item in gold.dynamo.scan()["Items"])

    assert load(jan(1), "true") == [("7", r"\\N#\\E"), (r"\E", r"2026-01-02#a\#b"), (r"\N", r"2026-01-02#a\#b")]
    assert load(jan(2), "Shop = ''") == [(r"\E", r"2026-01-02#a\#b")]
    (item,) = gold.dynamo.scan()["Items"]
    assert [item[name] for name in ("day", "code", "price", "ratio", "odd", "huge", "at", "list")] == [
        *("2026-01-02", "a#b", Decimal("12345678901234567890.123456789012345678"), Decimal("0.1"), "NaN", "1.0E300"),
        *("2026-01-02T03:04:05.000006Z", [Decimal("1.5")]),
    ]
    shutil.rmtree(gold.path / "_sync")
    assert gold.sync() == (0, 0, True)


def test_a_plain_table_is_mirrored_by_a_key_that_must_be_unique(project, aws):
    project.add("bronze/a", {"a.csv": "k,v\n1,a\n2,a"}, source_url="a.csv")
    project.add("gold/plain", source_datasets=["a"], dynamodb_sync={"table": "plain", "key": "k"})
    assert project.load("bronze/a", "gold/plain", sync=True)["dynamodb"]["put"] == 2
    project.write("bronze/a", "a.csv", "k,v\n1,a\n1,b")
    assert "dynamodb" not in project.load("bronze/a", "gold/plain")
    assert "several rows have the same k" in project.refusal("gold/plain", sync=True)
