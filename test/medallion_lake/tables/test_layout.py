"""Tests the file layout that Athena needs on extreme tables. test_athena.py shows why the layout is needed."""

import json
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from history_model import History, expected_history, jan
from kills import spark_environment
from lake_project import CHECKOUT
from medallion_lake.tables.layout import find_layout_issue

pytestmark = pytest.mark.slow

WRITER = """
import sys
from pyspark.sql import SparkSession
from medallion_lake.tables.gold import create_gold

spark = SparkSession.builder.config("spark.sql.parquet.compression.codec", "zstd").getOrCreate()
shapes = {
    "wide": (10_000, [f"xxhash64(id, {n}) % {10 ** (1 + n % 12)} AS c{n}" for n in range(1000)]),
    # Short values, and then long ones that compress well.
    "long": (33_000, ["id", "repeat(md5(string(id)), if(id < 30000, 1, 4000)) AS text"]),
}
for name, (rows, columns) in shapes.items():
    create_gold(spark.range(0, rows, 1, 1).selectExpr(*columns), f"{sys.argv[1]}/{name}", True)
"""


def page_counts(spark, folder):
    """Returns, for each row group, the highest number of pages in any column."""
    parquet, counts = spark._jvm.org.apache.parquet.hadoop, []
    for file in folder.rglob("part-*.parquet"):
        path = spark._jvm.org.apache.hadoop.fs.Path(str(file))
        reader = parquet.ParquetFileReader.open(spark._jsc.hadoopConfiguration(), path)
        for group in reader.getRowGroups():
            counts.append(max(reader.readOffsetIndex(chunk).getPageCount() for chunk in group.getColumns()))
        reader.close()
    return counts


def test_a_wide_table_and_long_values_keep_to_one_page_in_a_small_heap(spark, tmp_path):
    environment = spark_environment({"spark.driver.memory": "1g"})
    subprocess.run([sys.executable, "-c", WRITER, tmp_path], env=environment, check=True)
    for counts in (page_counts(spark, tmp_path / "wide"), page_counts(spark, tmp_path / "long")):
        assert len(counts) > 2 and set(counts) == {1}


def test_a_manual_optimize_keeps_the_layout(spark, history):
    history.apply(spark.range(0, 45_000, 1, 1).selectExpr("string(id) AS k", "'a' AS v"), "2026-01-01")
    history.sql("OPTIMIZE {table} ZORDER BY (k)")
    assert page_counts(spark, history.path) == [1, 1]


def test_the_recipe_in_the_docs_repairs_a_table_that_the_library_wrote(spark, history):
    rows = spark.range(0, 45_000, 1, 1).selectExpr("string(id) AS version_id")
    rows.write.format("delta").option("delta.enableDeletionVectors", "true").save(str(history.path))
    assert page_counts(spark, history.path) == [3]
    (recipe,) = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/athena.md").read_text(), re.S)
    exec(recipe, {"spark": spark, "path": str(history.path)})
    assert sorted(page_counts(spark, history.path)) == [1, 3]
    assert find_layout_issue(dict(history.sql("SHOW TBLPROPERTIES {table}").collect()), {}) is None


@pytest.fixture(scope="class")
def switch(class_project, class_interpreted):
    """Switches a history of two days to a crawler, and records the table after a load, a restore and another load."""
    project, seen = class_project, SimpleNamespace(after={})
    config = {"source_datasets": ["a"], "temporal_config": {"business_key": "k"}, "pii_columns": ["v"]}
    project.add("bronze/a", source_url="a.csv")
    project.add("gold/items", **config)
    gold = History(project.spark, project.warehouse / "gold/items")

    def load(day):
        project.write("bronze/a", "a.csv", f"k,v\n1,a\n2,{day}")
        project.load("bronze/a", "gold/items", date=jan(day))

    def status():
        return json.loads(project.lake("status", "gold/items", "--json"))["datasets"][0]["status"]

    def table_state():
        return SimpleNamespace(
            detail=gold.sql("DESCRIBE DETAIL {table}").first(),
            status=status(),
            schema=gold.table().schema,
            rows=gold.rows(),
            count_csv=project.lake("query", "SELECT count(*) FROM pp_dw_gold.items", "--format", "csv"),
        )

    load(1)
    load(3)
    project.add("gold/items", **config, catalog="crawler")
    seen.status_before_load = status()
    seen.check_error = project.refusal("gold/items", action="check")
    load(2)
    seen.after["late load"] = table_state()
    project.load("gold/items", action="restore", to={"version": 1})
    seen.after["restore"] = table_state()
    load(4)
    seen.after["next load"] = table_state()
    return seen


DAYS_AFTER_STEP = {"late load": [1, 2, 3], "restore": [1, 3], "next load": [1, 3, 4]}
each_step = pytest.mark.parametrize("step", list(DAYS_AFTER_STEP))


class TestSwitchingToACrawler:
    def test_the_table_needs_maintenance_until_the_next_load(self, switch):
        assert switch.status_before_load == "needs maintenance"
        assert "no longer wanted" in switch.check_error

    @each_step
    def test_no_deletion_vector_is_left(self, switch, step):
        assert (switch.after[step].detail.minReaderVersion, switch.after[step].status) == (1, "ok")

    @each_step
    def test_the_table_keeps_its_partitions_and_column_comments(self, switch, step):
        assert switch.after[step].detail.partitionColumns == ["status"]
        assert switch.after[step].schema["v"].metadata["comment"] == "pii: personal data"

    @each_step
    def test_spark_and_the_query_command_read_the_whole_history(self, switch, step):
        days = DAYS_AFTER_STEP[step]
        assert switch.after[step].rows == expected_history({jan(day): {"1": "a", "2": str(day)} for day in days})
        assert switch.after[step].count_csv.split()[1:] == [str(len(days) + 1)]
