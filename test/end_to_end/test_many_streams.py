"""Loads many topics or folders in one job, and keeps a history of each, through the real CLI."""

import pytest

from feed_messages import message
from project_cli import ProjectCli
from topics import Topic

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted", "warm_jvm")]

HISTORIES = {name: {"business_key": "id", "grain": "timestamp"} for name in ("a", "b")}


def current_rows(project):
    return [project.query(f"SELECT id, v FROM pp_dw_gold.{name} WHERE status = 'current' ORDER BY id") for name in "ab"]


def test_each_topic_of_a_change_feed_has_its_own_table_position_and_history(project, kafka):
    a, b = Topic(kafka.PLAINTEXT), Topic(kafka.PLAINTEXT)
    source = {"bootstrap_servers": kafka.PLAINTEXT, "topics": {"a": a.name, "b": b.name}}
    project.add("bronze/feed", kafka=source, change_format="debezium", pii_columns=["v", "emial"])
    project.add("gold/feed", source_datasets=["feed"], histories=HISTORIES)
    cli = ProjectCli(project)
    a.send(message("c", "a1", 1, lsn=1))
    b.send(message("c", "b1", 1, lsn=2), message("c", "b2", 2, key=2, lsn=3))
    assert cli("run").stderr.count('pii_columns names "emial", which is not a column') == 1
    assert current_rows(project) == [[(1, "a1")], [(1, "b1"), (2, "b2")]]

    # The first topic loses a message before it is read.
    a.send(message("u", "lost", 3, lsn=4), message("u", "a2", 4, lsn=5))
    a.expire(2)
    b.send(message("d", "b1", 5, lsn=6))
    results = cli("run", code=1).json["datasets"]
    assert [result["status"] for result in results] == ["failed", "succeeded", "skipped", "succeeded"]
    cli("run", "--force-only", "bronze/feed.a")
    assert current_rows(project) == [[(1, "a2")], [(2, "b2")]]


def test_each_folder_of_dms_has_its_own_table_and_history(project):
    files = {"path": "landing", "folders": {"a": "public/a/", "b": "public/ab"}}
    settings = {"change_format": "dms", "change_time_column": "at", "exclude_columns": ["b.pin"]}
    project.add("bronze/dms", incoming_files=files, **settings)
    project.add("gold/dms", source_datasets=["dms"], histories=HISTORIES)
    project.write("bronze/dms", "landing/public/a/LOAD00000001.csv", "Op,at,id,v\nI,2026-01-01 00:00:00,1,a1\n")
    project.write("bronze/dms", "landing/public/ab/LOAD00000001.csv", "Op,at,id,v,pin\nI,2026-01-01 00:00:00,1,b1,7\n")
    cli = ProjectCli(project)
    cli("run")
    change = "Op,at,id,v,pin\nU,2026-01-02 00:00:00,1,b2,8\n"
    project.write("bronze/dms", "landing/public/ab/20260102-000000000.csv", change)
    assert [result.get("files") for result in cli("run", "bronze/dms").json["datasets"]] == [0, 1, None, None]
    assert current_rows(project) == [[("1", "a1")], [("1", "b2")]]
    assert "pin" not in project.table("bronze/dms/b").columns + project.table("gold/dms/b").columns
