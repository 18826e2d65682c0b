"""Tests incremental silver and plain gold datasets."""

import json

import pytest

from history_model import jan
from medallion_lake.errors import LakeError
from runtime.transforms.row_by_row import check_row_by_row, mock_stream

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

BRONZE, SILVER, GOLD = "bronze/events", "silver/buys", "gold/latest"


def arrive(project, name, *pairs):
    project.write(BRONZE, f"in/{name}.json", "\n".join(json.dumps({"k": k, "n": n}) for k, n in pairs))


def add_silver(project, sql="SELECT k, n, _file_line, _file_path, _file_modification_time FROM events WHERE n > 0"):
    project.add(SILVER, {"transform.sql": sql}, source_datasets=[BRONZE], incremental=True)


def test_each_row_is_loaded_once_through_compaction_restores_and_a_new_transform(project):
    project.add(BRONZE, incoming_files={"path": "in"}, maintenance={"compact_every_batches": 2})
    add_silver(project)
    project.add(
        GOLD, {"transform.sql": "SELECT k, n FROM buys"}, source_datasets=[SILVER], incremental=True, key_columns=["k"]
    )
    arrive(project, 1, ("a", 5), ("a", 1), ("b", 2), ("c", 0))
    project.load(BRONZE, SILVER, GOLD)
    arrive(project, 2, ("b", 3), ("b", 3))
    assert project.load(BRONZE, SILVER)["rows"] == 2
    assert project.load(SILVER)["tables"][0]["data_changed"] is False
    project.load(GOLD)
    assert project.rows(GOLD, "k", "n") == [("a", 1), ("b", 3)]
    feed = "SELECT k, n, _change_type, _commit_version FROM table_changes('{}', 1, 1) ORDER BY n"
    assert project.query(feed.format("latest")) == [("b", 2, "update_preimage", 1), ("b", 3, "update_postimage", 1)]
    assert project.query(feed.format("buys")) == [("b", 3, "insert", 1)] * 2

    whole = [("a", 1), ("a", 5), ("b", 2), ("b", 3), ("b", 3)]
    project.load(SILVER, action="restore")
    assert project.load(SILVER)["rows"] == 2
    assert project.rows(SILVER, "k", "n") == whole
    project.load(BRONZE, action="restore")
    project.load(SILVER, GOLD)
    assert (project.rows(SILVER, "k", "n"), project.rows(GOLD, "k", "n")) == (whole[:3], [("a", 1), ("b", 2)])

    add_silver(project, "SELECT k, n * 10 AS n FROM events WHERE k = 'a'")
    project.load(SILVER)
    assert project.rows(SILVER, "k", "n") == [("a", 10), ("a", 50)]
    assert "A key occurs more than once with different values" in project.refusal(GOLD)
    add_silver(project, "SELECT k, sum(n) AS n FROM events GROUP BY k")
    assert "cannot be correct with an aggregate" in project.refusal(SILVER)


@pytest.mark.release
def test_rows_whose_files_were_vacuumed_or_widened_are_still_loaded_once(project):
    project.add(BRONZE, incoming_files={"path": "in"}, maintenance={"retain_hours": 0})
    code = "def transform(tables):\n    return tables['events'].select('k', 'n')"
    project.add(SILVER, {"transform.py": code}, source_datasets=[BRONZE], incremental=True)
    for number in range(3):
        arrive(project, number, ("a", number))
        project.load(BRONZE, *[SILVER] * (not number))
    project.load(BRONZE, action="maintain")
    project.load(SILVER)
    assert project.rows(SILVER, "n") == [(0,), (1,), (2,)]
    project.write(SILVER, "transform.py", code + ".filter(f'n < {tables[\"events\"].count()}')")
    assert "an action on them, such as count or collect" in project.refusal(SILVER)


def test_partial_files_are_upserted(project):
    project.add(BRONZE, source_url="a.csv")
    project.add(GOLD, source_datasets=[BRONZE], key_columns=["k"])
    for day, text in {1: "k,v\n1,a\n2,a\n2,a", 3: "k,v,w\n2,b,x\n3,b,x"}.items():
        project.load(BRONZE, GOLD, date=jan(day), source=project.write(BRONZE, "a.csv", text))
    assert project.rows(GOLD, "k", "v", "w") == [("1", "a", None), ("2", "b", "x"), ("3", "b", "x")]
    assert project.run(GOLD, date=jan(2))["status"] == "skipped"


QUERIES = {
    "WITH a AS (SELECT k, explode(array(n, 1)) AS n FROM s) SELECT * FROM a WHERE n > 0": True,
    "SELECT * FROM s WHERE n > (SELECT max(n) FROM t)": True,
    "SELECT s.k FROM s LEFT JOIN (SELECT k, count(*) FROM t GROUP BY k) c ON s.k = c.k": False,
    "SELECT k FROM s UNION ALL SELECT k FROM s": False,
    "WITH a AS (SELECT k FROM s) SELECT count(*) FROM a": "an aggregate",
    "SELECT row_number() OVER (ORDER BY n) FROM s": "a window function",
    "SELECT DISTINCT k FROM s": "DISTINCT",
    "SELECT k FROM s LIMIT 5": "LIMIT",
    "SELECT a.k FROM s a JOIN s b ON a.k = b.k": "a join of two streams",
    "SELECT t.k FROM t LEFT JOIN s ON s.k = t.k": "the other side of a LEFT OUTER JOIN",
    "SELECT k FROM s UNION ALL SELECT k FROM t": "a UNION with other rows",
    "SELECT * FROM s WHERE n > (SELECT avg(n) FROM s)": "a subquery",
    "SELECT * FROM t": "a result that does not come from its rows",
}


def test_only_a_row_by_row_query_is_accepted(spark):
    rows = spark.sql("SELECT 'a' AS k, 1 AS n")
    rows.createOrReplaceTempView("t")
    mock_stream(rows).createOrReplaceTempView("s")
    for sql, verdict in QUERIES.items():
        result = spark.sql(sql)
        if isinstance(verdict, bool):
            assert check_row_by_row(result, "s") is verdict, sql
        else:
            with pytest.raises(LakeError, match=f"cannot be correct with {verdict}"):
                check_row_by_row(result, "s")
