"""Runs every command on many-table datasets through the real CLI, with a real PostgreSQL server."""

import json
import random
import shutil

import pytest

from history_model import expected_history, jan
from postgres import PASSWORD
from project_cli import ProjectCli
from released import ReleasedProject
from shop_schema import ShopSchema

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted", "warm_jvm")]

TABLES = ("a", "b")
STRICT = {"business_key": "k", "max_removed_keys": 0, "max_removed_percent": 60}


class Shop(ShopSchema):
    """Two tables of keys and values, their histories, a history that joins both, and a plain table that reads one."""

    def __init__(self, project, server):
        super().__init__(project, server)
        self.cli = ProjectCli(project)
        for name in TABLES:
            self.sql(f"CREATE TABLE {name} (k text PRIMARY KEY, v text);")

    def configure_all(self, bronze=None, gold=None):
        columns = {name: {"k": "string", "v": "string"} for name in TABLES}
        self.configure(*TABLES, database={"columns": columns}, pii_columns=["v"], **(bronze or {}))
        self.project.add("gold/shop", source_datasets=["shop"], histories=dict.fromkeys(TABLES, STRICT), **(gold or {}))
        join = {"transform.sql": "SELECT k, concat_ws('+', a.v, b.v) AS v FROM a LEFT JOIN b USING (k)"}
        self.project.add("gold/joined", join, source_datasets=["gold/shop"], temporal_config={"business_key": "k"})
        self.project.add("gold/only-a", {"transform.sql": "SELECT k, v FROM a"}, source_datasets=["gold/shop"])

    def set_rows(self, **rows_by_table):
        for name, rows in rows_by_table.items():
            values = ", ".join(f"('{key}', '{value}')" for key, value in rows.items())
            self.sql(f"DELETE FROM {name}; INSERT INTO {name} VALUES {values};")

    def run(self, day, *args, code=0):
        """Reads the database as if on that day."""
        return self.cli("run", *args, "--date", jan(day), "--force-only", "bronze/shop", code=code)

    def export(self, folder, **rows_by_table):
        path = self.project.folder / "exports" / folder
        path.mkdir(parents=True)
        for name, rows in rows_by_table.items():
            (path / f"{name}.csv").write_text("k,v\n" + "".join(f"{key},{value}\n" for key, value in rows.items()))
        return path

    def versions(self, path):
        rows = self.project.table(path).selectExpr("k", "v", "string(active_from)", "string(active_to)")
        return sorted(map(tuple, rows.collect()), key=repr)


@pytest.fixture
def shop(project, pg, monkeypatch):
    monkeypatch.setenv("LAKE_SECRET_SHOP_PASSWORD", PASSWORD)
    return Shop(project, pg)


def statuses(output):
    return {result["id"]: result["status"] for result in output.json["datasets"]}


def history_of(*snapshots):
    return expected_history({jan(day): rows for day, rows in enumerate(snapshots, 1)})


ALL, ONE = {"1": "hidden1", "2": "hidden2", "3": "hidden3"}, {"1": "hidden1"}


def test_a_refused_table_holds_back_only_its_readers_and_is_caught_up(shop):
    shop.configure_all()
    shop.set_rows(a=ALL, b=ALL)
    shop.run(1)
    changed = ALL | {"1": "hidden4"}
    shop.set_rows(a=changed, b=ONE)
    refused = shop.run(2, code=1)
    assert statuses(refused) == {
        "bronze/shop.a": "succeeded",
        "bronze/shop.b": "succeeded",
        "gold/shop.a": "succeeded",
        "gold/shop.b": "failed",
        "gold/joined": "skipped",
        "gold/only-a": "succeeded",
    }
    assert refused["gold/joined"]["reason"] == "It reads gold/shop.b, which failed."
    assert "hidden" not in json.dumps(refused.json) + refused.stderr
    assert statuses(shop.cli("status", "gold/shop", code=1)) == {"gold/shop.a": "ok", "gold/shop.b": "failed"}
    assert "different runs" in shop.cli.refusal("restore", "shop", "--undo")

    # Forcing one table leaves the guards of the other on.
    shop.set_rows(a=ONE)
    forced = shop.run(2, "--force-only", "gold/shop.b", code=1)
    assert [forced[f"gold/shop.{name}"]["status"] for name in TABLES] == ["failed", "succeeded"]

    shop.set_rows(a=changed)
    shop.cli("run", "shop.a", "--date", jan(2), "--force-only", "bronze/shop.a")
    assert {"bronze/shop.a", "bronze/shop.b", "gold/shop.a", "gold/shop.b"} <= set(shop.run(3).reused)
    assert shop.versions("gold/shop/a") == history_of(ALL, changed)
    assert shop.versions("gold/shop/b") == history_of(ALL, ONE)
    both = {key: f"{value}+{value}" for key, value in ALL.items()}
    assert shop.versions("gold/joined") == history_of(both, changed | {"1": "hidden4+hidden1"})
    assert shop.cli("status").json["status"] == "ok"


def test_every_command_takes_the_dataset_or_one_table(shop, tmp_path):
    shop.configure_all()
    cli, project = shop.cli, shop.project
    days = [ALL, ALL | {"2": "hidden5"}]
    for day, rows in enumerate(days, 1):
        shop.export(jan(day), a=rows, b=ALL)
    cli("backfill", "shop", "--files", project.folder / "exports")
    assert (shop.versions("gold/shop/a"), shop.versions("gold/shop/b")) == (history_of(*days), history_of(ALL))
    shop.set_rows(a=ALL, b=days[1])
    shop.run(3)

    diffs = cli("diff", "shop").json
    assert [(diff["id"], diff["counts"]["changed"]) for diff in diffs["tables"]] == [
        ("gold/shop.a", 1),
        ("gold/shop.b", 1),
    ]
    assert cli("diff", "shop.b").json == diffs["tables"][1]
    assert {load["table"] for load in cli("history", "shop").json} == set(TABLES)
    assert len(cli("history", "shop.a", "--key", "2").json) == 3
    assert "--key works on one table" in cli.refusal("history", "shop", "--key", "2")
    assert statuses(cli("check", "gold/shop")) == {"gold/shop.a": "succeeded", "gold/shop.b": "succeeded"}
    assert list(statuses(cli("maintain", "shop.a", "--force"))) == ["bronze/shop.a", "gold/shop.a"]
    cli("report", "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert 'id="gold/shop.b"' in page and "hidden" not in page.replace("overflow:hidden", "").replace("aria-hidden", "")
    assert project.query("SELECT count(*) FROM pp_dw_gold.a") == [(5,)]

    rebuilt = cli("rebuild", "shop")
    assert [rebuilt[f"gold/shop.{name}"]["rebuilt"] for name in TABLES] == [
        {"kept": kept, "removed": 0, "added": 0} for kept in (5, 4)
    ]
    cli("restore", "shop", "--undo", "2")
    assert (shop.versions("gold/shop/a"), shop.versions("gold/shop/b")) == (history_of(*days), history_of(ALL))

    project.write("gold/shop", "tests/b/one/b.csv", "k,v\n1,x\n")
    assert [case["dataset"] for case in cli("test", "shop", "--update").json["cases"]] == ["gold/shop.b"]
    assert cli("test", "gold/shop.b").json["passed"] == 1
    shop.configure_all(bronze={"exclude_columns": ["b.v"]})
    plan = json.loads(project.lake("plan", "shop.b", "--format", "json", "--warm"))
    (table,) = plan["datasets"][0]["tables"]
    assert [(column["name"], column["change"]) for column in table["columns"]] == [("v", "removed")]
    cli("rebuild", "shop.b")
    assert "v" not in project.table("gold/shop/b").columns


@pytest.mark.release
def test_a_table_is_imported_into_its_own_history(shop):
    shop.configure_all()
    snapshot = shop.project.folder / "snapshot.csv"
    snapshot.write_text("k,v,dbt_valid_from,dbt_valid_to\n1,old,2025-12-01 00:00:00,\n")
    assert "lake import works on one table" in shop.cli.refusal("import", "shop", snapshot, "--from", "dbt")
    shop.cli("import", "shop.b", snapshot, "--from", "dbt")
    partly_loaded = shop.cli("diff", "shop", code=1)
    assert [diff["id"] for diff in partly_loaded.json["tables"]] == ["gold/shop.b"]
    assert "gold/shop.a has no recorded history yet" in partly_loaded.stderr
    shop.set_rows(a=ONE, b=ONE)
    shop.run(1, "shop")
    assert shop.versions("gold/shop/b") == expected_history({"2025-12-01": {"1": "old"}, jan(1): ONE})
    assert shop.versions("gold/shop/a") == history_of(ONE)


def load_alone_and_remove_its_config(shop, release, days, **settings):
    """Loads the table a as two one-table datasets, with the code of `release`."""
    login = {"url": shop.server.url, "user": "lake", "password_secret": "shop/password"}
    release.add("bronze/a", database=login | {"table": f"{shop.schema}.a"} | settings)
    release.add("gold/a", source_datasets=["bronze/a"], temporal_config=STRICT)
    for day, rows in enumerate(days, 1):
        shop.set_rows(a=rows)
        release.load("bronze/a", "gold/a", date=jan(day))
    for layer in ("bronze", "gold"):
        shutil.rmtree(shop.project.folder / "datasets" / layer / "a")


@pytest.mark.release
def test_a_dataset_of_the_last_release_joins_with_its_history(shop, released_2):
    days = [ALL, ALL | {"2": "hidden5"}]
    load_alone_and_remove_its_config(shop, ReleasedProject(released_2, shop.project), days)
    shop.configure_all(bronze={"adopted_tables": ["a"]}, gold={"adopted_tables": ["a"]})
    shop.set_rows(b=ALL)
    assert shop.run(3)["gold/a"]["unchanged"] == 3
    assert shop.cli("rebuild", "shop.a")["gold/a"]["rebuilt"] == {"kept": 4, "removed": 0, "added": 0}
    assert shop.versions("gold/a") == history_of(*days)


def test_a_one_table_dataset_joins_with_its_history_and_its_past_can_still_be_corrected(shop):
    days = [ALL, ALL | {"2": "hidden5"}, ALL | {"3": "hidden6"}]
    load_alone_and_remove_its_config(shop, shop.project, days[:2], columns={"k": "string", "v": "string"})
    shop.configure_all()
    advice = [orphan["advice"] for orphan in shop.cli("status").json["orphans"]]
    assert ['add "a" to adopted_tables' in text for text in advice] == [True, True]
    shop.configure_all(bronze={"adopted_tables": ["a"]}, gold={"adopted_tables": ["a"]})
    shop.set_rows(a=days[2], b=ALL)
    assert "owns" not in shop.run(3).stderr
    assert shop.versions("gold/a") == history_of(*days)

    # The join could not follow the correction, because its other table has no snapshot for that day.
    shutil.rmtree(shop.project.folder / "datasets/gold/joined")
    days[0] = ALL | {"1": "hidden7"}
    shop.cli("run", "shop.a", "--date", jan(1), "--source", f"shop={shop.export('late', a=days[0])}")
    assert shop.versions("gold/a") == history_of(*days)
    assert shop.cli("rebuild", "shop.a")["gold/a"]["rebuilt"]["added"] == 0


def run_story(shop, seed, steps):
    """The model is each table's snapshot for each date. A day that fails is repeated once its cause is gone."""
    rng = random.Random(seed)
    shop.configure_all()
    snapshots = {name: {} for name in TABLES}
    current = dict.fromkeys(TABLES, ALL)

    def random_rows():
        return {key: f"hidden{rng.randint(1, 2)}" for key in ["1", "2", *rng.sample("345", rng.randint(0, 1))]}

    def as_of(name, date):
        return snapshots[name][max(day for day in snapshots[name] if day <= date)]

    day = 1
    for step in ["day", *steps]:
        name = rng.choice(TABLES)
        if step in ("day", "refusal", "gone"):
            day += 2
            current |= {changed: random_rows() for changed in rng.sample(TABLES, rng.randint(0, 2))}
            shop.set_rows(**current)
            if step == "gone":
                shop.sql(f"ALTER TABLE {name} RENAME TO away;")
                assert shop.run(day, code=1)[f"bronze/shop.{name}"]["status"] == "failed"
                shop.sql(f"ALTER TABLE away RENAME TO {name};")
            if step == "refusal":
                shop.set_rows(**{name: {"9": "hidden9"}})
                assert shop.run(day, code=1)[f"gold/shop.{name}"]["status"] == "failed"
                shop.set_rows(**current)
            shop.run(day)
            for table in TABLES:
                snapshots[table][jan(day)] = current[table]
        elif step == "rebuild":
            shop.cli("rebuild", rng.choice(["shop", f"shop.{name}"]))
        else:
            date = jan(rng.randint(3, day))
            given = {table: random_rows() for table in rng.choice([TABLES, [name]])}
            folder = shop.export(f"n{rng.getrandbits(16):x}z/{date}", **given)
            if step == "backfill":
                shop.cli("backfill", "shop", "--files", folder)
            else:
                shop.cli("run", *(f"shop.{table}" for table in given), "--date", date, "--source", f"shop={folder}")
            for table, rows in given.items():
                snapshots[table][date] = rows

        for table in TABLES:
            assert shop.versions(f"gold/shop/{table}") == expected_history(snapshots[table]), (step, table)
        joined = {
            date: {
                key: "+".join(filter(None, [value, as_of("b", date).get(key)]))
                for key, value in as_of("a", date).items()
            }
            for date in {*snapshots["a"], *snapshots["b"]}
        }
        assert shop.versions("gold/joined") == expected_history(joined), step
        assert shop.project.rows("gold/only-a", "k", "v") == sorted(as_of("a", jan(day)).items()), step
        assert shop.cli.stale() == {}, step


def test_the_tables_match_the_model_after_every_command(shop):
    run_story(shop, 1, ["gone", "late", "backfill"])


@pytest.mark.release
@pytest.mark.parametrize("seed", range(3))
def test_long_random_stories(shop, seed):
    steps = ["day", "refusal", "gone", "late", "late", "backfill", "backfill", "rebuild"]
    run_story(shop, seed, ["day", *random.Random(seed).sample(steps, len(steps))])
