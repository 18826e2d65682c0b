"""Writes edits in one commit, by creating the table, running a MERGE, or replacing the table."""

from collections.abc import Callable
from functools import partial

from delta import DeltaTable
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.edits import Edits
from medallion_lake.history.grain import DAY, format_millis, millis_of
from medallion_lake.history.schema import AUDIT_COLUMNS, HistorySchema, grain_of, version_id
from medallion_lake.history.schema_evolution import SchemaPlan
from medallion_lake.session import with_settings
from medallion_lake.tables.columns import column, quote_name
from medallion_lake.tables.gold import create_gold, get_table_properties
from medallion_lake.tables.layout import one_page, writes_deletion_vectors
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import AUTO_MERGE_SETTINGS

_UPDATED_AUDIT_COLUMNS = ("active_to", "status", "run_date", "run_id", "source_file", "updated_at")
_FEW_EDITS_SETTINGS = {
    # Each task writes its own files, so one task keeps their number low.
    "spark.sql.shuffle.partitions": "1",
    # In a file of a few hundred rows, dictionaries take more room than they save.
    "parquet.enable.dictionary": "false",
    # Adaptive execution would re-plan each of Delta's queries after every stage, with no benefit.
    "spark.sql.adaptive.enabled": "false",
}
# With few rows, generating code for every column takes longer than processing the rows.
_FEW_ROWS_SETTINGS = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.subexpressionElimination.enabled": "false",
}


def version_boundaries(versions: DataFrame, extra_millis: str = "NULL") -> list[str]:
    """
    Returns every moment at which a version began, was replaced or was removed, in order.

    `extra_millis` is SQL for one more moment to include from each version, in milliseconds.
    """
    grain = grain_of(versions)
    ended = f"if(active_to < {grain.open_end}, {grain.millis_sql('active_to')} + {grain.step}, NULL)"
    moments = versions.selectExpr(f"explode(array({grain.millis_sql('active_from')}, {ended}, {extra_millis}))")
    return sorted(format_millis(row[0]) for row in moments.dropna().distinct().collect())


def prepare_write(
    table: DeltaTable | None,
    path: str,
    schema_plan: SchemaPlan,
    edits: Edits,
    merge_filter: Column,
    entry: Entry,
    deletion_vectors: bool,
) -> Callable[[], None]:
    """Returns a function that writes the edits. `merge_filter` must be true for every edited version of `__old`."""
    if table and not schema_plan.rewrites:
        return partial(_merge, table, edits, entry, schema_plan.schema, merge_filter)
    properties = (get_table_properties(table) if table else {}) | schema_plan.schema.flags.as_properties()
    vectors = writes_deletion_vectors(properties) if table else deletion_vectors
    return partial(_create, apply_edits(schema_plan, edits, entry), path, schema_plan.schema, vectors, properties)


def apply_edits(schema_plan: SchemaPlan, edits: Edits, entry: Entry) -> DataFrame:
    """Returns all of the table's rows with the edits applied."""
    if schema_plan.stored:
        return _apply_to_stored(schema_plan.stored, edits, entry, schema_plan.schema)
    return _to_table_rows(edits.rows, entry, schema_plan.schema)


def _create(
    rows: DataFrame, path: str, schema: HistorySchema, deletion_vectors: bool, properties: dict[str, str]
) -> None:
    # Spark would sort the rows by status if it had one file open at a time.
    settings = {"spark.sql.maxConcurrentOutputFileWriters": "3"}
    # Parquet would fill a dictionary before it found that no value repeats.
    for name in ["version_id", *([schema.key[0].name] if len(schema.key) == 1 else [])]:
        settings[f"parquet.enable.dictionary#{name}"] = "false"
    with with_settings(rows.sparkSession, settings):
        create_gold(rows, path, deletion_vectors, ["status"], properties)


def _apply_to_stored(stored: DataFrame, edits: Edits, entry: Entry, schema: HistorySchema) -> DataFrame:
    """Returns the rows that the table would have after `_merge`."""
    rows = _to_table_rows(edits.rows, entry, schema, F.struct("key", "action").alias("__edit"))
    changes = rows.filter("__edit.action != 'insert'").select(F.struct("*").alias("__new"))
    joined = stored.alias("__old").join(changes, _matches_version(schema), "left")
    updated = {
        name: F.when(F.col("__new").isNull(), column(name)).otherwise(F.col("__new")[name])
        for name in _updated_columns(schema)
    }
    struct_type = T.StructType(
        [T.StructField(field.name, field.dataType, metadata=field.metadata) for field in stored.schema]
    )
    kept = joined.filter("NOT __new.__edit.action <=> 'delete'").withColumns(updated).drop("__new")
    return kept.unionByName(rows.filter("__edit.action = 'insert'").drop("__edit")).to(struct_type)


def _merge(table: DeltaTable, edits: Edits, entry: Entry, schema: HistorySchema, merge_filter: Column) -> None:
    has_few_edits = edits.key_hashes is not None
    source = edits.rows.coalesce(1) if has_few_edits else edits.rows
    source = _to_table_rows(source, entry, schema, F.struct("key", "action").alias("__edit"))
    action = F.col("__new.__edit.action")
    condition = _matches_version(schema) & (action != "insert") & merge_filter
    if has_few_edits:
        # Delta cannot broadcast a source that has inserts, and would shuffle every column of the table to join it.
        # This condition drops the other rows as they are read.
        condition &= F.expr(f"hash({_old_key(schema)}) IN ({', '.join(map(str, edits.key_hashes or [0]))})")
    merge = table.alias("__old").merge(source.alias("__new"), condition)

    def assignments(*names: str) -> dict[str, str | Column]:
        return {quote_name(name): f"__new.{quote_name(name)}" for name in names}

    # By default, Delta fills a new struct column with a struct of NULLs. Assigning the column explicitly stores the
    # update's value, which is NULL.
    added = set(schema.struct_type.names) - set(table.toDF().columns)
    merge = merge.whenMatchedDelete(action == "delete").whenMatchedUpdate(
        set=assignments(*_updated_columns(schema), *sorted(added))
    )
    if added:
        # The table would gain `__edit` too, if the columns were not listed.
        merge = merge.whenNotMatchedInsert(action == "insert", assignments(*schema.struct_type.names, *AUDIT_COLUMNS))
    else:
        merge = merge.whenNotMatchedInsertAll(action == "insert")
    settings: dict[str, str] = {}
    if has_few_edits:
        settings |= _FEW_EDITS_SETTINGS
    if added:
        settings |= AUTO_MERGE_SETTINGS
    if edits.reads_few_rows:
        settings |= _FEW_ROWS_SETTINGS
    # The time to infer filters grows with the square of the number of columns, and there are none to infer here.
    settings["spark.sql.constraintPropagation.enabled"] = "false"
    # An older table lacks the `one_page` properties until it is maintained, so they are set for the session.
    with with_settings(source.sparkSession, settings | one_page(schema.struct_type)):
        merge.execute()


def _updated_columns(schema: HistorySchema) -> list[str]:
    return [*_UPDATED_AUDIT_COLUMNS, *(field.name for field in schema.untracked)]


def _old_key(schema: HistorySchema) -> str:
    return f"struct({', '.join(f'__old.{quote_name(field.name)}' for field in schema.key)})"


def _matches_version(schema: HistorySchema) -> Column:
    return F.expr(f"{_old_key(schema)} = __new.__edit.key AND __old.active_from = __new.active_from")


def _to_table_rows(edits: DataFrame, entry: Entry, schema: HistorySchema, *extra_columns: Column) -> DataFrame:
    """
    Converts edits to table rows by adding the audit columns.

    `version_id` is computed in a second step, so that Spark does not build a struct only to take it apart again.
    """
    grain = schema.grain
    moment = grain.sql(entry.run_date)
    source_file = F.lit(entry.source_file)
    if entry.snapshots:
        # In a backfill, the audit columns name the snapshot that ended the version, or else the snapshot that began it.
        snapshot_dates = grain.sql_list(entry.snapshots)
        ends = (grain.shift_sql("active_to", 1), "active_from")
        moment = f"coalesce({', '.join(f'if({end} IN ({snapshot_dates}), {end}, NULL)' for end in ends)}, {moment})"
        files = [
            F.lit(text)
            for date, snapshot in entry.snapshots.items()
            for text in (str(millis_of(date)), snapshot["source_file"])
        ]
        source_file = F.create_map(*files)[F.expr(f"string({grain.millis_sql(moment)})")]
    rows = edits.select(
        "row.*",
        schema.key_text("key").alias("version_id"),
        "content_hash",
        "active_from",
        "active_to",
        F.expr(f"if(active_to = {grain.open_end}, 'current', 'historical') AS status"),
        F.expr(f"{DAY.from_millis_sql(grain.millis_sql(moment))} AS run_date"),
        F.lit(entry.run_id).alias("run_id"),
        source_file.cast("string").alias("source_file"),
        F.timestamp_micros(F.lit(entry.loaded_at)).alias("updated_at"),
        *extra_columns,
    )
    return rows.withColumn("version_id", version_id("version_id", grain))
