"""Tests that a source column never disappears from a history without a warning."""

import pytest

from history_model import jan

pytestmark = pytest.mark.usefixtures("interpreted")


def test_a_history_names_the_meta_columns_of_its_source_but_not_those_of_a_transform(project):
    project.add("bronze/posts", {"a.csv": "meta_id,meta_key,meta_value,n\n1,colour,red,1"}, source_url="a.csv")
    code = {"transform.sql": "SELECT *, 'today' AS meta_seen, 1 AS _batch FROM posts"}
    project.add("silver/posts", code, source_datasets=["bronze/posts"])
    project.add("gold/posts", source_datasets=["silver/posts"], temporal_config={"business_key": "meta_id"})
    (warning,) = project.load("bronze/posts", "silver/posts", "gold/posts")["warnings"]
    assert 'column "meta_key", "meta_value", as it' in warning and "business_columns" in warning
    assert project.backfill("gold/posts")["gold/posts"]["warnings"] == [warning]

    settings = {"business_key": "meta_id", "business_columns": ["meta_value", "n"]}
    project.add("gold/posts", source_datasets=["silver/posts"], temporal_config=settings)
    assert project.load("gold/posts")["warnings"] == []
    assert project.rows("gold/posts", "meta_id", "meta_value") == [("1", "red")]


def test_a_column_that_a_file_loses_is_named_once(project):
    project.add("bronze/items", {"a.csv": "id,note\n1,a"}, source_url="a.csv")
    project.load("bronze/items")
    project.write("bronze/items", "a.csv", "id,other\n1,a")
    (warning,) = project.load("bronze/items", date=jan(2))["warnings"]
    assert 'items lacks the column "note"' in warning
    assert project.load("bronze/items", date=jan(3))["warnings"] == []
