"""A stream's batch, appended or upserted. Its position goes into the table's record with the commit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from delta import DeltaTable
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, type_changed
from medallion_lake.session import with_settings
from medallion_lake.tables.columns import column, require_storable, sql_table, unconstrained, without_timestamp_ntz
from medallion_lake.tables.gold import create_gold, partitions_of, properties_of
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.type_widening import widened_words, wider
from medallion_lake.tables.writer import COMMIT_SETTINGS, commit, next_entry
from runtime.result import TableResult
from runtime.spec import StreamSpec, is_bronze
from runtime.writers.keyed import deduplicate_keys, upsert_changed_rows, without_keys
from runtime.writers.request import WriteRequest
from runtime.writers.tombstones import Graves
from runtime.writers.upsert import upsert_messages

_ROWS_PER_FILE = 50_000
_COMPACTION = {
    "spark.databricks.delta.optimize.minFileSize": str(16 << 20),
    "spark.databricks.delta.optimize.maxFileSize": str(128 << 20),
}


def write_stream(it: WriteRequest, settings: StreamSpec) -> TableResult:
    position = it.entry.position
    assert position
    kept, spark = it.counts["read"] - it.counts["quarantined"], it.rows.sparkSession
    rows, record, key = it.rows, LoadRecord(spark, it.path), settings["key_columns"]
    if not is_bronze(it.spec):
        rows = _storable(deduplicate_keys(rows, key, it.spec["masked_columns"]) if key else rows)
    rows, table = rows.coalesce(kept // _ROWS_PER_FILE + 1), record.table if position["rows"] else None
    widened, rewrites = None, list[str]()
    if kept:
        _require_partitions(rows, table, settings["partition_columns"])
    if kept and table:
        rows, widened, rewrites = _fitted(rows, table.toDF())
    if widened:
        rows, table = without_keys(widened, rows, key).unionByName(rows, allowMissingColumns=True), None

    # Until its first row a table only stands in, and may lack the columns to be partitioned by.
    append = partial(_append, it.path) if table else partial(_create, it.path, settings, record, bool(kept))
    is_emptied = not (table or is_bronze(it.spec))
    write: Callable[[], None] | None = partial(append, rows) if kept or is_emptied or not record.table else None
    graves = Graves(spark, it.path, key, position.get("tombstones", [])) if key and is_bronze(it.spec) else None
    it.before_commit()
    if graves:
        if kept or (it.tombstones and table):
            write = partial(upsert_messages, graves.survivors(rows), it.tombstones, key, table, append)
        if it.tombstones:
            graves.add(it.tombstones, it.tombstones.count())
        position = position | {"tombstones": graves.parts.names}
    elif key and kept and table:
        write = partial(upsert_changed_rows, rows, key, table)
    position = position | {"batches": position["batches"] + 1, "rows": position["rows"] + kept}
    entry = replace(it.entry, counts={"rows": kept, "quarantined": it.counts["quarantined"]}, position=position)
    version = commit(spark, record, next_entry(record, entry), write)
    if position["batches"] % it.spec["maintenance"]["compact_every_batches"] == 0:
        it.run.progress("compacting")
        with with_settings(spark, COMMIT_SETTINGS | _COMPACTION):
            for each in filter(None, (it.spec["tables"][0], it.spec["tables"][0]["quarantine"])):
                spark.sql(f"OPTIMIZE {sql_table(it.run.locate(each['path']))}")
    changed = version != record.version
    return TableResult(name=it.name, rows=kept, version=version, data_changed=changed, batches=1, rewrites=rewrites)


def _fitted(rows: DataFrame, stored: DataFrame) -> tuple[DataFrame, DataFrame | None, list[str]]:
    """
    The rows in the table's types. If one of theirs is wider, also the table's rows in that, and its name in words.
    Delta itself adds the new fields of a struct.
    """
    given, kinds, rewrites = {field.name.lower(): field.dataType for field in rows.schema}, {}, []
    for field in stored.schema:
        kind = given.get(field.name.lower(), field.dataType)
        if kind != field.dataType and isinstance(field.dataType, T.AtomicType):
            if not (wide := wider(field.dataType, kind)):
                raise type_changed(field.name, field.dataType.simpleString(), kind.simpleString())
            kinds[field.name] = column(field.name).cast(wide)
            rewrites += [widened_words(field.name, field.dataType, wide)] * (wide != field.dataType)
    rows = rows.withColumns(kinds) if kinds else rows
    return rows, stored.withColumns(kinds) if rewrites else None, rewrites


def _storable(rows: DataFrame) -> DataFrame:
    require_storable(rows.schema)
    return without_timestamp_ntz(unconstrained(rows))


def _append(path: str, rows: DataFrame) -> None:
    rows.write.format("delta").mode("append").option("mergeSchema", "true").save(path)


def _create(path: str, settings: StreamSpec, record: LoadRecord, has_rows: bool, rows: DataFrame) -> None:
    if "deletion_vectors" in settings:
        create_gold(rows, path, settings["deletion_vectors"], (), properties_of(record.table) if record.table else {})
    else:
        writer = rows.write.format("delta").mode("overwrite").option("overwriteSchema", "true")
        writer.partitionBy(*settings["partition_columns"] * has_rows).save(path)


def _require_partitions(rows: DataFrame, table: DeltaTable | None, partitions: list[str]) -> None:
    given, wanted = {name.lower(): kind for name, kind in rows.dtypes}, [name.lower() for name in partitions]
    if missing := [name for name in wanted if "<" in given.get(name, "<")]:
        raise LakeError(
            f'partition_columns names "{missing[0]}", which is not a column of a simple type. Choose from '
            f"{', '.join(given)}, or declare it if it has had no value yet."
        )
    if not table:
        return
    stored = ", ".join(partitions_of(table)).lower()
    if stored != ", ".join(wanted):
        raise LakeError(
            f"The table is partitioned by {stored or 'nothing'}. "
            "Put partition_columns back, or give the dataset a new name."
        )
