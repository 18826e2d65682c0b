import json

import pytest
from pyspark.sql import types as T

from history_model import jan
from runtime.spec import Run
from runtime.writers.comments import update_comments

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

AWKWARD = "It's <b>\\n</b> ${env:HOME} `x`\non two lines"
SQL = "SELECT k, v, w AS `a.b`, named_struct('x-y', array(1.5), 'm', map('a', date'2026-01-01')) AS s FROM a"


def comments(project, path):
    """Returns the column comments by name, and the table's description under ""."""
    *_, last = (action["metaData"] for commit in project.log(path) for action in commit if "metaData" in action)
    found = {field["name"]: field["metadata"].get("comment") for field in json.loads(last["schemaString"])["fields"]}
    return {name: text for name, text in (found | {"": last.get("description")}).items() if text}


def test_descriptions_are_created_with_the_table_and_changing_them_affects_no_load(spark, project):
    def describe(**config):
        history = {"source_datasets": ["a"], "temporal_config": {"business_key": "k"}}
        project.add("gold/items", {"transform.sql": SQL}, **history, **config)

    bronze_config = {
        "description": AWKWARD,
        "column_descriptions": {"a.K": "The key.", "k": "Loses.", "w": "Passed on."},
    }
    project.add("bronze/a", {"a.csv": "k,v,w\n1,a,x"}, source_url="a.csv", **bronze_config)
    describe(description="First.", column_descriptions={"v": "Old."})
    first = [project.load(dataset, date=jan(1)) for dataset in ("bronze/a", "gold/items")]
    assert [load["warnings"] for load in first] == [[], []]
    assert comments(project, "bronze/a") == {"": AWKWARD, "k": "The key.", "w": "Passed on."}
    assert comments(project, "gold/items") == {"": "First.", "k": "The key.", "v": "Old.", "a.b": "Passed on."}
    assert [len(project.log(table)) for table in ("bronze/a", "gold/items")] == [1, 1]
    (protocol,) = (action["protocol"] for action in project.log("bronze/a")[0] if "protocol" in action)
    assert (first[0]["rows"], protocol["minReaderVersion"]) == (1, 1)
    before = project.table("gold/items").dtypes, project.rows("gold/items", "*")

    spark.sql(f"ALTER TABLE delta.`{project.warehouse}/gold/items` ALTER COLUMN s COMMENT 'By hand.'")
    project.write("bronze/a", "a.csv", "k,v,w\n1,b,x")
    describe(description="Second.", column_descriptions={"V": AWKWARD, "status": "Own.", "z": "?"}, pii_columns=["v"])
    result = project.load("bronze/a", "gold/items", date=jan(2))
    assert (result["changed"], result["warnings"][0][:30]) == (1, 'column_descriptions names "z",')
    kept = {"k": "The key.", "a.b": "Passed on.", "s": "By hand."}
    second = kept | {"": "Second.", "v": f"pii: personal data. {AWKWARD}", "status": "Own."}
    assert (comments(project, "gold/items"), len(project.log("gold/items"))) == (second, 5)
    project.lake("report")
    assert "It&#39;s &#60;b&#62;\\n" in (project.warehouse / "report.html").read_text().split("gold.items")[1][:999]

    # The manual comment was added after the version that is restored here.
    del second["s"], kept["s"]
    project.load("gold/items", action="restore", to={"version": 0})
    assert (project.table("gold/items").dtypes, project.rows("gold/items", "*")) == before
    assert comments(project, "gold/items") == second
    assert project.load("gold/items", action="restore")["tables"][0]["restored_load"]["run_date"] == jan(2)

    describe()
    assert project.load("gold/items", date=jan(3))["unchanged"] == 1
    assert comments(project, "gold/items") == kept | {"s": "By hand."}
    project.load("gold/items", action="check")
    loads = json.loads(project.lake("history", "items", "--json"))
    assert [load["run_date"] for load in loads if load["operation"] == "load"] == [jan(3), jan(2), jan(1)]
    assert project.load("gold/items", action="restore")["tables"][0]["restored_load"]["run_date"] == jan(2)


def test_a_stream_gets_new_descriptions_without_new_rows_and_keeps_its_position(project):
    stream = {"incoming_files": {"path": "in"}}
    project.add("bronze/a", {"in/1.csv": "k,v\n1,a"}, **stream, column_descriptions={"k": "Old.", "v": "Gone."})
    project.load("bronze/a")
    project.add("bronze/a", **stream, column_descriptions={"k": "New."}, description="Arrivals.")
    project.load("bronze/a")
    assert comments(project, "bronze/a").items() >= {"": "Arrivals.", "k": "New."}.items()
    project.write("bronze/a", "in/2.csv", "k,v\n2,b")
    assert project.load("bronze/a")["rows"] == 1
    assert (comments(project, "bronze/a"), project.rows("bronze/a", "k")) == (
        {"": "Arrivals.", "k": "New."},
        [("1",), ("2",)],
    )


def test_setting_a_comment_leaves_the_rest_of_the_schema_unchanged(spark, project):
    inner = T.StructType().add("x", "long", metadata={"json_key": "X x"})
    schema = T.StructType().add("day", "date").add("s", T.ArrayType(inner), metadata={"json_key": "S s"})
    project.add("bronze/a", source_url="a.csv", column_descriptions={"day": "When.", "s": "What."})
    path = f"{project.warehouse}/bronze/a"
    spark.createDataFrame([], schema).write.format("delta").partitionBy("day").save(path)
    update_comments(spark, project.spec("bronze/a"), Run(str(project.warehouse), "run", None), {})
    found = project.table("bronze/a").schema
    assert (found["s"].dataType, found["s"].metadata) == (T.ArrayType(inner), {"json_key": "S s", "comment": "What."})
    assert comments(project, "bronze/a") == {"day": "When.", "s": "What."}
