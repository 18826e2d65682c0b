"""
Tests lost, damaged and outdated files beside a table. No result may be silently wrong, and no table may stay stuck.
"""

import json
import shutil

import pytest

from history_model import jan
from items import BRONZE, GOLD, configure, describe_versions
from lake_project import LakeProject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]


@pytest.fixture(scope="module")
def snapshots(spark, tmp_path_factory):
    """The third load changes nothing, and so has no commit."""
    project = LakeProject(spark, tmp_path_factory.mktemp("snapshots"))
    configure(project)
    for day, value in {1: "a", 5: "b", 9: "b"}.items():
        project.load(BRONZE, GOLD, date=jan(day), source=project.write(BRONZE, "a.csv", f"k,v\n1,{value}"))
    return project


@pytest.fixture(scope="module")
def changes(spark, tmp_path_factory):
    """The change of January 5 alters no row, so it appears only in the journal."""
    project = LakeProject(spark, tmp_path_factory.mktemp("changes"))
    configure(project, changes={"time": "at"})
    for day in (1, 5):
        project.load(BRONZE, GOLD, date=jan(day), source=project.write(BRONZE, "a.csv", f"k,v,at\n1,a,{jan(day)}"))
    return project


def copy_project(loaded, project):
    shutil.copytree(loaded.folder, project.folder)
    return project.warehouse / GOLD


def lose_newest_entries(table, number):
    for entry in sorted(table.glob("_loads/0*.json"))[-number:]:
        entry.unlink()


def status_of(project, code):
    return json.loads(project.lake("status", "--json", code=code))["datasets"]


def test_a_load_log_that_is_one_load_old_is_recovered(snapshots, project, lake):
    lose_newest_entries(copy_project(snapshots, project), 1)
    lake.run(jan(7), "k,v\n1,c")
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-05", "1 c 01-07", "1 b 01-09"]


@pytest.mark.parametrize(
    "has_copy",
    [True, pytest.param(False, marks=pytest.mark.release)],
    ids=["with the copy of its newest entry", "as of format 2"],
)
def test_an_older_load_log_is_refused_until_forced(snapshots, project, lake, has_copy):
    table = copy_project(snapshots, project)
    lose_newest_entries(table, 2)
    if not has_copy:
        (table / "_last_load.json").unlink()
    lake.run(jan(3), "k,v\n1,c", refused="the load log is older than the table")
    assert status_of(project, 1)[1]["tables"][0]["damage"].startswith(f"{table}/_loads is lost, or older")
    lake.run(jan(3), start=GOLD, force=True)
    assert describe_versions(project) == ["1 a 01-01", "1 c 01-03", "1 b 01-05"]
    if has_copy:
        lake.rebuild()
        assert describe_versions(project) == ["1 a 01-01", "1 c 01-03", "1 b 01-05"]


@pytest.mark.parametrize(
    "has_copy",
    [True, pytest.param(False, marks=pytest.mark.release)],
    ids=["with the copy of its newest entry", "as of format 2"],
)
def test_a_history_of_changes_that_has_lost_its_load_log_continues_from_its_journal(changes, project, lake, has_copy):
    table = copy_project(changes, project)
    shutil.rmtree(table / "_loads")
    if not has_copy:
        (table / "_last_load.json").unlink()
    lake.run(jan(9), f"k,v,at\n1,b,{jan(3)}", force=True)
    assert describe_versions(project) == ["1 a 01-01", "1 b 01-03", "1 a 01-05"]
    lake.rebuild(refused="not known which files it has received")


@pytest.mark.release
def test_a_journal_that_does_not_match_the_rows_is_refused_if_the_load_log_is_lost(changes, project, lake):
    table = copy_project(changes, project)
    lake.run(jan(9), f"k,v,at\n1,undone,{jan(9)}")
    lake.undo()
    shutil.rmtree(table / "_loads")
    (table / "_last_load.json").unlink()
    lake.run(jan(9), f"k,v,at\n2,a,{jan(9)}", force=True, refused="do not match the table's versions")
    shutil.rmtree(table / "_journal")
    lake.run(jan(9), start=GOLD, force=True)
    assert describe_versions(project) == ["1 a 01-01", "2 a 01-09"]


def test_a_journal_that_has_lost_a_file_is_refused_until_a_rebuild(changes, project, lake):
    for file in copy_project(changes, project).glob("_journal/*/*.parquet"):
        file.unlink()
    lake.check(refused="is gone or has lost a file")
    lake.run(jan(9), f"k,v,at\n1,b,{jan(9)}", refused="which changes the history has received")
    lake.rebuild()
    assert describe_versions(project) == ["1 a 01-01"]


@pytest.mark.parametrize(("content", "message"), [(None, "is gone"), ("", "is damaged")])
def test_a_damaged_list_of_loaded_files_is_refused(project, content, message):
    project.add(BRONZE, {"in/a.csv": "k\n1"}, incoming_files={"path": "in"})
    project.load(BRONZE)
    (part,) = project.warehouse.glob(f"{BRONZE}/_files/*.json")
    part.unlink() if content is None else part.write_text(content)
    assert f"{part} {message}" in project.refusal(BRONZE)
    assert f"{part} {message}" in project.refusal(BRONZE, action="check")


def test_a_damaged_raw_file_is_never_read_and_the_same_download_repairs_it(snapshots, project, lake):
    copy_project(snapshots, project)
    (raw_file,) = (file for file in project.warehouse.glob("raw/items/*/a.csv") if file.read_text() == "k,v\n1,b")
    raw_file.write_text("k,v\n1,X")
    lake.rebuild(refused=f"The raw file {raw_file} is missing or has been modified")
    for source in (raw_file, raw_file.parent):
        assert "is missing or has been modified" in project.refusal(BRONZE, date=jan(9), source=source)
    lake.run(jan(10), "k,v\n1,b")
    assert (describe_versions(project), raw_file.read_text()) == (["1 a 01-01", "1 b 01-05"], "k,v\n1,b")


def test_a_refused_load_leaves_nothing_in_quarantine(project, lake):
    rule = {"name": "has_v", "condition": "v IS NOT NULL", "on_violation": "drop"}
    project.add(BRONZE, source_url="items.csv")
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "k"}, expectations=[rule])
    lake.run(jan(1), "k,v\n1,", refused="The snapshot is empty")
    lake.run(jan(1), start=GOLD, force=True)
    assert project.table("quarantine/gold/items/items_quarantine").count() == 1


def test_a_damaged_result_is_named_and_stops_no_command(snapshots, project, tmp_path):
    copy_project(snapshots, project)
    damaged = project.warehouse / "runs" / GOLD / "full-disk.json"
    damaged.write_bytes(b"")
    assert status_of(project, 0)[1]["damaged_results"] == [str(damaged)]
    for result in damaged.parent.iterdir():
        result.write_bytes(b"\xff{")
    assert len(json.loads(project.lake("history", "items", "--json"))) == 3
    project.lake("report", "--out", tmp_path / "report.html")
    assert "full-disk.json is damaged" in (tmp_path / "report.html").read_text()


def test_damaged_caches_are_ignored(snapshots, project):
    table = copy_project(snapshots, project)
    caches = [table / name for name in ("_maintenance/last.json", "_comments/given.json", "_last_load.json")]
    for cache in (*caches, project.warehouse / "series/bronze-items/index.json"):
        cache.parent.mkdir(parents=True, exist_ok=True)
        cache.write_text('{"cut')
    assert project.load(GOLD, action="maintain", dry_run=True)["tables"][0]["vacuum"]
    assert project.backfill(GOLD)[GOLD]["rebuilt"] == {"kept": 2, "removed": 0, "added": 0}


def test_a_damaged_manifest_is_named(snapshots, project):
    copy_project(snapshots, project)
    manifest = next(project.warehouse.glob("raw/items/*/_manifest.json"))
    manifest.write_text("[{")
    for target in (BRONZE, GOLD):
        assert f"{manifest}, the manifest of {BRONZE} for" in project.backfill(target)
    assert str(manifest) in project.refusal(BRONZE, source=manifest.parent)


@pytest.mark.parametrize("kept_bytes", [0, 900])
def test_a_truncated_delta_log_is_named(snapshots, project, kept_bytes):
    commit = max(copy_project(snapshots, project).glob("_delta_log/*.json"))
    commit.write_bytes(commit.read_bytes()[:kept_bytes])
    message = f"{commit} is cut off or damaged"
    assert message in project.refusal(GOLD, date=jan(9))
    for command in (["query", "SELECT * FROM pp_dw_gold.items"], ["diff", "items"]):
        assert project.lake(*command, code=1, stream="stderr").startswith(message)
    bronze, gold = status_of(project, 1)
    assert (bronze["status"], message in gold["tables"][0]["damage"]) == ("ok", True)
