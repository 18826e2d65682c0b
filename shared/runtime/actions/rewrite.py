"""Writing a table's files anew, with the same rows: to be quick, or to be read right by Athena."""

from delta import DeltaTable
from pyspark.sql import SparkSession

from medallion_lake.session import with_settings
from medallion_lake.tables import layout
from medallion_lake.tables.columns import quoted, sql_table
from medallion_lake.tables.gold import alter, create_gold, setting
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import COMMIT_SETTINGS
from runtime.spec import JobSpec


def flaw_of(spark: SparkSession, spec: JobSpec, path: str) -> str | None:
    """Of a table that exists."""
    properties = {row["key"]: row["value"] for row in spark.sql(f"SHOW TBLPROPERTIES {sql_table(path)}").collect()}
    return layout.flaw(properties, spec["write"])


def flaw_words(spec: JobSpec, name: str, flaw: str) -> str:
    return f"{name} {flaw}. Rewrite it with: lake maintain {spec['id']}"


def key_of(spec: JobSpec, entry: Entry | None) -> list[str]:
    """A history's is that of its load in force, since config may already have a new name for it."""
    if entry and spec["write"]["mode"] == "stream":
        return spec["write"]["key_columns"]
    return (entry and entry.business_key) or []


def cure(spark: SparkSession, path: str, key: list[str], flaw: str) -> None:
    """The last commit is the one that ends the flaw, so a cure that was cut short is simply done again."""
    pages = layout.one_page(DeltaTable.forPath(spark, path).toDF().schema)
    with with_settings(spark, COMMIT_SETTINGS | pages):
        if flaw == layout.PAGES:
            optimize(spark, path, key, every_file=True)
            alter(spark, path, setting(pages))
        else:
            _make_anew(spark, path, keeps_vectors=flaw != layout.VECTORS)


def optimize(spark: SparkSession, path: str, key: list[str], every_file: bool = False) -> None:
    table = DeltaTable.forPath(spark, path)
    detail = table.detail().collect()[0]
    partitions = [name.lower() for name in detail["partitionColumns"]]
    if not detail["numFiles"]:
        return
    if order := [quoted(name) for name in key if name.lower() not in partitions]:
        # Several files, so that a look-up reads one of them and a load reads them side by side.
        size = min(max(detail["sizeInBytes"] // 4, 4 << 20), 256 << 20)
        settings = {
            "spark.databricks.delta.optimize.maxFileSize": str(size),
            "spark.databricks.io.skipping.mdc.sortWithinFiles": "true",
            # Delta keeps no statistics for some types of key, and would refuse to order by those.
            "spark.databricks.delta.optimize.zorder.checkStatsCollection.enabled": "false",
        }
        with with_settings(spark, settings):
            spark.sql(f"OPTIMIZE {sql_table(path)} ZORDER BY ({', '.join(order)})")
    elif every_file:
        table.toDF().write.format("delta").mode("overwrite").option("dataChange", "false").save(path)
    else:
        spark.sql(f"OPTIMIZE {sql_table(path)}")
        if "deletionVectors" in detail["tableFeatures"]:
            # Compaction passes over a partition's only file, whatever has been deleted from it.
            spark.sql(f"REORG TABLE {sql_table(path)} APPLY (PURGE)")


def _make_anew(spark: SparkSession, path: str, keeps_vectors: bool) -> None:
    """Delta 3.3 cannot drop deletion vectors from a protocol. Replacing the table can, back to what crawlers read."""
    table = DeltaTable.forPath(spark, path)
    spark.sql(f"REORG TABLE {sql_table(path)} APPLY (PURGE)")
    # No reader is to start from a checkpoint that holds a vector, or from the protocol that had them.
    table._jdt.deltaLog().checkpoint()
    detail = table.detail().collect()[0]
    vectors = keeps_vectors and layout.makes_vectors(detail["properties"])
    with with_settings(spark, {"spark.databricks.delta.replace.protocolDowngradeAllowed": "true"}):
        create_gold(table.toDF(), path, vectors, detail["partitionColumns"], detail["properties"])
    table._jdt.deltaLog().checkpoint()
