"""The jobs of lake backfill and lake rebuild. backfill.slow.test.ts tests the commands themselves."""

import json
import random
import shutil
from types import SimpleNamespace

import pytest

from history_model import OPEN, jan
from lake_project import LakeProject
from publisher import Publisher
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


def modification_times(project):
    found = (item for part in ("raw", "bronze", "gold", "quarantine") for item in (project.warehouse / part).rglob("*"))
    return {item: item.stat().st_mtime_ns for item in found if item.is_file()}


@pytest.fixture(scope="class")
def archive():
    """Serves five dates. The third is absent, the fourth fails in a transform, and the fifth cannot be parsed."""
    with pytest.MonkeyPatch.context() as monkeypatch, Publisher() as publisher:
        monkeypatch.setattr("runtime.files.http_client.FIRST_WAIT_SECONDS", 0.001)
        monkeypatch.setattr("runtime.actions.backfill.series_builder.MAX_DATES_PER_PASS", 2)
        replies = [b"k,n\n1,1", b"k,n\n1,1", (404, {}, b""), b"k,n\n1,4", b"k,n\n1,5,5"]
        urls = {jan(day): publisher.serve(f"/{day}/a.csv", reply) for day, reply in enumerate(replies, 1)}
        yield SimpleNamespace(urls=urls, requests=publisher.requests)


@pytest.fixture(scope="class")
def failure(class_project, class_interpreted, archive):
    project = class_project
    project.add("bronze/a", {"a.csv": "k,n\n1,9"}, source_url="a.csv", column_schema={"a": TYPED})
    sql = "SELECT k, if(n = 4, raise_error('four'), n) AS n FROM a"
    project.add("gold/latest", {"transform.sql": sql}, source_datasets=["a"])
    project.add(GOLD, source_datasets=["latest"], temporal_config={"business_key": "k"}, pii_columns=["k"])
    project.load("bronze/a", "gold/latest", GOLD, date=jan(9))
    versions_before = versions(project)
    bronze, *others = project.backfill("bronze/a", archive.urls).values()
    return SimpleNamespace(bronze=bronze, others=others, versions_before=versions_before, versions=versions(project))


@pytest.fixture(scope="class")
def retry(class_project, archive, failure):
    project = class_project
    earlier_requests = len(archive.requests)
    results = assert_succeeded(project.backfill("bronze/a", archive.urls, skip_failed=True))
    return SimpleNamespace(
        requests=len(archive.requests) - earlier_requests,
        results=results,
        versions=versions(project, GOLD, "n"),
        plain_rows=[project.rows(path, "n") for path in ("bronze/a", "gold/latest")],
        loads=json.loads(project.lake("history", "items", "--json")),
        status=json.loads(project.lake("status", "--json")),
    )


@pytest.fixture(scope="class")
def repeat(class_project, archive, retry):
    """Repeats the backfill, and then undoes once."""
    project, repeat = class_project, SimpleNamespace()
    shutil.rmtree(project.warehouse / "series")
    repeat.times_before = modification_times(project)
    assert_succeeded(project.backfill("bronze/a", archive.urls, skip_failed=True))
    repeat.times_after = modification_times(project)
    project.load(GOLD, action="restore")
    repeat.versions_after_undo = versions(project)
    return repeat


class TestABackfillWithFailingDates:
    def test_the_failure_names_the_date_and_the_option_that_skips_it(self, failure):
        assert failure.bronze["reason"].startswith(f"{jan(5)}: 1 of 1 row of a cannot be read")
        assert "--skip-failed" in failure.bronze["reason"]

    def test_a_failure_skips_the_downstream_datasets(self, failure):
        assert [result["status"] for result in failure.others] == ["skipped"] * 2

    def test_a_failure_leaves_the_history_unchanged(self, failure):
        assert failure.versions == failure.versions_before

    def test_a_retry_requests_only_the_two_dates_that_did_not_load(self, retry):
        assert retry.requests == 2

    def test_each_dataset_reports_the_status_of_each_date(self, retry):
        statuses = {
            name: [item["status"] for item in retry.results[name]["dates"]] for name in ("bronze/a", "gold/latest")
        }
        assert statuses["bronze/a"] == ["loaded", "loaded", "absent", "loaded", "failed"]
        assert statuses["gold/latest"] == ["loaded", "loaded", "failed"]

    def test_the_history_gets_only_the_dates_that_loaded(self, retry):
        assert retry.versions == [(1, jan(1), jan(8)), (9, jan(9), OPEN)]

    def test_plain_tables_keep_their_latest_snapshot(self, retry):
        assert retry.plain_rows == [[(9,)]] * 2

    def test_lake_history_lists_each_backfilled_date(self, retry):
        assert [(item["run_date"], item["rows"], item["new"]) for item in retry.loads] == [
            (jan(2), 1, 0),
            (jan(1), 1, 1),
            (jan(9), 1, 1),
        ]

    def test_lake_status_is_ok_after_the_retry(self, retry):
        assert {item["status"] for item in retry.status["datasets"]} == {"ok"}

    def test_raw_stores_each_distinct_file_once(self, repeat):
        assert sum(item.name == "a.csv" for item in repeat.times_before) == 4

    def test_a_repeat_changes_no_file(self, repeat):
        assert repeat.times_after == repeat.times_before

    def test_one_undo_reverts_the_whole_backfill(self, failure, repeat):
        assert repeat.versions_after_undo == failure.versions_before


@pytest.fixture(scope="class")
def rebuild(class_project, class_interpreted, tmp_path_factory, released):
    """Loads four dates with a wrong transform, changes the transform and the key, rebuilds, and undoes the rebuild."""
    project, rebuild = class_project, SimpleNamespace()

    def configure(value, key):
        sql = {"transform.sql": f"SELECT k, code, {value} AS v FROM a"}
        project.add(GOLD, sql, source_datasets=["a"], temporal_config={"business_key": key})

    project.add("bronze/a", source_url="a.csv")
    configure("'wrong'", "k")
    snapshots = {jan(day): f"k,code,v\n1,x,{value}" for day, value in {1: "a", 2: "b", 3: "b", 4: "c"}.items()}
    snapshot_files = write_snapshots(tmp_path_factory.mktemp("snapshots"), "a", snapshots)
    ReleasedProject(released, project).load("bronze/a", GOLD, date=jan(1), source=snapshot_files[jan(1)])
    assert_succeeded(project.backfill("bronze/a", {jan(2): snapshot_files[jan(2)]}))
    for date in (jan(3), jan(4)):
        project.load("bronze/a", GOLD, date=date, source=snapshot_files[date])
    rebuild.versions_before = versions(project)

    configure("v", "code")
    rebuild.refusal_of_a_load = project.refusal(GOLD, date=jan(4))
    rebuild.result = assert_succeeded(project.backfill(GOLD))[GOLD]
    rebuild.versions = versions(project, GOLD, "v")
    project.load(GOLD, action="restore")
    rebuild.versions_after_undo = versions(project)
    return rebuild


@pytest.fixture(scope="class")
def lost_file(class_project, rebuild):
    """Deletes the second day's file from raw, and rebuilds again. The third day's file equals the second day's."""
    project, lost_file = class_project, SimpleNamespace()
    (second,) = project.warehouse.glob(f"raw/a/*/{jan(2)}.csv")
    lost_file.third_day_files = list(project.warehouse.glob(f"raw/a/*/{jan(3)}.csv"))
    second.unlink()
    lost_file.refusal = project.backfill(GOLD)
    assert_succeeded(project.backfill(GOLD, first=jan(4)))
    lost_file.versions = versions(project, GOLD, "v")
    lost_file.next_load = project.load(GOLD, date=jan(5))
    lost_file.check = project.run(GOLD, action="check")
    return lost_file


class TestARebuild:
    def test_a_load_with_a_new_key_is_refused_with_the_advice_to_rebuild(self, rebuild):
        assert "lake rebuild" in rebuild.refusal_of_a_load

    def test_a_rebuild_applies_the_current_transform_to_every_date(self, rebuild):
        assert rebuild.versions == [("a", jan(1), jan(1)), ("b", jan(2), jan(3)), ("c", jan(4), OPEN)]

    def test_the_result_counts_the_kept_removed_and_added_versions(self, rebuild):
        assert rebuild.result["rebuilt"] == {"kept": 0, "removed": 1, "added": 3}

    def test_the_result_shows_a_removed_version(self, rebuild):
        assert rebuild.result["tables"][0]["examples"][0] == f'- {jan(1)} to {OPEN} {{"k":"1","code":"x","v":"wrong"}}'

    def test_the_result_shows_the_columns_that_changed_in_a_version(self, rebuild):
        assert rebuild.result["tables"][0]["version_changes"][-1]["columns"] == {
            "active_to": {"old": OPEN, "new": jan(1)},
            "v": {"old": "wrong", "new": "a"},
        }

    def test_one_undo_reverts_the_rebuild(self, rebuild):
        assert rebuild.versions_after_undo == rebuild.versions_before

    def test_raw_does_not_store_a_file_that_equals_the_previous_file(self, lost_file):
        assert lost_file.third_day_files == []

    def test_a_rebuild_that_would_lose_dates_is_refused_with_the_date_to_rebuild_from(self, lost_file):
        assert "would lose 2 of its dates" in lost_file.refusal
        assert lost_file.refusal.endswith(f"lake rebuild gold/items --from {jan(4)}")

    def test_a_rebuild_from_a_date_keeps_the_earlier_versions(self, lost_file):
        assert lost_file.versions == [("c", jan(4), OPEN), ("wrong", jan(1), jan(3))]

    def test_the_next_load_continues_from_the_rebuilt_history(self, lost_file):
        assert lost_file.next_load["unchanged"] == 1

    def test_the_rebuilt_history_is_consistent(self, lost_file):
        assert lost_file.check["status"] == "succeeded", lost_file.check["reason"]
