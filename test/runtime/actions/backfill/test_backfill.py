"""The jobs of lake backfill and lake rebuild. backfill.slow.test.ts tests the commands themselves."""

import json
import random
import shutil

import pytest

from history_model import OPEN, jan
from lake_project import LakeProject
from released import ReleasedProject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

GOLD = "gold/items"
TYPED = {"k": {"target_name": "k"}, "n": {"target_name": "n", "type": "integer"}}
JOIN = (
    "SELECT k, n, rate, day(:run_date) > 10 AS is_late, count(*) OVER () > 17 AS many FROM a LEFT JOIN rates USING (k)"
)


def versions(project, path=GOLD, *columns):
    rows = project.table(path).drop("run_date", "run_id", "source_file", "updated_at")
    rows = rows.selectExpr(*columns, "string(active_from)", "string(active_to)") if columns else rows
    return sorted(map(tuple, rows.collect()), key=repr)


def write_snapshots(folder, name, snapshots):
    (folder / name).mkdir(exist_ok=True)
    for date, text in snapshots.items():
        (folder / name / f"{date}.csv").write_text(text)
    return {date: folder / name / f"{date}.csv" for date in snapshots}


def assert_succeeded(results):
    assert {name: result.get("reason") for name, result in results.items() if result["status"] != "succeeded"} == {}
    return results


def add_join_pipeline(project):
    rule = {"name": "positive", "condition": "n > 0", "on_violation": "drop"}
    project.add("bronze/a", source_url="a.csv", column_schema={"a": TYPED}, expectations=[rule])
    project.add("bronze/b", source_url="b.csv")
    project.add("silver/rates", {"transform.sql": "SELECT k, n || '%' AS rate FROM b"}, source_datasets=["b"])
    rule = {"name": "sane", "condition": "n < day(:run_date) + 100", "on_violation": "fail"}
    project.add("silver/joined", {"transform.sql": JOIN}, source_datasets=["a", "rates"], expectations=[rule])
    project.add(GOLD, source_datasets=["joined"], temporal_config={"business_key": "k", "max_removed_keys": 12})
    return project


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.release)])
def test_a_backfill_among_loaded_dates_equals_single_loads_in_date_order(spark, tmp_path, seed):
    rng = random.Random(seed)

    def snapshot():
        return "k,n\n" + "".join(f"{k},{rng.choice([0, 1, 1, 1, 2])}\n" for k in range(24) if rng.random() < 0.9)

    days = sorted(rng.sample(range(3, 25), 6))
    a = {jan(day): snapshot() for day in (2, *days[:2], *days[3:])}
    # One snapshot violates an expectation, and a guard refuses another snapshot.
    a[jan(days[3])] += "x,999\n"
    a[jan(days[4])] = "k,n\n1,1\n"
    a, b = (
        write_snapshots(tmp_path, "a", a),
        write_snapshots(tmp_path, "b", {jan(day): snapshot() for day in (1, days[2])}),
    )
    single, bulk = (add_join_pipeline(LakeProject(spark, tmp_path / name)) for name in ("single", "bulk"))

    def run(project, date):
        upstream = ["bronze/a"] if date in a else ["bronze/b", "silver/rates"]
        downstream = ["silver/joined", GOLD] if date > jan(1) else []
        for name in upstream + downstream:
            if project.run(name, date, (a | b)[date] if "bronze" in name else None)["status"] != "succeeded":
                break

    for date in sorted(a | b):
        run(single, date)
    for date in (jan(1), jan(2), jan(days[2])):
        run(bulk, date)
    late = {date: file for date, file in a.items() if date > jan(2)}
    results = assert_succeeded(bulk.backfill("bronze/a", late, skip_failed=True))

    assert versions(bulk) == versions(single)
    failed = [
        (name, item["date"])
        for name, result in results.items()
        for item in result["dates"]
        if item["status"] == "failed"
    ]
    assert failed == [("silver/joined", jan(days[3])), (GOLD, jan(days[4]))]
    for path, columns in {
        "bronze/a": ["k", "n"],
        "silver/joined": ["*"],
        "silver/rates": ["*"],
        "quarantine/bronze/a/a_quarantine": ["reason", "source_file", "line", "run_date"],
    }.items():
        assert bulk.rows(path, *columns) == single.rows(path, *columns), path
    bulk.load("silver/joined", GOLD, date=jan(30))
    bulk.load(GOLD, action="check")


def test_a_failure_writes_nothing_a_retry_resumes_a_repeat_changes_nothing_and_one_undo_reverts_it(
    project, tmp_path, publisher, monkeypatch
):
    monkeypatch.setattr("runtime.actions.backfill.series_builder.MOST_DATES", 2)
    project.add("bronze/a", {"a.csv": "k,n\n1,9"}, source_url="a.csv", column_schema={"a": TYPED})
    sql = "SELECT k, if(n = 4, raise_error('four'), n) AS n FROM a"
    project.add("gold/latest", {"transform.sql": sql}, source_datasets=["a"])
    project.add(GOLD, source_datasets=["latest"], temporal_config={"business_key": "k"}, pii_columns=["k"])
    project.load("bronze/a", "gold/latest", GOLD, date=jan(9))
    replies = [b"k,n\n1,1", b"k,n\n1,1", (404, {}, b""), b"k,n\n1,4", b"k,n\n1,5,5"]
    snapshot_files = {jan(day): publisher.serve(f"/{day}/a.csv", reply) for day, reply in enumerate(replies, 1)}
    before = versions(project)

    bronze, *others = project.backfill("bronze/a", snapshot_files).values()
    assert (
        bronze["reason"].startswith(f"{jan(5)}: 1 of 1 row of a cannot be read") and "--skip-failed" in bronze["reason"]
    )
    assert ([item["status"] for item in others], versions(project)) == (["skipped"] * 2, before)

    earlier_requests = len(publisher.requests)
    results = assert_succeeded(project.backfill("bronze/a", snapshot_files, skip_failed=True))
    assert len(publisher.requests) == earlier_requests + 2
    assert [item["status"] for item in results["bronze/a"]["dates"]] == [
        "loaded",
        "loaded",
        "absent",
        "loaded",
        "failed",
    ]
    assert [item["status"] for item in results["gold/latest"]["dates"]] == ["loaded", "loaded", "failed"]
    assert versions(project, GOLD, "n") == [(1, jan(1), jan(8)), (9, jan(9), OPEN)]
    assert [project.rows(path, "n") for path in ("bronze/a", "gold/latest")] == [[(9,)]] * 2
    loads = json.loads(project.lake("history", "items", "--json"))
    assert [(item["run_date"], item["rows"], item["new"]) for item in loads] == [
        (jan(2), 1, 0),
        (jan(1), 1, 1),
        (jan(9), 1, 1),
    ]
    assert {item["status"] for item in json.loads(project.lake("status", "--json"))["datasets"]} == {"ok"}

    def modification_times():
        found = (
            item for part in ("raw", "bronze", "gold", "quarantine") for item in (project.warehouse / part).rglob("*")
        )
        return {item: item.stat().st_mtime_ns for item in found if item.is_file()}

    shutil.rmtree(project.warehouse / "series")
    times_before = modification_times()
    assert sum(item.name == "a.csv" for item in times_before) == 4
    assert_succeeded(project.backfill("bronze/a", snapshot_files, skip_failed=True))
    assert modification_times() == times_before
    project.load(GOLD, action="restore")
    assert versions(project) == before


def test_a_rebuild_uses_the_current_transform_and_key_and_drops_no_date(project, tmp_path, released):
    def configure(value, key):
        sql = {"transform.sql": f"SELECT k, code, {value} AS v FROM a"}
        project.add(GOLD, sql, source_datasets=["a"], temporal_config={"business_key": key})

    project.add("bronze/a", source_url="a.csv")
    configure("'wrong'", "k")
    snapshots = {jan(day): f"k,code,v\n1,x,{value}" for day, value in {1: "a", 2: "b", 3: "b", 4: "c"}.items()}
    snapshot_files = write_snapshots(tmp_path, "a", snapshots)
    ReleasedProject(released, project).load("bronze/a", GOLD, date=jan(1), source=snapshot_files[jan(1)])
    assert_succeeded(project.backfill("bronze/a", {jan(2): snapshot_files[jan(2)]}))
    for date in (jan(3), jan(4)):
        project.load("bronze/a", GOLD, date=date, source=snapshot_files[date])
    before = versions(project)

    configure("v", "code")
    assert "lake rebuild" in project.refusal(GOLD, date=jan(4))
    result = assert_succeeded(project.backfill(GOLD))[GOLD]
    assert result["rebuilt"] == {"kept": 0, "removed": 1, "added": 3}
    assert result["tables"][0]["examples"][0] == f'- {jan(1)} to {OPEN} {{"k":"1","code":"x","v":"wrong"}}'
    assert result["tables"][0]["version_changes"][-1]["columns"] == {
        "active_to": {"old": OPEN, "new": jan(1)},
        "v": {"old": "wrong", "new": "a"},
    }
    assert versions(project, GOLD, "v") == [("a", jan(1), jan(1)), ("b", jan(2), jan(3)), ("c", jan(4), OPEN)]
    project.load(GOLD, action="restore")
    assert versions(project) == before

    # The third day's file equals the second day's, so raw stores it only under the second day.
    (second,) = project.warehouse.glob(f"raw/a/*/{jan(2)}.csv")
    assert not list(project.warehouse.glob(f"raw/a/*/{jan(3)}.csv"))
    second.unlink()
    refusal = project.backfill(GOLD)
    assert "would lose 2 of its dates" in refusal and refusal.endswith(f"lake rebuild gold/items --from {jan(4)}")
    assert_succeeded(project.backfill(GOLD, first=jan(4)))
    assert versions(project, GOLD, "v") == [("c", jan(4), OPEN), ("wrong", jan(1), jan(3))]
    assert project.load(GOLD, date=jan(5))["unchanged"] == 1
    project.load(GOLD, action="check")
