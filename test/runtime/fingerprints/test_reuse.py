"""A table whose inputs and code are unchanged is recorded without a Spark job, with the result of a full load."""

import datetime as dt
import json
from types import SimpleNamespace

import pytest

from history_model import jan
from lake_project import LakeProject, new_run_id
from runtime.actions.run import run_job
from runtime.spec import Run

pytestmark = pytest.mark.usefixtures("class_interpreted")

BRONZE, SILVER, HISTORY, PLAIN = CHAIN = "bronze/a", "silver/clean", "gold/h", "gold/total"
FILE = "k,v\n1,x\n2,\n3,z"
HAS_VALUE = {"name": "has_value", "condition": "v IS NOT NULL"}


def add_chain(project, silver="SELECT k, v FROM a", on_violation="warn"):
    project.add(BRONZE, {"a.csv": FILE}, source_url="a.csv", expectations=[HAS_VALUE | {"on_violation": on_violation}])
    name = "transform.py" if silver.startswith("def") else "transform.sql"
    project.add(SILVER, {name: silver}, source_datasets=["a"])
    project.add(HISTORY, source_datasets=["clean"], temporal_config={"business_key": "k"})
    project.add(PLAIN, {"transform.sql": "SELECT count(*) AS n, max(v) AS v FROM h"}, source_datasets=["h"])


def run_chain(project, day, datasets=CHAIN, **options):
    run_id = new_run_id()
    return {name: project.load(name, date=jan(day), run_id=run_id, **options) for name in datasets}


def reused(results):
    return [name for name, result in results.items() if result.get("reused")]


def comparable(result):
    """Leaves out what differs between any two runs, and what says whether the table was written."""
    tables = [{**table, "reused": None, "version": None, "data_changed": None} for table in result["tables"]]
    return {**result, "tables": tables} | dict.fromkeys(("run_id", "started_at", "seconds", "reused"))


@pytest.fixture(scope="class")
def seen(class_project):
    project, seen = class_project, SimpleNamespace()
    add_chain(project)
    run_chain(project, 1)
    commits = [len(project.log(name)) for name in CHAIN]
    # These jobs have no session, and would fail if they asked for one.
    run = {"warehouse": str(project.warehouse), "run_id": "without-spark", "run_date": dt.date(2026, 1, 5)}
    seen.reused = {name: run_job(None, project.spec(name), Run(**run)) for name in CHAIN}
    seen.has_new_commits = commits != [len(project.log(name)) for name in CHAIN]
    seen.full = run_chain(project, 5, no_reuse=True)

    other_name = project.write(BRONZE, "export-2026.01.06.csv", FILE)
    seen.other_name = run_chain(project, 6, source=other_name)
    late = project.write(BRONZE, "late.csv", FILE.replace("z", "late"))
    seen.late = run_chain(project, 3, CHAIN[:3], source=late)
    seen.back = run_chain(project, 7)
    seen.versions = project.rows(HISTORY, "v", "active_from", "active_to")

    project.spark.sql(f"DELETE FROM delta.`{project.warehouse / SILVER}` WHERE k = '1'")
    seen.after_manual_delete = run_chain(project, 8)
    seen.silver_rows = project.table(SILVER).count()
    project.add(BRONZE, source_url="a.csv", column_descriptions={"v": "A value."})
    seen.described = run_chain(project, 9)
    return seen


@pytest.mark.slow
class TestAnUnchangedFile:
    def test_needs_no_spark_and_makes_no_commit(self, seen):
        assert reused(seen.reused) == list(CHAIN)
        assert not seen.has_new_commits

    @pytest.mark.parametrize("dataset", CHAIN)
    def test_gives_the_result_of_a_full_load(self, seen, dataset):
        assert comparable(seen.reused[dataset]) == comparable(seen.full[dataset])

    def test_repeats_the_counts_and_warnings_of_the_expectations(self, seen):
        result = seen.reused[BRONZE]
        assert result["tables"][0]["expectations"][0]["violations"] == 1
        assert "has_value" in result["warnings"][0]

    def test_is_stored_in_raw(self, seen, class_project):
        manifest = json.loads((class_project.warehouse / "raw/a/run_id=without-spark/_manifest.json").read_text())
        assert (class_project.warehouse / "raw/a" / manifest[0]["kept_at"]).read_text() == FILE

    def test_is_loaded_with_no_reuse(self, seen):
        assert reused(seen.full) == []

    def test_is_reused_under_another_name(self, seen):
        assert reused(seen.other_name) == list(CHAIN)

    def test_ends_a_late_snapshot_before_it(self, seen):
        assert ("late", dt.date(2026, 1, 3), dt.date(2026, 1, 4)) in seen.versions

    def test_is_loaded_again_where_a_late_file_has_overwritten_it(self, seen):
        assert reused(seen.late) == []
        assert reused(seen.back) == [HISTORY]

    def test_is_loaded_again_into_a_table_that_was_edited_by_hand(self, seen):
        assert reused(seen.after_manual_delete) == [BRONZE, HISTORY, PLAIN]
        assert seen.silver_rows == 3

    def test_is_loaded_again_downstream_of_a_changed_config(self, seen, class_project):
        assert reused(seen.described) == []
        assert class_project.table(HISTORY).schema["v"].metadata["comment"] == "A value."


@pytest.mark.slow
def test_rejected_rows_are_quarantined_again_for_the_reused_date(project):
    add_chain(project, on_violation="drop")
    first, second = (run_chain(project, day, [BRONZE])[BRONZE] for day in (1, 2))
    assert second["reused"] and second["tables"][0]["quarantined"] == 1
    assert project.rows("quarantine/bronze/a/a_quarantine", "run_date", "run_id", "line", "reason") == [
        (dt.date(2026, 1, day), result["run_id"], 3, "broke has_value") for day, result in ((1, first), (2, second))
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "silver, reused_datasets",
    [
        ("def transform(tables):\n    return tables['a'].select('k', 'v')", [BRONZE, HISTORY, PLAIN]),
        ("SELECT k, string(:run_date) AS v FROM a", [BRONZE]),
        pytest.param("SELECT k, uuid() AS v FROM a", [BRONZE], marks=pytest.mark.release),
        pytest.param(
            "SELECT k, v FROM a WHERE :run_date IS NOT NULL", CHAIN[:1] + CHAIN[2:], marks=pytest.mark.release
        ),
    ],
)
def test_code_that_may_give_another_answer_runs_and_its_readers_are_reused_if_it_does_not(
    project, silver, reused_datasets
):
    add_chain(project, silver)
    run_chain(project, 1)
    assert reused(run_chain(project, 2)) == list(reused_datasets)


@pytest.mark.slow
def test_a_reader_gains_the_column_that_a_late_snapshot_added_to_a_history(project):
    project.add(BRONZE, {"a.csv": FILE}, source_url="a.csv")
    project.add(HISTORY, source_datasets=["a"], temporal_config={"business_key": "k"})
    project.add("gold/copy", source_datasets=["h"])
    for day in (1, 9):
        run_chain(project, day, [BRONZE, HISTORY, "gold/copy"])
    run_chain(project, 5, [BRONZE, HISTORY], source=project.write(BRONZE, "late.csv", "k,v,extra\n1,x,e"))
    run_chain(project, 10, [BRONZE, HISTORY, "gold/copy"])
    assert project.table("gold/copy").columns == ["k", "v", "extra"]


def test_a_load_whose_job_did_not_finish_is_not_reused(project):
    project.add(BRONZE, {"a.csv": FILE}, source_url="a.csv")
    first = project.load(BRONZE, date=jan(1))
    (project.warehouse / "runs" / BRONZE / f"{first['run_id']}.json").unlink()
    assert [project.load(BRONZE, date=jan(day)).get("reused") for day in (2, 3)] == [None, True]


@pytest.mark.slow
def test_a_backfilled_date_is_reused(project):
    add_chain(project)
    project.backfill(BRONZE, {jan(1): project.write(BRONZE, "old.csv", FILE)})
    results = run_chain(project, 2)
    assert reused(results) == list(CHAIN)
    assert [result["rows"] for result in results.values()] == [3, 3, 3, 1]


def test_a_source_that_stays_the_same_for_too_long_warns_and_alerts(spark, tmp_path):
    project = LakeProject(spark, tmp_path)
    project.add(BRONZE, {"a.csv": FILE}, source_url="a.csv", file_table_mapping={"a*.csv": "a"}, max_unchanged_days=3)
    files = {day: project.write(BRONZE, f"a-{day}.csv", FILE) for day in (1, 4, 5)}
    results = [project.load(BRONZE, date=jan(day), source=file) for day, file in files.items()]
    assert ["alert" in result for result in results] == [False, False, True]
    assert f"the same content since {jan(1)}, for 4 days" in results[2]["warnings"][0]
    project.write(BRONZE, "a.csv", f"{FILE}\n4,new")
    assert project.load(BRONZE, date=jan(6))["warnings"] == []
