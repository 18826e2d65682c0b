"""Tests change feeds whose order, keys or values are hard to read. The files are in `test/support/feeds`."""

import random
import shutil

import pytest

from feed_messages import FEEDS, binlog, lines, message, read_recorded_feed, with_keys_from
from released import ReleasedProject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

BRONZE, GOLD = "bronze/changes", "gold/items"
TIMED = {"change_time_column": "dms_time", "columns": {"id": {"type": "integer"}, "v": {}}}


def add(project, change_format="debezium", columns=None, key="id", **source):
    source = source if "kafka" in source else {"incoming_files": {"path": "in"}, **source}
    schema = (
        {"changes": {name: {"target_name": name, **settings} for name, settings in columns.items()}} if columns else {}
    )
    project.add(BRONZE, change_format=change_format, column_schema=schema, **source)
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": key, "grain": "timestamp"})


def receive(project, *names):
    folder = project.write(BRONZE, "in/.keep", "").parent
    for name in names:
        if (FEEDS / name).is_dir():
            shutil.copytree(FEEDS / name, folder, dirs_exist_ok=True)
        else:
            shutil.copy(FEEDS / name, folder)


def current(project, *columns):
    rows = project.table(GOLD).filter("status = 'current'").select(*columns or ("id", "v")).collect()
    return {key: rest[0] if len(rest) == 1 else tuple(rest) for key, *rest in rows}


def versions(project, key):
    rows = project.table(GOLD).filter(f"id = {key}").sort("active_from").selectExpr("v", "string(active_from)")
    return list(map(tuple, rows.collect()))


def test_mysql_and_oracle_changes_apply_in_the_databases_order_however_they_are_batched(project):
    names = ["mysql-slow-snapshot.tsv", "mysql-failover.tsv", "mysql-compressed.tsv", "oracle.jsonl"]
    messages = [
        event for tens, name in enumerate(names, 1) for event in with_keys_from(10 * tens, read_recorded_feed(name))
    ]
    random.Random(1).shuffle(messages)
    add(project)
    project.write(BRONZE, "in/1.json", lines(messages[:25]))
    project.load(BRONZE, GOLD)
    project.write(BRONZE, "in/2.json", lines(messages[15:]))
    assert not [text for text in project.load(BRONZE, GOLD)["warnings"] if "order" in text]
    assert current(project) == {
        **{11: "new", 13: "same"},
        **{21: "after", 23: "before"},
        **{31: "second", 32: "back", 33: "final", 34: "a"},
        **{41: "back", 42: "second", 43: "late", 44: "d", 45: "new"},
    }
    assert versions(project, 43) == [("a", "2026-01-05 08:00:00"), ("late", "2026-01-05 11:00:00")]
    assert [value for value, _ in versions(project, 44)] == ["a", "b", "c", "d"]

    project.write(BRONZE, "in/3.json", lines([message("u", "a", 1, 1, 7, lsn=9), message("u", "b", 2, 2, 7, lsn=3)]))
    (warning,) = project.load(BRONZE, GOLD)["warnings"]
    assert "does not determine the order of the changes for 1 key (id=7)" in warning and current(project)[7] == "b"


def test_a_released_history_keeps_loading_and_a_rebuild_corrects_its_order(project, topic, released_2):
    add(project, kafka=topic.config)
    slow, compressed = (
        read_recorded_feed("mysql-slow-snapshot.tsv"),
        with_keys_from(30, read_recorded_feed("mysql-compressed.tsv")),
    )
    failover = with_keys_from(20, read_recorded_feed("mysql-failover.tsv"))
    first = message("u", "a", 100, 100, 9, **binlog(1, 10))
    topic.send(*slow, *compressed, *failover[:-2], first)
    ReleasedProject(released_2, project).load(BRONZE, GOLD)
    assert current(project)[1] == "old" and 32 not in current(project)

    topic.send(*failover[-2:], message("u", "b", 100, 101, 9, **binlog(1, 20)), first)
    project.load(BRONZE, GOLD)
    assert [current(project).get(key) for key in (9, 21, 22)] == ["b", "after", None]
    assert project.backfill(GOLD)[GOLD]["status"] == "succeeded"
    expected = {1: "new", 3: "same", 9: "b", 21: "after", 23: "before", 31: "second", 32: "back", 33: "final", 34: "a"}
    assert current(project) == expected


def test_a_delete_that_lacks_its_key_stops_the_load(project):
    add(project)
    receive(project, "pg-identity-index.tsv")
    project.load(BRONZE)
    reason = project.refusal(GOLD)
    assert "A delete names the key id=0" in reason and "REPLICA IDENTITY USING INDEX" in reason
    add(project, key="code")
    project.load(GOLD)
    assert current(project, "code", "id") == {"z": 0, "q2": 2}


def test_values_that_the_messages_may_have_lost(project):
    add(project)
    receive(project, "pg-null-default.tsv", "sqlserver-times.jsonl")
    warnings = " ".join(project.load(BRONZE)["warnings"])
    assert '"note", "qty" have a default' in warnings and "replace.null.with.default" in warnings
    times = {dto for (dto,) in project.rows(BRONZE, "dto")}
    assert times == {None, "2026-01-05T09:30:00.1234567+02:00", "2026-02-09T10:00:00.7654321+02:00"}
    receive(project, "mongodb.jsonl")
    assert "MongoDB" in project.refusal(BRONZE)


def test_a_feeds_own_meta_columns_and_dropped_columns_are_named(project):
    add(project, key="meta_id")
    receive(project, "mysql-meta-columns.tsv")
    warnings = project.load(BRONZE, GOLD)["warnings"]
    assert any('"meta_key", "meta_value"' in warning and "business_columns" in warning for warning in warnings)

    last = read_recorded_feed("mysql-meta-columns.tsv")[-1]
    del last["after"]["meta_value"], last["before"]["meta_value"]
    for number, expected in enumerate([1, 0]):
        project.write(BRONZE, f"in/later-{number}.json", lines([last]))
        warnings = project.load(BRONZE)["warnings"]
        assert sum('lack the column "meta_value"' in warning for warning in warnings) == expected


def test_dms_times_take_precedence_over_file_names(project):
    add(project, "dms", **TIMED)
    receive(project, "dms-order")
    project.write(BRONZE, "in/SEGMENT2_LOAD00000001.csv", "2025-11-01 08:00:00.000000,5,a")
    project.load(BRONZE, GOLD)
    assert current(project) == {1: "later", 2: "m", 3: "c", 4: "back", 5: "a"}
    assert [value for value, _ in versions(project, 3)] == ["a", "b", "c"]


def test_dms_without_a_header_needs_its_columns_and_may_gain_one(project):
    add(project, "dms")
    receive(project, "dms-added-column")
    assert "column_schema" in project.refusal(BRONZE)
    add(project, "dms", {"id": {}, "office": {}, "floor": {"type": "integer", "optional": True}})
    project.load(BRONZE, GOLD)
    assert current(project, "id", "office", "floor") == {"k1": ("West", None), "k2": ("East", 7)}
