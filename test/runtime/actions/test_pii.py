"""The columns in pii_columns are tagged, and their values appear in no message, log, diff or report."""

import io
import json
import logging
import os
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from history_model import jan

pytestmark = pytest.mark.usefixtures("class_interpreted")

SCHEMA = {
    "email": {"target_name": "email"},
    "born": {"target_name": "born", "type": "date"},
    "plan": {"target_name": "plan"},
}
RULES = [
    {"name": "has_plan", "condition": "plan IS NOT NULL", "on_violation": "fail"},
    {"name": "once", "unique": ["email", "plan"], "on_violation": "fail"},
]


def add_gold(project, pii_columns):
    history = {"source_datasets": ["people"], "temporal_config": {"business_key": "email"}}
    project.add("gold/people", **history, pii_columns=pii_columns)


def write_source(project, *rows):
    project.write("bronze/people", "a.csv", "\n".join(["email,born,plan", *rows]))


def pii_tagged_columns(project, path):
    return [field.name for field in project.table(path).schema if "pii" in field.metadata.get("comment", "")]


@pytest.fixture(scope="class")
def python_log():
    handler = logging.StreamHandler(io.StringIO())
    logging.getLogger().addHandler(handler)
    yield handler.stream
    logging.getLogger().removeHandler(handler)


@pytest.fixture(scope="class")
def first_load(class_project, class_interpreted, python_log):
    project = class_project
    project.add("bronze/people", source_url="a.csv", column_schema={"people": SCHEMA}, expectations=RULES)
    add_gold(project, pii_columns=["Email"])
    write_source(project, "ann@hidden,1971-01-01,free", "bob@hidden,,free")
    project.load("bronze/people", "gold/people")
    return SimpleNamespace(
        bronze_tags=pii_tagged_columns(project, "bronze/people"),
        gold_tags=pii_tagged_columns(project, "gold/people"),
        gold_commits=len(project.log("gold/people")),
    )


@pytest.fixture(scope="class")
def refusals(class_project, first_load):
    """Returns the message of each refused load."""
    project, refusals = class_project, SimpleNamespace()

    def refusal_of_rows(*rows):
        write_source(project, *rows)
        return project.refusal("bronze/people")

    def refusal_of_transform(sql):
        project.add("silver/broken", {"transform.sql": sql}, source_datasets=["bronze/people"])
        return project.refusal("silver/broken", date=jan(2))

    add_gold(project, pii_columns=["email", "bron"])
    refusals.unknown_pii_column = project.refusal("gold/people")

    add_gold(project, pii_columns=["email", "born"])
    refusals.broken_condition = refusal_of_rows("ann@hidden,1971-01-01,")
    refusals.broken_uniqueness = refusal_of_rows("ann@hidden,,free", "ann@hidden,,free")
    refusals.wrong_type = refusal_of_rows("ann@hidden,hidden 1971,free")
    project.write("bronze/people", "a.csv", "ann@hidden,1971-01-01,free")
    refusals.missing_header = project.refusal("bronze/people")

    write_source(project, "ann@hidden,1971-01-02,paid", "ann@hidden,1971-01-02,free")
    project.load("bronze/people", date=jan(2))
    refusals.duplicate_key = project.refusal("gold/people", date=jan(2))
    refusals.error_on_a_row = refusal_of_transform("SELECT raise_error(email) IS NULL AS x FROM people")
    refusals.misspelled_column = refusal_of_transform("SELECT emial FROM people")
    return refusals


@pytest.fixture(scope="class")
def second_load(class_project, refusals):
    project = class_project
    write_source(project, "ann@hidden,1971-01-02,paid", "cy@hidden,25/02/1971,free", "di@hidden,01/02/1971,free")
    warnings = project.load("bronze/people", date=jan(2))["warnings"]
    examples = project.load("gold/people", date=jan(2), dry_run=True)["tables"][0]["examples"]
    return SimpleNamespace(
        warnings=warnings,
        dry_run_examples=examples,
        gold_tags=pii_tagged_columns(project, "gold/people"),
        diff=project.lake("diff", "people"),
        diff_json=project.lake("diff", "people", "--json"),
        history_json=project.lake("history", "people", "--key", "ann@hidden", "--json"),
    )


@pytest.mark.slow
class TestPiiColumns:
    def test_a_pii_column_is_tagged_in_its_table_and_upstream(self, first_load):
        assert (first_load.bronze_tags, first_load.gold_tags) == (["email"], ["email"])

    def test_tagging_a_new_table_takes_no_extra_commit(self, first_load):
        assert first_load.gold_commits == 1

    def test_a_column_added_to_pii_columns_is_tagged_by_the_next_load(self, second_load):
        assert second_load.gold_tags == ["email", "born"]

    def test_an_unknown_name_in_pii_columns_is_refused(self, refusals):
        assert 'pii_columns names "bron"' in refusals.unknown_pii_column

    def test_a_row_that_breaks_a_condition_is_masked(self, refusals):
        assert '{"email":"***","born":"***"' in refusals.broken_condition

    def test_a_row_that_breaks_a_uniqueness_rule_is_masked(self, refusals):
        assert '{"email":"***","plan":"free"} is in 2 rows' in refusals.broken_uniqueness

    def test_a_value_that_does_not_fit_its_type_is_masked(self, refusals):
        assert 'does not fit its type: {"born":"***"}' in refusals.wrong_type

    def test_a_duplicate_key_is_masked(self, refusals):
        assert "email=*** (2 rows, differing in plan)" in refusals.duplicate_key

    def test_a_transform_error_that_may_quote_a_value_is_withheld(self, refusals):
        assert "may hold a value of pii_columns" in refusals.error_on_a_row

    def test_a_transform_error_still_names_a_misspelled_column(self, refusals):
        assert "emial" in refusals.misspelled_column

    def test_the_examples_of_a_dry_run_are_masked(self, second_load):
        assert "changed email=***: born *** -> ***, plan free -> paid" in second_load.dry_run_examples

    def test_lake_diff_masks_pii_values(self, second_load):
        assert "~ email=***\n    born: *** -> ***\n    plan: free -> paid" in second_load.diff

    def test_lake_history_masks_pii_values(self, second_load):
        versions = json.loads(second_load.history_json)
        assert [(version["born"], version["plan"]) for version in versions] == [("***", "free"), ("***", "paid")]

    def test_no_pii_value_appears_in_any_message_log_or_report(self, class_project, refusals, second_load, python_log):
        class_project.lake("report")
        files = [
            class_project.warehouse / "report.html",
            Path(os.environ["LAKE_SPARK_LOG"]),
            *class_project.warehouse.glob("runs/*/*/*"),
        ]
        outputs = [
            *vars(refusals).values(),
            *second_load.warnings,
            *second_load.dry_run_examples,
            second_load.diff_json,
            second_load.history_json,
            python_log.getvalue(),
            *(file.read_text() for file in files),
        ]
        # A random id may contain the year by chance.
        everything = re.sub(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "<id>", "".join(outputs))
        assert re.findall(r".{0,80}(?:@hidden|-1971|1971-|/1971).{0,80}", everything) == []


@pytest.mark.usefixtures("interpreted")
def test_the_report_withholds_messages_from_before_pii_columns_was_set(project):
    def report():
        project.lake("report")
        return (project.warehouse / "report.html").read_text()

    config = {"source_url": "a.csv", "column_schema": {"people": SCHEMA}, "expectations": RULES}
    project.add("bronze/people", **config)
    source = project.folder / "datasets/bronze/people/a.csv"
    source.write_bytes("email,born,plan\nmüller@hidden,1971-01-01,free".encode("cp1252"))
    assert "müller" in project.load("bronze/people")["warnings"][0]
    write_source(project, "ann@hidden,1971-01-01,")
    assert "ann@hidden" in project.refusal("bronze/people", date=jan(2))

    project.add("bronze/people", **config, pii_columns=["email"])
    page = report()
    assert re.findall("müller|ann@hidden", page) == []
    assert page.count("is left out until the next load") >= 2

    project.refusal("bronze/people", date=jan(2))
    assert "has_plan" in re.search("Its last run failed[^<]*", report())[0]
