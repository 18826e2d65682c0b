import json
from types import SimpleNamespace

import pytest
from pyspark.sql import types as T

from history_model import jan
from runtime.spec import Run
from runtime.writers.comments import update_comments

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

AWKWARD = "It's <b>\\n</b> ${env:HOME} `x`\non two lines"
SQL = "SELECT k, v, w AS `a.b`, named_struct('x-y', array(1.5), 'm', map('a', date'2026-01-01')) AS s FROM a"
INHERITED_COMMENTS = {"k": "The key.", "a.b": "Passed on."}
SECOND_COMMENTS = INHERITED_COMMENTS | {"": "Second.", "v": f"pii: personal data. {AWKWARD}", "status": "Own."}
MANUAL_COMMENT = {"s": "By hand."}


def comments(project, path):
    """Returns the column comments by name, and the table's description under ""."""
    *_, last = (action["metaData"] for commit in project.log(path) for action in commit if "metaData" in action)
    found = {field["name"]: field["metadata"].get("comment") for field in json.loads(last["schemaString"])["fields"]}
    return {name: text for name, text in (found | {"": last.get("description")}).items() if text}


def add_gold(project, **config):
    history = {"source_datasets": ["a"], "temporal_config": {"business_key": "k"}}
    project.add("gold/items", {"transform.sql": SQL}, **history, **config)


def types_and_rows(project):
    return project.table("gold/items").dtypes, project.rows("gold/items", "*")


@pytest.fixture(scope="class")
def created(class_project, class_interpreted):
    project = class_project
    bronze_config = {
        "description": AWKWARD,
        "column_descriptions": {"a.K": "The key.", "k": "Loses.", "w": "Passed on."},
    }
    project.add("bronze/a", {"a.csv": "k,v,w\n1,a,x"}, source_url="a.csv", **bronze_config)
    add_gold(project, description="First.", column_descriptions={"v": "Old."})
    bronze, gold = (project.load(dataset, date=jan(1)) for dataset in ("bronze/a", "gold/items"))
    return SimpleNamespace(
        bronze=bronze,
        gold=gold,
        bronze_comments=comments(project, "bronze/a"),
        gold_comments=comments(project, "gold/items"),
        bronze_log=project.log("bronze/a"),
        gold_log=project.log("gold/items"),
        types_and_rows=types_and_rows(project),
    )


@pytest.fixture(scope="class")
def changed(spark, class_project, created):
    """Adds a comment by hand, and then loads a changed row with new descriptions."""
    project = class_project
    spark.sql(f"ALTER TABLE delta.`{project.warehouse}/gold/items` ALTER COLUMN s COMMENT 'By hand.'")
    project.write("bronze/a", "a.csv", "k,v,w\n1,b,x")
    descriptions = {"V": AWKWARD, "status": "Own.", "z": "?"}
    add_gold(project, description="Second.", column_descriptions=descriptions, pii_columns=["v"])
    result = project.load("bronze/a", "gold/items", date=jan(2))
    changed = SimpleNamespace(result=result, comments=comments(project, "gold/items"), log=project.log("gold/items"))
    project.lake("report")
    changed.report = (project.warehouse / "report.html").read_text()
    return changed


@pytest.fixture(scope="class")
def restored(class_project, changed):
    """Restores the first version, and then undoes the restore."""
    project = class_project
    project.load("gold/items", action="restore", to={"version": 0})
    restored = SimpleNamespace(types_and_rows=types_and_rows(project), comments=comments(project, "gold/items"))
    restored.undo = project.load("gold/items", action="restore")
    return restored


@pytest.fixture(scope="class")
def removed(class_project, restored):
    """Loads the same rows without the history's own descriptions, and then undoes that load."""
    project, removed = class_project, SimpleNamespace()
    add_gold(project)
    removed.result = project.load("gold/items", date=jan(3))
    removed.comments = comments(project, "gold/items")
    removed.check = project.run("gold/items", action="check")
    removed.listed = json.loads(project.lake("history", "items", "--json"))
    removed.undo = project.load("gold/items", action="restore")
    return removed


class TestDescriptions:
    def test_descriptions_of_existing_columns_give_no_warning(self, created):
        assert (created.bronze["warnings"], created.gold["warnings"]) == ([], [])

    def test_a_new_table_has_the_descriptions_from_its_config(self, created):
        assert created.bronze_comments == {"": AWKWARD, "k": "The key.", "w": "Passed on."}

    def test_a_column_inherits_the_description_of_its_source_column(self, created):
        assert created.gold_comments == INHERITED_COMMENTS | {"": "First.", "v": "Old."}

    def test_the_descriptions_are_written_in_the_same_commit_as_the_first_rows(self, created):
        assert (created.bronze["rows"], len(created.bronze_log), len(created.gold_log)) == (1, 1, 1)

    def test_a_table_with_descriptions_needs_only_the_first_reader_version(self, created):
        (protocol,) = (action["protocol"] for action in created.bronze_log[0] if "protocol" in action)
        assert protocol["minReaderVersion"] == 1

    def test_a_load_with_new_descriptions_finds_the_changed_row(self, changed):
        assert changed.result["changed"] == 1

    def test_a_description_of_an_unknown_column_gives_a_warning(self, changed):
        assert changed.result["warnings"][0].startswith('column_descriptions names "z",')

    def test_new_descriptions_replace_the_old_ones_and_leave_a_manual_comment(self, changed):
        assert changed.comments == SECOND_COMMENTS | MANUAL_COMMENT

    def test_new_descriptions_take_one_commit_for_the_columns_and_one_for_the_table(self, changed):
        # The two loads and the manual comment made the other three commits.
        assert len(changed.log) == 5

    def test_the_report_escapes_a_description(self, changed):
        assert "It&#39;s &#60;b&#62;\\n" in changed.report.split("gold.items")[1][:999]

    def test_a_restore_brings_back_the_old_types_and_rows(self, created, restored):
        assert restored.types_and_rows == created.types_and_rows

    def test_a_restore_keeps_the_configured_descriptions(self, restored):
        # The manual comment was added after the version that was restored.
        assert restored.comments == SECOND_COMMENTS

    def test_a_restore_that_set_descriptions_can_be_undone(self, restored):
        assert restored.undo["tables"][0]["restored_load"]["run_date"] == jan(2)

    def test_removing_descriptions_changes_no_row(self, removed):
        assert removed.result["unchanged"] == 1

    def test_removing_descriptions_leaves_the_inherited_and_manual_comments(self, removed):
        assert removed.comments == INHERITED_COMMENTS | MANUAL_COMMENT

    def test_the_history_is_consistent_after_its_descriptions_changed(self, removed):
        assert removed.check["status"] == "succeeded", removed.check["reason"]

    def test_lake_history_does_not_list_a_change_of_descriptions_as_a_load(self, removed):
        assert [load["run_date"] for load in removed.listed if load["operation"] == "load"] == [jan(3), jan(2), jan(1)]

    def test_undo_skips_the_commits_that_changed_descriptions(self, removed):
        assert removed.undo["tables"][0]["restored_load"]["run_date"] == jan(2)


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
