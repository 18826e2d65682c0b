"""The examples that a rebuild reports."""

import json

import pytest

from history_model import OPEN, jan
from runtime.actions.backfill.difference import compare_rebuild

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]


@pytest.fixture
def compare(spark, tmp_path):
    """Writes each query as a Delta version of one table, and compares the last two versions."""

    def write_and_compare(*queries, masked_columns=(), **settings):
        for query in queries:
            writer = spark.sql(query).coalesce(1).write.format("delta")
            writer.mode("overwrite").option("overwriteSchema", "true").save(str(tmp_path))
        write = {"business_key": ["k"], "renamed_columns": {}, "untracked_columns": []} | settings
        result = {"name": "items", "version": len(queries) - 1}
        counts = compare_rebuild(spark, str(tmp_path), result, write, list(masked_columns))
        return counts, result["version_changes"]

    return write_and_compare


def open_versions(columns, rows):
    return f"SELECT *, date'{jan(1)}' AS active_from, date'{OPEN}' AS active_to FROM VALUES {rows} AS t({columns})"


def test_examples_show_the_changed_tracked_columns_and_mask_personal_data(compare):
    counts, changes = compare(
        open_versions(
            "k, old_v, same, email, dropped, seen",
            "(1, 'a', 0, 'x@a', 7, 1), (2, 'a', 0, 'y@a', NULL, 1), (3, 'a', 0, 'z@a', NULL, 1)",
        ),
        open_versions("k, v, same, email, seen", "(1, 'b', 0, 'x@b', 2), (2, 'a', 0, 'y@a', 2), (4, 'a', 0, NULL, 2)"),
        renamed_columns={"old_v": "v"},
        untracked_columns=["seen"],
        masked_columns=["email"],
    )

    assert counts == {"kept": 1, "removed": 2, "added": 2}
    common = {"active_from": jan(1), "active_to": OPEN, "omitted_columns": 0}
    assert changes == [
        common | {"kind": "added", "key": {"k": "4"}, "values": {"v": "a", "same": "0", "email": None}},
        common
        | {"kind": "removed", "key": {"k": "3"}, "values": {"v": "a", "same": "0", "email": "***", "dropped": None}},
        common
        | {
            "kind": "changed",
            "key": {"k": "1"},
            "columns": {
                "v": {"old": "a", "new": "b"},
                "email": {"old": "***", "new": "***"},
                "dropped": {"old": "7", "new": None},
            },
        },
    ]


def test_examples_are_limited_in_number_width_and_length(compare):
    def wide_versions(text):
        values = ", ".join(f"repeat('{text}', 500) AS c{number}" for number in range(12))
        return f"SELECT id AS k, {values}, date'{jan(1)}' AS active_from, date'{OPEN}' AS active_to FROM range(8)"

    _, changes = compare(wide_versions("a"), wide_versions("b"), masked_columns=["k"])

    columns = {f"c{number}": {"old": "a" * 59 + "…", "new": "b" * 59 + "…"} for number in range(10)}
    shown = [(change["key"], change["columns"], change["omitted_columns"]) for change in changes]
    assert shown == [({"k": "***"}, columns, 2)] * 5


def test_a_rebuild_that_removes_a_pii_column_does_not_show_its_values(project):
    history = {"source_datasets": ["people"], "temporal_config": {"business_key": "k"}}
    project.add("bronze/people", {"a.csv": "k,v,ssn\n1,a,123-45-6789"}, source_url="a.csv")
    project.add("gold/people", **history, pii_columns=["ssn"])
    project.load("bronze/people", "gold/people")
    project.add("gold/people", {"transform.sql": "SELECT k, v FROM people"}, **history)

    result = project.backfill("gold/people")["gold/people"]

    assert [change["columns"] for change in result["tables"][0]["version_changes"]] == [
        {"ssn": {"old": "***", "new": None}}
    ]
    assert "6789" not in json.dumps(result)


def test_every_version_of_a_new_table_is_added(compare):
    counts, changes = compare(open_versions("k, v", "(1, 'a')"))

    assert counts == {"kept": 0, "removed": 0, "added": 1}
    assert [(change["kind"], change["values"]) for change in changes] == [("added", {"v": "a"})]
