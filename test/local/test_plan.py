"""`lake plan` shows what the current code would do, and writes nothing."""

import json
from types import SimpleNamespace

import pytest

from history_model import jan
from local.plan.evaluate import PlanEvaluator
from project_cli import ProjectCli

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("class_interpreted")]

CHAIN = BRONZE, SILVER, HISTORY, PLAIN = "bronze/a", "silver/clean", "gold/h", "gold/total"
FILE = "k,name,price,email\n1,tea,1,ann@example.org\n2,MILK,2,bob@example.org\n3,salt,3,cy@example.org"
CLEAN = "SELECT k, name, int(price) AS price, email FROM a"
KEYED = {"business_key": "k"}


def add_chain(project, clean=CLEAN, history=KEYED, expectations=(), **bronze):
    project.add(BRONZE, {"a.csv": FILE}, **{"source_url": "a.csv", "pii_columns": ["email"], **bronze})
    project.add(SILVER, {"transform.sql": clean}, source_datasets=["a"], expectations=list(expectations))
    project.add(HISTORY, source_datasets=["clean"], temporal_config=history)
    project.add(PLAIN, {"transform.sql": "SELECT max(name) AS last FROM h"}, source_datasets=["h"])


def plan(project, scratch):
    evaluator = PlanEvaluator(project.spark, str(project.warehouse), list(project.specs().values()), str(scratch))
    return {name: evaluator.evaluate(name, is_selected=True, local_source=None) for name in project.specs()}


def statuses(plans):
    return [dataset["status"] for dataset in plans.values()]


def stored_files(project):
    return {path: path.stat().st_mtime_ns for path in project.warehouse.rglob("*")}


@pytest.fixture(scope="class")
def loaded(class_project):
    add_chain(class_project)
    class_project.load(*CHAIN, date=jan(1))
    return SimpleNamespace(project=class_project, files=stored_files(class_project))


class TestWithAWarehouse:
    @pytest.fixture
    def plan_with(self, loaded, tmp_path):
        def edit_and_plan(*arguments, **options):
            add_chain(loaded.project, *arguments, **options)
            plans = plan(loaded.project, tmp_path)
            assert stored_files(loaded.project) == loaded.files
            assert "@example.org" not in json.dumps(plans)
            return plans

        return edit_and_plan

    def test_code_that_gives_the_same_rows_changes_nothing(self, plan_with):
        plans = plan_with(f"-- Only a comment is new.\n{CLEAN}")
        assert statuses(plans) == ["unchanged"] * 4
        assert plans[SILVER]["code"] == "changed"

    def test_new_values_are_followed_downstream(self, plan_with):
        plans = plan_with(CLEAN.replace("name,", "upper(name) AS name,"))
        assert statuses(plans) == ["unchanged", "changed", "changed", "changed"]
        assert plans[SILVER]["tables"][0]["rows"] == {"before": 3, "after": 3, "added": 2, "removed": 2}
        keys = plans[HISTORY]["tables"][0]["keys"]
        assert (keys["changed"], keys["unchanged"], keys["changed_columns"]) == (2, 1, {"name": 2})
        assert plans[HISTORY]["rebuild"] == "lake rebuild gold/h"
        assert plans[PLAIN]["tables"][0]["examples"] == ['- {"last":"tea"}', '+ {"last":"TEA"}']

    def test_columns_are_added_removed_and_retyped(self, plan_with):
        plans = plan_with("SELECT k, name, bigint(price) AS price, email AS contact FROM a")
        for dataset in (SILVER, HISTORY):
            assert [tuple(column.values()) for column in plans[dataset]["tables"][0]["columns"]] == [
                ("price", "retyped", "int", "bigint"),
                ("email", "removed", "string", None),
                ("contact", "added", None, "string"),
            ]
        assert '"email": "contact"' in plans[HISTORY]["refusal"]
        assert plans[PLAIN]["status"] == "unchanged"

    def test_a_new_key_needs_a_rebuild(self, plan_with):
        history = plan_with(history={"business_key": "name"})[HISTORY]
        assert (history["status"], history["rebuild"]) == ("changed", "lake rebuild gold/h")
        assert "is keyed by k, not by name" in history["refusal"]

    def test_a_bronze_config_is_tried_on_the_stored_raw_file(self, plan_with):
        plans = plan_with(null_values=["salt"])
        assert plans[BRONZE]["tables"][0]["rows"]["added"] == 1
        assert plans[HISTORY]["tables"][0]["examples"] == ["changed k=3: name salt -> NULL"]

    def test_a_new_url_is_not_downloaded_and_leaves_its_readers_unchecked(self, plan_with):
        plans = plan_with("SELECT *, new_column FROM a", source_url="https://publisher.invalid/a.csv")
        assert statuses(plans) == ["unchecked"] * 4

    def test_another_input_is_a_change(self, loaded, tmp_path):
        add_chain(loaded.project)
        loaded.project.add(HISTORY, source_datasets=["a"], temporal_config=KEYED)
        assert plan(loaded.project, tmp_path)[HISTORY]["status"] == "changed"

    def test_a_failing_expectation_does_not_show_a_copy_of_personal_data(self, plan_with):
        rules = [{"name": "never", "condition": "false", "on_violation": "fail"}]
        plans = plan_with("SELECT k, email AS contact FROM a", expectations=rules)
        assert '"contact":"***"' in plans[SILVER]["error"]["message"]

    def test_a_new_expectation_is_checked_against_the_stored_rows(self, plan_with):
        plans = plan_with(expectations=[{"name": "cheap", "condition": "price < 3", "on_violation": "fail"}])
        assert '1 of 3 rows of clean broke "cheap"' in plans[SILVER]["error"]["message"]

    def test_the_command_prints_markdown_and_fails_on_a_change(self, loaded, warm_jvm):
        add_chain(loaded.project, CLEAN.replace("name,", "concat(name, '```<b>|') AS name,"))
        text = loaded.project.lake(
            "plan", "gold/h", "silver/clean", "--format=markdown", "--fail-on-change", "--warm", code=1
        )
        assert "| `gold/h` | ~ 3 keys with a new version, 0 new, 0 removed |" in text
        assert "````text\nColumns that cause new versions: name (3 keys)\nchanged k=1: name tea -> tea```<b>|\n" in text
        assert stored_files(loaded.project) == loaded.files


def test_a_history_of_changes_and_an_incremental_table_are_compared_on_their_whole_stream(project, tmp_path):
    project.add(
        "bronze/s",
        {"in/1.csv": "k,v,at\n1,a,2026-01-01\n1,b,2026-01-02\n2,C,2026-01-02"},
        incoming_files={"path": "in"},
    )
    project.add("silver/each", {"transform.sql": "SELECT k, v, at FROM s"}, source_datasets=["s"], incremental=True)
    project.add("gold/log", source_datasets=["each"], temporal_config=KEYED | {"changes": {"time": "at"}})
    project.load("bronze/s", "silver/each", "gold/log", date=jan(2))
    project.write("silver/each", "transform.sql", "SELECT k, upper(v) AS v, at FROM s")
    plans = plan(project, tmp_path)
    assert plans["silver/each"]["tables"][0]["rows"]["added"] == 2
    assert plans["gold/log"]["tables"][0]["examples"] == ["changed k=1: v b -> B"]


def test_a_partial_file_is_compared_on_its_own_keys(project, tmp_path):
    project.add(BRONZE, source_url="a.csv")
    sql = {"transform.sql": "SELECT k, v FROM a"}
    project.add("gold/last", sql, source_datasets=["a"], key_columns=["k"])
    project.add("gold/log", sql, source_datasets=["a"], temporal_config=KEYED | {"changes": {}})
    for day, text in ((1, "k,v\n1,a\n2,b"), (2, "k,v\n2,c")):
        project.write(BRONZE, "a.csv", text)
        project.load(BRONZE, "gold/last", "gold/log", date=jan(day))
    for name in ("gold/last", "gold/log"):
        project.write(name, "transform.sql", "SELECT k, upper(v) AS v FROM a")
    plans = plan(project, tmp_path)
    assert plans["gold/last"]["tables"][0]["rows"] == {"before": 2, "after": 2, "added": 1, "removed": 1}
    assert plans["gold/log"]["tables"][0]["examples"] == ["changed k=2: v c -> C"]


def test_without_a_warehouse_each_error_has_its_file_and_line(project, warm_jvm):
    add_chain(project)
    project.add("bronze/far", source_url="https://publisher.invalid/far.csv")
    for name, sql, source in [
        ("syntax", "\nSELEKT FROM WHERE", "far"),
        ("column", "SELECT k,\n\n  nme FROM h", "h"),
        ("unknown", "SELECT anything FROM far", "far"),
    ]:
        project.add(f"gold/{name}", {"transform.sql": sql}, source_datasets=[source])
    project.add(
        "gold/code",
        {"transform.py": "def transform(tables):\n    return tables['h'].select('nme')"},
        source_datasets=["h"],
    )
    rules = [{"name": "positive", "condition": "prize > 0", "on_violation": "warn"}]
    project.write(
        "gold/rule",
        "config.json",
        json.dumps({"dataset": "rule", "source_datasets": ["h"], "expectations": rules}, indent=1),
    )
    project.write("gold/rule", "transform.sql", "SELECT price FROM h")

    output = ProjectCli(project)("plan", code=1)
    errors = {plan["id"]: plan["error"] for plan in output.json["datasets"] if "error" in plan}
    assert {name: (error["file"], error["line"]) for name, error in errors.items()} == {
        "gold/syntax": ("datasets/gold/syntax/transform.sql", 2),
        "gold/column": ("datasets/gold/column/transform.sql", 3),
        "gold/code": ("datasets/gold/code/transform.py", 2),
        "gold/rule": ("datasets/gold/rule/config.json", 9),
    }
    assert (output["gold/unknown"]["status"], output[PLAIN]["status"]) == ("unchecked", "new")
    assert not project.warehouse.exists()


def test_a_column_that_a_history_lost_long_ago_is_no_change(project, tmp_path):
    project.add(BRONZE, source_url="a.csv")
    project.add(HISTORY, {"transform.sql": "SELECT * FROM a"}, source_datasets=["a"], temporal_config=KEYED)
    for day, text in ((1, "k,v,w\n1,a,b"), (2, "k,v\n1,a")):
        project.write(BRONZE, "a.csv", text)
        project.load(BRONZE, HISTORY, date=jan(day))
    project.write(HISTORY, "transform.sql", "SELECT * FROM a -- All columns.")
    assert statuses(plan(project, tmp_path)) == ["unchanged", "unchanged"]


def test_new_code_that_has_loaded_an_input_is_still_a_change_for_its_reader(project, tmp_path):
    add_chain(project)
    project.load(*CHAIN, date=jan(1))
    add_chain(project, CLEAN.replace("name,", "upper(name) AS name,"))
    project.load(SILVER, date=jan(1))
    assert statuses(plan(project, tmp_path)) == ["unchanged", "unchanged", "changed", "changed"]
