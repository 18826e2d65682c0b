"""Tests histories of changes and histories at timestamp grain, through the jobs and the commands."""

import datetime as dt
import json
import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from history_model import OPEN, jan
from kills import kill_when, spark_environment
from runtime.spec import Run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

BRONZE, GOLD, QUARANTINE = "bronze/items", "gold/items", "quarantine/gold/items/items_quarantine"
CHANGES = {"time": "at", "order": ["seq"], "deleted_when": "op = 'D'"}
OPEN_END = f"{OPEN} 23:59:59.999"


def versions(project, path=GOLD, columns=("id", "v")):
    return sorted(
        map(tuple, project.table(path).selectExpr(*columns, "string(active_from)", "string(active_to)").collect())
    )


def write_file(project, name, *lines):
    return project.write(BRONZE, name, "\n".join(lines))


def add_stream_pipeline(project, **settings):
    project.add(BRONZE, incoming_files={"path": "in"})
    history = {"business_key": "id", "grain": "timestamp", "changes": CHANGES}
    project.add(GOLD, source_datasets=[BRONZE], temporal_config=history | settings.pop("history", {}), **settings)
    names = (f"in/{number}.csv" for number in range(99))
    return lambda *lines, header="id,v,at,seq,op": write_file(project, next(names), header, *lines)


@pytest.fixture(scope="class")
def stream(class_project, class_interpreted, tmp_path_factory):
    """Loads changes and late changes, reads the history with each command, and then restores and rebuilds it."""
    project, seen = class_project, SimpleNamespace()
    rule = {"name": "has_v", "condition": "v IS NOT NULL", "on_violation": "drop"}
    add_file = add_stream_pipeline(project, expectations=[rule], pii_columns=["v"])
    add_file(
        "1,ann,2026-01-01 10:00:00,1,I",
        "1,ann,2026-01-03 10:00:00,2,U",
        "2,,2026-01-05,1,D",
        ",x,2026-01-01,1,I",
        "3,x,09:30:00,1,I",
    )
    seen.first = project.load(BRONZE, GOLD, date=jan(9))
    seen.quarantine_reasons = project.rows(QUARANTINE, "reason")
    seen.columns = project.table(GOLD).columns
    seen.idle = project.load(BRONZE, GOLD, date=jan(9))

    add_file("1,bea,2026-01-02T12:30:00.5+02:00,1,U", "2,cy,2026-01-04,1,I")
    seen.late = project.load(BRONZE, GOLD, date=jan(9))
    seen.versions = versions(project)

    seen.diff = json.loads(project.lake("diff", "items", "--from", jan(1), "--to", "2026-01-02 10:30:00.5", "--json"))
    seen.default_diff = json.loads(project.lake("diff", "items", "--json"))
    report = tmp_path_factory.mktemp("report") / "report.html"
    project.lake("report", "--out", report)
    seen.report = report.read_text()
    seen.status = json.loads(project.lake("status", "--json"))
    feed = "SELECT id, v, _change_type FROM table_changes('pp_dw_gold.items', {}) ORDER BY 1, 2, 3"
    seen.change_feed = project.query(feed.format(seen.late["tables"][0]["version"]))

    project.load(GOLD, action="restore")
    seen.restored_versions = versions(project)
    project.load(GOLD, date=jan(9))
    project.load(GOLD, action="maintain")
    seen.check = project.run(GOLD, action="check")
    seen.reloaded_versions = versions(project)
    seen.rebuild = project.backfill(GOLD)[GOLD]
    seen.final_quarantine_count = project.table(QUARANTINE).count()
    return seen


class TestAHistoryOfStreamedChanges:
    def test_a_change_with_no_key_or_no_time_is_quarantined_while_the_others_load(self, stream):
        assert stream.first["new"] == 1
        assert stream.first["warnings"] == ["2 changes with no key or no time went to quarantine."]
        assert stream.quarantine_reasons == [("has no id",), ("has no time in at",)]

    def test_the_columns_that_describe_a_change_are_not_business_columns(self, stream):
        assert stream.columns[:3] == ["id", "v", "version_id"]

    def test_a_run_with_no_new_changes_writes_nothing(self, stream):
        assert (stream.idle["new"], stream.idle["rows"], stream.idle["tables"][0]["data_changed"]) == (0, 0, False)

    def test_a_later_run_reads_only_the_new_changes(self, stream):
        assert (stream.late["changed"], stream.late["tables"][0]["read"]) == (2, 2)

    def test_late_changes_take_effect_at_their_own_times(self, stream):
        # A late change splits a version. A row that arrives after its delete still ends at the time of the delete.
        assert stream.versions == [
            ("1", "ann", "2026-01-01 10:00:00", "2026-01-02 10:30:00.499"),
            ("1", "ann", "2026-01-03 10:00:00", OPEN_END),
            ("1", "bea", "2026-01-02 10:30:00.5", "2026-01-03 09:59:59.999"),
            ("2", "cy", "2026-01-04 00:00:00", "2026-01-04 23:59:59.999"),
        ]

    def test_a_diff_up_to_a_timestamp_shows_the_change_with_pii_masked(self, stream):
        assert stream.diff["changed"] == [{"key": {"id": "1"}, "columns": {"v": {"old": "***", "new": "***"}}}]

    def test_a_diff_without_dates_shows_the_latest_change(self, stream):
        assert stream.default_diff["counts"] == {"added": 0, "removed": 1, "changed": 0}

    def test_the_report_shows_timestamps(self, stream):
        assert "2026-01-03T10:00:00.000Z" in stream.report

    def test_the_report_hides_pii(self, stream):
        assert "bea" not in stream.report

    def test_the_status_of_each_dataset_is_ok(self, stream):
        assert {item["status"] for item in stream.status["datasets"]} == {"ok"}

    def test_the_change_data_feed_shows_what_the_late_changes_wrote(self, stream):
        assert stream.change_feed == [
            ("1", "ann", "insert"),
            ("1", "ann", "update_postimage"),
            ("1", "ann", "update_preimage"),
            ("1", "bea", "insert"),
            ("2", "cy", "insert"),
        ]

    def test_a_restore_undoes_the_last_load(self, stream):
        assert stream.restored_versions == [("1", "ann", "2026-01-01 10:00:00", OPEN_END)]

    def test_a_restore_moves_the_position_of_the_stream_back(self, stream):
        assert stream.reloaded_versions == stream.versions

    def test_the_history_is_consistent_after_maintenance(self, stream):
        assert stream.check["status"] == "succeeded", stream.check["reason"]

    def test_a_rebuild_keeps_every_version(self, stream):
        assert stream.rebuild["rebuilt"] == {"kept": 4, "removed": 0, "added": 0}, stream.rebuild

    def test_no_change_is_quarantined_twice(self, stream):
        assert stream.final_quarantine_count == 2


@pytest.mark.release
def test_changes_survive_a_rename_and_their_journal_is_vacuumed(project):
    add_file = add_stream_pipeline(project)
    add_file("1,a,2026-01-01,1,I", "1,a,2026-01-05,1,U")
    project.load(BRONZE, GOLD)
    history = {"renamed_columns": {"v": "w"}, "untracked_columns": ["seen"]}
    add_stream_pipeline(project, history=history, maintenance={"retain_hours": 0})
    add_file("1,b,9,2026-01-03,1,U", header="id,w,seen,at,seq,op")
    project.load(BRONZE, GOLD)
    expected = versions(project, columns=("w",))
    assert [(w, first[:10]) for w, first, _ in expected] == [("a", jan(1)), ("a", jan(5)), ("b", jan(3))]
    add_file("1,a,7,2026-01-06,1,U", header="id,w,seen,at,seq,op")
    assert project.load(BRONZE, GOLD)["refreshed"] == 1
    assert project.backfill(GOLD, first=jan(3))[GOLD]["rebuilt"] == {"kept": 3, "removed": 0, "added": 0}
    project.load(GOLD, action="maintain")
    (part,) = (project.warehouse / GOLD / "_journal").iterdir()
    assert "is gone" in project.refusal(GOLD, action="restore")

    add_stream_pipeline(project, history=history | {"changes": CHANGES | {"order": ["op"]}})
    add_file("1,c,7,2026-01-07,1,U", header="id,w,seen,at,seq,op")
    project.load(BRONZE)
    assert "were ordered by seq (string), but the new changes are ordered by op (string)" in project.refusal(GOLD)
    shutil.rmtree(part)
    assert "which changes the history has received" in project.refusal(GOLD, action="check")


RUNNER = """
import json, sys
from runtime.actions.run import run_job
from medallion_lake.session import start_spark
from runtime.spec import Run, run_times

run_job(start_spark(), json.loads(sys.argv[1]), Run(sys.argv[2], "killed", **run_times("2026-01-01", "")))
"""
STEPS = ["_journal/*/*", "_loads/pending.json", "status=*/*.parquet", "_delta_log/0*.json"]


@pytest.mark.parametrize("steps", [STEPS[3:], pytest.param(STEPS[:3], marks=pytest.mark.release)])
def test_a_killed_load_neither_loses_nor_duplicates_a_change(project, steps):
    add_file = add_stream_pipeline(project)
    add_file("1,first,2026-01-20,1,I")
    project.load(BRONZE, GOLD)
    for day, pattern in enumerate(steps, 1):
        add_file(f"1,{day},{jan(day)},1,U")
        project.load(BRONZE)
        command = [sys.executable, "-c", RUNNER, json.dumps(project.spec(GOLD)), project.warehouse]
        process = subprocess.Popen(command, env=spark_environment(), stdin=subprocess.PIPE, start_new_session=True)
        try:
            kill_when(process, project.warehouse / GOLD, pattern)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    add_file("1,,2026-01-10,1,D")
    project.load(BRONZE, GOLD)
    days = [(str(day), jan(day), jan(day if day < len(steps) else 9)) for day in range(1, len(steps) + 1)]
    assert [(v, first[:10], last[:10]) for _, v, first, last in versions(project)] == [*days, ("first", jan(20), OPEN)]


def test_partial_files_continue_a_history_of_snapshots_and_can_be_backfilled(project):
    project.add(BRONZE, source_url="items.csv")
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "id"})
    project.load(BRONZE, GOLD, date=jan(1), source=write_file(project, "all.csv", "id,v", "1,a", "2,a"))
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "id", "changes": {}})
    for text in ("1,wrong", "1,c"):
        project.load(BRONZE, GOLD, date=jan(9), source=write_file(project, "part.csv", "id,v", text))
    result = project.backfill(
        BRONZE, {jan(day): write_file(project, f"{day}.csv", "id,v", f"{day // 2},b") for day in (3, 7)}
    )
    assert (result[GOLD]["new"], result[GOLD]["changed"]) == (1, 1), result[GOLD]
    assert versions(project) == [
        ("1", "a", jan(1), jan(2)),
        ("1", "b", jan(3), jan(8)),
        ("1", "c", jan(9), OPEN),
        ("2", "a", jan(1), OPEN),
        ("3", "b", jan(7), OPEN),
    ]
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "id"})
    assert "is made from changes, and this is a snapshot" in project.refusal(GOLD, date=jan(9))


@pytest.fixture(scope="class")
def grains(class_project, class_interpreted):
    """Backfills three snapshots from two days into a history of each grain, and then loads a late snapshot."""
    project, seen, days = class_project, SimpleNamespace(), "gold/days"
    project.add(BRONZE, source_url="https://example.org/never.csv")
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "id", "grain": "timestamp"})
    project.add(days, source_datasets=[BRONZE], temporal_config={"business_key": "id"})
    values_by_time = {jan(1): "a", "2026-01-01T15:00:00.000Z": "b", "2026-01-02T08:00:00.001Z": "c"}
    result = project.backfill(
        BRONZE, {time: write_file(project, f"{v}.csv", "id,v", f"1,{v}") for time, v in values_by_time.items()}
    )
    seen.backfilled_times = [item["date"] for item in result[GOLD]["dates"]]
    seen.backfilled_days = [item["date"] for item in result[days]["dates"]]

    late = write_file(project, "late.csv", "id,v", "1,late")
    project.load(BRONZE, GOLD, date="2026-01-01T11:00:00+01:00", source=late)
    seen.timestamp_versions, seen.day_versions = versions(project), versions(project, days)
    seen.late_load_of_days = project.run_job(project.spec(days), latest_run_of(project, BRONZE))
    return seen


class TestOneSourceWithHistoriesOfBothGrains:
    def test_a_backfill_loads_each_time_at_timestamp_grain(self, grains):
        assert grains.backfilled_times == [jan(1), "2026-01-01T15:00:00.000Z", "2026-01-02T08:00:00.001Z"]

    def test_a_backfill_loads_the_last_snapshot_of_each_day_at_day_grain(self, grains):
        assert grains.backfilled_days == [jan(1), jan(2)]
        assert grains.day_versions == [("1", "b", jan(1), jan(1)), ("1", "c", jan(2), OPEN)]

    def test_a_late_snapshot_splits_a_version_at_timestamp_grain(self, grains):
        assert grains.timestamp_versions == [
            ("1", "a", "2026-01-01 00:00:00", "2026-01-01 09:59:59.999"),
            ("1", "b", "2026-01-01 15:00:00", "2026-01-02 08:00:00"),
            ("1", "c", "2026-01-02 08:00:00.001", OPEN_END),
            ("1", "late", "2026-01-01 10:00:00", "2026-01-01 14:59:59.999"),
        ]

    def test_an_earlier_snapshot_of_a_loaded_day_is_not_loaded_at_day_grain(self, grains):
        assert "has a later snapshot for the same day" in grains.late_load_of_days["reason"]


def latest_run_of(project, dataset):
    latest = max((project.warehouse / "runs" / dataset).glob("*.json"), key=os.path.getmtime)
    return Run(str(project.warehouse), latest.stem, dt.date(2026, 1, 1))


def test_athena_reads_times_to_the_millisecond(athena):
    project = athena("times")
    add_file = add_stream_pipeline(project)
    project.deploy()
    for v, time in {"a": "1999-12-31 10:00:00", "b": "2026-01-01 10:00:00.0019"}.items():
        add_file(f"1,{v},{time},1,U")
        project.load(BRONZE, GOLD)
    times = ("2026-01-01 10:00:00.000", "2026-01-01 10:00:00.001", OPEN_END)
    queries = [f"SELECT v FROM {{table}} WHERE TIMESTAMP '{item}' BETWEEN active_from AND active_to" for item in times]
    assert project.wrong_answers(GOLD, ["SELECT v, active_from, active_to, run_date FROM {table}", *queries]) == []


@pytest.mark.release
def test_the_grain_of_a_history_can_be_changed(project):
    def set_grain(grain):
        project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "id", "grain": grain})

    project.add(BRONZE, source_url="items.csv")
    set_grain("day")
    for day, v in {1: "a", 2: "b"}.items():
        project.load(BRONZE, GOLD, date=jan(day), source=write_file(project, "items.csv", "id,v", f"1,{v}"))
    set_grain("timestamp")
    result = project.load(
        BRONZE, GOLD, date="2026-01-02T12:00Z", source=write_file(project, "items.csv", "id,v", "1,c")
    )
    assert result["tables"][0]["rewrites"] == ["days became timestamps"]
    assert [item[3] for item in versions(project)] == ["2026-01-01 23:59:59.999", "2026-01-02 11:59:59.999", OPEN_END]
    ids = project.rows(GOLD, "version_id")
    assert project.backfill(GOLD)[GOLD]["rebuilt"]["kept"] == 3
    assert project.rows(GOLD, "version_id") == ids
    project.load(GOLD, action="check")
    set_grain("day")
    assert "days would lose versions" in project.refusal(GOLD, date=jan(2))
    assert project.backfill(GOLD)[GOLD]["status"] == "succeeded"
    assert versions(project) == [("1", "a", jan(1), jan(1)), ("1", "c", jan(2), OPEN)]
