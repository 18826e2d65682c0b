import json
import re
from functools import cache

import duckdb
import pytest

from athena_cases import read_case_groups, run_case_group, write_items
from local.query.__main__ import answer
from local.query.duckdb_connection import connect
from local.query.engine import run_query


@pytest.fixture(scope="module", autouse=True)
def one_connection():
    """Shares one connection between the tests, because connecting takes thirty times as long as a query."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("local.query.engine.connect", cache(connect))
        yield


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    folder = tmp_path_factory.mktemp("items")
    write_items(folder)

    def format_cell(cell, column):
        return cell if cell is not None and column["kind"] != "text" else json.dumps(cell, ensure_ascii=False)

    def ask(sql):
        parts = list(
            answer(sql, [{"dataset": "gold/items", "database": "db", "name": "items", "location": str(folder)}])
        )
        if "error" in parts[-1]:
            return parts[-1]["error"]
        columns = parts[0]["columns"]
        rows = [list(map(format_cell, row, columns)) for part in parts[1:] for row in part["rows"]]
        return [column["name"] for column in columns], rows

    return ask


@pytest.mark.parametrize("group", read_case_groups(), ids=lambda group: group.title)
def test_results_match_trino_except_for_known_differences(ask, group):
    found, expected = run_case_group(group, ask), {case.sql: case.here or case.expected for case in group.cases}
    for sql, wanted in expected.items():
        if wanted.startswith("error: ") and re.match(f"error: .*{re.escape(wanted[7:])}", found[sql]):
            found[sql] = wanted
    assert found == expected


@pytest.fixture(scope="module")
def query(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("query") / "it's 100%20 here"
    spark.sql("""
        SELECT * FROM VALUES
        ('007', 7, DATE '2026-01-31', TIMESTAMP '2026-01-31 23:59:59.5Z', 1.50), (NULL, 2, NULL, NULL, NULL)
        AS t(code, `order`, day, at, price)
    """).write.format("delta").save(str(folder))
    tables = [
        {"dataset": "gold/items", "database": "db", "name": "items", "location": str(folder)},
        {"dataset": "gold/unloaded", "database": "db", "name": "unloaded", "location": str(folder / "none")},
    ]

    def query(sql):
        parts = list(answer(sql, tables))
        if "error" in parts[-1]:
            return parts[-1]["error"]
        return [
            [column["name"] for column in parts[0]["columns"]],
            *(list(row) for part in parts[1:] for row in part["rows"]),
        ]

    return query


def test_values_are_exact_text_and_columns_have_athenas_names(query):
    assert query(
        'SELECT code, "order", "at", price, 9223372036854775807, ARRAY[1] AS a, code FROM DB.Items ORDER BY code;'
    ) == [
        ["code", "order", "at", "price", "_col4", "a", "code"],
        ["007", "7", "2026-01-31 23:59:59.5", "1.50", "9223372036854775807", "[1]", "007"],
        [None, "2", None, None, "9223372036854775807", "[1]", None],
    ]


def test_joins_unions_and_named_subqueries(query):
    sql = """WITH one AS (SELECT code FROM awsdatacatalog.db.items WHERE "order" = 7)
        SELECT count(*) FROM one JOIN db.items AS i USING (code) UNION ALL SELECT count(*) FROM db.items ORDER BY 1"""
    assert query(sql) == [["_col0"], ["1"], ["2"]]
    assert query("SELECT x FROM UNNEST(ARRAY[1]) AS t(x) WHERE false") == [["x"]]


def test_the_tables_can_be_listed_and_described(query):
    assert query("SHOW TABLES")[1:] == [["db.items"], ["db.unloaded"]]
    assert query("show tables in db")[1:] == [["items"], ["unloaded"]]
    assert query("SHOW DATABASES")[1:] == [["db"]]
    assert [row[1] for row in query("DESCRIBE db.items")[1:]] == ["string", "int", "date", "timestamp", "decimal(3, 2)"]


@pytest.mark.parametrize(
    ("sql", "names"),
    [
        ("SHOW TABLES FROM `db`; -- all", ["items", "unloaded"]),
        ("SHOW TABLES IN awsdatacatalog.db '*load*'", ["unloaded"]),
        ("SHOW TABLES IN db 'x|it.*'", ["items"]),
        ("SHOW TABLES IN db LIKE 'IT%'", ["items"]),
        ("SHOW TABLES 'item'", []),
        ("SHOW SCHEMAS LIKE 'd*'", ["db"]),
        ("SHOW DATABASES LIKE 'x*'", []),
        ("SHOW COLUMNS IN items FROM db", ["code", "order", "day", "at", "price"]),
        ('/* which? */ DESC "db"."items"', ["code", "order", "day", "at", "price"]),
        ("SELECT table_name FROM information_schema.tables ORDER BY 1", ["items", "unloaded"]),
        ("SELECT DISTINCT columns.table_name FROM information_schema.columns", ["items"]),
    ],
)
def test_show_and_describe_accept_athenas_syntax(query, sql, names):
    assert [row[0] for row in query(sql)[1:]] == names


def test_the_time_of_a_version_may_be_computed(query):
    sql = "SELECT count(*) FROM db.items FOR TIMESTAMP AS OF date_add('day', {}, now())"
    assert query(sql.format(1))[1:] == [["2"]]
    assert "The oldest version of db.items" in query(sql.format(-1))


def test_a_random_argument_is_drawn_once(query):
    sql = "SELECT DISTINCT substr('ab', random(2), 1) AS s FROM UNNEST(sequence(1, 200)) AS t(n) ORDER BY 1"
    assert query(sql)[1:] == [[""], ["a"]]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT * FROM db.items WHERE day = '2026-01-31'", "cannot compare text with a date"),
        ("SELECT * FROM db.items WHERE '2026-01-31' BETWEEN day AND day", "DATE '2026-01-31'"),
        ("SELECT * FROM db.items WHERE code IN (7)", "cannot compare text with a number"),
        ("SELECT * FROM items", "There is no table items. Did you mean db.items?"),
        ("SELECT * FROM db.itmes", "Did you mean db.items?"),
        ("SELECT * FROM db.unloaded", "lake run gold/unloaded"),
        ("SELECT cod FROM db.items", '"cod" not found'),
        ("SELECT * FROM db.items WHERE (", "syntax error on line 1"),
        ("SELECT 'open", "never closed"),
        ("SELECT 1; SELECT 2", "one SQL statement"),
        ("", "one SQL statement"),
        ("EXPLAIN SELECT 1", "DuckDB's plan"),
        ("SHOW CREATE TABLE db.items", "Run other statements with --env"),
        ("SHOW TABLES IN bd", "There is no database bd. There are: db."),
        ("SHOW TABLES IN db '('", "not a pattern"),
        ("DESCRIBE items", "Did you mean db.items?"),
        ("SELECT * FROM information_schema.views", "has schemata, tables, columns"),
        ("SELECT * FROM db.items WHERE substr(code, 1, 1) = 0", "cannot compare text with a number"),
        ("SELECT substr('a')", "substr"),
        ("SELECT element_at(ARRAY[1])", "two arguments"),
        ("SELECT map_filter(MAP(), 1)", "needs a lambda"),
        ("DELETE FROM db.items", "only reads"),
        ("SELECT CAST(code || 'x' AS integer) FROM db.items", "'007x'"),
    ],
)
def test_an_invalid_query_gets_a_clear_error(query, sql, message):
    assert message in query(sql)


def test_a_query_that_another_thread_interrupts_reports_its_own_error(monkeypatch):
    """DuckDB loses that race only rarely, so the first attempt is made to lose it."""

    def interrupted_unless_single_threaded(*arguments, threads=None):
        if threads != 1:
            raise duckdb.InterruptException("INTERRUPT Error: Interrupted!")
        return run_query(*arguments, threads=threads)

    monkeypatch.setattr("local.query.__main__.run_query", interrupted_unless_single_threaded)
    (message,) = answer("SELECT 1 / (2 - a) FROM UNNEST(sequence(1, 3)) AS t(a)", [])
    assert "Division by zero" in message["error"]
