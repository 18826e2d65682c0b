"""Tests histories that are built from changes, combined with snapshots, imports, rebuilds and edited transforms."""

import shutil

import pytest

from commands import Jobs
from history_model import jan
from items import BRONZE, GOLD, SILVER, configure, describe_versions
from released import ReleasedProject

pytestmark = pytest.mark.slow

BY_TIME = {"time": "at"}
QUARANTINE = "quarantine/gold/items/items_quarantine"


def add_stream(project):
    project.add(BRONZE, incoming_files={"path": "in"})
    names = (f"in/{number}.csv" for number in range(99))
    return lambda *lines: project.write(BRONZE, next(names), "\n".join(["k,v,at", *lines]))


def test_a_rebuild_from_a_stream_keeps_imported_versions(project, lake):
    add_file = add_stream(project)
    configure(project, changes=BY_TIME, business_columns=["v"])
    lake.import_sqlmesh(f"k,v,valid_from,valid_to\n1,a,{jan(1)},{jan(3)}\n1,b,{jan(3)},\n2,a,{jan(1)},")
    add_file(f"1,c,{jan(9)}")
    project.load(BRONZE)
    (warning,) = lake.rebuild(force=True)
    assert warning.startswith(
        f"The versions that came from snapshots or an import, up to {jan(3)}, were kept unchanged"
    )
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-03", "1 c 01-09", "2 a 01-01"]
    configure(project, changes=BY_TIME, business_key="v", business_columns=["k"])
    lake.rebuild(refused="this rebuild cannot keep them")
    lake.rebuild(changes_only=True)
    assert describe_versions(project) == ["1 c 01-09"]


@pytest.mark.release
@pytest.mark.parametrize("has_copy", [True, False], ids=["with the copy of its newest entry", "as of format 2"])
def test_a_forced_rebuild_after_losing_the_load_log_keeps_imported_versions(project, lake, has_copy):
    add_file = add_stream(project)
    configure(project, changes=BY_TIME, business_columns=["v"])
    lake.import_sqlmesh(f"k,v,valid_from,valid_to\n1,a,{jan(1)},")
    add_file(f"1,c,{jan(9)}")
    project.load(BRONZE)
    shutil.rmtree(project.warehouse / GOLD / "_loads")
    if not has_copy:
        (project.warehouse / GOLD / "_last_load.json").unlink()
    lake.rebuild(force=True, refused=None if has_copy else "this rebuild cannot keep them")
    assert describe_versions(project) == (["1 a 01-01", "1 c 01-09"] if has_copy else ["1 a 01-01"])


@pytest.mark.release
def test_a_history_created_by_a_rebuild_keeps_every_file_of_a_day_in_the_next_rebuild(project, lake):
    project.add(BRONZE, source_url="items.csv")
    lake.run(jan(1), "k,v\n1,a")
    lake.run(jan(1), "k,v\n2,a")
    configure(project, changes={})
    for _ in range(2):
        lake.rebuild()
        assert describe_versions(project) == ["1 a 01-01", "2 a 01-01"]


@pytest.mark.release
def test_changes_without_a_time_keep_their_order_when_times_become_days(project, lake):
    configure(project, changes={}, grain="timestamp")
    lake.backfill({"2026-01-01T09:00:00.000Z": "k,v\n1,a", "2026-01-01T15:00:00.000Z": "k,v\n1,b"})
    lake.run("2026-01-01T12:00:00.000Z", "k,v\n1,late")
    configure(project, changes={})
    lake.rebuild()
    assert describe_versions(project) == ["1 b 01-01"]


@pytest.mark.release
def test_a_rebuild_gives_changes_the_corrected_values_of_a_joined_table(project, lake):
    project.add("bronze/names", source_url="names.csv")
    project.add(BRONZE, source_url="items.csv")
    join = {"transform.sql": "SELECT k, name AS v, at FROM items CROSS JOIN names"}
    project.add(
        GOLD, join, source_datasets=[BRONZE, "names"], temporal_config={"business_key": "k", "changes": BY_TIME}
    )
    project.load("bronze/names", date=jan(1), source=project.write("bronze/names", "names.csv", "name\nwrong"))
    lake.run(jan(1), "k,at\n" + "".join(f"{key},{jan(1)}\n" for key in range(9)))
    lake.run(jan(1), "name\nright", start="bronze/names")
    assert lake.rebuild() == []
    assert describe_versions(project) == [f"{key} right 01-01" for key in range(9)]


@pytest.mark.release
def test_the_source_of_changes_can_switch_from_files_to_a_stream(project, lake):
    configure(project, changes=BY_TIME)
    lake.run(jan(9), f"k,v,at\n1,a,{jan(9)}")
    project.add("bronze/stream", {"in/a.csv": f"k,v,at\n2,a,{jan(8)}"}, incoming_files={"path": "in"})
    configure(project, "bronze/stream", changes=BY_TIME)
    lake.run(jan(10), start="bronze/stream")
    assert describe_versions(project) == ["1 a 01-09", "2 a 01-08"]


@pytest.mark.release
def test_a_journal_of_format_2_ends_its_early_changes_at_the_next_snapshot(project, released_2, lake):
    old = Jobs(ReleasedProject(released_2, project))
    configure(project)
    old.backfill({jan(1): "k,v\n1,a", jan(5): "k,v\n1,a"})
    configure(project, changes=BY_TIME)
    old.run(jan(8), f"k,v,at\n1,b,{jan(3)}")
    (warning,) = lake.run(jan(9), f"k,v,at\n2,a,{jan(9)}")
    assert warning.startswith(f"1 change is dated before the last snapshot, of {jan(5)} (k=1)")
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-03", "1 a 01-05", "2 a 01-09"]


@pytest.mark.release
def test_a_journal_keeps_its_rows_after_format_2_rebuilt_it_from_a_snapshot_date(project, released_2, lake):
    old = Jobs(ReleasedProject(released_2, project))
    configure(project)
    old.backfill({jan(1): "k,v\n1,a", jan(5): "k,v\n1,b", jan(9): "k,v\n2,x"})
    configure(project, changes={})
    old.rebuild(jan(5))
    lake.run(jan(10), "k,v\n3,a")
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-05", "2 x 01-09", "3 a 01-10"]


def test_a_change_stays_in_effect_until_the_next_snapshot_before_and_after_a_rebuild(project, lake):
    configure(project)
    lake.backfill({jan(1): "k,v\n1,a", jan(5): "k,v\n1,a"})
    configure(project, changes=BY_TIME)
    lake.rebuild(refused="has received no changes yet")
    (warning,) = lake.run(jan(9), f"k,v,at\n1,b,{jan(3)}\n2,b,{jan(3)}\n3,b,{jan(5)}")
    assert warning.startswith(f"2 changes are dated before the last snapshot, of {jan(5)} (k=1; k=2)")
    expected = ["1 a 01-01", "1 b 01-03", "1 a 01-05", "2 b 01-03..01-04", "3 b 01-05"]
    assert describe_versions(project) == expected
    lake.rebuild()
    assert describe_versions(project) == expected


@pytest.mark.parametrize("changes", [BY_TIME, pytest.param({}, marks=pytest.mark.release)], ids=["time", "no time"])
def test_a_rebuild_replays_each_load_of_a_day_that_was_not_undone(project, lake, changes):
    configure(project, changes=changes, business_columns=["v"])
    lake.run(jan(1), f"k,v,at\n1,a,{jan(1)}\n2,a,{jan(1)}")
    lake.run(jan(1), f"k,v,at\n3,wrong,{jan(1)}")
    lake.undo()
    lake.run(jan(1), f"k,v,at\n2,b,{jan(1)} 10:00:00")
    lake.rebuild()
    assert describe_versions(project) == ["1 a 01-01", "2 b 01-01"]
    (first,) = (file for file in project.warehouse.glob("raw/items/*/given.csv") if "1,a" in file.read_text())
    shutil.rmtree(first.parent)
    for flags in ({}, {"latest_files": True}):
        lake.rebuild(refused=f"the raw files of {BRONZE} for {jan(1)} are gone", **flags)


@pytest.mark.release
def test_an_expired_file_of_changes_can_be_backfilled_again(project, lake):
    configure(project, changes=BY_TIME)
    lake.run(jan(1), f"k,v,at\n1,a,{jan(1)}")
    lake.run(jan(2), f"k,v,at\n2,a,{jan(2)}")
    (first,) = (file for file in project.warehouse.glob("raw/items/*/given.csv") if "1,a" in file.read_text())
    shutil.rmtree(first.parent)
    loads = shutil.move(project.warehouse / GOLD / "_loads", project.folder / "backup")
    lake.rebuild(force=True, changes_only=True, refused="are gone")
    shutil.move(loads, project.warehouse / GOLD / "_loads")
    lake.backfill({jan(1): f"k,v,at\n1,a,{jan(1)}"})
    lake.rebuild(latest_files=True)
    lake.rebuild()
    assert describe_versions(project) == ["1 a 01-01", "2 a 01-02"]


@pytest.mark.release
def test_a_rebuild_names_the_files_of_changes_that_the_history_refused(project, lake):
    configure(project, changes={})
    lake.run(jan(1), "k,v\n1,a")
    configure(project, changes={}, business_key="v")
    lake.run(jan(2), "k,v\n2,b", refused="lake rebuild")
    (warning,) = lake.rebuild()
    assert warning.endswith(f"lake backfill {BRONZE} --raw --from {jan(2)}")


def test_an_edited_transform_upstream_of_a_stream_of_changes_needs_a_rebuild(project, lake):
    def clean(value):
        sql = {"transform.sql": f"SELECT k, {value} AS v, at FROM items"}
        project.add(SILVER, sql, source_datasets=[BRONZE], incremental=True)

    add_file = add_stream(project)
    clean("v")
    configure(project, SILVER, changes=BY_TIME)
    add_file(f"1,a,{jan(1)}", f"2,a,{jan(1)}")
    lake.run(jan(9))
    clean("upper(v)")
    add_file(f"1,b,{jan(3)}", f",b,{jan(3)}")
    lake.run(jan(9), refused="lake rebuild")
    assert (describe_versions(project), project.table(QUARANTINE).count()) == (["1 a 01-01", "2 a 01-01"], 0)
    lake.rebuild()
    assert describe_versions(project) == ["1 A 01-01", "1 B 01-03", "2 A 01-01"]

    # An edit that changes no past row needs no rebuild.
    clean("upper(trim(v))")
    add_file(f"2, c,{jan(5)}")
    lake.run(jan(9))
    assert describe_versions(project)[-1] == "2 C 01-05"


@pytest.mark.release
def test_reloading_a_file_of_changes_through_an_edited_transform_needs_a_rebuild(project, lake):
    configure(project, sql="SELECT k, v, at FROM items", changes=BY_TIME)
    files = {jan(1): f"k,v,at\n1,a,{jan(1)}"}
    lake.backfill(files)
    configure(project, sql="SELECT k, upper(v) AS v, at FROM items", changes=BY_TIME)
    lake.backfill(
        files | {jan(2): f"k,v,at\n2,a,{jan(2)}"}, refused="has received this file before, with other values (k=1)"
    )
    assert describe_versions(project) == ["1 a 01-01"]


def test_a_change_in_the_future_is_reported_or_quarantined(project, lake):
    configure(project, changes=BY_TIME)
    (warning,) = lake.run(jan(9), f"k,v,at\n1,a,{jan(1)}\n1,b,2162-01-05\n2,a,{jan(1)}")
    assert warning.startswith("1 change is dated in the future, up to 2162-01-05 (k=1)")
    configure(project, changes=BY_TIME, max_days_ahead=1)
    assert lake.rebuild() == ["1 change dated beyond max_days_ahead went to quarantine."]
    assert describe_versions(project) == ["1 a 01-01", "2 a 01-01"]
    assert project.rows(QUARANTINE, "reason") == [("is dated further ahead than max_days_ahead",)]


def test_deleted_when_reads_the_date_of_each_file(project, lake):
    configure(project, changes={"deleted_when": "date(until) < :run_date"}, business_columns=["v"])
    lake.backfill({jan(1): f"k,v,until\n1,a,{jan(2)}\n2,a,{jan(9)}", jan(5): f"k,v,until\n1,a,{jan(2)}\n2,b,{jan(9)}"})
    expected = ["1 a 01-01..01-04", "2 a 01-01", "2 b 01-05"]
    assert describe_versions(project) == expected
    lake.rebuild()
    assert describe_versions(project) == expected
