"""The jobs of lake backfill and lake rebuild. backfill.slow.test.ts has the commands."""

import json
import random
import shutil

import pytest

from history_model import OPEN, jan
from lake_project import LakeProject
from released import Released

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


def files(folder, name, snapshots):
    (folder / name).mkdir(exist_ok=True)
    for date, text in snapshots.items():
        (folder / name / f"{date}.csv").write_text(text)
    return {date: folder / name / f"{date}.csv" for date in snapshots}


def succeeded(results):
    assert {name: it.get("reason") for name, it in results.items() if it["status"] != "succeeded"} == {}
    return results


def joining(project):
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
    chance = random.Random(seed)

    def snapshot():
        return "k,n\n" + "".join(f"{k},{chance.choice([0, 1, 1, 1, 2])}\n" for k in range(24) if chance.random() < 0.9)

    days = sorted(chance.sample(range(3, 25), 6))
    a = {jan(day): snapshot() for day in (2, *days[:2], *days[3:])}
    # One breaks an expectation, and a guard refuses another.
    a[jan(days[3])] += "x,999\n"
    a[jan(days[4])] = "k,n\n1,1\n"
    a, b = files(tmp_path, "a", a), files(tmp_path, "b", {jan(day): snapshot() for day in (1, days[2])})
    single, bulk = (joining(LakeProject(spark, tmp_path / name)) for name in ("single", "bulk"))

    def run(project, date):
        own = ["bronze/a"] if date in a else ["bronze/b", "silver/rates"]
        for name in own + ["silver/joined", GOLD] * (date > jan(1)):
            if project.run(name, date, (a | b)[date] if "bronze" in name else None)["status"] != "succeeded":
                break

    for date in sorted(a | b):
        run(single, date)
    for date in (jan(1), jan(2), jan(days[2])):
        run(bulk, date)
    late = {date: file for date, file in a.items() if date > jan(2)}
    results = succeeded(bulk.backfill("bronze/a", late, skip_failed=True))

    assert versions(bulk) == versions(single)
    failed = [(name, it["date"]) for name, each in results.items() for it in each["dates"] if it["status"] == "failed"]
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


def test_a_failure_writes_nothing_a_second_try_goes_on_a_third_does_nothing_and_one_undo_takes_it_back(
    project, tmp_path, publisher, monkeypatch
):
    monkeypatch.setattr("runtime.actions.backfill.series_builder.MOST_DATES", 2)
    project.add("bronze/a", {"a.csv": "k,n\n1,9"}, source_url="a.csv", column_schema={"a": TYPED})
    sql = "SELECT k, if(n = 4, raise_error('four'), n) AS n FROM a"
    project.add("gold/latest", {"transform.sql": sql}, source_datasets=["a"])
    project.add(GOLD, source_datasets=["latest"], temporal_config={"business_key": "k"}, pii_columns=["k"])
    project.load("bronze/a", "gold/latest", GOLD, date=jan(9))
    replies = [b"k,n\n1,1", b"k,n\n1,1", (404, {}, b""), b"k,n\n1,4", b"k,n\n1,5,5"]
    given = {jan(day): publisher.serve(f"/{day}/a.csv", reply) for day, reply in enumerate(replies, 1)}
    before = versions(project)

    bronze, *others = project.backfill("bronze/a", given).values()
    assert (
        bronze["reason"].startswith(f"{jan(5)}: 1 of 1 row of a cannot be read") and "--skip-failed" in bronze["reason"]
    )
    assert ([it["status"] for it in others], versions(project)) == (["skipped"] * 2, before)

    asked = len(publisher.requests)
    results = succeeded(project.backfill("bronze/a", given, skip_failed=True))
    assert len(publisher.requests) == asked + 2
    assert [it["status"] for it in results["bronze/a"]["dates"]] == ["loaded", "loaded", "absent", "loaded", "failed"]
    assert [it["status"] for it in results["gold/latest"]["dates"]] == ["loaded", "loaded", "failed"]
    assert versions(project, GOLD, "n") == [(1, jan(1), jan(8)), (9, jan(9), OPEN)]
    assert [project.rows(path, "n") for path in ("bronze/a", "gold/latest")] == [[(9,)]] * 2
    loads = json.loads(project.lake("history", "items", "--json"))
    assert [(it["run_date"], it["rows"], it["new"]) for it in loads] == [(jan(2), 1, 0), (jan(1), 1, 1), (jan(9), 1, 1)]
    assert {it["status"] for it in json.loads(project.lake("status", "--json"))["datasets"]} == {"ok"}

    def stored():
        found = (it for part in ("raw", "bronze", "gold", "quarantine") for it in (project.warehouse / part).rglob("*"))
        return {it: it.stat().st_mtime_ns for it in found if it.is_file()}

    shutil.rmtree(project.warehouse / "series")
    kept = stored()
    assert sum(it.name == "a.csv" for it in kept) == 4
    succeeded(project.backfill("bronze/a", given, skip_failed=True))
    assert stored() == kept
    project.load(GOLD, action="restore")
    assert versions(project) == before


def test_a_rebuild_takes_todays_transform_and_key_and_drops_no_date(project, tmp_path, released):
    def configure(value, key):
        sql = {"transform.sql": f"SELECT k, code, {value} AS v FROM a"}
        project.add(GOLD, sql, source_datasets=["a"], temporal_config={"business_key": key})

    project.add("bronze/a", source_url="a.csv")
    configure("'wrong'", "k")
    snapshots = {jan(day): f"k,code,v\n1,x,{value}" for day, value in {1: "a", 2: "b", 3: "b", 4: "c"}.items()}
    given = files(tmp_path, "a", snapshots)
    Released(released, project).load("bronze/a", GOLD, date=jan(1), source=given[jan(1)])
    succeeded(project.backfill("bronze/a", {jan(2): given[jan(2)]}))
    for date in (jan(3), jan(4)):
        project.load("bronze/a", GOLD, date=date, source=given[date])
    before = versions(project)

    configure("v", "code")
    assert "lake rebuild" in project.refusal(GOLD, date=jan(4))
    result = succeeded(project.backfill(GOLD))[GOLD]
    assert result["rebuilt"] == {"kept": 0, "removed": 1, "added": 3}
    assert result["tables"][0]["examples"][0] == f'- {jan(1)} to {OPEN} {{"k":"1","code":"x","v":"wrong"}}'
    assert result["tables"][0]["version_changes"][-1]["columns"] == {
        "active_to": {"old": OPEN, "new": jan(1)},
        "v": {"old": "wrong", "new": "a"},
    }
    assert versions(project, GOLD, "v") == [("a", jan(1), jan(1)), ("b", jan(2), jan(3)), ("c", jan(4), OPEN)]
    project.load(GOLD, action="restore")
    assert versions(project) == before

    # The third day's file is the second's, and is stored there alone.
    (second,) = project.warehouse.glob(f"raw/a/*/{jan(2)}.csv")
    assert not list(project.warehouse.glob(f"raw/a/*/{jan(3)}.csv"))
    second.unlink()
    refusal = project.backfill(GOLD)
    assert "would lose 2 of its dates" in refusal and refusal.endswith(f"lake rebuild gold/items --from {jan(4)}")
    succeeded(project.backfill(GOLD, first=jan(4)))
    assert versions(project, GOLD, "v") == [("c", jan(4), OPEN), ("wrong", jan(1), jan(3))]
    assert project.load(GOLD, date=jan(5))["unchanged"] == 1
    project.load(GOLD, action="check")
