"""Making a gold table with the properties that it needs, and readying one for new rows."""

import json
from collections.abc import Mapping, Sequence

from delta import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.filesystem import Folder
from medallion_lake.session import with_settings
from medallion_lake.tables.columns import column, quoted, sql_table, unconstrained
from medallion_lake.tables.description import description_property
from medallion_lake.tables.layout import STATISTICS_BY_PLACE, makes_vectors, one_page
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.writer import COMMIT_SETTINGS

_STATISTICS_BY_NAME = "delta.dataSkippingStatsColumns"
_ORDERED = (T.NumericType, T.StringType, T.DateType, T.TimestampType)
_DELTAS_DEFAULT = 32
_NTZ_FEATURE = {"delta.feature.timestampNtz": "supported"}


def create_gold(
    rows: DataFrame,
    path: str,
    deletion_vectors: bool,
    partitions: Sequence[str] = (),
    kept_properties: Mapping[str, str] | None = None,
) -> None:
    """Rows and properties in one commit, in place of any table that is there. `save` takes Delta's properties alone."""
    properties = {**(kept_properties or {}), **one_page(rows.schema), **description_property()}
    properties |= {"delta.enableChangeDataFeed": "true", "delta.enableDeletionVectors": str(deletion_vectors).lower()}
    has_ntz = "timestamp_ntz" in rows.schema.simpleString()
    # Delta turns the feature on by itself only for a new table.
    properties |= _NTZ_FEATURE if has_ntz else {}
    if has_ntz or properties.get(STATISTICS_BY_PLACE) == "0":
        properties |= _named_statistics(rows.schema, partitions)
    writer = rows.writeTo(sql_table(Folder(rows.sparkSession, path).qualified)).using("delta")
    for name, value in properties.items():
        writer = writer.tableProperty(name, value) if value else writer
    # `create` refuses a folder that holds the record of loads.
    (writer.partitionedBy(*map(column, partitions)) if partitions else writer).createOrReplace()


def properties_of(table: DeltaTable) -> dict[str, str]:
    """With its description, under "comment". `detail` would cost a Spark job."""
    metadata = table._jdt.deltaLog().unsafeVolatileSnapshot().metadata()
    return {**json.loads(metadata.json())["metaData"]["configuration"], "comment": metadata.description() or ""}


def partitions_of(table: DeltaTable) -> list[str]:
    """`detail` would cost a Spark job."""
    metadata = table._jdt.deltaLog().unsafeVolatileSnapshot().metadata()
    return list(json.loads(metadata.json())["metaData"]["partitionColumns"])


def holds_history(record: LoadRecord) -> bool:
    """Where the load log is lost, the layout tells: a history is the only gold table that has partitions."""
    if record.last:
        return bool(record.last.business_key)
    return bool(record.table and partitions_of(record.table) == ["status"])


def ready_for(record: LoadRecord, path: str, wanted: T.StructType, partitions: Sequence[str]) -> LoadRecord:
    """Does what a MERGE cannot, in commits that change no row. Returns the record as it is afterwards."""
    if not record.table:
        return record
    stored = record.table.toDF()
    # An earlier release took over a source's length limits, which ALTER TABLE cannot lift from nested values.
    is_limited = "__CHAR_VARCHAR_TYPE_STRING" in stored.schema.json()
    gains_ntz = "timestamp_ntz" in wanted.simpleString() and "timestamp_ntz" not in stored.schema.simpleString()
    if not (is_limited or gains_ntz):
        return record
    record.save()
    spark = stored.sparkSession
    if is_limited:
        properties = properties_of(record.table)
        with with_settings(spark, COMMIT_SETTINGS):
            create_gold(unconstrained(stored), path, makes_vectors(properties), partitions, properties)
    if gains_ntz:
        statistics = _named_statistics(stored.schema, partitions)
        alter(spark, path, setting(_NTZ_FEATURE | statistics))
    return LoadRecord(spark, path)


def setting(properties: Mapping[str, str]) -> str:
    pairs = (f"{string_token(name)} = {string_token(value)}" for name, value in properties.items())
    return f"SET TBLPROPERTIES ({', '.join(pairs)})"


def string_token(text: str) -> str:
    """For a clause of `alter`, which takes no expression such as `text_literal` gives."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def alter(spark: SparkSession, path: str, clause: str) -> None:
    with with_settings(spark, {**COMMIT_SETTINGS, "spark.sql.variable.substitute": "false"}):
        spark.sql(f"ALTER TABLE {sql_table(Folder(spark, path).qualified)} {clause}")


def _named_statistics(schema: T.StructType, partitions: Sequence[str]) -> dict[str, str]:
    """Trino cannot parse the least and greatest timestamp_ntz as Delta writes them, and fails the query."""
    names = [quoted(it.name) for it in schema if isinstance(it.dataType, _ORDERED) and it.name not in partitions]
    return {STATISTICS_BY_PLACE: "0", _STATISTICS_BY_NAME: ",".join(names[:_DELTAS_DEFAULT])}
