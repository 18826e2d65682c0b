"""Histories of changes, together with snapshots, imports, rebuilds and edited transforms."""

import shutil

import pytest

from history_model import jan
from items import BRONZE, SILVER, configure, starts

BY_TIME = {"time": "at"}
QUARANTINE = "quarantine/gold/items/items_quarantine"


def on_a_stream(project):
    project.add(BRONZE, incoming_files={"path": "in"})
    names = (f"in/{number}.csv" for number in range(99))
    return lambda *lines: project.write(BRONZE, next(names), "\n".join(["k,v,at", *lines]))


def test_a_rebuild_from_a_stream_keeps_an_imported_past(project, lake):
    arrive = on_a_stream(project)
    configure(project, changes=BY_TIME, business_columns=["v"])
    lake.import_sqlmesh(f"k,v,valid_from,valid_to\n1,a,{jan(1)},{jan(3)}\n1,b,{jan(3)},\n2,a,{jan(1)},")
    arrive(f"1,c,{jan(9)}")
    project.load(BRONZE)
    lake.rebuild()
    assert starts(project) == ["1 a 01-01", "1 b 01-03", "1 c 01-09", "2 a 01-01"]
    configure(project, changes=BY_TIME, business_key="v", business_columns=["k"])
    lake.rebuild(refused="cannot keep that part")


def test_a_change_holds_until_the_next_snapshot_also_after_a_rebuild(project, lake):
    configure(project)
    lake.backfill({jan(1): "k,v\n1,a", jan(5): "k,v\n1,a"})
    configure(project, changes=BY_TIME)
    lake.rebuild(refused="has received no change yet")
    (warning,) = lake.run(jan(9), f"k,v,at\n1,b,{jan(3)}\n2,b,{jan(3)}\n3,b,{jan(5)}")
    assert warning.startswith(f"2 changes are dated before the last snapshot, of {jan(5)} (k=1; k=2)")
    expected = ["1 a 01-01", "1 b 01-03", "1 a 01-05", "2 b 01-03..01-04", "3 b 01-05"]
    assert starts(project) == expected
    lake.rebuild()
    assert starts(project) == expected


@pytest.mark.parametrize("changes", [BY_TIME, pytest.param({}, marks=pytest.mark.release)], ids=["time", "no time"])
def test_a_rebuild_replays_each_load_of_a_day_that_was_not_undone(project, lake, changes):
    configure(project, changes=changes, business_columns=["v"])
    lake.run(jan(1), f"k,v,at\n1,a,{jan(1)}\n2,a,{jan(1)}")
    lake.run(jan(1), f"k,v,at\n3,wrong,{jan(1)}")
    lake.undo()
    lake.run(jan(1), f"k,v,at\n2,b,{jan(1)} 10:00:00")
    lake.rebuild()
    assert starts(project) == ["1 a 01-01", "2 b 01-01"]
    (first,) = (file for file in project.warehouse.glob("raw/items/*/given.csv") if "1,a" in file.read_text())
    shutil.rmtree(first.parent)
    lake.rebuild(refused=f"the raw files of {BRONZE} for {jan(1)} are gone")


def test_an_edited_transform_upstream_of_a_stream_of_changes_needs_a_rebuild(project, lake):
    def clean(value):
        sql = {"transform.sql": f"SELECT k, {value} AS v, at FROM items"}
        project.add(SILVER, sql, source_datasets=[BRONZE], incremental=True)

    arrive = on_a_stream(project)
    clean("v")
    configure(project, SILVER, changes=BY_TIME)
    arrive(f"1,a,{jan(1)}", f"2,a,{jan(1)}")
    lake.run(jan(9))
    clean("upper(v)")
    arrive(f"1,b,{jan(3)}", f",b,{jan(3)}")
    lake.run(jan(9), refused="lake rebuild")
    assert (starts(project), project.table(QUARANTINE).count()) == (["1 a 01-01", "2 a 01-01"], 0)
    lake.rebuild()
    assert starts(project) == ["1 A 01-01", "1 B 01-03", "2 A 01-01"]

    # An edit that leaves the past as it was needs none.
    clean("upper(trim(v))")
    arrive(f"2, c,{jan(5)}")
    lake.run(jan(9))
    assert starts(project)[-1] == "2 C 01-05"


@pytest.mark.release
def test_a_file_of_changes_that_comes_again_through_an_edited_transform_needs_a_rebuild(project, lake):
    configure(project, sql="SELECT k, v, at FROM items", changes=BY_TIME)
    lake.run(jan(1), f"k,v,at\n1,a,{jan(1)}")
    configure(project, sql="SELECT k, upper(v) AS v, at FROM items", changes=BY_TIME)
    lake.backfill({}, refused="has received this file before, with other values (k=1)")
    assert starts(project) == ["1 a 01-01"]


def test_a_change_in_the_future_is_reported_or_quarantined(project, lake):
    configure(project, changes=BY_TIME)
    (warning,) = lake.run(jan(9), f"k,v,at\n1,a,{jan(1)}\n1,b,2162-01-05\n2,a,{jan(1)}")
    assert warning.startswith("1 change is dated in the future, up to 2162-01-05 (k=1)")
    configure(project, changes=BY_TIME, max_days_ahead=1)
    assert lake.rebuild() == ["1 change dated beyond max_days_ahead went to quarantine."]
    assert starts(project) == ["1 a 01-01", "2 a 01-01"]
    assert project.rows(QUARANTINE, "reason") == [("is dated further ahead than max_days_ahead",)]


def test_deleted_when_reads_the_date_of_each_file(project, lake):
    configure(project, changes={"deleted_when": "date(until) < :run_date"}, business_columns=["v"])
    lake.backfill({jan(1): f"k,v,until\n1,a,{jan(2)}\n2,a,{jan(9)}", jan(5): f"k,v,until\n1,a,{jan(2)}\n2,b,{jan(9)}"})
    expected = ["1 a 01-01..01-04", "2 a 01-01", "2 b 01-05"]
    assert starts(project) == expected
    lake.rebuild()
    assert starts(project) == expected
