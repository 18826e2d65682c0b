"""Tests `lake add --schema` on real PostgreSQL and MariaDB servers."""

import json

import pytest

from postgres import PASSWORD
from shop_schema import ShopSchema

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("warm_jvm")]


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("LAKE_SECRET_SHOP_PASSWORD", PASSWORD)


def add(shop, *args, code=0):
    shop.project.folder.mkdir(exist_ok=True)
    url = shop.server.url.replace("jdbc:", "").replace("//", "//lake@")
    return shop.project.lake("add", url, "--name", "shop", *args, code=code, stream="stderr" if code else "stdout")


def config_file(shop, layer):
    return shop.project.folder / "datasets" / layer / "shop" / "config.json"


def test_postgresql_gives_keys_comments_and_a_reason_for_each_table_that_is_left_out(project, pg):
    shop = ShopSchema(project, pg)
    shop.sql("""
        CREATE TABLE "Film Actor" ("Actor" int, film int, last_update timestamp, PRIMARY KEY (film, "Actor"));
        COMMENT ON TABLE "Film Actor" IS 'Who''s in "it"'; COMMENT ON COLUMN "Film Actor"."Actor" IS 'The actor';
        CREATE TABLE coded (a int NOT NULL, b int NOT NULL, code text NOT NULL, updated_at timestamptz, UNIQUE (a, b));
        CREATE UNIQUE INDEX by_code ON coded (code);
        CREATE TABLE loose (a int UNIQUE, b int NOT NULL, c text NOT NULL);
        CREATE UNIQUE INDEX ON loose (b) WHERE b > 0; CREATE UNIQUE INDEX ON loose (b, lower(c));
        CREATE TABLE "2024.q1" (id int PRIMARY KEY) PARTITION BY LIST (id);
        CREATE TABLE one_part PARTITION OF "2024.q1" DEFAULT;
        CREATE TABLE twins ("a b" int, a_b int); CREATE TABLE "表" (id int);
        CREATE TABLE taken (id int); CREATE TABLE busy (id int);
        CREATE VIEW shown AS SELECT 1 AS id;
        INSERT INTO "Film Actor" VALUES (1, 1, now()); INSERT INTO coded VALUES (1, 1, 'a', now());
        CREATE TABLE never_filled (id int PRIMARY KEY); INSERT INTO "2024.q1" VALUES (1);""")
    project.add("bronze/taken", database={"url": pg.url, "table": "taken"})
    project.add("bronze/busy", source_url="unused.csv")
    output = add(shop, "--schema", shop.schema)

    bronze, gold = (json.loads(config_file(shop, layer).read_text()) for layer in ("bronze", "gold"))
    names = {
        "table_2024_q1": '"2024.q1"',
        "film_actor": '"Film Actor"',
        "shop_busy": "busy",
        "never_filled": "never_filled",
        "coded": "coded",
        "loose": "loose",
    }
    assert bronze["database"]["tables"] == {ours: f"{shop.schema}.{theirs}" for ours, theirs in names.items()}
    assert gold["histories"] == {
        "table_2024_q1": {"business_key": "id"},
        "never_filled": {"business_key": "id"},
        "film_actor": {"business_key": ["film", "actor"], "untracked_columns": ["last_update"]},
        "coded": {
            "business_key": "code",
            "untracked_columns": ["source_updated_at"],
            "renamed_columns": {"updated_at": "source_updated_at"},
        },
    }
    assert bronze["table_descriptions"] == gold["table_descriptions"] == {"film_actor": 'Who\'s in "it"'}
    assert bronze["column_descriptions"] == {"film_actor.actor": "The actor"}
    for text in (
        "one_part: It is a partition",
        "shown: It is a view",
        'twins: The columns "a b" and "a_b" would both be named',
        "表: No name in the lake",
        "taken: bronze/taken seems to read it already",
        "No history for shop_busy, loose",
    ):
        assert text in output
    results = json.loads(project.lake("run", "shop", "--json", "--warm"))["datasets"]
    assert [(result["status"], result["warnings"]) for result in results] == [("succeeded", [])] * 10
    assert project.table("gold/shop/film_actor").schema["actor"].metadata["comment"] == "The actor"

    # A table may stay empty, but it may not become empty.
    shop.sql("DELETE FROM coded;")
    results = json.loads(project.lake("run", "shop", "--json", "--warm", code=1))["datasets"]
    assert {result["id"]: result["status"] for result in results if not result.get("reused")} == {
        "bronze/shop.coded": "succeeded",
        "gold/shop.coded": "failed",
    }


@pytest.mark.parametrize("kind", ["maria", pytest.param("pg", marks=pytest.mark.release)])
def test_globs_choose_tables_and_an_update_keeps_edits_and_comments(project, request, kind):
    shop = ShopSchema(project, request.getfixturevalue(kind))
    for name in ("film", "film_text", "staff", "log"):
        shop.sql(f"CREATE TABLE {name} (id int NOT NULL UNIQUE, name text);")
    tables = ["--schema", shop.schema, "--table", "film*", "--table", "staff"]
    assert '--table "stuff" matches no table. Did you mean "staff"?' in add(shop, *tables, "--table", "stuff", code=2)
    assert not config_file(shop, "bronze").exists()
    assert "log: It matches no --table." in add(shop, *tables)

    gold = config_file(shop, "gold")
    edited = """{
  "dataset": "shop", // ours
  "source_datasets": ["bronze/shop"],
  /* film_text needs no history */
  "histories": {
    // by name, on purpose
    "film": { "business_key": "name" },
    "staff": { "business_key": "id" } // the last one
  }
}
"""
    gold.write_text(edited)
    shop.sql("CREATE TABLE rental (id int PRIMARY KEY);")
    project.lake("add", "--name", "shop", "--update")
    new_entry = '    "rental": {\n      "business_key": "id"\n    },\n'
    assert gold.read_text() == edited.replace("    // by name", f"{new_entry}    // by name")
    bronze = json.loads(config_file(shop, "bronze").read_text())["database"]
    assert (sorted(bronze["tables"]), bronze["ignored_tables"]) == (
        ["film", "film_text", "rental", "staff"],
        [f"{shop.schema}.log"],
    )

    project.lake("add", "--name", "shop", "--update", "--table", "log")
    bronze = json.loads(config_file(shop, "bronze").read_text())["database"]
    assert "log" in bronze["tables"] and not bronze["ignored_tables"]
