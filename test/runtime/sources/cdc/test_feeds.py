"""Tests change feeds from Debezium itself, from recorded messages, and from files as the AWS DMS guide describes."""

import json
import random
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mariadb_workload
import workload
from connector import debezium, postgres_source
from lake_project import REAL_DATA

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

BRONZE, GOLD = "bronze/changes", "gold/items"
DECLARED = {
    "price": {"target_name": "price", "type": "decimal", "precision": "10,2"},
    "launched": {"target_name": "launched", "type": "date"},
    "seen": {"target_name": "seen", "type": "timestamp"},
}


def add(project, change_format="debezium", columns=None, **source):
    source = source if "kafka" in source else {"incoming_files": {"path": "in"}, **source}
    project.add(BRONZE, change_format=change_format, column_schema={"changes": columns} if columns else {}, **source)
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "id", "grain": "timestamp"})


@pytest.mark.parametrize(("seed", "schemas"), [(1, True), pytest.param(2, False, marks=pytest.mark.release)])
def test_the_history_equals_the_database_after_each_transaction(project, pg, kafka, seed, schemas):
    table, rng, states = f"items{seed}", random.Random(seed), []
    topic = f"shop{seed}.public.{table}"
    # Small batches take each partition's messages out of step with the others'.
    settings = {"bootstrap_servers": kafka.PLAINTEXT, "topic": topic, "max_messages_per_batch": 200}
    add(project, columns=None if schemas else DECLARED, kafka=settings)
    workload.create(pg, table)
    with debezium(postgres_source(pg, f"shop{seed}"), kafka.PLAINTEXT, topic, schemas) as wait_for:
        wait_for("item 6")
        for name in ("the first round", "the second round"):
            states += workload.work(pg, table, rng, 150, name)
            wait_for(name)
            project.load(BRONZE, GOLD)
    kinds = project.table(BRONZE).selectExpr("_change_op", "size(_change_unavailable) > 0").distinct().collect()
    assert {("r", False), ("c", True), ("u", True), ("d", False), ("t", False)} <= set(map(tuple, kinds))
    versions = json.loads(project.lake("query", workload.history_sql("pp_dw_gold.items"), "--format=json"))
    assert workload.mismatched_commit_times(states, versions) == []
    project.load(GOLD, action="check")


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.release)])
def test_the_history_equals_mariadb_after_a_snapshot_under_load(project, maria, kafka, tmp_path, seed):
    table, rng = f"items{seed}", random.Random(seed)
    topic = f"maria{seed}.shop.{table}"
    add(project, kafka={"bootstrap_servers": kafka.PLAINTEXT, "topic": topic})
    mariadb_workload.create(maria, table)
    with debezium(mariadb_workload.source(maria, tmp_path), kafka.PLAINTEXT, topic) as wait_for:
        with mariadb_workload.under_load(maria, table, rng):
            wait_for('"op":"u"')
        states = mariadb_workload.work(maria, table, rng, 150, "the last item")
        wait_for("the last item")
    project.load(BRONZE)
    assert not [warning for warning in project.load(GOLD)["warnings"] if "order" in warning]
    earliest = project.table(BRONZE).groupBy("_change_op").agg({"_change_time": "min"}).collect()
    assert dict(earliest)["u"] < dict(earliest)["r"] and {"c", "d"} <= set(dict(earliest))
    versions = json.loads(project.lake("query", workload.history_sql("pp_dw_gold.items"), "--format=json"))
    assert workload.mismatched_commit_times(states, versions) == []


@pytest.mark.skipif(not REAL_DATA.exists(), reason="needs the recorded messages")
@pytest.mark.parametrize("name", ["without-schemas", pytest.param("with-schemas", marks=pytest.mark.release)])
def test_recorded_messages_in_files_that_arrive_backwards(project, name):
    lines = (REAL_DATA / f"debezium/{name}.tsv").read_text().splitlines()
    add(project, columns=DECLARED if name == "without-schemas" else None)
    project.write(
        BRONZE, "in/1.json", "\n".join([*(line.split("\t")[1] for line in lines[3:]), "{oops", '{"ts_ms": 1}'])
    )
    project.load(BRONZE, GOLD)
    project.write(BRONZE, "in/2.json", "\n".join(lines[:8]))
    project.load(BRONZE, GOLD)
    shown = ("id", "price", "string(launched)", "string(seen)", "length(notes)", "colour", "status")
    tea, long = ("2024-02-29", "2025-01-01 10:00:00.123456"), len(json.dumps(lines[0]).split("long note ")[1:]) * 10
    assert list(map(tuple, project.table(GOLD).sort("id", "active_from").selectExpr(*shown).collect())) == [
        (1, Decimal("3.50"), *tea, long, None, "historical"),
        (1, Decimal("3.75"), *tea, long, None, "historical"),
        (1, Decimal("3.75"), *tea, long, "green", "current"),
        (2, Decimal("-12.25"), "1899-12-31", None, None, None, "historical"),
        (2, Decimal("9.99"), "1899-12-31", None, None, None, "current"),
        (3, Decimal("1.00"), None, None, 1, None, "historical"),
        (3, Decimal("1.20"), None, None, 1, None, "historical"),
        (4, Decimal("1.20"), None, None, 1, None, "current"),
    ]
    reasons = project.rows("quarantine/bronze/changes/changes_quarantine", "line", "reason")
    assert [(line, reason[:11]) for line, reason in reasons] == [(15, "is not JSON"), (16, "is no chang")]


def test_a_time_unit_is_never_guessed_and_log_order_takes_precedence_over_timestamps(project):
    def message(second, position, at):
        source = {"ts_ms": second * 1000, "file": "bin.000009", "pos": position, "row": 0}
        return json.dumps({"op": "u", "source": source, "after": {"id": 1, "at": at}})

    add(project, columns={"at": {"target_name": "at", "type": "timestamp"}})
    # The second statement began first, and waited for the other's lock.
    project.write(BRONZE, "in/1.json", f"{message(11, 90, 1000)}\n{message(10, 100, 2000)}")
    assert '"at" is a number, but its unit is unknown' in project.refusal(BRONZE)
    add(project, columns={"at": {"target_name": "at", "type": "timestamp", "format": "epoch_millis"}})
    assert '"id" are kept as Debezium encodes them' in project.load(BRONZE)["warnings"][0]
    project.load(GOLD)
    assert project.table(GOLD).selectExpr("unix_seconds(at)", "unix_seconds(active_from)").collect() == [(2, 11)]


def dms_versions(project):
    shown = project.table(GOLD).selectExpr("id", "office", "string(active_from)", "status = 'current'")
    return sorted(map(tuple, shown.collect()))


def test_dms_csv_without_headers_or_times(project):
    add(project, "dms", {"ID": {"target_name": "id", "type": "integer"}, "Office": {"target_name": "office"}})
    project.write(BRONZE, "in/LOAD00000001.csv", '1,I\n2,"North, Upper"\n')
    project.write(BRONZE, "in/LOAD0000000A.csv", "I,5,East\n")
    project.write(BRONZE, "in/2026/01/03/20260103-090000250.csv", "D,2,\nI,3,West\nX,4,West\n")
    project.write(BRONZE, "in/2026/01/02/20260102-090000000.csv", "U,1,Z\nU,1,South\n")
    project.write(BRONZE, "in/CDC_TXN-20260104.csv", "I,items,hr,9,West\n")
    project.load(BRONZE)
    reasons = [reason[:33] for (reason,) in project.rows("quarantine/bronze/changes/changes_quarantine", "reason")]
    assert reasons == ["CDC_TXN-20260104.csv is not named", "has no operation I, U or D"]
    project.load(GOLD)
    loaded = "2026-01-02 08:59:59.999"
    assert dms_versions(project) == [
        (1, "I", loaded, False),
        (1, "South", "2026-01-02 09:00:00", True),
        (2, "North, Upper", loaded, False),
        (3, "West", "2026-01-03 09:00:00.25", True),
        (5, "East", loaded, True),
    ]


@pytest.mark.parametrize("kind", ["parquet", pytest.param("csv", marks=pytest.mark.release)])
def test_dms_with_names_and_times(project, kind):
    def write(name, **columns):
        path = project.write(
            BRONZE, f"in/{name}.{kind}", "\n".join(map(",".join, [columns, *zip(*columns.values(), strict=True)]))
        )
        if kind == "parquet":
            pq.write_table(pa.table(columns), path)

    add(project, "dms", change_time_column="dms_time")
    write("LOAD00000001", dms_time=["2026-01-01 12:00:00.000001"] * 2, id=["1", "2"], office=["North", "North"])
    # The first was committed while the full load ran, and is written after it.
    times = ["2026-01-01 10:00:00.000000", "2026-01-02 09:30:00.123456"]
    write("20260102-100000000", Op=["U", "U"], dms_time=times, id=["1", "2"], office=["South", "West"])
    project.load(BRONZE, GOLD)
    assert project.table(GOLD).columns[:3] == ["id", "office", "version_id"]
    assert dms_versions(project) == [
        ("1", "South", "2026-01-01 12:00:00", True),
        ("2", "North", "2026-01-01 12:00:00", False),
        ("2", "West", "2026-01-02 09:30:00.123", True),
    ]
