"""Runs the examples of docs/other-tools.md, and the join in docs/history.md, on real histories."""

import datetime as dt
import json
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import duckdb
import pytest

from medallion_lake import HistoryConfig, HistoryTable

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[1] / "docs"

SNAPSHOTS = {
    "2026-01-10": [("coffee", 20), ("milk", 3), ("tea", 10)],
    "2026-01-15": [("cocoa", 7), ("milk", 3), ("tea", 12)],
    "2026-01-20": [("cocoa", 7), ("coffee", 22), ("milk", 3), ("tea", 12)],
}
JOIN_HEADING = "Joining facts older than the first snapshot"


def section(page, heading):
    return (DOCS / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


def code_block(page, heading):
    (code,) = re.findall(r"```(?:python|sql)\n(.*?)```", section(page, heading), re.S)
    return code


def tables_in_join_section():
    """Returns the cells of the history's table and of the result's table, without their headers."""
    tables = re.findall(r"^\|---.*\n((?:\|.*\n)+)", section("history.md", JOIN_HEADING), re.M)
    return [[line.strip("| ").split(" | ") for line in table.splitlines()] for table in tables]


def in_order(rows):
    return sorted(rows, key=repr)


def snapshot(spark, date):
    # With one file, a load must flag the rows that it closes and leave the others in place.
    return spark.createDataFrame(SNAPSHOTS[date], "item_code string, price int").coalesce(1)


@pytest.fixture(scope="module")
def daily_history(spark, tmp_path_factory):
    path = tmp_path_factory.mktemp("daily") / "prices"
    table = HistoryTable(spark, str(path), HistoryConfig(business_key="item_code"))
    for date in SNAPSHOTS:
        table.load_snapshot(snapshot(spark, date), date)
    return path


@pytest.fixture(scope="module")
def timed_project(spark, tmp_path_factory):
    """Returns a folder whose gold/prices has the same snapshots at timestamp grain, each taken at 08:00."""
    folder = tmp_path_factory.mktemp("timed")
    config = HistoryConfig(business_key="item_code", grain="timestamp")
    snapshots = {f"{date} 08:00": snapshot(spark, date) for date in SNAPSHOTS}
    HistoryTable(spark, str(folder / ".lake/gold/prices"), config).load_snapshots(snapshots)
    return folder


@pytest.fixture
def prices(project, daily_history, monkeypatch):
    """Puts the history in a project as gold/prices, and makes that project the working directory."""
    project.add("bronze/prices", source_url="prices.csv")
    project.add("gold/prices", source_datasets=["bronze/prices"], temporal_config={"business_key": "item_code"})
    shutil.copytree(daily_history, project.warehouse / "gold/prices")
    monkeypatch.chdir(project.folder)
    return project.table("gold/prices")


def test_the_history_has_deletion_vectors_that_hide_rows(daily_history):
    live_files = {}
    for commit in sorted(daily_history.glob("_delta_log/*.json")):
        actions = [json.loads(line) for line in commit.read_text().splitlines()]
        for removed in (action["remove"] for action in actions if "remove" in action):
            del live_files[removed["path"]]
        live_files |= {action["add"]["path"]: action["add"] for action in actions if "add" in action}

    hidden = [file["deletionVector"]["cardinality"] for file in live_files.values() if file.get("deletionVector")]
    assert hidden == [2]  # These are the rows of coffee and tea that the second load closed.


def run_example(heading):
    variables = {}
    exec(code_block("other-tools.md", heading), variables)
    return variables["prices"]


def read_with_duckdb():
    # The extension comes from its wheel, so that DuckDB downloads nothing.
    wheel = Path(find_spec("duckdb_extension_delta").origin).parent
    duckdb.execute("SET autoinstall_known_extensions = false; SET TimeZone = 'UTC'")
    duckdb.load_extension(str(next(wheel.rglob("*.duckdb_extension"))))
    return run_example("DuckDB").to_arrow_table().to_pylist()


READERS = {
    "DuckDB": read_with_duckdb,
    "Polars": lambda: run_example("Polars").to_dicts(),
    "pandas": lambda: run_example("pandas").to_dict("records"),
}


@pytest.mark.parametrize("tool", READERS)
def test_the_example_reads_the_same_current_rows_as_spark(prices, tool):
    current = prices.filter("status = 'current'").sort("item_code").collect()
    # PySpark returns a timestamp in the machine's time zone, without saying so.
    expected = [row.asDict() | {"updated_at": row.updated_at.astimezone(dt.UTC)} for row in current]

    rows = sorted(READERS[tool](), key=lambda row: row["item_code"])

    assert rows == expected
    assert [(row["item_code"], row["price"]) for row in rows] == SNAPSHOTS["2026-01-20"]


@pytest.mark.parametrize(
    ("tool", "open_end"),
    [
        ("DuckDB", "9999-12-31T23:59:59.999Z"),
        ("Polars", "2262-04-11T23:47:16.854775Z"),
        ("pandas", "9999-12-31T23:59:59.999Z"),
    ],
)
def test_an_open_version_at_timestamp_grain_ends_as_the_page_says(timed_project, monkeypatch, tool, open_end):
    monkeypatch.chdir(timed_project)
    assert {row["active_to"] for row in READERS[tool]()} == {dt.datetime.fromisoformat(open_end)}


def test_the_page_shows_the_history_that_the_join_reads(prices):
    shown, _ = tables_in_join_section()
    rows = prices.select("item_code", "price", "active_from", "active_to").collect()
    assert sorted([str(value) for value in row] for row in rows) == shown


def documented_results():
    """Returns (item_code, sold_at, price, is_before_history) for each sale in the page's table."""
    _, results = tables_in_join_section()
    return [
        (item, f"{sold_at}:00", None if price == "NULL" else int(price), is_before == "true")
        for item, sold_at, _usual_price, price, is_before, _why in results
    ]


def sales_of(spark, results):
    sales = spark.createDataFrame([result[:2] for result in results], "item_code string, sold_at string")
    return sales.selectExpr("item_code", "timestamp(sold_at || 'Z') AS sold_at").coalesce(1)


def join_in_spark(spark, sql, sales, history):
    sales.createOrReplaceTempView("sales")
    history.createOrReplaceTempView("prices_history")
    try:
        joined = spark.sql(sql).selectExpr("item_code", "string(sold_at)", "price", "is_before_history")
        return in_order(map(tuple, joined.collect()))
    finally:
        spark.catalog.dropTempView("sales")
        spark.catalog.dropTempView("prices_history")


def join_in_lake_query(project, sql, sales):
    project.add("bronze/sales", source_url="sales.csv")
    sales.write.format("delta").save(str(project.warehouse / "bronze/sales"))
    # The first line is a comment, which the CLI would take for an option.
    sql = sql.partition("\n")[2]
    sql = sql.replace("FROM sales", "FROM pp_dw_bronze.sales").replace("prices_history", "pp_dw_gold.prices")
    return in_order(project.query(sql))


@pytest.mark.parametrize("engine", ["spark", "lake query"])
def test_the_join_prices_older_facts_at_day_grain(spark, project, prices, engine):
    sql, expected = code_block("history.md", JOIN_HEADING), documented_results()
    sales = sales_of(spark, expected)

    joined = join_in_spark(spark, sql, sales, prices) if engine == "spark" else join_in_lake_query(project, sql, sales)

    assert joined == in_order(expected)


def test_the_join_prices_older_facts_at_timestamp_grain(spark, timed_project):
    history = spark.read.format("delta").load(str(timed_project / ".lake/gold/prices"))
    old, new = re.search(r"replace `(CAST.*?)` with `(.*?)`", section("history.md", JOIN_HEADING)).groups()
    sql = code_block("history.md", JOIN_HEADING).replace(old, new)
    expected = [
        *documented_results(),
        ("tea", "2026-01-10 07:59:59", 10, True),
        ("tea", "2026-01-10 08:00:00", 10, False),
        # This time is after the end of one version, and before the start of the next.
        ("tea", "2026-01-15 07:59:59.9995", 10, False),
        ("tea", "2026-01-15 08:00:00", 12, False),
    ]

    joined = join_in_spark(spark, sql, sales_of(spark, expected), history)

    assert joined == in_order(expected)
