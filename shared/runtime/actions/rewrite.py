"""Rewrites a table's files without changing any row, either for speed or so that Athena reads the table correctly."""

from delta import DeltaTable
from pyspark.sql import SparkSession

from medallion_lake.session import with_settings
from medallion_lake.tables import layout
from medallion_lake.tables.columns import quote_name, sql_table
from medallion_lake.tables.gold import alter_table, create_gold, set_properties_clause
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import COMMIT_SETTINGS
from runtime.spec import JobSpec


def read_layout_issue(spark: SparkSession, spec: JobSpec, path: str) -> str | None:
    """Returns the table's layout issue, or None. The table must exist."""
    properties = {row["key"]: row["value"] for row in spark.sql(f"SHOW TBLPROPERTIES {sql_table(path)}").collect()}
    return layout.find_layout_issue(properties, spec["write"])


def describe_layout_issue(spec: JobSpec, name: str, issue: str) -> str:
    return f"{name} {issue}. Rewrite it with: lake maintain {spec['id']}"


def key_columns_of(spec: JobSpec, entry: Entry | None) -> list[str]:
    """Returns the table's key. A history's key comes from the entry, because the config may have renamed it since."""
    if entry and spec["write"]["mode"] == "stream":
        return spec["write"]["key_columns"]
    return entry.business_key if entry and entry.business_key else []


def repair_layout(spark: SparkSession, path: str, key: list[str], issue: str) -> None:
    """Repairs a layout issue. Only the last commit clears the issue, so an interrupted repair is simply run again."""
    page_settings = layout.one_page(DeltaTable.forPath(spark, path).toDF().schema)
    with with_settings(spark, COMMIT_SETTINGS | page_settings):
        if issue == layout.MULTIPLE_PAGES:
            optimize(spark, path, key, every_file=True)
            alter_table(spark, path, set_properties_clause(page_settings))
        else:
            _replace_table(spark, path, keep_vectors=issue != layout.UNWANTED_DELETION_VECTORS)


def optimize(spark: SparkSession, path: str, key: list[str], *, every_file: bool = False) -> None:
    table = DeltaTable.forPath(spark, path)
    detail = table.detail().collect()[0]
    partitions = [name.lower() for name in detail["partitionColumns"]]
    if not detail["numFiles"]:
        return
    if order := [quote_name(name) for name in key if name.lower() not in partitions]:
        # Aim for several files, so that a lookup reads only one file and a load reads the files in parallel.
        size = min(max(detail["sizeInBytes"] // 4, 4 << 20), 256 << 20)
        settings = {
            "spark.databricks.delta.optimize.maxFileSize": str(size),
            "spark.databricks.io.skipping.mdc.sortWithinFiles": "true",
            # Delta keeps no statistics for some key types, and would refuse to Z-order by such a key.
            "spark.databricks.delta.optimize.zorder.checkStatsCollection.enabled": "false",
        }
        with with_settings(spark, settings):
            spark.sql(f"OPTIMIZE {sql_table(path)} ZORDER BY ({', '.join(order)})")
    elif every_file:
        table.toDF().write.format("delta").mode("overwrite").option("dataChange", "false").save(path)
    else:
        spark.sql(f"OPTIMIZE {sql_table(path)}")
        if "deletionVectors" in detail["tableFeatures"]:
            # Compaction skips a partition that has only one file, however many of its rows were deleted.
            spark.sql(f"REORG TABLE {sql_table(path)} APPLY (PURGE)")


def _replace_table(spark: SparkSession, path: str, keep_vectors: bool) -> None:
    """
    Replaces the table with its own rows. Delta 3.3 has no other way to drop deletion vectors from the protocol and
    return to a protocol version that Glue crawlers can read.
    """
    table = DeltaTable.forPath(spark, path)
    spark.sql(f"REORG TABLE {sql_table(path)} APPLY (PURGE)")
    # No reader may start from a checkpoint that holds a deletion vector, or that has the old protocol.
    table._jdt.deltaLog().checkpoint()
    detail = table.detail().collect()[0]
    use_vectors = keep_vectors and layout.writes_deletion_vectors(detail["properties"])
    with with_settings(spark, {"spark.databricks.delta.replace.protocolDowngradeAllowed": "true"}):
        create_gold(table.toDF(), path, use_vectors, detail["partitionColumns"], detail["properties"])
    table._jdt.deltaLog().checkpoint()
