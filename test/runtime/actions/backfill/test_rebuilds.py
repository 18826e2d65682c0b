"""Backfills and rebuilds of snapshots, combined with grains, imports, restores and other runs."""

import shutil

import pytest

from commands import Cli
from history_model import jan
from items import BRONZE, GOLD, SILVER, configure, describe_versions
from medallion_lake.tables.writer import hold_folder_lock

pytestmark = pytest.mark.slow

TIMES = "gold/times"
AFTERNOON = "2026-01-01T15:00:00.000Z"


def test_day_grain_keeps_the_last_snapshot_of_a_day_and_a_rebuild_at_timestamp_grain_recovers_the_others(project, lake):
    configure(project)
    configure(project, dataset=TIMES, grain="timestamp")
    lake.backfill({jan(1): "k,v\n1,a", AFTERNOON: "k,v\n1,b"})
    assert describe_versions(project) == ["1 b 01-01"]

    configure(project, grain="timestamp")
    lake.run("2026-01-01T09:00:00.000Z", "k,v\n1,late", refused="would replace that one")
    lake.rebuild()
    assert (
        describe_versions(project)
        == describe_versions(project, TIMES)
        == ["1 a 01-01", "1 late 01-01 09:00", "1 b 01-01 15:00"]
    )


@pytest.mark.release
@pytest.mark.parametrize("incident", ["an undone rebuild", "a lost load log"])
def test_a_rebuild_recovers_the_snapshot_times_after(project, lake, incident):
    configure(project)
    configure(project, dataset=TIMES, grain="timestamp")
    lake.backfill({jan(1): "k,v\n1,a", AFTERNOON: "k,v\n1,b"})
    if incident == "a lost load log":
        shutil.rmtree(project.warehouse / GOLD / "_loads")
        lake.run(jan(2), "k,v\n1,b", force=True)
    configure(project, grain="timestamp")
    if incident == "an undone rebuild":
        lake.rebuild()
        lake.undo()
    lake.rebuild()
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-01 15:00"]


@pytest.mark.release
def test_a_day_that_is_loaded_at_day_grain_replaces_the_snapshots_of_its_times(project, lake):
    configure(project, grain="timestamp")
    lake.run(AFTERNOON, "k,v\n1,a")
    configure(project)
    lake.rebuild()
    lake.backfill({jan(1): "k,v\n1,b"})
    assert describe_versions(project) == ["1 b 01-01"]
    lake.run(jan(2), start=GOLD)
    assert describe_versions(project) == ["1 b 01-01"]


def test_a_rebuild_after_an_import_that_began_in_1970_leaves_one_current_row(project, lake):
    configure(project, grain="timestamp")
    lake.import_sqlmesh("k,v,valid_from,valid_to\n1,a,1970-01-01 00:00:00,")
    lake.run(jan(5), "k,v\n1,b")
    lake.rebuild(jan(5))
    assert project.rows(GOLD, "v", "status") == [("a", "historical"), ("b", "current")]


def test_a_rebuild_uses_the_files_that_the_history_loaded(project, lake):
    project.add(SILVER, {"transform.sql": "SELECT * FROM items"}, source_datasets=[BRONZE])
    configure(project, SILVER, "SELECT k, v FROM clean")
    lake.backfill({jan(1): "k,v,w\n1,a,old", jan(5): "k,v,w\n1,c,c"})
    # This correction changes no row of the history under the first transform.
    lake.backfill({jan(1): "k,v,w\n1,a,a"})
    lake.backfill({jan(1): "k,v,w\n1,wrong,wrong", jan(3): "k,v,w\n1,wrong,wrong"})
    lake.undo()
    configure(project, SILVER, "SELECT k, v || w AS v FROM clean")
    lake.rebuild()
    assert describe_versions(project) == ["1 aa 01-01", "1 cc 01-05"]


@pytest.mark.release
def test_a_late_file_does_not_replace_a_later_date_that_silver_lacks(project, lake):
    configure(project)
    lake.backfill({jan(1): "k,v\n1,a", jan(5): "k,v\n1,c"})
    project.add(SILVER, {"transform.sql": "SELECT * FROM items"}, source_datasets=[BRONZE])
    configure(project, SILVER)
    lake.backfill({jan(3): "k,v\n1,b"})
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-03", "1 c 01-05"]


@pytest.mark.release
def test_a_rebuild_with_a_new_key_and_latest_files_uses_a_file_that_the_history_refused(project, lake):
    configure(project)
    lake.run(jan(1), "k,v\n1,a\n2,a")
    configure(project, business_key="v")
    lake.run(jan(1), "k,v\n1,a\n2,b", refused="is keyed by k")
    lake.rebuild(refused="occurs more than once")
    lake.rebuild(latest_files=True)
    assert describe_versions(project) == ["1 a 01-01", "2 b 01-01"]


@pytest.mark.release
def test_a_rebuild_ignores_the_later_files_of_a_history_among_its_inputs(project, lake):
    configure(project, dataset="gold/seen", changes={})
    sql = {"transform.sql": "SELECT items.* FROM items JOIN seen USING (k)"}
    project.add(GOLD, sql, source_datasets=[BRONZE, "gold/seen"], temporal_config={"business_key": "k"})
    lake.backfill({jan(1): "k,v\n1,a", jan(2): "k,v\n1,b"})
    lake.rebuild()
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-02"]


def test_a_rebuild_that_waits_for_a_run_keeps_that_runs_date(project, warm_jvm, interpreted):
    configure(project)
    project.load(BRONZE, GOLD, date=jan(1), source=project.write(BRONZE, "a.csv", "k,v\n1,a"))
    with hold_folder_lock(project.warehouse):
        rebuild = Cli(project).start("rebuild", "items")
        assert "waiting for another run" in rebuild.stderr.readline()
        project.load(BRONZE, GOLD, date=jan(2), source=project.write(BRONZE, "a.csv", "k,v\n1,b"))
    assert Cli.outcome(rebuild).reason is None
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-02"]


def test_a_download_that_the_history_refused_is_fetched_again(project, publisher, interpreted):
    configure(project)
    urls = {jan(1): publisher.serve("/items.csv", b"k,v\n1,a\n1,b", b"k,v\n1,a")}
    assert "occurs more than once" in project.backfill(BRONZE, urls)[GOLD]["reason"]
    assert project.backfill(BRONZE, urls)[GOLD]["status"] == "succeeded"
    assert describe_versions(project) == ["1 a 01-01"]
