"""Reads the jobs' tables through the catalog with Trino, which is Athena's engine."""

import datetime as dt
import json
import random
import re
import shutil

import boto3
import pytest

from fda_files import real_directory
from history_model import jan
from lake_project import CHECKOUT, REAL_DATA
from released import ReleasedProject
from runtime.spec import Run
from trino import TrinoError

pytestmark = pytest.mark.slow


def statuses(lake):
    return {item["id"]: item["status"] for item in json.loads(lake.lake("status", "--json"))["datasets"]}


def object_sizes(lake, folder):
    pages = boto3.resource("s3").Bucket(lake.warehouse.removeprefix("s3://")).objects.filter(Prefix=f"{folder}/")
    return {item.key: item.size for item in pages if not item.key.endswith("/")}


def directory():
    """Returns FDA's codes of 2015, or the same number of made-up codes if that file is missing."""
    if not REAL_DATA.exists():
        return {f"{number * 7:011}": f"Drug {number % 9000}\tMaker {number % 3000}" for number in range(103_792)}
    return {row["ELEVEN_DIGIT_NDC"]: f"{row['PROPRIETARYNAME']}\t{row['LABELERNAME']}" for row in real_directory()}


@pytest.mark.release
def test_look_ups_are_correct_in_a_new_table_and_in_a_released_table_after_maintenance(athena, released, tmp_path):
    lake, rows = athena("codes"), directory()
    lake.add("bronze/directory", source_url="s3://partner/none", delimiter="\t", quoting=False)
    history = {"source_datasets": ["directory"], "temporal_config": {"business_key": "code"}}
    lake.add("gold/new", **history)
    lake.add("gold/old", **history)
    lake.add("gold/plain", {"transform.sql": "SELECT code, name FROM directory"}, source_datasets=["directory"])
    lake.deploy()
    old, codes = ReleasedProject(released, lake), sorted(rows)
    changing = random.Random(15).sample(codes, 34)

    def load_bronze(release, day, changed):
        rows.update(dict.fromkeys(changed, f"Name of day {day}\tMaker"))
        lines = ["code\tname\tlabeler", *(f"{code}\t{rows[code]}" for code in codes)]
        (tmp_path / "directory.tsv").write_text("\n".join(lines), "utf-8")
        release.load("bronze/directory", date=jan(day), source=tmp_path / "directory.tsv")

    for day, changed in {1: [], 2: changing[:17], 3: changing[17:]}.items():
        # The released code cannot read the load log of a bronze table that the current code has loaded.
        load_bronze(old, day, changed)
        lake.load("gold/new", date=jan(day))
        datasets = ["gold/old"] if day == 2 else ["gold/old", "gold/plain"]
        old.load(*datasets, date=jan(day))
    span = f"code BETWEEN '{codes[45_000]}' AND '{codes[65_000]}'"
    queries = [f"SELECT * FROM {{table}} WHERE code = '{code}' AND status = 'current'" for code in changing]
    queries.append(f"SELECT version_id FROM {{table}} WHERE {span} AND status = 'current'")
    plain = [f"SELECT * FROM {{table}} WHERE {span}"]
    assert lake.wrong_answers("gold/new", queries) == []
    # The released tables must be misread, or this test would prove nothing.
    assert lake.wrong_answers("gold/old", queries[-8:]) and lake.wrong_answers("gold/plain", plain)
    new_bytes, old_bytes = (
        sum(size for key, size in object_sizes(lake, f"gold/{name}").items() if key.endswith(".parquet"))
        for name in ("new", "old")
    )
    assert new_bytes <= old_bytes * 1.005

    assert [statuses(lake)[f"gold/{name}"] for name in ("new", "old")] == ["ok", "needs maintenance"]
    assert "misread, with no error. Rewrite it with: lake maintain gold/old" in lake.refusal("gold/old", action="check")
    before, load_log = lake.table("gold/old").localCheckpoint(), object_sizes(lake, "gold/old/_loads")
    lake.load("gold/old", "gold/plain", action="maintain")
    after = lake.table("gold/old")
    assert (after.count(), after.exceptAll(before).count()) == (len(codes) + 34, 0)
    assert load_log.items() < object_sizes(lake, "gold/old/_loads").items()

    load_bronze(lake, 4, changing)
    assert [lake.load(name, date=jan(4))["warnings"] for name in ("gold/new", "gold/old", "gold/plain")] == [[]] * 3
    assert (lake.wrong_answers("gold/old", queries), lake.wrong_answers("gold/plain", plain)) == ([], [])
    assert set(statuses(lake).values()) == {"ok"}
    # This restores a version that has the old files.
    lake.load("gold/old", action="restore", to={"version": 2})
    assert lake.wrong_answers("gold/old", queries[-8:]) == []


# Each day changes and removes different keys. From the fifth day, there is one more column.
EVERY_TYPE = """
    SELECT id, concat('né ', v, '/', id % 5000) AS text, id % 2 = 0 AS flag, tinyint(id % 100) AS tiny,
        smallint(id % 30000) AS small, int(v) AS v, float(id / 4) AS real_number,
        if(id % 1000 = 7, double('NaN'), id / 3) AS ratio, CAST(id / 7 AS decimal(10, 2)) AS price,
        CAST(id AS decimal(38, 10)) * -1000000000000000 AS large, date_add(DATE '1500-01-01', int(id)) AS on_day,
        timestamp_millis(id * 100000001 - 5000000000000) AS moment,
        CAST(timestamp_micros(id) AS timestamp_ntz) AS clock,
        binary(string(id)) AS bytes, nullif(id % 3, 0) AS sparse, array(id, v, NULL) AS list, map('v', v) AS pairs,
        named_struct('a', id, 'b', named_struct('c', array(string(v)))) AS nested, md5(string(id)) AS wide {more}
    FROM (SELECT id, day, if(id % 997 = day OR id % 9973 = 1, day, 0) AS v FROM range(0, 110000, {id_step}, 1), days)
    WHERE id % 1009 != day
"""
KEYS = "1, 7, 19941, 29912, 59823, 60543, 99702, 99703, 99705, 100902, 109999"
TABLE_QUERIES = [
    f"SELECT * FROM {{table}} WHERE id IN ({KEYS})",
    "SELECT id, v FROM {table} WHERE id BETWEEN 45000 AND 65000",
    "SELECT nested.a, nested.b, v FROM {table} WHERE nested.a >= 99000",
    "SELECT id, v FROM {table} WHERE on_day > DATE '1750-01-01' AND sparse IS NULL",
    "SELECT id, v FROM {table} WHERE moment > TIMESTAMP '2100-01-01 00:00:00' AND price < 15000.5",
    "SELECT count(*) FROM {table}",
]
HISTORY_QUERIES = [
    *TABLE_QUERIES,
    "SELECT version_id FROM {table} WHERE id > 99000 AND status = 'current'",
    "SELECT status, count(*) FROM {table} GROUP BY status",
    *(
        f"SELECT id, v FROM {{table}} WHERE DATE '{jan(day)}' BETWEEN active_from AND active_to AND id > 90000"
        for day in (2, 4)
    ),
]


def add_days(lake):
    schema = {"days": {"day": {"target_name": "day", "type": "integer"}}}
    lake.add("bronze/days", {"day.csv": "day\n1"}, source_url="day.csv", column_schema=schema)


def test_every_type_reads_as_in_spark_in_a_history_with_deletion_vectors(athena):
    lake = athena("types")
    add_days(lake)
    # A third of the keys still exceeds Parquet's default page of 20,000 rows.
    sql = {"transform.sql": EVERY_TYPE.format(id_step=3, more="")}
    lake.add("gold/items", sql, source_datasets=["days"], temporal_config={"business_key": "id"})
    lake.deploy()
    for day in (1, 3):
        lake.write("bronze/days", "day.csv", f"day\n{day}")
        lake.load("bronze/days", "gold/items", date=jan(day))
    assert any("deletion_vector" in key for key in object_sizes(lake, "gold/items"))
    assert lake.wrong_answers("gold/items", HISTORY_QUERIES) == []


@pytest.mark.release
def test_every_type_reads_as_in_spark_through_a_tables_whole_life(athena):
    lake = athena("life")
    add_days(lake)
    sql = {"transform.sql": EVERY_TYPE.format(id_step=1, more="")}
    lake.add("silver/flat", sql, source_datasets=["days"])
    lake.add("gold/plain", sql, source_datasets=["days"])
    history = {"source_datasets": ["days"], "temporal_config": {"business_key": "id"}}
    lake.add("gold/items", sql, **history)
    lake.deploy()

    def load(day, *datasets):
        lake.write("bronze/days", "day.csv", f"day\n{day}")
        lake.load("bronze/days", "gold/items", *datasets, date=jan(day))

    def assert_trino_matches_spark(*more):
        assert lake.wrong_answers("gold/items", [*HISTORY_QUERIES, *more]) == []

    load(1, "gold/plain")
    load(3, "gold/plain", "silver/flat")
    assert_trino_matches_spark()
    assert (lake.wrong_answers("gold/plain", TABLE_QUERIES), lake.wrong_answers("silver/flat", TABLE_QUERIES)) == (
        [],
        [],
    )
    assert lake.wrong_answers("bronze/days", ["SELECT * FROM {table}"]) == []
    load(2)
    assert_trino_matches_spark()

    table = f"delta.`{lake.warehouse}/gold/items`"
    # These properties force an early checkpoint and several row groups per file, as in a larger table.
    properties = "'delta.checkpointInterval' = '2', 'parquet.block.size' = '1000000'"
    lake.spark.sql(f"ALTER TABLE {table} SET TBLPROPERTIES ({properties})")
    lake.write("gold/items", "transform.sql", EVERY_TYPE.format(id_step=1, more=", nullif(v, 0) AS added"))
    load(5)
    assert any(key.endswith("4.checkpoint.parquet") for key in object_sizes(lake, "gold/items/_delta_log"))
    assert_trino_matches_spark("SELECT id, added FROM {table} WHERE added IS NULL AND id > 99000")
    lake.load("gold/items", action="maintain")
    load(6)
    assert_trino_matches_spark()
    lake.load("gold/items", action="restore", to={"version": 2})
    assert_trino_matches_spark()

    lake.add("gold/items", sql, **history, catalog="crawler")
    load(4)
    detail = lake.spark.sql(f"DESCRIBE DETAIL {table}").first()
    assert "deletionVectors" not in detail.tableFeatures
    assert_trino_matches_spark()


@pytest.mark.usefixtures("interpreted")
def test_a_released_table_with_a_timestamp_ntz_is_repaired_and_can_change_its_columns(athena, released):
    lake = athena("clocks")
    lake.add("bronze/a", {"a.csv": "k\n1\n2"}, source_url="a.csv")
    clock = "TIMESTAMP_NTZ '2026-01-01 12:00:00' AS clock"
    lake.add("gold/clocks", {"transform.sql": f"SELECT k, {clock} FROM a"}, source_datasets=["a"])
    lake.deploy()
    ReleasedProject(released, lake).load("bronze/a", "gold/clocks")
    queries = ["SELECT k, count(*) FROM {table} GROUP BY k", "SELECT * FROM {table} WHERE clock > DATE '2026-01-01'"]
    with pytest.raises(TrinoError, match="Unable to parse"):
        lake.wrong_answers("gold/clocks", queries)
    assert "statistics of a timestamp_ntz" in lake.refusal("gold/clocks", action="check")
    lake.load("gold/clocks", action="maintain")
    assert lake.wrong_answers("gold/clocks", queries) == []
    for columns in (clock, "k AS renamed"):
        lake.write("gold/clocks", "transform.sql", f"SELECT {columns} FROM a")
        assert lake.load("gold/clocks")["warnings"] == []
        assert lake.wrong_answers("gold/clocks", ["SELECT DISTINCT * FROM {table}"]) == []


@pytest.mark.usefixtures("interpreted")
def test_a_history_gains_a_timestamp_ntz_and_a_struct(athena):
    lake = athena("gains")
    lake.add("bronze/a", {"a.csv": "k\n1\n2"}, source_url="a.csv")
    lake.add("gold/items", source_datasets=["a"], temporal_config={"business_key": "k"})
    lake.deploy()
    lake.load("bronze/a", "gold/items")
    added = "TIMESTAMP_NTZ '2026-01-01 12:00:00' AS clock, named_struct('z', 1) AS box"
    lake.write("gold/items", "transform.sql", f"SELECT k, {added} FROM a")
    assert lake.load("gold/items", date=jan(2))["changed"] == 2
    queries = ["SELECT * FROM {table}", "SELECT k FROM {table} WHERE clock > DATE '2026-01-01'"]
    assert lake.wrong_answers("gold/items", [*queries, "SELECT k FROM {table} WHERE box IS NULL"]) == []
    lake.load("gold/items", action="restore")
    assert lake.wrong_answers("gold/items", queries[:1]) == []
    assert lake.load("gold/items", date=jan(2))["warnings"] == []
    assert lake.wrong_answers("gold/items", queries) == []


@pytest.mark.usefixtures("interpreted")
def test_a_stream_reads_as_in_spark(athena, topic):
    lake = athena("stream")
    lake.add("bronze/events", kafka=topic.config, key_columns=["id"], partition_columns=["year", "kind"])
    lake.deploy()
    topic.send(*({"id": n, "kind": "a b/c" if n % 2 else None, "user": {"name": "x"}} for n in range(9)), b"not JSON")
    lake.load("bronze/events")
    topic.send({"id": 1, "kind": "new", "user": {"age": 7}, "tags": [{"a": 1.5}]})
    topic.send(None, key="2")
    lake.load("bronze/events")
    queries = ["SELECT * FROM {table}", "SELECT id FROM {table} WHERE kind = 'a b/c'"]
    assert lake.wrong_answers("bronze/events", queries) == []
    assert lake.trino.ask("SELECT record FROM stream_bronze.events_quarantine").rows == [["not JSON"]]


@pytest.mark.usefixtures("interpreted")
def test_a_load_on_s3_can_be_retried_with_the_same_run_id(athena):
    lake = athena("again")
    lake.add("bronze/a", {"first.csv": "k\n1", "second.csv": "k\n2"}, source_url="first.csv")
    lake.deploy()
    for name in ("second", "first", "first"):
        source = str(lake.folder / f"datasets/bronze/a/{name}.csv")
        result = lake.run_job(lake.spec("bronze/a"), Run(lake.warehouse, "same", dt.date(2026, 1, 1), source))
        assert result["status"] == "succeeded", result["reason"]
    assert [*object_sizes(lake, "raw/a/run_id=same")] == [
        f"raw/a/run_id=same/{name}" for name in ("_manifest.json", "first.csv")
    ]
    assert lake.trino.ask("SELECT k FROM again_bronze.a").rows == [["1"]]


def examples_in_the_docs():
    # The tutorial uses its own project, and package.slow.test.ts runs it.
    for page in [CHECKOUT / "README.md", *sorted({*CHECKOUT.glob("docs/*.md")} - {CHECKOUT / "docs/tutorial.md"})]:
        text = page.read_text()
        # A block that begins with a file's name is a transform, which is Spark's SQL.
        for block in re.findall(r"```sql\n(?!-- datasets/)(.*?)```", text, re.S):
            yield from re.split(r";?\n(?=SELECT)", block.strip())
        yield from re.findall(r'lake query [^"\n]*"(SELECT[^"]*)"', text)
        for condition in re.findall(r"^\|.*\| `([^`]*(?:active_from|status) [=A][^`]*)` \|$", text, re.M):
            yield f"SELECT * FROM pp_dw_gold.fda_all_ndcs WHERE {condition}"


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("with_rxnorm", [False, pytest.param(True, marks=pytest.mark.release)], ids=["FDA", "all"])
def test_saved_and_documented_queries_return_the_same_rows_in_trino_and_lake_query(athena, with_rxnorm):
    lake = athena("pp-dw")
    left_out = None if with_rxnorm else shutil.ignore_patterns("rx*", "drug-*")
    shutil.copytree(CHECKOUT / "datasets", lake.folder / "datasets", ignore=left_out)
    files = {"in/a.json": '[{"n": 1}, {"n": 2}]', "in/b.json": "[{"}
    lake.add("bronze/archive", files, incoming_files={"path": "in", "format": "json"})
    lake.deploy()
    for dataset in (spec["id"] for spec in json.loads(lake.lake("list", "--json"))):
        sample = next(lake.folder.glob(f"datasets/{dataset}/sample/2026-01-05"), None)
        lake.load(dataset, date=jan(3), source=sample)
    lake.load("silver/fda-all-ndc", date=jan(3), no_reuse=True)

    saved = [query["QueryString"] for query in lake.resources("Athena::NamedQuery")]
    examples = [sql for sql in examples_in_the_docs() if with_rxnorm or not re.search("rxn|rxclass|drug_class", sql)]
    assert len(saved) >= 4 and len(examples) >= 10
    for sql in [*saved, *examples]:
        if "TIMESTAMP AS OF" in sql or "table_changes(" in sql:
            # The docs say that Athena has neither. Trino supports time travel only by version.
            with pytest.raises(TrinoError, match=r"not support|mismatched input '\('"):
                lake.trino.ask(sql)
            continue
        rows = lake.trino.ask(sql).rows
        local = json.loads(lake.lake("query", sql, "--format", "json"))
        assert sorted(str(row[0]) for row in rows) == sorted(str(next(iter(row.values()))) for row in local), sql
        assert rows or "active_from = current_date" in sql, sql
