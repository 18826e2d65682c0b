"""Runs the current code on tables that an earlier release wrote. test_athena.py tests the layout of their files."""

import pytest

from history_model import jan
from released import ReleasedProject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]


def test_structs_of_nulls_are_found_and_repaired_unless_they_came_from_the_source(project, released):
    old = ReleasedProject(released, project)
    project.add("bronze/a", {"a.csv": "k\n1\n2"}, source_url="a.csv")
    project.add("gold/items", source_datasets=["a"], temporal_config={"business_key": "k"})
    old.load("bronze/a")
    source_struct = "named_struct('y', int(NULL)) AS given"
    for day, columns in {
        1: source_struct,
        2: f"{source_struct}, if(k = 1, named_struct('z', 1), NULL) AS added",
    }.items():
        project.write("gold/items", "transform.sql", f"SELECT k, {columns} FROM a")
        old.load("gold/items", date=jan(day))

    reason = project.refusal("gold/items", action="check")
    assert "1 key with a struct of NULLs in place of NULL: k=1" in reason and "content_hash" not in reason
    assert reason.endswith("lake maintain gold/items --force")
    project.load("gold/items", action="maintain", force=True)
    project.load("gold/items", action="check")
    assert project.rows("gold/items", "k", "status", "given", "added") == [
        ("1", "current", (None,), (1,)),
        ("1", "historical", (None,), None),
        ("2", "current", (None,), None),
    ]


def test_a_history_drops_the_length_limits_that_it_inherited_from_its_source(project, released, spark, tmp_path):
    spark.sql(f"CREATE TABLE delta.`{tmp_path}/source` (k char(1), v varchar(3), w array<varchar(1)>) USING delta")
    spark.sql(f"INSERT INTO delta.`{tmp_path}/source` VALUES ('1', 'abc', array('a'))")
    project.add("bronze/a", {"a.csv": "k\n1"}, source_url="a.csv")
    sql = {"transform.sql": f"SELECT * FROM delta.`{tmp_path}/source`"}
    project.add("gold/items", sql, source_datasets=["a"], temporal_config={"business_key": "k"})
    ReleasedProject(released, project).load("bronze/a", "gold/items")
    project.write("gold/items", "transform.sql", "SELECT '12' AS k, 'abcde' AS v, array('abc') AS w")
    project.load("gold/items", date=jan(2))
    assert project.rows("gold/items", "k", "v", "w") == [("1", "abc", ["a"]), ("12", "abcde", ["abc"])]


def test_files_that_a_release_loaded_are_read_again_only_if_their_modification_time_changed(
    project, released, monkeypatch
):
    project.add("bronze/a", {"in/a.csv": "k\n1", "in/b.csv": "k\n2"}, incoming_files={"path": "in"})
    ReleasedProject(released, project).load("bronze/a")
    with monkeypatch.context() as unreadable:
        unreadable.delattr("runtime.sources.incoming_files.landing.LandingFolder.chunks")
        assert project.load("bronze/a")["warnings"] == []
    project.write("bronze/a", "in/b.csv", "k\n3")
    project.write("bronze/a", "in/c.csv", "k\n4")
    assert project.load("bronze/a")["warnings"][0].startswith("1 file, such as b.csv, changed after the load")
    assert project.rows("bronze/a", "k") == [("1",), ("2",), ("4",)]
