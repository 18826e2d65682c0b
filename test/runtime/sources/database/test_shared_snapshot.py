"""Tests that the tables of a many-table dataset are read in one snapshot, from real PostgreSQL and MariaDB servers."""

import datetime as dt
import json
import subprocess
from contextlib import contextmanager
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from lake_project import new_run_id
from medallion_lake.errors import LakeError
from postgres import PASSWORD
from runtime.actions.run_members import run_members
from runtime.sources.database import postgres_snapshot
from runtime.sources.database.shared_snapshot import shared_snapshot
from runtime.spec import Run
from shop_schema import ShopSchema

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("LAKE_SECRET_SHOP_PASSWORD", PASSWORD)


class Shop(ShopSchema):
    def configure(self, *tables, **config):
        super().configure(*tables, **config)
        self.spec = self.project.many_table_spec("bronze/shop")

    def new_run(self, run_id):
        return Run(str(self.project.warehouse), run_id, dt.date(2026, 1, 1), progress=str)

    def load(self, **options):
        """Returns the results by table."""
        run_id = new_run_id()
        runs = [replace(self.new_run(run_id), **options) for _ in self.spec["members"]]
        results = run_members(self.project.spark, self.spec, runs)
        return {result["id"].partition(".")[2]: result for result in results}

    @contextmanager
    def dump(self):
        with shared_snapshot(self.project.spark, self.spec, self.spec["members"], self.new_run("dump")) as dumps:
            assert [dump.error for dump in dumps.values()] == [None] * len(dumps)
            yield [pq.read_table(dump.folder.path) for dump in dumps.values()]


@pytest.fixture(params=["pg", "maria"])
def shop(request, project):
    return Shop(project, request.getfixturevalue(request.param))


@pytest.fixture
def pg_shop(project, pg):
    return Shop(project, pg)


def test_two_tables_stay_in_balance_while_a_writer_moves_money_between_them(shop):
    names = ["debit", *(f"between_{number}" for number in range(4)), "credit"]
    for name in names:
        shop.sql(f"CREATE TABLE {name} (id int PRIMARY KEY, amount int); INSERT INTO {name} VALUES (1, 0);")
    shop.configure(*names)
    transfer = "BEGIN; UPDATE debit SET amount = amount - 1; UPDATE credit SET amount = amount + 1; COMMIT;"
    # The writer's session outlives its first statement, so the first line chooses the schema for all of them.
    script = ["sh", "-c", 'echo "$0"; exec yes "$1"', shop.use, transfer]
    moved = []
    with (
        subprocess.Popen(script, stdout=subprocess.PIPE) as statements,
        subprocess.Popen(shop.server.client, stdin=statements.stdout, env=shop.server.client_env) as writer,
    ):
        try:
            while len(set(moved)) < 3:
                assert writer.poll() is None
                with shop.dump() as (debit, *_, credit):
                    assert debit["amount"][0].as_py() == -credit["amount"][0].as_py()
                    moved.append(credit["amount"][0].as_py())
        finally:
            writer.kill()
            statements.kill()


def test_a_gone_table_fails_alone_a_new_one_is_named_and_unchanged_ones_are_reused(shop):
    for name in ("same", "changed", "gone", "tmp_1"):
        shop.sql(f"CREATE TABLE {name} (id int PRIMARY KEY); INSERT INTO {name} VALUES (1);")
    shop.configure("changed", "same", "gone", database={"ignored_tables": ["tmp_*"]})
    assert [(result["status"], result["warnings"]) for result in shop.load().values()] == [("succeeded", [])] * 3

    shop.sql("INSERT INTO changed VALUES (2); DROP TABLE gone; CREATE TABLE born (id int); CREATE VIEW v AS SELECT 1;")
    results = shop.load()
    assert [(result["status"], result.get("reused")) for result in results.values()] == [
        ("succeeded", None),
        ("succeeded", True),
        ("failed", None),
    ]
    assert "has no such table" in results["gone"]["reason"] and "gone" in results["gone"]["reason"]
    (warning,) = results["changed"]["warnings"]
    assert f'does not read: "{shop.schema}.born". Add them with: lake add --name shop --update' in warning
    assert shop.project.rows("bronze/shop/changed", "id") == [(1,), (2,)]
    assert shop.project.rows("bronze/shop/gone", "id") == [(1,)]
    assert not list(shop.project.warehouse.glob("series/*/*"))


def test_an_excluded_column_is_never_selected(shop):
    shop.sql("""CREATE TABLE staff (id int, PassWord text, token text); INSERT INTO staff VALUES (1, 'a', 'b');
        CREATE TABLE visit (id int, password text, token text); INSERT INTO visit VALUES (1, 'kept', 'b');""")
    # This user may select nothing else.
    user = f"u{shop.schema}"
    account = user if shop.is_postgres else f"{user}@'127.0.0.1'"
    shop.sql(f"CREATE USER {account} {'PASSWORD' if shop.is_postgres else 'IDENTIFIED BY'} '{PASSWORD}';")
    if shop.is_postgres:
        shop.sql(f"GRANT USAGE ON SCHEMA {shop.schema} TO {user};")
    shop.sql(f"GRANT SELECT (id) ON staff TO {account}; GRANT SELECT (id, password) ON visit TO {account};")
    login = {"user": user} | ({} if shop.is_postgres else {"url": shop.server.url.replace("/shop", f"/{shop.schema}")})
    columns = {"staff": {"id": "int", "password": "string", "token": "string"}}
    excluded = ["staff.password", "token"]
    shop.configure(
        "staff",
        "visit",
        database=login | {"columns": columns},
        exclude_columns=excluded,
        pii_columns=["token"],
        column_descriptions={"staff.password": "A hash"},
    )

    assert [(result["status"], result["warnings"]) for result in shop.load().values()] == [("succeeded", [])] * 2
    raw = [pq.ParquetFile(file).read().to_pylist() for file in sorted(shop.project.warehouse.glob("raw/*/*/rows-*"))]
    assert raw == [[{"id": 1}], [{"id": 1, "password": "kept"}]]
    assert shop.project.table("bronze/shop/staff").columns == ["id", "_rescued_data", "meta_run_id"]

    shop.configure("staff", "visit", database=login | {"columns": columns}, exclude_columns=[*excluded, "pasword"])
    assert ['names "pasword"' in result["reason"] for result in shop.load().values()] == [True, True]


def test_a_misspelt_column_stops_the_read_before_anything_is_stored(pg_shop):
    pg_shop.sql('CREATE TABLE staff AS SELECT 1 AS id, 2 AS "PassWord"; CREATE TABLE film AS SELECT 1 AS id;')
    for config, film_status in (
        ({"exclude_columns": ["pasword"]}, "failed"),
        # Values are masked by the name in bronze, which is pass_word.
        ({"pii_columns": ["PassWord"]}, "failed"),
        ({"exclude_columns": ["staff.pasword"]}, "succeeded"),
    ):
        pg_shop.configure("staff", "film", "gone", **config)
        results = pg_shop.load()
        assert "which is not a column" in results["staff"]["reason"] and results["film"]["status"] == film_status
        assert not list(pg_shop.project.warehouse.glob("raw/shop.staff/*/*"))

    # A run of one table accepts a column that only another table has.
    pg_shop.configure("film", "staff", exclude_columns=["password"], pii_columns=["pass_word"])
    pg_shop.spec["members"].pop()
    assert pg_shop.load()["film"]["status"] == "succeeded"


def test_an_excluded_column_takes_no_other_column_with_it(pg_shop):
    pg_shop.sql("CREATE TABLE item AS SELECT 1 AS id, 2 AS _id;")
    pg_shop.configure("item", exclude_columns=["id"])
    assert 'may mean any of "id", "_id"' in pg_shop.load()["item"]["reason"]
    pg_shop.configure("item", exclude_columns=["_id"])
    pg_shop.load()
    assert pg_shop.project.rows("bronze/shop/item", "id") == [(1,)]


def test_an_error_in_reading_the_password_fails_every_table(pg_shop):
    pg_shop.sql("CREATE TABLE a (id int); CREATE TABLE b (id int);")
    pg_shop.configure("a", "b")
    answers = iter([LakeError("Throttled.")])

    def secret(*_):
        if error := next(answers, None):
            raise error
        return PASSWORD

    assert [result["reason"] for result in pg_shop.load(secret=secret).values()] == ["Throttled."] * 2


def test_max_unchanged_days_alerts_only_if_no_table_has_changed(pg_shop):
    pg_shop.sql("CREATE TABLE steady AS SELECT 1 AS id; CREATE TABLE busy AS SELECT 1 AS id;")
    pg_shop.configure("steady", "busy", max_unchanged_days=2)

    def alerts(day):
        results = pg_shop.load(run_date=dt.date(2026, 1, day)).values()
        return [result["unchanged_since"] for result in results if "alert" in result]

    assert alerts(1) == []
    pg_shop.sql("UPDATE busy SET id = 2;")
    assert [alerts(5), alerts(7), alerts(8)] == [[], [], ["2026-01-05"]]


def test_a_table_that_is_truncated_or_replaced_after_the_snapshot_never_counts_as_empty(pg_shop, monkeypatch):
    pg_shop.sql("""CREATE TABLE reloaded AS SELECT 1 AS id; CREATE TABLE swapped AS SELECT 1 AS id;
        CREATE TABLE parts (id int) PARTITION BY LIST (id); CREATE TABLE part PARTITION OF parts DEFAULT;
        CREATE VIEW shown AS SELECT * FROM reloaded; CREATE TABLE steady AS SELECT 1 AS id;""")
    pg_shop.configure("reloaded", "swapped", "parts", "shown", "steady")
    export = postgres_snapshot._export_snapshot

    def then_reload(connection):
        statement = export(connection)
        pg_shop.sql("""TRUNCATE reloaded, part; INSERT INTO reloaded VALUES (1);
            DROP TABLE swapped; CREATE TABLE swapped AS SELECT 1 AS id;""")
        return statement

    monkeypatch.setattr(postgres_snapshot, "_export_snapshot", then_reload)
    *rewritten, steady = pg_shop.load().values()
    assert steady["status"] == "succeeded"
    assert ["was truncated, rewritten or replaced" in result["reason"] for result in rewritten] == [True] * 4


def test_mysql_gives_the_same_dump_for_a_table_among_others_as_for_the_table_alone(project, maria):
    shop = Shop(project, maria)
    values = {
        "double": "-1.2345678901234567e-300",
        "double(10,2)": "1.15",
        "float": "1.2345678",
        "int zerofill": "5",
        "bigint": "-9223372036854775808",
        "bigint unsigned": "~0",
        "tinyint(1)": "2",
        "bit(64)": "~0",
        "decimal(65,30)": "-1.5",
        "year": "2026",
        "date": "'0000-00-00'",
        "timestamp(6) NULL": "'2026-01-01 09:00:00.000001'",
        "time(3)": "'-838:59:58.5'",
        "char(5) CHARACTER SET latin1": "'é'",
        "varchar(9) COLLATE utf8mb4_bin": "'🙂 '",
        "longtext": "repeat('ü', 100000)",
        "enum('ok', 'so so')": "'ok'",
        "json": "'[1.10]'",
        "uuid": "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'",
        "binary(3)": "x'00ff'",
        "longblob": "repeat(x'ff00', 100000)",
        "point": "point(1, 2)",
    }
    shop.sql(f"""CREATE TABLE odd ({", ".join(f"c{number} {kind}" for number, kind in enumerate(values))});
        INSERT INTO odd VALUES ({", ".join(values.values())}), ({", ".join(["NULL"] * len(values))});
        CREATE TABLE other AS SELECT 'a' AS name, x'01' AS data; CREATE TABLE nothing (id int);""")
    shop.configure("odd")
    with shop.dump() as (alone,):
        assert alone.num_rows == 2
    shop.configure("other", "odd", "nothing")
    with shop.dump() as (other, among_others, nothing):
        assert among_others.to_pylist() == alone.to_pylist()
        assert among_others.schema.equals(alone.schema, check_metadata=True)
        assert (other.to_pylist(), nothing.num_rows) == ([{"name": "a", "data": b"\x01"}], 0)


def test_mysql_streams_the_tables_once_and_copies_nothing_to_a_temporary_table(project, maria):
    shop = Shop(project, maria)
    shop.sql("CREATE TABLE a AS SELECT seq AS id FROM seq_1_to_5000; CREATE TABLE b AS SELECT * FROM a;")
    shop.configure("a", "b")

    def counters():
        lines = maria.run("SHOW GLOBAL STATUS WHERE Variable_name IN ('Rows_sent', 'Handler_tmp_write')")
        return {name: int(value) for name, value in map(str.split, lines)}

    before = counters()
    with shop.dump() as tables:
        assert [table.num_rows for table in tables] == [5000, 5000]
    growth = {name: value - before[name] for name, value in counters().items()}
    assert growth["Rows_sent"] < 11_000 and growth["Handler_tmp_write"] < 2000, json.dumps(growth)
