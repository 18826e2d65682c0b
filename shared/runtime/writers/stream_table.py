"""Appends or upserts one batch of a stream, and records the stream's position in the load log with the commit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from delta import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, stream_type_change_error
from medallion_lake.session import with_settings
from medallion_lake.tables.columns import column, drop_constraints, require_storable, sql_table, without_timestamp_ntz
from medallion_lake.tables.gold import create_gold, get_partition_columns, get_table_properties
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.type_widening import describe_widening, wider_type
from medallion_lake.tables.writer import COMMIT_SETTINGS, commit, next_entry
from runtime.result import TableResult
from runtime.spec import Run, StreamSpec, TableSpec, is_bronze
from runtime.writers.keyed import deduplicate_keys, upsert_changed_rows, without_keys
from runtime.writers.request import WriteRequest
from runtime.writers.tombstones import TombstoneStore
from runtime.writers.upsert import upsert_messages

_ROWS_PER_FILE = 50_000
_COMPACTION = {
    "spark.databricks.delta.optimize.minFileSize": str(16 << 20),
    "spark.databricks.delta.optimize.maxFileSize": str(128 << 20),
}


def write_stream(request: WriteRequest, settings: StreamSpec) -> TableResult:
    position = request.entry.position
    assert position
    rows, path = request.rows, request.path
    spark = rows.sparkSession
    key = settings["key_columns"]
    bronze = is_bronze(request.spec)
    quarantined = request.counts["quarantined"]
    row_count = request.counts["read"] - quarantined
    load_log = LoadLog(spark, path)

    if not bronze:
        if key:
            rows = deduplicate_keys(rows, key, request.spec["masked_columns"])
        rows = _to_storable(rows)
    rows = rows.coalesce(row_count // _ROWS_PER_FILE + 1)
    # Until its first row arrives, the table is a placeholder that may lack the partition columns, so it is replaced.
    table = load_log.table if position["rows"] else None
    rewrites: list[str] = []
    if row_count:
        _require_partitions(rows, table, settings["partition_columns"])
    if row_count and table:
        rows, widened_table, rewrites = _align_types(rows, table.toDF())
        if widened_table:
            # A wider type needs a rewrite of the whole table.
            rows = without_keys(widened_table, rows, key).unionByName(rows, allowMissingColumns=True)
            table = None

    save = partial(_append, path) if table else partial(_create, path, settings, load_log, has_rows=bool(row_count))
    # A silver or gold table that starts again from its first row is replaced even by an empty batch.
    must_replace = not table and not bronze
    write: Callable[[], None] | None = None
    if row_count or must_replace or not load_log.table:
        write = partial(save, rows)
    deleted_keys = TombstoneStore(spark, path, key, position.get("tombstones", [])) if key and bronze else None
    request.before_commit()
    if deleted_keys:
        if row_count or (request.tombstones and table):
            write = partial(upsert_messages, deleted_keys.drop_deleted_rows(rows), request.tombstones, key, table, save)
        if request.tombstones:
            deleted_keys.add(request.tombstones, request.tombstones.count())
        position = position | {"tombstones": deleted_keys.parts.names}
    elif key and row_count and table:
        write = partial(upsert_changed_rows, rows, key, table)

    position = position | {"batches": position["batches"] + 1, "rows": position["rows"] + row_count}
    entry = replace(request.entry, counts={"rows": row_count, "quarantined": quarantined}, position=position)
    version = commit(spark, load_log, next_entry(load_log, entry), write)
    if position["batches"] % request.spec["maintenance"]["compact_every_batches"] == 0:
        _compact(spark, request.spec["tables"][0], request.run)
    return TableResult(
        name=request.name,
        rows=row_count,
        version=version,
        data_changed=version != load_log.version,
        batches=1,
        rewrites=rewrites,
    )


def _compact(spark: SparkSession, table: TableSpec, run: Run) -> None:
    run.progress("compacting")
    with with_settings(spark, COMMIT_SETTINGS | _COMPACTION):
        for target in filter(None, (table, table["quarantine"])):
            spark.sql(f"OPTIMIZE {sql_table(run.locate(target['path']))}")


def _align_types(rows: DataFrame, stored: DataFrame) -> tuple[DataFrame, DataFrame | None, list[str]]:
    """
    Returns the rows cast to the table's types. If the batch has a wider type than the table, also returns the stored
    rows cast to that type, and a description of each widening. Delta itself adds the new fields of a struct.
    """
    batch_types = {field.name.lower(): field.dataType for field in rows.schema}
    casts = {}
    rewrites = []
    for field in stored.schema:
        batch_type = batch_types.get(field.name.lower(), field.dataType)
        if batch_type != field.dataType and isinstance(field.dataType, T.AtomicType):
            target_type = wider_type(field.dataType, batch_type)
            if not target_type:
                raise stream_type_change_error(field.name, field.dataType.simpleString(), batch_type.simpleString())
            casts[field.name] = column(field.name).cast(target_type)
            if target_type != field.dataType:
                rewrites.append(describe_widening(field.name, field.dataType, target_type))
    rows = rows.withColumns(casts) if casts else rows
    widened_table = stored.withColumns(casts) if rewrites else None
    return rows, widened_table, rewrites


def _to_storable(rows: DataFrame) -> DataFrame:
    require_storable(rows.schema)
    return without_timestamp_ntz(drop_constraints(rows))


def _append(path: str, rows: DataFrame) -> None:
    rows.write.format("delta").mode("append").option("mergeSchema", "true").save(path)


def _create(path: str, settings: StreamSpec, load_log: LoadLog, rows: DataFrame, *, has_rows: bool) -> None:
    if "deletion_vectors" in settings:
        properties = get_table_properties(load_log.table) if load_log.table else {}
        create_gold(rows, path, settings["deletion_vectors"], (), properties)
    else:
        partition_columns = settings["partition_columns"] if has_rows else []
        writer = rows.write.format("delta").mode("overwrite").option("overwriteSchema", "true")
        writer.partitionBy(*partition_columns).save(path)


def _require_partitions(rows: DataFrame, table: DeltaTable | None, partition_columns: list[str]) -> None:
    types = {name.lower(): type_name for name, type_name in rows.dtypes}
    configured = [name.lower() for name in partition_columns]
    # The name of a struct, array or map type contains "<".
    if invalid := [name for name in configured if name not in types or "<" in types[name]]:
        raise LakeError(
            f'partition_columns names "{invalid[0]}", which is not a column of a simple type. Choose from '
            f"{', '.join(types)}, or declare the column if it has had no value yet."
        )
    if not table:
        return
    stored = ", ".join(get_partition_columns(table)).lower()
    if stored != ", ".join(configured):
        raise LakeError(
            f"The table is partitioned by {stored or 'nothing'}. "
            "Change partition_columns back, or give the dataset a new name."
        )
