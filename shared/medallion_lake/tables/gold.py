"""Creates gold tables with the properties that they need, and prepares them for a MERGE."""

import json
from collections.abc import Mapping, Sequence

from delta import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.filesystem import Folder
from medallion_lake.session import with_settings
from medallion_lake.tables.columns import column, drop_constraints, quote_name, sql_table
from medallion_lake.tables.description import description_property
from medallion_lake.tables.layout import INDEXED_COLUMN_COUNT, one_page, writes_deletion_vectors
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.writer import COMMIT_SETTINGS

_INDEXED_COLUMN_NAMES = "delta.dataSkippingStatsColumns"
_INDEXED_TYPES = (T.NumericType, T.StringType, T.DateType, T.TimestampType)
_DEFAULT_INDEXED_COLUMNS = 32
_NTZ_FEATURE = {"delta.feature.timestampNtz": "supported"}


def create_gold(
    rows: DataFrame,
    path: str,
    deletion_vectors: bool,
    partitions: Sequence[str] = (),
    kept_properties: Mapping[str, str] | None = None,
) -> None:
    """
    Creates or replaces a table, with its rows and properties in one commit. `DataFrameWriter.save` cannot do this,
    because it accepts only Delta's own properties.
    """
    properties = {**(kept_properties or {}), **one_page(rows.schema), **description_property()}
    properties |= {"delta.enableChangeDataFeed": "true", "delta.enableDeletionVectors": str(deletion_vectors).lower()}
    has_ntz = "timestamp_ntz" in rows.schema.simpleString()
    # Delta enables the feature automatically only for a new table, and not for a replaced table.
    if has_ntz:
        properties |= _NTZ_FEATURE
    if has_ntz or properties.get(INDEXED_COLUMN_COUNT) == "0":
        properties |= _statistics_properties(rows.schema, partitions)
    writer = rows.writeTo(sql_table(Folder(rows.sparkSession, path).qualified)).using("delta")
    for name, value in properties.items():
        if value:
            writer = writer.tableProperty(name, value)
    if partitions:
        writer = writer.partitionedBy(*map(column, partitions))
    # `create` would refuse the folder, because it already holds the load log.
    writer.createOrReplace()


def get_table_properties(table: DeltaTable) -> dict[str, str]:
    """Returns the properties, with the description under "comment". `DeltaTable.detail` would cost a Spark job."""
    metadata = table._jdt.deltaLog().unsafeVolatileSnapshot().metadata()
    return {**json.loads(metadata.json())["metaData"]["configuration"], "comment": metadata.description() or ""}


def get_partition_columns(table: DeltaTable) -> list[str]:
    """Returns the partition columns. `DeltaTable.detail` would cost a Spark job."""
    metadata = table._jdt.deltaLog().unsafeVolatileSnapshot().metadata()
    return list(json.loads(metadata.json())["metaData"]["partitionColumns"])


def holds_history(load_log: LoadLog) -> bool:
    """
    Returns whether the table is a history. Without a load log, this relies on the partitions: no other gold table has
    any.
    """
    if load_log.last:
        return bool(load_log.last.business_key)
    return bool(load_log.table and get_partition_columns(load_log.table) == ["status"])


def prepare_for_merge(load_log: LoadLog, path: str, new_schema: T.StructType, partitions: Sequence[str]) -> LoadLog:
    """
    Makes the schema changes that a MERGE cannot make, in commits that change no row. Returns the updated load log.
    """
    if not load_log.table:
        return load_log
    stored = load_log.table.toDF()
    # An earlier release copied a source's length limits, and ALTER TABLE cannot remove them from nested fields.
    has_length_limits = "__CHAR_VARCHAR_TYPE_STRING" in stored.schema.json()
    gains_ntz = "timestamp_ntz" in new_schema.simpleString() and "timestamp_ntz" not in stored.schema.simpleString()
    if not (has_length_limits or gains_ntz):
        return load_log
    load_log.save()
    spark = stored.sparkSession
    if has_length_limits:
        properties = get_table_properties(load_log.table)
        with with_settings(spark, COMMIT_SETTINGS):
            create_gold(drop_constraints(stored), path, writes_deletion_vectors(properties), partitions, properties)
    if gains_ntz:
        statistics = _statistics_properties(stored.schema, partitions)
        alter_table(spark, path, set_properties_clause(_NTZ_FEATURE | statistics))
    return LoadLog(spark, path)


def set_properties_clause(properties: Mapping[str, str]) -> str:
    pairs = (f"{quote_string(name)} = {quote_string(value)}" for name, value in properties.items())
    return f"SET TBLPROPERTIES ({', '.join(pairs)})"


def quote_string(text: str) -> str:
    """Returns a string literal for ALTER TABLE, which does not accept the expression that `text_literal` returns."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def alter_table(spark: SparkSession, path: str, clause: str) -> None:
    with with_settings(spark, {**COMMIT_SETTINGS, "spark.sql.variable.substitute": "false"}):
        spark.sql(f"ALTER TABLE {sql_table(Folder(spark, path).qualified)} {clause}")


def _statistics_properties(schema: T.StructType, partitions: Sequence[str]) -> dict[str, str]:
    """
    Returns properties that leave timestamp_ntz columns out of the statistics. Trino cannot parse their minimum and
    maximum as Delta writes them, and fails the query.
    """
    names = [
        quote_name(field.name)
        for field in schema
        if isinstance(field.dataType, _INDEXED_TYPES) and field.name not in partitions
    ]
    return {INDEXED_COLUMN_COUNT: "0", _INDEXED_COLUMN_NAMES: ",".join(names[:_DEFAULT_INDEXED_COLUMNS])}
