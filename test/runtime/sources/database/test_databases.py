"""Tests loads from real PostgreSQL and MariaDB servers."""

import json
import socket
from contextlib import closing

import pytest
from pyspark.sql import functions as F

from broker import free_port
from history_model import jan
from postgres import PASSWORD
from runtime.sources.database import postgres_snapshot, table_query

pytestmark = pytest.mark.slow

BRONZE, GOLD = "bronze/items", "gold/items"


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("LAKE_SECRET_ITEMS_PASSWORD", PASSWORD)
    monkeypatch.delenv("PGPASSWORD", raising=False)


def add(project, server, column_schema=None, **settings):
    login = {"url": server.url, "user": "lake", "password_secret": "items/password"}
    project.add(BRONZE, database=login | settings, column_schema={"items": column_schema} if column_schema else {})


def assert_values(project, server, quote, cases):
    """
    Each case holds a column's type and value in the database, and then its type and text in bronze. A fifth element is
    the text that is expected in _rescued_data.
    """
    server.run(
        f"CREATE TABLE {quote}Odd Values{quote} ({', '.join(f'c{n} {case[0]}' for n, case in enumerate(cases))});"
        f"INSERT INTO {quote}Odd Values{quote} VALUES ({', '.join(case[1] for case in cases)}),"
        f"({', '.join(['NULL'] * len(cases))});"
    )
    add(project, server, table="Odd Values")
    assert project.load(BRONZE)["warnings"] == ["In 1 row, a value fits no column and is in _rescued_data."]
    table = project.table(BRONZE)
    texts = (f"{'hex' if kind == 'binary' else 'string'}({name})" for name, kind in table.dtypes[:-1])
    nulls, (*values, rescued) = table.sort("_rescued_data").selectExpr(*texts).collect()
    assert set(nulls) == {None}
    lost = json.loads(rescued)
    found = [(kind, value, lost.get(name)) for (name, kind), value in zip(table.dtypes, values, strict=False)]
    assert found == [(*case[2:], None)[:3] for case in cases]


def test_no_value_of_postgresql_is_rounded_or_shifted(project, pg):
    pg.run("CREATE TYPE mood AS ENUM ('ok', 'so so');")
    wide, uuid = "decimal(38,18)", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    cases = [
        ("numeric", "12345678901234567890.123456789012345678", wide, "12345678901234567890.123456789012345678"),
        ("numeric", "1 / 3.0", wide, None, "0.33333333333333333333"),
        ("numeric", "1e30", wide, None, "1" + "0" * 30),
        ("numeric(10,2)", "-0.5", "decimal(10,2)", "-0.50"),
        ("numeric(10,2)", "'NaN'", "decimal(10,2)", None, "NaN"),
        ("money", "1234.56", wide, "1234.560000000000000000"),
        ("bigint", "-9223372036854775807", "bigint", "-9223372036854775807"),
        ("smallint", "7", "int", "7"),
        ("real", "0.1", "float", "0.1"),
        ("float8", "0.1::float8 + 0.2", "double", "0.30000000000000004"),
        ("float8", "'-infinity'", "double", "-Infinity"),
        ("boolean", "false", "boolean", "false"),
        ("bit(3)", "B'101'", "string", "101"),
        ("uuid", f"'{uuid}'", "string", uuid),
        ("jsonb", """'{"a":1.10}'""", "string", '{"a": 1.10}'),
        ("mood", "'so so'", "string", "so so"),
        ("text", "''", "string", ""),
        ("char(4)", "' é'", "string", " é  "),
        ("bytea", r"'\x00ff'", "binary", "00FF"),
        ("int[]", "'{1,NULL}'", "array<int>", "[1, null]"),
        ("mood[]", """'{"so so"}'""", "array<string>", "[so so]"),
        ("numeric(4,1)[]", "'{1.5}'", "array<decimal(4,1)>", "[1.5]"),
        ("date[]", "'{1066-10-14,infinity}'", "array<date>", None, '["1066-10-14","infinity"]'),
        ("int[]", "'{{1},{2}}'", "array<int>", None, '[["1"],["2"]]'),
        ("date", "'1582-10-10'", "date", "1582-10-10"),
        ("date", "'0044-03-15 BC'", "date", None, "0044-03-15 BC"),
        ("date", "'infinity'", "date", None, "infinity"),
        ("timestamp", "'1066-10-14 09:00:00.000001'", "timestamp", "1066-10-14 09:00:00.000001"),
        ("timestamp", "'2026-03-08 02:30'", "timestamp", "2026-03-08 02:30:00"),
        ("timestamptz", "'2026-01-01 00:30+05:30'", "timestamp", "2025-12-31 19:00:00"),
        ("timestamptz", "'-infinity'", "timestamp", None, "-infinity"),
        ("time", "'23:59:59.999999'", "string", "23:59:59.999999"),
        ("timetz", "'10:00+02'", "string", "10:00:00+02"),
        ("interval", "'1 mon 2 days'", "string", "1 mon 2 days"),
    ]
    assert_values(project, pg, '"', cases)


def test_no_value_of_mariadb_is_rounded_or_shifted(project, maria):
    cases = [
        ("bigint unsigned", "18446744073709551615", "decimal(20,0)", "18446744073709551615"),
        ("int unsigned", "4294967295", "bigint", "4294967295"),
        ("tinyint unsigned", "255", "int", "255"),
        ("tinyint(1)", "2", "int", "2"),
        ("bit(1)", "1", "bigint", "1"),
        ("bit(64)", "~0", "decimal(20,0)", "18446744073709551615"),
        ("float", "1.2345678", "float", "1.2345678"),
        ("double", "0.1e0 + 0.2e0", "double", "0.30000000000000004"),
        ("decimal(65,30)", "1.5", "decimal(38,18)", "1.500000000000000000"),
        ("decimal(65,30)", "0.0000000000000000001", "decimal(38,18)", None, "0.000000000000000000100000000000"),
        ("year", "2026", "int", "2026"),
        ("json", """'{"a": 1.10}'""", "string", '{"a": 1.10}'),
        ("enum('ok', 'so so')", "'ok'", "string", "ok"),
        ("varchar(9)", "'🙂 '", "string", "🙂 "),
        ("blob", "x'00ff'", "binary", "00FF"),
        ("date", "'1066-10-14'", "date", "1066-10-14"),
        ("date", "'0000-00-00'", "date", None, "0000-00-00"),
        ("date", "'2026-01-00'", "date", None, "2026-01-00"),
        ("datetime", "'0000-00-00 00:00:00'", "timestamp", None, "0000-00-00 00:00:00"),
        ("datetime(6)", "'1500-01-01 10:00:00.000001'", "timestamp", "1500-01-01 10:00:00.000001"),
        # The server's zone is +09:00.
        ("timestamp NULL", "'2026-01-01 09:00:00'", "timestamp", "2026-01-01 00:00:00"),
        ("time(3)", "'-838:59:58.5'", "string", "-838:59:58.500"),
    ]
    assert_values(project, maria, "`", cases)


@pytest.mark.usefixtures("interpreted")
def test_lake_add_keeps_a_history_by_the_primary_key_that_is_rebuilt_from_raw(project, pg, monkeypatch):
    pg.run('''CREATE SCHEMA "My Shop";
        CREATE TABLE "My Shop"."a.""b" ("Unit ""Price""" numeric, "Shop" int, "Item No" text,
        PRIMARY KEY ("Item No", "Shop")); INSERT INTO "My Shop"."a.""b" VALUES (1 / 3.0, 1, '007');''')
    (project.folder / "datasets").mkdir(parents=True)
    monkeypatch.delenv("LAKE_SECRET_ITEMS_PASSWORD")
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    project.lake(
        "add", f"postgresql://lake@127.0.0.1:{pg.port}/postgres", "--table", '"My Shop"."a.""b"', "--name", "items"
    )
    assert project.spec(GOLD)["write"]["business_key"] == ["item_no", "shop"]
    project.load(BRONZE, GOLD)
    pg.run('''UPDATE "My Shop"."a.""b" SET "Unit ""Price""" = 2;''')
    assert project.load(BRONZE, GOLD, date=jan(2))["changed"] == 1

    add(project, pg, {'Unit "Price"': {"target_name": "price"}}, table="gone by now")
    assert project.backfill(GOLD)[GOLD]["status"] == "succeeded"
    assert project.rows(GOLD, "item_no", "price") == [("007", "0.33333333333333333333"), ("007", "2")]
    assert not [path for path in project.folder.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]


def test_lake_add_renames_the_columns_that_are_named_like_audit_columns(project, pg):
    pg.run("""CREATE TABLE jobs (run_id int PRIMARY KEY, "Status" text, source_status text, meta_key text);
        INSERT INTO jobs VALUES (7, 'open', 'new', 'colour');""")
    (project.folder / "datasets").mkdir(parents=True)
    project.lake("add", f"postgresql://lake@127.0.0.1:{pg.port}/postgres", "--table", "jobs", "--name", "items")
    assert project.spec(GOLD)["write"]["business_key"] == ["source_run_id"]
    recorded = {"run_id": "int", "Status": "string", "source_status": "string", "meta_key": "string"}
    assert project.spec(BRONZE)["source"]["database"]["columns"] == recorded
    assert project.load(BRONZE, GOLD)["warnings"] == []
    assert project.rows(GOLD, "source_meta_key") == [("colour",)]
    pg.run("""UPDATE jobs SET "Status" = 'done';""")
    project.load(BRONZE, GOLD, date=jan(2))
    assert sorted(project.rows(GOLD, "source_run_id", "source_status_2", "source_status", "status")) == [
        (7, "done", "new", "current"),
        (7, "open", "new", "historical"),
    ]


def test_ranges_read_one_snapshot_while_the_table_changes(project, pg, monkeypatch):
    pg.run("CREATE TABLE accounts AS SELECT n AS id, 0 AS balance FROM generate_series(1, 20000) n;")
    monkeypatch.setattr(postgres_snapshot, "_MIN_PAGES_PER_RANGE", 10)
    export, plans, union = postgres_snapshot._export_snapshot, [], table_query.reduce

    def then_change(*arguments):
        found = export(*arguments)
        # These rows move to the table's end, where a later reader would meet them.
        pg.run("UPDATE accounts SET balance = 1 WHERE id < 5000; DELETE FROM accounts WHERE id > 19000;")
        return found

    def noting_the_plan(*arguments):
        rows = union(*arguments)
        plans.append(rows._jdf.queryExecution().toString())
        return rows

    monkeypatch.setattr(postgres_snapshot, "_export_snapshot", then_change)
    monkeypatch.setattr(table_query, "reduce", noting_the_plan)
    monkeypatch.setenv("LAKE_SECRET_ITEMS_PASSWORD", json.dumps({"username": "lake", "password": PASSWORD}))
    project.add(BRONZE, database={"url": pg.url, "password_secret": "items/password", "table": "public.Accounts"})
    project.load(BRONZE)
    assert project.table(BRONZE).selectExpr("count(*)", "count(DISTINCT id)", "sum(balance)").first() == (
        20000,
        20000,
        0,
    )
    assert len(list(project.warehouse.glob("raw/items/*/rows-*"))) > 1
    assert "accounts" in plans[0] and PASSWORD not in plans[0]


@pytest.mark.parametrize("kind", ["pg", pytest.param("maria", marks=pytest.mark.release)])
def test_each_kind_of_failure_has_its_own_message(project, request, monkeypatch, kind):
    server = request.getfixturevalue(kind)
    address, tls = server.url.split("/")[2], "sslmode=require" if kind == "pg" else "sslMode=REQUIRED"
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for settings, message in [
            ({"url": server.url.replace(address, f"127.0.0.1:{free_port()}")}, "could not be reached"),
            ({"url": server.url.replace(address, f"127.0.0.1:{silent.getsockname()[1]}")}, "did not answer in 8 s"),
            ({"url": f"{server.url}_not"}, "has no such database"),
            ({"url": f"{server.url}?{tls}"}, "could not be reached over TLS"),
            ({"user": "nobody"}, "refuses the login"),
            ({}, "has no such table"),
            ({"table": 'x"; DROP TABLE `y'}, "has no such table"),
        ]:
            add(project, server, **{"table": "absent"} | settings)
            reason = project.refusal(BRONZE)
            assert message in reason and PASSWORD not in reason
    add(project, server, query="SELECT 1 AS a -- one\n;")
    assert project.load(BRONZE)["rows"] == 1
    monkeypatch.delenv("LAKE_SECRET_ITEMS_PASSWORD")
    assert "LAKE_SECRET_ITEMS_PASSWORD" in project.refusal(BRONZE)


def test_a_server_that_defaults_to_dirty_reads_gives_only_committed_rows(project, maria):
    maria.run("CREATE TABLE stock (id int PRIMARY KEY, n int); INSERT INTO stock VALUES (1, 1);")
    maria.run("GRANT UPDATE ON stock TO lake@'127.0.0.1';")
    add(project, maria, table="stock")
    project.load(BRONZE)
    jvm = project.spark.sparkContext._jvm
    writer = jvm.java.sql.DriverManager.getConnection(maria.url.replace("mariadb:", "mysql:"), "lake", PASSWORD)
    with closing(writer):
        assert writer.getTransactionIsolation() == jvm.java.sql.Connection.TRANSACTION_READ_UNCOMMITTED
        writer.setAutoCommit(False)
        writer.createStatement().executeUpdate("UPDATE stock SET n = 2")
        project.load(BRONZE, date=jan(2))
        writer.rollback()
    assert project.rows(BRONZE, "id", "n") == [(1, 1)]


@pytest.mark.usefixtures("interpreted")
def test_a_dropped_column_is_named_and_stops_the_load_if_it_is_listed(project, pg):
    pg.run("CREATE TABLE shrinking AS SELECT 1 AS id, 'a' AS note, 2 AS n;")
    recorded = {"id": "int", "note": "string", "n": "int"}
    add(project, pg, table="shrinking", columns=recorded)
    assert project.load(BRONZE)["warnings"] == []
    pg.run("ALTER TABLE shrinking DROP note, ALTER n TYPE bigint;")
    add(project, pg, {"note": {"target_name": "note"}}, table="shrinking")
    assert 'The database lacks the column "note"' in project.refusal(BRONZE, date=jan(2))
    add(project, pg, table="shrinking", columns=recorded)
    drift, lost = project.load(BRONZE, date=jan(2))["warnings"]
    assert 'remove "note", which is gone; write "n": "bigint"' in drift
    assert 'lacks the column "note"' in lost


@pytest.mark.usefixtures("interpreted")
def test_an_unchanged_export_of_postgresql_creates_no_version(project, pg, tmp_path):
    pg.run(r"""CREATE TABLE exported (id int, "Note Text" text, code char(4), price numeric(10,3), cash money,
            ratio real, flag boolean, seen timestamptz, day date, data bytea, tags text[], counts int[]);
        INSERT INTO exported VALUES
            (1, '', ' a', 1.234, 1234.5, 0.1, true, '2026-01-01 00:30+05:30', '1066-10-14', '\x00ff',
             ARRAY['a b', NULL, 'NULL', '', 'x"\,{'], '{1,NULL}'),
            (2, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
            (3, E' two\r\nlines, "quoted" \\N ', '007', 1000, -1, 'infinity', false, now(), now(), '', '{}', '{}'),
            (4, 'NULL', 'null', 0, 0, 0, true, now(), now(), decode(repeat('ab', 100), 'hex'), '{a}', '{-1}');""")
    add(project, pg, {"Note Text": {"target_name": "note"}}, table="exported")
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "id"})
    project.load(BRONZE, GOLD)
    types, export = project.table(BRONZE).dtypes, tmp_path / "2026-01-05.csv"
    for day, options in ((2, "FORMAT csv, HEADER"), (3, "FORMAT text, HEADER")):
        pg.run(f"\\copy exported TO '{export}' ({options})")
        assert project.load(BRONZE, date=jan(day), source=export)["warnings"] == []
        assert project.table(BRONZE).dtypes == types
        assert project.load(GOLD, date=jan(day))["unchanged"] == 4

    pg.run(f"UPDATE exported SET price = 2 WHERE id = 2;\n\\copy exported TO '{export}' (FORMAT csv, HEADER)")
    assert project.backfill(BRONZE, {jan(5): export})[GOLD]["status"] == "succeeded"
    versions = project.rows(GOLD, "id", F.expr("string(active_from)"))
    assert versions == [(1, "2026-01-01"), (2, "2026-01-01"), (2, "2026-01-05"), (3, "2026-01-01"), (4, "2026-01-01")]


@pytest.mark.usefixtures("interpreted")
def test_an_export_before_the_first_load_has_the_recorded_types(project, tmp_path):
    columns = {"ID": "int", "Price": "decimal(10,2)", "ok": "boolean", "gone": "date"}
    project.add(BRONZE, database={"url": "jdbc:mysql://127.0.0.1:1/shop", "table": "items", "columns": columns})
    (tmp_path / "a.csv").write_text("ID,Price,ok,extra\n9,1.5,1,007\n10,NULL,0,\n")
    lacking, untyped = project.load(BRONZE, source=tmp_path / "a.csv")["warnings"]
    assert ('column "gone"' in lacking, '"extra" is not known' in untyped) == (True, True)
    assert project.rows(BRONZE, "id", F.expr("string(price)"), "ok", "extra") == [
        (10, None, False, ""),
        (9, "1.50", True, "007"),
    ]

    (tmp_path / "a.csv").write_text('ID,Price,ok,gone\n9,"1,5",1,0000-00-00\n')
    assert 'do not fit the type of the column "price". Export' in project.refusal(BRONZE, source=tmp_path / "a.csv")
    assert project.load(BRONZE, source=tmp_path / "a.csv", force=True)["tables"][0]["rescued"] == 1
